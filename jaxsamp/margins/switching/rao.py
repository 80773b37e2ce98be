"""Rao's switching chain, run on many chains at once.

A step draws a number below a bound K. If it is below the number of alternating cycles, the chain
switches along that cycle; otherwise it stays. With K at least the greatest number of cycles, the
transition matrix is symmetric, so the uniform law is stationary.

The source, called the paper below, is section 3 of Rao, Jana and Bandyopadhyay, "A Markov chain
Monte Carlo method for generating random (0, 1)-matrices with given marginals", Sankhyā A 58 (1996),
225–242. It makes its runs in turn, and carries a K that has risen into the next. Here the runs are
side by side, so each starts from the same K.
"""

import functools
import math
from typing import NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, RaoVariant, Records, Scalar
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.errors import Diagnostic, check_choice, check_count
from jaxsamp.core.execution.memo import Memo
from jaxsamp.core.execution.plan import Plan, RunReport
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.results.mixing import check_sweeps
from jaxsamp.core.streams import PILOT_SEED, as_key, offset, random_below
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.margins.structure.margin_space import MarginSpace

_DEFAULT_SWEEPS = 3
_PILOT_RUNS = 256  # the paper makes twice as many runs as the start has cycles; this is our cap
_MOST_STEPS_A_SWEEP = 40_000  # there are under t**2 cycles, and K must fit in 32 bits


class Cycles(NamedTuple):
    """The alternating cycles of a matrix, counted for each ordered pair of rows (i, k).

    Every array holds int32 and ends in the chain axis, which measured far faster than `vmap`.
    """

    ones: Array  # (row, column)
    zeros: Array  # the zeros that are not structural
    lead: Array  # (i, k): the number of columns where row i has a one and row k a zero
    rectangles: Array  # (i, k) with i < k
    hexagons: Array  # (i, k): cyclic triangles i -> k -> l of one-way arcs, i their least node
    total: Array


class RaoState(NamedTuple):
    matrix: Array  # (row, column, chain)
    bound: Array  # the paper's K, or MAXUSED
    fewest: Array  # of the cycles seen so far
    most: Array


def count_cycles(ones: Array, directed: bool) -> Cycles:
    rows = jnp.arange(len(ones))
    later = (rows[:, None] < rows[None]).astype(jnp.int32)[..., None]
    zeros = 1 - ones
    if directed:
        off_diagonal = later + later.swapaxes(0, 1)
        zeros *= off_diagonal
    lead = _overlaps(ones, zeros)
    rectangles = later * lead * lead.swapaxes(0, 1)
    hexagons = jnp.zeros_like(rectangles)
    if directed:
        one_way = ones * zeros.swapaxes(0, 1)
        hexagons = later * one_way * _overlaps(later * one_way.swapaxes(0, 1), one_way)
    total = _sum(_sum(rectangles + hexagons))
    return Cycles(ones, zeros, lead, rectangles, hexagons, total)


def switch_cycle(cycles: Cycles, index: Array, directed: bool) -> Array:
    """Return the matrix after a switch along cycle number `index`, if there is such a cycle."""
    ones = cycles.ones
    zeros = cycles.zeros
    counts = cycles.rectangles + cycles.hexagons
    # The rows i and k are marked by a one among zeros, in each chain.
    i, rank = _locate(_sum(counts, 1), index)
    k, rank = _locate(_row(counts, i), rank)

    num_takers = _sum(_row(cycles.lead, k) * i)
    first, second = jnp.divmod(rank, jnp.maximum(num_takers, 1))
    gives, _ = _locate(_row(ones, i) * _row(zeros, k), first)
    takes, _ = _locate(_row(zeros, i) * _row(ones, k), second)
    flips = (i + k)[:, None] * (gives + takes)[None]
    if directed:
        # The pair's hexagons are numbered after its rectangles.
        rank -= _sum(_row(cycles.rectangles, i) * k)
        one_way = ones * zeros.swapaxes(0, 1)
        closing = _row(one_way, k) * _row(one_way.swapaxes(0, 1), i) * _running_sum(i)
        third, _ = _locate(closing, rank)
        nodes = i + k + third
        flips = jnp.where(rank < 0, flips, nodes[:, None] * nodes[None] * (ones + zeros))
    return ones ^ flips


