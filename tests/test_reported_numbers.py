"""Each number that a result prints or tabulates, against a value that is worked out here."""

import itertools
import math
import re

import graph_laws
import jax.numpy as jnp
import laws
import networkx as nx
import numpy as np
import pytest
from scipy import special, stats

import jaxsamp as js

WOMEN = js.datasets.southern_women()
CELLS = np.asarray(WOMEN)
NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d,]*\.?\d*(?:e[-+]?\d+)?")


def assert_printed(result, beginning, expected):
    """The numbers after `beginning` on its line are `expected`, to the last digit that is shown."""
    lines = [line.strip() for line in str(result).splitlines()]
    line = next(line for line in lines if line.startswith(beginning))
    texts = [text.replace(",", "").rstrip(".") for text in NUMBER.findall(line[len(beginning) :])]
    assert len(texts) == len(expected), line
    for text, value in zip(texts, expected, strict=True):
        digits, _, exponent = text.partition("e")
        last_place = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        assert abs(float(text) - value) <= 0.51 * last_place + 1e-6 * abs(value), (line, expected)


def tails_of(values, observed):
    greater = ((values >= observed).sum(0) + 1) / (len(values) + 1)
    less = ((values <= observed).sum(0) + 1) / (len(values) + 1)
    return greater, less


def two_sided(values, observed):
    return np.minimum(2 * np.minimum(*tails_of(values, observed)), 1)


def holm(p_values):
    ranks = stats.rankdata(-p_values, "max")
    return np.array([min((ranks * p_values)[p_values <= p].max(), 1) for p in p_values])


def test_the_table_of_an_exact_fit(key):
    """Two groups make a 2 × 2 table of dyads, whose log odds ratio has a closed form."""
    graph = np.asarray(js.datasets.florentine_marriages())
    groups = np.arange(15) % 3 == 0
    fit = js.fit_ergm(key, graph, "edges + nodematch('g')", attributes={"g": groups})
    i, j = np.triu_indices(15, 1)
    table = stats.contingency.crosstab(groups[i] == groups[j], graph[i, j]).count
    log_odds = np.log(table[:, 1] / table[:, 0])
    coef = np.array([log_odds[0], log_odds[1] - log_odds[0]])
    errors = np.sqrt([(1 / table[0]).sum(), (1 / table).sum()])
    p_values = stats.chi2.sf((coef / errors) ** 2, 1)
    deviance = -2 * (table * np.log(table / table.sum(1, keepdims=True))).sum()
    aic = deviance + 4
    bic = deviance + 2 * math.log(105)

    reach = 1.959964 * errors
    expected = np.c_[coef, errors, [0, 0], p_values, coef - reach, coef + reach, np.exp(coef)]
    np.testing.assert_allclose(fit.to_pandas(), expected, rtol=1e-4)
    assert [-2 * fit.log_likelihood, fit.aic, fit.bic] == pytest.approx([deviance, aic, bic])
    row = [coef[1], errors[1], 0, coef[1] / errors[1], p_values[1], np.exp(coef[1])]
    assert_printed(fit, "nodematch.g", row)
    assert_printed(fit, "Null deviance", [2 * 105 * math.log(2), 105])
    assert_printed(fit, "Residual deviance", [deviance, 103])
    assert_printed(fit, "AIC", [aic, bic, 0])


@pytest.mark.parametrize(
    ("ties", "marks"), [(8, "***"), (13, "**"), (15, "*"), (16, "."), (18, "")]
)
def test_the_stars_of_a_fit_follow_its_p_value(key, ties, marks):
    graph = np.zeros((10, 10), bool)
    graph[tuple(ends[:ties] for ends in np.triu_indices(10, 1))] = True
    z_value = special.logit(ties / 45) / math.sqrt(1 / ties + 1 / (45 - ties))
    limits = {"***": 0.001, "**": 0.01, "*": 0.05, ".": 0.1, "": 1}
    assert marks == next(x for x, limit in limits.items() if stats.chi2.sf(z_value**2, 1) < limit)
    line = str(js.fit_ergm(key, graph | graph.T, "edges")).splitlines()[2]
    assert "".join(line.split()[6:-1]) == marks


