"""Is a pattern in a matrix more than its sums explain?"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypedDict, Unpack, overload

from jaxsamp.core.aliases import (
    Alternative,
    FixedSums,
    Form,
    Kind,
    Method,
    StatisticFunction,
)
from jaxsamp.core.errors import check_count
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.labelled import MatrixLike
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.core.statistics.statistic import Statistic, as_statistic
from jaxsamp.core.streams import Key, stream
from jaxsamp.core.tracing import entry_point
from jaxsamp.inference.null_tests.null_choice import GivenNull, chosen_null
from jaxsamp.inference.null_tests.null_result import NullTestResult
from jaxsamp.inference.null_tests.nulls import DEFAULT_DRAWS, check_test
from jaxsamp.inference.null_tests.one_matrix import TestSettings, unadjusted_results
from jaxsamp.inference.null_tests.result_tables import StatisticResults

Statistics: TypeAlias = Mapping[str, StatisticFunction] | Sequence[StatisticFunction]


class _SharedOptions(TypedDict, total=False):
    kind: Kind | None
    allowed: MatrixLike | None
    present: MatrixLike | None
    fixed: FixedSums | None
    num_draws: int
    alternative: Alternative
    method: Method
    sweeps: int | None
    form: Form | None
    row_strata: NodeValues | None
    col_strata: NodeValues | None


class TestOptions(_SharedOptions, total=False):
    """The keyword arguments of `null_test`."""

    null: "GivenNull | None"


class StudyOptions(_SharedOptions, total=False):
    """Those of `null_tests`, in which each matrix may have a null of its own."""

    null: "GivenNull | Mapping[Any, GivenNull] | None"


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
    fixed: FixedSums | None = None,
    null: "GivenNull | None" = None,
    num_draws: int = DEFAULT_DRAWS,
    alternative: Alternative = "two-sided",
    method: Method = "auto",
    sweeps: int | None = None,
    form: Form | None = None,
    row_strata: NodeValues | None = None,
    col_strata: NodeValues | None = None,
) -> NullTestResult | StatisticResults:
    """Compare a statistic of `matrix` with its values on random matrices, by default of its sums.

    Each tail is p = (k + 1)/(n + 1), where k of the n draws are at least as extreme as the data.
    Memory does not grow with `num_draws`. If the statistic is still drifting when the chains stop,
    they are run for longer, unless `sweeps` is given.

    Args:
        key: A JAX random key.
        matrix: The data, as zeros and ones: an array, a frame, a sparse matrix or a graph. Under
            a null of counts, a table of whole numbers.
        statistic: A JAX function of one float32 matrix; for one in NumPy, see `on_host`. An array
            gets a test for each entry. Several, as a dict or a list, share one set of draws.
        kind: What the matrix is. By default a graph's own kind, and otherwise bipartite.
        allowed: A bool mask in which `False` marks a structural zero.
        present: A bool mask in which `True` holds a cell at one. Such cells count in any sums.
        fixed: The sums that the null keeps: `"both"`, which is the default, `"rows"`, `"columns"`
            or `"total"`. `"expected"` keeps the row and column sums only on average.
        null: Another null, in place of `fixed`, the masks and the strata. It is any model of the
            data's shape, a fitted ERGM, or a name. The nulls of counts are `"patefield"`,
            `"vaznull"` and `"shuffle"`. Those of ones are `"proportional"`, and for a digraph
            `"dyad_census"` and `"reciprocity"`.
        num_draws: The number of random matrices, 9,999 by default.
        alternative: `"two-sided"` (twice the smaller tail, at most 1), `"greater"` or `"less"`.
        method: The sampler, as in the model's `sample`.
        sweeps: How long each chain runs. By default a pilot run chooses.
        form: `"matrix"`, or `"edges"` to give the statistic (edge, 2) lists.
        row_strata: A group for each row. The sums are kept within each block of a group of rows
            and a group of columns.
        col_strata: A group for each column.

    Returns:
        The p-value and the effect size, with the null's mean and spread. For several statistics,
        one such result for each, by name, with the p-values adjusted across them all.

    Raises:
        MemoryError: Before it starts, if the statistic has too many entries.

    Examples:
        >>> women = js.datasets.southern_women()
        >>> bool(null_test(jax.random.key(0), women, js.stats.c_score).p_value < 0.01)
        True
    """
    seed = stream(key)
    num_draws = check_count("num_draws", num_draws)
    check_test("null_test", alternative)
    statistics = statistics_by_name(statistic)
    of_sums = {
        "fixed": fixed,
        "allowed": allowed,
        "present": present,
        "row_strata": row_strata,
        "col_strata": col_strata,
    }
    hypothesis = chosen_null(null, of_sums)
    data = hypothesis.checked(matrix, kind)
    sampling = SampleOptions(method, form=form, sweeps=sweeps)
    settings = TestSettings(hypothesis, sampling, num_draws, alternative)
    are_several = not callable(statistic)
    results = unadjusted_results(seed, data, statistics, settings, name_warnings=are_several)
    table = StatisticResults(results)
    return table if are_several else next(iter(table.values()))


def statistics_by_name(given: StatisticFunction | Statistics) -> dict[str, Statistic]:
    """Wrap the caller's statistics. Those in a list go by their own names, numbered if need be."""
    named: dict[str, Statistic] = {}
    if isinstance(given, Mapping):
        named = {name: as_statistic(function) for name, function in given.items()}
    else:
        listed: Any = given if isinstance(given, list | tuple) else [given]
        for statistic in map(as_statistic, listed):
            numbered = (f"{statistic.name} {number}" for number in itertools.count(2))
            names = itertools.chain([statistic.name], numbered)
            named[next(name for name in names if name not in named)] = statistic
    if not named:
        raise ValueError("No statistic was given.")
    return named
