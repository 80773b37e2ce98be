"""Feasibility, starting matrices, and errors that name their cause."""

import itertools
import tracemalloc

import jax
import laws
import numpy as np
import pytest
from scipy import optimize, sparse

import jaxsamp as js
from jaxsamp.core.inputs.support import make_support
from jaxsamp.margins.structure.realize import realize


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize(
    ("kind", "shape"), [("bipartite", (4, 3)), ("directed", (4, 4)), ("undirected", (5, 5))]
)
def test_feasibility_and_free_cells_agree_with_enumeration(kind, shape, masked):
    rng, outcomes = np.random.default_rng(1), set()
    for _ in range(300):
        rows = rng.integers(0, shape[1] + (kind == "bipartite"), shape[0])
        cols = rng.multinomial(rows.sum(), np.ones(shape[1]) / shape[1])
        allowed = rng.random(shape) > 0.15 * masked
        if kind == "undirected":
            cols, allowed = rows, np.triu(allowed) | np.triu(allowed).T
        states = laws.enumerate_matrices(rows, cols, kind, allowed)
        outcomes.add(len(states) > 0)
        if len(states) == 0:
            with pytest.raises(js.InfeasibleError):
                js.FixedMargins(rows, cols, kind=kind, allowed=allowed)
            continue
        null = js.FixedMargins(rows, cols, kind=kind, allowed=allowed)
        laws.locate(null.start[None], states)
        varies, free = states.any(0) & ~states.all(0), np.asarray(null._margins.space.free)
        assert (varies <= free).all() if kind == "undirected" else (varies == free).all()
    assert outcomes == {False, True}


def test_the_search_under_a_mask_gives_scipy_the_indices_that_1_14_needs(monkeypatch):
    def strict(*arguments, constraints, solve=optimize.milp, **options):
        assert sparse.csc_array(constraints[0]).indices.dtype == np.int32
        return solve(*arguments, constraints=constraints, **options)

    monkeypatch.setattr(optimize, "milp", strict)
    for size in (4, 12):
        ring = np.roll(np.eye(size, dtype=bool), 1, axis=1)
        null = js.FixedMargins([1] * size, kind="undirected", allowed=ring | ring.T)
        assert (null.start.sum(0) == 1).all()


@pytest.mark.parametrize("kind", ["bipartite", "directed", "undirected"])
@pytest.mark.parametrize("greedy_cells", [0, 2**27])
def test_distant_starts_have_the_same_sums(kind, greedy_cells, monkeypatch):
    monkeypatch.setattr("jaxsamp.margins.structure.distant._MOST_GREEDY_CELLS", greedy_cells)
    for seed in range(100):
        rows, cols, support = laws.random_problem(seed, kind, masked=seed % 2)
        null = js.FixedMargins(rows, cols, **support)
        laws.locate(null._margins.space.distant, laws.enumerate_matrices(rows, cols, **support))


def test_a_large_matrix_has_the_parts_of_a_small_one():
    for seed in range(20):
        matrix = laws.nested(12) ^ (np.random.default_rng(seed).random((12, 12)) < 0.03)
        small, large = (
            js.FixedMargins.from_matrix(
                np.pad(matrix, (0, extra)), kind="bipartite"
            )._margins.space.free
            for extra in (0, 300)
        )
        np.testing.assert_array_equal(small, large[:12, :12])


def test_every_small_digraph_sequence_is_realized():
    graphs = laws.all_binary(4, 4)
    graphs = graphs[~graphs.diagonal(axis1=1, axis2=2).any(1)]
    feasible = {(*g.sum(1), *g.sum(0)) for g in graphs}
    support = make_support((4, 4), "directed", None, None)
    for sums in itertools.product(range(4), repeat=8):
        rows, cols = np.array(sums[:4]), np.array(sums[4:])
        if sums in feasible:
            laws.assert_margins(realize(rows, cols, support)[None], rows, cols)
        elif rows.sum() == cols.sum():
            with pytest.raises(js.InfeasibleError, match="Fulkerson"):
                realize(rows, cols, support)


