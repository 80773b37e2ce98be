import itertools

import jax
import networkx as nx
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp import stats


def test_values_equal_vegans():
    """From vegan 2.6-4's nestedchecker (on the transpose) and nestednodf."""
    women = js.datasets.southern_women()
    assert stats.checkerboards(women) == 1146
    assert stats.c_score(women) == pytest.approx(7.4901961, rel=1e-6)
    assert stats.nodf(women) == pytest.approx(48.5811866, rel=1e-6)
    with_empty_lines = np.pad(np.asarray(women), ((0, 2), (0, 1)))
    assert stats.nodf(with_empty_lines) == pytest.approx(40.1824052, rel=1e-6)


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


@pytest.mark.parametrize("name", ["c_score", "mean_squared_cooccurrence", "nodf", "transitivity"])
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
