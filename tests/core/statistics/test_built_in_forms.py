"""Every built-in statistic: what it declares, and its list form against its matrix form."""

import functools
import inspect
import pickle

import jax
import networkx as nx
import numpy as np
import pytest
from scipy import sparse

import jaxsamp as js
from jaxsamp import stats
from jaxsamp.core.statistics.statistic import DependsOn

FUNCTIONS = dict(inspect.getmembers(stats, inspect.isfunction))
BUILT_IN = {name: each.statistic for name, each in FUNCTIONS.items() if hasattr(each, "statistic")}
OF_SUMS = [name for name, each in BUILT_IN.items() if each.depends_on is DependsOn.SUMS_ALONE]
OTHERS = [name for name, each in BUILT_IN.items() if name not in OF_SUMS and each.list_form]


def with_hubs(kind, shape):
    rng = np.random.default_rng(0)
    weights = np.outer(*(rng.pareto(1.5, side) for side in shape))
    matrix = rng.random(shape) < weights / (8 + weights)
    if kind != "bipartite":
        np.fill_diagonal(matrix, False)
    return np.triu(matrix) | np.triu(matrix).T if kind == "undirected" else matrix


@pytest.mark.parametrize("name", BUILT_IN)
def test_what_a_statistic_declares_is_true(name):
    statistic = BUILT_IN[name]
    matrix = np.random.default_rng(0).random((11, 11)) < 0.4
    matrix[:2, :2] = np.eye(2)
    value = statistic(matrix)
    assert value.shape == statistic.value_shape(matrix.shape)
    assert pickle.loads(pickle.dumps(FUNCTIONS[name])) is FUNCTIONS[name]
    assert list(inspect.signature(FUNCTIONS[name]).parameters) == ["matrix"]
    if statistic.symmetric:
        np.testing.assert_allclose(statistic(matrix.T), value, 1e-6)
    if statistic.depends_on is DependsOn.SUMS_ALONE:
        matrix[:2, :2] = ~matrix[:2, :2]
        assert statistic(matrix) == value


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_statistic_is_the_same_on_the_padded_form(key, name):
    statistic = BUILT_IN[name]
    null = js.LooseMargins((11, 11) if statistic.needs_square else (19, 6), total=40)
    padded = null.sample(key, 40, statistic=statistic).values
    plain = jax.jit(jax.vmap(statistic))(null.sample(key, 40).values)
    np.testing.assert_allclose(padded, plain, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:sweeps=3 is too few")
@pytest.mark.parametrize("name", [name for name, each in BUILT_IN.items() if each.pair_form])
def test_a_pair_form_gives_what_the_matrix_form_gives(key, name):
    """Among the shapes are empty lines, lines with a single one, and lines of several words."""
    for shape in (5, 7), (45, 11), (30, 100):
        null = js.FixedMargins.from_matrix(with_hubs("bipartite", shape))
        matrices = np.asarray(null.sample(key, 1024, sweeps=3).values)[::93]
        values = np.asarray(null.sample(key, 1024, sweeps=3, statistic=BUILT_IN[name]).values)
        np.testing.assert_allclose(values[::93], [BUILT_IN[name](x) for x in matrices], 2e-6)


def test_the_pair_form_of_nodf_is_exact_enough_to_keep_its_ties(key):
    null = js.FixedMargins.from_matrix(with_hubs("bipartite", (30, 250)))
    values = np.asarray(null.sample(key, 200, statistic=stats.nodf).values)
    matrices = np.asarray(null.sample(key, 200).values, float)
    exact = 0
    for lines in matrices, matrices.mT:
        sums = lines[0].sum(1, keepdims=True)
        exact += (lines @ lines.mT * (sums < sums.T) / np.maximum(sums, 1)).sum((1, 2))
    exact *= 200 / (30 * 29 + 250 * 249)
    assert (abs(values - exact) <= 3 * np.spacing(values)).all()


def test_every_statistic_is_a_plain_function():
    assert (
        set(FUNCTIONS) == set(stats.__all__) == {*BUILT_IN, "mean_pairwise_distance", "rich_club"}
    )


def test_a_wrapper_that_copies_a_built_ins_name_is_the_callers_own(key):
    @functools.wraps(stats.c_score)
    def doubled(matrix):
        return 2 * stats.c_score(matrix)

    women = js.datasets.southern_women()
    assert js.null_test(key, women, doubled, num_draws=9).observed == 2 * stats.c_score(women)


@pytest.mark.filterwarnings("ignore:sweeps=3 is too few", "ignore:The pilot had not settled")
@pytest.mark.parametrize(
    ("kind", "shape", "names"),
    [
        ("bipartite", (60, 60), OTHERS),  # with ones on the diagonal
        ("bipartite", (30, 60), ["mean_squared_cooccurrence", *OF_SUMS]),
        ("bipartite", (60, 30), ["mean_squared_cooccurrence", "nodf"]),
        ("undirected", (60, 60), ["transitivity", "checkerboards"]),
    ],
)
def test_lists_give_what_matrices_give(key, monkeypatch, kind, shape, names):
    monkeypatch.setattr("jaxsamp.margins.switching.edge_pilot._BUDGET", (16, 16))
    if shape != (60, 30):  # that one is left to its pair form
        monkeypatch.setattr("jaxsamp.core.execution.layout._PAIR_WORK_A_ONE", 0)
    null = js.FixedMargins.from_matrix(with_hubs(kind, shape), kind=kind)
    options = {"method": "edges", "sweeps": 3}
    matrices = np.asarray(null.sample(key, 5, **options).values)
    for name, form in zip(names, ["edges", "matrix"] * len(names), strict=False):
        statistic = getattr(stats, name)
        listed = null.sample(key, 5, statistic=statistic, form=form, **options).values
        assert np.any(listed)
        assert listed.dtype == statistic(matrices[0]).dtype, name
        np.testing.assert_allclose(listed, [statistic(x) for x in matrices], 1e-6, err_msg=name)


def test_a_sparse_matrix_past_the_size_limit():
    """Its pairs of lines are counted in many blocks, and do not fit in one sort key."""
    size = 70_000
    graph = nx.powerlaw_cluster_graph(3000, 3, 0.5, seed=0)
    places = np.random.default_rng(0).permutation(size)[:3000]
    arcs = nx.to_scipy_sparse_array(graph, format="coo")
    matrix = sparse.csr_array((arcs.data, (places[arcs.row], places[arcs.col])), (size, size))
    assert stats.transitivity(matrix) == pytest.approx(nx.transitivity(graph))
    shared = sparse.triu(matrix @ matrix.T, 1)
    squares = (shared.data**2).sum() / (size * (size - 1) / 2)
    assert stats.mean_squared_cooccurrence(matrix) == pytest.approx(squares, rel=1e-6)
    assert stats.checker_pairs(matrix) == 3000 * 2999 / 2 - shared.nnz
    shared.data -= 1
    owed = np.ravel((matrix * (shared @ matrix)).sum(0))
    np.testing.assert_array_equal(stats.bank_clustering(matrix), owed)
    with pytest.raises(ValueError, match="each pair of the 70,000 rows"):
        stats.cooccurrence(matrix)


def test_large_totals_are_exact():
    matrix = np.random.default_rng(0).random((900, 2000)) < 0.009
    lead = matrix.astype(float) @ ~matrix.T
    with jax.enable_x64():
        assert stats.checkerboards(sparse.csr_array(matrix)) == (lead * lead.T).sum() / 2


@pytest.mark.slow
def test_a_null_test_of_a_graph_past_the_size_limit(key):
    """Triangles among nodes of degree 4 are about Poisson, with mean 3**3 / 6."""
    ring = nx.watts_strogatz_graph(9000, 4, 0)
    result = js.null_test(key, ring, stats.transitive_triples, num_draws=400)
    assert result.observed == 6 * 9000
    assert abs(result.mean / 6 - 4.5) < 5 * (4.5 / 400) ** 0.5
