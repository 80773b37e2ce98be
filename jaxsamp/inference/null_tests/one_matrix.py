"""The tests of one matrix, from the data to results whose p-values are not yet adjusted."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import jax
import numpy as np

from jaxsamp.core.aliases import Alternative, HostArray
from jaxsamp.core.compilation.caller_functions import TracedFunction
from jaxsamp.core.errors import holding_warnings, warn
from jaxsamp.core.execution.layout import Layout, Matrices, PaddedTables, View
from jaxsamp.core.execution.measurement import float_types, measurement_of, traced_for
from jaxsamp.core.execution.memory import check_room
from jaxsamp.core.execution.model import Model, plan_draws, takes_counts
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.labelled import LabelledMatrix, has_counts, labels_of
from jaxsamp.core.inputs.support import kind_of
from jaxsamp.core.statistics.statistic import Axis, DependsOn, Statistic
from jaxsamp.core.streams import Seed
from jaxsamp.inference.null_tests.axes import inferred_axes, labelled_axes
from jaxsamp.inference.null_tests.null_protocol import NullHypothesis
from jaxsamp.inference.null_tests.null_result import DataSize, NullTestResult, separate_tests
from jaxsamp.inference.null_tests.nulls import Null, run_until_steady, value_of
from jaxsamp.inference.null_tests.p_values import NullComparison, compare, warn_of_resolution
from jaxsamp.inference.null_tests.tests_table import LEVEL
from jaxsamp.inference.null_tests.undefined_entries import defined_part
from jaxsamp.inference.summaries.tallied_runs import MOST_KEPT_VALUES, TallyRequest

_BYTES_AN_ENTRY = 400  # measured at the peak: a few draws' values, their sums, and the result


class TestSettings(NamedTuple):
    """How a matrix is tested."""

    null: NullHypothesis
    sampling: SampleOptions
    num_draws: int
    alternative: Alternative


class _Observation(NamedTuple):
    """A statistic of the data."""

    value: HostArray
    axes: tuple[Axis, ...]
    request: TallyRequest


def unadjusted_results(
    seed: Seed,
    data: LabelledMatrix,
    statistics: Mapping[str, Statistic],
    settings: TestSettings,
    *,
    name_warnings: bool,
) -> dict[str, NullTestResult]:
    """Test each statistic on one set of draws. With `name_warnings`, a warning names its own."""
    null, sampling, num_draws, alternative = settings
    # A statistic that cannot be tested is refused before the model is made, which may be slow.
    layout: Layout = Matrices.like(data, sampling.form)
    if data.values.dtype != bool:
        layout = PaddedTables(shape=data.shape, has_only_ones=not has_counts(data))
    ready = [_ready_to_test(each, data, layout.wanted()) for each in statistics.values()]
    model = null.model(data)
    plan = plan_draws(model, num_draws, null.sampling(sampling, data))
    null.check_could_draw(data, plan)
    observations = [
        _observe(plan, given, each, data)
        for given, each in zip(statistics.values(), ready, strict=True)
    ]
    requests = [each.request for each in observations]
    run = run_until_steady(
        plan,
        requests,
        seed,
        num_draws,
        may_extend=sampling.sweeps is None,
        kept_values=MOST_KEPT_VALUES,
    )

    null_in_words = null.in_words(data)
    fixed = null.sums_kept(data)
    notes_on_null = null.notes(data)
    results = {}
    for (name, statistic), traced, observation, tallied, drift in zip(
        statistics.items(), ready, observations, run.tallies, run.drifts, strict=True
    ):
        with _naming_warnings(name if name_warnings else None):
            drift.report()
            defined = defined_part(
                statistic, observation.axes, observation.value, tallied.sums, num_draws
            )
            found = compare(observation.request.observed, defined.sums, num_draws, alternative)
            found = found.without(defined.untestable)
            tested = separate_tests(found)
            num_tests = int(tested.sum())
            warn_of_resolution(num_tests, float(tallied.sums.effective_size), alternative)
            is_held_by_null = not np.any(found.std) and not run.info.get("unique")
            if fixed == "both" and is_held_by_null and statistic.depends_on is DependsOn.SUMS_ALONE:
                warn(
                    f"{statistic.name} depends only on the row and column sums, which this null "
                    "keeps. Set `fixed` to 'rows' or 'columns'."
                )
            _warn_if_fitting_misleads(traced, model, data, found, settings)
        own_notes = [statistic.note] if statistic.note else []
        results[name] = NullTestResult(
            observed=found.observed[()],
            mean=found.mean[()],
            std=found.std[()],
            effect_size=found.effect_size[()],
            p_value=found.p_value[()],
            p_standard_error=found.p_standard_error[()],
            p_greater=found.p_greater[()],
            p_less=found.p_less[()],
            p_holm=found.p_value[()],
            p_bh=found.p_value[()],
            num_tests=num_tests,
            num_draws=num_draws,
            alternative=alternative,
            statistic=name,
            kind=kind_of(data),
            fixed=fixed,
            info=run.info,
            null=null_in_words,
            _tested=tested,
            _unmatched=found.unmatched,
            _reading=statistic.meaning,
            _first=tallied.first,
            _axis_labels=tuple(axis.labels for axis in observation.axes),
            _axis_names=tuple(axis.name for axis in observation.axes),
            _data_size=DataSize.of(data, with_total=takes_counts(model)),
            _notes=(*defined.notes, *notes_on_null, *own_notes),
        )
    return results


def _ready_to_test(statistic: Statistic, data: LabelledMatrix, view: View) -> Statistic:
    """Trace a caller's function, and check that its tests fit in memory, before any pilot runs."""
    if statistic.reads == "draws":
        with _explaining_tracers():
            function = traced_for(view, statistic.matrix_form)
        values = (
            function.computation.result_types
            if isinstance(function, TracedFunction)
            else jax.eval_shape(function, float_types(view.one_draw))
        )
        entries = sum(each.size for each in jax.tree.leaves(values))
        statistic = dataclasses.replace(statistic, matrix_form=function)
    else:
        entries = math.prod(statistic.value_shape(data.shape))
        statistic.for_matrices(data.shape, labels_of(data))  # for its errors
    advice = "To test pairs of rows, use jaxsamp.pair_test, which works in blocks."
    check_room(entries * _BYTES_AN_ENTRY, f"Tests of the statistic's {entries:,} entries", advice)
    if statistic.undefined_if is None:
        return statistic
    return dataclasses.replace(statistic, undefined_value=np.nan)


