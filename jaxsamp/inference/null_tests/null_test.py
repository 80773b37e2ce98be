"""Is a pattern in a matrix more than its sums explain?"""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias, Unpack, overload

import jax
import numpy as np

from jaxsamp.core.aliases import (
    Alternative,
    ExactMethod,
    FixedSums,
    Form,
    Kind,
    MarginMethod,
    StatisticFunction,
)
from jaxsamp.core.errors import check_count, holding_warnings, warn
from jaxsamp.core.execution.measure import as_pytree, check_statistic
from jaxsamp.core.execution.memory import check_room
from jaxsamp.core.execution.model import plan_draws
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.labelled import LabelledMatrix, MatrixLike, labels_of
from jaxsamp.core.inputs.matrices import MAX_CELLS
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.core.inputs.support import observed
from jaxsamp.core.statistics.padded_forms import ByLabel, padded_form
from jaxsamp.core.streams import Key, stream
from jaxsamp.core.tracing import entry_point
from jaxsamp.inference.null_tests.axis_labels import axis_labels
from jaxsamp.inference.null_tests.null_result import NullTestResult
from jaxsamp.inference.null_tests.nulls import (
    DEFAULT_DRAWS,
    TestOptions,
    check_test,
    explaining_tracers,
    null_model,
    observe,
    run_until_steady,
    value_of,
)
from jaxsamp.inference.null_tests.p_values import compare, warn_of_resolution
from jaxsamp.inference.null_tests.result_tables import StatisticResults

_BYTES_AN_ENTRY = 400  # measured at the peak: a few draws' values, their sums, and the result
_SOUND_ON_AVERAGE = ("cooccurrence", "reciprocal_pairs")
_OF_SUMS_ALONE = ("beta_turnover", "beta_nestedness", "beta_sorensen", "variance_ratio")

Statistics: TypeAlias = Mapping[str, StatisticFunction] | Sequence[StatisticFunction]


@overload
def null_test(
    key: Key, matrix: MatrixLike, statistic: StatisticFunction, **options: Unpack[TestOptions]
) -> NullTestResult: ...
@overload
def null_test(
    key: Key, matrix: MatrixLike, statistic: Statistics, **options: Unpack[TestOptions]
) -> StatisticResults: ...
@entry_point
def null_test(
    key: Key,
    matrix: MatrixLike,
    statistic: StatisticFunction | Statistics,
    *,
    kind: Kind | None = None,
    allowed: MatrixLike | None = None,
    present: MatrixLike | None = None,
    fixed: FixedSums = "both",
    num_draws: int = DEFAULT_DRAWS,
    alternative: Alternative = "two-sided",
    method: MarginMethod | ExactMethod = "auto",
    sweeps: int | None = None,
    form: Form | None = None,
    row_strata: NodeValues | None = None,
    col_strata: NodeValues | None = None,
) -> NullTestResult | StatisticResults:
    """Compare a statistic of `matrix` with its values on random matrices of the same sums.

    Each tail is p = (k + 1)/(n + 1), where k of the n draws are at least as extreme as the data.
    Memory does not grow with `num_draws`. If the statistic is still drifting when the chains stop,
    they are run for longer, unless `sweeps` is given.

    Args:
        key: A JAX random key.
        matrix: The data, as zeros and ones: an array, a frame, a sparse matrix or a graph.
        statistic: A JAX function of one float32 matrix; for one in NumPy, see `on_host`. An array
            gets a test for each entry. Several, as a dict or a list, share one set of draws.
        kind: What the matrix is. By default a graph's own kind, and otherwise bipartite.
        allowed: A bool mask in which `False` marks a structural zero.
        present: A bool mask in which `True` holds a cell at one. Such cells count in any sums.
        fixed: The sums that the null keeps: `"both"`, `"rows"`, `"columns"` or `"total"`.
            `"expected"` keeps the row and column sums only on average.
        num_draws: The number of random matrices, 9,999 by default.
        alternative: `"two-sided"` (twice the smaller tail, at most 1), `"greater"` or `"less"`.
        method: The sampler, as in `FixedMargins.sample`.
        sweeps: How long each chain runs. By default a pilot run chooses.
        form: `"matrix"`, or `"edges"` to give the statistic (edge, 2) lists.
        row_strata: A group for each row. The sums are kept within each block of a group of rows
            and a group of columns.
        col_strata: A group for each column.

    Returns:
        The p-value and the effect size, with the null's mean and spread. For several statistics,
        one such result for each, by name.

    Raises:
        MemoryError: Before it starts, if the statistic has too many entries.

    Examples:
        >>> women = js.datasets.southern_women()
        >>> bool(null_test(jax.random.key(0), women, js.stats.c_score).p_value < 0.01)
        True
    """
    seed = stream(key)
    num_draws = check_count("num_draws", num_draws)
    check_test("null_test", alternative, fixed)
    named = by_name(statistic)
    data = observed(matrix, kind)
    for each in named.values():
        _check_fits_in_memory(each, data, form)
    null = null_model(data, fixed, allowed, present, row_strata, col_strata)
    plan = plan_draws(null, num_draws, SampleOptions(method, form=form, sweeps=sweeps))
    probes = [observe(plan, each, data) for each in named.values()]
    labels = [
        axis_labels(
            data,
            each,
            probe.observed,
            functools.partial(value_of, *probe[:2]),
            not probe.plan.lists_edges,
        )
        for each, probe in zip(named.values(), probes, strict=True)
    ]
    runs, info, drifts = run_until_steady(probes, seed, num_draws, may_extend=sweeps is None)
    results = {}
    for (name, each), probe, run, drift, axes in zip(
        named.items(), probes, runs, drifts, labels, strict=True
    ):
        built_in = padded_form(each)
        with _naming(None if callable(statistic) else name):
            drift.report()
            fields = compare(probe.observed, run.sums, num_draws, alternative)
            warn_of_resolution(fields["num_tests"], float(run.sums.effective_size), alternative)
            _warn_if_unsuited(
                each, fixed, constant=not np.any(fields["std"]) and not info.get("unique")
            )
        results[name] = NullTestResult(
            **fields,
            num_draws=num_draws,
            alternative=alternative,
            statistic=name,
            kind=null.kind,
            fixed=fixed,
            info=info,
            _reading=built_in and built_in.reading,
            _first=run.histogram,
            _axis_labels=axes,
        )
    return next(iter(results.values())) if callable(statistic) else StatisticResults(results)


