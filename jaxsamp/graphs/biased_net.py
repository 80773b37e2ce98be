"""Biased nets (section 4.2): a tie forms if any of its bias events succeeds.

These have no joint law of which they are the conditionals, so the order of updates changes the
equilibrium. Each chain must pick its own dyads at random, as in the paper's equation (17).
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp import stats
from jaxsamp.core.errors import Diagnostic, check_choice
from jaxsamp.core.execution.model import check_options
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.packing import WORD
from jaxsamp.core.streams import as_uniform
from jaxsamp.core.tracing import as_numpy, as_partial, is_traced, pytree, static, without_gradient
from jaxsamp.graphs.graph_model import GraphModel
from jaxsamp.graphs.samplers import graph_plans
from jaxsamp.graphs.samplers.dynamics import Coins, Dynamics
from jaxsamp.graphs.structure import node_sets
from jaxsamp.graphs.structure.graph_space import GraphSpace

_OPTIONS = {"cftp": ("max_sweeps",), "gibbs": graph_plans.CHAIN_OPTIONS}
_BUILT_IN = ("baseline", "parent", "sibling", "double_role")
_CERTAIN = 100.0  # the hazard of an event that always succeeds; infinity times no events is NaN


@pytree
class BiasEvents(Dynamics):
    """The state is (node, word, chain): who points to each node."""

    dyads: Array  # (dyad,): the free ones, as i * 2**16 + j
    chances: Array  # for the built-in events, then for `counts`
    counts: tuple[Any, ...]
    dichotomize: bool = static()

    @property
    def cost(self) -> float:
        return len(self.dyads) * (6 + len(self.counts) * self.space.num_nodes**2 / 2)

    def encode(self, matrix: Array) -> Array:
        return node_sets.pack_rows(matrix.T)

    def decode(self, state: Array) -> node_sets.PackedRows:
        return node_sets.PackedRows(
            jnp.moveaxis(state, -1, 0), self.space.num_nodes, transposed=True
        )

    def summaries(self, matrix: Array) -> Array:
        return jnp.stack([stats.reciprocal_pairs(matrix), stats.transitive_triples(matrix)])

    def sweep(self, coins: Coins, *states: Array) -> tuple[Array, ...]:
        """About as many updates as there are free dyads. Every bias is monotone, so two states
        that share their coins bound all between them."""
        size, hazards = self.space.num_nodes, jnp.minimum(-jnp.log1p(-self.chances), _CERTAIN)

        def block(index: Array, states: tuple[Array, ...]) -> tuple[Array, ...]:
            def step(states: tuple[Array, ...], turn: tuple[Array, Array]) -> tuple[Any, None]:
                dyad = self.dyads.at[turn[0]].get(mode="promise_in_bounds")
                return tuple(self._update(state, hazards, dyad, turn[1]) for state in states), None

            choices, words = coins(index, (2, -(-len(self.dyads) // size)))
            places = lax.mulhi(choices, jnp.full_like(choices, len(self.dyads)))
            # -log1p(-u), which XLA would not vectorize.
            u = as_uniform(words)
            waits = jnp.where(u < 2.0**-10, u + u * u / 2, -jnp.log(1 - u))
            return lax.scan(step, states, (places, waits))[0]

        return lax.fori_loop(jnp.int32(0), jnp.int32(size), block, states)

    def _update(self, state: Array, hazards: Array, dyad: Array, wait: Array) -> Array:
        """The tie forms if the events' total hazard exceeds an exponential wait."""
        i, j = dyad >> 16, dyad & 0xFFFF
        to_i, to_j = node_sets.row_of(state, i), node_sets.row_of(state, j)
        siblings, parent = node_sets.count(to_i & to_j), node_sets.contains(to_i, j)
        siblings = jnp.minimum(siblings, 1) if self.dichotomize else siblings
        events = [1, parent, siblings, parent * siblings]
        if self.counts:
            graphs = self.decode(self._set(state, i, j, wait < 0)).unpack().astype(jnp.float32)
            events += [jax.vmap(count)(graphs, i, j) for count in self.counts]
        hazard = sum(hazard * count for hazard, count in zip(hazards, events, strict=True))
        return self._set(state, i, j, wait < hazard)

    def _set(self, state: Array, i: Array, j: Array, tie: Array) -> Array:
        chains = lax.iota(jnp.int32, len(i))
        for tail, head in [(i, j), (j, i)][: 1 + (self.space.kind == "undirected")]:
            word = state.at[head, tail // WORD, chains]
            bit = np.uint32(1) << (tail % WORD).astype(jnp.uint32)
            options: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
            old = word.get(**options)
            state = word.set(jnp.where(tie, old | bit, old & ~bit), unique_indices=True, **options)
        return state


class BiasedNet(GraphModel):
    """The equilibrium of a biased net. Each parameter is the chance that one event makes a tie.

    P(i → j) = 1 − (1 − baseline)(1 − parent)^x (1 − sibling)^s (1 − double_role)^(x s), where x is
    the arc j → i, and s the number of nodes that point to both.

    Args:
        num_nodes: The number of nodes.
        baseline, parent, sibling, double_role: Probabilities. They may be traced.
        dichotomize: Cap s at 1.
        biases: Pairs `(count, chance)` of your own. `count(graph, i, j)` is the number of events
            for the tie i → j in a float32 graph that lacks it. Adding ties must never lower it.
        directed: An undirected net has no parent or double-role events.
        allowed, present: As for `ERGM`.

    >>> BiasedNet(10, 0.1, sibling=0.05).sample(jax.random.key(0), 5).values.shape
    (5, 10, 10)
    """

    _leaves = ("_dynamics",)
    _dynamics: BiasEvents

    def __init__(
        self,
        num_nodes: int,
        baseline: Any,
        *,
        parent: Any = 0,
        sibling: Any = 0,
        double_role: Any = 0,
        dichotomize: bool = False,
        biases: Sequence[tuple[Callable[[Array, Array, Array], Any], Any]] = (),
        directed: bool = True,
        allowed: Any = None,
        present: Any = None,
    ) -> None:
        space = GraphSpace.of(num_nodes, directed, False, None, allowed, present)
        names = [*_BUILT_IN, *(f"the chance in biases[{k}]" for k in range(len(biases)))]
        chances = [baseline, parent, sibling, double_role, *(chance for _, chance in biases)]
        for name, chance in zip(names, chances, strict=True):
            if np.ndim(chance) or not (is_traced(chance) or 0 <= chance <= 1):
                raise ValueError(f"{name} must be one probability, from 0 to 1; got {chance}.")
        if not directed and any(is_traced(x) or x != 0 for x in (parent, double_role)):
            raise ValueError("An undirected net has no reverse arcs, so no parent or double_role.")
        i, j = np.nonzero(space.free)
        if not len(i):
            raise ValueError(
                "`allowed` and `present` hold every dyad, so there is nothing to draw."
            )
        dynamics = BiasEvents(
            space,
            (i << 16 | j).astype(np.int32),  # type: ignore[arg-type]
            (jnp if is_traced(chances) else np).asarray(chances, np.float32),
            tuple(as_partial(count, "A bias's count") for count, _ in biases),
            bool(dichotomize),
        )
        self._set(_dynamics=dynamics)

    @property
    def _space(self) -> GraphSpace:  # type: ignore[override]
        return self._dynamics.space

    def __repr__(self) -> str:
        chances = zip(_BUILT_IN, self._dynamics.chances, strict=False)
        return f"BiasedNet({self.shape[0]}, {', '.join(f'{name}={x!s}' for name, x in chances)})"

    def _plan(self, num_draws: int, method: str = "auto", **options: Any) -> Plan:
        check_choice("method", method, ("auto", *_OPTIONS))
        dynamics = as_numpy(without_gradient(self._dynamics))
        if method == "auto":
            method = graph_plans.asked_for(options) or (
                "cftp" if graph_plans.coalesces_quickly(dynamics, self._once) else "gibbs"
            )
        check_options(method, _OPTIONS, **options)
        if method == "cftp":
            plan = graph_plans.plan_exact(
                dynamics, self._once, num_draws, options.get("max_sweeps")
            )
        else:
            plan = graph_plans.plan_chains(dynamics, self._once, num_draws, method, True, **options)
        valid = ((dynamics.chances >= 0) & (dynamics.chances <= 1)).all()
        return self._labelled(plan).with_diagnostic(
            Diagnostic(~valid, lambda: "A chance is not from 0 to 1.", ValueError)
        )
