"""Graph models beside ergmx, at its better proposal setting, and biased nets beside R's sna.

An effective draw is counted by the model statistic with the least effective sample size. Burn-in
counts on both sides. jaxsamp returns whole graphs, and ergmx only their statistics.
"""

import argparse
import statistics
from typing import Any

import ergmx
import igraph
import jax
import numpy as np
from arviz_stats.base import array_stats

import jaxsamp as js
from benchmarks import harness
from jaxsamp import terms

_RGBN = """
suppressMessages(library(sna))
cat(system.time(rgbn(500, 25, list(pi = 0, sigma = 0.05, rho = 0, d = 0.125, delta = 0),
                     method = "cftp", return.as.edgelist = TRUE))[["elapsed"]] / 500)
"""


def effective_size(values: np.ndarray) -> float:
    """`values` is (chain, draw, statistic)."""
    return float(array_stats.ess(values, chain_axis=0, draw_axis=1, method="mean").min())


def peer_rate(model: js.ERGM, formula: str, interval: int, draws: int = 8000) -> float:
    def rate(triadic_weight: float) -> float:
        def simulate() -> Any:
            empty, coef = igraph.Graph(model.shape[0]), np.asarray(model.coef, float)
            options = {"interval": interval, "burnin": 100 * interval, "seed": 1}
            return ergmx.simulate(
                empty,
                formula,
                coef,
                draws,
                output="stats",
                triadic_weight=triadic_weight,
                **options,
            )

        return effective_size(np.asarray(simulate())[None]) / harness.race(simulate, rounds=1)[0]

    return max(rate(0.0), rate(0.5))


def chain_rate(model: js.ERGM, chains: int, keep: int, **options: Any) -> float:
    def draw(**more: Any) -> jax.Array:
        key = jax.random.key(0)
        return model.sample(key, chains * keep, draws_per_chain=keep, **options, **more).values

    values = np.asarray(draw(statistic=model.statistics), float).reshape(chains, keep, -1)
    return effective_size(values) / harness.race(draw, rounds=3)[0]


def exact_rate(model: Any, count: int) -> float:
    return (
        count
        / harness.race(
            lambda: model.sample(jax.random.key(0), count, method="cftp").values, rounds=3
        )[0]
    )


def report(case: str, method: str, ours: float, theirs: float) -> None:
    harness.row(case, method, ours, theirs, harness.ratio(ours, theirs))


def run(options: argparse.Namespace) -> None:
    harness.header("Model", "Ours", "Effective draws/s", "The peer's", "Ratio")
    for nodes, coef, keep, count in ((25, [-2, 0.1], 256, 2**16), (100, [-3, 0.03], 128, 2**12)):
        case = f"{nodes} nodes, edges {coef[0]}, triangle {coef[1]}"
        model = js.ERGM(nodes, [terms.edges(), terms.triangle()], coef)
        theirs = peer_rate(model, "edges + triangle", 2 * nodes)
        report(
            case,
            "Gibbs",
            chain_rate(model, 512, keep, method="gibbs", thin=1),
            theirs,
        )
        report(case, "exact", exact_rate(model, count), theirs)

    model = js.ERGM(36, [terms.edges(), terms.gwesp(0.5)], [-3, 0.7])
    theirs = peer_rate(model, "edges + gwesp(0.5, fixed=TRUE)", 400)
    ours = chain_rate(model, 512, 128, method="gibbs", thin=1)
    report("36 nodes, edges -3, gwesp(0.5) 0.7", "Gibbs", ours, theirs)

    theirs = 1 / statistics.median(float(harness.run_r(_RGBN).split()[-1]) for _ in range(3))
    ours = exact_rate(js.BiasedNet(25, 0.125, sibling=0.05), 8192)
    report("Biased net, 25 nodes, against sna", "exact", ours, theirs)
