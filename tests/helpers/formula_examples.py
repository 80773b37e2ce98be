"""Random graphs on 12 nodes, with attributes for formulas to name."""

import igraph
import numpy as np


def example(kind, seed=0):
    ties = (np.random.default_rng(seed).random((12, 12)) < 0.3) & ~np.eye(12, dtype=bool)
    if kind == "bipartite":
        ties[5:] = False
        ties[:, :5] = False
    ends = np.argwhere(np.triu(ties) if kind == "undirected" else ties).tolist()
    graph = igraph.Graph(12, ends, directed=kind == "directed")
    graph.vs["a"] = list("pqr" * 4)
    graph.vs["s"] = list("FFMM" * 3)
    graph.vs["x"] = [i * i % 5 + i % 2 for i in range(12)]
    graph.vs["z"] = [i / 2 for i in range(12)]
    if kind == "bipartite":
        graph.vs["type"] = [i >= 5 for i in range(12)]
    return graph
