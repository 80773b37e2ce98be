"""Ratios of an ERGM's normalizing constants, by path sampling.

Its use for ERGMs is set out by Hunter and Handcock, "Inference in curved exponential family models
for networks", Journal of Computational and Graphical Statistics 15 (2006), 565–583.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import Floats
from jaxsamp.core.errors import check_count
from jaxsamp.core.inputs.matrices import check_concrete
from jaxsamp.core.results.draws import Estimate
from jaxsamp.core.streams import Key, branch, stream
from jaxsamp.core.tracing import entry_point
from jaxsamp.graphs.ergm import ERGM, centred
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.terms.term import Independent

_NODES = 10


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
    seed, num_draws = stream(key), check_count("num_draws", num_draws, least=2)
    check_concrete("The model", (model, coef))
    model, other = centred(model), centred(model.with_coef(coef))
    first, last = np.asarray(model.coef, float), np.asarray(other.coef, float)
    if all(isinstance(term, Independent) for term in model.terms):
        return Estimate(_log_normalizer(model, last) - _log_normalizer(model, first), np.float64(0))

    def chain_means(node: int, coef: Floats) -> Floats:
        there = model.with_coef(coef)
        draws = there.sample(
            branch(seed, node), num_draws, method="gibbs", statistic=model.statistics
        )
        return np.asarray(draws.values, float)

    return along_path(chain_means, first, last)


def along_path(
    chain_means: Callable[[int, Floats], Floats], first: Floats, last: Floats
) -> Estimate:
    """Integrate the derivative of log Z, which is the mean of the statistics.

    `chain_means(node, coef)` gives independent estimates of that mean, as (chain, term).
    """
    value = variance = np.float64(0)
    places, weights = np.polynomial.legendre.leggauss(_NODES)
    for node, (place, weight) in enumerate(zip((places + 1) / 2, weights / 2, strict=True)):
        slopes = weight * chain_means(node, first + place * (last - first)) @ (last - first)
        value, variance = value + slopes.mean(), variance + slopes.var(ddof=1) / len(slopes)
    return Estimate(value, np.sqrt(variance))


def _log_normalizer(model: ERGM, coef: Floats) -> np.float64:
    space = space_of(model)
    amounts = [term.amounts(space) for term in model.terms if isinstance(term, Independent)]
    odds = np.stack(amounts, -1).astype(float) @ coef
    held_present = odds[space.lowest & space.dyads].sum()
    return np.float64(np.logaddexp(0, odds[space.free]).sum() + held_present)
