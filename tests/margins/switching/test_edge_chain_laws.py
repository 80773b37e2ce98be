"""The edge-list chains, against the same exact laws as the packed ones."""

import warnings

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import sparse

import jaxsamp as js
from jaxsamp.margins.structure import costs
from jaxsamp.margins.structure.edge_list import EdgeList
from jaxsamp.margins.switching import edge_pilot


@pytest.mark.parametrize(("rows", "cols", "kind", "size"), laws.SPACES)
def test_default_draws_are_uniform(key, rows, cols, kind, size):
    null = js.FixedMargins(rows, cols, kind=kind)
    too_many = size > 30_000  # for a frequency test
    draws = null.sample(key, 20_000 if too_many else max(20_000, 12 * size), method="edges")
    if too_many:
        counts = np.bincount(
            np.asarray((draws.values & draws.values.mT).sum((1, 2)) // 2), minlength=8
        )
        assert laws.fit(counts, laws.RECIPROCAL_PAIRS) > laws.FALSE_ALARM
    else:
        laws.assert_law(draws.values, laws.enumerate_matrices(rows, cols, kind))


@pytest.mark.parametrize("list_kernel", ["hashed"], indirect=True)
@pytest.mark.parametrize("space", [1, 5, 7])
def test_the_hashed_kernel(key, list_kernel, space):
    test_default_draws_are_uniform(key, *laws.SPACES[space])


@pytest.mark.parametrize("kind", ["bipartite", "directed", "undirected"])
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_random_margins(key, kind, seed):
    rows, cols, _ = laws.random_problem(seed, kind, masked=False)
    states = laws.enumerate_matrices(rows, cols, kind)
    assume(len(states) > 1 and rows.sum() <= 16 * (1 + (kind == "undirected")))
    laws.assert_law(
        js.FixedMargins(rows, cols, kind=kind).sample(key, 8192, method="edges").values, states
    )


@pytest.mark.slow
def test_two_hubs_are_tied_as_often_as_they_should_be(key, list_kernel):
    """Many pairs want their common cell at once. It is empty in the start, but mostly not."""
    sums = np.array([12] + [1] * 100)
    start = np.zeros((101, 101), bool)
    start[0, 1:13] = start[1:13, 0] = start[range(13, 101), range(13, 101)] = True
    odds = 12 * 12 / 89  # of the numbers of matrices with the cell and without
    null = js.FixedMargins.from_matrix(start, kind="bipartite")
    draws = null.sample(
        key, 8000, method="edges", form="edges", statistic=lambda e: (e == 0).all(1).any()
    )
    np.testing.assert_array_equal(null.rows, sums)
    laws.assert_estimates(draws.estimate(), odds / (1 + odds))


def test_triangles_that_no_exchange_reverses(key, list_kernel):
    """Two of them turn independently. A third three of twins is no triangle."""
    graph = np.zeros((9, 9), bool)
    graph[:3, 3:] = graph[3:6, 6:] = True
    graph[range(6), [1, 2, 0, 4, 5, 3]] = True
    draws = js.FixedMargins.from_matrix(graph, kind="directed").sample(key, 4000, method="edges")
    laws.assert_law(draws.values, laws.enumerate_matrices(graph.sum(1), graph.sum(0), "directed"))


@pytest.mark.parametrize(
    "list_kernel", ["sliced", pytest.param("hashed", marks=pytest.mark.slow)], indirect=True
)
@pytest.mark.parametrize(
    ("other_arcs", "row_strata", "col_strata"),
    [
        pytest.param([(0, 3), (0, 4)], [0, 0, 0, 1, 1], [0, 0, 0, 1, 1], id="arcs out"),
        pytest.param([(3, 1), (4, 1)], [0, 0, 0, 1, 1], [0, 0, 0, 0, 0], id="arcs in"),
        pytest.param([(0, 3), (4, 1)], [0, 0, 0, 0, 1], [0, 0, 0, 1, 0], id="unlike strata"),
    ],
)
def test_twins_in_one_block_keep_their_arcs_in_the_others(
    key, list_kernel, other_arcs, row_strata, col_strata
):
    """Only the triangle can change, so each of its directions has half of the draws."""
    others = np.zeros((5, 5), bool)
    others[*np.transpose(other_arcs)] = True
    triangle = np.pad(np.roll(np.eye(3, dtype=bool), 1, 1), (0, 2))
    null = js.FixedMargins.from_matrix(
        triangle | others, kind="directed", row_strata=row_strata, col_strata=col_strata
    )
    draws = null.sample(key, 2000, method="edges")
    laws.assert_law(draws.values, np.stack([triangle, triangle.T]) | others)


def test_the_pilot_does_not_wait_for_a_triangle_of_twins_to_turn(key, monkeypatch):
    """Another start has 0 → 4 → 2 → 0 reversed, and so other checkerboards across the blocks."""
    monkeypatch.setattr("jaxsamp.margins.switching.edge_pilot._BUDGET", (200, 200))
    graph = np.zeros((5, 5), bool)
    graph[[0, 0, 1, 2, 2, 2, 3, 3, 3, 4, 4], [3, 4, 4, 0, 1, 3, 0, 2, 4, 2, 3]] = True
    strata = {"row_strata": [2, 0, 2, 1, 2], "col_strata": [0, 1, 0, 0, 0]}
    null = js.FixedMargins.from_matrix(graph, kind="directed", **strata)
    with warnings.catch_warnings(record=True, action="always") as caught:
        null.sample(key, 10, method="edges")
    assert not [warning for warning in caught if warning.category is js.SamplingWarning]


@pytest.mark.slow
def test_lines_longer_than_a_tile(key):
    rows, cols = np.array([90] + [1] * 310), np.array([100] + [1] * 300)
    null = js.FixedMargins(rows, cols)
    assert (null._margins.edges.kernel, null._margins.edges.lines.light) == ("sliced", 0)
    draws = null.sample(key, 1000, method="edges")
    laws.assert_margins(draws.values, rows, cols)
    odds = 90 * 100 / 211  # of the numbers of matrices with the hubs' cell and without
    counts = np.bincount(np.asarray(draws.values[:, 0, 0], int), minlength=2)
    assert laws.fit(counts, [1, odds]) > laws.FALSE_ALARM


def test_the_kernel_follows_the_sums():
    light, heavy = np.full(4000, 5), np.r_[np.full(5, 3000), np.ones(5000, int)]
    assert costs.list_kernel(light, heavy, "bipartite") == "sliced"
    assert costs.list_kernel(heavy, heavy, "bipartite") == "hashed"
    assert costs.list_draw(light, light, "directed") < costs.packed_draw((4000, 4000))
    half = np.full(200, 100)
    assert costs.list_draw(half, half, "bipartite") > costs.packed_draw((200, 200))


def test_a_shorter_run_is_the_start_of_a_longer_one(key):
    null = js.FixedMargins.from_matrix(np.random.default_rng(0).random((150, 220)) < 0.01)
    long = null.sample(key, 3000, form="edges")
    assert null.sample(key, 7, form="edges").info["sweeps"] < long.info["sweeps"]
    short = null.sample(key, 7, form="edges", sweeps=long.info["sweeps"])
    np.testing.assert_array_equal(short.values, long.values[:7])


@pytest.mark.slow
def test_auto_picks_edges_for_sparse_data_without_changing_the_form(key):
    matrix = np.random.default_rng(0).random((150, 220)) < 0.01
    for data in (matrix, sparse.csr_array(matrix)):
        draws = js.FixedMargins.from_matrix(data).sample(key, 33)
        assert (draws.info["method"], draws.values.dtype) == ("edges", bool)
        laws.assert_margins(draws.values, matrix.sum(1), matrix.sum(0))
    result = js.null_test(key, data, jnp.trace, num_draws=20)
    assert (result.info["method"], result.observed) == ("edges", matrix.trace())


@pytest.mark.slow
def test_a_rare_move_is_not_mistaken_for_mixing(key, list_kernel, monkeypatch):
    monkeypatch.setattr("jaxsamp.margins.switching.edge_pilot._BUDGET", (40, 40))
    matrix = laws.nested(30)
    matrix[10:12, 18:20] = np.eye(2)
    with pytest.warns(js.SamplingWarning, match="not settled"):
        js.FixedMargins.from_matrix(matrix).sample(key, 1, method="edges")


@pytest.mark.parametrize("method", ["edges", "trade"])
def test_edge_lists_in_and_out(key, method):
    pairs = np.array([[0, 1], [0, 2], [4, 0], [1, 4], [2, 3], [3, 4]])
    null = js.FixedMargins.from_edges(pairs, 5, kind="undirected")
    draws = null.sample(key, 2000, method=method)
    assert (draws.values.shape, draws.values.dtype) == ((2000, 6, 2), np.int32)
    closed = null.sample(key, 2000, method=method, statistic=js.stats.transitive_triples).values
    matrices = np.stack([np.asarray(draws.matrix(i)) for i in range(0, 2000, 10)])
    np.testing.assert_array_equal(closed[::10], [js.stats.transitive_triples(x) for x in matrices])
    laws.assert_law(matrices, laws.enumerate_matrices((3, 2, 2, 2, 3), kind="undirected"))
    np.testing.assert_array_equal(
        null.sample(key, 2000, method=method, form="matrix").values[::10], matrices
    )


def test_a_matrix_statistic_is_refused_an_edge_list_however_it_is_wrapped(key):
    null = js.FixedMargins.from_edges([[0, 1], [0, 2], [4, 0], [1, 4], [2, 3]], 5, kind="directed")
    for statistic in (
        lambda x: js.stats.c_score(x),
        lambda x: js.stats.nodf(x.T.astype(float)),
        js.pack_bits,
    ):
        with pytest.raises(ValueError, match="given an edge list"):
            null.sample(key, 9, statistic=statistic)
    with pytest.raises(ValueError, match="given an edge list"):
        js.null_test(key, js.datasets.southern_women(), lambda x: js.stats.c_score(x), form="edges")
    with pytest.raises(ValueError, match="given an edge list"):
        js.stats.c_score(null.sample(key, 1).values[0])

    def made_dense(edges):
        return js.stats.c_score(jnp.zeros((5, 5)).at[*edges.T].set(1))

    expected = null.sample(key, 9, statistic=js.stats.c_score, form="matrix").values
    np.testing.assert_allclose(null.sample(key, 9, statistic=made_dense).values, expected, 1e-6)


@pytest.mark.parametrize(("kind", "form"), [("undirected", "edges"), ("directed", "matrix")])
def test_draws_keep_their_form_and_kind_through_jit(key, kind, form):
    null = js.FixedMargins.from_edges([[0, 1], [1, 2], [2, 3], [3, 4], [4, 0]], 5, kind=kind)
    draws = null.sample(key, 3, form=form)
    passed = jax.jit(lambda draws: draws)(draws).matrix(0)
    assert (passed.shape, passed.kind) == ((5, 5), kind)
    np.testing.assert_array_equal(passed, draws.matrix(0))


@pytest.mark.slow
def test_a_graph_far_past_the_dense_limit(key):
    size = 20_000
    pairs = np.c_[
        np.tile(np.arange(size), 2), np.r_[np.arange(size) + 1, np.arange(size) + 7] % size
    ]
    null = js.FixedMargins.from_edges(pairs, size, kind="directed")
    drawn = jax.jit(lambda null: null.sample(key, 2))(null)
    assert drawn.ok.all()
    for tails, heads in np.asarray(drawn.values).mT:
        assert set(np.bincount(tails)) == set(np.bincount(heads)) == {2}
        assert len(set(zip(tails, heads, strict=True))) == 2 * size
        assert (tails != heads).all()
        assert np.isin((heads - tails) % size, [1, 7]).sum() < 25  # about 4 by chance
    with pytest.raises(ValueError, match="size limit"):
        null.sample(key, 1, form="matrix")


def test_a_null_test_on_edge_lists(key):
    def near(edges):
        return (jnp.abs(edges[:, 0] - edges[:, 1]) == 1).sum()

    path = np.eye(6, k=1) + np.eye(6, k=-1)
    states = laws.enumerate_matrices(path.sum(1).astype(int), kind="undirected")
    result = js.null_test(
        key, path, near, kind="undirected", form="edges", method="edges", alternative="greater"
    )
    assert result.observed == 5
    laws.assert_estimates(js.Estimate(result.p_value, result.p_standard_error), 1 / len(states))


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([[0, 3]], "outside the shape"),
        ([[0, 1], [1, 0]], "twice"),
        ([[1, 1]], "no loops"),
        ([0.5], "integers"),
    ],
)
def test_bad_edges(pairs, message):
    with pytest.raises(ValueError, match=message):
        js.FixedMargins.from_edges(pairs, 3, kind="undirected")


