"""Requests that are met in time and memory linear in the variables: no pair is ever listed."""

from collections.abc import Callable
from typing import cast

import numpy as np

from jaxsamp.core.aliases import Bools, Floats, Ints
from jaxsamp.core.tracing import is_traced, numpy_like
from jaxsamp.correlated.design import Design
from jaxsamp.correlated.laws import beta, markov, mixture
from jaxsamp.correlated.laws.law import Law
from jaxsamp.correlated.request import Association, Moments, onto_range, out_of_range, std_of

# The laws whose bits are independent given an effect of their cluster. Each is made from the means,
# each variable's correlation with the rest of its cluster, and the clusters.
CLUSTER_EFFECTS: dict[str, Callable[[Floats, Floats, Ints], Law]] = {
    "beta": beta.with_correlation,
    "mixture": mixture.with_correlation,
}


def as_chain(design: Design, tolerance: float, nearest: bool) -> markov.Markov | None:
    """Return the Markov chain for a request about neighbours, or `None` if it is a matrix."""
    order = design.cluster.argsort(stable=True)
    given = design.by_variable()
    mean = design.mean[..., order]
    is_linked = np.diff(design.cluster[order], prepend=-1) == 0
    if given is not None:
        values = given.values[order]
    elif design.given.values.ndim == 1:
        values = for_each_link(design.given, is_linked)
    else:
        return None
    before = np.roll(mean, 1, -1)
    correlations = Association(design.given.form, values).correlations(before, mean)
    wanted = np.where(is_linked, correlations, 0)
    links, is_outside = onto_range(wanted, before, mean, tolerance)
    if is_outside.any() and not nearest:
        place = tuple(np.argwhere(is_outside)[0])
        pair = (int(order[place[-1] - 1]), int(order[place[-1]]))
        why = out_of_range(pair, wanted[place], before[place], mean[place])
        design.refuse(is_outside[..., order.argsort()], why)
    return markov.with_links(mean, links, order.argsort())


def with_cluster_effects(
    method: str, design: Design, tolerance: float, nearest: bool
) -> Law | None:
    """Return one of the `CLUSTER_EFFECTS` for a request, or `None` if that has another form.

    All the pairs of a cluster must have one correlation, which is not negative.
    """
    given = design.by_variable()
    if given is None:
        return None
    mean = design.mean
    cluster = design.cluster
    least, most = mixture.extremes(mean, cluster)
    varies = std_of(mean) > 0
    is_alone = np.bincount(cluster)[cluster] == 1
    wanted = np.where(is_alone | ~varies, 0, given.correlations(least, most))
    if (wanted < 0).any():
        return None
    # One covariance or odds ratio is one correlation only where the means are equal.
    if given.form != "correlation" and ((least != most) | ~varies).any():
        return None
    correlation, is_outside = onto_range(wanted, least, most, tolerance)
    if is_outside.any() and not nearest:
        design.refuse(is_outside, _first_outside(design, wanted, is_outside))
    return CLUSTER_EFFECTS[method](mean, correlation, cluster)


def at_greatest_correlation(method: str, target: Moments) -> Law:
    """Fit one of the `CLUSTER_EFFECTS` to a matrix. It misses unless all the pairs are alike."""
    size = target.mean.shape[-1]
    shared = (target.correlation * ~np.eye(size, dtype=bool)).max((-2, -1))
    return CLUSTER_EFFECTS[method](target.mean, shared[..., None], np.zeros(size, int))


def _first_outside(design: Design, wanted: Floats, is_outside: Bools) -> str:
    """Explain the first cluster whose correlation is out of range.

    It is a cluster's two most unlike means that bound its correlation.
    """
    subject = tuple(np.argwhere(is_outside)[0, :-1])
    mean = design.mean[subject]
    first = design.cluster[is_outside[subject]].min()
    members = np.flatnonzero((design.cluster == first) & (std_of(mean) > 0))
    by_mean = members[mean[members].argsort()].tolist()
    i, j = sorted([by_mean[0], by_mean[-1]])
    return out_of_range((i, j), wanted[subject][i], mean[i], mean[j])


def for_each_link(given: Association, is_linked: Bools) -> Floats:
    """Put a list of values at the variables that are linked to the one before them."""
    is_invalid = not is_traced(given.values) and not given.is_valid().all()
    if len(given.values) != is_linked.sum() or is_invalid:
        raise ValueError(
            f"As a list, {given.form} needs a value for each of the {is_linked.sum():,} pairs of "
            f"neighbours, and {given.rule}."
        )
    with_filler = numpy_like(given.values).pad(given.values, (1, 0))
    return cast(Floats, with_filler[is_linked.cumsum() * is_linked])
