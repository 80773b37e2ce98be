"""No value may be attached to the wrong name, in whatever order an input lists them."""

import copy
import warnings

import igraph
import jax
import jax.numpy as jnp
import laws
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsamp as js
from jaxsamp import stats, terms

# Padgett's figures, in thousands of lire. The Pucci married into none of the others.
WEALTH = pd.Series(
    [10, 36, 55, 44, 20, 32, 8, 42, 103, 48, 49, 3, 27, 10, 146, 48],
    [
        "Acciaiuoli",
        "Albizzi",
        "Barbadori",
        "Bischeri",
        "Castellani",
        "Ginori",
        "Guadagni",
        "Lamberteschi",
        "Medici",
        "Pazzi",
        "Peruzzi",
        "Pucci",
        "Ridolfi",
        "Salviati",
        "Strozzi",
        "Tornabuoni",
    ],
    name="wealth",
)
FLORENCE = nx.florentine_families_graph()
FLORENCE.add_node("Pucci")
TIES = nx.to_pandas_adjacency(FLORENCE, dtype=int)
SEEDS = st.integers(0, 2**32)


def shuffled(values, rng):
    values = values.iloc[rng.permutation(len(values))]
    return values.iloc[:, rng.permutation(values.shape[1])] if values.ndim == 2 else values


def slope(key, graph, *listed, **options):
    return js.fit_ergm(key, graph, [terms.edges(), *listed], **options).coef[1]


@pytest.mark.parametrize("wealth", [WEALTH.sort_values(), WEALTH.sort_values().to_dict()])
def test_the_florentine_slope(key, wealth):
    assert slope(key, FLORENCE, terms.nodecov(wealth)) == pytest.approx(0.010546, abs=1e-6)


def test_an_edge_list_and_a_node_table_in_another_order(key, write):
    lines = "".join(f"{a},{b}\n" for a, b in FLORENCE.edges)
    table = WEALTH.sort_values().to_frame().assign(rank=range(16), family=lambda x: x.index)
    nodes = js.read_attributes(write(table.to_csv(index=False), "nodes.csv"))
    assert isinstance(nodes, dict)
    assert isinstance(nodes["wealth"], np.ndarray)
    path = write("from,to\n" + lines)
    without_pucci = js.read_matrix(path, kind="undirected")
    assert js.graph_statistics(without_pucci, "nodecov('wealth')", attributes=nodes) == {
        "nodecov.wealth": 2168
    }
    graph = js.read_matrix(path, kind="undirected", nodes=list(WEALTH.index))
    for column in (nodes["wealth"], copy.deepcopy(nodes)["wealth"].astype(int) + 0):
        assert slope(key, graph, terms.nodecov(column)) == pytest.approx(0.010546, abs=1e-6)
    by_name = terms.nodematch(np.where(nodes["wealth"] > 40, "rich", "poor"))
    by_place = terms.nodematch(np.asarray(WEALTH > 40))
    assert slope(key, graph, by_name) == slope(key, graph, by_place)
    # A caller who puts the values in order has chosen it.
    by_hand = nodes["wealth"][np.argsort(nodes["family"])]
    assert slope(key, graph, terms.nodecov(by_hand)) == pytest.approx(0.010546, abs=1e-6)
    model = js.ERGM(16, [terms.nodecov(nodes["wealth"])], [0.0])
    assert model.statistics(FLORENCE) == 2168


def test_the_default_index_counts_only_if_it_is_the_nodes_own():
    graph, values = nx.Graph([(2, 0)]), pd.Series([1.0, 10.0, 100.0])
    graph.add_node(1)
    model = js.ERGM(3, [terms.nodecov(values)], [0.0])
    assert model.statistics(graph) == 101
    assert model.statistics(nx.relabel_nodes(graph, dict(enumerate("abc")))) == 11
    frame = pd.DataFrame(nx.to_numpy_array(graph, range(3)))
    assert js.ERGM(3, [terms.nodecov(values[::-1])], [0.0]).statistics(frame) == 101


@settings(max_examples=5)
@given(seed=SEEDS)
def test_shuffling_any_input_leaves_a_fit_unchanged(key, seed):
    rng = np.random.default_rng(seed)

    def symmetric(values):
        return pd.DataFrame(np.triu(values, 1) + np.triu(values, 1).T, TIES.index, TIES.index)

    inputs = {
        "graph": TIES,
        "wealth": WEALTH,
        "party": pd.Series(np.arange(16) % 2, WEALTH.index),
        "distance": symmetric(rng.random((16, 16))),
        "allowed": (symmetric(rng.random((16, 16)) < 0.9) | TIES).astype(bool),
        "missing": symmetric(rng.random((16, 16)) < 0.05),
    }

    def fit(graph, wealth, party, distance, **masks):
        listed = [
            terms.edges(),
            terms.absdiff(wealth),
            terms.nodematch(party),
            terms.edgecov(distance),
        ]
        return js.fit_ergm(key, graph, listed, **masks).coef

    expected = fit(**inputs)
    for name, values in inputs.items():
        np.testing.assert_allclose(fit(**inputs | {name: shuffled(values, rng)}), expected, 1e-5)


