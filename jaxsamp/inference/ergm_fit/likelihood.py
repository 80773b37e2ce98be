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
from jaxsamp.core.results.draws import Estimate
from jaxsamp.core.streams import Key, branch, stream
from jaxsamp.core.tracing import entry_point
from jaxsamp.graphs.ergm import ERGM, centred, constraint_on
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.terms.term import Independent
from jaxsamp.inference.ergm_fit.mle import Point
from jaxsamp.inference.ergm_fit.simulator import Simulator

_NODES = 10
_NODE_ERROR = 0.03  # of a slope. A fit stops short of it where that would take longer than it did
_LEAST_NODE_WORK = 2**19  # in coins, for a chain
_PATIENCE = 2**12  # draws


@entry_point
def log_normalizer_ratio(key: Key, model: ERGM, coef: ArrayLike, num_draws: int = 1024) -> Estimate:
    """log Z(coef) − log Z(model.coef), where Z is the sum of exp(coef · statistics) over graphs.

    It is exact for a dyad-independent model. Otherwise `num_draws` are made at each of ten points
    on the line between the two, which must cross no phase transition.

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
    check_concrete("The model", (model, coef))
    model, other = centred(model), centred(model.with_coef(coef))
    first = np.asarray(model.coef, float)
    last = np.asarray(other.coef, float)
    is_independent = all(isinstance(term, Independent) for term in model.terms)
    if is_independent and not constraint_on(model).is_any:
        return Estimate(_log_normalizer(model, last) - _log_normalizer(model, first), np.float64(0))

    def chain_means(node: int, coef: Floats) -> Floats:
        there = model.with_coef(coef)
        draws = there.sample(
            branch(seed, node), num_draws, draws_per_chain=1, statistic=model.statistics
        )
        return np.asarray(draws.values, float)

    return along_path(chain_means, first, last)


def log_likelihood_gain(simulator: Simulator, estimate: Point, base: Floats) -> Estimate:
    """From `base` to the estimate. The chains go the other way, warm from point to point."""
    chains = estimate.run.end
    last = estimate.parameters
    line = simulator.problem.coef_at(last - base)
    affordable = _LEAST_NODE_WORK / simulator.kernel_at(last).cost() / simulator.thin
    most = max(estimate.run.length / _NODES, affordable)
    unmixed = []

    def batch_means(node: int, parameters: Floats) -> Floats:
        nonlocal chains
        if node == 0 and not line[~simulator.problem.is_free].any():
            return np.zeros((2, len(line)))  # at the estimate, the model's means are the data's
        for run in simulator.runs(parameters, chains, max(4 * estimate.run.length, _PATIENCE)):
            means: Floats = run.gaps.mean(2).reshape(-1, len(line))
            error = (means @ line).std() / len(means) ** 0.5
            if run.has_mixed and (error <= _NODE_ERROR or run.length >= most):
                break
        chains = run.end
        unmixed.append(not run.has_mixed)
        return means

    gain = along_path(batch_means, last, last - line)
    if any(unmixed):
        warn(
            "The log-likelihood, AIC and BIC are unreliable: chains did not mix on the path from a "
            "simpler model, which may cross a phase transition."
        )
    return gain


def along_path(
    chain_means: Callable[[int, Floats], Floats], first: Floats, last: Floats
) -> Estimate:
    """Integrate the derivative of log Z, which is the mean of the statistics.

    `chain_means(node, coef)` gives independent estimates of that mean, as (chain, term).
    """
    value = variance = np.float64(0)
    # Radau's rule, whose first node is `first` itself.
    legendre = np.polynomial.Legendre.basis
    places = np.sort((legendre(_NODES - 1) + legendre(_NODES)).roots().real)
    weights = (1 - places) / (_NODES * legendre(_NODES - 1)(places)) ** 2
    for node, (place, weight) in enumerate(zip((places + 1) / 2, weights / 2, strict=True)):
        slopes = weight * chain_means(node, first + place * (last - first)) @ (last - first)
        value = value + slopes.mean()
        variance = variance + slopes.var(ddof=1) / len(slopes)
    return Estimate(value, np.sqrt(variance))


def _log_normalizer(model: ERGM, coef: Floats) -> np.float64:
    space = space_of(model)
    amounts = [term.amounts(space) for term in model.terms if isinstance(term, Independent)]
    odds = np.stack(amounts, -1).astype(float) @ coef
    held_present = odds[space.lowest & space.dyads].sum()
    return np.float64(np.logaddexp(0, odds[space.free]).sum() + held_present)
