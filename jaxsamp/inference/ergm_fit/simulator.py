"""Chains that stay warm from one set of parameters to the next, and what their draws say."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.streams import Seed, branch
from jaxsamp.core.tracing import as_numpy, on_device
from jaxsamp.graphs.ergm import constraint_on
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.metropolis.metropolis_step import MetropolisKernel
from jaxsamp.graphs.metropolis.tracked_chains import DRAWS_IN_CALL, TrackedChains, draw_statistics
from jaxsamp.graphs.toggles.dyad_scores import difference
from jaxsamp.inference.ergm_fit.problem import FitProblem

_LEAST_CHAINS = 8  # a few long ones waste less on burn-in than many short ones
_LEAST_VISITS = 32  # to nodes, between draws
_BATCH_COUNTS = (16, 8, 4, 2)  # into which a chain may be cut, for batch means
_LEAST_BATCH_LENGTH = 4  # in autocorrelation times
_BURN_IN = 3  # in autocorrelation times
_VISITS_IN_BUDGET = 2**26  # to nodes, by each chain
_BUDGET = (2**14, 2**18)  # the least and the most sweeps
_GROWTH = 0.25  # the share by which a run that is not yet long enough is extended


class WarmChains(NamedTuple):
    """Groups of chains, where the last run left them."""

    unconditional: list[TrackedChains]  # these draw from the model
    conditional: list[TrackedChains] | None  # these fill in the missing dyads, if there are any
    decays: Floats  # at which their statistics were worked out


class SimulatedRun(NamedTuple):
    """Draws at one set of parameters, past their burn-in."""

    unconditional: Floats  # (chain, batch, draw, term), less the data's statistics
    conditional: Floats | None  # the same, of the data with its missing dyads filled in
    has_mixed: bool
    length: int  # in draws of one chain, with the burn-in
    end: WarmChains

    @property
    def gaps(self) -> Floats:
        """The model's statistics less the data's, whose mean is 0 at the estimate."""
        if self.conditional is None:
            return self.unconditional
        return self.unconditional - self.conditional

    @property
    def num_draws(self) -> int:
        """The number of draws that are kept, from all the chains together."""
        return math.prod(self.unconditional.shape[:-1])


class Simulator:
    """The source of a fit's draws.

    The coefficients of `anchor` decide where new ties are proposed, at whatever parameters.
    """

    def __init__(
        self,
        seed: Seed,
        problem: FitProblem,
        anchor: Floats,
        max_sweeps: int | None,
        report: Callable[[int], None],
    ) -> None:
        self.problem = problem
        self.space = space_of(problem.model)
        self.report = report
        self.seeds = (branch(seed, index) for index in itertools.count())
        self.thin = math.ceil(_LEAST_VISITS / self.space.shape[0])
        self.sweeps = 0
        usual_budget = int(np.clip(_VISITS_IN_BUDGET // self.space.shape[0], *_BUDGET))
        self.budget = max_sweeps or usual_budget  # in sweeps of each chain

        terms = as_numpy(problem.terms_at(anchor))
        coef = problem.coef_at(anchor)
        constraint = constraint_on(problem.model)
        self._kernel = on_device(MetropolisKernel.of(self.space, terms, coef, constraint))
        self._conditional_kernel = None
        if problem.missing.any():
            fillings = self.space.filling(problem.graph, problem.missing)
            kernel = MetropolisKernel.of(fillings, terms, coef, constraint)
            self._conditional_kernel = on_device(kernel)
        # Statistics are measured from the data's, or from the targets if there are any.
        self._at_graph = np.zeros(len(anchor)) if problem.shift is None else -problem.shift

    @property
    def draws_left(self) -> int:
        """The draws that each chain can still make within the budget."""
        return (self.budget - self.sweeps) // self.thin

    def from_data(self) -> WarmChains:
        """Return chains that are all at the observed graph."""
        group = TrackedChains.starting_at(self._kernel, self.problem.graph, self._at_graph)
        groups = [group] * math.ceil(_LEAST_CHAINS / group.num_chains)
        conditional = None if self._conditional_kernel is None else groups
        return WarmChains(groups, conditional, self.problem.held[self.problem.is_decay])

    def kernel_at(self, parameters: Floats) -> MetropolisKernel:
        """Return the kernel of the model's chains at these parameters."""
        return self._moved_to(parameters, self._kernel)

    def remeasured(self, chains: TrackedChains, parameters: Floats) -> TrackedChains:
        """Return the chains with their statistics worked out afresh, at these decays."""
        terms = self.problem.terms_at(parameters)
        differences = []
        for chain in range(chains.num_chains):
            graph = chains.matrix(chain, self.space.shape[1])
            differences.append(difference(terms, self.space, self.problem.graph, graph))
        return chains._replace(statistics=np.array(differences) + self._at_graph)

    def runs(
        self, parameters: Floats, start: WarmChains, most_draws: float
    ) -> Iterator[SimulatedRun]:
        """Yield one run again each time that it has grown, up to about `most_draws` a chain."""
        unconditional, conditional, decays = self._at_decays_of(parameters, start)
        kernel = self.kernel_at(parameters)
        conditional_kernel = None
        if self._conditional_kernel is not None:
            conditional_kernel = self._moved_to(parameters, self._conditional_kernel)

        draws = []
        conditional_draws = []
        length = 0
        while length < most_draws:
            more = DRAWS_IN_CALL * max(round(_GROWTH * length / DRAWS_IN_CALL), 1)
            unconditional, latest = self._draw(kernel, unconditional, more)
            draws.append(latest)
            if conditional_kernel is not None and conditional is not None:
                conditional, latest = self._draw(conditional_kernel, conditional, more)
                conditional_draws.append(latest)
            length += more
            self.sweeps += more * self.thin
            self.report(self.sweeps)
            yield _past_burn_in(
                np.concatenate(draws, 1),
                np.concatenate(conditional_draws, 1) if conditional_draws else None,
                self.problem.is_free,
                WarmChains(unconditional, conditional, decays),
            )

    def _draw(
        self, kernel: MetropolisKernel, groups: list[TrackedChains], num_draws: int
    ) -> tuple[list[TrackedChains], Floats]:
        return draw_statistics(kernel, groups, next(self.seeds), num_draws, self.thin)

    def _moved_to(self, parameters: Floats, kernel: MetropolisKernel) -> MetropolisKernel:
        if self.problem.is_decay.any():
            kernel = kernel.with_terms(self.problem.terms_at(parameters))
        return kernel.with_coef(self.problem.coef_at(parameters))

    def _at_decays_of(self, parameters: Floats, chains: WarmChains) -> WarmChains:
        """Return the chains with the statistics that they have at these parameters' decays."""
        decays = parameters[self.problem.is_decay]
        if (decays == chains.decays).all():
            return chains
        unconditional = [self.remeasured(group, parameters) for group in chains.unconditional]
        conditional = None
        if chains.conditional is not None:
            conditional = [self.remeasured(group, parameters) for group in chains.conditional]
        return WarmChains(unconditional, conditional, decays)


