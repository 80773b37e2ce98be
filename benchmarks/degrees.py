"""Graphs with fixed degrees beside igraph's `rewire` and NetworKit's `GlobalCurveball`."""

import argparse

import igraph
import networkit
import numpy as np

from benchmarks import mixing

DEFAULT_ROUNDS = 20  # NetworKit's


def peers(matrix: np.ndarray, directed: bool) -> list[mixing.Peer]:
    edges = np.argwhere(matrix if directed else np.triu(matrix)).tolist()
    as_igraph = igraph.Graph(len(matrix), edges, directed=directed)
    as_networkit = networkit.Graph(len(matrix), directed=directed)
    for tail, head in edges:
        as_networkit.addEdge(tail, head)

    def rewire(steps: int | None, seed: int) -> igraph.Graph:
        graph = as_igraph.copy()
        graph.rewire(*[steps] * (steps is not None))
        return graph

    def curveball(rounds: int | None, seed: int) -> networkit.Graph:
        # NetworKit needs its shuffle to reverse a digraph's triangles, and not otherwise.
        algorithm = networkit.randomization.GlobalCurveball(
            as_networkit, rounds or DEFAULT_ROUNDS, False, directed
        )
        return algorithm.run().getGraph()

    def overlap(pairs: list[tuple[int, int]]) -> int:
        return int(matrix[tuple(np.transpose(pairs))].sum()) * (1 if directed else 2)

    return [
        mixing.Peer("igraph", rewire, lambda graph: overlap(graph.get_edgelist())),
        mixing.Peer("NetworKit", curveball, lambda graph: overlap(list(graph.iterEdges()))),
    ]


def run(options: argparse.Namespace) -> None:
    igraph.set_random_number_generator(None)  # its C generator, much faster than the default
    arcs = (np.random.default_rng(0).random((100, 100)) < 0.1) & ~np.eye(100, dtype=bool)
    mixing.header()
    for kind, matrix in {"undirected": np.triu(arcs) | np.triu(arcs).T, "directed": arcs}.items():
        mixing.compare(f"{kind}, 100 nodes, 10%", matrix, kind, peers(matrix, kind == "directed"))
