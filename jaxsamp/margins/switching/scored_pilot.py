"""What the packed chains' pilot adds for a law with scores, which may have several modes.

Chains from starts far apart can all fall into the modes in the same shares, and so agree on a wrong
law. Chains that start *in* the worst and the best mode then disagree.
"""

import math
from collections.abc import Callable

import numpy as np

from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.packing import unpack
from jaxsamp.core.padding import crop
from jaxsamp.core.tracing import array_module

SETTLING_SWEEPS = 32  # in which chains fall into a mode
_MOST_SCORE = 30  # a larger one would only hide the other cells in a curve
_MOST_CELLS = 2**10  # get a curve of their own


def worst_and_best(state: AnyArray, scores: AnyArray) -> AnyArray:
    """Return the matrices of the least and the greatest score, among (row, column, word) chains."""
    xp = array_module(state, scores)
    cells = _unpacked(state, scores)
    totals = _scores_of_rows(cells, scores).sum(0)
    chains = xp.stack([totals.argmin(), totals.argmax()])
    return xp.moveaxis(xp.take(cells, chains, -1), -1, 0)


def with_score_curves(
    observe: Callable[[AnyArray], AnyArray], scores: AnyArray
) -> Callable[[AnyArray], AnyArray]:
    """Add to a pilot's curves the whole score, each row's, and some single cells."""
    step = math.ceil(scores.size / _MOST_CELLS) | 1

    def observe_more(state: AnyArray) -> AnyArray:
        cells = _unpacked(state, scores)
        of_rows = _scores_of_rows(cells, scores)
        some_cells = cells.reshape(scores.size, -1)[::step]
        curves = [observe(state), of_rows.sum(0)[None], of_rows, some_cells]
        return array_module(curves).concatenate(curves, dtype=np.float32)

    return observe_more


def _unpacked(state: AnyArray, scores: AnyArray) -> AnyArray:
    """Return (row, column, chain) bools at the scores' shape."""
    return unpack(crop(state, (*scores.shape, state.shape[-1])))


def _scores_of_rows(cells: AnyArray, scores: AnyArray) -> AnyArray:
    xp = array_module(cells, scores)
    return xp.einsum("ij,ijc->ic", xp.clip(scores, -_MOST_SCORE, _MOST_SCORE), cells)
