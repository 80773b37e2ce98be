"""Splitting terms of degrees by an attribute, so that each group of nodes has its own."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from jaxsamp.core.inputs.node_values import NodeValues, group_codes
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.covariates import term_name
from jaxsamp.graphs.terms.degree_sums import OfDegrees
from jaxsamp.graphs.terms.families import family_of
from jaxsamp.graphs.terms.levels import Levels, chosen_levels
from jaxsamp.graphs.terms.term import BIPARTITE, Term


class Grouping(NamedTuple):
    """The arguments `by`, `levels` and `name` of a term of degrees."""

    by: NodeValues | None
    levels: Levels
    name: str | None

    def split(self, terms: Term | Sequence[Term], separator: str) -> Term | None:
        """Return the family that has these terms for each group, or `None` if there are no groups.

        The `separator` stands between the attribute and the group in a name. statnet's varies.
        """
        listed = cast(list[OfDegrees], [terms] if isinstance(terms, Term) else list(terms))
        first = listed[0]
        if self.by is None:
            if self.levels is not None:
                raise ValueError(f"The `levels` of {first.name} need an attribute to choose from.")
            return None
        side = None
        if first.kinds == BIPARTITE:
            side = 0 if first.ends == "rows" else 1
        attribute = term_name("", self.name, self.by)
        infix = attribute + separator if attribute else "."
        make = functools.partial(_for_each_group, listed, infix, self.levels, side)
        return family_of(first.name, self.name, first.kinds, self.by, make, side)


def _for_each_group(
    terms: Sequence[OfDegrees],
    infix: str,
    levels: Levels,
    side: int | None,
    name: str,
    groups: Any,
    space: GraphSpace,
) -> Sequence[Term]:
    found, codes = group_codes(groups, f"The term {name}")
    on_other_side = space.num_nodes - len(codes)
    padding = (on_other_side, 0) if side == 1 else (0, on_other_side)
    made = []
    for code in chosen_levels(found, levels, True, name):
        members = np.pad(codes == code, padding).astype(np.float32)
        for term in terms:
            short_name = term.name.replace("degree", "deg")
            label = f"{short_name}{infix}{found[code]}"
            made.append(dataclasses.replace(term, name=label, members=members))
    return made
