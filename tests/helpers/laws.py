"""Exact answers by enumeration, and tests of draws against them.

Each check raises a false alarm with probability at most FALSE_ALARM.
"""

import itertools

import numpy as np
from scipy import stats
from scipy.sparse import csgraph

FALSE_ALARM = 1e-6
SIGMAS = stats.norm.isf(FALSE_ALARM / 2)

# The enumerated spaces of Rao, Jana and Bandyopadhyay: rows, columns, kind and size.
SPACES = [
    ((3, 3, 3, 3, 3, 3, 2), (5, 4, 4, 2, 1, 1, 3), "directed", 33_351),
    ((2, 2, 2, 1, 1), (2, 2, 1, 2, 1), "directed", 73),
    ((3, 2, 2, 1, 1, 1), (1, 2, 3, 1, 1, 2), "directed", 440),
    ((3, 3, 2, 2, 1, 1), (1, 1, 2, 2, 3, 3), "directed", 1_153),
    ((2, 2, 2, 2, 2, 2), (2, 2, 2, 2, 2, 2), "directed", 7_570),
    ((1, 1, 1), (1, 1, 1), "directed", 2),
    ((3, 2, 2), (3, 1, 2, 1), "bipartite", 5),
    ((3, 3, 2, 2), (2, 3, 1, 2, 2), "bipartite", 156),
    ((3, 3, 2, 2, 2), (2, 2, 3, 1, 2, 2), "bipartite", 6_114),
]
# How many of Example 1's matrices have 0, 1, ... 7 reciprocal pairs.
RECIPROCAL_PAIRS = np.array([0, 0, 144, 3002, 9436, 12412, 6793, 1564])


def enumerate_matrices(rows, cols=None, kind="bipartite", allowed=None, present=None):
    """Every matrix with these sums, as (matrix, row, column)."""
    cols = rows if cols is None else cols
    shape = len(rows), len(cols)
    allowed = np.ones(shape, bool) if allowed is None else np.array(allowed, bool)
    if kind != "bipartite":
        allowed &= ~np.eye(len(rows), dtype=bool)
    found = np.zeros((1, 0, len(cols)), bool)
    for i, count in enumerate(rows):
        choices = itertools.combinations(np.flatnonzero(allowed[i]), count)
        lines = np.array([np.isin(np.arange(len(cols)), c) for c in choices], bool)
        lines = lines.reshape(-1, len(cols))
        if present is not None:
            lines = lines[(lines >= present[i]).all(1)]
        left = cols - found.sum(1)[:, None] - lines[None]
        fits = ((left >= 0) & (left < len(rows) - i)).all(-1)
        if kind == "undirected":
            fits &= (found[:, None, :, i] == lines[None, :, :i]).all(-1)
        old, new = np.nonzero(fits)
        found = np.concatenate([found[old], lines[new][:, None]], axis=1)
    return found


def all_binary(*shape):
    """Every bool array of a shape."""
    size = int(np.prod(shape))
    return (np.arange(2**size)[:, None] >> np.arange(size) & 1).astype(bool).reshape(-1, *shape)


def locate(draws, states):
    """The index of each draw among the states. Fails if a draw is not one of them."""
    has_counts = max(np.max(states), np.max(draws)) > 1

    def names(arrays):
        flat = np.asarray(arrays).reshape(len(arrays), -1)
        packed = flat.astype(np.uint8) if has_counts else np.packbits(flat.astype(bool), axis=1)
        packed = np.ascontiguousarray(packed)
        return packed.view(f"S{packed.shape[1]}").ravel()

    known, drawn = names(states), names(draws)
    order = known.argsort()
    index = order[np.minimum(known[order].searchsorted(drawn), len(known) - 1)]
    assert (known[index] == drawn).all(), "a draw lies outside the space"
    return index


def fit(counts, law):
    """Pearson's p-value. Rare outcomes are merged into bins in which ten draws are expected.

    Fails if the draws are too few for the check to see a bias.
    """
    counts, law = np.asarray(counts), np.asarray(law, float)
    expected = law / law.sum() * counts.sum()
    if counts[expected == 0].any():
        return 0.0
    if np.count_nonzero(expected) == 1:
        return 1.0  # and any other outcome would have failed above
    order = expected.argsort()[(expected == 0).sum() :]
    counts, expected = counts[order], expected[order]
    rare = max((expected < 10).sum(), expected.cumsum().searchsorted(10) + 1)
    powerless = rare == len(counts) or expected[: (expected < 10).sum()].sum() > counts.sum() / 2
    assert not powerless, f"{counts.sum()} draws are too few to test {len(law)} outcomes"
    merged = expected[:rare].cumsum()
    bins = np.minimum(merged // 20, max(merged[-1] // 20 - 1, 0)).astype(int)
    bins = np.r_[bins, bins[-1] + 1 + np.arange(len(counts) - rare)]
    counts, expected = (np.bincount(bins, x)[np.unique(bins)] for x in (counts, expected))
    return stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), len(counts) - 1)


