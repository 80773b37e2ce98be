"""Ratios of an ERGM's normalizing constants, by path sampling."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxsamp.core.errors import check_count
from jaxsamp.core.inputs.matrices import Floats, check_concrete
from jaxsamp.core.results.draws import Estimate
from jaxsamp.core.streams import branch, stream
from jaxsamp.core.tracing import entry_point
from jaxsamp.graphs.ergm import ERGM
from jaxsamp.graphs.terms.term import Independent

_NODES = 10


@entry_point
def log_normalizer_ratio(key: Array, model: ERGM, coef: Any, num_draws: int = 1024) -> Estimate:
    """log Z(coef) − log Z(model.coef), where Z is the sum of exp(coef · statistics) over graphs.

    It is exact for a dyad-independent model. Otherwise `num_draws` are made at each of ten points
    on the line between the two, which must cross no phase transition.

    >>> model = js.ERGM(50, [js.terms.edges()], [0.0], directed=True)
    >>> round(float(log_normalizer_ratio(jax.random.key(0), model, [-1.0]).value), 4)
    -930.7195
    """
    seed, num_draws = stream(key), check_count("num_draws", num_draws, least=2)
    check_concrete("The model", (model, coef))
    first, last = np.asarray(model.coef, float), np.asarray(model.with_coef(coef).coef, float)
    if all(isinstance(term, Independent) for term in model.terms):
        return Estimate(_log_normalizer(model, last) - _log_normalizer(model, first), np.float64(0))

    def chain_means(node: int, coef: Floats) -> Floats:
        options: Any = {"method": "gibbs", "statistic": model.statistics}
        return np.asarray(
            model.with_coef(coef).sample(branch(seed, node), num_draws, **options).values, float
        )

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
    space = jax.device_get(model._space)
    odds = np.stack([term.amounts(space) for term in model.terms], -1).astype(float) @ coef  # type: ignore[attr-defined]
    return np.logaddexp(0, odds[space.free]).sum() + odds[space.lowest & space.dyads].sum()
