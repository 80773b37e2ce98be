"""Chains from the data can miss a phase that holds nearly all of a fitted model's mass."""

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
from jaxsamp.inference.ergm_fit.mle import Point
from jaxsamp.inference.ergm_fit.simulator import Simulator

_LEAST_PATIENCE = 256  # draws
_LOOKS = 4  # at a chain that has the right density, each twice as long as the last


def check_other_phases(simulator: Simulator, estimate: Point) -> tuple[str, ...]:
    """Warn if a chain from afar does not come to resemble the data. Returns what went unchecked."""
    kernel = simulator.kernel_at(estimate.parameters)
    notes = []
    usual = np.concatenate([chains.count_ones() for chains in estimate.run.end.families[0]])
    patience = max(estimate.run.length, _LEAST_PATIENCE) * simulator.thin
    for name, start in _far_starts(simulator, estimate):
        outcome, sweeps, chains = approach(kernel, start, usual, next(simulator.seeds), patience)
        if outcome == "ran out":
            notes.append(
                f"The check for degeneracy from {name} ran out of its budget after {sweeps:,} "
                f"sweeps{', while its chain was still nearing the data' * (sweeps > 0)}."
            )
        elif outcome == "stuck" or not _comes_to_resemble(simulator, estimate, chains):
            warn(
                f"The fitted model looks degenerate: a chain from {name} does not come to resemble "
                "the data. The estimate holds only for the phase that the data are in. "
                "Geometrically weighted terms are less prone to this."
            )
            break
    return tuple(notes)


def _far_starts(simulator: Simulator, estimate: Point) -> Iterator[tuple[str, Bools]]:
    kernel = simulator.kernel_at(estimate.parameters)
    space = simulator.space
    if kernel.constraint.keeps is None:
        yield "the empty graph", np.asarray(space.lowest)
    if not kernel.constraint.is_any:
        yield "the full graph", np.asarray(space.highest)
        return
    data = TrackedChains.starting_at(kernel, simulator.problem.graph, estimate.parameters)
    for name, factor in (("a random graph", 0), ("an exaggerated graph", EXAGGERATION)):
        far = advance(kernel.with_coef_times(factor), data, next(simulator.seeds), SCRAMBLING)
        yield name, far.matrix(0, space.shape[1])


def _comes_to_resemble(simulator: Simulator, estimate: Point, chains: TrackedChains) -> bool:
    kernel = simulator.kernel_at(estimate.parameters)
    watched = simulator.problem.is_free
    usual = estimate.run.free[..., watched].reshape(-1, watched.sum())
    groups = [simulator.measured(chains, estimate.parameters)]
    draws = max(estimate.run.length // 8, DRAWS_IN_CALL)
    for look in range(_LOOKS):
        groups, values = draw_statistics(
            kernel, groups, next(simulator.seeds), draws << look, simulator.thin
        )
        gaps = values[..., watched].mean((0, 1)) - usual.mean(0)
        if (abs(gaps) <= usual.std(0) + 1e-3).all():
            return True
    return False