def test_the_table_of_a_monte_carlo_fit(key):
    graph = nx.to_numpy_array(nx.Graph([(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (1, 5)]))
    fit = js.fit_ergm(key, graph, "edges + triangle")
    values = graph_laws.markov_statistics(graph_laws.all_graphs((6, 6), "undirected"))[:, [0, 2]]
    log_normalizer = special.logsumexp(values @ fit.coef)
    information = np.cov(values.T, aweights=special.softmax(values @ fit.coef), ddof=0)
    exact_errors = np.sqrt(np.linalg.inv(information).diagonal())
    np.testing.assert_allclose(fit.standard_errors, exact_errors, rtol=0.15)
    deviance = js.Estimate(-2 * fit.log_likelihood, 2 * fit.log_likelihood_error)
    laws.assert_estimates(deviance, -2 * (fit.coef @ [6, 1] - log_normalizer), slack=0.01)

    coef = fit.coef[1]
    error = fit.standard_errors[1]
    without_simulation = math.sqrt(error**2 - fit.monte_carlo_errors[1] ** 2)
    percent = 100 * (error - without_simulation) / error
    p_value = stats.chi2.sf((coef / error) ** 2, 1)
    assert_printed(fit, "triangle", [coef, error, percent, coef / error, p_value, np.exp(coef)])
    criteria = [deviance.value + 4, deviance.value + 2 * math.log(15), deviance.standard_error]
    assert_printed(fit, "AIC", criteria)


def test_goodness_of_fit_against_the_exact_law_of_its_counts(key):
    """A path is far more regular than a graph of independent ties, which can be enumerated."""
    path = nx.to_numpy_array(nx.path_graph(6))
    goodness = js.fit_ergm(key, path, "edges").goodness_of_fit(key, 1000)
    graphs = graph_laws.all_graphs((6, 6), "undirected")
    law = special.softmax(graphs.sum((1, 2)) / 2 * special.logit(5 / 15))
    degrees = goodness["degree"]
    counts = (graphs.sum(2)[..., None] == degrees.values).sum(1)
    assert degrees.observed[:3].tolist() == [0, 2, 4]
    tail = np.minimum(law @ (counts >= degrees.observed), law @ (counts <= degrees.observed))
    error = 2 * np.sqrt(tail * (1 - tail) / 1000)
    laws.assert_estimates(js.Estimate(degrees.p_value, error), np.minimum(2 * tail, 1), slack=0.001)
    assert degrees.p_value[2] < 0.5

    of_two = degrees.draws[:, 2]
    laws.assert_estimates(js.Estimate(of_two.mean(), stats.sem(of_two)), law @ counts[:, 2])
    row = [4, of_two.min(), of_two.mean(), of_two.max(), two_sided(of_two, 4)]
    assert_printed(goodness, "2 ", row)


def plain_checkerboards(matrices):
    lead = matrices.astype(int) @ (1 - matrices.astype(int)).mT
    return (lead * lead.mT).sum((-2, -1)) // 2


def test_the_summary_of_one_test(key):
    matrix = CELLS[:9]
    result = js.null_test(key, matrix, js.stats.checkerboards, num_draws=2000)
    draws = np.asarray(js.FixedMargins.from_matrix(matrix).sample(key, 2000).values)
    values = plain_checkerboards(draws)
    observed = plain_checkerboards(matrix)
    greater, less = tails_of(values, observed)
    share = min(np.mean(values >= observed), np.mean(values <= observed))
    assert share > 0
    assert_printed(result, "observed", [observed])
    assert_printed(result, "null mean", [values.mean()])
    assert_printed(result, "null std", [values.std(ddof=1)])
    assert_printed(result, "effect size", [(observed - values.mean()) / values.std(ddof=1)])
    error = 2 * math.sqrt(share * (1 - share) / 2000)
    assert_printed(result, "p-value", [two_sided(values, observed), error])
    assert_printed(result, "tails", [greater, less])


def test_the_share_of_draws_in_a_verdict(key):
    result = js.null_test(key, np.eye(4), jnp.trace, alternative="greater", num_draws=100_000)
    share = np.mean(result.null_values == 4)
    verdict = " ".join(str(result).split()).partition("chance would give")[2]
    assert_printed(verdict, ":", [100 * share, 100_000, share + 1e-5])
    laws.assert_estimates(js.Estimate(share, result.p_standard_error), 1 / 24)


def test_the_table_of_several_statistics(key):
    statistics = {"first": lambda m: m[0] @ m[1], "second": lambda m: m[0] @ m[12]}
    result = js.null_test(key, WOMEN, statistics | {"third": lambda m: m[3] @ m[5]}, num_draws=999)
    draws = np.asarray(js.FixedMargins.from_matrix(WOMEN).sample(key, 999).values)
    values = (draws[:, [0, 0, 3]] & draws[:, [1, 12, 5]]).sum(-1)
    observed = (CELLS[[0, 0, 3]] & CELLS[[1, 12, 5]]).sum(-1)
    mean = values.mean(0)
    std = values.std(0, ddof=1)
    p_values = two_sided(values, observed)
    adjusted = holm(p_values), stats.false_discovery_control(p_values)
    expected = np.c_[observed, mean, std, (observed - mean) / std, p_values, *adjusted]
    np.testing.assert_allclose(result.to_pandas().select_dtypes("number"), expected)
    for name, row in zip(result, expected, strict=True):
        assert_printed(result, name, row)


def test_the_table_of_pairs_and_its_count_of_finds(key):
    matrix = np.random.default_rng(0).random((5, 40)) < 0.4
    matrix[1] = matrix[0]
    matrix[2] = ~matrix[0]
    result = js.pair_test(key, matrix, fixed="rows")
    first, second = np.triu_indices(5, 1)
    law = stats.hypergeom(40, matrix[first].sum(1), matrix[second].sum(1))
    observed = (matrix[first] & matrix[second]).sum(1)
    p_values = np.minimum(2 * np.minimum(law.cdf(observed), law.sf(observed - 1)), 1)
    effect_sizes = (observed - law.mean()) / law.std()
    by_bh = stats.false_discovery_control(p_values)
    expected = np.c_[observed, law.mean(), law.std(), effect_sizes, p_values, holm(p_values), by_bh]
    table = result.to_pandas().sort_values(["entry_1", "entry_2"])
    np.testing.assert_allclose(table.iloc[:, 2:-1], expected)
    for i, j, row, p_dbh in zip(first, second, expected, table["p_dbh"], strict=True):
        assert_printed(result, f"{i}, {j}", [*row, p_dbh])
    finds = effect_sizes[by_bh <= 0.05]
    assert_printed(result, "Pairs found", [0.05, (finds > 0).sum(), (finds < 0).sum()])
    assert re.search(r"0, 1 .* together\n", str(result))
    assert re.search(r"0, 2 .* apart\n", str(result))


def test_a_summary_of_weighted_draws_and_their_diagnostics(key):
    model = js.FixedMargins([3, 2, 2, 1], [3, 2, 2, 1])
    draws = model.sample(key, 3000, method="columns")
    traces = np.trace(draws.values, axis1=1, axis2=2)
    weights = special.softmax(np.asarray(draws.log_weights, float))
    effective = 1 / (weights**2).sum()
    assert_printed(draws, "effective_sample_size", [effective])
    assert draws.info["cv_squared"] == pytest.approx(3000 / effective - 1, rel=1e-4)
    assert_printed(draws, "kappa", [weights.max()])

    summary = js.summarize(key, model, jnp.trace, 3000, threshold=2, method="columns")
    mean = weights @ traces
    error = math.sqrt((weights**2) @ (traces - mean) ** 2 * 3000 / 2999)
    std = math.sqrt(np.cov(traces, aweights=weights))
    row = [mean, error, std, 2, weights @ (traces >= 2), weights @ (traces <= 2)]
    assert_printed(str(summary).splitlines()[2], "", row)


def test_the_entropy_that_is_printed():
    law = js.max_entropy([1, 1, 1, 1], [2, 2])
    assert_printed(law, "entropy", [8 * math.log(2)])


def graph_of(pairs, size, directed=False):
    graph = nx.empty_graph(size, nx.DiGraph if directed else nx.Graph)
    graph.add_edges_from(pairs)
    return nx.to_numpy_array(graph) > 0


NESTED = laws.nested(12)
TWO_GUILDS = np.kron(np.eye(2), np.ones((6, 6))) > 0
ONE_GUILD = np.pad(np.ones((12, 6), bool), ((0, 0), (0, 6)))
CLIQUES = graph_of(
    [pair for k in (0, 4, 8) for pair in itertools.combinations(range(k, k + 4), 2)], 12
)
STARS = graph_of([(node // 6 * 6, node) for node in range(12) if node % 6], 12)
# What any reader would say of each matrix, in the words that its test should print.
VERDICTS = [
    ("nodf", NESTED, "more nested"),
    ("nodf", TWO_GUILDS, "less nested"),
    ("discrepancy", NESTED, "more nested"),
    ("beta_nestedness", NESTED, "more nested"),
    ("beta_turnover", NESTED, "less turnover"),
    ("beta_sorensen", ONE_GUILD, "rows more alike"),
    ("c_score", TWO_GUILDS, "rows more segregated"),
    ("c_score", ONE_GUILD, "rows more aggregated"),
    ("checkerboards", TWO_GUILDS, "rows more segregated"),
    ("checker_pairs", TWO_GUILDS, "rows more segregated"),
    ("mean_squared_cooccurrence", TWO_GUILDS, "overlaps more uneven"),
    ("combinations", TWO_GUILDS, "more repeated columns"),
    ("variance_ratio", ONE_GUILD, "rows more together"),
    ("modularity", TWO_GUILDS, "more modular"),
    ("chi_squared", 5 * TWO_GUILDS, "rows and columns associated"),
    ("h2_prime", 5 * TWO_GUILDS, "more specialized"),
    ("weighted_nodf", np.maximum(12 - np.add.outer(range(12), range(12)), 0), "more nested"),
    ("reciprocal_pairs", CLIQUES, "more reciprocal"),
    ("transitivity", CLIQUES, "more clustered"),
    ("transitive_triples", CLIQUES, "more clustered"),
    ("assortativity", STARS, "unlike degrees tied more"),
]


@pytest.mark.parametrize(("name", "matrix", "words"), VERDICTS)
def test_a_verdict_says_what_the_matrix_plainly_is(key, name, matrix, words):
    kind = "directed" if matrix is CLIQUES or matrix is STARS else "bipartite"
    statistic = getattr(js.stats, name)
    null = {"fixed": "total"} if matrix.max() == 1 else {"null": "patefield"}
    result = js.null_test(key, matrix, statistic, kind=kind, num_draws=999, **null)
    way = "higher" if float(statistic(matrix)) > result.null_values.mean() else "lower"
    assert f"{name} is {way} than chance would give ({words})" in " ".join(str(result).split())


def test_every_verdict_in_words_is_checked():
    exported = {name: getattr(js.stats, name) for name in js.stats.__all__}
    statistics = {name: x.statistic for name, x in exported.items() if hasattr(x, "statistic")}
    assert {name for name, x in statistics.items() if x.meaning} == {x[0] for x in VERDICTS}
