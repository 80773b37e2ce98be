"""Many small requests, solved together: a batch of subjects, or the clusters of each size."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import Bools, Floats, Ints
from jaxsamp.core.distinct import distinct_rows
from jaxsamp.core.errors import ConvergenceError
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

_METHODS = "gaussian", "table", "markov", "mixture"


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
    batches = list(
        _of_subjects(design, tolerance)
        if design.mean.ndim == 2
        else _of_clusters(design, tolerance)
    )
    if not nearest:
        _refuse_any(
            design,
            batches,
            [request.plainly_impossible(x.wanted, tolerance) for x in batches],
            tolerance,
        )
    solved = [_solve(batch.wanted, method, tolerance) for batch in batches]
    misses = np.concatenate([each.misses for each in solved])
    if not nearest:
        _refuse_any(design, batches, [each.is_impossible for each in solved], tolerance)
    if not nearest and misses.max() > tolerance:
        units = "subjects" if design.mean.ndim == 2 else "clusters"
        advice = "" if method == "auto" else 'Try method="auto". '
        raise ConvergenceError(
            f"The moments of {(misses > tolerance).sum():,} of the {len(misses):,} {units} were "
            f"missed, by up to {misses.max():.3g}. {advice}`nearest=True` returns the closest fit."
        )
    if design.mean.ndim == 2:
        return solved[0].law
    members = np.concatenate([batch.members.ravel() for batch in batches])
    places = members.argsort()[-design.mean.size :].astype(np.int32)
    return Clusters(tuple(each.law for each in solved), places)


def _of_subjects(design: Design, tolerance: float) -> Iterator[_Batch]:
    uniform = design.by_variable()
    linked = design.cluster[:, None] == design.cluster
    given = (
        design.given
        if uniform is None
        else uniform._replace(values=np.tile(uniform.values, (len(linked), 1)))
    )
    wanted = request.as_moments(design.mean, given, tolerance, linked, has_diagonal=uniform is None)
    yield _Batch(wanted, np.arange(design.mean.size).reshape(design.mean.shape))


def _of_clusters(design: Design, tolerance: float) -> Iterator[_Batch]:
    """Large ones are padded with constants to a few sizes."""
    sizes = np.bincount(design.cluster)
    order = design.cluster.argsort(stable=True)
    given = design.by_variable()
    whole = None
    if given is None:
        whole = request.as_moments(
            design.mean, design.given, tolerance, design.cluster[:, None] == design.cluster
        )
    rooms = np.array(
        [size if size <= MOST_VARIABLES else next_power_of_two(size) for size in sizes.tolist()]
    )
    for room in np.unique(rooms):
        chosen = np.flatnonzero(rooms == room)[:, None]
        place = np.arange(room)
        is_real = place < sizes[chosen]
        members = np.where(
            is_real, order[np.where(is_real, (sizes.cumsum() - sizes)[chosen] + place, 0)], -1
        )
        mean = design.mean[members] * is_real
        linked = is_real[..., None] & is_real[:, None]
        if whole is not None:
            within = whole.correlation[members[..., None], members[:, None]]
            yield _Batch(Moments(mean, np.where(linked, within, np.eye(room))), members)
        elif given is not None:
            values = np.broadcast_to(given.values[members[:, :1, None]], linked.shape)
            yield _Batch(
                request.as_moments(
                    mean, Association(given.form, values), tolerance, linked, has_diagonal=False
                ),
                members,
            )


def _solve(wanted: Moments, method: str, tolerance: float) -> _Solved:
    """Each distinct request once. One method must serve them all."""
    size = wanted.mean.shape[1]
    rows, places = distinct_rows(np.c_[wanted.mean, wanted.correlation.reshape(-1, size**2)])
    wanted = Moments(rows[:, :size], rows[:, size:].reshape(-1, size, size))
    low, high = request.correlation_range(wanted.mean)
    reachable = Moments(wanted.mean, wanted.correlation.clip(low, high))
    if method == "table" and size > MOST_VARIABLES:
        raise ValueError(f'method="table" takes up to {MOST_VARIABLES} variables, not {size}.')
    tried = []
    is_impossible = np.zeros(len(rows), bool)
    for name in _METHODS if method == "auto" else [method]:
        if name == "table" and size > MOST_VARIABLES:
            continue
        laws = solve_together(name, reachable, tolerance)
        tried.append((wanted.distances(moments_of(Subjects(laws))), laws))
        # The table's miss is least in squares, so it bounds how well any law can do.
        is_impossible |= (tried[-1][0] > size * tolerance) & (name == "table")
        if tried[-1][0].max() <= tolerance or is_impossible.any():
            break
    misses, laws = min(tried, key=lambda attempt: attempt[0].max())
    return _Solved(
        Subjects(map_leaves(lambda x: x[places], laws)), misses[places], is_impossible[places]
    )


def _refuse_any(
    design: Design, batches: list[_Batch], verdicts: list[Bools], tolerance: float
) -> None:
    is_impossible = np.zeros(design.mean.size + 1, bool)
    size = len(design.cluster)
    firsts = []
    for (wanted, members), verdict in zip(batches, verdicts, strict=True):
        is_impossible[members[verdict]] = True
        if verdict.any():
            part = verdict.argmax()
            why = request.why_impossible(
                Moments(*(x[part] for x in wanted)), tolerance, members[part] % size
            )
            firsts.append((design.cluster[members[part, 0] % size], why))
    if firsts:
        design.refuse(is_impossible[:-1].reshape(design.mean.shape), min(firsts)[1])