@pytest.mark.parametrize(
    ("sums", "options", "message"),
    [
        (((2, 2, 0), (3, 1, 0)), {}, r"Gale–Ryser.*k = 1.*3 > 2"),
        (((1, 1), (1, 2)), {}, "add up to 2, but the column sums to 3"),
        (((3, 0), (2, 1)), {}, r"rows\[0\] is 3"),
        (((1, 1, 1),), {"kind": "undirected"}, "odd sum"),
        (((3, 3, 1, 1),), {"kind": "undirected"}, "Erdős–Gallai.*k = 2"),
        (((1, 1, 1),) * 2, {"allowed": [[1, 0, 0], [1, 0, 0], [1, 1, 1]]}, r"rows \[0 1\] need 2"),
        (((1, 1),) * 2, {"present": [[1, 1], [0, 0]]}, "held at one"),
        (((1, 1),) * 2, {"present": np.eye(2), "kind": "directed"}, "structural zero"),
        (
            ((1,) * 6,),
            {"kind": "undirected", "allowed": np.kron(np.eye(2), np.ones((3, 3)))},
            "No undirected graph",
        ),
    ],
)
def test_infeasible_sums_name_what_fails(sums, options, message):
    with pytest.raises(js.InfeasibleError, match=message):
        js.FixedMargins(*sums, **options)


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        ([[2, 0], [0, 1]], {}, r"matrix\[0, 0\] is 2.*`matrix > 0`"),
        ([[1, 0], [np.nan, 1]], {}, r"matrix\[1, 0\] is nan"),
        ([[1, -1], [0, 1]], {}, r"matrix\[0, 1\] is -1"),
        ([[1, 0], [0, "x"]], {}, r"matrix\[1, 1\] is 'x'"),
        ([[1, None], [0, 1]], {}, r"matrix\[0, 1\] is None"),
        ([[1, 0], [1]], {}, "same length"),
        ([1, 0], {}, "two axes"),
        (np.zeros((0, 3)), {}, "at least one row"),
        (np.ma.masked_equal([[1, 9]], 9), {}, "masked cells"),
        ([[0, 1], [0, 1]], {"kind": "directed"}, r"matrix\[1, 1\] is 1.*no loops"),
        ([[0, 1], [0, 0]], {"kind": "undirected"}, r"matrix\[0, 1\] is 1 and matrix\[1, 0\] is 0"),
        ([[0, 1, 0], [0, 0, 1]], {"kind": "directed"}, "square"),
        ([[1, 0]], {"kind": "digraph"}, "kind must be one of"),
        ([[1, 0]], {"allowed": [[0, 1]]}, r"matrix\[0, 0\] is 1.*structural zero"),
        ([[1, 0]], {"present": [[0, 1]]}, r"matrix\[0, 1\] is 0"),
        ([[1, 0]], {"allowed": [[1], [1]]}, "allowed has shape"),
    ],
)
def test_bad_matrices_name_the_cause(matrix, options, message):
    with pytest.raises(ValueError, match=message):
        js.FixedMargins.from_matrix(matrix, **options)


@pytest.mark.parametrize(
    ("sums", "message"),
    [
        (([1.5, 0.5], [1, 1]), r"rows\[0\] is 1.5"),
        (([1, 1], [3, -1]), r"cols\[1\] is -1"),
        (([np.nan], [1]), r"rows\[0\] is nan"),
        (([[1, 0]], [1]), "from_matrix"),
        (([1, 1],), "needs both"),
    ],
)
def test_bad_sums_name_the_cause(sums, message):
    with pytest.raises(ValueError, match=message):
        js.FixedMargins(*sums)


def test_loose_margins_check_their_input():
    with pytest.raises(ValueError, match="exactly one"):
        js.LooseMargins((2, 2), rows=[1, 1], total=2)
    with pytest.raises(ValueError, match="2 columns, but 3"):
        js.LooseMargins((2, 2), cols=[1, 1, 0])
    with pytest.raises(js.InfeasibleError, match="from 0 to 2"):
        js.LooseMargins((2, 2), total=3, kind="directed")
    with pytest.raises(js.InfeasibleError, match="odd"):
        js.LooseMargins((3, 3), total=3, kind="undirected")
    with pytest.raises(ValueError, match="only the total"):
        js.LooseMargins((2, 2), rows=[1, 1], kind="undirected")


def test_a_file_name_points_to_the_reader(key):
    with pytest.raises(TypeError, match=r"read_matrix\('birds.csv'\)"):
        js.null_test(key, "birds.csv", js.stats.c_score)


def test_a_graph_without_its_kind_is_queried():
    with pytest.warns(js.SamplingWarning, match="'directed'") as caught:
        js.FixedMargins.from_matrix(np.roll(np.eye(3), 1, axis=1))
    assert caught[0].filename == __file__


def test_too_large_is_refused_before_allocating():
    sums, matrix = np.ones(100_000, int), sparse.eye_array(100_000)
    tracemalloc.start()
    with pytest.raises(ValueError, match="size limit"):
        js.FixedMargins(sums, sums)
    with pytest.raises(ValueError, match="size limit"):
        js.LooseMargins.from_matrix(matrix, fixed="rows")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**7


def test_traced_sums_and_a_traced_matrix_with_strata_are_refused():
    with pytest.raises(TypeError, match="must be concrete"):
        jax.jit(js.FixedMargins)(np.ones(2), np.ones(2))
    with pytest.raises(TypeError, match="With strata, the matrix must be concrete"):
        jax.jit(lambda matrix: js.FixedMargins.from_matrix(matrix, row_strata=[0, 1]))(np.eye(2))


def test_the_model_keeps_its_own_copy_and_is_immutable():
    matrix = np.eye(64, dtype=bool)
    null = js.FixedMargins.from_matrix(matrix)
    matrix[:] = False
    assert null.rows.tolist() == null.cols.tolist() == [1] * 64
    with pytest.raises(AttributeError, match="immutable"):
        null.rows = None


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"num_draws": 0}, ValueError, "at least 1"),
        ({"num_draws": 1e4}, TypeError, "integer"),
        ({"method": "curveball"}, ValueError, "method must be one of"),
        ({"sweeps": -1}, ValueError, "at least 0"),
        ({"variant": "II"}, ValueError, "only to 'rao'"),
        ({"statistic": "c_score"}, TypeError, "function of one draw"),
    ],
)
def test_bad_options_name_the_cause(key, options, error, message):
    with pytest.raises(error, match=message):
        js.FixedMargins((1, 1), (1, 1)).sample(key, **{"num_draws": 1} | options)
