"""The coefficients that a fit does not estimate: the offsets', and those that are infinite.

A dyad-independent term's coefficient is +∞ if the data have every tie that it favours and none that
it disfavours, and −∞ if it is the other way round. In that limit those dyads are certain, so they
are held as they are, and the other terms are fitted to the rest.
"""

import dataclasses
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import Bools, Floats, Ints
from jaxsamp.core.errors import warn
from jaxsamp.core.tracing import as_numpy
from jaxsamp.graphs.ergm import ERGM, constraint_on, within
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.term import Independent, Term

_SAMPLED_CELLS = 2**12  # which show for most terms, at little cost, that they are not infinite


class HeldTerms(NamedTuple):
    """A model that holds the dyads of its infinite coefficients."""

    model: ERGM
    coef: Floats  # NaN for those that are estimated
    graph: Bools  # the data, in which a missing dyad that is now held has its value


def hold_coefficients(
    model: ERGM, graph: Bools, missing: Bools, offset_coef: ArrayLike, targets: Floats | None
) -> HeldTerms:
    """Hold the offsets, and then the terms whose estimates are infinite by themselves."""
    with_offsets = HeldTerms(model, _offset_coefficients(model, offset_coef), graph)
    data = _Data(with_offsets, missing, has_targets=False)
    for place in np.flatnonzero(np.isinf(with_offsets.coef)).tolist():
        term = as_numpy(model.terms[place])
        sign = int(np.sign(with_offsets.coef[place]))
        if not isinstance(term, Independent) or not data.agrees_with(term, sign):
            raise _cannot_be_infinite(term, sign)
        with_offsets = _holding(with_offsets, place, term, sign)

    # Once some dyads are held, another term can be extreme in the rest.
    held = with_offsets
    while signs := _infinite_terms(held, missing, targets, is_first=held is with_offsets):
        for place, sign in signs.items():
            held = _holding(held, place, as_numpy(model.terms[place]), sign)
    is_all_held = not (space_of(held.model).free & ~missing).any()
    if is_all_held or np.isnan(held.coef).sum() == 0:
        return with_offsets  # nothing would be left to fit, and the fit will say why
    _warn_of(held, np.isnan(with_offsets.coef))
    return held


class _Data:
    """The observed dyads that are not yet held."""

    def __init__(self, held: HeldTerms, missing: Bools, has_targets: bool) -> None:
        self.space: GraphSpace = as_numpy(space_of(held.model))
        self.graph = held.graph
        self.free = np.asarray(self.space.free)
        self.missing = missing & self.free
        self.constraint = constraint_on(held.model)
        # With targets the graph is only a start, which may be changed unless it has a constraint.
        is_mere_start = has_targets and not self.constraint.is_any
        self.observed = self.free & ~missing & (not is_mere_start)
        sample = np.random.default_rng(0).integers(self.graph.size, size=_SAMPLED_CELLS)
        ties = np.flatnonzero(self.graph & self.observed)
        cells = np.append(ties, sample[self.observed.ravel()[sample]])
        self.some_dyads: tuple[Ints, Ints] = np.divmod(cells, self.graph.shape[1])

    def agrees_with(self, term: Independent, sign: int) -> bool:
        """Tell whether every observed dyad is as a coefficient of sign × ∞ would have it."""
        i, j = self.some_dyads
        if (np.where(self.graph[i, j], sign, -sign) * term.amount(i, j, self.space) < 0).any():
            return False
        pulls = sign * np.asarray(term.amounts(self.space))
        is_against = np.where(self.graph, pulls < 0, pulls > 0)
        filled_in = _mirrored(self.missing & (pulls > 0), self.space)
        exceeds_cap = self.constraint.exceeds_cap(self.graph | filled_in)
        return not ((is_against & self.observed).any() or exceeds_cap)

    def meets(self, term: Independent, sign: int, target: float) -> bool:
        """Tell whether a target is what a coefficient of sign × ∞ would make the statistic."""
        amounts = np.asarray(term.amounts(self.space), float)
        ties = (self.space.lowest & self.space.dyads) | (self.free & (sign * amounts > 0))
        return bool(np.isclose(amounts[ties].sum(), target, rtol=1e-9, atol=0))


def _infinite_terms(
    held: HeldTerms, missing: Bools, targets: Floats | None, *, is_first: bool
) -> dict[int, int]:
    """Return the sign of each further term whose estimate is infinite, by its place."""
    data = _Data(held, missing, has_targets=targets is not None)
    signs = {}
    for place, term in enumerate(as_numpy(held.model.terms)):
        if not (isinstance(term, Independent) and np.isnan(held.coef[place])):
            continue
        for sign in (-1, 1):
            if not data.agrees_with(term, sign):
                continue
            if targets is not None and not data.meets(term, sign, targets[place]):
                continue
            counted = (np.asarray(term.amounts(data.space)) != 0) & data.free
            # As in statnet, a group that can have no ties at all gets −∞ too.
            is_void_group = is_first and term.is_of_groups and not counted.any()
            if is_void_group or (counted & ~missing).any():
                signs[place] = sign
                break
    return signs


def _holding(held: HeldTerms, place: int, term: Term, sign: int) -> HeldTerms:
    """Give one term the coefficient sign × ∞, and hold the dyads that it decides."""
    space = space_of(held.model)
    pulls = sign * np.asarray(cast(Independent, term).amounts(as_numpy(space))) * space.free
    present = _mirrored(pulls > 0, space)
    absent = _mirrored(pulls < 0, space)
    space = dataclasses.replace(
        space, lowest=space.lowest | present, highest=space.highest & ~absent
    )
    coef = held.coef.copy()
    coef[place] = sign * np.inf
    return HeldTerms(within(held.model, space), coef, (held.graph | present) & ~absent)


def _mirrored(dyads: Bools, space: GraphSpace) -> Bools:
    return dyads | dyads.T if space.kind == "undirected" else dyads


def _warn_of(held: HeldTerms, is_estimated: Bools) -> None:
    names = np.array(held.model.names)
    at_minus_infinity = ", ".join(names[is_estimated & (held.coef == -np.inf)])
    at_plus_infinity = ", ".join(names[is_estimated & (held.coef == np.inf)])
    if at_minus_infinity:
        warn(
            f"The data have none of the ties that add to these terms: {at_minus_infinity}. "
            "Their coefficients are −inf, those dyads are held as they are, and the rest is fitted."
        )
    if at_plus_infinity:
        warn(
            "The data have all of the ties that add to these terms, and none that take from "
            f"them: {at_plus_infinity}. "
            "Their coefficients are +inf, those dyads are held as they are, and the rest is fitted."
        )


def _offset_coefficients(model: ERGM, offset_coef: ArrayLike) -> Floats:
    """Return a number for each term: an offset's coefficient, or NaN."""
    is_offset = np.array([term.is_offset for term in model.terms])
    given = np.array(offset_coef, float).ravel()
    if len(given) != is_offset.sum() or np.isnan(given).any():
        names = np.array(model.names)[is_offset].tolist()
        raise ValueError(
            f"offset_coef needs a number, or ±inf, for each of {names}; got {offset_coef!r}."
        )
    coef = np.full(len(is_offset), np.nan)
    coef[is_offset] = given
    return coef


def _cannot_be_infinite(term: Term, sign: int) -> ValueError:
    if sign < 0:
        condition = "−inf only if it is dyad-independent and counts none of the data's ties"
    else:
        condition = "+inf only if it is dyad-independent and the data have every tie that it counts"
    return ValueError(f"{term.name} can have the coefficient {condition}.")
