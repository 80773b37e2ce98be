"""`BiasedNet`: graphs whose ties form by chance and by bias events.

The theory is set out by Skvoretz, Fararo and Agneessens, "Advances in biased net theory:
definitions, derivations, and estimations", Social Networks 26 (2004), 113–139.
"""

import dataclasses
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import Scalar
from jaxsamp.core.compilation.caller_functions import CallerFunction, as_partial
from jaxsamp.core.errors import Diagnostic, check_choice
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.labelled import MatrixLike
from jaxsamp.core.pytrees import pytree, set_fields
from jaxsamp.core.tracing import as_numpy, is_traced, without_gradient
from jaxsamp.graphs.graph_model import GraphModel, held_cells_of
from jaxsamp.graphs.samplers import graph_plans
from jaxsamp.graphs.samplers.bias_events import BiasEvents
from jaxsamp.graphs.structure.graph_space import GraphSpace

_OPTIONS = {"cftp": ("max_sweeps",), "gibbs": graph_plans.CHAIN_OPTIONS}
_BUILT_IN = ("baseline", "parent", "sibling", "double_role")


@pytree
class BiasedNet(GraphModel):
    """The equilibrium of a biased net. Each parameter is the chance that one event makes a tie.

    P(i → j) = 1 − (1 − baseline)(1 − parent)^x (1 − sibling)^s (1 − double_role)^(x s), where x is
    the arc j → i, and s the number of nodes that point to both.

    Args:
        num_nodes: The number of nodes.
        baseline: The chance of a tie for no other reason. Like the next three, it may be traced.
        parent: The chance that a reverse arc makes one.
        sibling: The chance for each node that points to both ends.
        double_role: The chance for each such node when the reverse arc is there too.
        dichotomize: Cap s at 1.
        biases: Pairs `(count, chance)` of your own. `count(graph, i, j)` is the number of events
            for the tie i → j in a float32 graph that lacks it. Adding ties must never lower it.
        directed: Whether ties have a direction. If not, there are no parent or double-role events.
        allowed: A bool mask in which `False` holds a dyad absent.
        present: A bool mask in which `True` holds a dyad present.

    Examples:
        >>> BiasedNet(10, 0.1, sibling=0.05).sample(jax.random.key(0), 5).values.shape
        (5, 10, 10)
    """

    _dynamics: BiasEvents

    def __init__(
        self,
        num_nodes: int,
        baseline: Scalar,
        *,
        parent: Scalar = 0,
        sibling: Scalar = 0,
        double_role: Scalar = 0,
        dichotomize: bool = False,
        biases: Sequence[tuple[Callable[[Array, Array, Array], ArrayLike], Scalar]] = (),
        directed: bool = True,
        allowed: MatrixLike | None = None,
        present: MatrixLike | None = None,
    ) -> None:
        space = GraphSpace.of(num_nodes, directed, False, None).masked(allowed, present)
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
        graph = jax.ShapeDtypeStruct(space.shape, jnp.float32)
        node = jax.ShapeDtypeStruct((), jnp.int32)
        counts = [as_partial(count, "A bias's count") for count, _ in biases]
        dynamics = BiasEvents(
            space,
            (i << 16 | j).astype(np.int32),  # type: ignore[arg-type]
            (jnp if is_traced(chances) else np).asarray(chances, np.float32),
            tuple(CallerFunction(count, (graph, node, node)) for count in counts),
            bool(dichotomize),
        )
        set_fields(self, _dynamics=dynamics, _labels=space.order and space.order.labels)

    def _graphs(self) -> GraphSpace:
        return self._dynamics.space

    def __repr__(self) -> str:
        chances = zip(_BUILT_IN, self._dynamics.chances, strict=False)
        return f"BiasedNet({self.shape[0]}, {', '.join(f'{name}={x!s}' for name, x in chances)})"

    def _plan(self, num_draws: int, options: SampleOptions) -> Plan:
        check_choice("method", options.method, ("auto", *_OPTIONS))
        options = self._with_checked_start(options, num_draws)
        dynamics = as_numpy(without_gradient(self._dynamics))
        memo = self._usable_memo
        if options.method == "auto":
            method = graph_plans.asked_for(options)
            if method is None:
                method = "cftp" if graph_plans.coalesces_quickly(dynamics, memo) else "gibbs"
            options = options._replace(method=method)
        options.check_apply_to(options.method, _OPTIONS)
        if options.method == "cftp":
            plan = graph_plans.plan_exact(dynamics, memo, num_draws, options.max_sweeps)
        else:
            plan = graph_plans.plan_chains(dynamics, memo, num_draws, options, may_degenerate=True)
        valid = ((dynamics.chances >= 0) & (dynamics.chances <= 1)).all()
        check = Diagnostic(~valid, lambda: "A chance is not from 0 to 1.", ValueError)
        return dataclasses.replace(plan.with_diagnostic(check), rule=held_cells_of(self))
