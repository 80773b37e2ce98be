"""The packed chains against exact laws."""

import contextlib
import itertools

import jax
import jax.numpy as jnp
import laws
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import jaxsamp as js
from jaxsamp.core import streams
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.margins.switching import moves, packed_pilot


@pytest.mark.parametrize(
    ("space", "method"),
    [*((space, "trade") for space in range(9)), (1, "switch"), (5, "switch"), (7, "switch")],
)
def test_default_draws_are_uniform(key, space, method):
    rows, cols, kind, size = laws.SPACES[space]
    states = laws.enumerate_matrices(rows, cols, kind)
    assert len(states) == size
    draws = js.FixedMargins(rows, cols, kind=kind).sample(
        key, max(100_000, 12 * size), method=method
    )
    laws.assert_law(draws.values, states)


def test_example_1_reciprocal_pairs(key):
    null = js.FixedMargins.from_matrix(js.datasets.rao_network())
    draws = null.sample(key, 200_000, statistic=js.stats.reciprocal_pairs)
    counts = np.bincount(np.asarray(draws.values, int), minlength=8)
    assert laws.fit(counts, laws.RECIPROCAL_PAIRS) > laws.FALSE_ALARM
    laws.assert_estimates(draws.estimate(), 4.821565)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["trade", "exact"])
def test_finch_p_value_from_the_margins(key, method):
    null = js.FixedMargins(*js.datasets.finch_margins())
    statistic = js.stats.mean_squared_cooccurrence
    found = js.summarize(key, null, statistic, 2**21, threshold=4142.5 / 78, method=method)
    laws.assert_estimates(js.Estimate(found.at_least, (4.672e-4 / 2**21) ** 0.5), 4.672e-4)


@pytest.mark.parametrize(
    ("degrees", "size", "method"),
    [
        ((1, 2, 2, 1), 2, "trade"),
        ((3, 2, 2, 2, 3), 7, "trade"),
        ((2,) * 6, 70, "switch"),
        ((4, 3, 3, 2, 2, 1, 1), None, "trade"),
    ],
)
def test_undirected_draws_are_uniform(key, degrees, size, method):
    states = laws.enumerate_matrices(degrees, kind="undirected")
    assert size in (None, len(states))
    null = js.FixedMargins(degrees, kind="undirected")
    laws.assert_law(null.sample(key, 300_000, method=method).values, states)


def test_two_directed_graphs(key):
    sums = (2, 2, 2, 0), (1, 1, 1, 3)
    states = laws.enumerate_matrices(*sums, "directed")
    assert len(states) == 2
    laws.assert_law(js.FixedMargins(*sums, kind="directed").sample(key, 100_000).values, states)


def test_triangles_on_no_rectangle_inside_a_large_graph(key):
    graph = np.zeros((66, 66), bool)
    graph[6:, 6:] = np.random.default_rng(0).random((60, 60)) < 0.4
    graph[:3, :] = graph[:, :3] = graph[3:6, :] = graph[:, 3:6] = False
    graph[:3, 6:] = graph[6:, 3:6] = graph[:3, 3:6] = True
    for a in (0, 3):
        graph[[a, a + 1, a + 2], [a + 1, a + 2, a]] = True
    np.fill_diagonal(graph, False)
    null = js.FixedMargins.from_matrix(graph, kind="directed")
    draws = null.sample(key, 8000).values
    laws.assert_margins(draws, graph.sum(1), graph.sum(0))
    laws.assert_law(draws[:, [0, 3], [1, 4]], laws.all_binary(2))


def test_one_rectangle_in_a_nested_matrix_for_every_key(key):
    matrix = laws.nested(100)
    matrix[40, 59], matrix[41, 59], matrix[41, 58], matrix[40, 58] = 0, 1, 0, 1
    other = matrix.copy()
    other[40:42, 58:60] ^= True
    null = js.FixedMargins.from_matrix(matrix)
    for each in jax.random.split(key, 12):
        laws.assert_law(null.sample(each, 1000, method="trade").values, np.stack([matrix, other]))


