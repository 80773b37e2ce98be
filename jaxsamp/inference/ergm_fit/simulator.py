"""Chains that stay warm from one set of parameters to the next, and what their draws say."""

import itertools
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
from jaxsamp.inference.ergm_fit.problem import Problem

_CHAINS = 8  # at least. Few long ones waste less on burn-in than many short ones
_LEAST_VISITS = 32  # to nodes, between draws
_BATCHES = 16, 8, 4, 2  # of a chain
_BATCH_LENGTH = 4  # at least, in autocorrelation times
_BURN_IN = 3  # the same
_GROWTH = 1.25  # of a run that is not yet long enough


class Warm(NamedTuple):
    """The model's chains; and if dyads are missing, those of the ways to fill them in."""

    families: list[list[TrackedChains]]
    decays: Floats  # at which their statistics were worked out


class Run(NamedTuple):
    """Draws at one set of parameters, past their burn-in."""

    free: Floats  # (chain, batch, draw, term), less the data's statistics
    given: Floats | None  # the same, of the data with its missing dyads filled in
    has_mixed: bool
    length: int  # in draws of one chain, with the burn-in
    end: Warm

    @property
    def gaps(self) -> Floats:
        return self.free if self.given is None else self.free - self.given


class Simulator:
    def __init__(
        self, seed: Seed, problem: Problem, anchor: Floats, report: Callable[[int], None]
    ) -> None:
        """The `anchor`'s coefficients say where new ties are proposed."""
        self.problem = problem
        self.space = space_of(problem.model)
        self.report = report
        self.seeds = (branch(seed, index) for index in itertools.count())
        self.thin = -(-_LEAST_VISITS // self.space.shape[0])
        self.sweeps = 0
        spaces = [self.space]
        if problem.missing.any():
            spaces.append(self.space.filling(problem.graph, problem.missing))
        terms = as_numpy(problem.terms_at(anchor))
        constraint = constraint_on(problem.model)
        self._kernels = on_device(
            [MetropolisKernel.of(x, terms, problem.coef_at(anchor), constraint) for x in spaces]
        )
        self._offset = np.zeros(len(anchor)) if problem.shift is None else -problem.shift

    def from_data(self) -> Warm:
        group = TrackedChains.starting_at(self._kernels[0], self.problem.graph, self._offset)
        groups = [group] * -(-_CHAINS // len(group.statistics))
        return Warm([groups] * len(self._kernels), self.problem.held[self.problem.is_decay])

    def kernel_at(self, parameters: Floats, family: int = 0) -> MetropolisKernel:
        problem = self.problem
        kernel = self._kernels[family]
        kernel = (
            kernel.with_terms(problem.terms_at(parameters)) if problem.is_decay.any() else kernel
        )
        return kernel.with_coef(problem.coef_at(parameters))

    def measured(self, chains: TrackedChains, parameters: Floats) -> TrackedChains:
        """With their statistics worked out afresh."""
        terms = self.problem.terms_at(parameters)
        data = self.problem.graph
        graphs = (chains.matrix(k, self.space.shape[1]) for k in range(len(chains.statistics)))
        gaps = np.array([difference(terms, self.space, data, graph) for graph in graphs])
        return chains._replace(statistics=gaps + self._offset)

    def runs(self, parameters: Floats, start: Warm, most: float) -> Iterator[Run]:
        """One run, seen again each time that it has grown, up to about `most` draws a chain."""
        families = start.families
        decays = parameters[self.problem.is_decay]
        if (decays != start.decays).any():
            families = [[self.measured(x, parameters) for x in family] for family in families]
        kernels = [self.kernel_at(parameters, family) for family in range(len(families))]
        so_far: list[Floats] = []
        length = 0
        while length < most:
            more = DRAWS_IN_CALL * max(round((_GROWTH - 1) * length / DRAWS_IN_CALL), 1)
            ends = [
                draw_statistics(kernel, family, next(self.seeds), more, self.thin)
                for kernel, family in zip(kernels, families, strict=True)
            ]
            families = [x for x, _ in ends]
            latest = np.array([x for _, x in ends])
            so_far = [np.concatenate([*so_far, latest], 2)]
            length = length + more
            self.sweeps += more * self.thin
            self.report(self.sweeps)
            yield _past_burn_in(so_far[0], self.problem.is_free, Warm(families, decays))


def _past_burn_in(draws: Floats, watched: Bools, end: Warm) -> Run:
    """`draws` is (family, chain, draw, term)."""
    gaps = draws[0] - draws[1:].sum(0)
    length = draws.shape[2]
    _, time = _count_batches(gaps[:, length // 2 :, watched])
    first = min(int(_BURN_IN * time) + 1, length // 2)
    count, time = _count_batches(gaps[:, first:, watched])
    free, *given = (_in_batches(family[:, first:], count) for family in draws)
    has_mixed = free.shape[2] >= _BATCH_LENGTH * time
    return Run(free, given[0] if given else None, has_mixed, length, end)


def _count_batches(values: Floats) -> tuple[int, float]:
    """The most batches of a chain that are nearly independent, or else the fewest; and the longest
    autocorrelation time. A drift shows as a long time."""
    variance = values.var((0, 1)) + 1e-12 * (1 + values.mean((0, 1)) ** 2)
    for count in _BATCHES:
        batches = _in_batches(values, count)
        size = batches.shape[2]
        time = float(size * (batches.mean(2).var((0, 1), ddof=1) / variance).max())
        if size >= _BATCH_LENGTH * time:
            break
    return count, time


def _in_batches(values: Floats, count: int) -> Floats:
    chains, length, terms = values.shape
    return values[:, length % count :].reshape(chains, count, -1, terms)
