"""Which rows are found together, or apart, more often than chance?"""

import collections
from collections.abc import Hashable, Iterable
from typing import Any, get_args

import numpy as np
from scipy import sparse, special

from jaxsamp.core.aliases import (
    Alternative,
    ExactMethod,
    FixedSums,
    Ints,
    Kind,
    MarginMethod,
    RunInfo,
)
from jaxsamp.core.distinct import distinct_rows
from jaxsamp.core.errors import check_choice, check_count
from jaxsamp.core.execution.model import plan_draws
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.adapters import from_pairs, index_of
from jaxsamp.core.inputs.alignment import aligned_list, listing, nodes_of
from jaxsamp.core.inputs.labelled import LabelledMatrix, MatrixLike, Names, labels_of
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.core.inputs.strata import as_strata
from jaxsamp.core.inputs.support import kind_of, observed, within_masks
from jaxsamp.core.streams import Key, stream
from jaxsamp.core.tracing import entry_point
from jaxsamp.inference.null_tests.fitting_shift import warn_of_shift
from jaxsamp.inference.null_tests.nulls import DEFAULT_DRAWS, Null, check_test
from jaxsamp.inference.null_tests.p_values import warn_of_resolution
from jaxsamp.inference.null_tests.tests_table import Tests
from jaxsamp.inference.pair_tests.drawn_pairs import check_room_for_pairs, drawn_tests
from jaxsamp.inference.pair_tests.exact_laws import Hypergeometric, PoissonBinomial
from jaxsamp.inference.pair_tests.exact_pairs import ByClass, exact_tests
from jaxsamp.inference.pair_tests.pair_index import PairIndex
from jaxsamp.inference.pair_tests.pair_result import PairTestResult
from jaxsamp.margins.expected import fitted_log_odds

_MOST_STRATA = 2**12


@entry_point
def pair_test(
    key: Key,
    matrix: MatrixLike,
    *,
    rows: Iterable[Hashable] | None = None,
    fixed: FixedSums = "both",
    alternative: Alternative = "two-sided",
    kind: Kind | None = None,
    allowed: MatrixLike | None = None,
    present: MatrixLike | None = None,
    row_strata: NodeValues | None = None,
    col_strata: NodeValues | None = None,
    num_draws: int = DEFAULT_DRAWS,
    method: MarginMethod | ExactMethod = "auto",
    sweeps: int | None = None,
) -> PairTestResult:
    """Test how many columns each pair of rows shares, under the null of the whole matrix.

    With `fixed="expected"` the p-values are exact, from the Poisson-binomial law. With `"rows"`,
    for a bipartite matrix without masks, they are hypergeometric. Otherwise they come from draws.

    Args:
        key: A JAX random key. Exact p-values do not depend on it.
        matrix: The data, as zeros and ones: an array, a frame, a sparse matrix or a graph.
        rows: The rows to test, by label or else by number. By default all.
        fixed: The sums that the null keeps, as in `null_test`.
        alternative: `"two-sided"`, `"greater"` for co-occurrence, or `"less"` for exclusivity.
        kind: What the matrix is. By default a graph's own kind, and otherwise bipartite.
        allowed: A bool mask in which `False` marks a structural zero.
        present: A bool mask in which `True` holds a cell at one. Such cells count in any sums.
        row_strata: A group for each row. The sums are kept within each block of a group of rows
            and a group of columns.
        col_strata: A group for each column, such as a tumour's type.
        num_draws: The number of random matrices, where they are needed.
        method: The sampler, as in `FixedMargins.sample`.
        sweeps: How long each chain runs. By default a pilot run chooses.

    Returns:
        The tests, adjusted across the pairs. It has `to_pandas` and `to_networkx`.

    Examples:
        >>> pairs = pair_test(jax.random.key(0), js.datasets.southern_women(), fixed="rows")
        >>> pairs.num_tests, pairs.info["method"]
        (153, 'hypergeometric')
    """
    seed = stream(key)
    num_draws = check_count("num_draws", num_draws)
    check_test("pair_test", alternative)
    data = observed(matrix, kind)
    options = SampleOptions(method, sweeps=sweeps)
    labels = data.row_labels if data.kind == "bipartite" else nodes_of(labels_of(data))
    names = tuple(labels or range(data.shape[0]))
    chosen = _chosen_rows(rows, names)
    null = Null(fixed, allowed, present, row_strata, col_strata)
    is_plain = data.kind == "bipartite" and allowed is None and present is None
    is_exact = fixed == "expected" or (fixed == "rows" and is_plain)
    index: PairIndex
    info: RunInfo
    if is_exact:
        check_choice("method", method, get_args(ExactMethod))
        options.check_apply_to("exact", {"exact": (), "trade": ("sweeps",)})
        tests, index = _exact_tests(data, chosen, null, alternative)
        info = {"method": "Poisson-binomial" if fixed == "expected" else "hypergeometric"}
    else:
        check_room_for_pairs(len(chosen))
        plan = plan_draws(null.model(data), num_draws, options)
        tests, index, info = drawn_tests(
            plan, seed, num_draws, data, chosen, alternative, may_extend=sweeps is None
        )
        effective_draws = info.get("effective_sample_size", num_draws)
        warn_of_resolution(tests.num_tests, effective_draws, alternative)
    return PairTestResult(
        labels=tuple(names[row] for row in chosen),
        num_tests=tests.num_tests,
        num_draws=None if is_exact else num_draws,
        alternative=alternative,
        kind=kind_of(data),
        fixed=fixed,
        info=info,
        null=null.in_words(data),
        _tests=tests,
        _index=index,
    )


