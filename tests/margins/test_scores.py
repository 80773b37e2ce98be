"""`log_odds`, on fixed margins, loose margins and the maximum-entropy matrix."""

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pandas as pd
import pytest
import scored_laws
from scipy import special, stats
from scored_laws import law_of, random_scores

import jaxsamp as js

slow = pytest.mark.slow
ROWS, COLS = (3, 3, 2, 2), (2, 3, 1, 2, 2)
STATES = laws.enumerate_matrices(ROWS, COLS)
SCORES = random_scores((4, 5))


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("bipartite", "auto"),
        ("triangle", "auto"),
        *(pytest.param(name, "auto", marks=slow) for name in ("undirected", "one cycle", "holes")),
        pytest.param("directed", "switch", marks=slow),
    ],
)
def test_chains_with_scores_have_the_law(key, name, method):
    arguments, states, law = scored_laws.fixed(name)
    draws = js.FixedMargins(**arguments).sample(key, 40_000, method=method)
    laws.assert_law(draws.values, states, law)


def test_what_whole_lines_have_in_common_changes_neither_the_law_nor_the_length(key):
    plain = js.FixedMargins(ROWS, COLS, log_odds=SCORES).sample(key, 20_000)
    shifted = SCORES + 40 * np.arange(4)[:, None] - 25 * np.arange(5) + 1000
    draws = js.FixedMargins(ROWS, COLS, log_odds=shifted).sample(key, 20_000)
    laws.assert_law(draws.values, STATES, law_of(STATES, SCORES))
    assert draws.info["sweeps"] < 2 * plain.info["sweeps"]


def test_a_start_that_is_the_usual_matrix_is_no_sign_of_being_stuck(key):
    scores = 4.0 * STATES[0]
    draws = js.FixedMargins.from_matrix(STATES[0], log_odds=scores).sample(key, 20_000)
    laws.assert_law(draws.values, STATES, law_of(STATES, scores))


def test_modes_that_chains_cannot_cross_are_warned_of(key, monkeypatch):
    """From any other matrix, chains fall into the two cycles equally often. One is the likelier."""
    monkeypatch.setattr("jaxsamp.margins.switching.packed_pilot._BUDGET", (64, 64))
    scores = -60 * np.eye(3) + 0.5 * np.roll(np.eye(3), 1, 0)
    with pytest.warns(js.SamplingWarning, match="still disagree"):
        js.FixedMargins.from_matrix(np.eye(3), log_odds=scores).sample(key, 100)


@slow
def test_infinite_scores_hold_cells_even_against_the_data(key):
    scores = SCORES.copy()
    scores[0, np.flatnonzero(STATES[0, 0])[0]] = -np.inf
    scores[3, np.flatnonzero(~STATES[0, 3])[0]] = np.inf
    model = js.FixedMargins.from_matrix(STATES[0], log_odds=scores)
    law = law_of(STATES, scores)
    laws.assert_law(model.sample(key, 20_000).values, STATES, law)
    np.testing.assert_allclose(special.softmax(model.log_prob(STATES)), law, atol=1e-6)


@pytest.mark.parametrize("fixed", ["rows", "columns", "total"])
@pytest.mark.parametrize("scale", [1, 1e9, np.inf])
def test_loose_margins_with_scores_have_the_law(key, fixed, scale):
    states = laws.all_binary(3, 4)
    matrix = np.array([[1, 1, 0, 0], [0, 1, 1, 0], [1, 0, 0, 1]], bool)
    axis = {"rows": 2, "columns": 1, "total": (1, 2)}[fixed]
    states = states[(states.sum(axis) == matrix[None].sum(axis)).reshape(len(states), -1).all(1)]
    scores = random_scores((3, 4))
    scores[0, 2], scores[1, 1] = scale, -scale
    draws = js.LooseMargins.from_matrix(matrix, fixed=fixed, log_odds=scores).sample(key, 40_000)
    exact = np.where(abs(scores) > 1e8, np.sign(scores) * np.inf, scores)
    laws.assert_law(draws.values, states, law_of(states, exact))


