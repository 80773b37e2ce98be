"""Ratios of an ERGM's normalizing constants, by path sampling.

Its use for ERGMs is set out by Hunter and Handcock, "Inference in curved exponential family models
for networks", Journal of Computational and Graphical Statistics 15 (2006), 565–583.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import Floats
from jaxsamp.core.errors import check_count, warn
from jaxsamp.core.inputs.matrices import check_concrete
from jaxsamp.core.pytrees import traced_fields
from jaxsamp.core.results.draws import Estimate
from jaxsamp.core.streams import Key, branch, stream
from jaxsamp.core.tracing import entry_point
from jaxsamp.graphs.ergm import ERGM, centred, constraint_on
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.terms.term import Independent
from jaxsamp.inference.ergm_fit.likelihood_point import LikelihoodPoint
from jaxsamp.inference.ergm_fit.simulator import Simulator

_NUM_POINTS = 10  # on the path, at which the slope of log Z is estimated
_SLOPE_ERROR = 0.03  # a fit stops short of it where that would take longer than the fit did
_LEAST_WORK_AT_POINT = 2**19  # for a chain, in the units of `Dynamics.cost`
_PATIENCE = 2**12  # draws


@entry_point
def log_normalizer_ratio(key: Key, model: ERGM, coef: ArrayLike, num_draws: int = 1024) -> Estimate:
    """Estimate log Z(coef) − log Z(model.coef), the log ratio of two normalizing constants.

    Z is the sum of exp(coef · statistics) over graphs. The result is exact for a dyad-independent
    model. Otherwise `num_draws` are made at each of ten points on the line between the two
    coefficients, which must cross no phase transition.

    Args:
        key: A JAX random key.
        model: An `ERGM`.
        coef: The other coefficients.
        num_draws: How many draws to make at each point.

    Returns:
        The log ratio, with its Monte Carlo error.

    Examples:
        >>> model = js.ERGM(50, [js.terms.edges()], [0.0], directed=True)
        >>> round(float(log_normalizer_ratio(jax.random.key(0), model, [-1.0]).value), 4)
        -930.7195
    """
    seed = stream(key)
    num_draws = check_count("num_draws", num_draws, least=2)
    check_concrete("The model", (traced_fields(model), coef))
    other = centred(model.with_coef(coef))
    model = centred(model)
    first = np.asarray(model.coef, float)
    last = np.asarray(other.coef, float)
    is_independent = all(isinstance(term, Independent) for term in model.terms)
    if is_independent and not constraint_on(model).is_any:
        log_ratio = _log_normalizer(model, last) - _log_normalizer(model, first)
        return Estimate(log_ratio, np.float64(0))

    def drawn_statistics(point: int, coef: Floats) -> Floats:
        draws = model.with_coef(coef).sample(
            branch(seed, point), num_draws, draws_per_chain=1, statistic=model.statistics
        )
        return np.asarray(draws.values, float)

    return along_path(drawn_statistics, first, last)


def log_likelihood_gain(simulator: Simulator, estimate: LikelihoodPoint, base: Floats) -> Estimate:
    """Estimate the log-likelihood at the estimate, less that at `base`.

    The chains go from the estimate toward `base`, and stay warm from point to point.
    """
    chains = estimate.run.end
    parameters = estimate.parameters
    direction = simulator.problem.coef_at(parameters - base)
    moves_held_parameters = direction[~simulator.problem.is_free].any()
    cheap_draws = _LEAST_WORK_AT_POINT / simulator.kernel_at(parameters).cost() / simulator.thin
    enough_draws = max(estimate.run.length / _NUM_POINTS, cheap_draws)
    share_of_budget = simulator.budget / simulator.thin / _NUM_POINTS
    most_draws = min(max(4 * estimate.run.length, _PATIENCE), share_of_budget)
    has_mixed = []

    def batch_means(point: int, parameters: Floats) -> Floats:
        nonlocal chains
        if point == 0 and not moves_held_parameters:
            # At the estimate, the model's means are the data's.
            return np.zeros((2, len(direction)))
        for run in simulator.runs(parameters, chains, most_draws):
            means: Floats = run.gaps.mean(2).reshape(-1, len(direction))
            slope_error = (means @ direction).std() / len(means) ** 0.5
            if run.has_mixed and (slope_error <= _SLOPE_ERROR or run.length >= enough_draws):
                break
        chains = run.end
        has_mixed.append(run.has_mixed)
        return means

    gain = along_path(batch_means, parameters, parameters - direction)
    if not all(has_mixed):
        warn(
            "The log-likelihood, AIC and BIC are unreliable: chains did not mix on the path from a "
            "simpler model, which may cross a phase transition."
        )
    return gain


def along_path(means_at: Callable[[int, Floats], Floats], first: Floats, last: Floats) -> Estimate:
    """Integrate the derivative of log Z, which is the mean of the statistics, along a line.

    `means_at(point, coef)` gives independent estimates of that mean, as (estimate, term).
    """
    direction = last - first
    fractions, weights = _radau_rule(_NUM_POINTS)
    value = np.float64(0)
    variance = np.float64(0)
    for point, (fraction, weight) in enumerate(zip(fractions, weights, strict=True)):
        means = means_at(point, first + fraction * direction)
        weighted_slopes = weight * means @ direction
        value += weighted_slopes.mean()
        variance += weighted_slopes.var(ddof=1) / len(weighted_slopes)
    return Estimate(value, np.sqrt(variance))


def _radau_rule(num_points: int) -> tuple[Floats, Floats]:
    """Return the points and weights of Gauss–Radau quadrature on [0, 1]. The first point is 0."""
    lower = np.polynomial.Legendre.basis(num_points - 1)
    higher = np.polynomial.Legendre.basis(num_points)
    points = np.sort((lower + higher).roots().real)  # on [−1, 1]
    weights = (1 - points) / (num_points * lower(points)) ** 2
    return (points + 1) / 2, weights / 2


def _log_normalizer(model: ERGM, coef: Floats) -> np.float64:
    """Return log Z of a dyad-independent model."""
    space = space_of(model)
    amounts = [term.amounts(space) for term in model.terms if isinstance(term, Independent)]
    log_odds = np.stack(amounts, -1).astype(float) @ coef
    of_held_ties = log_odds[space.lowest & space.dyads].sum()
    of_free_dyads = np.logaddexp(0, log_odds[space.free]).sum()
    return np.float64(of_free_dyads + of_held_ties)
