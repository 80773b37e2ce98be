"""The maximum-entropy matrix: its optimality conditions, forced cells and derivatives."""

import jax
import jax.numpy as jnp
import laws
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from jax.experimental import checkify
from scipy import special

import jaxsamp as js

ROWS, COLS = np.array([2.5, 1.25, 0.5, 2.0, 1.75]), np.array([3.0, 1.5, 2.25, 1.25])


def assert_optimal(model, rows, cols):
    """The margins hold, and the log-odds of the free cells are a row's term plus a column's."""
    p, odds = np.asarray(model.probabilities, float), np.asarray(model.log_odds, float)
    np.testing.assert_allclose(np.r_[p.sum(1), p.sum(0)], np.r_[rows, cols], rtol=3e-5, atol=3e-5)
    i, j = np.nonzero(np.isfinite(odds))
    design = np.c_[np.eye(len(rows))[i], np.eye(len(cols))[j]]
    np.testing.assert_allclose(
        design @ np.linalg.lstsq(design, odds[i, j])[0], odds[i, j], atol=1e-4
    )
    assert model.entropy == pytest.approx((special.entr(p) + special.entr(1 - p)).sum(), abs=1e-4)


@settings(max_examples=150)
@given(seed=st.integers(0, 2**32), blend=st.booleans())
def test_forced_cells_are_exactly_those_that_enumeration_finds(seed, blend):
    rng = np.random.default_rng(seed)
    allowed = rng.random((5, 4)) < rng.uniform(0.5, 1.1)
    matrix = allowed & (rng.random((5, 4)) < rng.uniform(0.2, 0.8))
    states = laws.enumerate_matrices(matrix.sum(1), matrix.sum(0), allowed=allowed)
    if blend:  # real-valued margins: some lines get a share of a one that they may lack
        other = matrix.copy()
        other[0, 0] = allowed[0, 0] & ~matrix[0, 0]
        more = laws.enumerate_matrices(other.sum(1), other.sum(0), allowed=allowed)
        states, matrix = np.concatenate([states, more]), 0.7 * matrix + 0.3 * other
    model = js.max_entropy(matrix.sum(1), matrix.sum(0), allowed=allowed)
    assert_optimal(model, matrix.sum(1), matrix.sum(0))
    np.testing.assert_array_equal(model.probabilities == 1, states.all(0))
    np.testing.assert_array_equal(model.probabilities == 0, ~states.any(0))


def test_a_unique_matrix_has_no_nan_in_value_or_gradient():
    sums = jnp.array([3.0, 2.0, 1.0])
    model = js.max_entropy(sums, sums)
    np.testing.assert_array_equal(model.probabilities, laws.nested(3))
    assert model.entropy == 0

    def both(rows):
        model = js.max_entropy(rows, sums)
        return model.entropy + model.probabilities[0, 0]

    np.testing.assert_array_equal(jax.grad(both)(sums), 0)


def test_derivatives_match_finite_differences():
    allowed = ~np.eye(5, 4, dtype=bool)
    mix = np.random.default_rng(0).normal(size=(5, 4)).astype(np.float32)  # serves both precisions

    def value(rows, cols):
        model = js.max_entropy(rows, cols, allowed=allowed)
        return model.entropy + (model.probabilities * mix).sum()

    direction = np.array([1.0, -0.5, 0.25, 0, 0.5]), np.array([0.25, 2.0, -1.0, 0])

    def along(t):
        # Copies, since JAX 0.10 remembers the precision in which it last traced a NumPy array.
        return value(ROWS.copy() + t * direction[0], COLS.copy() + t * direction[1])

    with jax.enable_x64():
        both = jax.jit(lambda t: (along(t), jax.jacfwd(jax.jacfwd(along))(t)))
        (low, _), (middle, curvature), (high, _) = np.array([both(t) for t in (-1e-4, 0.0, 1e-4)])
    assert curvature == pytest.approx((high - 2 * middle + low) / 1e-8, rel=1e-3)
    rows, cols = jax.device_get(jax.jit(jax.grad(value, (0, 1)))(ROWS, COLS))
    assert rows @ direction[0] + cols @ direction[1] == pytest.approx((high - low) / 2e-4, rel=1e-4)
    assert rows.sum() == pytest.approx(
        float(cols.sum()), abs=1e-5
    )  # a step along it stays feasible


@pytest.mark.slow
def test_under_vmap_failure_is_a_value(key):
    rows = jnp.array([ROWS, ROWS + 1, [4, 4, 0, 0, 0]])
    models = jax.vmap(lambda rows: js.max_entropy(rows, COLS))(rows)
    assert models.ok.tolist() == [True, False, False]
    assert np.isnan(models.probabilities[1:]).all()
    assert_optimal(jax.tree.map(lambda x: x[0], models), ROWS, COLS)
    assert jax.vmap(lambda m: m.sample(key, 3).ok.all())(models).tolist() == [True, False, False]


@pytest.mark.slow
def test_another_optimizer_and_too_few_steps():
    assert_optimal(js.max_entropy(ROWS, COLS, optimizer=optax.adam(0.1)), ROWS, COLS)
    with pytest.raises(js.ConvergenceError, match="still off by"):
        js.max_entropy(ROWS, COLS, max_steps=1)


