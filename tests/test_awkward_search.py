"""A seeded search for a bias that comes with no warning.

Each case is compared with a run twenty times as long, or with an exact value.
`JAXSAMP_SEARCH_CASES=20 pytest -m slow -k awkward` searches further.
"""

import os
import warnings

import awkward
import jax
import laws
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp import terms

pytestmark = pytest.mark.slow
CASES = range(int(os.environ.get("JAXSAMP_SEARCH_CASES", "2")))
DRAWS = 4096


def blocks(rng, shape):
    """Of nearly full and nearly empty lines."""
    heavy = rng.random(shape[0]) < rng.uniform(0.2, 0.8)
    rare = np.arange(shape[1]) == (rng.integers(1, 3) * np.arange(shape[0]) % shape[1])[:, None]
    return heavy[:, None] ^ (rare | (rng.random(shape) < rng.choice([0, 0.02])))


def bands(rng, shape):
    places = np.subtract.outer(*(np.linspace(0, 1, side) for side in shape))
    return abs(places) < rng.uniform(0.05, 0.4)


def hubs(rng, shape):
    weights = np.outer(*(rng.pareto(1.2, side) + 0.2 for side in shape))
    return rng.random(shape) < weights / (3 + weights)


def nested(rng, shape):
    height = np.add.outer(*(np.linspace(0, 1, side) for side in shape))
    return height + rng.normal(0, rng.uniform(0.02, 0.15), shape) < rng.uniform(0.5, 1.3)


def battery(draws, start):
    """Statistics of the first, second and higher orders, as (draw, statistic)."""
    x, rng = np.asarray(draws, np.float32), np.random.default_rng(0)
    shared, heavy = x @ x.mT, start.sum(1) > np.median(start.sum(1))
    cells = x.reshape(len(x), -1)
    return np.c_[
        (x * start).sum(2),
        (x * start).sum(1),
        cells @ rng.normal(size=(cells.shape[1], 8)),
        (shared**2).sum(2),
        (shared == 0).sum((1, 2)),
        (x[:, ~heavy].sum(1) == 0).sum(1),
        (x[:, heavy].sum(1) ** 2).sum(1),
        (x * x.mT).sum((1, 2)) if start.shape[0] == start.shape[1] else np.zeros(len(x)),
        (x @ x * x).sum((1, 2)) if start.shape[0] == start.shape[1] else np.zeros(len(x)),
    ].astype(float)


def default_draws(model, key, **options):
    """The case is skipped if the caller would be told."""
    with warnings.catch_warnings(action="error"):
        try:
            return model.sample(key, DRAWS, **options)
        except js.SamplingWarning as warning:
            pytest.skip(f"told: {warning}")


def assert_like_a_long_run(model, key, start, method):
    first, second = jax.random.split(key)
    usual = default_draws(model, first, method=method)
    long = model.sample(second, DRAWS, method=method, sweeps=20 * usual.info["sweeps"])
    assert_alike(usual, long, start)


def assert_alike(draws, others, start):
    gaps = battery(draws.values, start) - battery(others.values, start)
    # Under one law each gap is symmetric, so Hoeffding's bound holds for their sum.
    bound = 2 * np.log(2 * gaps.shape[1] / laws.FALSE_ALARM)
    assert (gaps.sum(0) ** 2 <= bound * (gaps**2).sum(0)).all()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("form", ["bipartite", "directed", "undirected", "masked", "edges"])
@pytest.mark.parametrize("family", [blocks, bands, hubs, nested])
def test_fixed_margins(key, family, form, case):
    rng = np.random.default_rng([case, len(form)])
    shape = rng.integers(*((5, 9) if form == "edges" else (17, 33)), 2)
    kind = form if form.endswith("directed") else "bipartite"
    matrix = family(rng, tuple(shape if kind == "bipartite" else shape[[0, 0]]))
    if kind != "bipartite":
        np.fill_diagonal(matrix, False)
    if kind == "undirected":
        matrix = np.triu(matrix) | np.triu(matrix).T
    allowed = (
        matrix | (rng.random(matrix.shape) < rng.uniform(0.2, 0.9)) if form == "masked" else None
    )
    null = js.FixedMargins.from_matrix(matrix, kind=kind, allowed=allowed)
    assert_like_a_long_run(null, key, matrix, "edges" if form == "edges" else "trade")


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("family", [blocks, bands, hubs, nested])
def test_chains_against_exact_draws(key, family, case):
    rng = np.random.default_rng(case)
    matrix = family(rng, tuple(rng.integers(8, 15, 2)))
    null = js.FixedMargins.from_matrix(matrix, kind="bipartite")
    first, second = jax.random.split(key)
    exact = null.sample(first, DRAWS, method="exact")
    chains = default_draws(null, second, method="trade")
    assert chains.info["sweeps"] <= exact.info["sweeps"]
    assert_alike(chains, exact, matrix)


@pytest.mark.parametrize("case", CASES)
def test_banded_masks(key, case):
    """The mean shift is the middle of the band, by symmetry."""
    rng = np.random.default_rng(case)
    size, width = int(rng.integers(10, 33)), int(rng.integers(3, 7))
    draws = np.asarray(default_draws(awkward.band(size, width), key).values)
    shift = (draws * awkward.shifts(size)).sum((1, 2)) / size
    error = np.hypot(shift.std() / DRAWS**0.5, 1 / DRAWS)
    laws.assert_estimates(js.Estimate(shift.mean(), error), (width - 1) / 2)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("method", ["gibbs", "metropolis", "biased net"])
def test_strong_reciprocity(key, method, case):
    rng = np.random.default_rng(case)
    if method == "biased net":
        biases = {"parent": rng.uniform(0.7, 0.95), "sibling": rng.uniform(0, 0.1)}
        model, method = js.BiasedNet(6, rng.uniform(0.03, 0.1), **biases), "gibbs"
    else:
        mutual = rng.choice([-1, 1]) * rng.uniform(3, 14 if method == "gibbs" else 6)
        coef = [-mutual / 2 + rng.normal(0, 0.3), mutual, rng.normal(0, 0.1)]
        model = js.ERGM(6, [terms.edges(), terms.mutual(), terms.ttriple()], coef, directed=True)
    assert_like_a_long_run(model, key, np.triu(np.ones((6, 6), bool), 1), method)
