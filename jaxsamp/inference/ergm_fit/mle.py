"""Monte Carlo maximum likelihood for an ERGM: guarded Newton steps on simulated statistics.

The likelihood is approximated as in Hunter and Handcock, "Inference in curved exponential family
models for networks", Journal of Computational and Graphical Statistics 15 (2006), 565–583.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from jaxsamp.core.aliases import AnyArray, Floats
from jaxsamp.core.errors import ConvergenceError, warn
from jaxsamp.core.execution import driver
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.results.draws import Estimate
from jaxsamp.core.streams import Seed, branch
from jaxsamp.graphs.ergm import chain_dynamics
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.samplers.ensemble import Ensemble
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.inference.ergm_fit.likelihood import along_path
from jaxsamp.inference.ergm_fit.problem import Problem

_CHAINS = 64
_TRACED = 64  # chains, for a plot
_KEPT = 16  # draws from each chain, after a burn-in of half as many
_MOST_AUTOCORRELATION = 0.5  # between kept draws, so that the burn-in leaves under 1% of the start
_MOST_THIN = 256
_MOST_ROUNDS = 50
_PRECISION = 0.03  # the Monte Carlo error of a coefficient, as a share of its standard error
_FIRST_RADIUS = 3.0  # of a step, in standard deviations of the statistics


class Point(NamedTuple):
    """What simulation says of the log-likelihood at some coefficients."""

    coef: Floats
    gradient: Floats
    spread: Floats  # the covariance of the statistics
    information: Floats  # the same, less what the missing dyads take away
    noise: Floats  # the Monte Carlo covariance of the gradient
    mixed: bool
    traces: Floats  # (chain, draw, term): the statistics, less the data's

    def length(self, gradient: Floats) -> float:
        return float(np.sqrt(gradient @ np.linalg.solve(self.spread, gradient)))


class Simulator:
    """Chains that start from the data, with their spacing adapted as the coefficients move."""

    def __init__(self, seed: Seed, problem: Problem, report: Callable[[int], None]) -> None:
        model, graph, missing = problem[:3]
        self.problem, self.model, self.graph = problem, model, graph
        self.scale, self.report, self.rounds = problem.design.scale[problem.is_free], report, 0
        self.seeds = (branch(seed, index) for index in itertools.count())
        self.observed = np.asarray(model.statistics(graph), float)
        self.conditional = space_of(model).filling(graph, missing) if missing.any() else None
        self.thin, self.chains = 1, _CHAINS

    def draw(
        self, coef: Floats, space: GraphSpace, start: AnyArray, burn_in: int = _KEPT // 2
    ) -> Floats:
        """(chain, draw, term), less the statistics of the data."""
        dynamics = chain_dynamics(space, self.model.terms, coef.astype(np.float32), start)
        lanes, steps = group_size(_CHAINS, 1, _CHAINS), np.array([burn_in, 1], np.int32) * self.thin
        plan = Plan(Ensemble.from_start(dynamics, start, steps[0], steps[1], _KEPT, lanes), {})
        count = max(self.chains, lanes) * _KEPT
        values = driver.collect(plan, next(self.seeds), count, self.model.statistics).draws
        self.rounds += 1
        self.report(self.rounds)
        return cast(Floats, np.asarray(values, float).reshape(-1, _KEPT, len(coef)) - self.observed)

    def draw_both(self, coef: Floats) -> tuple[Floats, Floats]:
        """Statistics of the model, and of the data with its missing dyads filled in."""
        free = self.draw(coef, space_of(self.model), self.graph)
        if self.conditional is None:
            return free, np.zeros_like(free)
        return free, self.draw(coef, self.conditional, self.graph)

    def visit(self, coef: Floats) -> Point:
        """At the coefficients that are estimated."""
        free, given = (
            x[..., self.problem.is_free] for x in self.draw_both(self.problem.whole(coef))
        )
        # The ridge keeps a statistic that never varied from passing for one that is matched.
        ridge = np.diag(self.scale**2) / free[..., 0].size
        spread, hidden = (np.atleast_2d(np.cov(x.reshape(-1, len(coef)).T)) for x in (free, given))
        means = (given - free).mean(1)
        noise = (np.atleast_2d(np.cov(means.T)) + ridge) / len(means)
        mixed = max(map(_autocorrelation, (free, given))) <= _MOST_AUTOCORRELATION
        return Point(
            coef,
            means.mean(0),
            spread + ridge,
            spread + ridge - hidden,
            noise,
            mixed,
            (free - given)[:_TRACED],
        )

    def log_likelihood_gain(self, first: Floats, last: Floats) -> Estimate:
        self.chains = _CHAINS
        return along_path(lambda _, coef: -np.subtract(*self.draw_both(coef)).mean(1), first, last)

    def check_other_phases(self, point: Point) -> None:
        """Chains from the data can miss a phase that holds nearly all of the model's mass."""
        space, self.chains = space_of(self.model), _CHAINS
        coef = self.problem.whole(point.coef)
        near_data = self.draw(coef, space, self.graph).mean((0, 1))
        for name, start in (("empty", space.lowest), ("full", space.highest)):
            gap = self.draw(coef, space, start, 4 * _KEPT).mean((0, 1)) - near_data
            if (abs(gap[self.problem.is_free]) > np.sqrt(point.spread.diagonal())).any():
                warn(
                    f"The fitted model looks degenerate: chains from the {name} graph do not come "
                    "to resemble the data. The estimate holds only for the phase that the data "
                    "are in. Geometrically weighted terms are less prone to this."
                )
                return


