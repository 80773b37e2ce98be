"""The terms of which groups meet, in a tie or through a shared partner."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Ints, Kind
from jaxsamp.core.inputs.matrices import check_concrete
from jaxsamp.core.inputs.node_values import NodeValues, group_codes
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.padding import pad_to
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.statistics.exact_sums import pairs_among
from jaxsamp.core.tracing import array_module
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.dyad import Dyad
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.covariates import as_numbers
from jaxsamp.graphs.terms.families import family_of
from jaxsamp.graphs.terms.levels import ALL_BUT_FIRST, Levels, chosen_levels
from jaxsamp.graphs.terms.term import MOST_TERMS, Independent, Structural, Term


@pytree
class OfGroups(Independent):
    """A term whose amount depends only on the groups of a tie's two ends."""

    codes: AnyArray  # (node,): its group
    table: AnyArray  # (group, group)

    def amount(self, i: AnyArray, j: AnyArray, space: GraphSpace) -> AnyArray:
        xp = array_module(self, i, j)
        codes = xp.asarray(self.codes)
        table = xp.asarray(self.table)
        codes_of_cols = codes[-space.shape[1] :]  # a bipartite graph's second side comes last
        return table[codes[i], codes_of_cols[j]].astype(np.float32)


@pytree
class MatchingStars(Structural):
    """The two-stars whose ends, both on one side, are in one group."""

    members: AnyArray  # (group, node of that side) bool
    sets: AnyArray  # the same, as (group, word, 1)
    side: int = static()

    def count(self, graph: Array, kind: Kind) -> Array:
        ends = graph.T if self.side else graph
        in_groups = jnp.matmul(jnp.asarray(self.members, jnp.float32), ends, precision="highest")
        return pairs_among(in_groups).value

    def score(self, rising: Dyad, falling: Dyad) -> Array:
        end = rising.j if self.side else rising.i
        other_ends = rising.out_i if self.side else rising.in_j
        is_in_group = jnp.asarray(self.members)[:, None, jnp.atleast_1d(end)]  # (group, 1, chain)
        same_group = jnp.where(is_in_group, self.sets, 0).max(0)
        same_group = pad_to(same_group, (other_ends.shape[0], same_group.shape[1]))
        return node_sets.count(other_ends & same_group)


def b1nodematch(
    groups: NodeValues, *, diff: bool = False, levels: Levels = None, name: str | None = None
) -> Term:
    """Count the two-stars whose two ends, on a bipartite graph's first side, are in one group.

    Args:
        groups: A label for each node of that side, or of the whole graph.
        diff: Whether each group gets a term of its own.
        levels: The groups that count. By default all.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    make = functools.partial(_matching_stars, 0, diff, levels)
    return family_of("b1nodematch", name, ("bipartite",), groups, make, side=0)


def b2nodematch(
    groups: NodeValues, *, diff: bool = False, levels: Levels = None, name: str | None = None
) -> Term:
    """Count the two-stars whose two ends, on a bipartite graph's second side, are in one group.

    Args:
        groups: A label for each node of that side, or of the whole graph.
        diff: Whether each group gets a term of its own.
        levels: The groups that count. By default all.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    make = functools.partial(_matching_stars, 1, diff, levels)
    return family_of("b2nodematch", name, ("bipartite",), groups, make, side=1)


def nodemix(
    groups: NodeValues,
    *,
    levels: Levels = None,
    levels2: Levels = None,
    b1levels: Levels = None,
    b2levels: Levels = None,
    name: str | None = None,
) -> Term:
    """Count, for each pair of groups, the ties between them.

    A pair is from sender to receiver in a digraph, and from side to side in a bipartite graph. The
    pairs go column by column through the table of groups, as in statnet.

    Args:
        groups: A label for each node, in any form that `nodefactor` takes.
        levels: The groups that are paired. By default all.
        levels2: The pairs that get a term, such as `"F.M"`, or `True` for all. By default all but
            the first.
        b1levels: The groups of a bipartite graph's first side that are paired. By default all.
        b2levels: The same for its second side.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.

    Examples:
        The graph is a triangle of the nodes 0, 1 and 2, with a tie from node 2 to node 3. Two ties
        join the teams, and one lies within the second team.

        >>> graph = [[0, 1, 1, 0], [1, 0, 1, 0], [1, 1, 0, 1], [0, 0, 1, 0]]
        >>> term = js.terms.nodemix(["a", "a", "b", "b"], name="team")
        >>> js.graph_statistics(graph, [term])
        {'mix.team.a.b': 2.0, 'mix.team.b.b': 1.0}
    """
    make = functools.partial(_mixing, levels, (b1levels, b2levels), levels2)
    return family_of("mix", name, KINDS, groups, make)


