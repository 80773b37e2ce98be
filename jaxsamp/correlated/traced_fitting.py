"""Fitting to means and correlations that are traced, for `vmap` over designs and for gradients.

Nothing can be refused here. A request that cannot be met gives a law of NaNs, which `sample` and
`expectation` then report.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import Bools, Flag, Floats
from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.inputs.matrices import check_size
from jaxsamp.core.tracing import held_within
from jaxsamp.core.typed_jax import map_leaves
from jaxsamp.correlated import closed_forms
from jaxsamp.correlated.attained import pairs_of
from jaxsamp.correlated.design import Design
from jaxsamp.correlated.laws import markov, mixture, traced_table
from jaxsamp.correlated.laws.independent_parts import Clusters, Subjects
from jaxsamp.correlated.laws.law import Law
from jaxsamp.correlated.laws.outcome_table import MOST_VARIABLES
from jaxsamp.correlated.request import Association, Moments, diagonal_of, pair_range, std_of

METHODS = ("markov", "mixture", "beta", "table")

_FLOAT32_TOLERANCE = 1e-4
_EDGE = 1e-6  # a correlation this near its bound is on it
_LEAST_FOR_MIXTURE = 1e-6  # its chances go with the root of the correlation, which is steep at 0
_MISSED = "No law of this method has the moments that were given to CorrelatedBinary.fit."


class _Attempt(NamedTuple):
    """A law for one vector, and how its request stands."""

    law: Law
    excess: Array  # how far some correlation is beyond its range; negative if all are inside
    is_of_form: Flag = True  # whether the request is of the form that the method makes


def fit(design: Design, method: str, tolerance: float, nearest: bool) -> Law:
    if nearest and method == "table":
        raise ValueError('nearest=True needs concrete moments with method="table".')
    size = len(design.cluster)
    values = design.given.values
    is_list = values.ndim == 1 and (design.by_cluster or method == "markov")
    if not is_list and values.shape not in ((), (size, size), (*design.mean.shape, size)):
        raise ValueError(
            f"{design.given.form} has shape {values.shape}, but there are {size} means."
        )
    if jnp.result_type(float) == jnp.float32:
        tolerance = max(tolerance, _FLOAT32_TOLERANCE)

    def of_one_vector(mean: Floats, values: Floats) -> Law:
        own = design._replace(mean=mean, given=design.given._replace(values=values))
        return _of_one_vector(own, method, tolerance, nearest)

    mean = cast(Floats, jnp.asarray(design.mean))
    if mean.ndim == 1:
        return of_one_vector(mean, values)
    return Subjects(jax.vmap(of_one_vector, (0, 0 if values.ndim == 3 else None))(mean, values))


def _of_one_vector(design: Design, method: str, tolerance: float, nearest: bool) -> Law:
    is_valid: Flag = ((design.mean >= 0) & (design.mean <= 1)).all()
    design = design._replace(mean=_without_derivative(design.mean, std_of(design.mean) == 0))
    wanted = None
    if method == "table" or design.given.values.ndim == 2:
        wanted, is_sound = _as_moments(design, tolerance)
        is_valid &= is_sound
    else:
        is_valid &= design.given.is_valid().all()

    if method == "markov":
        attempt = _as_chain(design, wanted)
    elif wanted is not None and method == "table":
        attempt = _as_tables(design, wanted)
    else:
        attempt = _with_cluster_effects(method, design, wanted, tolerance)

    is_met = (attempt.excess <= tolerance) & attempt.is_of_form
    if wanted is not None:
        found = pairs_of(jax.lax.stop_gradient(attempt.law), reduction=None)
        is_met &= (abs(found.mean - wanted.mean) <= tolerance).all()
        is_met &= (abs(found.correlation - wanted.correlation) <= tolerance).all()
    ok = Diagnostic(~(is_valid & (is_met | nearest)), lambda: _MISSED).marking(True)

    def finished(leaf: Array) -> Array:
        if not jnp.issubdtype(leaf.dtype, jnp.floating):
            return leaf
        marked = _without_derivative(leaf, (attempt.excess > -_EDGE) | ~jnp.asarray(ok))
        return jnp.where(ok, marked, marked + jnp.nan)

    return map_leaves(finished, attempt.law)


def _as_moments(design: Design, tolerance: float) -> tuple[Moments, Flag]:
    """Return the request as a matrix of correlations, and whether that is a sound one."""
    mean = design.mean
    size = len(mean)
    check_size((size, size), 'One correlation for each cluster, or method="markov", goes further.')
    is_diagonal = np.eye(size, dtype=bool)
    is_read = (design.cluster[:, None] == design.cluster) & ~is_diagonal
    form, values = design.by_variable() or design.given
    is_sound: Flag = True
    if values.ndim == 2:
        diagonal = diagonal_of(form, mean)
        is_sound = (jnp.isnan(diagonal) | (abs(values.diagonal() - diagonal) <= tolerance)).all()
    given = Association(form, cast(Floats, jnp.where(is_read, values, 1)))
    correlation = jnp.where(is_read, given.correlations(mean[:, None], mean), is_diagonal)
    is_sound &= (abs(correlation - correlation.T) <= tolerance).all()
    is_sound &= form != "odds_ratio" or given.is_valid().all()
    return Moments(mean, cast(Floats, (correlation + correlation.T) / 2)), is_sound


def _as_chain(design: Design, wanted: Moments | None) -> _Attempt:
    order = design.cluster.argsort(stable=True)
    is_linked = np.diff(design.cluster[order], prepend=-1) == 0
    mean = design.mean[order]
    before = mean[np.roll(np.arange(len(mean)), 1)]
    if wanted is not None:
        links = wanted.correlation[np.roll(order, 1), order]
    else:
        given = design.by_variable()
        values = (
            closed_forms.for_each_link(design.given, is_linked)
            if given is None
            else given.values[order]
        )
        links = Association(design.given.form, values).correlations(before, mean)
    links = cast(Floats, jnp.where(is_linked, links, 0))
    law = markov.with_links(mean, links, order.argsort())
    return _Attempt(law, _excess(links, before, mean, is_linked))


def _with_cluster_effects(
    method: str, design: Design, wanted: Moments | None, tolerance: float
) -> _Attempt:
    mean = design.mean
    cluster = design.cluster
    least, most = mixture.extremes(mean, cluster)
    varies = std_of(mean) > 0
    num_varying = jax.ops.segment_sum(varies.astype(int), cluster, cluster.max() + 1)[cluster]
    is_of_form: Flag = True
    if wanted is not None:
        totals = ((cluster[:, None] == cluster) * (wanted.correlation.sum(1) - 1)).sum(1)
        correlation = totals / jnp.maximum(num_varying * (num_varying - 1), 1)
    else:
        given = design.by_variable()
        assert given is not None
        correlation = given.correlations(least, most)
        # One covariance or odds ratio is one correlation only for equal means, or a single pair.
        if given.form != "correlation":
            is_of_form = ((most - least <= _EDGE) | (num_varying <= 2)).all()
    has_pairs = num_varying > 1
    correlation = jnp.where(has_pairs, correlation, 0)
    _, greatest = pair_range(least, most)
    excess = jnp.where(has_pairs, correlation - greatest, -1).max()
    is_of_form &= (correlation >= -tolerance).all()
    floor = _LEAST_FOR_MIXTURE if method == "mixture" else 0
    shared = cast(Floats, held_within(correlation, floor, np.inf))
    shared = _without_derivative(shared, correlation < -tolerance)
    return _Attempt(closed_forms.CLUSTER_EFFECTS[method](mean, shared, cluster), excess, is_of_form)


def _as_tables(design: Design, wanted: Moments) -> _Attempt:
    """Fit one table, or one for each cluster. The clusters of each size are solved together."""
    cluster = design.cluster
    sizes = np.bincount(cluster)
    if sizes.max() > MOST_VARIABLES:
        raise ValueError(
            f'method="table" takes up to {MOST_VARIABLES} variables, not {sizes.max()}.'
        )
    is_pair = (cluster[:, None] == cluster) & ~np.eye(len(cluster), dtype=bool)
    excess = _excess(wanted.correlation, wanted.mean[:, None], wanted.mean, is_pair)
    if len(sizes) == 1:
        return _Attempt(traced_table.fit(wanted), excess)
    order = np.lexsort((cluster, sizes[cluster]))
    batches = []
    for size in np.unique(sizes):
        members = order[sizes[cluster[order]] == size].reshape(-1, size)
        within = wanted.correlation[members[..., None], members[:, None]]
        batches.append(Subjects(jax.vmap(traced_table.fit)(Moments(wanted.mean[members], within))))
    return _Attempt(Clusters(tuple(batches), order.argsort().astype(np.int32)), excess)


def _excess(correlation: Floats, first: Floats, second: Floats, is_pair: Bools) -> Array:
    low, high = pair_range(first, second)
    beyond = jnp.maximum(low - correlation, correlation - high)
    counts = is_pair & ((high > low) | jnp.isinf(correlation))
    return jnp.where(counts, beyond, -1).max()


@jax.custom_jvp
def _without_derivative(values: Floats, is_on_edge: Flag) -> Floats:
    """Return the values, with a NaN derivative where the request is on the edge of the possible.

    Some outcome is impossible there and not nearby, so no draw could show its share of a gradient.
    """
    return values


@_without_derivative.defjvp
def _mark_derivative(
    primals: tuple[Floats, Flag], tangents: tuple[Floats, object]
) -> tuple[Floats, Floats]:
    values, is_on_edge = primals
    factor = jnp.where(is_on_edge, jnp.nan, 1).astype(values.dtype)
    return _without_derivative(*primals), tangents[0] * factor
