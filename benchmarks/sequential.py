"""Algorithm 1 beside a plain SciPy version, the weighted samplers' efficiency, and bicm."""

import argparse
import contextlib
import io

import bicm
import jax
import numpy as np
from scipy import optimize, special

import jaxsamp as js
from benchmarks import harness
from benchmarks.matrices import from_vegan


def plain_draw(degrees: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One directed graph, solving the dual from a warm start after each cell that was in doubt."""
    n = len(degrees)
    matrix, open_cells, multipliers = np.zeros((n, n)), 1 - np.eye(n), np.zeros(2 * n)

    def dual(multipliers: np.ndarray, left: np.ndarray) -> tuple[float, np.ndarray]:
        odds = multipliers[:n, None] + multipliers[n:]
        p = special.expit(odds) * open_cells
        value = (np.logaddexp(0, odds) * open_cells).sum() - multipliers @ left
        return value, np.r_[p.sum(1), p.sum(0)] - left

    stale = True
    for i, j in np.argwhere(open_cells):
        if stale:
            left = np.r_[degrees - matrix.sum(1), degrees - matrix.sum(0)]
            multipliers = optimize.minimize(dual, multipliers, (left,), "L-BFGS-B", jac=True).x
        p = special.expit(multipliers[i] + multipliers[n + j])
        stale = 1e-3 < p < 1 - 1e-3
        matrix[i, j], open_cells[i, j] = rng.random() < p if stale else round(p), 0
    return matrix


def run(options: argparse.Namespace) -> None:
    key, rng, degrees = jax.random.key(0), np.random.default_rng(0), js.datasets.bank_degrees()
    banks = js.FixedMargins(degrees, degrees, kind="directed")
    ours, theirs = harness.race(
        lambda: banks.sample(key, 2048, method="maxent").values,
        lambda: [plain_draw(degrees, rng) for _ in range(5)],
    )
    harness.header("Case", "Draws/s", "SciPy draws/s", "Ratio")
    harness.row('Banks, "maxent"', 2048 / ours, 5 / theirs, harness.ratio(2048 / ours, 5 / theirs))

    finches, bci = js.FixedMargins(*js.datasets.finch_margins()), from_vegan("BCI")
    orders = [("maxent", order) for order in ("rows", "certain", "uncertain")]
    harness.header("Case", "Method", "CV²", "Effective draws/s")
    for case, null, count, methods in (
        ("Banks", banks, 8192, [*orders, ("columns", None)]),
        ("Finches", finches, 4096, orders),
        ("Finches", finches, 65_536, [("columns", None)]),
        ("BCI", js.FixedMargins.from_matrix(bci), 256, [("columns", None)]),
        ("1000 × 1000, sums 2", js.FixedMargins([2] * 1000, [2] * 1000), 16, [("columns", None)]),
    ):
        for method, order in methods:

            def draw(null=null, count=count, method=method, order=order) -> js.Draws:
                return null.sample(key, count, method=method, order=order)

            info = draw().info
            rate = info["effective_sample_size"] / harness.seconds(draw)
            harness.row(case, f"{method}, {order}" if order else method, info["cv_squared"], rate)

    peer = bicm.BipartiteGraph()
    with contextlib.redirect_stdout(io.StringIO()):
        peer.set_biadjacency_matrix(bci.astype(int))
        expected = peer.get_bicm_matrix()
    gap = abs(js.max_entropy(bci.sum(1), bci.sum(0)).probabilities - expected).max()
    print(f"\nOn BCI, max_entropy's probabilities are within {gap:.1e} of bicm's.")
