"""Monte Carlo maximum likelihood for an ERGM: guarded Newton steps on simulated statistics.

The likelihood is approximated as in Hunter and Handcock, "Inference in curved exponential family
models for networks", Journal of Computational and Graphical Statistics 15 (2006), 565–583.
"""

from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.errors import ConvergenceError
from jaxsamp.graphs.ergm import constraint_on
from jaxsamp.inference.ergm_fit.simulator import Run, Simulator, Warm

_PRECISION = 0.03  # the Monte Carlo error of a coefficient, as a share of its standard error
# Lengths are in standard deviations of the statistics.
_FIRST_RADIUS = 3.0  # of a step
_NEAR = 0.5  # from here, reweighting the draws loses little
_NEAR_DECAY = 0.15  # in standard errors, since reweighting takes its effect to be linear
_REWEIGHTINGS = 3
_ROUGHLY = 2.0
_CLEAR = 2.5  # times its noise, for a gap that is worth a step
_MOST_ROUNDS = 80
_MOST_REFUSALS = 8  # of steps in a row
_FIRST_PATIENCE, _MOST_PATIENCE = 2**10, 2**14  # draws of a chain that has not mixed
_MOST_DRAWS = 2**17  # of one that has
_MOST_DECAY = 8.0
_MOST_DECAY_STEP = 0.5


class DecayAtZero(Exception):
    """The likelihood is greatest where a decay is 0. The argument is its place."""


class Point(NamedTuple):
    """What simulation says of the log-likelihood, in the parameters that are being estimated."""

    parameters: Floats  # all of them
    gradient: Floats
    spread: Floats  # the covariance of the statistics
    covariance: Floats  # the inverse of the information: the spread, less what missing dyads take
    noise: Floats  # the Monte Carlo covariance of the gradient
    run: Run

    def length(self, gradient: Floats) -> float:
        return float(np.sqrt(gradient @ np.linalg.solve(self.spread, gradient)))

    @property
    def noise_length(self) -> float:
        return float(np.sqrt(np.trace(np.linalg.solve(self.spread, self.noise))))

    @property
    def error(self) -> Floats:
        """The Monte Carlo covariance of the estimate."""
        return self.covariance @ self.noise @ self.covariance

    @property
    def is_precise(self) -> bool:
        share = (self.error.diagonal() / self.covariance.diagonal()).max()
        return self.run.has_mixed and bool(share <= _PRECISION**2)