def absdiffcat(values: NodeValues, *, levels: Levels = None, name: str | None = None) -> Term:
    """Count the ties that have each absolute difference of their ends' values, other than 0.

    Args:
        values: A number for each node, in any form that `nodecov` takes.
        levels: The differences that get a term. By default all.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One entry for a list of terms, which the model turns into several.
    """
    return family_of("absdiff", name, KINDS, values, functools.partial(_differences, levels))


def _matching_stars(
    side: int, diff: bool, levels: Levels, name: str, groups: Any, space: GraphSpace
) -> Sequence[Term]:
    found, codes = group_codes(groups, f"The term {name}")
    chosen = chosen_levels(found, levels, True, name)
    members = np.equal.outer(chosen, codes)
    sets = node_sets.pack_rows(members)
    if not diff:
        return [MatchingStars(name, ("bipartite",), members, sets, side)]
    return [
        MatchingStars(f"{name}.{found[code]}", ("bipartite",), members[[k]], sets[[k]], side)
        for k, code in enumerate(chosen)
    ]


def _mixing(
    levels: Levels,
    levels_of_sides: tuple[Levels, Levels],
    pairs: Levels,
    name: str,
    groups: Any,
    space: GraphSpace,
) -> Sequence[Term]:
    found, codes = group_codes(groups, f"The term {name}")
    kept = chosen_levels(found, levels, True, name)
    rows, cols = space.shape
    if space.kind != "bipartite" and any(chosen is not None for chosen in levels_of_sides):
        raise ValueError(f"The b1levels and b2levels of {name} are for a bipartite graph.")

    def paired(codes_of_side: Ints, chosen: Levels) -> list[int]:
        on_side = [code for code in kept if code in codes_of_side]
        if chosen is None:
            return on_side
        places = chosen_levels([found[code] for code in on_side], chosen, True, name)
        return [on_side[place] for place in places]

    tails = paired(codes[:rows], levels_of_sides[0])
    heads = paired(codes[-cols:], levels_of_sides[1])
    cells = [
        (tail, head)
        for head, tail in itertools.product(heads, tails)
        if space.kind != "undirected" or kept.index(tail) <= kept.index(head)
    ]
    names = [f"{found[tail]}.{found[head]}" for tail, head in cells]
    terms = []
    # One term past the limit is enough for the family to raise its error.
    for place in chosen_levels(names, pairs, ALL_BUT_FIRST, name)[: MOST_TERMS + 1]:
        table = np.zeros((len(found), len(found)), bool)
        table[cells[place]] = True
        if space.kind == "undirected":
            table = table | table.T
        terms.append(OfGroups(f"{name}.{names[place]}", KINDS, codes, table, is_of_groups=True))
    return terms


def _differences(levels: Levels, name: str, values: Any, space: GraphSpace) -> Sequence[Term]:
    check_concrete(f"The attribute of {name}", values)
    distinct, codes = np.unique(as_numbers(values, name), return_inverse=True)
    # Rounded, so that 0.3 − 0.2 and 0.2 − 0.1 are one difference.
    digits = 12 - int(np.log10(max(abs(distinct).max(), 1e-30)))
    gaps = abs(np.subtract.outer(distinct, distinct)).round(digits)
    if not gaps.any():
        raise ValueError(f"The term {name} needs at least two different values.")
    found = np.unique(gaps[gaps > 0])
    wanted = found[chosen_levels(found.tolist(), levels, True, name)][: MOST_TERMS + 1]
    codes = codes.astype(np.int32)
    return [
        OfGroups(f"{name}.{gap:.12g}", KINDS, codes, gaps == gap, is_of_groups=True)
        for gap in wanted
    ]