def by_name(statistic: StatisticFunction | Statistics) -> dict[str, StatisticFunction]:
    """Functions in a list go by their own names, and those that share one are numbered."""
    named: dict[str, StatisticFunction] = {}
    if isinstance(statistic, Mapping):
        named = dict(statistic)
        statistic = []
    listed: Any = statistic if isinstance(statistic, list | tuple) else [statistic]
    for each in listed:
        name = getattr(each, "__name__", "the statistic")
        names = (name if number == 1 else f"{name} {number}" for number in itertools.count(1))
        named[next(x for x in names if x not in named)] = each
    if not named:
        raise ValueError("No statistic was given.")
    for each in named.values():
        check_statistic(each)
    return named


def _check_fits_in_memory(
    statistic: StatisticFunction, data: LabelledMatrix, form: Form | None
) -> None:
    if (built_in := padded_form(statistic)) is not None:
        entries = math.prod(built_in.value_shape(data.shape))
    else:
        is_list = form == "edges" or (form is None and math.prod(data.shape) > MAX_CELLS)
        count = int(data.values.sum()) // (2 if data.kind == "undirected" else 1)
        draw = jax.ShapeDtypeStruct(
            *((count, 2), np.int32) if is_list else (data.shape, np.float32)
        )
        if isinstance(statistic, ByLabel):
            statistic = statistic.for_labels(labels_of(data))
        traceable = as_pytree(statistic, data.shape if is_list else None)
        with explaining_tracers():
            values = jax.eval_shape(lambda x: traceable(x), draw)
        entries = sum(x.size for x in jax.tree.leaves(values))
    advice = "To test pairs of rows, use jaxsamp.pair_test, which works in blocks."
    check_room(entries * _BYTES_AN_ENTRY, f"Tests of the statistic's {entries:,} entries", advice)


def _warn_if_unsuited(statistic: StatisticFunction, fixed: FixedSums, constant: bool) -> None:
    built_in = padded_form(statistic)
    if built_in is None:
        return
    if fixed == "expected" and built_in.total.__name__ not in _SOUND_ON_AVERAGE:
        warn(
            f"{built_in.total.__name__} depends on how much the sums vary. Under fixed='expected' "
            "they vary more than in the data that it was fitted to, so this test can reject far "
            "too often. Use fixed='both'."
        )
    if fixed == "both" and constant and built_in.total.__name__ in _OF_SUMS_ALONE:
        warn(
            f"{built_in.total.__name__} depends only on the row and column sums, which this null "
            "keeps. Set `fixed` to 'rows' or 'columns'."
        )


@contextlib.contextmanager
def _naming(name: str | None) -> Iterator[None]:
    """Say which of several statistics a warning is about."""
    with holding_warnings() as held:
        yield
    for message in held:
        warn(message if name is None or message.startswith(name) else f"{name}: {message}")
