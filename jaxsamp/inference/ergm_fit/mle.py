"""Monte Carlo maximum likelihood for an ERGM: guarded Newton steps on simulated statistics.

The likelihood is approximated as in Hunter and Handcock, "Inference in curved exponential family
models for networks", Journal of Computational and Graphical Statistics 15 (2006), 565–583.
"""

import numpy as np

from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.errors import ConvergenceError
from jaxsamp.graphs.ergm import constraint_on
from jaxsamp.inference.ergm_fit import failures
from jaxsamp.inference.ergm_fit.decay_steps import MOST_DECAY_STEP, DecaySteps
from jaxsamp.inference.ergm_fit.existence import Existence
from jaxsamp.inference.ergm_fit.likelihood_point import (
    PRECISION,
    LikelihoodPoint,
    reweighted_moments,
)
from jaxsamp.inference.ergm_fit.simulator import SimulatedRun, Simulator, WarmChains

# These lengths are in standard deviations of the statistics.
_FIRST_RADIUS = 3.0  # of the trust region
_NEAR = 0.5  # from here, reweighting the draws loses little
_ROUGHLY_NEAR = 2.0  # enough for a search that only finds where the next one starts

_NEAR_DECAY = 0.15  # in standard errors, since reweighting takes a decay's effect to be linear
_REWEIGHTINGS = 3
_LEAST_SIGNAL_TO_NOISE = 2.5  # of a gradient that is worth a step
_MOST_ROUNDS = 80
_MOST_REFUSALS = 8  # of steps in a row
_FIRST_PATIENCE = 2**10  # draws of a chain that has not mixed
_MOST_PATIENCE = 2**14
_MOST_DRAWS = 2**17  # of a chain that has mixed


def maximize(
    simulator: Simulator, existence: Existence, anchor: Floats, guess: Floats | None
) -> LikelihoodPoint:
    """Find the maximum likelihood estimate.

    `anchor` is a dyad-independent fit, toward which a `guess` that behaves badly is pulled back.
    """
    problem = simulator.problem
    chains = simulator.from_data()
    if (problem.is_decay & problem.is_free).any():
        # A decay has no effect while its coefficient is 0, so the coefficients go first.
        rough_search = _NewtonSearch(simulator, existence, problem.is_free_coef, is_rough=True)
        rough_estimate = rough_search.climb(anchor, chains, guess)
        anchor = rough_estimate.parameters
        chains = rough_estimate.run.end
        guess = None
    search = _NewtonSearch(simulator, existence, problem.is_free, is_rough=False)
    return search.climb(anchor, chains, guess)


