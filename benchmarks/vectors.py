"""Correlated binary vectors beside the PyPI package bindata, and the time that fitting takes."""

import argparse

import bindata
import jax
import numpy as np

import jaxsamp as js
from benchmarks import harness

COUNT = 2**22


def run(options: argparse.Namespace) -> None:
    key, (mean, correlation) = jax.random.key(0), js.datasets.gamrot_moments()
    model = js.CorrelatedBinary.fit(key, mean, correlation)
    # The peer gets its latent correlations ready-made, so that only its drawing is timed.
    sigma = bindata.commonprob2sigma(bindata.bincorr2commonprob(mean, correlation))
    times = harness.race(
        lambda: model.sample(key, COUNT).values,
        lambda: bindata.rmvbin(margprob=mean, sigma=sigma, N=COUNT),
    )
    rates = [COUNT / time / 1e6 for time in times]
    harness.header("Case", "Million draws/s", "bindata's", "Ratio")
    harness.row("The paper's four variables", *rates, harness.ratio(*rates))

    harness.header("Fit", "Method", "First call, s", "Later calls, s")
    cases = {"The paper's four variables": (mean, correlation)}
    for size in (20, 100):
        lags = abs(np.subtract.outer(np.arange(size), np.arange(size)))
        cases[f"{size} variables, mean 0.4, AR(1) at 0.5"] = np.full(size, 0.4), 0.5**lags
    for case, moments in cases.items():

        def fit(moments=moments) -> js.CorrelatedBinary:
            return js.CorrelatedBinary.fit(key, *moments)

        harness.forget_programs()
        times = [harness.seconds(fit) for _ in range(2)]
        harness.row(case, fit().method, *times)
