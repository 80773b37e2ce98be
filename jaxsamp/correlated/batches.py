"""Many small requests, solved together: a batch of subjects, or the clusters of each size."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import Bools, Floats, Ints
from jaxsamp.core.distinct import distinct_rows
from jaxsamp.core.errors import ConvergenceError
from jaxsamp.core.inputs.matrices import check_size
from jaxsamp.core.padding import next_power_of_two
from jaxsamp.core.typed_jax import map_leaves
from jaxsamp.correlated import request
from jaxsamp.correlated.attained import moments_of
from jaxsamp.correlated.design import Design
from jaxsamp.correlated.laws.independent_parts import Clusters, Subjects
from jaxsamp.correlated.laws.law import Law
from jaxsamp.correlated.laws.outcome_table import MOST_VARIABLES
from jaxsamp.correlated.request import Association, Moments
from jaxsamp.correlated.search import solve_together

_TRIED_IN_TURN = ("gaussian", "table", "markov", "beta")
_METHODS = (*_TRIED_IN_TURN, "mixture")
_GOES_FURTHER = 'One correlation of 0 or more for each cluster, or method="markov", goes further.'


class _Batch(NamedTuple):
    wanted: Moments
    members: Ints  # (part, variable): places in the flattened mean, with −1 for padding


class _Solved(NamedTuple):
    law: Subjects
    misses: Floats
    is_impossible: Bools


def fit(design: Design, method: str, tolerance: float, nearest: bool) -> Law:
    if method not in ("auto", *_METHODS):
        raise ValueError(
            f"method={method!r} takes one vector without clusters. Use one of {_METHODS}."
        )
    has_subjects = design.mean.ndim == 2
    largest = len(design.cluster) if has_subjects else np.bincount(design.cluster).max()
    if method == "table" and largest > MOST_VARIABLES:
        raise ValueError(f'method="table" takes up to {MOST_VARIABLES} variables, not {largest}.')
    if has_subjects or design.by_variable() is None:
        check_size((*design.mean.shape, len(design.cluster)), _GOES_FURTHER)
    if has_subjects:
        batches = [_of_subjects(design, tolerance)]
    else:
        batches = list(_of_clusters(design, tolerance))
    if not nearest:
        verdicts = [request.plainly_impossible(batch.wanted, tolerance) for batch in batches]
        _refuse_any(design, batches, verdicts, tolerance)
    solved = [_solve(batch.wanted, method, tolerance) for batch in batches]
    misses = np.concatenate([each.misses for each in solved])
    if not nearest:
        _refuse_any(design, batches, [each.is_impossible for each in solved], tolerance)
    if not nearest and misses.max() > tolerance:
        units = "subjects" if has_subjects else "clusters"
        advice = "" if method == "auto" else 'Try method="auto". '
        raise ConvergenceError(
            f"The moments of {(misses > tolerance).sum():,} of the {len(misses):,} {units} were "
            f"missed, by up to {misses.max():.3g}. {advice}`nearest=True` returns the closest fit."
        )
    if has_subjects:
        return solved[0].law
    members = np.concatenate([batch.members.ravel() for batch in batches])
    places = members.argsort()[-design.mean.size :].astype(np.int32)
    return Clusters(tuple(each.law for each in solved), places)


def _of_subjects(design: Design, tolerance: float) -> _Batch:
    uniform = design.by_variable()
    linked = design.cluster[:, None] == design.cluster
    given = design.given
    if uniform is not None:
        given = Association(uniform.form, np.tile(uniform.values, (len(linked), 1)))
    wanted = request.as_moments(design.mean, given, tolerance, linked, has_diagonal=uniform is None)
    return _Batch(wanted, np.arange(design.mean.size).reshape(design.mean.shape))


def _of_clusters(design: Design, tolerance: float) -> Iterator[_Batch]:
    """Yield a batch for each size of cluster. Large ones are padded with constants to few sizes."""
    sizes = np.bincount(design.cluster)
    starts = sizes.cumsum() - sizes
    order = design.cluster.argsort(stable=True)
    given = design.by_variable()
    whole = None
    if given is None:
        same_cluster = design.cluster[:, None] == design.cluster
        whole = request.as_moments(design.mean, design.given, tolerance, same_cluster)
    padded_sizes = np.array([_padded_size(size) for size in sizes.tolist()])
    for padded_size in np.unique(padded_sizes):
        chosen = np.flatnonzero(padded_sizes == padded_size)[:, None]
        check_size((len(chosen), padded_size, padded_size), _GOES_FURTHER)
        place = np.arange(padded_size)
        is_real = place < sizes[chosen]
        place_in_order = np.where(is_real, starts[chosen] + place, 0)
        members = np.where(is_real, order[place_in_order], -1)
        mean = design.mean[members] * is_real
        linked = is_real[..., None] & is_real[:, None]
        if whole is not None:
            within = whole.correlation[members[..., None], members[:, None]]
            correlation = np.where(linked, within, np.eye(padded_size))
            yield _Batch(Moments(mean, correlation), members)
        elif given is not None:
            values = np.broadcast_to(given.values[members[:, :1, None]], linked.shape)
            association = Association(given.form, values)
            wanted = request.as_moments(mean, association, tolerance, linked, has_diagonal=False)
            yield _Batch(wanted, members)


def _padded_size(size: int) -> int:
    return size if size <= MOST_VARIABLES else next_power_of_two(size)


def _solve(wanted: Moments, method: str, tolerance: float) -> _Solved:
    """Fit a law to each distinct request once. One method must serve them all."""
    size = wanted.mean.shape[1]
    rows, places = distinct_rows(np.c_[wanted.mean, wanted.correlation.reshape(-1, size**2)])
    wanted = Moments(rows[:, :size], rows[:, size:].reshape(-1, size, size))
    low, high = request.correlation_range(wanted.mean)
    reachable = Moments(wanted.mean, wanted.correlation.clip(low, high))
    attempts = []
    is_impossible = np.zeros(len(rows), bool)
    for name in _TRIED_IN_TURN if method == "auto" else [method]:
        if name == "table" and size > MOST_VARIABLES:
            continue
        law = Subjects(solve_together(name, reachable, tolerance))
        misses = wanted.distances(moments_of(law))
        if name == "table":
            # The table's miss is least in squares, so it bounds how well any law can do.
            is_impossible |= misses > size * tolerance
        attempts.append(_Solved(law, misses, is_impossible))
        if misses.max() <= tolerance or is_impossible.any():
            break
    best = min(attempts, key=lambda attempt: attempt.misses.max())
    law = map_leaves(lambda leaf: leaf[places], best.law)
    return _Solved(law, best.misses[places], is_impossible[places])


def _refuse_any(
    design: Design, batches: list[_Batch], verdicts: list[Bools], tolerance: float
) -> None:
    """Raise an `InfeasibleError` if the verdicts mark any request as impossible."""
    is_impossible = np.zeros(design.mean.size + 1, bool)  # the last is for the padding
    size = len(design.cluster)
    firsts = []
    for (wanted, members), verdict in zip(batches, verdicts, strict=True):
        is_impossible[members[verdict]] = True
        if verdict.any():
            part = verdict.argmax()
            moments = Moments(wanted.mean[part], wanted.correlation[part])
            variables = members[part] % size
            why = request.why_impossible(moments, tolerance, variables)
            firsts.append((design.cluster[variables[0]], why))
    if firsts:
        _, why = min(firsts)
        design.refuse(is_impossible[:-1].reshape(design.mean.shape), why)
