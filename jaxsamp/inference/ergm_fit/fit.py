"""Fitting an ERGM to an observed graph."""

import dataclasses
from typing import Any, Literal

import numpy as np

from jaxsamp.core.aliases import Bools, Kind
from jaxsamp.core.errors import ConvergenceError, check_choice
from jaxsamp.core.inputs.adapters import adapt
from jaxsamp.core.inputs.alignment import aligned, with_columns_as_rows
from jaxsamp.core.inputs.labelled import MatrixLike, is_sparse, labels_of
from jaxsamp.core.inputs.matrices import (
    as_binary_matrix,
    as_labelled,
    as_mask,
    check_symmetric,
    declared_shape,
)
from jaxsamp.core.streams import Key, Seed, stream
from jaxsamp.core.tracing import check_not_tracing, entry_point
from jaxsamp.graphs.ergm import ERGM, centred, for_data
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.covariates import warn_of_unlabelled_attributes
from jaxsamp.graphs.terms.intercept import uncentring
from jaxsamp.graphs.terms.term import Independent, Structural, Terms
from jaxsamp.inference.ergm_fit import mle
from jaxsamp.inference.ergm_fit.fit_result import ERGMFit
from jaxsamp.inference.ergm_fit.pseudo import Design, infinite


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
) -> ERGMFit:
    """Estimate an ERGM's coefficients. A dyad-independent model is fitted exactly.

    Args:
        key: A JAX random key.
        graph: The data. A graph object, or a labelled matrix that knows its kind, sets `directed`
            and `bipartite` by itself.
        terms: A list of terms from `jaxsamp.terms`.
        directed: Whether ties have a direction.
        method: `"mle"`, or `"mple"` for the pseudo-likelihood estimate, which is quick but rough.
        loops: Whether a node may be tied to itself.
        bipartite: The number of nodes on the first side. Graphs are then (first, second) matrices.
        allowed: A bool mask in which `False` holds a dyad absent.
        present: A bool mask in which `True` holds a dyad present.
        missing: A bool mask of the dyads that were not observed. Their cells are not read.

    Returns:
        The estimate, its errors and the fitted model. It prints as a table.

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
    data = adapt(graph, "directed" if directed else None)
    is_one_mode = (
        bipartite is None
        and data.kind != "bipartite"
        and len(set(declared_shape(data.values))) == 1
    )
    kind: Kind = "directed" if directed or data.kind == "directed" else "undirected"
    data = with_columns_as_rows(data, "graph") if is_one_mode else data
    if missing is not None:
        labels = labels_of(data)._replace(kind=kind if is_one_mode else "bipartite")
        missing = as_binary_matrix(aligned(missing, labels, "missing"), "missing")
        if not is_sparse(data.values) and missing.shape == declared_shape(data.values):
            data = dataclasses.replace(data, values=np.where(missing, 0, data.values))
    data = as_labelled(data, "graph")
    rows, cols = data.shape
    bipartite = rows if bipartite is None and not is_one_mode else bipartite
    nodes = rows if bipartite is None else rows + cols
    model = for_data(
        data, GraphSpace.of(nodes, kind == "directed", loops, bipartite), terms, allowed, present
    )
    if model.kind == "bipartite":
        warn_of_unlabelled_attributes(model.terms, graph)

    space = space_of(model)
    hidden = np.zeros(space.shape, bool)
    if missing is not None:
        hidden = as_mask(missing, "missing", space.shape)
    if space.kind == "undirected":
        check_symmetric(hidden, "missing")
    cells = np.asarray(space.as_member(np.where(hidden, space.lowest, data.values), "graph"))
    hidden &= space.highest & ~space.lowest
    if not (dyads := space.free & ~hidden).any():
        raise ValueError("No dyad is both free and observed, so there is nothing to fit.")
    plain, back = centred(model), uncentring(model.terms)
    found = _estimate(seed, plain, cells, hidden, Design.of(plain, cells, dyads), method)
    coef = back @ found.pop("coef")
    covariance, error = (back @ found.pop(name) @ back.T for name in ("covariance", "error"))
    return ERGMFit(
        model=model.with_coef(coef),
        coef=coef,
        covariance=covariance,
        monte_carlo_errors=np.sqrt(error.diagonal()),
        num_dyads=int(dyads.sum()),
        _graph=cells,
        _missing=hidden,
        **found,
    )


def _estimate(
    seed: Seed, model: ERGM, graph: Bools, missing: Bools, design: Design, method: str
) -> dict[str, Any]:
    independent = np.array([isinstance(term, Independent) for term in model.terms])
    if method == "mple" or independent.all():
        return design.regress(model.names)._asdict() | {
            "method": "exact" if independent.all() else "mple",
            "error": np.zeros((len(independent),) * 2),
            "log_likelihood_error": 0.0,
        }
    _check_not_extreme(model, graph, missing)
    simple = design.only(independent).regress(np.array(model.names)[independent].tolist())
    anchor = np.zeros(len(independent))
    anchor[independent] = simple.coef
    try:
        guess = design.regress(model.names).coef
    except ConvergenceError:
        guess = None  # the pseudo-likelihood can be unbounded where the likelihood is not
    simulator = mle.Simulator(seed, model, graph, missing, design.scale)
    point, covariance, error = mle.maximize(simulator, anchor, guess)
    simulator.check_other_phases(point)
    gain = simulator.log_likelihood_gain(anchor, point.coef)
    return {
        "coef": point.coef,
        "covariance": covariance,
        "log_likelihood": simple.log_likelihood + float(gain.value),
        "method": "mle",
        "error": error,
        "log_likelihood_error": float(gain.standard_error),
    }


def _check_not_extreme(model: ERGM, graph: Bools, missing: Bools) -> None:
    """Built-in terms are monotone, so the empty and the full graph give their extremes."""
    space = space_of(model)
    graphs = space.lowest, graph, graph | missing, space.highest
    values = np.array([model.statistics(y) for y in graphs]).T
    for term, (empty, least, most, full) in zip(model.terms, values, strict=True):
        at_an_extreme = empty != full and least == most and least in (empty, full)
        if isinstance(term, Structural) and at_an_extreme:
            raise infinite({term.name: 1 if least == max(empty, full) else -1})
