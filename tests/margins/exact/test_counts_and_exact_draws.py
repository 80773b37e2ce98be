"""The recursion's counts and its draws, against published numbers and enumeration."""

import math
import pickle

import awkward
import jax
import laws
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import jaxsamp as js
from jaxsamp.margins.exact import move_table, recursion
from jaxsamp.margins.exact.filling import Filling

FINCHES = js.FixedMargins(*js.datasets.finch_margins())
BIPARTITE = [space for space in laws.SPACES if space[2] == "bipartite"]


def twos(size):
    """Anand, Dumir and Gupta's recurrence for the square matrices whose sums are all 2."""
    before, count = 1, 0
    for n in range(2, size + 1):
        before, count = count, n * (n - 1) * (2 * count + (n - 1) * before) // 2
    return count


def test_published_counts():
    assert FINCHES.count() == 67_149_106_137_567_626
    assert js.FixedMargins([2] * 12, [2] * 12).count() == 21_959_547_410_077_200 == twos(12)
    assert js.FixedMargins([2] * 80, [2] * 80).count() == twos(80)
    assert js.FixedMargins([1] * 200, [1] * 200).count() == math.factorial(200)
    skewed = js.FixedMargins([240] + [1] * 239, [179] + [1] * 300).count()
    assert type(skewed) is int
    assert f"{skewed:.4e}" == "9.6843e+205"


@pytest.mark.slow
def test_a_count_of_five_thousand_digits():
    assert js.FixedMargins([2] * 1000, [2] * 1000).count() == twos(1000)


def small_matrix(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 6), rng.integers(1, 7)
    return rng.random(shape) < np.add.outer(*(rng.uniform(-0.1, 0.6, side) for side in shape))


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32))
def test_random_sums_have_the_enumerated_count_and_law(key, seed):
    matrix = small_matrix(seed)
    states = laws.enumerate_matrices(matrix.sum(1), matrix.sum(0))
    null = js.FixedMargins.from_matrix(matrix, kind="bipartite")
    assert null.count() == len(states)
    draws = null.sample(key, max(2000, 12 * len(states)))
    assert (draws.info["method"], draws.info["unique"]) == ("exact", len(states) == 1)
    laws.assert_law(draws.values, states)


@pytest.mark.parametrize("space", BIPARTITE[:2], ids=lambda space: str(space[3]))
def test_the_table_gives_every_matrix_the_same_chance(space):
    """This follows the table's own 32-bit numbers, so no draws are needed to see a small bias."""
    rows, cols, _, count = space
    filling = Filling.of(np.array(rows), np.array(cols))
    choices, effects, num_first = move_table.move_table(list(recursion.steps_of(filling)))
    walks = {(0, int(num_first), tuple(range(len(filling.cols))), frozenset()): 1.0}
    for row in np.arange(len(filling.rows)).repeat(filling.row_sums):
        later = {}
        for (first_move, num_moves, columns, ones), chance in walks.items():
            for slot in range(first_move, first_move + num_moves):
                kept = choices[slot, 0] / 2**32
                for move, share in ((slot, kept), (choices[slot, 1], 1 - kept)):
                    first, available, *child = effects[move].tolist()
                    for place in range(first, first + available):
                        order = list(columns)
                        last = first + available - 1
                        order[place], order[last] = order[last], order[place]
                        walk = (*child, tuple(order), ones | {(row, order[last])})
                        later[walk] = later.get(walk, 0) + chance * share / num_moves / available
        walks = later
    by_matrix = {}
    for (*_, ones), chance in walks.items():
        by_matrix[ones] = by_matrix.get(ones, 0) + chance
    np.testing.assert_allclose(list(by_matrix.values()), np.full(count, 1 / count), rtol=1e-7)


def test_a_known_mean_where_chains_are_slow(key):
    matrix = awkward.generalists(7)
    draws = js.FixedMargins.from_matrix(matrix).sample(key, 50_000, method="exact").values
    unused = (np.asarray(draws)[:, 7:].sum(1) == 0).sum(1)
    estimate = js.Estimate(unused.mean(), unused.std() / len(unused) ** 0.5)
    laws.assert_estimates(estimate, awkward.mean_unused_columns(7))


@pytest.mark.parametrize("statistic", [js.stats.c_score, js.stats.nodf])
def test_exact_draws_are_the_oracle_for_the_chains(key, statistic):
    exact, chains = (
        FINCHES.sample(own, 50_000, method=method, statistic=statistic).estimate()
        for own, method in zip(jax.random.split(key), ("exact", "trade"), strict=True)
    )
    laws.assert_estimates(chains, exact.value, slack=exact.standard_error)


