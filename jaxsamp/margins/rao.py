"""The algorithm of Rao, Jana and Bandyopadhyay (1996, section 3), one chain to a draw.

A step draws a number below a bound K. If it is below the number of alternating cycles, the chain
switches along that cycle; otherwise it stays. With K at least the greatest number of cycles, the
transition matrix is symmetric, so the uniform law is stationary.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.driver import Group, Plan, Review, power_of_two
from jaxsamp.core.errors import Doubt, check_choice, check_count
from jaxsamp.core.streams import fixed_stream, offset, random_below
from jaxsamp.core.tracing import is_traced, pytree, static
from jaxsamp.margins.space import Space

_PILOT_RUNS = 256  # the paper makes twice as many runs as the start has cycles; this is our cap
_MOST_STEPS_A_SWEEP = 40_000  # there are under t**2 cycles, and K must fit in 32 bits


class Cycles(NamedTuple):
    """The alternating cycles of a matrix, counted for each ordered pair of rows (i, k)."""

    ones: Array  # (row, column) bool
    zeros: Array  # the zeros that are not structural
    lead: Array  # (i, k): the columns where row i has a one and row k a zero
    rectangles: Array  # (i, k) with i < k
    hexagons: Array  # (i, k): cyclic triangles i -> k -> l of one-way arcs, i their least node

    @property
    def total(self) -> Array:
        return (self.rectangles + self.hexagons).sum(dtype=jnp.int32)


class Chain(NamedTuple):
    matrix: Array
    bound: Array  # the paper's K, or MAXUSED
    fewest: Array  # of the cycles seen so far
    most: Array


def count_cycles(matrix: Array, directed: bool) -> Cycles:
    zeros = ~matrix & ~jnp.eye(len(matrix), dtype=bool) if directed else ~matrix
    lead = _count_product(matrix, zeros.T)
    rectangles = jnp.triu(lead * lead.T)
    hexagons = jnp.zeros_like(rectangles)
    if directed:
        one_way = matrix & ~matrix.T
        hexagons = jnp.triu(one_way) * _count_product(one_way, jnp.tril(one_way)).T
    return Cycles(matrix, zeros, lead, rectangles, hexagons)


def switch_cycle(cycles: Cycles, index: Array, directed: bool) -> Array:
    """The matrix after a switch along cycle number `index`; unchanged if there is none such."""
    ones, zeros = cycles.ones, cycles.zeros
    pair, rank = _locate((cycles.rectangles + cycles.hexagons).ravel(), index)
    i, k = jnp.divmod(pair, len(ones))
    rows = jnp.arange(len(ones), dtype=jnp.int32)

    first, second = jnp.divmod(rank, jnp.maximum(cycles.lead[k, i], 1))
    cols = _nth(ones[i] & zeros[k], first) | _nth(zeros[i] & ones[k], second)
    flips = ((rows == i) | (rows == k))[:, None] & cols[None]
    if directed:
        one_way, beyond = ones & ~ones.T, rank - cycles.rectangles[i, k]
        nodes = (rows == i) | (rows == k) | _nth(one_way[k] & one_way[:, i] & (rows > i), beyond)
        hexagon = nodes[:, None] & nodes[None] & (ones | zeros)
        flips = jnp.where(beyond < 0, flips, hexagon)
    return ones ^ (flips & (index < cycles.total))


@pytree
class RaoChains:
    start: Array
    steps: Array
    bound: Array
    directed: bool = static()
    raises_bound: bool = static()  # Methods II and III
    draws_per_chain: int = static(default=1)

    @property
    def group_size(self) -> int:
        size = max(self.start.size, len(self.start) ** 2) * self.draws_per_chain
        return power_of_two(2**16 / size, 8, 512) * self.draws_per_chain

    def draw_group(self, key: Array) -> Group:
        keys = jax.random.split(key, self.group_size // self.draws_per_chain)
        chains, draws = jax.vmap(self.run)(keys)
        records = {
            name: jnp.repeat(getattr(chains, name), self.draws_per_chain)
            for name in ("bound", "fewest", "most")
        }
        return Group(lax.collapse(draws, 0, 2), records=records)

    def run(self, key: Array) -> tuple[Chain, Array]:
        """One of the paper's runs. Its draws are the matrices after the last few steps."""

        def step(time: Array, chain: Chain) -> Chain:
            cycles = count_cycles(chain.matrix, self.directed)
            chain = self._note(chain, cycles.total)
            # Where Method I finds more cycles than K, it picks one of them (Theorem 3).
            limit = jnp.maximum(chain.bound, cycles.total)
            index = random_below(offset(key, time), limit, ())
            return chain._replace(matrix=switch_cycle(cycles, index, self.directed))

        def step_and_keep(chain: Chain, time: Array) -> tuple[Chain, Array]:
            chain = step(time, chain)
            return chain, chain.matrix

        chain = Chain(self.start, self.bound, jnp.int32(2**31 - 1), jnp.int32(0))
        unkept = self.steps - (self.draws_per_chain - 1)
        chain = lax.fori_loop(jnp.int32(0), unkept, step, chain)
        draws = chain.matrix[None]
        if self.draws_per_chain > 1:
            times = unkept + jnp.arange(self.draws_per_chain - 1, dtype=jnp.int32)
            chain, later = lax.scan(step_and_keep, chain, times)
            draws = jnp.concatenate([draws, later])
        return self._note(chain, count_cycles(chain.matrix, self.directed).total), draws

    def _note(self, chain: Chain, count: Array) -> Chain:
        bound = jnp.maximum(chain.bound, count) if self.raises_bound else chain.bound
        return Chain(
            chain.matrix, bound, jnp.minimum(chain.fewest, count), jnp.maximum(chain.most, count)
        )