def test_one_switch_in_a_large_threshold_graph(key):
    graph = np.zeros((60, 60), bool)
    graph[[0, 2], [1, 3]] = True
    for node in range(5, 60, 2):
        graph[node, :node] = True
    graph |= graph.T
    draws = js.FixedMargins.from_matrix(graph, kind="undirected").sample(key, 20_000).values
    laws.assert_margins(draws, graph.sum(1), graph.sum(0))
    laws.assert_law(draws[:, :4, :4], laws.enumerate_matrices((1, 1, 1, 1), kind="undirected"))


@pytest.mark.slow
def test_a_million_draws_of_skewed_margins_show_no_bias(key):
    """Columns of equal sum are exchangeable, so their cells' means are known."""
    rows = np.array([30, 12, 6, 3, 2, 1, 1, 1, 1, 1, 1, 1])
    null = js.FixedMargins(rows, np.full(30, 2))
    start = null.start

    def overlap(matrix):
        return (matrix * start).sum()

    estimate = null.sample(key, 1_000_000, method="trade", statistic=overlap).estimate()
    laws.assert_estimates(estimate, (rows**2).sum() / 30)


def test_a_mask_that_leaves_one_long_cycle(key):
    allowed = np.eye(4, dtype=bool) | np.roll(np.eye(4, dtype=bool), 1, axis=1)
    states = laws.enumerate_matrices((1,) * 4, allowed=allowed)
    assert len(states) == 2
    null = js.FixedMargins((1,) * 4, (1,) * 4, allowed=allowed)
    laws.assert_law(null.sample(key, 100_000).values, states)


def test_two_long_cycles_turn_independently_inside_a_large_matrix(key):
    ring = np.eye(7, dtype=bool) | np.roll(np.eye(7, dtype=bool), 1, axis=1)
    allowed, matrix = np.zeros((2, 44, 44), bool)
    allowed[:7, :7], allowed[7:14, 7:14], allowed[14:, 14:] = ring, ring, True
    matrix[14:, 14:] = np.random.default_rng(0).random((30, 30)) < 0.4
    matrix[range(14), range(14)] = True
    draws = js.FixedMargins.from_matrix(matrix, allowed=allowed).sample(key, 10_000).values
    assert not (draws & ~allowed).any()
    laws.assert_margins(draws, matrix.sum(1), matrix.sum(0))
    laws.assert_law(draws[:, [0, 7], [0, 7]], laws.all_binary(2))


@pytest.mark.parametrize(
    ("kind", "masked", "method"),
    [*itertools.product(KINDS, [False, True], ["trade"]), ("directed", True, "switch")],
)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_random_margins_and_masks(key, kind, masked, method, seed):
    rows, cols, support = laws.random_problem(seed, kind, masked)
    states = laws.enumerate_matrices(rows, cols, **support)
    assume(len(states) > 1)
    null = js.FixedMargins(rows, cols, **support)
    unsure = kind == "undirected" and null._margins.space.needs_long_cycles
    with pytest.warns(js.SamplingWarning, match="connect") if unsure else contextlib.nullcontext():
        draws = null.sample(key, 20_000, method=method).values
    if unsure:
        states = laws.reachable(states, null.start)
    laws.assert_law(draws, states)


def test_an_undirected_mask_that_may_disconnect_is_reported(key):
    ring = np.roll(np.eye(6, dtype=bool), 1, axis=1)
    null = js.FixedMargins((1,) * 6, kind="undirected", allowed=ring | ring.T)
    with pytest.warns(js.SamplingWarning, match="may not connect"):
        null.sample(key, 10)
    assert not jax.jit(lambda key: null.sample(key, 10).ok)(key).any()


