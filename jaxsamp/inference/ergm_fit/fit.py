"""Fitting an ERGM to an observed graph."""

import contextlib
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.errors import ConvergenceError, check_choice
from jaxsamp.core.execution.progress import progress
from jaxsamp.core.inputs.labelled import MatrixLike
from jaxsamp.core.results.draws import Estimate
from jaxsamp.core.streams import Key, Seed, stream
from jaxsamp.core.tracing import check_not_tracing, entry_point
from jaxsamp.graphs.ergm import ERGM, centred
from jaxsamp.graphs.formulas.node_table import Attributes
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.terms.intercept import uncentring
from jaxsamp.graphs.terms.term import Independent, Structural, Terms
from jaxsamp.inference.ergm_fit import mle
from jaxsamp.inference.ergm_fit.fit_result import ERGMFit
from jaxsamp.inference.ergm_fit.problem import Problem, hold_coefficients, model_for_data
from jaxsamp.inference.ergm_fit.pseudo import Design, Regression, infinite


@entry_point
def fit_ergm(
    key: Key,
    graph: MatrixLike,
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
    offset_coef: ArrayLike = (),
    init: ArrayLike | None = None,
    log_likelihood: bool = True,
) -> ERGMFit:
    """Estimate an ERGM's coefficients. A dyad-independent model is fitted exactly.

    Args:
        key: A JAX random key.
        graph: The data. A graph object, or a labelled matrix that knows its kind, sets `directed`
            and `bipartite` by itself.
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
    model, cells, hidden = model_for_data(
        graph, terms, attributes, directed, loops, bipartite, allowed, present, missing
    )
    model, given = hold_coefficients(model, cells, hidden, offset_coef)
    space, is_free = space_of(model), np.isnan(given)
    hidden &= space.highest & ~space.lowest
    if not (dyads := space.free & ~hidden).any():
        raise ValueError("No dyad is both free and observed, so there is nothing to fit.")
    if not is_free.any():
        raise ValueError("Every term is an offset or has no ties, so there is nothing to fit.")
    # A covariate's level can move into the coefficient of edges only if both are estimated.
    back = uncentring(model.terms)
    is_movable = np.array_equal(back[~is_free], np.eye(len(back))[~is_free])
    plain, back = (centred(model), back) if is_movable else (model, np.eye(len(back)))
    held = np.where(np.isfinite(given), given, 0)
    guess = None if init is None else np.linalg.solve(back, _as_start(init, model, held, is_free))
    problem = Problem(plain, cells, hidden, Design.of(plain, cells, dyads), held, is_free)
    found = _estimate(seed, problem, method, guess, log_likelihood)

    coef, estimated = back @ problem.whole(found.coef), back[:, is_free]
    covariance, error = (estimated @ x @ estimated.T for x in (found.covariance, found.error))
    return ERGMFit(
        model=model.with_coef(coef),
        coef=np.where(is_free, coef, given),
        covariance=covariance,
        monte_carlo_errors=np.sqrt(error.diagonal()),
        log_likelihood=float(found.log_likelihood.value),
        log_likelihood_error=float(found.log_likelihood.standard_error),
        method=found.method,
        num_dyads=int(dyads.sum()),
        _graph=cells,
        _missing=hidden,
        _is_free=is_free,
        _traces=found.traces,
    )


class _Found(NamedTuple):
    """Of the coefficients that are estimated."""

    coef: Floats
    covariance: Floats
    error: Floats  # the Monte Carlo part of that
    log_likelihood: Estimate
    method: str
    traces: Floats | None = None


def _as_start(init: ArrayLike, model: ERGM, held: Floats, is_free: Bools) -> Floats:
    """It may leave out the offsets, and may be an earlier fit's, with its infinities."""
    values, start = np.array(init, float).ravel(), held.copy()
    is_given = ~np.array([term.is_offset for term in model.terms]) | (len(values) == len(held))
    if len(values) != is_given.sum() or not np.isfinite(values[is_free[is_given]]).all():
        raise ValueError(
            f"init needs a finite number for each of {list(model.names)}; got {init!r}."
        )
    start[is_free] = values[is_free[is_given]]
    return start


def _estimate(
    seed: Seed, problem: Problem, method: str, init: Floats | None, wants_likelihood: bool
) -> _Found:
    model, graph, missing, design, held, is_free = problem
    independent, names = (
        np.array([isinstance(term, Independent) for term in model.terms]),
        np.array(model.names),
    )

    def regress(chosen: Bools, offsets: Floats) -> Regression:
        return design.only(chosen, offsets).regress(names[chosen].tolist())

    if method == "mple" or independent.all():
        coef, covariance, value = regress(is_free, held)
        exact = Estimate(value, 0.0)
        return _Found(
            coef, covariance, 0 * covariance, exact, "exact" if independent.all() else "mple"
        )
    _check_not_extreme(model, graph, missing, is_free)
    simple, anchor = regress(is_free & independent, held * independent), held * independent
    anchor[is_free & independent] = simple.coef
    guess = None if init is None else init[is_free]
    with contextlib.suppress(ConvergenceError):  # it can be unbounded where the likelihood is not
        guess = regress(is_free, held).coef if guess is None else guess
    with progress(None, unit="rounds") as report:
        simulator = mle.Simulator(seed, problem, report)
        point, covariance, error = mle.maximize(simulator, anchor[is_free], guess)
        simulator.check_other_phases(point)
        gain = Estimate(np.nan, np.nan)
        if wants_likelihood:
            gain = simulator.log_likelihood_gain(anchor, problem.whole(point.coef))
    total = Estimate(simple.log_likelihood + gain.value, gain.standard_error)
    return _Found(point.coef, covariance, error, total, "mle", point.traces)


def _check_not_extreme(model: ERGM, graph: Bools, missing: Bools, is_free: Bools) -> None:
    """A monotone term has its extremes at the empty and the full graph. No count is below 0."""
    space = space_of(model)
    graphs = space.lowest, graph, graph | missing, space.highest
    values = np.array([model.statistics(y) for y in graphs]).T
    for place in np.flatnonzero(is_free):
        term, (empty, least, most, full) = model.terms[place], values[place]
        if isinstance(term, Structural) and not term.is_monotone:
            if least == 0 and not missing.any():
                raise infinite({term.name: -1})
        elif isinstance(term, Structural) and empty != full and least == most in (empty, full):
            raise infinite({term.name: 1 if least == max(empty, full) else -1})
