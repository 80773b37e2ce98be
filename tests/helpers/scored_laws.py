"""Small spaces with a score for each cell, and their exact laws."""

import laws
import numpy as np


def random_scores(shape, kind="bipartite", seed=0):
    scores = np.random.default_rng(seed).normal(size=shape)
    return np.triu(scores) + np.triu(scores, 1).T if kind == "undirected" else scores


def law_of(states, scores, kind="bipartite"):
    """Return the probability of each state. The scores may be infinite."""
    totals = (states * np.where(np.isinf(scores), 0, scores)).sum((1, 2))
    obeys = ~(np.isinf(scores) & (states != (scores > 0))).any((1, 2))
    totals = np.where(obeys, totals / (2 if kind == "undirected" else 1), -np.inf)
    weights = np.exp(totals - totals.max())
    return weights / weights.sum()


def band(size, width):
    return (np.arange(size) - np.arange(size)[:, None]) % size < width


# The arguments of `FixedMargins`, and so of `laws.enumerate_matrices`.
FIXED = {
    "bipartite": {"rows": (3, 3, 2, 2), "cols": (2, 3, 1, 2, 2)},
    "directed": {"rows": (2, 2, 2, 1, 1), "cols": (2, 2, 1, 2, 1), "kind": "directed"},
    "triangle": {"rows": (1, 1, 1), "cols": (1, 1, 1), "kind": "directed"},
    "undirected": {"rows": (3, 3, 2, 2, 1, 1), "kind": "undirected"},
    "holes": {"rows": (2, 2, 1, 1, 2), "cols": (2, 2, 1, 2, 1), "allowed": band(5, 3)},
    "one cycle": {"rows": (1,) * 9, "cols": (1,) * 9, "allowed": band(9, 2)},
}


def fixed(name):
    """Return a model's arguments, with scores, and its states and their probabilities."""
    arguments = FIXED[name]
    kind = arguments.get("kind", "bipartite")
    states = laws.enumerate_matrices(**arguments)
    # A space of two matrices tests most when they are unlike in probability, but both are seen.
    scale = {"one cycle": 1 / 3, "triangle": 8}.get(name, 1)
    scores = random_scores(states.shape[1:], kind) * scale
    return arguments | {"log_odds": scores}, states, law_of(states, scores, kind)