@pytest.mark.parametrize("kind", ["bipartite", "undirected"])
def test_the_pilot_counts_checkerboards_though_it_skips_places_that_none_can_share(kind):
    rng = np.random.default_rng(0)
    matrix = rng.random((20, 400)) < 0.06
    if kind == "undirected":
        upper = np.triu(rng.random((40, 40)) < 0.06, 1)
        matrix = upper | upper.T
    listed = EdgeList.of(matrix, kind, None)
    tails, heads = listed.pairs.T
    start = edge_pilot._StartEdges(tails, heads, listed.count, listed.twinned, listed.lines.ranks)

    @jax.jit
    def count(start):
        real = jax.numpy.arange(listed.length) < listed.count
        return edge_pilot._checkerboard_counter(start, real, kind, 64)(listed.pairs)

    unshared = matrix.astype(int) @ ~matrix.T
    assert count(start) == np.triu(unshared * unshared.T).sum()


@pytest.mark.parametrize("kernel", ["sliced", "hashed"])
def test_a_triangle_turned_on_a_coin_is_not_taken_for_drift(key, kernel, monkeypatch):
    monkeypatch.setattr("jaxsamp.margins.structure.edge_list.list_kernel", lambda *_: kernel)
    model = js.FixedMargins([1, 1, 1], [1, 1, 1], kind="directed")
    draws = model.sample(key, 1024, method="edges", statistic=lambda graph: graph[0, 1])
    laws.assert_estimates(draws.estimate(), 0.5)
