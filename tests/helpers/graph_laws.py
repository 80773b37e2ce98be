"""Graph models by enumeration, with plain NumPy statistics that share no code with the library."""

import itertools

import laws
import numpy as np
from scipy import special


def all_graphs(shape, kind, loops=False, allowed=True, present=False):
    cells = np.ones(shape, bool) if loops or kind == "bipartite" else ~np.eye(shape[0], dtype=bool)
    cells = (np.triu(cells) if kind == "undirected" else cells) & allowed & ~np.asarray(present)
    graphs = np.zeros((2 ** cells.sum(), *shape), bool)
    graphs[:, cells] = laws.all_binary(cells.sum())
    return (graphs | graphs.mT if kind == "undirected" else graphs) | present


def law(statistics, coef):
    return special.softmax(np.asarray(statistics, float) @ np.asarray(coef, float))


def markov_statistics(graphs):
    """Edges, two-stars and triangles of undirected graphs."""
    degrees = graphs.sum(2, dtype=np.int8)
    triples = itertools.combinations(range(graphs.shape[1]), 3)
    triangles = sum(
        (graphs[:, a, b] & graphs[:, b, c] & graphs[:, a, c]) * 1 for a, b, c in triples
    )
    return np.stack([degrees.sum(1) // 2, (degrees * (degrees - 1) // 2).sum(1), triangles], 1)


def biased_equilibrium(graphs, chance, undirected=False):
    """The stationary law when a random free dyad is set to 1 with probability chance(y, i, j)."""
    free = graphs.any(0) & ~graphs.all(0)
    dyads = np.argwhere(np.triu(free) if undirected else free)
    steps = np.zeros((len(graphs), len(graphs)))
    for i, j in dyads:
        ends = ([i, j], [j, i]) if undirected else (i, j)
        off, on = graphs.copy(), graphs.copy()
        off[:, *ends], on[:, *ends] = False, True
        p = np.array([chance(y.astype(int), i, j) for y in off])
        steps[np.arange(len(graphs)), laws.locate(on, graphs)] += p / len(dyads)
        steps[np.arange(len(graphs)), laws.locate(off, graphs)] += (1 - p) / len(dyads)
    return np.linalg.matrix_power(steps, 4096)[0]
