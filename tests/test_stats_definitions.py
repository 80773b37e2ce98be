import itertools

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import jaxsamp as js
from jaxsamp import stats


def test_values_equal_vegans():
    """From vegan 2.6-4's nestedchecker (on the transpose), nestednodf and nestedbetasor."""
    women = js.datasets.southern_women()
    assert stats.checkerboards(women) == 1146
    assert stats.c_score(women) == pytest.approx(7.4901961, rel=1e-6)
    assert stats.nodf(women) == pytest.approx(48.5811866, rel=1e-6)
    betas = [stats.beta_turnover(women), stats.beta_nestedness(women), stats.beta_sorensen(women)]
    np.testing.assert_allclose(betas, [0.7670807453, 0.0857161143, 0.8527968597], 1e-6)
    with_empty_lines = np.pad(np.asarray(women), ((0, 2), (0, 1)))
    assert stats.nodf(with_empty_lines) == pytest.approx(40.1824052, rel=1e-6)


def random_matrix(seed, shape=None):
    """Some have empty lines, and some fill their padding exactly."""
    rng = np.random.default_rng(seed)
    shape = shape or ((16, 16) if seed % 4 == 0 else rng.integers(2, 16, 2))
    return rng.random(shape) < rng.uniform(0.1, 0.8)


@pytest.mark.parametrize("seed", range(12))
def test_community_statistics_equal_their_definitions(seed):
    matrix = random_matrix(seed)
    pairs = list(itertools.combinations(matrix, 2))
    fewer, more = np.sort([[(a > b).sum(), (b > a).sum()] for a, b in pairs]).sum(0)
    repeats = matrix.sum() - matrix.any(0).sum()
    turnover, sorensen = fewer / (repeats + fewer), (fewer + more) / (2 * repeats + fewer + more)
    expected = {
        "beta_turnover": turnover,
        "beta_sorensen": sorensen,
        "beta_nestedness": sorensen - turnover,
        "checker_pairs": sum(a.any() and b.any() and not (a & b).any() for a, b in pairs),
        "combinations": np.unique(matrix, axis=1).shape[1],
        "variance_ratio": matrix.sum(0).var() / matrix.var(1).sum(),
    }
    for name, value in expected.items():
        assert getattr(stats, name)(matrix) == pytest.approx(value, rel=1e-5), name
    places = np.random.default_rng(seed).random(matrix.shape[1])
    distances = abs(np.subtract.outer(places, places))
    means = [
        np.mean([abs(x - y) for x, y in itertools.combinations(places[row], 2)] or 0)
        for row in matrix
    ]
    np.testing.assert_allclose(stats.mean_pairwise_distance(distances)(matrix), means, 1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_discrepancy_is_the_mean_over_orders_of_tied_columns(seed):
    matrix = random_matrix(seed, (7, 6))
    orders = [
        x for x in itertools.permutations(range(6)) if (np.diff(matrix.sum(0)[list(x)]) <= 0).all()
    ]
    late = np.arange(6) >= matrix.sum(1)[:, None]
    expected = np.mean([(matrix[:, order] & late).sum() for order in orders])
    assert stats.discrepancy(matrix) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(6))
def test_network_statistics_equal_networkxs(seed):
    size = 16 - 2 * seed
    arcs = random_matrix(seed, (size, size)) & ~np.eye(size, dtype=bool)
    for matrix in (arcs, arcs | arcs.T):
        graph = nx.from_numpy_array(matrix, create_using=nx.DiGraph)
        assert stats.triad_census(matrix).tolist() == list(nx.triadic_census(graph).values())
    for graph in (nx.gnp_random_graph(size, 0.4, seed, directed) for directed in (True, False)):
        expected = nx.degree_assortativity_coefficient(graph)
        assert stats.assortativity(graph) == pytest.approx(expected, abs=1e-6)


def test_a_rare_triad_of_a_large_dense_graph_is_counted_exactly():
    ties = ~np.eye(700, dtype=bool)
    ties[:4, :4] = False
    assert stats.triad_census(ties)[:3].tolist() == [4, 0, 0]


