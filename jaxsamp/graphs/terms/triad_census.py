"""The terms that count the sets of three nodes by the form of their ties.

The forms are those of Holland and Leinhardt, Sociological Methodology 7 (1976), 1–45.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import ClassVar, Literal

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp import stats
from jaxsamp.core.aliases import Ints, Kind
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.graphs.structure.dyad import Dyad
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.families import TermFamily
from jaxsamp.graphs.terms.shared_partners import ONE_MODE
from jaxsamp.graphs.terms.term import Structural, Term

# One triad of each form, as its arcs among the nodes a, b and c, in the order of the census.
_FORMS = {
    "003": "",
    "012": "ab",
    "102": "ab ba",
    "021D": "ba bc",
    "021U": "ab cb",
    "021C": "ab bc",
    "111D": "ab ba cb",
    "111U": "ab ba bc",
    "030T": "ab bc ac",
    "030C": "ab bc ca",
    "201": "ab ba bc cb",
    "120D": "ba bc ac ca",
    "120U": "ab cb ac ca",
    "120C": "ab bc ac ca",
    "210": "ab bc cb ac ca",
    "300": "ab ba bc cb ac ca",
}
_UNDIRECTED_FORMS = {"0": "003", "1": "102", "2": "201", "3": "300"}  # by their number of ties
# The other arcs in a triad of the dyad i → j and a node k. The last four are `Dyad.overlaps`'s.
_OTHER_ARCS = ("ji", "ik", "ki", "jk", "kj")


@pytree
class TriadsOfForm(Structural):
    """The number of triads of one form."""

    reads_reverse: ClassVar[bool] = True
    closes_triads: ClassVar[bool] = True
    form: str = static()

    @property
    def is_monotone(self) -> bool:
        return self.form in ("003", "300")

    def count(self, graph: Array, kind: Kind) -> Array:
        return stats.triad_census(graph)[list(_FORMS).index(self.form)]

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        coefficients = _gain_as_polynomial(self.form, rising.space.kind)
        total = jnp.zeros(rising.row.shape[-1], jnp.int32)
        for needs_reverse, *arcs in np.argwhere(coefficients).tolist():
            coefficient = int(coefficients[needs_reverse, *arcs])
            dyad = rising if coefficient > 0 else falling
            third_nodes = dyad.overlaps[tuple(arcs)]
            if needs_reverse:
                third_nodes = third_nodes * dyad.reverse
            total += coefficient * third_nodes
        return total


def triadcensus(levels: int | str | Iterable[int | str] | Literal[True] | None = None) -> Term:
    """Count the sets of three nodes in each form that their ties can take.

    A digraph has 16 forms, in the order of `stats.triad_census`. An undirected graph has four, with
    0 to 3 ties.

    Args:
        levels: The forms that get a term, by names such as `"030T"` or by numbers from 0, or `True`
            for all. By default all but the empty one.

    Returns:
        One entry for a list of terms, which the model turns into several.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. Of its
        four sets of three nodes, one has one tie, two have two, and one has three.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.triadcensus()
        >>> js.graph_statistics(graph, [term])
        {'triadcensus.1': 1.0, 'triadcensus.2': 2.0, 'triadcensus.3': 1.0}
    """
    make = functools.partial(_chosen_forms, levels)
    return TermFamily("triadcensus", ONE_MODE, values=None, side=None, make=make)


def _chosen_forms(levels: object, name: str, _: None, space: GraphSpace) -> Sequence[Term]:
    forms = _UNDIRECTED_FORMS if space.kind == "undirected" else {form: form for form in _FORMS}
    labels = list(forms)
    if levels is None:
        wanted: list[object] = list(labels[1:])
    elif levels is True:
        wanted = list(labels)
    elif isinstance(levels, Iterable) and not isinstance(levels, str):
        wanted = list(levels)
    else:
        wanted = [levels]
    label_of: dict[object, str] = dict(enumerate(labels))
    label_of.update({label: label for label in labels})
    if not wanted or not all(level in label_of for level in wanted):
        raise ValueError(
            f"The levels of {name} are {', '.join(labels)}, or their numbers from 0 to "
            f"{len(labels) - 1}; got {levels!r}."
        )
    chosen = [label_of[level] for level in wanted]
    return [TriadsOfForm(f"{name}.{label}", ONE_MODE, forms[label]) for label in chosen]


@functools.cache
def _gain_as_polynomial(form: str, kind: Kind) -> Ints:
    """Return what the tie i → j adds to a form's count in one triad, given `_OTHER_ARCS`.

    It is a polynomial in those arcs. The result has an axis of length 2 for each, and holds the
    coefficient of each product. Summed over the third nodes, a product is the size of an overlap.
    """
    triads_of_form = {
        frozenset(_FORMS[form].translate(str.maketrans("abc", "".join(nodes))).split())
        for nodes in itertools.permutations("ijk")
    }

    def has_form(arcs: set[str]) -> int:
        if kind == "undirected":  # the ties are read from `out_i` and `in_j` alone
            ties = arcs & {"ij", "ik", "kj"}
            arcs = ties | {tie[::-1] for tie in ties}
        return int(arcs in triads_of_form)

    gains = np.zeros((2,) * len(_OTHER_ARCS), int)
    for are_present in np.ndindex(gains.shape):
        arcs = set(itertools.compress(_OTHER_ARCS, are_present))
        gains[are_present] = has_form(arcs | {"ij"}) - has_form(arcs)
    for axis in range(gains.ndim):
        gains = np.diff(gains, axis=axis, prepend=0)
    return gains