@slow
def test_k_of_many_items_keeps_its_digits(key):
    """The number that come from the favoured half is Fisher's noncentral hypergeometric."""
    scores = np.repeat([[50.0, 50.5]], 3000, 1)
    model = js.LooseMargins((1, 6000), rows=[1500], log_odds=scores)
    draws = model.sample(key, 8192, statistic=lambda chosen: chosen[0, 3000:].sum())
    laws.assert_estimates(
        draws.estimate(), stats.nchypergeom_fisher(6000, 3000, 1500, np.exp(0.5)).mean()
    )


@pytest.mark.parametrize("kind", ["bipartite", "directed", "undirected"])
@pytest.mark.parametrize("scale", [1, 8])
def test_max_entropy_adds_a_term_for_each_line_to_the_scores(kind, scale):
    rng = np.random.default_rng(1)
    scores = scale * random_scores((6, 6), kind)
    scores[0, 1] = scores[1, 0] = -np.inf
    scores[2, 3] = scores[3, 2] = np.inf
    allowed = np.ones((6, 6), bool) if kind == "bipartite" else ~np.eye(6, dtype=bool)
    allowed[4, 5] = allowed[5, 4] = False
    of_rows = rng.normal(size=6)
    of_cols = of_rows if kind == "undirected" else rng.normal(size=6)
    truth = allowed * special.expit(scores + of_rows[:, None] + of_cols)
    cols = None if kind == "undirected" else truth.sum(0)
    model = js.max_entropy(truth.sum(1), cols, kind=kind, allowed=allowed, log_odds=scores + 300)
    np.testing.assert_allclose(model.probabilities, truth, atol=2e-4)


@slow
def test_max_entropy_has_first_and_second_derivatives_in_the_scores():
    def corner(scale):
        model = js.max_entropy([1.0, 2.5, 2, 3], [2, 1.5, 2, 1, 2], log_odds=scale * SCORES)
        return model.probabilities[0, 1]

    with jax.enable_x64():
        below, at, above = map(corner, (0.699, 0.7, 0.701))
        slope, curvature = jax.jit(jax.value_and_grad(jax.grad(corner)))(0.7)
        np.testing.assert_allclose(slope, (above - below) / 2e-3, rtol=1e-4)
        np.testing.assert_allclose(curvature, (above - 2 * at + below) / 1e-6, rtol=1e-2)


MAKERS = {
    "fixed": lambda scores, **more: js.FixedMargins(
        [1, 1, 1, 1], [1, 1, 1, 1], log_odds=scores, **more
    ),
    "from a matrix": lambda scores, **more: js.FixedMargins.from_matrix(
        np.eye(4), log_odds=scores, **more
    ),
    "loose": lambda scores, **more: js.LooseMargins((4, 4), rows=[1] * 4, log_odds=scores, **more),
    "entropy": lambda scores, **more: js.max_entropy([1] * 4, [1] * 4, log_odds=scores, **more),
}


@pytest.mark.parametrize("maker", MAKERS)
def test_bad_scores_are_refused(maker):
    make = MAKERS[maker]
    first_row = (np.arange(4) == 0)[:, None] & np.ones((4, 4), bool)
    with pytest.raises(ValueError, match=r"log_odds\[0, 0\] is NaN"):
        make(np.where(first_row, np.nan, 0))
    for wrong in (np.zeros(4), np.zeros((4, 3)), 0.0):
        with pytest.raises(ValueError, match="log_odds has shape"):
            make(wrong)
    for infinity in (np.inf, -np.inf):
        with pytest.raises(js.InfeasibleError, match=r"infinite scores.*leave no matrix"):
            make(np.where(first_row, infinity, 0))
    barred = np.roll(np.eye(4), 1, 0) > 0
    with pytest.raises(js.InfeasibleError, match="`allowed` holds it at zero"):
        make(np.where(barred, np.inf, 0), allowed=~barred)