@pytest.mark.slow
@settings(max_examples=3)
@given(seed=SEEDS)
def test_shuffling_masks_sums_and_starts_leaves_draws_unchanged(key, seed):
    rng, women = np.random.default_rng(seed), js.datasets.southern_women().to_pandas()
    allowed = (women > 0) | (rng.random(women.shape) < 0.9)
    present = (women > 0) & (rng.random(women.shape) < 0.1)
    arcs = TIES * np.triu(np.ones((16, 16), int))
    mean = pd.Series([0.2, 0.5, 0.7], list("abc"))
    correlation = pd.DataFrame(
        [[1, 0.1, 0.2], [0.1, 1, 0.3], [0.2, 0.3, 1]], mean.index, mean.index
    )
    model = js.ERGM(16, [terms.edges(), terms.nodecov(WEALTH)], [-2.5, 0.01])

    def results(mix):
        masks = {"allowed": mix(allowed), "present": mix(present)}
        degrees = js.FixedMargins(arcs.sum(axis=1), mix(arcs.sum()), kind="directed")
        entropy = js.max_entropy(women.sum(axis=1), women.sum(), allowed=mix(allowed))
        return [
            js.null_test(key, women, stats.nodf, num_draws=99, **masks).mean,
            js.null_test(key, women, stats.nodf, num_draws=99, fixed="rows", **masks).mean,
            degrees.cols,
            degrees.log_prob(mix(arcs)),
            js.LooseMargins(women.shape, rows=women.sum(axis=1), **masks).log_prob(mix(women)),
            entropy.log_prob(mix(women)),
            model.sample(key, 4, start=mix(TIES), statistic=jnp.sum).values,
            model.log_prob(mix(TIES)),
            js.CorrelatedBinary.fit(key, mean, mix(correlation), method="gaussian").correlation,
        ]

    for found, expected in zip(
        results(lambda x: shuffled(x, rng)), results(lambda x: x), strict=True
    ):
        assert np.isfinite(expected).all()
        np.testing.assert_array_equal(found, expected)


def test_a_missing_or_extra_label_is_named(key):
    renamed = TIES.rename(index={"Medici": "de Medici"}, columns={"Medici": "de Medici"})
    for call in (
        lambda: slope(key, TIES, terms.edgecov(renamed)),
        lambda: slope(key, TIES, terms.nodecov(renamed.sum())),
        lambda: slope(key, TIES, terms.triangle(), missing=renamed),
        lambda: js.null_test(key, TIES, stats.nodf, kind="undirected", allowed=renamed),
    ):
        with pytest.raises(ValueError, match=r"Missing: 'Medici'\. Extra: 'de Medici'"):
            call()
    with pytest.raises(ValueError, match="'Pucci' occurs 2 times"):
        slope(key, TIES, terms.nodecov(pd.concat([WEALTH, WEALTH[["Pucci"]]])))


def two_mode(constructor=nx.Graph):
    graph = constructor([("a", "x"), ("b", "x"), ("b", "y"), ("c", "z")])
    nx.set_node_attributes(graph, {node: int(node > "c") for node in graph}, "bipartite")
    return graph


def test_interleaved_sides(key):
    size = dict(zip(two_mode(), [1, 5, 2, 7, 4, 3], strict=True))
    fit = js.fit_ergm(key, two_mode(), [terms.edges(), terms.nodecov(size)])
    assert fit.model.statistics(two_mode()).tolist() == [4, 29]
    with pytest.warns(js.SamplingWarning, match="interleaved.*dict by node"):
        slope(key, two_mode(), terms.nodecov(list(size.values())))


def test_sides_pass_between_packages_and_through_direction():
    expected = js.FixedMargins.from_matrix(two_mode()).start
    labelled = js.LabelledMatrix(np.asarray(expected), tuple("abc"), tuple("xyz"))
    for graph in (
        igraph.Graph.from_networkx(two_mode()),
        labelled.to_igraph().to_networkx(),
        two_mode(nx.DiGraph),
        two_mode(nx.DiGraph).reverse(),
        two_mode().to_directed(),
    ):
        null = js.FixedMargins.from_matrix(graph)
        assert (null.kind, null.start.tolist()) == ("bipartite", expected.tolist())
    assert js.FixedMargins.from_matrix(two_mode(nx.DiGraph), kind="directed").shape == (6, 6)
    both_ways = two_mode(nx.DiGraph)
    both_ways.add_edge("z", "a")
    with pytest.warns(js.SamplingWarning, match="arcs run both ways"):
        js.FixedMargins.from_matrix(both_ways)