@pytree
class RaoChains:
    """A sampler that makes the paper's runs side by side."""

    start: AnyArray
    steps: AnyArray
    bound: Scalar
    directed: bool = static()
    raises_bound: bool = static()  # Methods II and III
    draws_per_chain: int = static(default=1)

    @property
    def num_chains(self) -> int:
        size = max(self.start.size, len(self.start) ** 2) * self.draws_per_chain
        return group_size(2**15 / size, 8, 256)

    @property
    def group_size(self) -> int:
        return self.num_chains * self.draws_per_chain

    def draw_group(self, key: Array) -> Group:
        chains, draws = self.run(key)
        records = {
            name: jnp.repeat(getattr(chains, name), self.draws_per_chain)
            for name in ("bound", "fewest", "most")
        }
        by_chain = jnp.moveaxis(draws, -1, 0)
        return Group(lax.collapse(by_chain, 0, 2).astype(bool), records=records)

    def run(self, key: Array) -> tuple[RaoState, Array]:
        """Run the chains, and return their last state and the matrices of the last few steps."""

        def step(time: Array, carry: tuple[RaoState, Array]) -> tuple[RaoState, Array]:
            chains, draws = carry
            cycles = count_cycles(chains.matrix, self.directed)
            chains = self._record_count(chains, cycles.total)
            # Where Method I finds more cycles than K, it picks one of them (Theorem 3).
            limit = jnp.maximum(chains.bound, cycles.total)
            index = random_below(offset(key, time), limit, limit.shape)
            # The extra pass at the end only counts the cycles of the last matrix.
            slot = jnp.maximum(time - self.steps + self.draws_per_chain - 1, 0)
            draws = lax.dynamic_update_index_in_dim(draws, chains.matrix, slot, 0)
            return chains._replace(matrix=switch_cycle(cycles, index, self.directed)), draws

        each = jnp.ones(self.num_chains, jnp.int32)
        matrix = jnp.asarray(self.start)[..., None] * each[None, None]
        chains = RaoState(matrix, bound=each * self.bound, fewest=each * (2**31 - 1), most=each * 0)
        draws = jnp.broadcast_to(matrix, (self.draws_per_chain, *matrix.shape))
        return fori_loop(jnp.int32(0), self.steps + 1, step, (chains, draws))

    def _record_count(self, chains: RaoState, count: Array) -> RaoState:
        bound = jnp.maximum(chains.bound, count) if self.raises_bound else chains.bound
        fewest = jnp.minimum(chains.fewest, count)
        most = jnp.maximum(chains.most, count)
        return RaoState(chains.matrix, bound, fewest, most)


