"""Correlated binary vectors beside the PyPI package bindata, and the time that fitting takes."""

import argparse
import functools
import time

import bindata
import jax
import numpy as np

import jaxsamp as js
from benchmarks import harness

COUNT = 2**22
_TRIAL = """
import time, jax, numpy as np, jaxsamp as js
rng, key = np.random.default_rng(0), jax.random.key(0)
groups = np.repeat(np.arange({0}), rng.integers(1, 40, {0}))
mean = rng.uniform(0.2, 0.5, len(groups))
for _ in range(2):
    start = time.perf_counter()
    js.CorrelatedBinary.fit(key, mean, 0.1, clusters=groups, method={1!r}).sample(key, 100)
print(len(groups), time.perf_counter() - start)
"""


def run(options: argparse.Namespace) -> None:
    key, (mean, correlation) = jax.random.key(0), js.datasets.gamrot_moments()
    model = js.CorrelatedBinary.fit(key, mean, correlation)
    # The peer gets its latent correlations ready-made, so that only its drawing is timed.
    sigma = bindata.commonprob2sigma(bindata.bincorr2commonprob(mean, correlation))
    times = harness.race(
        lambda: model.sample(key, COUNT).values,
        lambda: bindata.rmvbin(margprob=mean, sigma=sigma, N=COUNT),
    )
    rates = [COUNT / each / 1e6 for each in times]
    harness.header("Case", "Million draws/s", "bindata's", "Ratio")
    harness.row("The paper's four variables", *rates, harness.ratio(*rates))

    harness.header("Fit", "Method", "First call, s", "Later calls, s", "First, if named, s")
    cases = {"The paper's four variables": (mean, correlation)}
    for size in (5, 12, 31, 1000):
        lags = abs(np.subtract.outer(np.arange(size), np.arange(size)))
        cases[f"{size} variables, mean 0.4, AR(1) at 0.5"] = np.full(size, 0.4), 0.5**lags
    cases["1,000 variables, unequal means"] = np.linspace(0.3, 0.5, 1000), 0.5**lags
    for case, moments in cases.items():
        fit = functools.partial(js.CorrelatedBinary.fit, key, *moments)
        harness.forget_programs()
        first, start = harness.seconds(fit), time.perf_counter()
        method, later = fit().method, time.perf_counter() - start
        harness.forget_programs()
        harness.row(
            case, method, first, later, harness.seconds(functools.partial(fit, method=method))
        )
    designs(key, options)


def designs(key: jax.Array, options: argparse.Namespace) -> None:
    harness.header(
        "10,000 subjects of four visits", "Method", "First call, s", "A loop, s", "Ratio"
    )
    means = np.random.default_rng(0).uniform(0.3, 0.6, (10_000, 4))
    lags = abs(np.subtract.outer(np.arange(4), np.arange(4)))
    requests = [("Exchangeable", 0.3, "auto")]
    requests += [("A matrix", 0.3**lags**0.5, method) for method in ("auto", "gaussian", "table")]
    for case, correlation, method in requests:
        fit = functools.partial(
            js.CorrelatedBinary.fit, key, correlation=correlation, method=method
        )
        fit(means[0])
        loop = harness.seconds(lambda fit=fit: [fit(mean) for mean in means[:50]]) / 50 * len(means)
        harness.forget_programs()
        first = harness.seconds(functools.partial(fit, means))
        harness.row(case, f"{method}: {fit(means).method}", first, loop, harness.ratio(loop, first))

    harness.header(
        "Clusters of 1 to 39, fit and 100 draws", "Variables", "Later call, s", "Peak GB"
    )
    for method in ("auto", "markov"):
        for count in (500, 5000, 50_000):
            _, peak, output = harness.in_new_process(
                _TRIAL.format(count, method), options.cores[:1]
            )
            variables, seconds = output.split()
            harness.row(f"{count:,}, {method}", int(variables), float(seconds), peak)
