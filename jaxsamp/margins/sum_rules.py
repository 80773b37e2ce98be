"""Whether draws have a matrix's sums, in every block of its strata.

These rules share no code with the samplers, whose draws they check.
"""

import numpy as np

from jaxsamp.core.aliases import AnyArray, Flag, Kind, Shape
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.sorting import sort_pairs
from jaxsamp.core.tracing import array_module, is_traced

_MIXERS = np.uint32(0x9E3779B1), np.uint32(0x85EBCA6B)


@pytree
class MatrixRule:
    """Matrices must differ from the start only in free cells, and keep its sums."""

    start: AnyArray
    free: AnyArray
    strata: Strata | None
    kind: Kind = static()

    def __call__(self, draws: AnyArray) -> Flag:
        changes = draws.astype(np.int8) - self.start.astype(np.int8)
        row_groups, col_groups = self.strata or (None, None)
        is_wrong = (changes != 0) & ~self.free
        if self.kind == "undirected":
            is_wrong |= draws != draws.mT
        keeps_sums = _cancel_out(changes, col_groups) & _cancel_out(changes.mT, row_groups)
        return keeps_sums & ~is_wrong.any()


@pytree
class ListRule:
    """Padded edge lists must repeat no edge, and have the start's ends in every block."""

    start: AnyArray  # (edge, 2), without padding
    strata: Strata | None
    shape: Shape = static()
    kind: Kind = static()

    def __call__(self, draws: AnyArray) -> Flag:
        xp = array_module(self, draws)
        rows = draws[..., 0]
        cols = draws[..., 1]
        is_edge = rows >= 0
        holds = (is_edge.sum(-1) == len(self.start)).all()
        for found, wanted in zip(self._hashes(draws), self._hashes(self.start), strict=True):
            holds &= ((found * is_edge).sum(-1, np.uint32) == wanted.sum(-1, np.uint32)).all()
        if self.kind != "bipartite":
            holds &= ~(is_edge & (rows == cols)).any()
        if self.kind == "undirected":
            return holds & ~self._has_repeat(xp.minimum(rows, cols), xp.maximum(rows, cols))
        return holds & ~self._has_repeat(rows, cols)

    def _hashes(self, pairs: AnyArray) -> list[AnyArray]:
        """Hash each end of each edge with the other end's stratum. Equal sums give equal totals."""
        xp = array_module(self, pairs)
        rows = pairs[..., 0]
        cols = pairs[..., 1]
        of_rows = _scrambled(rows)
        of_cols = _scrambled(cols)
        if self.strata is not None:
            of_rows = _scrambled(of_rows + xp.take(self.strata.cols, cols).astype(np.uint32))
            of_cols = _scrambled(of_cols + xp.take(self.strata.rows, rows).astype(np.uint32))
        return [of_rows + of_cols] if self.kind == "undirected" else [of_rows, of_cols]

    def _has_repeat(self, rows: AnyArray, cols: AnyArray) -> Flag:
        num_rows, num_cols = self.shape
        if is_traced(rows):
            limits = num_rows + 1, num_cols + 1
            rows, cols = sort_pairs(rows + 1, cols + 1, limits)  # type: ignore[arg-type]
            is_repeat = (rows[..., 1:] == rows[..., :-1]) & (cols[..., 1:] == cols[..., :-1])
            return (is_repeat & (rows[..., 1:] > 0)).any()
        cells = np.sort(rows * np.int64(num_cols) + cols)
        is_repeat = (cells[..., 1:] == cells[..., :-1]) & (cells[..., 1:] >= 0)
        return np.bool_(is_repeat.any())


def _cancel_out(changes: AnyArray, groups: AnyArray | None) -> Flag:
    """Tell whether the changes along the last axis add up to 0 within each group."""
    if groups is None:
        return ~changes.sum(-1, np.int32).any()
    xp = array_module(changes, groups)
    order = xp.argsort(groups)
    ends_group = xp.diff(xp.take(groups, order), append=-1) != 0
    running_totals = xp.take(changes, order, -1).cumsum(-1, np.int32)
    return ~((running_totals != 0) & ends_group).any()


def _scrambled(numbers: AnyArray) -> AnyArray:
    word: AnyArray = numbers.astype(np.uint32)
    for mixer in _MIXERS:
        word = word * mixer
        word = word ^ word >> 15
    return word