def law_p_value(draws, states, law=None):
    """Of the frequencies, and of the means of the cells and their sum, which see a smaller tilt."""
    counts = np.bincount(locate(draws, states), minlength=len(states))
    law = np.ones(len(states)) if law is None else np.asarray(law, float)
    cells = np.reshape(states, (len(states), -1))
    features = np.c_[cells, cells.sum(1)] - np.average(np.c_[cells, cells.sum(1)], 0, law)
    variances = np.average(features**2, 0, law)
    tails = _tail_bound(counts @ features, counts.sum() * variances, abs(features).max(0))
    return min(2 * fit(counts, law), 2 * len(tails) * tails.min(), 1)


def independence_p_value(values):
    """Of a run's numbers or arrays: are they correlated at any lag, or within blocks?"""
    flat = np.reshape(values, (len(values), -1))[: 2**18]
    # Exact sums, so that equal draws tie.
    weights = np.random.default_rng(0).integers(-(2**20), 2**20, flat.shape[1])
    scores = stats.rankdata(flat @ weights.astype(float))
    assert scores.std() > 0, "every draw is the same"
    scores, size = (scores - scores.mean()) / scores.std(), len(scores)
    lags = np.arange(1, size // 2)
    products = np.fft.irfft(abs(np.fft.rfft(scores, 2 * size)) ** 2)[lags]
    tails = [len(lags) * _tail_bound(products, size - lags, (scores**2).max()).min()]
    for block in (256, 2048):
        if size >= 8 * block and block > 20 * (scores**2).max():  # so that its sum is near normal
            sums = scores[: size // block * block].reshape(-1, block).sum(1)
            tails.append(stats.chi2.sf((sums**2).sum() / block, len(sums)))
    return min(len(tails) * min(tails), 1)


def assert_law(draws, states, law=None, independent=True):
    """The draws follow `law` on `states`, which is uniform by default, and are independent."""
    assert law_p_value(draws, states, law) > FALSE_ALARM / 2, "the draws have another law"
    if independent and len(states) > 1:
        assert_independent(draws)


def assert_independent(values):
    assert independence_p_value(np.asarray(values)) > FALSE_ALARM / 2, "the draws are dependent"


def _tail_bound(total, variance, largest):
    """Bernstein's, for a sum of centred terms."""
    return 2 * np.exp(-(total**2) / (2 * variance + 2 * largest * abs(total) / 3 + 1e-9))


def reachable(states, start):
    """The undirected graphs that exchanges of two edges' ends lead to from the start."""
    flat = states.reshape(len(states), -1)
    neighbours = (flat[:, None] != flat[None]).sum(2) == 8
    parts = csgraph.connected_components(neighbours)[1]
    return states[parts == parts[locate(np.asarray(start)[None], states)[0]]]


def assert_estimates(estimate, truth, slack=0.0):
    """Within Monte Carlo error, plus any `slack` for the uncertainty of the truth itself."""
    sigmas = stats.norm.isf(FALSE_ALARM / 2 / np.size(estimate.value))
    gap = abs(np.asarray(estimate.value, complex) - truth)
    assert np.all(gap <= sigmas * np.hypot(estimate.standard_error, slack)), (estimate, truth)


def assert_margins(draws, rows, cols):
    draws = np.asarray(draws)
    assert (draws.sum(2) == np.asarray(rows)).all()
    assert (draws.sum(1) == np.asarray(cols)).all()


def nested(size):
    """A staircase, which is the only matrix with its sums."""
    return np.add.outer(np.arange(size), np.arange(size)) < size


def random_problem(seed, kind, masked):
    rng = np.random.default_rng(seed)
    shape = {"bipartite": (5, 4), "directed": (5, 5), "undirected": (6, 6)}[kind]
    matrix, held = rng.random(shape) < rng.uniform(0.3, 0.7), rng.random(shape) < 0.2 * masked
    if kind == "undirected":
        matrix, held = (np.triu(x) | np.triu(x).T for x in (matrix, held))
    if kind != "bipartite":
        np.fill_diagonal(matrix, False)
    support = {"kind": kind, "allowed": matrix | ~held, "present": matrix & held}
    return matrix.sum(1), matrix.sum(0), support
