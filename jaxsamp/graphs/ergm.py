"""Exponential random graph models: P(y) ∝ exp(coef · statistics(y))."""

import dataclasses
from typing import cast, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import AnyArray, Bools, Flag, Floats, GraphMethod, StatisticFunction
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.errors import Diagnostic, check_choice
from jaxsamp.core.execution.draw_check import DrawRule
from jaxsamp.core.execution.model import ScoreFunction, with_fields
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.adapters import index_of
from jaxsamp.core.inputs.alignment import aligned_list
from jaxsamp.core.inputs.batches import for_each
from jaxsamp.core.inputs.labelled import MatrixLike
from jaxsamp.core.meshes import on_any_mesh
from jaxsamp.core.normalizers import lacking_normalizer
from jaxsamp.core.pytrees import build, pytree, set_fields, static
from jaxsamp.core.tracing import (
    array_module,
    as_numpy,
    entry_point,
    is_traced,
    on_device,
    without_gradient,
)
from jaxsamp.graphs.assembly import assemble
from jaxsamp.graphs.formulas.node_table import Attributes, attributes_by_name
from jaxsamp.graphs.graph_model import GraphModel, held_cells_of, space_of
from jaxsamp.graphs.metropolis.chain_choice import choose_chain
from jaxsamp.graphs.metropolis.metropolis_dynamics import Metropolis
from jaxsamp.graphs.metropolis.metropolis_step import MetropolisKernel
from jaxsamp.graphs.samplers import graph_plans
from jaxsamp.graphs.samplers.dynamics import Dynamics
from jaxsamp.graphs.samplers.gibbs import Gibbs
from jaxsamp.graphs.structure.constraint import ConstrainedGraphs, Constraint
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms import curved
from jaxsamp.graphs.terms.covariates import warn_of_unlabelled_attributes
from jaxsamp.graphs.terms.intercept import Intercept
from jaxsamp.graphs.terms.shared_partners import OfPartners
from jaxsamp.graphs.terms.term import Dependent, Term, Terms
from jaxsamp.graphs.toggles.totals import statistics_of

_OPTIONS = {
    "cftp": ("max_sweeps",),
    "gibbs": graph_plans.CHAIN_OPTIONS,
    "metropolis": graph_plans.CHAIN_OPTIONS,
}