class _NewtonSearch:
    """Newton's method with a trust region, in the `active` parameters."""

    def __init__(
        self, simulator: Simulator, existence: Existence, active: Bools, *, is_rough: bool
    ) -> None:
        self.simulator = simulator
        self.problem = simulator.problem
        self.active = active
        self.is_rough = is_rough
        self.near = _ROUGHLY_NEAR if is_rough else _NEAR
        self.existence = existence
        self.scale = existence.scale[active]
        self.patience = _FIRST_PATIENCE
        has_decays = self.problem.is_decay[active].any()
        self.decay_steps = DecaySteps(self.problem) if has_decays else None

    def climb(self, start: Floats, chains: WarmChains, guess: Floats | None) -> LikelihoodPoint:
        """Step from `start` to the estimate. The first step tried is that to `guess`, if given."""
        here = self._simulate_at(start, chains, previous=None)
        self._check_varies(here)
        self.existence.watch(start, here.run)
        radius = _FIRST_RADIUS
        refusals = 0
        step: Floats | None = None if guess is None else (guess - start)[self.active]
        for _ in range(_MOST_ROUNDS):
            estimate = self._estimate_from(here)
            if estimate is not None:
                return estimate
            if step is None:
                step = self._newton_step(here, radius)
            parameters = self._bent(here.parameters, self._moved(here.parameters, step))
            there = self._simulate_at(parameters, here.run.end, here)
            self.existence.watch(there.parameters, there.run)
            is_worse = self._is_worse(there, here)
            if there.run.has_mixed and not is_worse:
                here = there
                step = None
                radius *= 2
                refusals = 0
                continue
            if not is_worse:  # the step may be good, but its chains were given too few draws
                self.patience = min(2 * self.patience, _MOST_PATIENCE)
            step = step / 2
            refusals += 1
            radius = max(here.step_length(step), self.near)
            if refusals > _MOST_REFUSALS:
                break
        raise self._failure(here, there)

    def _moved(self, parameters: Floats, step: Floats) -> Floats:
        parameters = parameters.copy()
        parameters[self.active] += step
        return np.where(self.problem.is_decay, np.maximum(parameters, 0), parameters)

    def _bent(self, start: Floats, straight: Floats) -> Floats:
        return straight if self.decay_steps is None else self.decay_steps.bent(start, straight)

    def _simulate_at(
        self, parameters: Floats, chains: WarmChains, previous: LikelihoodPoint | None
    ) -> LikelihoodPoint:
        """Draw at these parameters until it is plain what to do next."""
        for run in self.simulator.runs(parameters, chains, _MOST_DRAWS):
            point = self._point(parameters, run)
            if self.simulator.draws_left <= 0:
                break
            if previous is not None and self._is_worse(point, previous):
                return point
            is_decided = self._is_far(point) or self._has_enough_draws(point)
            if run.has_mixed and is_decided:
                return point
            if not run.has_mixed and run.length >= self.patience:
                return point
        raise self._failure(previous or point, point)

    def _point(
        self, parameters: Floats, run: SimulatedRun, step: Floats | None = None
    ) -> LikelihoodPoint:
        """Assess the likelihood at the run's parameters, or by reweighting a `step` from them."""
        factors = self.problem.slope_factors(parameters)[self.active]
        if step is None:
            step = 0 * factors
        moments = reweighted_moments(run.unconditional[..., self.active] * factors, step)
        # The ridge keeps a statistic that never varied from passing for one that is matched.
        ridge = np.diag((self.scale * factors) ** 2) / run.num_draws
        if self.decay_steps is not None:
            # A decay is told by a slight difference of statistics, which a ridge would swamp.
            variances = np.diag(moments.covariance.diagonal())
            ridge = np.maximum(ridge - variances / run.num_draws, 1e-12 * variances)
        spread = moments.covariance + ridge
        information = spread
        mean_gap = moments.mean
        batch_errors = moments.batch_errors
        mean_of_fillings = np.zeros(len(parameters))
        if run.conditional is not None:
            filled_in = reweighted_moments(run.conditional[..., self.active] * factors, step)
            mean_of_fillings = filled_in.weights @ run.conditional.reshape(-1, len(parameters))
            mean_gap = mean_gap - filled_in.mean
            batch_errors = batch_errors - filled_in.batch_errors
            observed_information = spread - filled_in.covariance
            # Far from the estimate it may not be positive definite.
            if np.linalg.eigvalsh(observed_information).min() > 0:
                information = observed_information
        num_batches = len(batch_errors)
        noise = batch_errors.T @ batch_errors / num_batches / (num_batches - 1)
        return LikelihoodPoint(
            parameters=self._moved(parameters, step),
            gradient=-mean_gap,
            spread=spread,
            covariance=np.linalg.inv(information),
            noise=noise + ridge / run.num_draws,
            run=run,
            weights=moments.weights,
            filled_in=mean_of_fillings,
        )

    def _is_far(self, point: LikelihoodPoint) -> bool:
        """Return whether the estimate is clearly too far from this point to reweight to."""
        least_length = max(self.near, _LEAST_SIGNAL_TO_NOISE * point.noise_length)
        return point.length(point.gradient) > least_length

    def _has_enough_draws(self, point: LikelihoodPoint) -> bool:
        if self.is_rough:
            return True
        if not point.is_precise:
            return False
        solved = self._solve_by_reweighting(point)
        return solved is None or solved.is_precise

    def _estimate_from(self, point: LikelihoodPoint) -> LikelihoodPoint | None:
        """Return the estimate, if it can be found from this point's draws alone."""
        if self._is_far(point) or not point.run.has_mixed:
            return None
        if self.is_rough:
            step = self._newton_step(point, _FIRST_RADIUS / 3)
            return point._replace(parameters=self._moved(point.parameters, step))
        solved = self._solve_by_reweighting(point) if point.is_precise else None
        if solved is None:
            return None
        if self.decay_steps is not None:
            self.decay_steps.check_bounded(point)
            solved = solved._replace(parameters=self._bent(point.parameters, solved.parameters))
        exists = self.existence.is_proven_by(
            solved.parameters, solved.run, solved.weights, solved.filled_in
        )
        return solved if exists else None

    def _solve_by_reweighting(self, point: LikelihoodPoint) -> LikelihoodPoint | None:
        """Find where the reweighted draws match the data, if they can be trusted that far."""
        latest = point
        step = np.zeros(len(point.gradient))
        for _ in range(_REWEIGHTINGS):
            step = step + latest.covariance @ latest.gradient
            latest = self._point(point.parameters, point.run, step)
        is_decay = self.problem.is_decay[self.active]
        errors = np.sqrt(latest.covariance.diagonal())
        is_long = abs(step) > np.minimum(_NEAR_DECAY * errors, MOST_DECAY_STEP)
        ends_below_zero = point.parameters[self.active] + step < 0
        has_unsafe_decay = (is_decay & (is_long | ends_below_zero)).any()
        matches_data = latest.length(latest.gradient) < PRECISION / 3
        return latest if matches_data and not has_unsafe_decay else None

    def _is_worse(self, there: LikelihoodPoint, here: LikelihoodPoint) -> bool:
        """Return whether the log-likelihood falls at a step's end faster than it rose at first."""
        step: Floats = (there.parameters - here.parameters)[self.active]
        step_at_end: Floats = step
        if self.decay_steps is not None:
            step, step_at_end = self.decay_steps.tangents(here.parameters, there.parameters)
        rise = step @ here.gradient
        fall = -step_at_end @ there.gradient
        # The noise is judged by the old spread, since a degenerate model's own can hide any gap.
        num_draws = there.run.num_draws if there.run.has_mixed else 0
        noise_here = np.sqrt(step @ here.noise @ step)
        noise_there = np.sqrt(step @ here.spread @ step) / (1 + num_draws) ** 0.25
        return bool(fall > max(rise, 0) + 3 * (noise_here + noise_there))

    def _newton_step(self, here: LikelihoodPoint, radius: float) -> Floats:
        """Return Newton's step, shortened to the trust region and to what the decays allow."""
        if self.decay_steps is None:
            step: Floats = here.covariance @ here.gradient
        else:
            least_length = max(_NEAR, _LEAST_SIGNAL_TO_NOISE * here.noise_length)
            step = self.decay_steps.newton_step(here, least_length)
        return step * min(1, radius / max(here.step_length(step), 1e-30))

    def _check_varies(self, point: LikelihoodPoint) -> None:
        """Raise an error if what the constraint keeps leaves some statistics no freedom."""
        constraint = constraint_on(self.problem.model)
        draws = point.run.unconditional.reshape(-1, len(self.active))
        gaps = draws[:, self.active] / self.scale
        eigenvalues, eigenvectors = np.linalg.eigh(gaps.T @ gaps / len(gaps))
        is_constant = eigenvalues < 1e-6
        if constraint.keeps and is_constant.any():
            is_involved = abs(eigenvectors[:, is_constant]).max(1) > 1e-2
            names = self.problem.names[self.active][is_involved]
            raise ValueError(
                f"With the {constraint} kept, these data cannot identify {' and '.join(names)}: "
                "the statistics are constant or collinear. Drop a term."
            )

    def _failure(self, here: LikelihoodPoint, there: LikelihoodPoint) -> ConvergenceError:
        worst = (abs(here.gradient) / np.sqrt(here.spread.diagonal())).argmax()
        name = self.problem.names[self.active][worst]
        where = np.round(here.parameters, 3).tolist()
        gap = f"at {where}, its mean of {name} was off by {-here.gradient[worst]:.3g}"
        directions = self.existence.explain_failure(there.parameters, there.run)
        has_grown = self.problem.is_decay & (here.parameters > self.problem.held + 1)
        for decay in self.problem.names[has_grown]:
            directions += f" The search was taking {decay} (+∞) ever higher."
        if self.simulator.draws_left <= 0:
            mixing = "" if there.run.has_mixed else ", and its chains had not mixed"
            return ConvergenceError(
                f"{failures.NO_ESTIMATE} within {self.simulator.budget:,} sweeps: {gap}{mixing}."
                f"{directions} The model may be degenerate near these data. To go on for "
                "longer, raise `max_sweeps`."
            )
        beyond = "overshot" if there.run.has_mixed else "did not settle"
        advice = (
            "Geometrically weighted terms, such as gwesp in place of triangle, are less prone to "
            "this."
        )
        if (self.problem.is_decay & self.problem.is_free).any():
            advice = "Start each decay from a small value such as 0.25, or give it with fixed=TRUE."
        return ConvergenceError(
            f"{failures.NO_ESTIMATE}. The model is probably degenerate near these data, jumping "
            f"between sparse and dense graphs: {gap}, and a step further its chains {beyond}."
            f"{directions} {advice}"
        )
