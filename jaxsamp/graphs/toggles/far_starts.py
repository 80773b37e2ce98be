"""Whether a chain from the empty or the full graph comes to the density of the others."""

from typing import Literal, NamedTuple

import numpy as np

from jaxsamp.core.aliases import Bools, Ints
from jaxsamp.core.streams import Seed, branch
from jaxsamp.graphs.toggles import legs
from jaxsamp.graphs.toggles.walk import STEPS_AT_NODE, Walk

# No graph at hand need meet a constraint, so there a chain makes the far starts.
SCRAMBLING = 64  # sweeps
EXAGGERATION = 4  # of the coefficients, for a graph that has too much of what they favour
_WORK = 2**28  # in coins: a second or two


class Approach(NamedTuple):
    outcome: Literal["arrived", "stuck", "ran out"]
    sweeps: int
    chains: legs.Chains


def approach(walk: Walk, start: Bools, usual: Ints, seed: Seed, patience: int) -> Approach:
    """`usual` are the ones in other chains' matrices. A chain is stuck if it no longer nears them,
    either after `patience` sweeps or when the budget is spent."""
    chains = legs.Chains.at(walk, start, np.zeros(len(walk.coef)))
    rows = len(start)
    is_above = start.sum() > usual.max()

    def gap() -> int:
        cells = int(np.median(chains.cells()))
        return int(cells - usual.max() if is_above else usual.min() - cells)

    def is_stuck() -> bool:
        halfway = np.searchsorted(times, times[-1] / 2, side="right") - 1
        steps = STEPS_AT_NODE * rows * (times[-1] - times[halfway])
        return bool(gaps[halfway] - gaps[-1] < min(steps, start.size) ** 0.5)

    times = [0]
    gaps = [gap()]
    left = float(_WORK)
    while gaps[-1] > 0:
        price = walk.cost(chains.cells().sum() / len(chains.statistics) / rows)
        sweeps = int(min(max(times[-1] // 4, 1), left // price))
        if times[-1] and (times[-1] >= patience or not sweeps) and is_stuck():
            return Approach("stuck", times[-1], chains)
        if not sweeps:
            return Approach("ran out", times[-1], chains)
        (chains,), _ = legs.advance(walk, [chains], branch(seed, times[-1]), 1, sweeps)
        left -= sweeps * price
        times.append(times[-1] + sweeps)
        gaps.append(gap())
    return Approach("arrived", times[-1], chains)
