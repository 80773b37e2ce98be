"""What a fit is given: the model on the data's nodes, and which of its coefficients are held."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxsamp.core.aliases import Bools, Floats, Kind
from jaxsamp.core.errors import warn
from jaxsamp.core.inputs.adapters import with_unobserved
from jaxsamp.core.inputs.alignment import aligned, with_columns_as_rows
from jaxsamp.core.inputs.labelled import MatrixLike, is_sparse, labels_of
from jaxsamp.core.inputs.matrices import (
    as_binary_matrix,
    as_labelled,
    as_mask,
    check_symmetric,
    declared_shape,
)
from jaxsamp.core.tracing import as_numpy
from jaxsamp.graphs.assembly import assemble
from jaxsamp.graphs.ergm import ERGM, model_of, within
from jaxsamp.graphs.formulas.node_table import Attributes, attributes_by_name
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms import curved
from jaxsamp.graphs.terms.covariates import warn_of_unlabelled_attributes
from jaxsamp.graphs.terms.term import Independent, Term, Terms


class FitProblem(NamedTuple):
    """A model and the data to fit it to.

    Its parameters are the coefficients, each followed by its decay if that is estimated.
    """

    model: ERGM
    graph: Bools
    missing: Bools
    held: Floats  # the offsets' coefficients, the decays as they are given, and 0 for the rest
    is_free: Bools  # which parameters are estimated
    shift: Floats | None  # the target statistics less the graph's, if there are any

    @property
    def names(self) -> NDArray[np.str_]:
        return np.array(curved.parameter_names(self.model.terms))

    @property
    def is_decay(self) -> Bools:
        return curved.which_are_decays(self.model.terms)

    @property
    def is_free_coef(self) -> Bools:
        return self.is_free & ~self.is_decay

    def terms_at(self, parameters: Floats) -> tuple[Term, ...]:
        """Return a term for each parameter, at these decays. A decay's own term is a derivative."""
        return curved.with_slopes(self.model.terms, parameters[self.is_decay])

    def coef_at(self, parameters: Floats) -> Floats:
        """Return the coefficients of `terms_at`. A derivative is only measured, so it has 0."""
        return np.where(self.is_decay, 0, parameters)


def model_for_data(
    graph: MatrixLike,
    terms: Terms,
    attributes: Attributes | None,
    directed: bool,
    loops: bool,
    bipartite: int | None,
    allowed: MatrixLike | None = None,
    present: MatrixLike | None = None,
    missing: MatrixLike | None = None,
    constraint: str | None = None,
) -> tuple[ERGM, Bools, Bools]:
    """Return the model with coefficients of 0, the graph's cells, and a mask of missing dyads."""
    data, unobserved = with_unobserved(graph, "directed" if directed else None)
    shape = declared_shape(data.values)
    is_one_mode = bipartite is None and data.kind != "bipartite" and len(set(shape)) == 1
    kind: Kind = "directed" if directed or data.kind == "directed" else "undirected"
    if is_one_mode:
        data = with_columns_as_rows(data, "graph")
    if missing is not None:
        labels = labels_of(data)._replace(kind=kind if is_one_mode else "bipartite")
        missing = as_binary_matrix(aligned(missing, labels, "missing"), "missing")
        if not is_sparse(data.values) and missing.shape == shape:
            data = dataclasses.replace(data, values=np.where(missing, 0, data.values))
    if unobserved is not None:
        marked = np.asarray(unobserved)
        missing = marked if missing is None else marked | as_mask(missing, "missing", shape)
    data = as_labelled(data, "graph")

    rows, cols = data.shape
    if bipartite is None and not is_one_mode:
        bipartite = rows
    num_nodes = rows if bipartite is None else rows + cols
    space = GraphSpace.of(num_nodes, kind == "directed", loops, bipartite)
    may_name_attributes = isinstance(terms, str) or constraint is not None
    by_name = attributes_by_name(graph, attributes, space.kind) if may_name_attributes else {}
    flat_terms, space, parsed_constraint = assemble(
        terms, by_name, space, allowed, present, constraint, labels_of(data)
    )
    warn_of_unlabelled_attributes(space.by_position, graph, space.kind)

    if missing is None:
        is_missing = np.zeros(space.shape, bool)
    else:
        is_missing = as_mask(missing, "missing", space.shape)
    if space.kind == "undirected":
        check_symmetric(is_missing, "missing")
    observed = np.where(is_missing, space.lowest, data.values)
    cells = np.asarray(space.as_members(observed, "graph"))

    model = model_of(flat_terms, space, parsed_constraint)
    if parsed_constraint.exceeds_cap(cells):
        raise ValueError(f"The graph has degrees above the cap {parsed_constraint}.")
    if parsed_constraint.keeps and is_missing.any():
        raise ValueError(f"With dyads missing, the {parsed_constraint} to keep are not known.")
    return model, cells, is_missing


