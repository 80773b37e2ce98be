"""Every test and interval, on data for which its null is true. NumPy alone makes the data.

An alarm is a p-value of at most 0.05, or a 95% interval that misses the truth. Alarms that come
without a warning must be no more frequent than 5%. The test sets try a few data sets of some
cases. For the manual's table:

python tests/test_calibration.py [--only PATTERN] [--scale FACTOR]
"""

import argparse
import collections
import functools
import os
import re
import sys
import time
import warnings
import zlib
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pytest
from scipy import special, stats

if __name__ == "__main__":
    sys.path.insert(0, str(Path(__file__).parent / "helpers"))

import named_laws

import jaxsamp as js

LEVEL = 0.05
CHANCE_OF_BLAME = 1e-6  # that a sound case is found to have too many alarms
NULLS = ("both", "rows", "columns", "total", "expected")
# Rows, columns, and the typical share of ones.
MATRICES = {
    "thin": (120, 8, 0.3),
    "wide": (8, 400, 0.3),
    "sparse": (40, 60, 0.05),
    "dense": (16, 30, 0.75),
}
# Rows, columns, and the mean count of a cell.
WEBS = {"thin": (30, 4, 3), "wide": (5, 32, 3), "sparse": (16, 30, 0.2), "dense": (8, 12, 200)}
# Nodes, or the nodes of each side, and the share of ties.
GRAPHS = {
    "thin": ((40, 4), 0.3),
    "wide": ((6, 100), 0.3),
    "sparse": ((60,), 0.05),
    "dense": ((16,), 0.7),
}


class Case(NamedTuple):
    trial: object  # (rng, key) -> the share of alarms, by what was judged
    num_sets: int  # of data, in the full calibration


def matrix_under(rng, fixed, shape):
    """Cells are independent, and only the lines whose sums the null keeps differ in their odds."""
    rows, cols, share = MATRICES[shape]
    row_effects = rng.normal(0, 0.7, (rows, 1)) * (fixed in ("both", "rows", "expected"))
    col_effects = rng.normal(0, 0.7, cols) * (fixed in ("both", "columns", "expected"))
    chances = special.expit(special.logit(share) + row_effects + col_effects)
    return rng.random((rows, cols)) < chances


def digraph_under(rng, fixed, shape):
    (size,), share = GRAPHS[shape]
    sending = rng.normal(0, 0.7, (size, 1)) * (fixed in ("both", "rows", "expected"))
    receiving = rng.normal(0, 0.7, size) * (fixed in ("both", "columns", "expected"))
    chances = special.expit(special.logit(share) + sending + receiving)
    return (rng.random((size, size)) < chances) & ~np.eye(size, dtype=bool)


def squared_overlaps(matrix):
    """A caller's statistic, of which the library knows nothing."""
    overlaps = matrix[:8] @ matrix[:8].T
    return (overlaps**2).sum()


def share_of_alarms(p_values):
    p_values = np.ravel(p_values)
    return np.mean(p_values <= LEVEL) if len(p_values) else 0.0


def built_in_statistics(fixed, shape, rng, key):
    statistics = [js.stats.c_score, js.stats.nodf, js.stats.discrepancy]
    matrix = matrix_under(rng, fixed, shape)
    results = js.null_test(key, matrix, statistics, fixed=fixed, num_draws=199)
    return {"each test": share_of_alarms([result.p_value for result in results.values()])}


def own_statistic(fixed, shape, rng, key):
    matrix = matrix_under(rng, fixed, shape)
    result = js.null_test(key, matrix, squared_overlaps, fixed=fixed, num_draws=199)
    return {"each test": share_of_alarms(result.p_value)}


def reciprocity(fixed, shape, rng, key):
    graph = digraph_under(rng, fixed, shape)
    options = {"fixed": fixed, "num_draws": 199, "kind": "directed"}
    result = js.null_test(key, graph, js.stats.reciprocal_pairs, **options)
    return {"each test": share_of_alarms(result.p_value)}


