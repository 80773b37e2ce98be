"""Fitting an ERGM to an observed graph."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core import target
from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.errors import check_choice, check_count
from jaxsamp.core.execution.model import as_it_computes_now, digest_of_functions
from jaxsamp.core.inputs.labelled import MatrixLike
from jaxsamp.core.streams import Key, stream
from jaxsamp.core.tracing import check_not_tracing, entry_point
from jaxsamp.graphs.ergm import ERGM, centred, constraint_on, fitted
from jaxsamp.graphs.formulas.node_table import Attributes, attributes_by_name
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.terms import curved
from jaxsamp.graphs.terms.intercept import uncentring
from jaxsamp.graphs.terms.term import Terms
from jaxsamp.inference.ergm_fit.estimation import FitOptions, estimate
from jaxsamp.inference.ergm_fit.fit_result import ERGMFit
from jaxsamp.inference.ergm_fit.held_terms import hold_coefficients
from jaxsamp.inference.ergm_fit.problem import FitProblem, model_for_data
from jaxsamp.inference.ergm_fit.targets import as_targets, empty_graph

_LEAST_FIRST_DECAY = 0.1  # at 0, a statistic can be at an extreme that it has at no other decay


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
    max_sweeps: int | None = None,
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
        constraint: `"edges"`, `"degrees"`, `"odegrees"` or `"idegrees"`, to condition on those of
            the graph; or a cap on the degrees, such as `"bd(maxout=4)"`. `"blockdiag('class')"`
            allows ties only within the groups of an attribute, and can be joined to one other
            constraint with `+`.
        target_statistics: The means that the model should have, by the terms' names or in their
            order. Offsets have none.
        offset_coef: The coefficients of the offsets, in their order. −inf rules out the ties that a
            dyad-independent one counts, and +inf holds them present.
        init: Coefficients for `"mle"` to try first, in place of the pseudo-likelihood estimate.
        log_likelihood: Whether `"mle"` estimates it. If not, it is NaN, and so are AIC and BIC.
        max_sweeps: The sweeps that each chain may take in the search, and again for the
            log-likelihood. By default 262,144, or fewer for a graph of over 256 nodes.

    Returns:
        The estimate, its errors and the fitted model. It prints as a table. A dyad-independent term
        with none of its ties gets −inf and a warning, and one with all of them +inf.

    Raises:
        ConvergenceError: If the estimate is infinite, or none is found within the budget.

    Examples:
        >>> fit = fit_ergm(jax.random.key(0), js.datasets.karate_club(), [js.terms.edges()])
        >>> round(float(fit.coef[0]), 4)
        -1.8233
    """
    seed = stream(key)
    check_choice("method", method, ("mle", "mple"))
    if max_sweeps is not None:
        max_sweeps = check_count("max_sweeps", max_sweeps)
    check_not_tracing("fit_ergm", "`expectation`")
    if isinstance(graph, int | np.integer):
        if target_statistics is None:
            raise ValueError(
                "A number of nodes can stand for a graph only with `target_statistics`."
            )
        graph = empty_graph(int(graph), bipartite) if present is None else present
    model, cells, is_missing = model_for_data(
        graph, terms, attributes, directed, loops, bipartite, allowed, present, missing, constraint
    )
    targets = None
    if target_statistics is not None:
        targets = as_targets(target_statistics, model, is_missing, method)
    model, held_coef, cells = hold_coefficients(model, cells, is_missing, offset_coef, targets)
    is_held = ~np.isnan(held_coef)
    space = space_of(model)
    is_missing &= space.highest & ~space.lowest
    is_informative = space.free & ~is_missing
    if method == "mple" and not constraint_on(model).keeps:  # a cap leaves some dyads no choice
        is_informative &= constraint_on(model).can_toggle(cells)
    num_dyads = int(is_informative.sum())
    if num_dyads == 0:
        raise ValueError("No dyad is both free and observed, so there is nothing to fit.")
    if is_held.all():
        raise ValueError("Every term is an offset, so there is nothing to fit.")
    constraint_on(model).irreducibility(space).report()

    current = as_it_computes_now(model)
    problem, uncentre = _centred_problem(current, cells, is_missing, held_coef, targets)
    is_decay = problem.is_decay
    guess = None
    if init is not None:
        guess = np.linalg.solve(uncentre, _as_start(init, problem))
        problem = problem._replace(held=np.where(is_decay, guess, problem.held))
    with target.on_host():
        result = estimate(seed, problem, FitOptions(method, guess, log_likelihood, max_sweeps))

    parameters = uncentre @ result.parameters
    uncentre_free = uncentre[:, result.is_free]
    covariance = uncentre_free @ result.covariance @ uncentre_free.T
    monte_carlo_covariance = uncentre_free @ result.monte_carlo_covariance @ uncentre_free.T
    fitted_terms = curved.with_decays(model.terms, parameters[is_decay])
    coef = parameters.copy()
    coef[~problem.is_free] = held_coef[is_held]
    # An offset's statistic has no target, so its part of the likelihood is not known.
    is_likelihood_known = targets is None or not problem.held.any()
    return ERGMFit(
        model=fitted(model, fitted_terms, parameters[~is_decay], result.typical_graph),
        coef=coef,
        covariance=covariance,
        monte_carlo_errors=np.sqrt(monte_carlo_covariance.diagonal()),
        log_likelihood=float(result.log_likelihood.value) if is_likelihood_known else np.nan,
        log_likelihood_error=float(result.log_likelihood.standard_error),
        method=result.method,
        num_dyads=num_dyads,
        notes=result.notes,
        _names=curved.parameter_names(model.terms),
        _graph=cells if targets is None else None,
        _missing=is_missing,
        _is_free=result.is_free,
        _traces=result.traces,
        _diagnostics=result.diagnostics,
        _attributes=attributes_by_name(graph, attributes, space.kind),
        _custom_terms=digest_of_functions(current),
    )


