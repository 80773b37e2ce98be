"""Monte Carlo maximum likelihood beside ergmx. Both estimate the log-likelihood too."""

import argparse

import ergmx
import igraph
import jax
import numpy as np

import jaxsamp as js
from benchmarks import harness
from jaxsamp import terms


def compare(case: str, graph: np.ndarray, listed: list, formula: str) -> None:
    as_igraph = igraph.Graph.Adjacency(graph.astype(int).tolist(), mode="undirected")

    def ours() -> js.ERGMFit:
        return js.fit_ergm(jax.random.key(0), graph, listed)

    def theirs() -> object:
        return ergmx.ergm(as_igraph, formula, seed=1)

    harness.forget_programs()
    first = harness.seconds(ours)
    later, peer = harness.race(ours, theirs, rounds=1)
    harness.row(case, first, later, peer, harness.ratio(peer, first), harness.ratio(peer, later))


def run(options: argparse.Namespace) -> None:
    harness.header("Fit", "First call, s", "Compiled, s", "ergmx, s", "Ratio, first", "Compiled")
    marriages, club = js.datasets.florentine_marriages().values, js.datasets.karate_club().values
    compare(
        "Florentine: edges, triangle",
        marriages,
        [terms.edges(), terms.triangle()],
        "edges + triangle",
    )
    compare(
        "Karate club: edges, gwesp(0.5)",
        club,
        [terms.edges(), terms.gwesp(0.5)],
        "edges + gwesp(0.5, fixed=TRUE)",
    )
