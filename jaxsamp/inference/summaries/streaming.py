"""Runs that are too long to keep: chunk by chunk, or as running moments and tail counts."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import AnyArray, Floats, HostArray, RunInfo, StatisticFunction
from jaxsamp.core.display import figures
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable, more_lines, number
from jaxsamp.core.errors import check_count, warn
from jaxsamp.core.execution import driver
from jaxsamp.core.execution.measurement import measurement_of
from jaxsamp.core.execution.model import Model, plan_draws
from jaxsamp.core.execution.sample_options import SampleKeywords, SampleOptions
from jaxsamp.core.results.draws import Draws
from jaxsamp.core.statistics.statistic import as_statistic
from jaxsamp.core.streams import Key, stream
from jaxsamp.core.tracing import check_not_tracing, entry_point
from jaxsamp.inference.summaries.tallied_runs import TallyRequest, first_real_value, tally_run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHOWN = 10
_VALUES_FOR_TIES = 2**18  # so many are kept, to see whether rounding has split some ties


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Summary(Displayed):
    """A statistic over many draws. The arrays have its shape, in float64, weighted if need be.

    Attributes:
        mean: The mean of the statistic.
        std: Its standard deviation.
        standard_error: The Monte Carlo error of that mean.
        at_least: The share of draws at or above `threshold`.
        at_most: The share at or below it.
    """

    mean: Floats
    std: Floats
    standard_error: Floats
    at_least: Floats
    at_most: Floats
    threshold: Floats
    num_draws: int
    info: RunInfo

    def _draw(self, ax: "Axes") -> None:
        if np.ndim(self.mean) > 1:
            figures.heat_map(ax, self.mean, "mean")
        else:
            means = np.ravel(self.mean)
            errors = np.ravel(self.standard_error)
            figures.intervals(ax, range(len(means)), means, errors, "mean")

    def _tables(self) -> Iterator[TextTable]:
        names = "mean", "standard_error", "std", "threshold", "at_least", "at_most"
        entries = list(np.ndindex(np.shape(self.mean)))
        rows = [
            [str(list(entry) or ""), *(number(getattr(self, name)[entry]) for name in names)]
            for entry in entries[:_SHOWN]
        ]
        title = f"{self.num_draws:,} draws by {self.info['method']}"
        yield TextTable(title, ["", *names], rows, more_lines(len(entries) - _SHOWN))


@entry_point
def chunks(
    key: Key,
    model: Model,
    num_draws: int,
    chunk_size: int,
    *,
    statistic: StatisticFunction | None = None,
    **options: Unpack[SampleKeywords],
) -> Iterator[Draws]:
    """Draw from a model a chunk at a time, holding only one chunk in memory.

    Args:
        key: A JAX random key.
        model: Any model, such as a `FixedMargins` or an `ERGM`.
        num_draws: How many draws to make in all.
        chunk_size: The draws in each chunk but the last.
        statistic: A JAX function of one draw, given as float32 zeros and ones. Only its values are
            kept.
        **options: Passed on to the model's `sample`, as `method` or `sweeps` would be.

    Returns:
        An iterator of `Draws`, which together are those of one `sample` call.

    Examples:
        >>> null = js.FixedMargins([1, 1], [1, 1])
        >>> [len(chunk.values) for chunk in chunks(jax.random.key(0), null, 250, 100)]
        [100, 100, 50]
    """
    seed = stream(key)
    num_draws = check_count("num_draws", num_draws)
    check_not_tracing("chunks")
    starts = range(0, num_draws, check_count("chunk_size", chunk_size))
    wrapped = None if statistic is None else as_statistic(statistic)
    plan = plan_draws(model, num_draws, SampleOptions.of(options))
    return driver.chunks(plan, seed, measurement_of(wrapped, plan), starts)


@entry_point
def summarize(
    key: Key,
    model: Model,
    statistic: StatisticFunction,
    num_draws: int,
    *,
    threshold: ArrayLike = 0,
    **options: Unpack[SampleKeywords],
) -> Summary:
    """Find a statistic's moments and tail shares, in memory that does not grow with the draws.

    Args:
        key: A JAX random key.
        model: Any model, such as a `FixedMargins` or an `ERGM`.
        statistic: A JAX function of one float32 draw, which returns one number or array.
        num_draws: How many draws to make.
        threshold: The value on each side of which draws are counted.
        **options: Passed on to the model's `sample`, as `method` or `sweeps` would be.

    Returns:
        The mean, its standard error, the spread and the two shares.

    Examples:
        >>> null = js.FixedMargins([1, 1], [1, 1])
        >>> summary = summarize(jax.random.key(0), null, jnp.trace, 100_000, threshold=2)
        >>> round(float(summary.at_least), 1)
        0.5
    """
    seed = stream(key)
    num_draws = check_count("num_draws", num_draws, least=2)
    check_not_tracing("summarize")
    if statistic is None:
        raise TypeError("A statistic is needed, such as jaxsamp.stats.c_score.")
    wrapped = as_statistic(statistic)
    plan = plan_draws(model, num_draws, SampleOptions.of(options))
    if plan.draws_per_chain > 1:
        raise ValueError("summarize needs one draw from each chain. For several, use `chunks`.")
    measurement = measurement_of(wrapped, plan)
    example = first_real_value(driver.collect(plan, seed, 1, measurement).draws)
    given = np.broadcast_to(np.asarray(threshold, float), example.shape)
    if not np.isfinite(given).all():
        raise ValueError(f"threshold must be finite; got {threshold!r}.")
    origin = _in_type_of(example, given)

    request = TallyRequest(measurement, origin)
    (run,) = tally_run(plan, [request], seed, num_draws, kept_values=_VALUES_FOR_TIES)
    drift = driver.check_drift(plan, seed, num_draws, measurement, run.values_for_drift)
    info = run.conclude(plan.with_diagnostic(drift))
    sums = run.sums
    if sums.not_finite.any():
        warn(f"The statistic is NaN or infinite on {sums.not_finite.max():,.0f} of the draws.")

    def where_finite(values: AnyArray) -> Floats:
        return np.where(sums.not_finite > 0, np.nan, values)[()]

    plain = sums.moments
    squared = sums.squared_moments
    at_least, at_most = sums.tails / plain.weight
    spread = squared.scatter + squared.weight * (squared.mean - plain.mean) ** 2
    standard_error = np.sqrt(spread * num_draws / (num_draws - 1)) / plain.weight
    return Summary(
        mean=where_finite(origin + plain.mean),
        std=where_finite(np.sqrt(sums.variance)),
        standard_error=where_finite(standard_error),
        at_least=where_finite(at_least),
        at_most=where_finite(at_most),
        threshold=given[()],
        num_draws=num_draws,
        info=info,
    )


def _in_type_of(example: HostArray, threshold: Floats) -> HostArray:
    """Give a threshold the statistic's own type, so that values can tie with it, if it fits."""
    with np.errstate(invalid="ignore"):
        fits = np.array_equal(threshold.astype(example.dtype), threshold)
    return threshold.astype(example.dtype if fits else np.promote_types(example.dtype, np.float32))
