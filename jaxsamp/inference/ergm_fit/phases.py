"""A check for degeneracy: chains from the data can miss a phase that holds nearly all the mass."""

from collections.abc import Iterator

import numpy as np

from jaxsamp.core.aliases import Bools
from jaxsamp.core.errors import warn
from jaxsamp.graphs.metropolis.far_starts import EXAGGERATION, SCRAMBLING, approach
from jaxsamp.graphs.metropolis.tracked_chains import (
    DRAWS_IN_CALL,
    TrackedChains,
    advance,
    draw_statistics,
)
from jaxsamp.inference.ergm_fit.likelihood_point import LikelihoodPoint
from jaxsamp.inference.ergm_fit.simulator import Simulator

_LEAST_PATIENCE = 256  # draws
_COMPARISONS = 4  # of a chain with the others, each after twice as many draws as the last


def check_other_phases(simulator: Simulator, estimate: LikelihoodPoint) -> tuple[str, ...]:
    """Warn if a chain from a far start does not come to resemble the data.

    Returns a note for each check that ran out of its budget.
    """
    kernel = simulator.kernel_at(estimate.parameters)
    usual_ones = np.concatenate([group.count_ones() for group in estimate.run.end.unconditional])
    patience = max(estimate.run.length, _LEAST_PATIENCE) * simulator.thin
    notes = []
    for name, start in _far_starts(simulator, estimate):
        seed = next(simulator.seeds)
        outcome, sweeps, chains = approach(kernel, start, usual_ones, seed, patience)
        if outcome == "ran out":
            note = f"The check for degeneracy from {name} ran out of its budget"
            note += f" after {sweeps:,} sweeps"
            if sweeps > 0:
                note += ", while its chain was still nearing the data"
            notes.append(f"{note}.")
        elif outcome == "stuck" or not _comes_to_resemble(simulator, estimate, chains):
            warn(
                f"The fitted model looks degenerate: a chain from {name} does not come to resemble "
                "the data. The estimate holds only for the phase that the data are in. "
                "Geometrically weighted terms are less prone to this."
            )
            break
    return tuple(notes)


def _far_starts(simulator: Simulator, estimate: LikelihoodPoint) -> Iterator[tuple[str, Bools]]:
    """Yield graphs that are far from the data and meet the constraint, each with its name."""
    kernel = simulator.kernel_at(estimate.parameters)
    space = simulator.space
    if kernel.constraint.keeps is None:
        yield "the empty graph", np.asarray(space.lowest)
    if not kernel.constraint.is_any:
        yield "the full graph", np.asarray(space.highest)
        return
    at_data = TrackedChains.starting_at(kernel, simulator.problem.graph, np.zeros(len(kernel.coef)))
    for name, factor in (("a random graph", 0), ("an exaggerated graph", EXAGGERATION)):
        far = advance(kernel.with_coef_times(factor), at_data, next(simulator.seeds), SCRAMBLING)
        yield name, far.matrix(0, space.shape[1])


def _comes_to_resemble(
    simulator: Simulator, estimate: LikelihoodPoint, chains: TrackedChains
) -> bool:
    """Return whether the chains' mean statistics come within a standard deviation of the usual."""
    kernel = simulator.kernel_at(estimate.parameters)
    watched = simulator.problem.is_free
    usual = estimate.run.unconditional[..., watched].reshape(-1, watched.sum())
    groups = [simulator.remeasured(chains, estimate.parameters)]
    num_draws = max(estimate.run.length // 8, DRAWS_IN_CALL)
    for _ in range(_COMPARISONS):
        seed = next(simulator.seeds)
        groups, statistics = draw_statistics(kernel, groups, seed, num_draws, simulator.thin)
        gaps = statistics[..., watched].mean((0, 1)) - usual.mean(0)
        if (abs(gaps) <= usual.std(0) + 1e-3).all():
            return True
        num_draws *= 2
    return False