@pytree
class ERGM(GraphModel):
    """An exponential random graph model. Its coefficients and covariates may be traced.

    Args:
        num_nodes: The number of nodes.
        terms: A list of terms from `jaxsamp.terms`, or a formula in statnet's notation.
        coef: A coefficient for each term. A decay that is not fixed may follow its term's.
        directed: Whether ties have a direction.
        loops: Whether a node may be tied to itself.
        bipartite: The number of nodes on the first side. Graphs are then (first, second) matrices.
        allowed: A bool mask in which `False` holds a dyad absent.
        present: A bool mask in which `True` holds a dyad present.
        attributes: For a formula: values by the attribute's name, as a dict or a node table.
        constraint: `"edges"`, `"degrees"`, `"odegrees"` or `"idegrees"`, to keep those of the
            `start` that is given to `sample`; or a cap on the degrees, such as `"bd(maxout=4)"`.
            `"blockdiag('class')"` allows ties only within the groups of an attribute, and can be
            joined to one other constraint with `+`.

    Examples:
        >>> model = ERGM(16, [js.terms.edges(), js.terms.triangle()], [-1.7, 0.2])
        >>> draws = model.sample(jax.random.key(0), 100)
        >>> draws.values.shape, draws.info["method"]
        ((100, 16, 16), 'cftp')
    """

    coef: Array
    terms: tuple[Term, ...]
    _space: GraphSpace
    _intercept: Intercept | None  # given if a covariate has been centred
    _constraint: Constraint = static()
    _data: AnyArray | None  # if it was fitted: where its chains start

    def __init__(
        self,
        num_nodes: int,
        terms: Terms,
        coef: ArrayLike,
        *,
        directed: bool = False,
        loops: bool = False,
        bipartite: int | None = None,
        allowed: MatrixLike | None = None,
        present: MatrixLike | None = None,
        attributes: Attributes | None = None,
        constraint: str | None = None,
    ) -> None:
        space = GraphSpace.of(num_nodes, directed, loops, bipartite)
        by_name = attributes_by_name(None, attributes, space.kind)
        flat_terms, space, parsed_constraint = assemble(
            terms, by_name, space, allowed, present, constraint, labels=None
        )
        is_decay = curved.which_are_decays(flat_terms)
        if is_decay.any() and np.shape(coef) == is_decay.shape:
            parameters = array_module(coef).asarray(coef)
            flat_terms = curved.with_decays(flat_terms, parameters[is_decay])
            coef = parameters[~is_decay]
        set_fields(self, **_fields(flat_terms, space, coef, parsed_constraint))

    @property
    def names(self) -> tuple[str, ...]:
        """The terms' names, in the order of the coefficients."""
        return tuple(term.name for term in self.terms)

    def with_coef(self, coef: ArrayLike) -> "ERGM":
        """Return the same model with other coefficients.

        Args:
            coef: A coefficient for each term. They may be traced.

        Returns:
            A new model.
        """
        return with_fields(self, **_coefficients(coef, self.terms))

    @property
    def statistics(self) -> StatisticFunction:
        """`model.statistics(graph)` is the vector of the terms' statistics of one graph.

        It can be passed as a `statistic`, and is compiled once for all models of this form.
        """
        return jax.tree_util.Partial(_statistics, self.terms, self._space)

    def log_prob(self, graph: MatrixLike) -> Array:
        """Return `unnormalized_log_prob`, with a warning if it is differentiated.

        The constant that it lacks depends on the parameters, so this is not a log-likelihood.

        Args:
            graph: An adjacency matrix of the model's shape and kind, or a batch of them.

        Returns:
            A number for each graph.
        """
        return lacking_normalizer(self.unnormalized_log_prob(graph))

    @entry_point
    @on_any_mesh
    def unnormalized_log_prob(self, draws: MatrixLike) -> Array:
        """Return the coefficients times the statistics: the log probability, up to a constant.

        Args:
            draws: An adjacency matrix of the model's shape and kind, or a batch of them.

        Returns:
            A number for each graph; −inf if it breaks a mask or the constraint.
        """
        warn_of_unlabelled_attributes(self._space.by_position, draws, self.kind)
        model = centred(self)

        def of_one(cells: AnyArray) -> Array:
            statistics = _stack_statistics(model.terms, self._space, cells.astype(np.float32))
            is_impossible = self._space.breaches(cells).any() | self._breaks_constraint(cells)
            return jnp.where(is_impossible, -jnp.inf, (model.coef * statistics).sum())

        return for_each(of_one, self._space.as_graphs(draws, "graph"), self.shape)

    def __repr__(self) -> str:
        coef: object = self.coef
        if not is_traced(coef):
            coef = np.round(np.asarray(coef, float), 4).T.tolist()
        parts = f"{self.kind}, shape={self.shape}, terms={list(self.names)}, coef={coef}"
        if self._constraints:
            parts += f", constraint={self._constraints!r}"
        return f"ERGM({parts})"

    def _description(self) -> str:
        description = super()._description()
        if self._constraints:
            description += f" {self._constraints}"
        return description

    @property
    def _constraints(self) -> str:
        """The blocks and the constraint, as a caller would write them."""
        constraint = self._constraint if self._constraint.is_any else None
        return " + ".join(str(part) for part in (self._space.blocks, constraint) if part)

    def _graphs(self) -> GraphSpace:
        return self._space

    def _plan(self, num_draws: int, options: SampleOptions) -> Plan:
        check_choice("method", options.method, get_args(GraphMethod))
        options = self._with_checked_start(options, num_draws)
        model = centred(self)
        space, terms, coef = as_numpy(without_gradient((self._space, model.terms, model.coef)))
        gibbs = Gibbs(space, terms, coef)
        memo = self._usable_memo
        options = self._with_method_and_start(gibbs, options)
        options.check_apply_to(options.method, _OPTIONS)
        start = cast(AnyArray | None, options.start)
        constraint_checks = self._constraint_checks(start)
        if options.method == "cftp":
            if unbounded := self._unbounded():
                raise ValueError(f"Exact draws need `monotone` or `bounds` for {unbounded[0]}.")
            plan = graph_plans.plan_exact(gibbs, memo, num_draws, options.max_sweeps)
        else:
            dynamics: Dynamics = gibbs
            if options.method == "metropolis":
                kernel = memo.recall(
                    "kernel", lambda: MetropolisKernel.of(space, terms, coef, self._constraint)
                )
                dynamics = Metropolis(space, terms, kernel)
            may_degenerate = options.check and memo.recall(
                "may degenerate", lambda: self._may_degenerate(gibbs)
            )
            plan = graph_plans.plan_chains(
                dynamics, memo, num_draws, options, may_degenerate=may_degenerate
            )
        diagnostics = [*plan.diagnostics, *constraint_checks]
        plan = dataclasses.replace(plan, diagnostics=diagnostics, rule=rule_of(self, start))
        if not self._is_traced:
            return plan
        leaves = jax.tree.leaves((space, terms, coef))
        finite = jnp.array([jnp.isfinite(leaf).all() for leaf in leaves]).all()
        check = Diagnostic(~finite, lambda: "A parameter is not finite.", ValueError)
        return plan.with_diagnostic(check)

    def _with_method_and_start(self, gibbs: Gibbs, options: SampleOptions) -> SampleOptions:
        """Return the options with `"auto"` resolved, and with the start that chains will have."""
        if self._constraint.is_any:
            return self._options_under_constraint(options)
        if options.method == "auto" and self._is_drawn_exactly(gibbs, options):
            return options._replace(method="cftp")
        if options.method == "cftp":
            return options
        start = as_numpy(self._data) if options.start is None else options.start
        return choose_chain(gibbs, options._replace(start=start))

    def _is_drawn_exactly(self, gibbs: Gibbs, options: SampleOptions) -> bool:
        if implied := graph_plans.asked_for(options):
            return implied == "cftp"
        if not self._dependent():
            return True
        # At the strengths that fits find, the bounds of shared partners hardly ever meet, and a
        # trial of them takes longer than the fit did.
        is_fitted = self._data is not None
        if is_fitted and any(isinstance(term, OfPartners) for term in self.terms):
            return False
        return not self._unbounded() and graph_plans.coalesces_quickly(gibbs, self._usable_memo)

    def _options_under_constraint(self, options: SampleOptions) -> SampleOptions:
        constraint = self._constraint
        if options.method not in ("auto", "metropolis"):
            raise ValueError(f'Under the constraint {constraint}, the only method is "metropolis".')
        start = as_numpy(self._data) if options.start is None else options.start
        if start is None:
            if constraint.keeps:
                raise ValueError(f"Pass a graph as `start`. The draws keep its {constraint.keeps}.")
            start = as_numpy(self._space.lowest)
        return options._replace(method="metropolis", start=start)

    def _constraint_checks(self, start: AnyArray | None) -> list[Diagnostic]:
        """Raise if the start is known to break the constraint, and list what is left to check."""
        constraint = self._constraint
        if start is None or not constraint.is_any:
            return []
        broken = Diagnostic(
            self._breaks_constraint(start),
            lambda: f"The start breaks the constraint {constraint}.",
            ValueError,
        )
        unlike = Diagnostic(
            constraint.differs(start, _first_of(start), self._space.dyads),
            lambda: f"The draws keep the start's {constraint}, so all starts must have the same.",
            ValueError,
        )
        if not is_traced(broken.failed, unlike.failed):
            broken.report()
            unlike.report()
        return [broken, unlike, constraint.irreducibility(as_numpy(self._space))]

    def _may_degenerate(self, gibbs: Gibbs) -> Flag:
        """Tell whether complete graphs would be the work of the dependent terms."""
        if not self._dependent() or self._constraint.keeps is not None:
            return False
        xp = array_module(gibbs)
        log_odds = gibbs.baseline(xp)
        is_free = gibbs.space.free
        absent = xp.where(is_free, 1 / (1 + xp.exp(xp.minimum(log_odds, 80))), 0)
        return absent.sum() > 1 + 0.01 * is_free.sum()

    def _breaks_constraint(self, graph: AnyArray) -> Flag:
        constraint = self._constraint
        data = as_numpy(self._data)
        differs = data is not None and constraint.differs(graph, data, self._space.dyads)
        return differs | constraint.exceeds_cap(graph)

    def _dependent(self) -> list[Dependent]:
        return [term for term in self.terms if isinstance(term, Dependent)]

    def _unbounded(self) -> list[str]:
        return [term.name for term in self._dependent() if not term.bounded]

    def _score_function(self, plan: Plan) -> ScoreFunction:
        return ScoreFunction(plan, self.unnormalized_log_prob)

    def _cell_chances(self) -> Array | None:
        if self._dependent() or self._constraint.is_any:
            return None
        model = centred(self)
        return jax.nn.sigmoid(Gibbs(self._space, model.terms, model.coef).baseline())