def _centred_problem(
    model: ERGM, graph: Bools, missing: Bools, held_coef: Floats, targets: Floats | None
) -> tuple[FitProblem, Floats]:
    """Pose the problem, with its covariates centred where they can be.

    Returns it, and the matrix that takes its parameters back to the caller's.
    """
    is_decay = curved.which_are_decays(model.terms)
    held = np.zeros(len(is_decay))
    held[~is_decay] = np.where(np.isfinite(held_coef), held_coef, 0)
    decays = [weighting.decay for weighting in curved.free_decays(model.terms).values()]
    held[is_decay] = np.maximum(np.array(decays, float), _LEAST_FIRST_DECAY)
    is_free = is_decay.copy()
    is_free[~is_decay] = np.isnan(held_coef)

    # A covariate's level can move into the coefficient of edges only if that is estimated. With
    # targets the covariate's own must be estimated too.
    uncentre = uncentring(curved.with_slopes(model.terms, held[is_decay]))
    identity = np.eye(len(uncentre))
    changes_held = not np.array_equal(uncentre[~is_free], identity[~is_free])
    reads_held = not np.array_equal(uncentre[:, ~is_free], identity[:, ~is_free])
    if changes_held or (reads_held and targets is not None):
        uncentre = identity
    else:
        model = centred(model)

    shift = None
    if targets is not None:
        of_graph = np.asarray(model.statistics(graph), float)
        centred_targets = uncentre.T @ np.nan_to_num(targets)
        shift = np.where(is_free, centred_targets - of_graph, 0)
    return FitProblem(model, graph, missing, held, is_free, shift), uncentre


def _as_start(init: ArrayLike, problem: FitProblem) -> Floats:
    """Check `init`, and return it with a value for every parameter.

    It may leave out the offsets, and may be an earlier fit's `coef`, with its infinities.
    """
    values = np.array(init, float).ravel()
    start = problem.held.copy()
    is_offset = np.array([term.is_offset for term in problem.terms_at(start)])
    includes_offsets = len(values) == len(start)
    is_given = ~is_offset | includes_offsets
    is_free_value = problem.is_free[is_given]
    if len(values) != is_given.sum() or not np.isfinite(values[is_free_value]).all():
        raise ValueError(
            f"init needs a finite number for each of {problem.names.tolist()}; got {init!r}."
        )
    if (values[problem.is_decay[is_given]] < 0).any():
        raise ValueError(f"init needs decays of 0 or more; got {init!r}.")
    start[problem.is_free] = values[is_free_value]
    return start