def _past_burn_in(
    unconditional: Floats, conditional: Floats | None, watched: Bools, end: WarmChains
) -> SimulatedRun:
    """Drop the burn-in of (chain, draw, term) draws, and cut the rest into batches.

    Only the `watched` terms decide how long the burn-in and the batches are.
    """
    gaps = unconditional if conditional is None else unconditional - conditional
    length = gaps.shape[1]
    _, late_autocorrelation_time = _count_batches(gaps[:, length // 2 :, watched])
    burn_in = min(int(_BURN_IN * late_autocorrelation_time) + 1, length // 2)
    num_batches, autocorrelation_time = _count_batches(gaps[:, burn_in:, watched])
    unconditional = _in_batches(unconditional[:, burn_in:], num_batches)
    if conditional is not None:
        conditional = _in_batches(conditional[:, burn_in:], num_batches)
    has_mixed = unconditional.shape[2] >= _LEAST_BATCH_LENGTH * autocorrelation_time
    return SimulatedRun(unconditional, conditional, has_mixed, length, end)


def _count_batches(values: Floats) -> tuple[int, float]:
    """Choose the most batches of a chain that are nearly independent, or failing that the fewest.

    Returns their number, and the longest autocorrelation time. A drift shows as a long time.
    """
    variance = values.var((0, 1)) + 1e-12 * (1 + values.mean((0, 1)) ** 2)
    for num_batches in _BATCH_COUNTS:
        batches = _in_batches(values, num_batches)
        batch_length = batches.shape[2]
        variance_of_means = batches.mean(2).var((0, 1), ddof=1)
        autocorrelation_time = float(batch_length * (variance_of_means / variance).max())
        if batch_length >= _LEAST_BATCH_LENGTH * autocorrelation_time:
            break
    return num_batches, autocorrelation_time


def _in_batches(values: Floats, num_batches: int) -> Floats:
    """Reshape (chain, draw, term) to (chain, batch, draw, term), less any spare early draws."""
    num_chains, length, num_terms = values.shape
    return values[:, length % num_batches :].reshape(num_chains, num_batches, -1, num_terms)
