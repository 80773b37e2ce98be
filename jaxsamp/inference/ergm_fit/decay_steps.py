"""Newton's steps where decays are estimated too.

A step takes the weights to be linear in their decay, which they are far from. As a decay grows, the
coefficients that keep the model nearly the same grow exponentially. So a decay moves only a little
at a time, and each step is bent to follow that valley.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.graphs.ergm import constraint_on
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.terms.degree_sums import OfDegrees
from jaxsamp.graphs.terms.shared_partners import OfPartners
from jaxsamp.graphs.terms.term import Term
from jaxsamp.graphs.toggles.dyad_scores import scores_at
from jaxsamp.inference.ergm_fit import failures
from jaxsamp.inference.ergm_fit.likelihood_point import LikelihoodPoint
from jaxsamp.inference.ergm_fit.problem import FitProblem

MOST_DECAY_STEP = 0.5
_MOST_DECAY = 8.0
_SAMPLED_DYADS = 2**13  # with a tie, and as many without
# These are above the log of the largest degree.
_NEARLY_LINEAR = 0.5  # from here on, the weights are nearly linear in exp(−decay)
_AS_GOOD_AS_INFINITE = 2.0  # a little further, float32 no longer tells one decay from another


class DecayAtZero(Exception):
    """The likelihood is greatest where a decay is 0."""

    def __init__(self, place: int) -> None:
        super().__init__(place)
        self.place = place  # among the parameters


class DecaySteps:
    """The steps of a search in all the free parameters of a problem, of which some are decays."""

    def __init__(self, problem: FitProblem) -> None:
        self.problem = problem
        self._space = space_of(problem.model)
        self._is_decay = problem.is_decay[problem.is_free]
        graph = problem.graph
        terms = itertools.compress(problem.terms_at(problem.held), problem.is_free)
        self._log_degrees = np.log([_largest_degree(term, graph) for term in terms])
        self._was_past_infinity = np.zeros(len(self._is_decay), bool)
        free = np.asarray(self._space.free)
        self._dyads = _some_of(free & graph) | _some_of(free & ~graph)
        is_tied = graph[self._dyads]
        self._root_weights = np.where(is_tied, is_tied.sum(), (~is_tied).sum()) ** -0.5

    def newton_step(self, here: LikelihoodPoint, least_length: float) -> Floats:
        """Return the best step that the decays allow, or raise if one is at an end of its range.

        A step that is shorter than `least_length` counts as none.
        """
        values = here.parameters[self.problem.is_free]
        step: Floats = here.covariance @ here.gradient
        self.check_bounded(here)
        is_at_zero = self._is_decay & (values == 0) & (step < 0)

        information = np.linalg.inv(here.covariance)
        least = np.where(self._is_decay, -np.minimum(values, MOST_DECAY_STEP), -np.inf)
        most = np.where(self._is_decay, MOST_DECAY_STEP, np.inf)
        is_limited = np.zeros(len(step), bool)
        while ((step < least) | (step > most)).any():
            is_limited |= (step < least) | (step > most)
            rest = ~is_limited
            step = np.where(is_limited, np.clip(step, least, most), 0)
            gradient = here.gradient - information @ step
            step[rest] = np.linalg.solve(information[np.ix_(rest, rest)], gradient[rest])
        if is_at_zero.any() and step @ here.gradient < least_length**2:
            raise DecayAtZero(int(np.flatnonzero(self.problem.is_free)[is_at_zero][0]))
        return step

    def bent(self, start: Floats, straight: Floats) -> Floats:
        """Return parameters that have the log-odds which a step to `straight` is meant to give."""
        scores = self._scores(start)
        intended = scores @ self.problem.coef_at(start)
        intended += (scores * self.problem.slope_factors(start)) @ (straight - start)
        new_scores = self._scores(straight)
        error = intended - new_scores @ self.problem.coef_at(straight)
        parameters = straight.copy()
        is_coef = self.problem.is_free_coef
        parameters[is_coef] += self._regress(new_scores[:, is_coef], error)
        return parameters

    def tangents(self, start: Floats, end: Floats) -> list[Floats]:
        """Return the step between two points as it looks at the first, and at the last."""
        ends = [(parameters, self._scores(parameters)) for parameters in (start, end)]
        before, after = (scores @ self.problem.coef_at(at) for at, scores in ends)
        slopes = [scores * self.problem.slope_factors(at) for at, scores in ends]
        return [self._regress(each[:, self.problem.is_free], after - before) for each in slopes]

    def check_bounded(self, here: LikelihoodPoint) -> None:
        """Raise an error if a decay runs away.

        An infinite decay is where exp(−decay) is 0, which a linear step of 1 reaches.
        """
        values = here.parameters[self.problem.is_free]
        step = here.covariance @ here.gradient
        height = values - self._log_degrees
        sure_step = step - 2 * np.sqrt(here.monte_carlo_covariance.diagonal())
        is_past_infinity = (height > _NEARLY_LINEAR) & (sure_step > 1)
        is_huge = (height > _AS_GOOD_AS_INFINITE) | (values > _MOST_DECAY)
        runs_away = (is_past_infinity & self._was_past_infinity) | (is_huge & (step > 0))
        self._was_past_infinity = is_past_infinity
        for place in np.flatnonzero(self._is_decay & runs_away)[:1]:
            name = self.problem.names[self.problem.is_free][place]
            raise failures.runaway_decay(name, values[place])

    def _scores(self, parameters: Floats) -> Floats:
        """Return the data's change scores at the sampled dyads, as (dyad, parameter)."""
        terms = self.problem.terms_at(parameters)
        batches = scores_at(terms, self._space, self.problem.graph, self._dyads)
        return np.concatenate([scores for _, _, scores in batches])

    def _regress(self, columns: Floats, log_odds: Floats) -> Floats:
        num_columns = columns.shape[1]
        if constraint_on(self.problem.model).keeps:  # a constant in the log-odds has no effect
            columns = np.column_stack([columns, np.ones(len(columns))])
        weighted = columns * self._root_weights[:, None]
        sizes = np.linalg.norm(weighted, axis=0) + 1e-30
        solution, *_ = np.linalg.lstsq(weighted / sizes, log_odds * self._root_weights, 1e-7)
        return np.asarray(solution / sizes)[:num_columns]


def _largest_degree(term: Term, graph: Bools) -> int:
    """Return the largest degree on the sides that a term reads. No count that it weighs is more."""
    axes: Sequence[int] = (0, 1)
    if isinstance(term, OfDegrees):
        axes = term.counted_axes("bipartite")
    elif isinstance(term, OfPartners):
        axes = term.sides
    return max(2, *(int(graph.sum(1 - axis).max()) for axis in axes))


def _some_of(dyads: Bools) -> Bools:
    places = np.flatnonzero(dyads)
    chosen = np.random.default_rng(0).choice(places, min(len(places), _SAMPLED_DYADS), False)
    mask = np.zeros(dyads.shape, bool)
    mask.flat[chosen] = True
    return mask