def _moments(values: Floats, step: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, the covariance and each batch's part in the mean's error, a step further on."""
    flat = values.reshape(-1, len(step))
    tilts = flat @ step
    weights = np.exp(tilts - tilts.max())
    weights /= weights.sum()
    centred = flat - (mean := weights @ flat)
    weighted = weights[:, None] * centred
    batches = weighted.reshape(-1, *values.shape[2:]).sum(1)
    return mean, weighted.T @ centred, len(batches) * batches


def maximize(simulator: Simulator, scale: Floats, anchor: Floats, guess: Floats | None) -> Point:
    """The point at the estimate.

    `anchor` is a dyad-independent fit, toward which a `guess` that behaves badly is pulled back.
    `scale` is the size of each term's change scores.
    """
    problem = simulator.problem
    chains = simulator.from_data()
    if (problem.is_decay & problem.is_free).any():
        # A decay has no effect while its coefficient is 0, so the coefficients go first.
        rough = _Search(simulator, scale, problem.is_free & ~problem.is_decay, _ROUGHLY)
        found = rough.climb(anchor, chains, guess)
        anchor = found.parameters
        chains = found.run.end
        guess = None
    return _Search(simulator, scale, problem.is_free, _NEAR).climb(anchor, chains, guess)


class _Search:
    def __init__(self, simulator: Simulator, scale: Floats, active: Bools, near: float) -> None:
        self.simulator = simulator
        self.problem = simulator.problem
        self.active = active
        self.near = near
        self.scale = scale[active]
        self.patience = _FIRST_PATIENCE

    def climb(self, start: Floats, chains: Warm, guess: Floats | None) -> Point:
        here = self._visit(start, chains, None)
        radius = _FIRST_RADIUS
        refusals = 0
        self._check_varies(here)
        step: Floats | None = None if guess is None else (guess - start)[self.active]
        for _ in range(_MOST_ROUNDS):
            if last := self._estimate_from(here):
                return last
            step = self._newton_step(here, radius) if step is None else step
            there = self._visit(self._moved(here.parameters, step), here.run.end, here)
            if there.run.has_mixed and not self._is_worse(there, here):
                here = there
                step = None
                radius = 2 * radius
                refusals = 0
                continue
            if not self._is_worse(there, here):
                self.patience = min(2 * self.patience, _MOST_PATIENCE)
            step = step / 2
            refusals = refusals + 1
            radius = max(here.length(here.spread @ step), self.near)
            if refusals > _MOST_REFUSALS:
                break
        raise self._failure(here, there)

    def _moved(self, parameters: Floats, step: Floats) -> Floats:
        parameters = parameters.copy()
        parameters[self.active] += step
        return np.where(self.problem.is_decay, np.maximum(parameters, 0), parameters)

    def _visit(self, parameters: Floats, chains: Warm, last: Point | None) -> Point:
        """Draw until it is plain what to do next."""
        for run in self.simulator.runs(parameters, chains, _MOST_DRAWS):
            point = self._point(parameters, run)
            if last is not None and self._is_worse(point, last):
                return point
            is_enough = self._is_far(point) or self._has_enough_draws(point)
            if is_enough if run.has_mixed else run.length >= self.patience:
                return point
        raise self._failure(last or point, point)

    def _point(self, parameters: Floats, run: Run, step: Floats | None = None) -> Point:
        """At the parameters of the run; or a step from them, with its draws reweighted."""
        # By the chain rule, a decay's statistic is its term's slope times its term's coefficient.
        factors = np.where(self.problem.is_decay, np.roll(parameters, 1), 1)[self.active]
        step = 0 * factors if step is None else step
        mean, spread, batches = _moments(run.free[..., self.active] * factors, step)
        # The ridge keeps a statistic that never varied from passing for one that is matched.
        ridge = np.diag((self.scale * factors) ** 2) / run.free[..., 0].size
        information = spread = spread + ridge
        if run.given is not None:
            filled = _moments(run.given[..., self.active] * factors, step)
            mean = mean - filled[0]
            batches = batches - filled[2]
            if np.linalg.eigvalsh(spread - filled[1])[0] > 0:  # far from the estimate it may not be
                information = spread - filled[1]
        noise = (
            batches.T @ batches / len(batches) / (len(batches) - 1) + ridge / run.free[..., 0].size
        )
        return Point(
            self._moved(parameters, step), -mean, spread, np.linalg.inv(information), noise, run
        )

    def _is_far(self, point: Point) -> bool:
        return point.length(point.gradient) > max(self.near, _CLEAR * point.noise_length)

    def _has_enough_draws(self, point: Point) -> bool:
        if self.near == _ROUGHLY or not point.is_precise:
            return self.near == _ROUGHLY
        solved = self._solved(point)
        return solved is None or solved.is_precise

    def _estimate_from(self, point: Point) -> Point | None:
        if self._is_far(point) or not point.run.has_mixed:
            return None
        if self.near == _ROUGHLY:
            step = self._newton_step(point, _FIRST_RADIUS / 3)
            return point._replace(parameters=self._moved(point.parameters, step))
        return self._solved(point) if point.is_precise else None

    def _solved(self, point: Point) -> Point | None:
        """Where the reweighted draws match the data, if they can be trusted that far."""
        last = point
        step = np.zeros(len(point.gradient))
        for _ in range(_REWEIGHTINGS):
            step = step + last.covariance @ last.gradient
            last = self._point(point.parameters, point.run, step)
        is_decay = self.problem.is_decay[self.active]
        decays = point.parameters[self.active] + step
        is_off = (abs(step) > _NEAR_DECAY * np.sqrt(last.covariance.diagonal())) | (decays < 0)
        is_solved = last.length(last.gradient) < _PRECISION / 3 and not is_off[is_decay].any()
        return last if is_solved else None

    def _is_worse(self, there: Point, here: Point) -> bool:
        """Whether the log-likelihood falls at the end of the step faster than it rose at first."""
        step = (there.parameters - here.parameters)[self.active]
        rise = step @ here.gradient
        fall = -step @ there.gradient
        # The noise is judged by the old spread, since a degenerate model's own can hide any gap.
        size = there.run.free[..., 0].size if there.run.has_mixed else 0
        noise = (
            np.sqrt(step @ here.noise @ step)
            + np.sqrt(step @ here.spread @ step) / (1 + size) ** 0.25
        )
        return bool(fall > max(rise, 0) + 3 * noise)

    def _newton_step(self, here: Point, radius: float) -> Floats:
        step: Floats = here.covariance @ here.gradient
        is_decay = self.problem.is_decay[self.active]
        values = here.parameters[self.active]
        if (is_endless := is_decay & (values > _MOST_DECAY) & (step > 0)).any():
            name = self.problem.names[self.active][is_endless][0]
            raise ConvergenceError(f"The estimate of {name} is infinite. Give it with fixed=TRUE.")
        if (is_stopped := is_decay & (values == 0) & (step < 0)).any():
            rest = ~is_stopped
            step = 0 * step
            information = np.linalg.inv(here.covariance)[np.ix_(rest, rest)]
            step[rest] = np.linalg.solve(information, here.gradient[rest])
            if step @ here.gradient < max(_NEAR, _CLEAR * here.noise_length) ** 2:
                raise DecayAtZero(int(np.flatnonzero(self.active)[is_stopped][0]))
        step *= min(1, radius / max(here.length(here.spread @ step), 1e-30))
        # A decay stops at 0, and the weights are far from linear in it.
        rooms = np.where((step < 0) & (values > 0), values * (1 + 1e-9), np.inf).clip(
            max=_MOST_DECAY_STEP
        )
        return step / float((abs(step) / rooms)[is_decay].max(initial=1))

    def _check_varies(self, point: Point) -> None:
        constraint = constraint_on(self.problem.model)
        gaps = point.run.free.reshape(-1, len(self.active))[:, self.active] / self.scale
        values, vectors = np.linalg.eigh(gaps.T @ gaps / len(gaps))
        if constraint.keeps and values[0] < 1e-6:
            names = self.problem.names[self.active][abs(vectors[:, values < 1e-6]).max(1) > 1e-2]
            raise ValueError(
                f"With the {constraint} kept, these data cannot identify {' and '.join(names)}: "
                "the statistics are constant or collinear. Drop a term."
            )

    def _failure(self, here: Point, there: Point) -> ConvergenceError:
        worst = (abs(here.gradient) / np.sqrt(here.spread.diagonal())).argmax()
        name = self.problem.names[self.active][worst]
        where = np.round(here.parameters, 3).tolist()
        beyond = "overshot" if there.run.has_mixed else "did not settle"
        return ConvergenceError(
            "The fit did not converge. The model is probably degenerate near these data, jumping "
            f"between sparse and dense graphs: at {where}, its mean of {name} was off by "
            f"{-here.gradient[worst]:.3g}, and a step further its chains {beyond}. Geometrically "
            "weighted terms, such as gwesp in place of triangle, are less prone to this."
        )