def test_auto_is_exact_only_where_that_is_quick_and_nothing_asks_for_chains(key):
    matrix = np.asarray(FINCHES.start)
    assert FINCHES.sample(key, 10**5).info["method"] == "exact"
    assert FINCHES.sample(key, 1, sweeps=50).info["method"] == "trade"
    large = np.random.default_rng(0).random((16, 30)) < 0.4
    assert js.FixedMargins.from_matrix(large).sample(key, 1).info["method"] == "trade"
    stratified = js.FixedMargins.from_matrix(matrix, col_strata=np.arange(17) % 2)
    assert stratified.sample(key, 1).info["method"] == "trade"


def test_the_draws_are_the_same_under_jit_and_as_edge_lists(key):
    expected = np.asarray(FINCHES.sample(key, 40).values)
    np.testing.assert_array_equal(jax.jit(lambda k: FINCHES.sample(k, 40).values)(key), expected)
    listed = FINCHES.sample(key, 40, form="edges")
    np.testing.assert_array_equal(listed.matrix(39), expected[39])
    copy = pickle.loads(pickle.dumps(FINCHES))
    np.testing.assert_array_equal(copy.sample(key, 40).values, expected)


def test_a_program_written_for_the_chains_goes_on_working(key):
    rows, cols, _, _ = BIPARTITE[1]
    null = js.FixedMargins(rows, cols)
    draws = null.sample(key, 20_000)
    assert draws.info.keys() == null.sample(key, 1, method="trade").info.keys()
    assert (draws.info["settled"], draws.info["unique"]) == (True, False)
    assert draws.plot().figure is not None
    assert "sweeps" not in str(draws) + str(js.null_test(key, null.start, js.stats.c_score))

    sweeps = draws.info["sweeps"]
    for options in ({}, {"method": draws.info["method"]}):
        again = null.sample(key, 20_000, sweeps=sweeps, **options)
        np.testing.assert_array_equal(again.values, draws.values)
    states = laws.enumerate_matrices(rows, cols)
    laws.assert_law(null.sample(key, 20_000, sweeps=sweeps, method="trade").values, states)
    laws.assert_law(null.sample(key, 20_000, sweeps=2 * sweeps).values, states)


@pytest.mark.parametrize("method", ["trade", "exact"])
def test_a_stored_run_goes_on_by_its_own_method(key, tmp_path, method):
    js.write_draws(key, FINCHES, 60, tmp_path, chunk_size=20, method=method)
    (tmp_path / "chunk-000001.npz").unlink()
    js.write_draws(key, FINCHES, 60, tmp_path, chunk_size=20)
    js.write_draws(key, FINCHES, 100, tmp_path, extend=True)
    stored = js.read_draws(tmp_path)
    expected = FINCHES.sample(key, 100, method=method, sweeps=stored.info["sweeps"])
    assert stored.info["method"] == method
    np.testing.assert_array_equal(stored.values, expected.values)


DENSE = np.random.default_rng(0).random((20, 20)) < 0.5
CYCLE = np.roll(np.eye(4, dtype=bool), 1, 0)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: js.FixedMargins.from_matrix(DENSE), "out of reach"),
        (lambda: js.FixedMargins.from_matrix(np.tile(DENSE, (9, 9))), "out of reach"),
        (lambda: js.FixedMargins.from_matrix(sparse.kron(sparse.eye(900), DENSE)), "out of reach"),
        (lambda: js.FixedMargins.from_matrix(CYCLE, kind="directed"), "kind='directed'"),
        (lambda: js.FixedMargins([1, 1], [1, 1], allowed=np.tri(2, dtype=bool)), "a mask"),
        (lambda: js.FixedMargins.from_matrix(DENSE, row_strata=np.arange(20) % 2), "strata"),
    ],
)
def test_a_refusal_says_why_and_what_to_use(key, make, reason):
    null = make()
    with pytest.raises(ValueError, match=f"{reason}.*log_count"):
        null.count()
    with pytest.raises(ValueError, match=f"{reason}.*chains"):
        null.sample(key, 1, method="exact")


def test_a_traced_model_is_refused_by_name(key):
    with pytest.raises(TypeError, match='For method="exact", the model'):
        jax.jit(lambda null: null.sample(key, 1, method="exact").values)(FINCHES)
