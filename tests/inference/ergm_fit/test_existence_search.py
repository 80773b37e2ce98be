"""On small graphs, enumeration settles whether an estimate exists. A fit must agree, both ways.

`JAXSAMP_SEARCH_CASES=40 pytest -m "" tests/inference/ergm_fit/test_existence_search.py` widens it.
"""

import os
import warnings

import graph_laws
import jax
import numpy as np
import pytest
from scipy import optimize, special

import jaxsamp as js

NUM_CASES = int(os.environ.get("JAXSAMP_SEARCH_CASES", "3"))  # with an estimate, and without one
SHAPES = {"undirected": (6, 6), "directed": (4, 4), "bipartite": (3, 4)}
ATTRIBUTES = {"a": list("pqppqqp"), "x": [0.5, 2, 1, 3.5, 0, 1.5, 4]}
KEPT = {
    None: lambda graphs: 0 * graphs[:, 0],
    "edges": lambda graphs: graphs.sum((1, 2))[:, None],
    "odegrees": lambda graphs: graphs.sum(2),
}
MODELS = [
    ("undirected", "edges + kstar(2) + triangle", None),
    ("directed", "edges + mutual + ostar(2)", None),
    *(
        pytest.param(*model, marks=pytest.mark.slow)
        for model in [
            ("undirected", "edges + gwesp(0.5, fixed=TRUE) + gwdegree(0.5, fixed=TRUE)", None),
            ("undirected", "edges + nodecov('x') + degree(2) + isolates", None),
            ("undirected", "kstar(2) + triangle", "edges"),
            ("directed", "edges + nodematch('a') + ttriple + ctriple", None),
            ("directed", "mutual + istar(2)", "odegrees"),
            ("bipartite", "edges + b1star(2) + b2star(2)", None),
        ]
    ),
]


def is_inside_hull(gaps):
    """Tell whether no direction has every point behind the data, beyond rounding, and some far."""
    deepest = optimize.linprog(gaps.mean(0), A_ub=gaps, b_ub=np.zeros(len(gaps)), bounds=(-1, 1))
    return -deepest.fun < 1e-4


def exact_estimate(gaps, counts):
    def deviance(coef):
        weights = special.softmax(gaps @ coef + np.log(counts))
        return special.logsumexp(gaps @ coef, b=counts), weights @ gaps

    return optimize.minimize(deviance, np.zeros(gaps.shape[1]), jac=True, tol=1e-10).x


def fit_or_error(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=js.SamplingWarning):
        try:
            return js.fit_ergm(*arguments, log_likelihood=False, **options)
        except js.ConvergenceError as error:
            return error


@pytest.mark.parametrize(("kind", "formula", "constraint"), MODELS)
def test_a_fit_ends_with_an_estimate_just_when_there_is_one(key, kind, formula, constraint):
    rows, cols = SHAPES[kind]
    num_nodes = rows + cols if kind == "bipartite" else rows
    options = {
        "directed": kind == "directed",
        "bipartite": rows if kind == "bipartite" else None,
        "attributes": {name: values[:num_nodes] for name, values in ATTRIBUTES.items()},
    }
    graphs = graph_laws.all_graphs((rows, cols), kind)
    model = js.ERGM(num_nodes, formula, np.zeros(formula.count("+") + 1), **options)
    with jax.enable_x64():
        statistics = np.asarray(jax.vmap(model.statistics)(graphs), float).round(9)
    kept = KEPT[constraint](graphs)

    # Each value of the statistics is as likely to be tried, so the hull's edge is well covered.
    _, candidates = np.unique(np.hstack([statistics, kept]), axis=0, return_index=True)
    rng = np.random.default_rng(jax.random.key_data(key).tolist())
    tried = {True: 0, False: 0}
    for place in rng.permutation(candidates):
        rivals = statistics[(kept == kept[place]).all(1)]
        gaps, counts = np.unique(rivals - statistics[place], axis=0, return_counts=True)
        if np.linalg.matrix_rank(gaps, 1e-3) < gaps.shape[1]:
            continue  # the constraint leaves a statistic no freedom
        exists = is_inside_hull(gaps)
        if tried[exists] == NUM_CASES:
            continue
        tried[exists] += 1
        fit = fit_or_error(key, graphs[place], formula, constraint=constraint, **options)
        has_estimate = isinstance(fit, js.ERGMFit) and np.isfinite(fit.coef).all()
        assert has_estimate == exists, f"{statistics[place]}: {fit}"
        if exists:
            errors = abs(fit.coef - exact_estimate(gaps, counts))
            assert (errors < fit.standard_errors / 4).all(), statistics[place]
        if min(tried.values()) == NUM_CASES:
            break
    assert min(tried.values()) > 0