def test_what_cannot_take_scores_says_so(key):
    model = js.FixedMargins(ROWS, COLS, log_odds=SCORES)
    for method in ("exact", "edges", "rao", "maxent", "columns"):
        with pytest.raises(ValueError, match=f"{method}' takes no log_odds"):
            model.sample(key, 1, method=method)
    for count in (model.count, lambda: model.log_count(key, 10)):
        with pytest.raises(ValueError, match="takes no log_odds"):
            count()
    with pytest.raises(ValueError, match="symmetric log_odds"):
        js.FixedMargins([1, 1, 1, 1], kind="undirected", log_odds=SCORES[:, :4])
    with pytest.raises(ValueError, match="past the limit"):
        js.LooseMargins((400, 400), total=9000, log_odds=np.zeros((400, 400))).sample(key, 1)


@slow
@pytest.mark.parametrize("maker", ["fixed", "loose"])
def test_bad_traced_scores_clear_ok(key, maker):
    options = {"sweeps": 2, "check": False} if maker == "fixed" else {}
    is_ok = jax.jit(lambda scores: MAKERS[maker](scores).sample(key, 4, **options).ok.all())
    scores = jnp.zeros((4, 4))
    assert is_ok(scores)
    assert not any(is_ok(scores.at[1].set(bad)) for bad in (np.nan, np.inf, -np.inf))


def test_scores_go_by_their_labels():
    names = {"index": list("abcd"), "columns": list("vwxyz")}
    shuffled = pd.DataFrame(SCORES, **names).iloc[::-1, [2, 0, 1, 4, 3]]
    data = pd.DataFrame(STATES[0], **names)
    fixed = js.FixedMargins.from_matrix(data, log_odds=shuffled)
    loose = js.LooseMargins.from_matrix(data, fixed="rows", log_odds=shuffled)
    for model in (fixed, loose):
        np.testing.assert_allclose(model.log_odds, SCORES, rtol=1e-6)


@slow
@pytest.mark.parametrize("kind", ["bipartite", "directed", "undirected"])
def test_a_batch_of_matrices_with_different_sums(key, kind):
    problems = [laws.random_problem(seed, kind, masked=False)[:2] for seed in (1, 2)]
    spaces = [laws.enumerate_matrices(rows, cols, kind) for rows, cols in problems]
    matrices = np.stack([*(states[0] for states in spaces), 2 * spaces[0][0]])

    def draw(key, matrix):
        return js.FixedMargins.from_matrix(matrix, kind=kind).sample(key, 8192)

    draws = jax.jit(jax.vmap(draw))(jax.random.split(key, 3), matrices)
    assert draws.ok.all(1).tolist() == [True, True, False]
    for values, states in zip(draws.values, spaces, strict=False):
        laws.assert_law(values, states)


@pytest.mark.parametrize("padding", [[[-1e9, -1e9], [0, 2]], [[1e7, 0], [1e7, 2]]])
@pytest.mark.parametrize("model", ["fixed", "loose", "entropy"])
def test_sums_that_overrule_a_huge_score_are_refused(key, model, padding):
    def build(scores):
        if model == "entropy":
            return js.max_entropy([1, 1], [1, 1], log_odds=scores)
        if model == "loose":
            return js.LooseMargins((2, 2), cols=[1, 1], log_odds=scores + scores.T)
        return js.FixedMargins([1, 1], [1, 1], log_odds=scores)

    with pytest.raises(ValueError, match="float32 cannot weigh"):
        build(np.array(padding)).sample(key, 8)


@slow
def test_a_huge_traced_score_is_a_mask_unless_the_sums_overrule_it(key):
    @jax.jit
    def draw(scores):
        return js.FixedMargins([1, 1], [1, 1], log_odds=scores).sample(key, 64)

    assert not draw(jnp.array([[-1e9, -1e9], [0, 2]])).ok.any()
    assert draw(jnp.array([[0.0, 0], [0, 1]])).ok.all()
    assert not draw(jnp.array([[-1e9, 0], [0, 0]])).values[:, 0, 0].any()


def test_huge_scores_that_no_single_line_overrules_are_refused_too(key):
    scores = np.zeros((3, 3))
    scores[:2, 1:] = -1e9  # two rows are left with the one column
    with pytest.raises(ValueError, match="float32 cannot weigh"):
        js.FixedMargins([1, 1, 1], [1, 1, 1], log_odds=scores).sample(key, 8)