def web_under(rng, null, shape):
    """Under "shuffle" the cells are alike. Under the others, each line has its own abundance."""
    rows, cols, mean = WEBS[shape]
    if null == "shuffle":
        return rng.negative_binomial(0.5, 0.5 / (0.5 + mean), (rows, cols))
    abundances = np.outer(rng.lognormal(size=rows), rng.lognormal(size=cols))
    web = rng.poisson(mean * abundances / abundances.mean())
    return named_laws.plain_vaznull(rng, web) if null == "vaznull" else web


def null_of_counts(null, shape, rng, key):
    statistics = [
        js.stats.weighted_nodf,
        js.stats.h2_prime,
        js.stats.chi_squared,
        js.stats.modularity,
    ]
    results = js.null_test(key, web_under(rng, null, shape), statistics, null=null, num_draws=199)
    return {name: share_of_alarms(result.p_value) for name, result in results.items()}


def proportional(shape, rng, key):
    """Each cell's chance is the mean of a number for its row and one for its column."""
    rows, cols, share = MATRICES[shape]
    of_rows, of_cols = (rng.beta(4 * share, 4 - 4 * share, size) for size in (rows, cols))
    matrix = rng.random((rows, cols)) < np.add.outer(of_rows, of_cols) / 2
    statistics = [js.stats.c_score, js.stats.nodf]
    results = js.null_test(key, matrix, statistics, null="proportional", num_draws=199)
    return {name: share_of_alarms(result.p_value) for name, result in results.items()}


def triads(null, shape, rng, key):
    """Pairs are independent and often mutual. Under "reciprocity" the nodes differ too."""
    (size,), share = GRAPHS[shape]
    sending, receiving, bonding = rng.normal(0, 0.5, (3, size)) * (null == "reciprocity")
    one_way = special.logit(share / 2) + np.add.outer(sending, receiving)
    mutual = special.logit(share / 2) + np.add.outer(bonding, bonding)
    log_odds = np.stack([0 * mutual, one_way, one_way.T, mutual], -1)
    states = np.triu((log_odds + rng.gumbel(size=log_odds.shape)).argmax(-1), 1)
    graph = (states & 1 > 0) | (states & 2 > 0).T
    statistics = [
        js.stats.triad_census,
        js.stats.rich_club(int(np.median(graph.sum(1))) + np.arange(2)),
    ]
    results = js.null_test(key, graph, statistics, null=null, num_draws=799)
    return {name: share_of_alarms(result.p_value) for name, result in results.items()}


def study(fixed, rng, key):
    matrices = {shape: matrix_under(rng, fixed, shape) for shape in MATRICES}
    table = js.null_tests(key, matrices, js.stats.c_score, fixed=fixed, num_draws=199).to_pandas()
    return {
        "any by Holm": table["p_holm"].min() <= LEVEL,
        "any by BH": table["p_bh"].min() <= LEVEL,
    }


def pairs(fixed, shape, rng, key):
    """Where draws are needed, eight rows are tested, so that an adjusted p-value can be small."""
    matrix = matrix_under(rng, fixed, shape)
    rows = None if fixed in ("rows", "expected") else range(8)
    table = js.pair_test(key, matrix, rows=rows, fixed=fixed, num_draws=1199).to_pandas()
    alarms = {
        "each test": share_of_alarms(table["p_value"]),
        "any by BH": table["p_bh"].min() <= LEVEL,
    }
    if "p_dbh" in table:
        alarms["any by DBH"] = table["p_dbh"].min() <= LEVEL
    return alarms


def share_of_misses(fit, truth):
    lower, upper = fit.confidence_intervals().T
    return np.mean((truth < lower) | (truth > upper))


def independent_dyads(shape, rng, key):
    """Ties follow a covariate of the dyads."""
    sides, share = GRAPHS[shape]
    covariate = rng.normal(size=(sides[0], sides[-1]))
    is_bipartite = len(sides) == 2
    if not is_bipartite:
        covariate = np.triu(covariate, 1) + np.triu(covariate, 1).T
    truth = np.array([special.logit(share), 0.5])
    graph = rng.random(covariate.shape) < special.expit(truth[0] + truth[1] * covariate)
    if not is_bipartite:
        graph = np.triu(graph, 1) | np.triu(graph, 1).T
    terms = [js.terms.edges(), js.terms.edgecov(covariate)]
    fit = js.fit_ergm(key, graph, terms, bipartite=sides[0] if is_bipartite else None)
    return {"each interval": share_of_misses(fit, truth)}