@program
def pilot_bound(start: AnyArray, *, directed: bool) -> Array:
    """Estimate K as the paper does: a ninth more than the most cycles in a pilot, plus one."""
    count = count_cycles(jnp.asarray(start, jnp.int32)[..., None], directed).total[0]
    steps = 3 * steps_a_sweep(start, directed)
    pilot = RaoChains(start, steps, bound=count, directed=directed, raises_bound=True)

    def most_cycles(key: Array) -> Array:
        chains, _ = pilot.run(key)
        return chains.most

    keys = jax.random.split(as_key(PILOT_SEED), max(_PILOT_RUNS // pilot.num_chains, 1))
    runs = lax.map(most_cycles, keys).ravel()[:_PILOT_RUNS]
    most = jnp.where(jnp.arange(_PILOT_RUNS) // 2 < count, runs, count).max()
    return most + most // 9 + 1


def steps_a_sweep(start: AnyArray, directed: bool) -> AnyArray:
    """Return the paper's t: the number of ones or of free zeros, whichever is less."""
    ones = start.sum(dtype=np.int32)
    xp = array_module(ones)
    diagonal = len(start) if directed else 0
    return xp.minimum(ones, start.size - diagonal - ones)


def plan(space: MarginSpace, memo: Memo, options: SampleOptions) -> Plan:
    if space.kind == "undirected" or space.masked:
        raise ValueError(
            'method="rao" covers bipartite and directed matrices without `allowed` or `present`. '
            'Use method="trade".'
        )
    variant = "III" if options.variant is None else options.variant
    check_choice("variant", variant, get_args(RaoVariant))
    sweeps = np.int32(_DEFAULT_SWEEPS) if options.sweeps is None else check_sweeps(options.sweeps)
    draws_per_chain = options.kept_from_each_chain
    directed = space.kind == "directed"
    t = memo.recall("t", lambda: steps_a_sweep(space.start, directed))
    most_t = math.prod(space.shape) // 2 if is_traced(t) else t
    if most_t > _MOST_STEPS_A_SWEEP:
        raise ValueError('The matrix has too many cycles for method="rao". Use method="trade".')
    if not is_traced(t, sweeps) and int(sweeps) * int(t) >= 2**31:
        raise ValueError(f"sweeps={sweeps} makes more than 2**31 steps a run.")
    bound: Scalar
    if options.bound is not None:
        bound = np.int32(check_count("bound", options.bound))
    elif variant == "II":
        bound = np.int32(0)  # the first step raises it to the start's number of cycles
    else:
        bound = memo.recall("bound", lambda: pilot_bound(space.start, directed=directed))

    steps = sweeps * t
    if not is_traced(steps) and not space.unique and draws_per_chain > steps + 1:
        raise ValueError(
            f"A run of {steps} steps cannot give draws_per_chain={draws_per_chain} matrices."
        )
    first_draw = steps - draws_per_chain + 1
    short = Diagnostic(
        (not space.unique) & (first_draw < 2 * t),
        lambda: (
            f"The first draw of a run is taken after {first_draw} steps, but the paper asks "
            f"for at least 2t = {2 * t}. Raise `sweeps`, or lower `draws_per_chain`."
        ),
        reason="The runs are too short. Raise `sweeps`.",
    )
    chains = RaoChains(space.start, steps, bound, directed, variant != "I", draws_per_chain)
    # The paper's run length is a rule of thumb, and no pilot checks it.
    info = {
        "method": "rao",
        "variant": variant,
        "sweeps": sweeps,
        "steps": steps,
        "approximate": True,
    }
    review = functools.partial(_review, bound, space.unique)
    return Plan(chains, info, [short], review, draws_per_chain)


def _review(first_bound: Scalar, unique: bool, records: Records) -> RunReport:
    bound = records["bound"].max()
    fewest = records["fewest"].min()
    most = records["most"].max()
    periodic = Diagnostic(
        (not unique) & (fewest >= bound),
        lambda: (
            f"Every matrix seen has at least K = {bound} cycles, so the chains moved at every step "
            'and may be periodic. Use variant="III", or a larger `bound`.'
        ),
        reason="The chains may be periodic.",
    )
    exceeded = Diagnostic(
        most > bound,
        lambda: (
            f"A matrix had {most} cycles, more than K = {bound}, and Method I draws such matrices "
            'too often (Theorem 3). Use variant="III", or a larger `bound`.'
        ),
        reason="A matrix had more cycles than `bound`.",
    )
    info = {
        "bound": first_bound,
        "final_bound": bound,
        "min_cycles": fewest,
        "max_cycles": most,
    }
    return RunReport(info, [periodic, exceeded])


def _sum(values: Array, axis: int = 0) -> Array:
    return values.sum(axis, dtype=jnp.int32)


def _running_sum(values: Array) -> Array:
    def add(total: Array, value: Array) -> tuple[Array, Array]:
        return total + value, total + value

    _, sums = lax.scan(add, jnp.zeros_like(values[0]), values)
    return sums


def _overlaps(left: Array, right: Array) -> Array:
    """Count, as (i, k), the columns where row i of `left` and row k of `right` are both one."""
    return _sum(left[:, None] * right[None], 2)


def _row(matrix: Array, marks: Array) -> Array:
    """Return the row that each chain has marked."""
    return _sum(matrix * marks[:, None])


def _locate(counts: Array, index: Array) -> tuple[Array, Array]:
    """Mark the bin that holds item number `index`, if any, and give the item's rank there."""
    rank = index[None] - (_running_sum(counts) - counts)
    marks = ((rank >= 0) & (rank < counts)).astype(jnp.int32)
    return marks, _sum(marks * rank)