def test_trade_matches_a_plain_version(key):
    top, differ = jax.random.bits(key, (2, 11, 3), jnp.uint32)
    seeds, places = jax.random.bits(key, (3,), jnp.uint32), jnp.arange(11, dtype=jnp.uint32)
    coins = np.bitwise_or(*(streams.nth_word(seeds, places[:, None] + i) for i in (0, 1)))
    flips = np.asarray(moves.trade(seeds, top, differ, moves.Crossing(np.uint32(11))))
    top, differ = np.asarray(top), np.asarray(differ)
    for lane in range(3):
        for bit in range(32):
            expected = np.zeros(11, int)
            places = np.flatnonzero(differ[:, lane] >> bit & 1)
            for a, b in zip(places[::2], places[1::2], strict=False):
                expected[[a, b]] = ((top[a, lane] ^ top[b, lane]) & coins[b, lane]) >> bit & 1
            np.testing.assert_array_equal(flips[:, lane] >> bit & 1, expected)


def test_a_pilot_that_does_not_settle_warns(key, monkeypatch):
    monkeypatch.setattr(packed_pilot, "_BUDGET", (30, 30))
    null = js.FixedMargins((1,) * 41, (1,) * 41)
    with pytest.warns(js.SamplingWarning, match="not settled"):
        draws = null.sample(key, 10, method="switch")
    assert draws.info["settled"] is False


@pytest.mark.parametrize(
    ("fixed", "kind"),
    [(fixed, kind) for fixed in ("rows", "columns", "total") for kind in ("bipartite", "directed")]
    + [("total", "undirected")],
)
def test_loose_margins_are_uniform(key, fixed, kind):
    matrix = np.array([[0, 1, 1, 0], [1, 0, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0]], bool)
    allowed, present = np.ones((4, 4), bool), np.zeros((4, 4), bool)
    allowed[[2, 3], [3, 2]], present[[0, 1], [1, 0]] = False, True
    if kind == "bipartite":
        matrix, allowed, present = matrix[:3], allowed[:3], present[:3]
    states = laws.all_binary(*matrix.shape)
    axis = {"rows": 2, "columns": 1, "total": (1, 2)}[fixed]
    keep = (states.sum(axis) == matrix[None].sum(axis)).reshape(len(states), -1).all(1)
    keep &= ((states <= allowed) & (states >= present)).all((1, 2))
    if kind != "bipartite":
        keep &= ~states.diagonal(axis1=1, axis2=2).any(1)
    if kind == "undirected":
        keep &= (states == states.mT).all((1, 2))
    null = js.LooseMargins.from_matrix(
        matrix, fixed=fixed, kind=kind, allowed=allowed, present=present
    )
    laws.assert_law(null.sample(key, 100_000).values, states[keep])


@pytest.mark.slow
@pytest.mark.parametrize("isolates", [0, 4])
def test_chains_that_share_a_schedule_of_rare_moves_are_independent(key, isolates):
    """A move is offered in one sweep of five, to all the chains of a group at once."""
    edges = [[0, 2], [0, 3], [1, 4], [2, 3], [2, 4], [3, 4]]
    null = js.FixedMargins.from_edges(edges, 5 + isolates, kind="undirected")
    runs = [null.sample(each, 1024, form="matrix").values for each in jax.random.split(key, 32)]
    partners = np.concatenate(runs)[:, 1, 2:5]
    laws.assert_law(partners, np.eye(3, dtype=bool))


def test_a_short_run_of_a_large_matrix_has_the_first_draws_of_a_long_one(key, monkeypatch):
    """It is made by another form of the chains, which runs only a part of a group."""
    monkeypatch.setattr("jaxsamp.core.flat_words._SHARED_SIZES", (2**8,))
    matrix = np.random.default_rng(0).random((20, 30)) < 0.4
    null = js.FixedMargins.from_matrix(matrix, row_strata=np.arange(20) % 2)
    assert packed_pilot.chains_for(null._margins.space, "trade", 5, 100).group_size == 128
    options = {"sweeps": 5, "check": False, "statistic": js.stats.checkerboards}
    short, long = (null.sample(key, count, **options).values for count in (100, 1000))
    np.testing.assert_array_equal(short, long[:100])