def _exact_tests(
    data: LabelledMatrix, rows: Ints, null: Null, alternative: Alternative
) -> tuple[Tests, ByClass]:
    ones = sparse.csr_array(data.values, dtype=np.int32)[rows]
    strata = as_strata(data, null.row_strata, null.col_strata)
    if null.fixed == "expected":
        cells, support = within_masks(data, null.allowed, null.present)
        log_odds = fitted_log_odds(cells, support, strata)
        # Columns with equal sums are alike, so each sort of column is listed once.
        by_sort, sorts = distinct_rows(special.expit(log_odds[rows]).T)
        found = exact_tests(ones, by_sort.T, PoissonBinomial(np.bincount(sorts)), alternative)
        warn_of_shift(log_odds, strata, rows, alternative)
        return found
    groups = np.zeros(data.shape[1], int) if strata is None else strata.cols
    sizes = np.bincount(groups)
    if len(sizes) > _MOST_STRATA:
        raise ValueError(
            f"The exact law adds up the strata one by one, and {len(sizes):,} are past the limit "
            f"of "
            f'{_MOST_STRATA:,}. Merge some, or use fixed="both".'
        )
    members = from_pairs(np.c_[np.arange(len(groups)), groups], (len(groups), len(sizes)), False)
    sums = (ones @ members).toarray().astype(np.int64)
    return exact_tests(ones, sums, Hypergeometric(sizes), alternative)


def _chosen_rows(rows: Iterable[Hashable] | None, names: Names) -> Ints:
    """Read `rows` as labels if all of them are, and otherwise as numbers; or as a flag for each."""
    chosen = np.arange(len(names)) if rows is None else _places_of(rows, names)
    if len(set(chosen.tolist())) < max(len(chosen), 2):
        raise ValueError("pair_test needs two or more rows, and each of them once.")
    return chosen


def _places_of(rows: Iterable[Hashable], names: Names) -> Ints:
    given: list[Any] = [rows] if isinstance(rows, str) else list(rows)
    if len(given) == len(names) and all(isinstance(x, bool | np.bool_) for x in given):
        flags = aligned_list(given, index_of(rows), names, "`rows`", "the data's rows")
        return np.flatnonzero(flags)
    places = {name: place for place, name in enumerate(names)}
    if all(row in places for row in given):
        repeats = collections.Counter(names)
        if twice := [row for row in given if repeats[row] > 1]:
            raise ValueError(f"Several rows are called {twice[0]!r}. Rename them.")
        return np.array([places[row] for row in given])
    are_numbers = all(isinstance(row, int | np.integer) and 0 <= row < len(names) for row in given)
    if are_numbers and not any(isinstance(name, int | np.integer) for name in names):
        return np.array(given)
    unknown = [row for row in given if row not in places]
    raise ValueError(f"`rows` has {listing(unknown)}, which the matrix's rows do not.")