@functools.partial(jax.jit, static_argnames="directed")
def pilot_bound(start: Array, directed: bool) -> Array:
    """The paper's estimate of K: a ninth more than the most cycles met in the pilot, plus one."""
    count = count_cycles(start, directed).total
    chains = RaoChains(start, 3 * steps_a_sweep(start, directed), count, directed, True)
    runs = lax.map(
        lambda key: chains.run(key)[0].most,
        jax.random.split(fixed_stream(), _PILOT_RUNS),
        batch_size=min(chains.group_size, _PILOT_RUNS),
    )
    most = jnp.where(jnp.arange(_PILOT_RUNS) // 2 < count, runs, count).max()
    return most + most // 9 + 1


def steps_a_sweep(start: Any, directed: bool) -> Any:
    """The paper's t: the ones or the free zeros, whichever are fewer."""
    ones = start.sum(dtype=np.int32)
    xp = jnp if is_traced(ones) else np
    return xp.minimum(ones, start.size - directed * len(start) - ones)


def plan(
    space: Space, once: Any, sweeps: Any, variant: Any, bound: Any, draws_per_chain: Any
) -> Plan:
    if space.kind == "undirected" or space.masked:
        raise ValueError(
            'method="rao" covers bipartite and directed matrices without `allowed` or `present`. '
            'Use method="trade".'
        )
    variant = "III" if variant is None else variant
    check_choice("variant", variant, ("I", "II", "III"))
    sweeps = 3 if sweeps is None else sweeps
    keep = 1 if draws_per_chain is None else check_count("draws_per_chain", draws_per_chain)
    directed = space.kind == "directed"
    t = once("t", lambda: steps_a_sweep(space.start, directed))
    if (math.prod(space.shape) // 2 if is_traced(t) else t) > _MOST_STEPS_A_SWEEP:
        raise ValueError('The matrix has too many cycles for method="rao". Use method="trade".')
    if not is_traced(t, sweeps) and int(sweeps) * int(t) >= 2**31:
        raise ValueError(f"sweeps={sweeps} makes more than 2**31 steps a run.")
    if bound is not None:
        bound = np.int32(check_count("bound", bound))
    elif variant == "II":
        bound = np.int32(0)  # the first step raises it to the start's number of cycles
    else:
        bound = once("bound", lambda: pilot_bound(space.start, directed))

    steps = sweeps * t
    short = Doubt(
        (not space.unique) & (steps - keep + 1 < 2 * t),
        lambda: (
            f"The first draw of a run is taken after {steps - keep + 1} steps, but the paper asks "
            f"for at least 2t = {2 * t}. Raise `sweeps`, or lower `draws_per_chain`."
        ),
    )
    chains = RaoChains(space.start, steps, bound, directed, variant != "I", keep)
    info = {"method": "rao", "variant": variant, "sweeps": sweeps, "steps": steps}
    review = functools.partial(_review, bound, space.unique)
    return Plan(chains, info, [short], review, keep)


def _review(first_bound: Any, unique: bool, run: Group) -> Review:
    assert run.records is not None
    records = run.records
    bound, fewest, most = records["bound"].max(), records["fewest"].min(), records["most"].max()
    periodic = Doubt(
        (not unique) & (fewest >= bound),
        lambda: (
            f"Every matrix seen has at least K = {bound} cycles, so the chains moved at every step "
            'and may be periodic. Use variant="III", or a larger `bound`.'
        ),
    )
    exceeded = Doubt(
        most > bound,
        lambda: (
            f"A matrix had {most} cycles, more than K = {bound}, and Method I draws such matrices "
            'too often (Theorem 3). Use variant="III", or a larger `bound`.'
        ),
    )
    info = {
        "bound": jnp.maximum(first_bound, 0),
        "final_bound": bound,
        "min_cycles": fewest,
        "max_cycles": most,
    }
    return Review(info, [periodic, exceeded])


def _count_product(left: Array, right: Array) -> Array:
    product = jnp.matmul(left.astype(jnp.float32), right.astype(jnp.float32), precision="highest")
    return product.astype(jnp.int32)


def _locate(counts: Array, index: Array) -> tuple[Array, Array]:
    """Which bin holds item number `index`, and the item's rank there."""
    before = counts.cumsum(dtype=jnp.int32) <= index
    place = jnp.minimum(before.sum(dtype=jnp.int32), len(counts) - 1)
    return place, index - jnp.where(before, counts, 0).sum(dtype=jnp.int32)


def _nth(flags: Array, rank: Array) -> Array:
    """Keep only the flag of this rank."""
    return flags & (flags.cumsum(dtype=jnp.int32) == rank + 1)