def model_of(terms: tuple[Term, ...], space: GraphSpace, constraint: Constraint) -> ERGM:
    """Build a model from what `assemble` returns, with coefficients of 0."""
    return build(ERGM, **_fields(terms, space, np.zeros(len(terms)), constraint))


def centred(model: ERGM) -> ERGM:
    """Return the same law, with the covariates' levels moved into the coefficient of `edges`."""
    intercept = model._intercept  # noqa: SLF001
    if intercept is None:
        return model
    terms, coef = intercept.centre(model.terms, model.coef)
    return with_fields(model, terms=terms, coef=on_device(coef), _intercept=None)


def within(model: ERGM, space: GraphSpace) -> ERGM:
    """Return the model's law, given that the graph lies in a smaller space."""
    return with_fields(model, _space=space)


def fitted(model: ERGM, terms: tuple[Term, ...], coef: Floats, data: Bools) -> ERGM:
    """Return the model at an estimate, with these terms' decays. Its chains start from the data."""
    return with_fields(model, terms=terms, _data=data).with_coef(coef)


def rule_of(model: ERGM, start: AnyArray | None) -> DrawRule:
    """Return the rule that the model's graphs obey, if its chains have this start."""
    constraint = constraint_on(model)
    if start is None or not constraint.is_any:
        return held_cells_of(model)
    dyads = space_of(model).dyads
    return ConstrainedGraphs(held_cells_of(model), _first_of(start), dyads, constraint)


