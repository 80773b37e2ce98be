"""Draws that keep the sums of each block, against enumerated laws."""

import jax
import laws
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import jaxsamp as js


def sums_in_blocks(matrices, groups, axis):
    """Of each line along `axis`, within each group of the lines that cross it."""
    members = groups[:, None] == np.unique(groups)
    return np.swapaxes(matrices, -1, axis) @ members.astype(int)


def with_the_blocks_of(matrix, states, rows, cols, axes=(-1, -2)):
    for groups, axis in zip((cols, rows), (-1, -2), strict=True):
        if axis in axes:
            same = sums_in_blocks(states, groups, axis) == sums_in_blocks(matrix, groups, axis)
            states = states[same.all((1, 2))]
    return states


def from_text(*rows):
    return np.array([list(row) for row in rows]) == "1"


TWO_MODE = from_text("10101", "01100", "10011", "00110", "11000")
ARCS = from_text("010010", "001100", "100001", "010010", "100001", "001100")
TIES = from_text("0101100", "1000010", "0001001", "1010000", "1000001", "0100000", "0010100")
HOLES = TWO_MODE | (np.arange(25).reshape(5, 5) % 7 != 1)
CASES = {
    "columns": (TWO_MODE, "bipartite", "aaaaa", "ababa", None),
    "both": (TWO_MODE, "bipartite", "aabbb", "aaabb", None),
    "masked": (TWO_MODE, "bipartite", "aaaaa", "aaabb", HOLES),
    "triangles": (ARCS, "directed", "aaabbb", "aaabbb", None),
    "receivers": (ARCS, "directed", "aaaaaa", "aaabbb", None),
    "undirected": (TIES, "undirected", "aaaabbc", "aaaabbc", None),
}


@pytest.mark.parametrize(
    ("case", "method"),
    [
        *((case, "trade") for case in CASES),
        ("both", "switch"),
        *((case, "edges") for case in ("both", "triangles", "receivers", "undirected")),
    ],
)
def test_stratified_draws_are_uniform(key, case, method):
    matrix, kind, rows, cols, allowed = CASES[case]
    rows, cols = np.array(list(rows)), np.array(list(cols))
    every = laws.enumerate_matrices(matrix.sum(1), matrix.sum(0), kind, allowed)
    states = with_the_blocks_of(matrix, every, rows, cols)
    assert 3 < len(states) < len(every)
    null = js.FixedMargins.from_matrix(
        matrix, kind=kind, allowed=allowed, row_strata=rows, col_strata=cols
    )
    laws.assert_law(null.sample(key, 20_000, method=method).values, states)
    if method == "trade":
        assert np.isfinite(jax.vmap(null.log_prob)(every)).sum() == len(states)
        assert null._margins.space.masked == (allowed is not None)


def test_both_kernels_for_lists(key, list_kernel):
    test_stratified_draws_are_uniform(key, "columns", "edges")


def test_a_long_cycle_in_each_of_two_blocks(key):
    ring = np.eye(4, dtype=bool) | np.roll(np.eye(4, dtype=bool), 1, axis=1)
    matrix, groups = np.tile(np.eye(4, dtype=bool), 2), np.arange(8) // 4
    null = js.FixedMargins.from_matrix(matrix, allowed=np.tile(ring, 2), col_strata=groups)
    draws = np.asarray(null.sample(key, 4000).values)
    assert (sums_in_blocks(draws, groups, -1) == 1).all()
    laws.assert_law(draws[:, 0, [0, 4]], laws.all_binary(2))


@pytest.mark.parametrize(
    ("fixed", "kind"),
    [
        ("rows", "bipartite"),
        ("columns", "directed"),
        ("total", "bipartite"),
        ("total", "undirected"),
    ],
)
def test_looser_nulls(key, fixed, kind):
    matrix, groups = from_text("0110", "1001", "1000", "0100"), np.array([0, 1, 1, 0])
    states = laws.all_binary(4, 4)
    if kind != "bipartite":
        states = states[~states.diagonal(axis1=1, axis2=2).any(1)]
    if kind == "undirected":
        states = states[(states == states.mT).all((1, 2))]
    if fixed == "total":
        totals = sums_in_blocks(sums_in_blocks(np.r_[matrix[None], states], groups, -1), groups, -2)
        members = states[(totals[1:] == totals[0]).all((1, 2))]
    else:
        members = with_the_blocks_of(
            matrix, states, groups, groups, [-1 if fixed == "rows" else -2]
        )
    strata = {"row_strata": groups, "col_strata": groups}
    null = js.LooseMargins.from_matrix(matrix, fixed=fixed, kind=kind, **strata)
    laws.assert_law(null.sample(key, 20_000).values, members)
    assert np.isfinite(jax.vmap(null.log_prob)(states)).sum() == len(members)


@pytest.mark.slow
def test_sparse_blocks_stay_on_the_lists(key):
    rng = np.random.default_rng(0)
    matrix, groups = rng.random((150, 220)) < 0.01, rng.integers(3, size=220)
    null = js.FixedMargins.from_matrix(sparse.csr_array(matrix), col_strata=groups)
    draws = null.sample(key, 20)
    assert draws.info["method"] == "edges"
    laws.assert_margins(draws.values, matrix.sum(1), matrix.sum(0))
    assert len(with_the_blocks_of(matrix, np.asarray(draws.values), np.zeros(150), groups)) == 20


def test_strata_go_by_label_and_bad_ones_are_named(key):
    frame = pd.DataFrame(TWO_MODE, list("abcde"), list("vwxyz"))
    groups = pd.Series(list("ababa"), frame.columns)
    draws = [
        js.FixedMargins.from_matrix(frame, col_strata=each).sample(key, 9).values
        for each in (groups.to_numpy(), groups.sort_values(), groups[::-1].to_dict())
    ]
    np.testing.assert_array_equal(draws[1:], draws[:2])
    for strata, message in (
        (groups[:4], "Missing: 'z'"),
        ([0, 1], "2 groups for 5 columns"),
        ([0, 1, None, 0, 1], "missing value"),
    ):
        with pytest.raises(ValueError, match=message):
            js.FixedMargins.from_matrix(frame, col_strata=strata)
    with pytest.raises(ValueError, match="takes no strata"):
        js.FixedMargins.from_matrix(frame, col_strata=groups).log_count(key, 9)


@pytest.mark.parametrize("side", ["row_strata", "col_strata"])
def test_a_mask_may_lie_in_one_block_alone(key, side):
    women = np.asarray(js.datasets.southern_women())
    women = women if side == "col_strata" else women.T
    allowed = np.ones(women.shape, bool)
    allowed[(0, 13) if side == "col_strata" else (13, 0)] = False
    groups = np.arange(14) // 7
    null = js.FixedMargins.from_matrix(women, allowed=allowed, **{side: groups})
    draws = np.asarray(null.sample(key, 50).values)
    axis = -1 if side == "col_strata" else -2
    assert (sums_in_blocks(draws, groups, axis) == sums_in_blocks(women, groups, axis)).all()
    assert (draws <= allowed).all()
    assert len(np.unique(draws, axis=0)) == 50