def hold_coefficients(
    model: ERGM, graph: Bools, missing: Bools, offset_coef: ArrayLike, targets: Floats | None
) -> tuple[ERGM, Floats]:
    """Find the coefficients that are not estimated: the offsets', and those of groups with no ties.

    Returns a model, and those coefficients with NaN for the rest. Where one is −inf, the model
    holds absent the dyads that its term counts.
    """
    space = space_of(model)
    held_coef = _offset_coefficients(model, offset_coef)
    free = np.asarray(space.free)
    ruled_out = np.zeros(space.shape, bool)
    without_ties = []
    tails, heads = np.nonzero(graph & free)
    for place, term in enumerate(as_numpy(model.terms)):
        is_minus_infinity = held_coef[place] == -np.inf
        if not isinstance(term, Independent):
            if is_minus_infinity:
                raise _cannot_be_infinite(term)
            continue

        if targets is None or term.is_offset:
            has_ties = term.amount(tails, heads, space).any()
        else:
            has_ties = targets[place] != 0
        is_empty_group = term.is_of_groups and not term.is_offset and not has_ties
        if not (is_minus_infinity or is_empty_group):
            continue

        amounts = np.asarray(term.amounts(space))
        counted = (amounts != 0) & free
        can_be_ruled_out = not (counted & (graph | (amounts < 0))).any()
        if is_minus_infinity and not can_be_ruled_out:
            raise _cannot_be_infinite(term)
        is_all_missing = counted.any() and not (counted & ~missing).any()
        if is_minus_infinity or (can_be_ruled_out and not is_all_missing):
            held_coef[place] = -np.inf
            ruled_out = ruled_out | counted
            if not term.is_offset:
                without_ties.append(term.name)

    if without_ties:
        warn(
            f"The data have none of the ties that these terms count: {', '.join(without_ties)}. "
            "Their coefficients are −inf, those dyads are held absent, and the rest is fitted."
        )
    if not ruled_out.any():
        return model, held_coef
    if space.kind == "undirected":
        ruled_out = ruled_out | ruled_out.T
    space = dataclasses.replace(space, highest=space.highest & ~ruled_out)
    return within(model, space), held_coef


def _offset_coefficients(model: ERGM, offset_coef: ArrayLike) -> Floats:
    """Return a number for each term: an offset's coefficient, or NaN."""
    is_offset = np.array([term.is_offset for term in model.terms])
    given = np.array(offset_coef, float).ravel()
    if len(given) != is_offset.sum() or not (given < np.inf).all():
        names = np.array(model.names)[is_offset].tolist()
        raise ValueError(
            f"offset_coef needs a number, or −inf, for each of {names}; got {offset_coef!r}."
        )
    coef = np.full(len(is_offset), np.nan)
    coef[is_offset] = given
    return coef


def _cannot_be_infinite(term: Term) -> ValueError:
    return ValueError(
        f"{term.name} can have the coefficient −inf only if it is dyad-independent, never "
        "negative, and counts none of the data's ties."
    )