def mutual_dyads(method, shape, rng, key):
    """Each pair of nodes is in one of four states, so the estimate has a closed form."""
    (size,), share = GRAPHS[shape]
    truth = np.array([special.logit(share) - share, 1.0])
    chances = special.softmax([0, truth[0], truth[0], 2 * truth[0] + truth[1]])
    states = np.triu(rng.choice(4, (size, size), p=chances), 1)
    graph = (states & 1 > 0) | (states & 2 > 0).T
    options = {"directed": True, "method": method, "log_likelihood": False}
    fit = js.fit_ergm(key, graph, "edges + mutual", **options)
    alarms = {"each interval": share_of_misses(fit, truth)}
    if method == "mle":
        null, one_way, other_way, mutual = np.bincount(states[np.triu_indices(size, 1)])
        single = (one_way + other_way) / 2
        exact = np.log([single / null, mutual * null / single**2])
        z_scores = (fit.coef - exact) / fit.monte_carlo_errors
        alarms["each Monte Carlo error"] = np.mean(abs(z_scores) > stats.norm.isf(LEVEL / 2))
    return alarms


def needless_term(method, shape, rng, key):
    """Ties are independent, so the true coefficient of a term for clustering is 0."""
    sides, share = GRAPHS[shape]
    graph = rng.random((sides[0], sides[-1])) < share
    formula = "edges + b1star(2)"
    if len(sides) == 1:
        graph = np.triu(graph, 1) | np.triu(graph, 1).T
        formula = "edges + triangle" if share > 0.5 else "edges + gwesp(0.25, fixed=TRUE)"
    bipartite = sides[0] if len(sides) == 2 else None
    fit = js.fit_ergm(key, graph, formula, bipartite=bipartite, method=method, log_likelihood=False)
    alarms = {"its Wald test": share_of_alarms(fit.p_values[1])}
    if method == "mle":
        comparisons = fit.goodness_of_fit(key, 99).values()
        p_values = np.concatenate([each.p_value for each in comparisons])
        alarms["each goodness-of-fit test"] = share_of_alarms(p_values)
    return alarms


def all_cases():
    cases = {}

    def add(name, shape, num_sets, trial, *settings):
        cases[f"{name}: {shape}"] = Case(functools.partial(trial, *settings), num_sets)

    for fixed in NULLS:
        for shape in MATRICES:
            add(f"null_test, built in, {fixed}", shape, 200, built_in_statistics, fixed, shape)
            add(f"null_test, own, {fixed}", shape, 200, own_statistic, fixed, shape)
            add(f"pair_test, {fixed}", shape, 200, pairs, fixed, shape)
        for shape in ("sparse", "dense"):
            add(f"null_test, reciprocity, {fixed}", shape, 200, reciprocity, fixed, shape)
        add(f"null_tests, {fixed}", "all", 200, study, fixed)
    for shape in WEBS:
        for null in ("patefield", "vaznull", "shuffle"):
            add(f"null_test, {null}", shape, 200, null_of_counts, null, shape)
        add("null_test, proportional", shape, 200, proportional, shape)
    for shape in ("sparse", "dense"):
        for null in ("dyad_census", "reciprocity"):
            add(f"null_test, triads, {null}", shape, 200, triads, null, shape)
    for shape in GRAPHS:
        add("fit, independent dyads", shape, 400, independent_dyads, shape)
        add("fit, needless term, mple", shape, 400, needless_term, "mple", shape)
        add("fit, needless term, mle", shape, 100, needless_term, "mle", shape)
    for shape in ("sparse", "dense"):
        add("fit, mutual, mple", shape, 400, mutual_dyads, "mple", shape)
        add("fit, mutual, mle", shape, 100, mutual_dyads, "mle", shape)
    return cases


