"""A check that a chain from the empty or the full graph comes to the density of the others."""

from typing import Literal, NamedTuple

import numpy as np

from jaxsamp.core.aliases import Bools, Ints
from jaxsamp.core.streams import Seed, branch
from jaxsamp.graphs.metropolis.metropolis_step import STEPS_AT_NODE, MetropolisKernel
from jaxsamp.graphs.metropolis.tracked_chains import TrackedChains, advance

# The empty and the full graph may break a constraint, so there a short chain makes the far starts.
SCRAMBLING = 64  # sweeps
EXAGGERATION = 4  # times the coefficients, for a graph that has too much of what they favour
_WORK = 2**28  # in the units of `Dynamics.cost`: a second or two


class Approach(NamedTuple):
    """How the chain from a far start ended, after how many sweeps, and where."""

    outcome: Literal["arrived", "stuck", "ran out"]
    sweeps: int
    chains: TrackedChains


def approach(
    kernel: MetropolisKernel, start: Bools, usual_ones: Ints, seed: Seed, patience: int
) -> Approach:
    """Run a chain from `start` until its matrix has as many ones as other chains have.

    It is stuck if it no longer nears them, either after `patience` sweeps or when the budget is
    spent.
    """
    chains = TrackedChains.starting_at(kernel, start, np.zeros(len(kernel.coef)))
    num_rows = len(start)
    starts_above = start.sum() > usual_ones.max()

    def gap_to_usual(chains: TrackedChains) -> int:
        ones = int(np.median(chains.count_ones()))
        return int(ones - usual_ones.max() if starts_above else usual_ones.min() - ones)

    times = [0]
    gaps = [gap_to_usual(chains)]

    def is_stuck() -> bool:
        """Return whether the second half of the run gained less than a random walk would."""
        halfway = np.searchsorted(times, times[-1] / 2, side="right") - 1
        steps = STEPS_AT_NODE * num_rows * (times[-1] - times[halfway])
        return bool(gaps[halfway] - gaps[-1] < min(steps, start.size) ** 0.5)

    work_left = float(_WORK)
    while gaps[-1] > 0:
        now = times[-1]
        mean_degree = chains.count_ones().sum() / chains.num_chains / num_rows
        cost_of_sweep = kernel.cost(mean_degree)
        sweeps = int(min(max(now // 4, 1), work_left // cost_of_sweep))
        is_out_of_work = sweeps == 0
        if now > 0 and (now >= patience or is_out_of_work) and is_stuck():
            return Approach("stuck", now, chains)
        if is_out_of_work:
            return Approach("ran out", now, chains)
        chains = advance(kernel, chains, branch(seed, now), sweeps)
        work_left -= sweeps * cost_of_sweep
        times.append(now + sweeps)
        gaps.append(gap_to_usual(chains))
    return Approach("arrived", times[-1], chains)
