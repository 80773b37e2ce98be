"""Bounds that confirm an infinite estimate: no graph goes beyond the data in some direction.

The best graph in a direction is hard to find, but it is easy if each row, or each pair of nodes,
may choose its ties by itself. That can only raise the maximum. If the data reach even that, they
are as extreme as a graph can be.
"""

import abc
from collections.abc import Iterator, Sequence
from typing import cast

import jax.numpy as jnp
import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, Floats
from jaxsamp.core.tracing import as_numpy
from jaxsamp.graphs.ergm import constraint_on
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.covariates import edges
from jaxsamp.graphs.terms.degree_sums import DegreesInRange, Isolates, OfDegrees
from jaxsamp.graphs.terms.geometric import with_tables
from jaxsamp.graphs.terms.term import Independent, Structural, Term
from jaxsamp.graphs.terms.triads import Mutual, MutualInGroups
from jaxsamp.inference.ergm_fit import hulls
from jaxsamp.inference.ergm_fit.problem import FitProblem

_MOST_TRIALS = 200  # of directions
_MOST_CELLS = 2**27  # that those trials may read together
_TOLERANCE = 1e-6


def extreme_term(problem: FitProblem, is_suspect: Bools) -> Floats | None:
    """Return the direction of one suspect parameter whose statistic is at its extreme, if any is.

    A monotone term has its extremes at the empty and the full graph. No count is below 0.
    """
    model = problem.model
    parameter_of_term = np.flatnonzero(~problem.is_decay)
    suspects = {
        place: term
        for place, term in enumerate(model.terms)
        if is_suspect[parameter_of_term[place]] and isinstance(term, Structural)
    }
    if not suspects:
        return None

    def statistics(graph: AnyArray) -> Floats:
        return np.array(model.statistics(graph), float)

    space = space_of(model)
    shift = 0 if problem.shift is None else problem.shift
    of_empty = statistics(space.lowest)
    of_full = statistics(space.highest)
    with_missing_absent = statistics(problem.graph) + shift
    with_missing_present = statistics(problem.graph | problem.missing) + shift
    for place, term in suspects.items():
        upward: Floats = np.eye(len(is_suspect))[parameter_of_term[place]]
        observed = with_missing_absent[place]
        if not term.is_monotone:
            if observed <= 0 and not problem.missing.any():
                return -upward
            continue
        least, most = sorted([of_empty[place], of_full[place]])
        is_known = observed == with_missing_present[place]
        if least != most and is_known and not least < observed < most:
            return upward if observed >= most else -upward
    return None