@pytest.mark.slow
def test_equal_degrees_are_merged_without_changing_the_answer():
    rng = np.random.default_rng(0)
    allowed = np.ones((60, 400), bool)
    allowed[:7, :90] = False
    matrix = allowed & (rng.random((60, 400)) < np.outer(rng.random(60), rng.random(400)) ** 2)
    matrix[:, 100] = True
    rows, cols = matrix.sum(1), matrix.sum(0)
    merged = js.max_entropy(rows, cols, allowed=allowed)
    plain = jax.jit(js.max_entropy)(rows, cols, allowed=allowed)
    np.testing.assert_allclose(merged.probabilities, plain.probabilities, atol=2e-5)
    np.testing.assert_allclose(merged.probabilities.sum(1), rows, rtol=3e-5, atol=3e-5)
    assert (merged.probabilities[:, 100] == 1).all()


def test_margins_of_very_different_sizes():
    rng = np.random.default_rng(0)
    p = special.expit(rng.normal(0, 4, (5, 1)) + rng.normal(0, 4, (1, 4)))
    np.testing.assert_allclose(js.max_entropy(p.sum(1), p.sum(0)).probabilities, p, atol=1e-4)


def test_draws_have_independent_cells(key):
    model, states = js.max_entropy([2, 1.2, 0.4], [2.1, 1.5]), laws.all_binary(3, 2)
    p = np.asarray(model.probabilities, float)
    law = np.where(states, p, 1 - p).prod((1, 2))
    laws.assert_law(model.sample(key, 200_000).values, states, law)
    np.testing.assert_allclose(np.exp(jax.vmap(model.log_prob)(states)), law, rtol=1e-5)


@pytest.mark.parametrize(
    ("rows", "cols", "error", "message"),
    [
        ([2, 2, 0], [3, 1, 0], js.InfeasibleError, "at most 3 of the total, 4"),
        ([1, 1, 1], [1, 1, 1.5], js.InfeasibleError, "add up to 3, but the column sums to 3.5"),
        ([4, 0, 0], [2, 1, 1], js.InfeasibleError, r"rows\[0\] is 4, but only 3"),
        ([1, -1], [0, 0], ValueError, r"rows\[1\] is -1"),
        ([1, 1], [np.nan, 2], ValueError, r"cols\[0\] is nan"),
    ],
)
def test_bad_margins(rows, cols, error, message):
    with pytest.raises(error, match=message):
        js.max_entropy(rows, cols)


@pytest.mark.slow
@pytest.mark.parametrize("x64", [False, True])
def test_an_undirected_graph_matches_its_degrees(key, x64):
    club = js.datasets.florentine_marriages(isolates=True).to_pandas().sum()
    for degrees in (club, js.datasets.karate_club().values.sum(1)):
        with jax.enable_x64(x64):
            model = js.max_entropy(degrees, kind="undirected")
            p = np.asarray(model.probabilities, float)
        np.testing.assert_allclose(p.sum(1), degrees, rtol=1e-9 if x64 else 1e-6)
        assert (p == p.T).all()
        assert not p.diagonal().any()
    graph = js.max_entropy(club, kind="undirected").sample(key, 1).matrix(0)
    assert (graph.kind, graph.row_labels[8]) == ("undirected", "Medici")
    assert (graph.values == graph.values.T).all()


@pytest.mark.slow
def test_like_nodes_are_merged_and_the_entropy_has_its_gradient():
    sent, received = np.array([1, 1, 2, 2, 4, 0.5]), np.array([2, 2, 1, 1, 1.5, 3])
    merged = js.max_entropy(sent, received, kind="directed")
    plain = jax.jit(lambda *sums: js.max_entropy(*sums, kind="directed"))(sent, received)
    np.testing.assert_allclose(merged.probabilities, plain.probabilities, atol=1e-5)

    def law(degrees):
        return js.max_entropy(degrees, kind="undirected")

    # A degree's price is its multiplier, and a tie's log-odds are the sum of two.
    prices, odds = jax.grad(lambda x: law(x).entropy)(sent), law(sent).log_odds
    np.testing.assert_allclose(-(prices[0] + prices[1:]), odds[0, 1:], atol=1e-4)


@pytest.mark.slow
def test_checkify_says_why_a_traced_call_is_nan(key):
    @jax.jit
    @checkify.checkify
    @jax.grad
    def ones(rows):
        return js.expectation(key, js.max_entropy(rows, np.ones(2)), lambda x: x[0, 0], 10)

    assert ones(np.array([0.5, 1.5]))[0].get() is None
    assert "The rows' add up to 3.0 and the columns' to 2.0" in ones(np.array([1.5, 1.5]))[0].get()
    assert "was given the sum -1" in ones(np.array([-1.0, 3.0]))[0].get()

    def ties(coef, **options):
        model = js.ERGM(4, "edges + triangle", coef)
        return js.expectation(key, model, lambda x: x.sum(), 100, **options)

    for options, why in (({"max_sweeps": 1}, "did not coalesce"), ({"sweeps": 0}, "too few")):
        error, mean = jax.jit(checkify.checkify(lambda x, o=options: ties(x, **o)))(
            np.array([-1.0, 1])
        )
        assert np.isnan(mean)
        assert why in error.get()
