"""Small data sets: the papers' own examples, and three classic networks.

The three networks have the nodes and ties that networkx ships, without its edge weights.
"""

import dataclasses
from importlib import resources

import numpy as np

from jaxsamp.core.aliases import Floats, Ints, Kind
from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.io.readers.read import read_matrix

__all__ = [
    "bank_degrees",
    "finch_margins",
    "florentine_marriages",
    "florentine_wealth",
    "gamrot_moments",
    "karate_club",
    "rao_margins",
    "rao_network",
    "southern_women",
]

_RAO_MARGINS = {
    1: ((3, 3, 3, 3, 3, 3, 2), (5, 4, 4, 2, 1, 1, 3)),
    2: ((2, 2, 2, 1, 1), (2, 2, 1, 2, 1)),
    3: ((3, 2, 2), (3, 1, 2, 1)),
}
_FLORENTINE_WEALTH = {
    "Acciaiuoli": 10,
    "Albizzi": 36,
    "Barbadori": 55,
    "Bischeri": 44,
    "Castellani": 20,
    "Ginori": 32,
    "Guadagni": 8,
    "Lamberteschi": 42,
    "Medici": 103,
    "Pazzi": 48,
    "Peruzzi": 49,
    "Pucci": 3,
    "Ridolfi": 27,
    "Salviati": 10,
    "Strozzi": 146,
    "Tornabuoni": 48,
}
_BANK_DEGREES = {0.5: (6, 6, 6, 5, 5, 5, 5, 5, 4, 3, 2), 0.9: (9, 9, 9, 9, 9, 9, 8, 8, 8, 7, 6)}


def southern_women() -> LabelledMatrix:
    """Which of 18 women attended which of 14 events (Davis, Gardner and Gardner 1941).

    Returns:
        An 18 × 14 bipartite matrix with its names.
    """
    return _bundled("southern_women", "bipartite")


def florentine_marriages(*, isolates: bool = False) -> LabelledMatrix:
    """Marriages among 15 families of Florence (Padgett's data; Breiger and Pattison 1986).

    Args:
        isolates: Whether to add the Pucci, who married none of the others. statnet's `flomarriage`
            has them.

    Returns:
        An undirected graph's matrix with the families' names.
    """
    married = _bundled("florentine_marriages", "undirected")
    if not isolates:
        return married
    families = tuple(_FLORENTINE_WEALTH)
    place = families.index("Pucci")
    with_row = np.insert(married.values, place, 0, axis=0)
    values = np.insert(with_row, place, 0, axis=1)
    return LabelledMatrix(values, families, families, kind="undirected")


def florentine_wealth() -> dict[str, int]:
    """Return Padgett's net wealth of 16 Florentine families in 1427, in thousands of lire.

    Returns:
        The wealth by family.
    """
    return dict(_FLORENTINE_WEALTH)


def karate_club() -> LabelledMatrix:
    """Friendships among the 34 members of a karate club (Zachary 1977).

    Returns:
        An undirected graph's matrix.
    """
    return _bundled("karate_club", "undirected")


def rao_network() -> LabelledMatrix:
    """Return the seven-node directed network of Rao, Jana and Bandyopadhyay's (1996) Example 1.

    Returns:
        A directed graph's matrix.
    """
    rows = ["0110100", "1010001", "1101000", "1100001", "1110000", "1010001", "0001010"]
    return LabelledMatrix(np.array([list(row) for row in rows]) == "1", kind="directed")


def rao_margins(example: int) -> tuple[Ints, Ints]:
    """Return the sums in an example of Rao, Jana and Bandyopadhyay (1996).

    Args:
        example: 1 or 2, which are directed, or 3, which is bipartite.

    Returns:
        The row sums and the column sums.
    """
    if example not in _RAO_MARGINS:
        raise ValueError(f"example must be 1, 2 or 3; got {example!r}.")
    rows, cols = _RAO_MARGINS[example]
    return np.array(rows), np.array(cols)


def finch_margins() -> tuple[Ints, Ints]:
    """Return the sums for Darwin's 13 finches on 17 islands (Sanderson 2000; Chen et al. 2005).

    Returns:
        The row sums, by species, and the column sums, by island.
    """
    by_species = np.array([14, 13, 14, 10, 12, 2, 10, 1, 10, 11, 6, 2, 17])
    by_island = np.array([4, 4, 11, 10, 10, 8, 9, 10, 8, 9, 3, 10, 4, 7, 9, 3, 3])
    return by_species, by_island


def bank_degrees(density: float = 0.5) -> Ints:
    """Return the degrees of 11 German banks (Glasserman and Lelo de Larrea 2018, Table 1).

    Args:
        density: 0.5 or 0.9, for their two models.

    Returns:
        The degrees. At 0.5 the eighth bank's is 5, which reproduces their Table 2; their Table 1
        prints 4.
    """
    if density not in _BANK_DEGREES:
        raise ValueError(f"density must be 0.5 or 0.9; got {density!r}.")
    return np.array(_BANK_DEGREES[density])


def gamrot_moments() -> tuple[Floats, Floats]:
    """Return the experiment in Gamrot's "On generating correlated pseudo-random binary numbers".

    Returns:
        Four means, and their correlation matrix.
    """
    correlation = [
        [1, 0.35, 0.3, 0.2],
        [0.35, 1, 0.25, 0.15],
        [0.3, 0.25, 1, 0.1],
        [0.2, 0.15, 0.1, 1],
    ]
    return np.array([0.45, 0.55, 0.65, 0.75]), np.array(correlation)


def _bundled(name: str, kind: Kind) -> LabelledMatrix:
    with resources.as_file(resources.files(__name__) / f"{name}.csv") as path:
        return dataclasses.replace(read_matrix(path), kind=kind)