def extreme_direction(problem: FitProblem, points: Floats, scale: Floats) -> Floats | None:
    """Search for a direction, among several terms, in which a bound shows the data to be extreme.

    `points` are those of `hulls` for some graphs, with a column for each parameter. Each trial
    takes a direction that is still open. Either the bound confirms it, or the bound's own best
    point closes it.
    """
    terms = list(as_numpy(problem.terms_at(problem.held)))
    is_free = problem.is_free_coef
    shift = np.zeros(len(terms)) if problem.shift is None else problem.shift
    if constraint_on(problem.model).keeps:  # any multiple of the constant edges can be added
        terms.append(edges())
        is_free = np.append(is_free, True)
        shift = np.append(shift, 0)
        scale = np.append(scale, 1)
        points = np.pad(points, ((0, 0), (0, 1)))
    num_trials = int(np.clip(_MOST_CELLS // problem.graph.size, 3, _MOST_TRIALS))

    for relaxation in _relaxations(problem):
        is_used = is_free & [relaxation.covers(term) for term in terms]
        used = [term for term, is_in in zip(terms, is_used, strict=True) if is_in]
        if not used:
            continue
        known_points = hulls.shortened(points[:, is_used])
        best_points = np.zeros((0, len(used)))
        for _ in range(num_trials):
            direction = hulls.open_direction(known_points, best_points)
            if direction is None:
                break
            gap = relaxation.widest_gap(used, direction / scale[is_used]) - shift[is_used]
            best_point = hulls.shortened(gap[None] / scale[is_used])
            if best_point[0] @ direction <= _TOLERANCE:
                confirmed = np.zeros(len(terms))
                confirmed[is_used] = direction
                return confirmed[: len(problem.held)]
            best_points = np.concatenate([best_points, best_point])
    return None


class _Relaxation(abc.ABC):
    """A set of tables that holds all the graphs, and in which the best is easy to find."""

    def __init__(self, problem: FitProblem) -> None:
        self.problem = problem
        self.space = as_numpy(space_of(problem.model))
        self.graph = problem.graph

    @abc.abstractmethod
    def covers(self, term: Term) -> bool: ...

    @abc.abstractmethod
    def best(self, terms: Sequence[Term], coef: Floats, space: GraphSpace) -> Floats:
        """Return the statistics, less the data's, of the table with the most coef · statistics."""

    def widest_gap(self, terms: Sequence[Term], coef: Floats) -> Floats:
        """Return the best table's statistics, less those of the worst way to fill in the data."""
        gap = self.best(terms, coef, self.space)
        if self.problem.missing.any():
            gap -= self.best(terms, -coef, self.space.filling(self.graph, self.problem.missing))
        return gap

    def _log_odds(self, terms: Sequence[Term], coef: Floats) -> Floats:
        total = np.zeros(self.graph.shape)
        for term, weight in zip(terms, coef, strict=True):
            if isinstance(term, Independent) and weight != 0:
                total += weight * np.asarray(term.amounts(self.space), float)
        return total

    def _gain(self, term: Independent, table: Bools, before: Bools) -> float:
        i, j = np.nonzero(table != before)
        return float(np.where(table[i, j], 1.0, -1.0) @ term.amount(i, j, self.space))


class _SeparatePairs(_Relaxation):
    """Each pair of a digraph's nodes chooses its two arcs."""

    def covers(self, term: Term) -> bool:
        return isinstance(term, Independent | Mutual)

    def best(self, terms: Sequence[Term], coef: Floats, space: GraphSpace) -> Floats:
        of_pairs = [_of_mutual_pair(term) for term in terms]
        is_mutual = np.array([isinstance(term, Mutual) for term in terms])
        bonus = self._log_odds(of_pairs, coef * is_mutual)
        np.fill_diagonal(bonus, 0)
        if_present = np.where(space.highest, self._log_odds(terms, coef), -np.inf)
        if_absent = np.where(space.lowest, -np.inf, 0)
        # The four states of a pair: with no arc, with i → j, with j → i, and with both.
        values = [
            if_absent + if_absent.T,
            if_present + if_absent.T,
            if_absent + if_present.T,
            if_present + if_present.T + bonus,
        ]
        state = np.argmax(values, 0)
        table = np.triu(state % 2 == 1) | np.triu(state >= 2, 1).T

        def mutual_pairs(graph: Bools) -> Bools:
            return np.triu(graph & graph.T, 1)

        gains = []
        for term, of_pair in zip(terms, of_pairs, strict=True):
            if isinstance(term, Mutual):
                gains.append(self._gain(of_pair, mutual_pairs(table), mutual_pairs(self.graph)))
            else:
                gains.append(self._gain(of_pair, table, self.graph))
        return np.array(gains)


class _SeparateLines(_Relaxation):
    """Each row, or each column, chooses its ties. If both do, each has half of a tie's amount."""

    def __init__(self, problem: FitProblem, axes: list[int]) -> None:
        super().__init__(problem)
        self.axes = axes
        self.share = 0.5 if len(axes) == 2 or self.space.kind == "undirected" else 1.0

    def covers(self, term: Term) -> bool:
        of_degrees = self._of_degrees(term)
        if of_degrees is None:
            return isinstance(term, Independent)
        return set(of_degrees.counted_axes(self.space.kind)) <= set(self.axes)

    def best(self, terms: Sequence[Term], coef: Floats, space: GraphSpace) -> Floats:
        log_odds = self.share * self._log_odds(terms, coef)
        gains = np.zeros(len(terms))
        for axis in self.axes:
            values = [self._values_by_degree(term, axis) for term in terms]
            worth = sum(weight * value for weight, value in zip(coef, values, strict=True))
            table = self._best_lines(log_odds, np.asarray(worth), space, axis)
            lines = np.arange(table.shape[axis])
            for place, (term, value) in enumerate(zip(terms, values, strict=True)):
                if isinstance(term, Independent):
                    gains[place] += self.share * self._gain(term, table, self.graph)
                elif value.ndim:
                    gains[place] += value[lines, table.sum(1 - axis)].sum()
                    gains[place] -= value[lines, self.graph.sum(1 - axis)].sum()
        return gains

    def _best_lines(self, log_odds: Floats, worth: Floats, space: GraphSpace, axis: int) -> Bools:
        """Give each line its best degree, and that many of its best ties."""
        by_line = [
            np.moveaxis(np.asarray(x), axis, 0) for x in (log_odds, space.lowest, space.highest)
        ]
        log_odds, lowest, highest = by_line
        # The held ties come first, and those that are ruled out come last.
        preference = np.where(lowest, np.inf, np.where(highest, log_odds, -np.inf))
        order = np.argsort(-preference, 1)
        totals = np.pad(np.take_along_axis(log_odds, order, 1).cumsum(1), ((0, 0), (1, 0)))
        least = lowest.sum(1)
        most = highest.sum(1)
        constraint = constraint_on(self.problem.model)
        most = np.minimum(most, (constraint.most_out, constraint.most_in)[axis] or most)
        if constraint.keeps in ("degrees", ("odegrees", "idegrees")[axis]):
            least = self.graph.sum(1 - axis)
            most = least
        degrees = np.arange(totals.shape[1])
        is_possible = (least[:, None] <= degrees) & (degrees <= most[:, None])
        best_degrees = np.where(is_possible, totals + worth, -np.inf).argmax(1)
        is_chosen: Bools = np.argsort(order, 1) < best_degrees[:, None]
        return np.moveaxis(is_chosen, 0, axis)

    def _values_by_degree(self, term: Term, axis: int) -> Floats:
        """Return what each line adds at each degree, as (line, degree); or 0 for any other term."""
        of_degrees = self._of_degrees(term)
        if of_degrees is None or axis not in of_degrees.counted_axes(self.space.kind):
            return np.zeros(())
        shape = self.graph.shape
        degrees = jnp.arange(shape[1 - axis], dtype=jnp.float32)
        # Added up in float64, the rises keep the small differences between high degrees.
        rises = with_tables(of_degrees, max(shape)).rise(degrees, degrees, max(shape))
        values = np.append(0, np.asarray(rises, float).cumsum())
        return np.outer(of_degrees.members_along(axis, shape), values)

    def _of_degrees(self, term: Term) -> OfDegrees | None:
        if isinstance(term, Isolates) and self.space.kind != "directed":
            return DegreesInRange(term.name, term.kinds, "both", least=0, most=0)
        return term if isinstance(term, OfDegrees) else None


def _relaxations(problem: FitProblem) -> Iterator[_Relaxation]:
    space = space_of(problem.model)
    if space.kind == "directed":
        yield _SeparatePairs(problem)
    if space.loops:  # they count in a line's amounts, but not in its degree
        return
    yield _SeparateLines(problem, [0])
    if space.kind != "undirected":
        yield _SeparateLines(problem, [1])
    if space.kind == "bipartite":
        yield _SeparateLines(problem, [0, 1])


def _of_mutual_pair(term: Term) -> Independent:
    """Return the term that says what a mutual pair adds; or an independent term itself."""
    if isinstance(term, MutualInGroups):
        return term.of_pair
    return term if isinstance(term, Independent) else cast(Independent, edges())