def test_distances_go_by_label(key):
    sites = pd.DataFrame([[1, 0, 1], [1, 1, 0], [0, 1, 0]], list("abc"), list("xyz"))
    distances = pd.DataFrame([[0, 2, 4], [2, 0, 1], [4, 1, 0]], list("zyx"), list("zyx"))
    statistic = stats.mean_pairwise_distance(distances)
    result = js.null_test(key, sites, statistic, fixed="rows")
    assert statistic(sites).tolist() == result.observed.tolist() == [4, 1, 0]
    assert set(result.to_pandas()["entry_1"]) == {"a", "b"}
    with pytest.raises(ValueError, match="Missing: 'w'"):
        statistic(sites.rename(columns={"z": "w"}))


def test_pair_statistics_equal_their_definitions():
    matrix = np.random.default_rng(0).random((7, 9)) < 0.4
    pairs = list(itertools.combinations(matrix, 2))
    assert stats.checkerboards(matrix) == sum((a > b).sum() * (b > a).sum() for a, b in pairs)
    squares = np.mean([(a & b).sum() ** 2 for a, b in pairs])
    assert stats.mean_squared_cooccurrence(matrix) == pytest.approx(squares)
    np.testing.assert_array_equal(stats.cooccurrence(matrix), matrix @ matrix.T.astype(int))


def test_graph_statistics_equal_their_definitions():
    arcs = np.random.default_rng(0).random((8, 8)) < 0.4  # its loops must be ignored
    paths = [(i, k) for i, j, k in itertools.permutations(range(8), 3) if arcs[i, j] & arcs[j, k]]
    closed = sum(arcs[ends] for ends in paths)
    assert stats.reciprocal_pairs(arcs) == np.triu(arcs & arcs.T, 1).sum()
    assert stats.transitive_triples(arcs) == closed
    assert stats.transitivity(arcs) == pytest.approx(closed / len(paths))
    karate = nx.transitivity(nx.karate_club_graph())
    assert stats.transitivity(js.datasets.karate_club()) == pytest.approx(karate)


@pytest.mark.parametrize(
    "name",
    [
        "c_score",
        "mean_squared_cooccurrence",
        "nodf",
        "transitivity",
        "assortativity",
        "beta_sorensen",
        "variance_ratio",
    ],
)
def test_a_ratio_with_nothing_to_count_is_zero(name):
    assert getattr(stats, name)([[1]]) == getattr(stats, name)(np.zeros((3, 3))) == 0


@pytest.mark.parametrize(("size", "density"), [(500, 0.1), (1200, 0.5)])
def test_large_totals_are_exact(size, density):
    matrix = (np.random.default_rng(0).random((size, size)) < density).astype(float)
    lead = matrix @ (1 - matrix).T
    exact = (lead * lead.T).sum() / 2
    assert np.float32(stats.checkerboards(matrix)) == np.float32(exact)
    with jax.enable_x64():
        assert stats.checkerboards(matrix) == exact


def test_bundled_networks_are_networkxs():
    for data, graph in [
        (js.datasets.southern_women(), nx.davis_southern_women_graph()),
        (js.datasets.florentine_marriages(), nx.florentine_families_graph()),
        (js.datasets.karate_club(), nx.relabel_nodes(nx.karate_club_graph(), str)),
    ]:
        ties = {frozenset((data.row_labels[i], data.col_labels[j])) for i, j in np.argwhere(data)}
        assert ties == set(map(frozenset, graph.edges))


@pytest.mark.parametrize("form", ["matrix", "edges"])
def test_the_rich_club_equals_networkxs(key, form):
    club = js.datasets.karate_club()
    model = js.FixedMargins.from_matrix(club)
    draws = model.sample(key, 4, form=form).values
    found = model.sample(key, 4, form=form, statistic=stats.rich_club(range(16))).values
    as_graph = nx.from_edgelist if form == "edges" else nx.from_numpy_array
    for draw, values in zip(np.asarray(draws), found, strict=True):
        expected = nx.rich_club_coefficient(as_graph(draw), normalized=False)
        np.testing.assert_allclose(values, [expected[degree] for degree in range(16)], 1e-6)