def maximize(
    simulator: Simulator, anchor: Floats, guess: Floats | None
) -> tuple[Point, Floats, Floats]:
    """The last point, with the estimate as its `coef`; its covariance; and its Monte Carlo part.

    `anchor` is a dyad-independent fit, toward which a `guess` that behaves badly is pulled back.
    """
    here, radius = simulator.visit(anchor), _FIRST_RADIUS
    step: Floats | None = None if guess is None else guess - anchor
    for _ in range(_MOST_ROUNDS):
        if step is None:
            step = np.linalg.solve(_positive(here), here.gradient)
            step *= min(1, radius / here.length(here.spread @ step))
        there = simulator.visit(here.coef + step)
        # Measured by the old spread, since a degenerate model's own can make any gap look small.
        if here.length(there.gradient) > max(here.length(here.gradient), 0.5):
            step /= 2
            radius = here.length(here.spread @ step)
            continue
        here, step, radius = there, None, 2 * radius
        if not here.mixed:
            if simulator.thin >= _MOST_THIN:
                break
            simulator.thin *= 2
            continue
        covariance: Floats = np.linalg.inv(_positive(here))
        error = covariance @ here.noise @ covariance
        # The gap holds this round's noise and the last one's, hence the 2.
        hotelling = here.gradient @ np.linalg.solve(2 * here.noise, here.gradient)
        if hotelling > special.chdtri(len(anchor), 0.001) and here.length(here.gradient) > 0.25:
            continue
        excess = (error.diagonal() / covariance.diagonal()).max() / _PRECISION**2
        if excess <= 1 and hotelling <= special.chdtri(len(anchor), 0.001) * 4:
            estimate = here._replace(coef=here.coef + covariance @ here.gradient)
            return estimate, covariance + error, error
        growth = min(max(1.3 * excess, 1), 8)
        simulator.chains = _CHAINS * math.ceil(simulator.chains / _CHAINS * growth)
        if simulator.chains > 256 * _CHAINS:
            break
    worst = (abs(here.gradient) / np.sqrt(here.spread.diagonal())).argmax()
    name = np.array(simulator.model.names)[simulator.problem.is_free][worst]
    raise ConvergenceError(
        "The fit did not converge. The model is probably degenerate near these data, jumping "
        f"between sparse and dense graphs: at {np.round(here.coef, 3).tolist()}, its mean of "
        f"{name} was off by {-here.gradient[worst]:.3g}, and its chains "
        f"{'mixed' if here.mixed else 'mixed too slowly'}. Geometrically weighted terms, such as "
        "gwesp in place of triangle, are less prone to this."
    )


def _positive(point: Point) -> Floats:
    """The information; far from the estimate, missing dyads can make it indefinite."""
    return point.information if np.linalg.eigvalsh(point.information)[0] > 0 else point.spread


def _autocorrelation(values: Floats) -> float:
    centred = values - values.mean((0, 1))
    lagged = (centred[:, 1:] * centred[:, :-1]).mean((0, 1))
    return float((lagged / (centred.var((0, 1)) + 1e-12)).max())
