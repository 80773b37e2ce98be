"""The same tests on many matrices."""

import functools
import hashlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, Unpack

import numpy as np

from jaxsamp.core.aliases import StatisticFunction
from jaxsamp.core.concurrent_tasks import side_by_side
from jaxsamp.core.errors import check_count, holding_warnings, warn
from jaxsamp.core.execution.progress import progress
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.execution.settings import settings
from jaxsamp.core.execution.workers import count_threads_for_tasks
from jaxsamp.core.inputs.labelled import MatrixLike
from jaxsamp.core.streams import Key, Seed, branch, stream
from jaxsamp.core.tracing import entry_point, passing_on_interrupts
from jaxsamp.inference.null_tests.null_choice import chosen_null
from jaxsamp.inference.null_tests.null_protocol import NullHypothesis
from jaxsamp.inference.null_tests.null_result import NullTestResult
from jaxsamp.inference.null_tests.null_test import (
    Statistics,
    StudyOptions,
    TestOptions,
    statistics_by_name,
)
from jaxsamp.inference.null_tests.nulls import DEFAULT_DRAWS, check_test
from jaxsamp.inference.null_tests.one_matrix import TestSettings, unadjusted_results
from jaxsamp.inference.null_tests.p_values import warn_of_resolution
from jaxsamp.inference.null_tests.result_tables import StudyResults

_OF_EACH_MATRIX = ("allowed", "present", "row_strata", "col_strata")

_Tested: TypeAlias = NullTestResult | dict[str, NullTestResult]


class _Outcome(NamedTuple):
    """How the tests of one matrix went."""

    result: _Tested | None
    note: str  # its warnings, and any error
    error: str = ""


@entry_point
def null_tests(
    key: Key,
    matrices: Mapping[Any, MatrixLike] | Sequence[MatrixLike],
    statistic: StatisticFunction | Statistics,
    **options: Unpack[StudyOptions],
) -> StudyResults:
    """Run `null_test` on each of many matrices, and adjust the p-values across them all.

    A matrix that fails or warns is named in a warning and in the table, and the others go on.

    Args:
        key: A JAX random key. Each matrix gets its own stream, which depends only on its name.
        matrices: A dict, or a list whose names are then 0, 1 and so on. Their shapes may differ.
        statistic: One statistic, or a dict or a list of them.
        **options: Those of `null_test`. A mask, strata or `null` may be a dict by the matrices'
            names.

    Returns:
        The results by name. `to_pandas()` has a row for each matrix and statistic, and `plot()`
        shows the effect sizes.

    Examples:
        >>> women = js.datasets.southern_women()
        >>> matrices = {"women": women, "events": women.T}
        >>> study = null_tests(jax.random.key(0), matrices, js.stats.nodf)
        >>> study.to_pandas()["matrix"].tolist()
        ['women', 'events']
    """
    if isinstance(matrices, list | tuple) or getattr(matrices, "ndim", None) == 3:
        matrices = dict(enumerate(matrices))
    if not isinstance(matrices, Mapping) or not matrices:
        raise ValueError("matrices must be a dict or a list of matrices. For one, use null_test.")
    return run_study(key, list(matrices), matrices.__getitem__, statistic, options)


@entry_point
def run_study(
    key: Key,
    names: Sequence[Hashable],
    load: Callable[[Any], MatrixLike],
    statistic: StatisticFunction | Statistics,
    options: StudyOptions | TestOptions,
    keep: Callable[[StudyResults], None] | None = None,
) -> StudyResults:
    """Test the matrix of each name. One that cannot be loaded fails as any other does.

    As soon as a matrix has been tested, `keep` is given a study of that matrix alone.
    """
    # What is wrong for every matrix is an error now.
    seed = stream(key)
    statistics = statistics_by_name(statistic)
    if unknown := options.keys() - StudyOptions.__annotations__.keys():
        raise TypeError(f"null_tests has no option `{unknown.pop()}`.")
    alternative = options.get("alternative", "two-sided")
    check_test("null_tests", alternative)
    num_draws = check_count("num_draws", options.get("num_draws", DEFAULT_DRAWS))
    method = options.get("method", "auto")
    sampling = SampleOptions(method, form=options.get("form"), sweeps=options.get("sweeps"))
    are_several = not callable(statistic)

    nulls = {name: _null_of(name, names, options) for name in names}

    def test(name: Hashable) -> _Tested:
        data = nulls[name].checked(load(name), options.get("kind"))
        own_seed = stream(_key_for(seed, name))
        how = TestSettings(nulls[name], sampling, num_draws, alternative)
        found = unadjusted_results(own_seed, data, statistics, how, name_warnings=are_several)
        return found if are_several else next(iter(found.values()))

    outcomes: dict[Hashable, _Outcome] = {}
    task = functools.partial(_attempt, test)
    with (
        progress(len(names), unit="matrices") as report,
        settings(progress=False),
        side_by_side(task, names, count_threads_for_tasks()) as finished,
    ):
        for name, outcome in finished:
            outcomes[name] = outcome
            if keep is not None and outcome.result is not None:
                keep(StudyResults({name: outcome.result}, {}, {name: outcome.note}, [*statistics]))
            report(len(outcomes))
    in_order = {name: outcomes[name] for name in names}
    results = {name: each.result for name, each in in_order.items() if each.result is not None}
    errors = {name: each.error for name, each in in_order.items() if each.result is None}
    notes = {name: each.note for name, each in in_order.items()}
    if not results:
        raise ValueError(f"No matrix could be tested. The first, {names[0]}: {errors[names[0]]}")
    for note in filter(None, dict.fromkeys(notes.values())):
        concerned = [str(name) for name in names if notes[name] == note]
        warn(f"{', '.join(concerned)}: {note}")
    study = StudyResults(results, errors, notes, list(statistics))
    warn_of_resolution(study.num_tests, num_draws, alternative)
    return study


def _attempt(test: Callable[[Hashable], _Tested], name: Hashable) -> _Outcome:
    with holding_warnings() as held:
        try:
            with passing_on_interrupts():
                result = test(name)
        except Exception as error:  # of any kind, since a caller's statistic runs here
            return _Outcome(None, " ".join([*held, f"It could not be tested. {error}"]), str(error))
    return _Outcome(result, " ".join(held))


def _null_of(
    name: Hashable, names: Sequence[Hashable], options: Mapping[str, Any]
) -> NullHypothesis:
    null = options.get("null")
    if isinstance(null, Mapping):
        if name not in null:
            raise ValueError(f"`null` is a dict, but has no entry for the matrix {name!r}.")
        null = null[name]
    of_sums = {option: _for_matrix(option, options, name, names) for option in _OF_EACH_MATRIX}
    return chosen_null(null, {"fixed": options.get("fixed"), **of_sums})


def _for_matrix(
    option: str, options: Mapping[str, Any], name: Hashable, names: Sequence[Hashable]
) -> Any:
    """Return one matrix's mask or strata. A dict of single labels is strata by line, for all."""
    value = options.get(option)
    if not isinstance(value, Mapping) or all(map(np.isscalar, value.values())):
        return value
    if unknown := [each for each in value if each not in names]:
        raise ValueError(f"`{option}` has an entry for {unknown[0]!r}, which is no matrix's name.")
    return value.get(name)


def _key_for(seed: Seed, name: Hashable) -> Key:
    """Derive a matrix's key from its name, so that no other matrix changes its draws."""
    text = repr(name.item() if isinstance(name, np.generic) else name)
    for word in np.frombuffer(hashlib.sha256(text.encode()).digest()[:8], "<u4"):
        seed = branch(seed, word)
    return seed
