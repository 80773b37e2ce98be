"""Fitting an ERGM to an observed graph."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core import target
from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.errors import check_choice
from jaxsamp.core.inputs.labelled import MatrixLike
from jaxsamp.core.streams import Key, stream
from jaxsamp.core.tracing import check_not_tracing, entry_point
from jaxsamp.graphs.ergm import ERGM, centred, constraint_on, fitted
from jaxsamp.graphs.formulas.node_table import Attributes
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.terms import curved
from jaxsamp.graphs.terms.intercept import uncentring
from jaxsamp.graphs.terms.term import Terms
from jaxsamp.inference.ergm_fit.estimation import estimate
from jaxsamp.inference.ergm_fit.fit_result import ERGMFit
from jaxsamp.inference.ergm_fit.problem import Problem, hold_coefficients, model_for_data
from jaxsamp.inference.ergm_fit.targets import as_targets, empty_graph


@entry_point
def fit_ergm(
    key: Key,
    graph: MatrixLike | int,
    terms: Terms,
    *,
    directed: bool = False,
    method: Literal["mle", "mple"] = "mle",
    loops: bool = False,
    bipartite: int | None = None,
    allowed: MatrixLike | None = None,
    present: MatrixLike | None = None,
    missing: MatrixLike | None = None,
    attributes: Attributes | None = None,
    constraint: str | None = None,
    target_statistics: ArrayLike | Mapping[str, float] | None = None,
    offset_coef: ArrayLike = (),
    init: ArrayLike | None = None,
    log_likelihood: bool = True,
) -> ERGMFit:
    """Estimate an ERGM's coefficients. A dyad-independent model is fitted exactly.

    Args:
        key: A JAX random key.
        graph: The data. A graph object, or a labelled matrix that knows its kind, sets `directed`
            and `bipartite` by itself. With `target_statistics` it gives only the nodes and what a
            constraint keeps, and may be a number of nodes.
        terms: A list of terms from `jaxsamp.terms`, or a formula in statnet's notation.
        directed: Whether ties have a direction.
        method: `"mle"`, or `"mple"` for the pseudo-likelihood estimate, which is quick but rough.
        loops: Whether a node may be tied to itself.
        bipartite: The number of nodes on the first side. Graphs are then (first, second) matrices.
        allowed: A bool mask in which `False` holds a dyad absent.
        present: A bool mask in which `True` holds a dyad present.
        missing: A bool mask of the dyads that were not observed. Their cells are not read.
        attributes: For a formula: values by the attribute's name, as a dict or a node table. A
            graph object's own are there already.
        constraint: `"edges"` or `"degrees"`, to condition on those of the graph; or a cap on the
            degrees, such as `"bd(maxout=4)"`.
        target_statistics: The means that the model should have, by the terms' names or in their
            order. Offsets have none.
        offset_coef: The coefficients of the offsets, in their order. −inf rules out the ties that a
            dyad-independent one counts.
        init: Coefficients for `"mle"` to try first, in place of the pseudo-likelihood estimate.
        log_likelihood: Whether `"mle"` estimates it. If not, it is NaN, and so are AIC and BIC.

    Returns:
        The estimate, its errors and the fitted model. It prints as a table. A group, or a pair of
        groups, that has no ties gets −inf and a warning.

    Raises:
        ConvergenceError: If an estimate is infinite, or the model is degenerate near the data.

    Examples:
        >>> fit = fit_ergm(jax.random.key(0), js.datasets.karate_club(), [js.terms.edges()])
        >>> round(float(fit.coef[0]), 4)
        -1.8233
    """
    seed = stream(key)
    check_choice("method", method, ("mle", "mple"))
    check_not_tracing("fit_ergm", "`expectation`")
    if isinstance(graph, int | np.integer):
        if target_statistics is None:
            raise ValueError(
                "A number of nodes can stand for a graph only with `target_statistics`."
            )
        graph = empty_graph(int(graph), bipartite) if present is None else present
    model, cells, hidden = model_for_data(
        graph, terms, attributes, directed, loops, bipartite, allowed, present, missing, constraint
    )
    targets = (
        None if target_statistics is None else as_targets(target_statistics, model, hidden, method)
    )
    model, given = hold_coefficients(model, cells, hidden, offset_coef, targets)
    space = space_of(model)
    is_decay = curved.which_are_decays(model.terms)
    hidden &= space.highest & ~space.lowest
    if not (num_dyads := int((space.free & ~hidden).sum())):
        raise ValueError("No dyad is both free and observed, so there is nothing to fit.")
    if not np.isnan(given).any():
        raise ValueError("Every term is an offset or has no ties, so there is nothing to fit.")
    constraint_on(model).connection(space).report()

    problem, back = _pose(model, cells, hidden, given, targets)
    guess = None
    if init is not None:
        guess = np.linalg.solve(back, _as_start(init, problem))
        problem = problem._replace(held=np.where(is_decay, guess, problem.held))
    with target.on_host():
        found = estimate(seed, problem, method, guess, log_likelihood)

    parameters = back @ found.parameters
    estimated = back[:, found.is_free]
    covariance, error = (estimated @ x @ estimated.T for x in (found.covariance, found.error))
    at_decays = curved.with_decays(model.terms, parameters[is_decay])
    coef = parameters.copy()
    coef[~problem.is_free] = given[~np.isnan(given)]
    # An offset's statistic has no target, so its part of the likelihood is not known.
    is_known = targets is None or not problem.held.any()
    return ERGMFit(
        model=fitted(model, at_decays, parameters[~is_decay], found.typical),
        coef=coef,
        covariance=covariance,
        monte_carlo_errors=np.sqrt(error.diagonal()),
        log_likelihood=float(found.log_likelihood.value) if is_known else np.nan,
        log_likelihood_error=float(found.log_likelihood.standard_error),
        method=found.method,
        num_dyads=num_dyads,
        notes=found.notes,
        _names=curved.parameter_names(model.terms),
        _graph=cells if targets is None else None,
        _missing=hidden,
        _is_free=found.is_free,
        _traces=found.traces,
    )


def _pose(
    model: ERGM, graph: Bools, missing: Bools, given: Floats, targets: Floats | None
) -> tuple[Problem, Floats]:
    """With centred covariates; and the matrix that takes its parameters back to the caller's."""
    is_decay = curved.which_are_decays(model.terms)
    held = np.zeros(len(is_decay))
    is_free = is_decay.copy()
    held[~is_decay] = np.where(np.isfinite(given), given, 0)
    is_free[~is_decay] = np.isnan(given)
    held[is_decay] = [x.decay for x in curved.free_decays(model.terms).values()]
    terms = curved.with_slopes(model.terms, held[is_decay])
    # A covariate's level can move into the coefficient of edges only if both are estimated.
    back = uncentring(terms)
    same = np.eye(len(terms))
    is_movable = np.array_equal(back[~is_free], same[~is_free]) and (
        targets is None or np.array_equal(back[:, ~is_free], same[:, ~is_free])
    )
    plain, back = (centred(model), back) if is_movable else (model, same)
    shift = None
    if targets is not None:
        own = np.asarray(plain.statistics(graph), float)
        shift = np.where(is_free, back.T @ np.nan_to_num(targets) - own, 0)
    return Problem(plain, graph, missing, held, is_free, shift), back


def _as_start(init: ArrayLike, problem: Problem) -> Floats:
    """It may leave out the offsets, and may be an earlier fit's, with its infinities."""
    values = np.array(init, float).ravel()
    start = problem.held.copy()
    is_free = problem.is_free
    is_offset = np.array([term.is_offset for term in problem.terms_at(start)])
    is_given = ~is_offset | (len(values) == len(start))
    if len(values) != is_given.sum() or not np.isfinite(values[is_free[is_given]]).all():
        raise ValueError(
            f"init needs a finite number for each of {problem.names.tolist()}; got {init!r}."
        )
    if (values[problem.is_decay[is_given]] < 0).any():
        raise ValueError(f"init needs decays of 0 or more; got {init!r}.")
    start[is_free] = values[is_free[is_given]]
    return start