SITES = pd.DataFrame(
    [[1, 1, 0], [1, 0, 0], [0, 1, 1], [1, 1, 1], [0, 1, 0]], list("abcde"), list("xyz")
)
WEIGHTS = np.arange(15.0).reshape(5, 3) ** 2
ROWS, COLS = tuple(SITES.index), tuple(SITES.columns)


@pytest.mark.parametrize(
    ("statistic", "labels"),
    [
        (lambda x: jnp.stack([stats.nodf(x), stats.c_score(x), x[0, 0]]), [None]),
        (lambda x: jnp.stack([(x * WEIGHTS).sum(), x[0, 1], x[1, 1]]), [None]),
        (lambda x: stats.cooccurrence(x[:3]), [None, None]),
        (lambda x: jnp.sort((x @ x.T @ x).sum(1)), [None]),
        (lambda x: x, [ROWS, COLS]),
        (lambda x: x.T @ x, [COLS, COLS]),
        (lambda x: jnp.stack([x @ WEIGHTS[0], x[:, 0], x[:, 1]], 1), [ROWS, None]),
        (lambda x: (jnp.log1p(x * WEIGHTS) @ x.T).mean(1), [ROWS]),
        (js.on_host(lambda x: (x @ x.T).max(1) + (x @ x.T).sum(1), 5), [ROWS]),
    ],
)
def test_a_statistic_gets_labels_only_where_it_follows_the_lines(key, statistic, labels):
    with warnings.catch_warnings(action="ignore"):  # of so few draws
        result = js.null_test(key, SITES, statistic, num_draws=9)
    assert list(result._axis_labels) == labels


def test_a_square_matrix_is_labelled_by_the_right_side(key):
    result = js.null_test(key, SITES[:3], lambda x: x.T @ x, num_draws=999)
    assert set(result.to_pandas()["entry_1"]) <= set(COLS)


def test_covariates_keep_their_digits(key):
    for wealth, total in ((WEALTH + 1.7e9, 1146), (WEALTH + 1e9 * (WEALTH.index == "Pucci"), 1146)):
        assert js.ERGM(16, [terms.absdiff(wealth)], [0.0]).statistics(FLORENCE) == total
    sums = pd.DataFrame(np.add.outer(*[WEALTH.to_numpy()] * 2), WEALTH.index, WEALTH.index)
    plain = js.fit_ergm(key, FLORENCE, [terms.edges(), terms.nodecov(WEALTH)])
    for term in (terms.nodecov(WEALTH + 2e7), terms.edgecov(sums + 4e7)):
        fit = js.fit_ergm(key, FLORENCE, [terms.edges(), term])
        np.testing.assert_allclose(fit.coef, plain.coef - [4e7 * plain.coef[1], 0], 1e-7)
        assert fit.standard_errors[1] == pytest.approx(plain.standard_errors[1])
        expected = float(plain.model.log_prob(FLORENCE))
        assert fit.model.log_prob(FLORENCE) == pytest.approx(expected, abs=1e-3)
    assert jax.jit(lambda model: model.log_prob(TIES.to_numpy()))(fit.model) == pytest.approx(
        expected, abs=1e-3
    )
    laws.assert_estimates(fit.model.sample(key, 20_000, statistic=jnp.sum).estimate(), 40)


def test_levels_keep_their_order_and_spelling(write):
    size = pd.Categorical(["small", "large", "medium"], ["small", "medium", "large"], ordered=True)
    for groups in (size, pd.Series(size)):
        assert [x.name for x in terms.nodefactor(groups)] == [
            "nodefactor.medium",
            "nodefactor.large",
        ]
    grades = js.read_attributes(write("name,grade\na,7\nb,10\nc,8\n"))["grade"]
    assert [x.name for x in terms.nodefactor(grades)] == ["nodefactor.8", "nodefactor.10"]


def test_a_frame_with_gaps(key):
    frame = TIES.astype(float)
    frame.loc["Pucci", "Medici"] = frame.loc["Medici", "Pucci"] = np.nan
    for gaps in (frame, frame.astype("Int64")):
        fit = js.fit_ergm(key, gaps, [terms.edges()], missing=gaps.isna())
        assert fit.coef[0] == pytest.approx(np.log(20 / 99))


def test_maximum_entropy_draws_of_graphs(key):
    degrees = TIES.sum()
    law = js.max_entropy(degrees, degrees[::-1], kind="directed", allowed=~np.eye(16, dtype=bool))
    graph = law.sample(key, 1).matrix(0).to_networkx()
    assert (graph.is_directed(), list(graph)) == (True, list(FLORENCE))
    law = js.max_entropy(degrees, kind="undirected")
    draws = law.sample(key, 4000)
    assert not draws.matrix(0).to_networkx().is_directed()
    np.testing.assert_array_equal(draws.values, draws.values.mT)
    laws.assert_estimates(
        js.Draws(draws.values.sum(1), None, draws.ok, {}).estimate(), degrees.to_numpy()
    )
    surprises = law.sample(key, 4000, statistic=law.log_prob).estimate()
    laws.assert_estimates(surprises, -float(law.entropy))
