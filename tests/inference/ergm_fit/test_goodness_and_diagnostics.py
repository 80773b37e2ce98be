"""What a fit reports beyond its coefficients."""

import jax
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp.inference.ergm_fit.diagnostics import diagnose

FLORENTINE = js.datasets.florentine_marriages(isolates=True).values
WEALTH = np.array(list(js.datasets.florentine_wealth().values()))


@pytest.fixture(scope="module")
def fit():
    attributes = {"rich": WEALTH > 40}
    return js.fit_ergm(jax.random.key(0), FLORENTINE, "edges + triangle", attributes=attributes)


def test_a_goodness_of_fit_compares_the_chosen_statistics(key, fit):
    found = fit.goodness_of_fit(key, statistics="dspartners + model + triadcensus + kstar(2)")
    graph = nx.from_numpy_array(FLORENTINE)
    shared = (FLORENTINE * 1 @ FLORENTINE)[np.triu_indices(16, 1)]
    census = nx.triadic_census(graph.to_directed())
    assert found["dyadwise shared partners"].observed[:3].tolist() == np.bincount(shared).tolist()
    assert found["model statistics"].observed.tolist() == [20, 3]
    assert found["model statistics"].p_value.min() > 0.3
    assert found["triad census"].observed.tolist() == [
        census[x] for x in ("003", "102", "201", "300")
    ]
    assert (found["statistics"].values.tolist(), found["statistics"].observed) == (["kstar2"], 47)
    assert len(found) == 4


def test_a_chosen_term_may_name_an_attribute_that_the_fit_did_not_use(key, fit):
    found = fit.goodness_of_fit(key, 20, statistics=["degree", "nodematch('rich')"])
    is_alike = np.equal.outer(WEALTH > 40, WEALTH > 40)
    assert found["statistics"].observed == (FLORENTINE * is_alike).sum() / 2
    with pytest.raises(ValueError, match="idegree is for directed graphs"):
        fit.goodness_of_fit(key, statistics="idegree")


def test_the_unreachable_pairs_do_not_flatten_the_plot_of_distances(key):
    dyads_and_a_path = nx.disjoint_union_all([nx.path_graph(6), *[nx.path_graph(2)] * 17])
    fit = js.fit_ergm(key, dyads_and_a_path, "edges")
    found = fit.goodness_of_fit(key, statistics="distance")
    distances = found["geodesic distance"]
    (panel,) = found.plot()
    assert distances.observed[-1] == 748
    assert panel.get_ylim()[1] < 1.5 * distances.draws[:, :-1].max() < 748
    plt.close(panel.figure)


def test_the_table_has_odds_ratios(fit):
    np.testing.assert_allclose(fit.to_pandas()["odds_ratio"], np.exp(fit.coef))
    printed = [float(line.split()[-1]) for line in str(fit).splitlines()[2:4]]
    np.testing.assert_allclose(printed, np.exp(fit.coef), rtol=1e-3)


def test_a_fits_diagnostics(key, fit):
    table = fit.diagnostics().to_pandas()
    assert table.index.tolist() == ["edges", "triangle"]
    assert (table["effective_size"] > 500).all()
    assert (abs(table["rhat"] - 1) < 0.05).all()
    assert (abs(table["distance"]) < 0.6).all()
    with pytest.raises(ValueError, match="ran no chains"):
        js.fit_ergm(key, FLORENTINE, "edges").diagnostics()


def test_diagnostics_of_chains_with_known_properties():
    noise = np.random.default_rng(0).normal(size=(64, 16, 400))
    repeated = 2 * noise[..., :100].repeat(4, -1) + 1
    apart = noise + np.where(np.arange(64) % 2, 1, -1)[:, None, None]
    found = diagnose("abc", np.stack([noise, repeated, apart], -1))
    np.testing.assert_allclose(found.effective_size[:2], [noise.size, noise.size / 4], rtol=0.2)
    np.testing.assert_allclose(found.rhat, [1, 1, 2**0.5], atol=0.01)
    np.testing.assert_allclose(found.distance, [0, 0.5, 0], atol=0.02)