def _first_of(starts: AnyArray) -> AnyArray:
    return starts if starts.ndim == 2 else starts[0]


def data_of(model: ERGM) -> AnyArray | None:
    """Return the graph that the model was fitted to, if it comes from a fit."""
    return model._data  # noqa: SLF001


def constraint_on(model: ERGM) -> Constraint:
    return model._constraint  # noqa: SLF001


def _fields(
    terms: tuple[Term, ...], space: GraphSpace, coef: ArrayLike, constraint: Constraint
) -> dict[str, object]:
    return {
        "terms": terms,
        "_labels": None if space.order is None else space.order.labels,
        "_space": space,
        "_constraint": constraint,
        "_data": None,
        **_coefficients(coef, terms),
    }


def _coefficients(coef: ArrayLike, terms: tuple[Term, ...]) -> dict[str, object]:
    exact = _as_coef(coef, terms)
    return {"coef": on_device(exact), "_intercept": Intercept.of(terms, exact)}


def _as_coef(coef: ArrayLike, terms: tuple[Term, ...]) -> AnyArray:
    names = [term.name for term in terms]
    labels = index_of(coef)
    if labels is not None and set(labels) == set(names):
        coef = aligned_list(coef, labels, tuple(names), "`coef`", "the terms")
    coef = jnp.asarray(coef, float) if is_traced(coef) else np.array(coef, float)
    if coef.ndim == 0:
        coef = coef.reshape(1)
    if coef.shape != (len(terms),):
        grid = " For a grid of coefficients, use jax.vmap." if coef.ndim > 1 else ""
        raise ValueError(
            f"coef has shape {coef.shape}, but the {len(terms)} terms are {names}.{grid}"
        )
    if is_traced(coef):
        return jnp.asarray(coef)
    if not np.isfinite(coef).all():
        place = np.isfinite(coef).argmin()
        raise ValueError(
            f"The coefficient of {names[place]} is {coef[place]}. To rule ties out or in, use "
            "`allowed` or `present`."
        )
    return coef


@entry_point
def _statistics(terms: tuple[Term, ...], space: GraphSpace, graph: MatrixLike) -> Array:
    warn_of_unlabelled_attributes(space.by_position, graph, space.kind)
    return _stack_statistics(terms, space, space.as_graph(graph))


@program
def _stack_statistics(terms: tuple[Term, ...], space: GraphSpace, graph: AnyArray) -> Array:
    return statistics_of(terms, space, jnp.asarray(graph))
