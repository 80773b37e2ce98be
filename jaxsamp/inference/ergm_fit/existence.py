"""Whether a maximum-likelihood estimate exists.

It does just when the data's statistics are inside the hull of all the graphs' statistics
(Barndorff-Nielsen, Information and Exponential Families in Statistical Theory, 1978). Inside the
hull of the graphs that a fit has seen proves that, and a fit may not end before. Outside proves
nothing: it only suggests a direction, which a bound in `extremes.py` may confirm.

With missing dyads or a free decay there is no such theorem. The draws at the estimate must then
surround it by themselves.
"""

import math

import numpy as np

from jaxsamp.core.aliases import Floats
from jaxsamp.graphs.ergm import constraint_on
from jaxsamp.inference.ergm_fit import extremes, failures, hulls
from jaxsamp.inference.ergm_fit.problem import FitProblem
from jaxsamp.inference.ergm_fit.pseudo import ChangeScoreDesign
from jaxsamp.inference.ergm_fit.simulator import SimulatedRun

_MOST_ROUNDS_ON_FACE = 5  # in which most draws are level with the data, and none is beyond
_FIRST_DOUBTFUL_ROUND = 14  # a fit that ends sooner, as most do, needs no linear programme
_MOST_KEPT_DRAWS = 2**14  # of each run
_MOST_LEVERAGE = 0.25  # the share of the information that one draw may hold, with missing dyads


class Existence:
    """What the graphs that a fit has seen say of whether it has an estimate."""

    def __init__(self, problem: FitProblem, design: ChangeScoreDesign) -> None:
        self.problem = problem
        self.scale = design.scale
        self.is_in_doubt = False
        self._scores = design.scores
        self._is_free = problem.is_free_coef
        self._names = problem.names[self._is_free]
        has_free_decay = (problem.is_free & problem.is_decay).any()
        self._has_one_hull = not (has_free_decay or problem.missing.any())
        self._is_proven = False
        self._has_tried_bounds = False
        self._runs: list[Floats] = []
        self._rounds = 0
        self._rounds_on_face = 0

    def check_single_terms(self) -> None:
        """Raise an error if the data have one statistic at its extreme."""
        # At an extreme, no toggle moves a statistic further out. That is seldom so.
        is_one_way = (self._scores.min(0) >= 0) | (self._scores.max(0) <= 0)
        has_targets = self.problem.shift is not None
        direction = extremes.extreme_term(self.problem, self._is_free & (is_one_way | has_targets))
        if direction is not None:
            raise failures.infinite_estimate(self.problem.names, direction)

    def doubt(self) -> None:
        """Follow the draws from now on, and raise an error if a bound settles the matter."""
        self.is_in_doubt = True
        points = self._neighbours() if not self._runs else self._runs[0]
        if self._has_tried_bounds or not len(points):
            return
        self._has_tried_bounds = True
        direction = extremes.extreme_direction(self.problem, points, self.scale)
        if direction is not None:
            raise failures.infinite_estimate(self.problem.names, direction)

    def watch(self, parameters: Floats, run: SimulatedRun) -> None:
        """Take in a round's draws. Raise an error if they keep gathering level with the data."""
        self._rounds += 1
        if self._is_proven or (self._runs and not self._has_one_hull):
            return
        points = self._points_of(run)
        self._runs.append(points[:: math.ceil(len(points) / _MOST_KEPT_DRAWS)])
        if not (self.is_in_doubt or self._rounds >= _FIRST_DOUBTFUL_ROUND):
            return
        direction = self._open_direction(parameters, points)
        if direction is None:
            return
        self.doubt()
        if hulls.share_on_face(hulls.shortened(points[:, self._is_free]), direction) > 0.5:
            self._count_round_on_face(direction)

    def is_proven_by(
        self, parameters: Floats, run: SimulatedRun, weights: Floats, filled_in: Floats
    ) -> bool:
        """Tell whether the draws, with the weights that take them to an estimate, surround it.

        `filled_in` is what the missing dyads add to the data's statistics there, on average.
        """
        if self._is_proven:
            return True
        all_points = self._points_of(run)
        points = (all_points - filled_in / self.scale)[:, self._is_free]
        centred = points - weights @ points
        spread = (weights * centred.T) @ centred
        if hulls.weights_prove_inside(points, weights, spread):
            leverages = weights * (np.linalg.solve(spread, centred.T).T * centred).sum(1)
            if run.conditional is None or leverages.max() < _MOST_LEVERAGE:
                return True
        if self._has_one_hull and self._open_direction(parameters, all_points) is None:
            return True
        self.doubt()
        if not self._has_one_hull:
            _, directions = np.linalg.eigh(spread)
            self._count_round_on_face(self._as_travelled(directions[:, 0], parameters))
        return False

    def explain_failure(self, parameters: Floats, run: SimulatedRun) -> str:
        """Return a sentence on any direction that is still open, unless a bound confirms one."""
        if self._is_proven:
            return ""
        self.doubt()
        direction = self._open_direction(parameters, self._points_of(run))
        return "" if direction is None else f" {failures.beyond_the_draws(self._names, direction)}"

    def _count_round_on_face(self, direction: Floats) -> None:
        self._rounds_on_face += 1
        if self._rounds_on_face >= _MOST_ROUNDS_ON_FACE:
            raise failures.unreached_data(self._names, direction)

    def _open_direction(self, parameters: Floats, latest: Floats) -> Floats | None:
        """Return a direction of the free coefficients in which no known graph passes the data."""
        if not self._has_one_hull:
            return None
        known = np.concatenate([self._neighbours(), *self._runs, latest])
        points = hulls.shortened(known[:, self._is_free])
        direction = hulls.open_direction(points)
        if direction is None and (flat := hulls.flat_direction(points)) is not None:
            direction = self._as_travelled(flat, parameters)
        self._is_proven = direction is None
        return direction

    def _as_travelled(self, direction: Floats, parameters: Floats) -> Floats:
        """Give a direction the sign in which the coefficients have moved along it."""
        travel = (parameters * self.scale)[self._is_free]
        return direction if direction @ travel >= 0 else -direction

    def _neighbours(self) -> Floats:
        """Return the points of the graphs that are one toggle from the data, if any are allowed."""
        if constraint_on(self.problem.model).keeps:
            return self._scores[:0]
        shift = 0 if self.problem.shift is None else self.problem.shift
        return np.asarray((-self._scores - shift) / self.scale)

    def _points_of(self, run: SimulatedRun) -> Floats:
        return run.unconditional.reshape(-1, len(self.scale)) / self.scale