CASES = all_cases()


class Outcome(NamedTuple):
    num_sets: int
    num_told: int  # the data sets that got a warning or an error
    alarms: dict  # by what was judged: the sum of the shares of alarms in the other data sets
    told_alarms: dict  # the same, in those that got a warning

    def is_inflated(self, judged):
        """A share of alarms is at most 1, so its sum varies no more than a binomial count does."""
        return self.alarms[judged] > stats.binom.isf(CHANCE_OF_BLAME, self.num_sets, LEVEL)


def calibrate(name, num_sets):
    seed = int(os.environ.get("JAXSAMP_TEST_SEED", "0"))
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    alarms = collections.defaultdict(float)
    told_alarms = collections.defaultdict(float)
    num_told = 0
    for _ in range(num_sets):
        key = jax.random.key(rng.integers(2**31))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", js.SamplingWarning)
            try:
                shares = CASES[name].trial(rng, key)
            except js.ConvergenceError:
                num_told += 1
                continue
        is_told = any(each.category is js.SamplingWarning for each in caught)
        num_told += is_told
        for judged, share in shares.items():
            alarms[judged] += float(share) * (not is_told)
            told_alarms[judged] += float(share) * is_told
    return Outcome(num_sets, num_told, dict(alarms), dict(told_alarms))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("null_test, own, expected: wide", marks=pytest.mark.slow),
        "pair_test, expected: wide",
        "pair_test, rows: sparse",
        "fit, mutual, mple: dense",
        pytest.param("null_test, built in, total: dense", marks=pytest.mark.slow),
        pytest.param("null_test, patefield: thin", marks=pytest.mark.slow),
        pytest.param("pair_test, both: dense", marks=pytest.mark.slow),
        pytest.param("fit, independent dyads: dense", marks=pytest.mark.slow),
    ],
)
def test_false_alarms_are_rare_or_warned_of(name):
    outcome = calibrate(name, 30)
    assert outcome.alarms
    assert not any(map(outcome.is_inflated, outcome.alarms)), outcome


def report(names, scale):
    """Calibrate these cases, and note each on the way. Return their outcomes by name."""
    outcomes = {}
    for name in names:
        began = time.monotonic()
        outcomes[name] = calibrate(name, round(scale * CASES[name].num_sets))
        print(f"{name} ({time.monotonic() - began:.0f} s): {outcomes[name]}", file=sys.stderr)
    return outcomes


def as_table(outcomes):
    """Give percentages of the data sets, by shape. A * marks too many alarms."""
    shapes = [*MATRICES, "all"]
    rows = collections.defaultdict(dict)
    for name, outcome in outcomes.items():
        case, _, shape = name.partition(": ")
        counts = {f"Silent alarms: {judged}": x for judged, x in outcome.alarms.items()}
        counts["Told"] = outcome.num_told
        counts |= {f"Alarms when told: {judged}": x for judged, x in outcome.told_alarms.items()}
        for what, count in counts.items():
            rows[case, what][shape] = f"{100 * count / outcome.num_sets:.1f}"
        for judged in filter(outcome.is_inflated, outcome.alarms):
            rows[case, f"Silent alarms: {judged}"][shape] += "*"
    lines = [["Case", "Percent", *map(str.title, shapes)], ["---"] * (len(shapes) + 2)]
    for (case, what), cells in rows.items():
        if what.startswith("Silent") or set(cells.values()) != {"0.0"}:
            lines.append([case, what, *(cells.get(shape, "") for shape in shapes)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Count false alarms where the null is true.")
    parser.add_argument("--only", default="", help="a pattern that a case's name must have")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the data sets")
    asked = parser.parse_args()
    cache = Path(__file__).parents[1] / ".pytest_cache" / "d" / "jaxsamp"
    os.environ.setdefault("JAXSAMP_CACHE_DIR", str(cache))  # never the user's own
    chosen = [name for name in CASES if re.search(asked.only, name)]
    table = as_table(report(chosen, asked.scale))
    print(table)
    sys.exit(1 if "*" in table else 0)
