"""Exponential random graph models: P(y) ∝ exp(coef · statistics(y))."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.compilation.programs import program
from jaxsamp.core.errors import Diagnostic, check_choice
from jaxsamp.core.execution.measure import Statistic
from jaxsamp.core.execution.model import ScoreFunction, check_options
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.inputs.matrices import Bools
from jaxsamp.core.tracing import as_numpy, entry_point, is_traced, on_device, without_gradient
from jaxsamp.graphs.graph_model import GraphModel
from jaxsamp.graphs.samplers import graph_plans
from jaxsamp.graphs.samplers.gibbs import Gibbs
from jaxsamp.graphs.samplers.tie_no_tie import TieNoTie
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.term import Dependent, Term

_OPTIONS = {
    "cftp": ("max_sweeps",),
    "gibbs": graph_plans.CHAIN_OPTIONS,
    "metropolis": graph_plans.CHAIN_OPTIONS,
}


class ERGM(GraphModel):
    """An exponential random graph model. Its coefficients and covariates may be traced.

    Args:
        num_nodes: The number of nodes.
        terms: A list of terms from `jaxsamp.terms`.
        coef: A coefficient for each.
        directed, loops: Whether ties have a direction, and whether a node may be tied to itself.
        bipartite: The number of nodes on the first side. Graphs are then (first, second) matrices.
        allowed: A bool mask in which `False` holds a dyad absent.
        present: A bool mask in which `True` holds a dyad present.

    >>> model = ERGM(16, [js.terms.edges(), js.terms.triangle()], [-1.7, 0.2])
    >>> draws = model.sample(jax.random.key(0), 100)
    >>> draws.values.shape, draws.info["method"]
    ((100, 16, 16), 'cftp')
    """

    _leaves = ("coef", "terms", "_space")
    coef: Array
    terms: tuple[Term, ...]

    def __init__(
        self,
        num_nodes: int,
        terms: Sequence[Any],
        coef: Any,
        *,
        directed: bool = False,
        loops: bool = False,
        bipartite: int | None = None,
        allowed: Any = None,
        present: Any = None,
    ) -> None:
        space = GraphSpace.of(num_nodes, directed, loops, bipartite, allowed, present)
        terms = as_terms(terms, space)
        self._set(coef=_as_coef(coef, terms), terms=terms, _space=space)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(term.name for term in self.terms)

    def with_coef(self, coef: Any) -> "ERGM":
        """The same model with other coefficients."""
        coef = _as_coef(coef, self.terms)
        return object.__new__(type(self))._set(
            coef=coef, terms=self.terms, _space=self._space, _labels=self._labels
        )

    @property
    def statistics(self) -> Statistic:
        """`model.statistics(graph)` is the vector of the terms' statistics of one graph.

        It can be passed as a `statistic`, and is compiled once for all models of this form.
        """
        return jax.tree_util.Partial(_statistics, self.terms, self._space)

    @entry_point
    def log_prob(self, graph: Any) -> Array:
        """The log probability of one graph, up to a constant."""
        graph = self._space.as_graph(graph)
        value = (self.coef * self.statistics(graph)).sum()
        return jnp.where(self._space.breaches(graph != 0).any(), -jnp.inf, value)

    def __repr__(self) -> str:
        coef = (
            self.coef
            if is_traced(self.coef)
            else np.round(np.asarray(self.coef, float), 4).T.tolist()
        )
        return f"ERGM({self.kind}, shape={self.shape}, terms={list(self.names)}, coef={coef})"

    def _plan(self, num_draws: int, method: str = "auto", **options: Any) -> Plan:
        check_choice("method", method, ("auto", *_OPTIONS))
        parts = as_numpy(without_gradient((self._space, self.terms, self.coef)))
        gibbs, dependent = Gibbs(*parts), [t for t in self.terms if isinstance(t, Dependent)]
        unbounded = [term.name for term in dependent if not term.bounded]
        if method == "auto":
            method = self._choose(gibbs, bool(unbounded), bool(dependent), options)
        check_options(method, _OPTIONS, **options)
        if method == "cftp":
            if unbounded:
                raise ValueError(f"Exact draws need `monotone` or `bounds` for {unbounded[0]}.")
            plan = graph_plans.plan_exact(gibbs, self._once, num_draws, options.get("max_sweeps"))
        else:
            dynamics = gibbs if method == "gibbs" else TieNoTie(*parts)
            plan = graph_plans.plan_chains(
                dynamics, self._once, num_draws, method, bool(dependent), **options
            )
        plan = self._labelled(plan)
        if not is_traced(self):
            return plan
        finite = jnp.array([jnp.isfinite(x).all() for x in jax.tree.leaves(parts)]).all()
        return plan.with_diagnostic(
            Diagnostic(~finite, lambda: "A parameter is not finite.", ValueError)
        )

    def _choose(self, gibbs: Gibbs, unbounded: bool, dependent: bool, options: Any) -> str:
        if options.get("start") is not None and not is_traced(options["start"]):
            start = self._space.as_member(options["start"], "start")
            sparse = isinstance(chain_dynamics(self._space, self.terms, self.coef, start), TieNoTie)
            return "metropolis" if sparse else "gibbs"
        if implied := graph_plans.asked_for(options):
            return implied
        if not dependent or (not unbounded and graph_plans.coalesces_quickly(gibbs, self._once)):
            return "cftp"
        return "gibbs"

    def _scored(self, plan: Plan) -> ScoreFunction:
        return ScoreFunction(plan, self.log_prob)


def chain_dynamics(space: GraphSpace, terms: tuple[Term, ...], coef: Any, start: Bools) -> Gibbs:
    """The faster chain for graphs like `start`. Tie/no-tie needs more sweeps as degrees grow."""
    gibbs, sparse = Gibbs(space, terms, coef), TieNoTie(space, terms, coef)
    return sparse if sparse.cost * 2 * max(start.sum(1).mean(), 1.5) < gibbs.cost else gibbs


def as_terms(terms: Any, space: GraphSpace) -> tuple[Term, ...]:
    flat = tuple(jax.tree.leaves(terms, is_leaf=lambda x: isinstance(x, Term)))
    if not flat:
        raise ValueError("A model needs at least one term, such as jaxsamp.terms.edges().")
    for term in flat:
        if not isinstance(term, Term):
            raise TypeError(
                f"{term!r} is not a term. Call one of jaxsamp.terms, as in terms.edges(), or "
                "wrap a statistic of your own in terms.custom."
            )
        term.check(space)
    return flat


def _as_coef(coef: Any, terms: tuple[Term, ...]) -> Any:
    coef = jnp.asarray(coef, float) if is_traced(coef) else np.array(coef, float)
    names = [term.name for term in terms]
    coef = coef.reshape(1) if coef.ndim == 0 else coef
    if coef.shape != (len(terms),):
        grid = " For a grid of coefficients, use jax.vmap." if coef.ndim > 1 else ""
        raise ValueError(
            f"coef has shape {coef.shape}, but the {len(terms)} terms are {names}.{grid}"
        )
    if is_traced(coef):
        return coef
    if not np.isfinite(coef).all():
        place = np.isfinite(coef).argmin()
        raise ValueError(
            f"The coefficient of {names[place]} is {coef[place]}. To rule ties out or in, use "
            "`allowed` or `present`."
        )
    return on_device(coef)


@entry_point
def _statistics(terms: tuple[Term, ...], space: GraphSpace, graph: Any) -> Array:
    return _stack_statistics(terms, space, space.as_graph(graph))


@program
def _stack_statistics(terms: tuple[Term, ...], space: GraphSpace, graph: Array) -> Array:
    return jnp.stack([term.statistic(graph, space).astype(float) for term in terms])