def _observe(plan: Plan, given: Statistic, ready: Statistic, data: LabelledMatrix) -> _Observation:
    measurement = measurement_of(ready, plan)
    value = value_of(plan, measurement, data)
    if given.axes is not None:
        axes = labelled_axes(given.axes, data)
    else:
        evaluate = functools.partial(value_of, plan, measurement)
        function = given.matrix_form if measurement.view.edges_of is None else None
        axes = inferred_axes(data, value, evaluate, function)
    observed = value
    if given.undefined_if is not None:
        observed = np.where(np.isnan(value), given.undefined_value, value)
    return _Observation(value, axes, TallyRequest(measurement, observed))


def _warn_if_fitting_misleads(
    statistic: Statistic,
    model: Model,
    data: LabelledMatrix,
    found: NullComparison,
    settings: TestSettings,
) -> None:
    """Warn if a null of independent cells, fitted to the sums, can find a pattern in noise."""
    null, _, num_draws, alternative = settings
    name = null.name_if_fitted(data)
    if name is None:
        return
    varies_with_sums = statistic.depends_on in (DependsOn.SUMS_ALONE, DependsOn.PATTERN_AND_SUMS)
    if varies_with_sums and null.sums_kept(data) == "expected":
        warn(
            f"{statistic.name} depends on how much the sums vary. Under {name} they vary more than "
            "in the data that it was fitted to, so this test can reject far too often. Use "
            "fixed='both'."
        )
    elif isinstance(null, Null) and statistic.depends_on is DependsOn.ROW_OVERLAPS:
        null.warn_of_shifted_overlaps(model, data, alternative)
    elif (found.p_value <= LEVEL).any():
        # It is slow to import, and seldom needed.
        from jaxsamp.inference.null_tests.measured_shift import warn_of_measured_shift

        warn_of_measured_shift(statistic, null, data, found, num_draws, alternative)


@contextlib.contextmanager
def _explaining_tracers() -> Iterator[None]:
    try:
        yield
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise TypeError(
            "The statistic must be a JAX function: write it with jax.numpy in place of numpy, "
            "and without `if`, `float` or `int` on its values. Or wrap it in jaxsamp.on_host."
        ) from error


@contextlib.contextmanager
def _naming_warnings(name: str | None) -> Iterator[None]:
    with holding_warnings() as held:
        yield
    for message in held:
        warn(message if name is None or message.startswith(name) else f"{name}: {message}")
