"""What a fit is given: the model on the data's nodes, and which of its coefficients are held."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxsamp.core.aliases import Bools, Floats, Kind
from jaxsamp.core.errors import warn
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
from jaxsamp.core.tracing import as_numpy
from jaxsamp.graphs.assembly import assemble
from jaxsamp.graphs.ergm import ERGM, constraint_on, model_of, within
from jaxsamp.graphs.formulas.node_table import Attributes, attributes_by_name
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms import curved
from jaxsamp.graphs.terms.covariates import warn_of_unlabelled_attributes
from jaxsamp.graphs.terms.term import Independent, Term, Terms


class Problem(NamedTuple):
    """Its parameters are the coefficients, each followed by its decay if that is estimated."""

    model: ERGM
    graph: Bools
    missing: Bools
    held: Floats  # the offsets' coefficients, the decays as they are given, and 0 for the rest
    is_free: Bools
    shift: Floats | None  # the target statistics less the graph's, if there are any

    @property
    def names(self) -> NDArray[np.str_]:
        return np.array(curved.parameter_names(self.model.terms))

    @property
    def is_decay(self) -> Bools:
        return curved.which_are_decays(self.model.terms)

    def terms_at(self, parameters: Floats) -> tuple[Term, ...]:
        return curved.with_slopes(self.model.terms, parameters[self.is_decay])

    def coef_at(self, parameters: Floats) -> Floats:
        """For those terms."""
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
    """The model with coefficients of 0, the graph's cells, and those that were not observed."""
    data = adapt(graph, "directed" if directed else None)
    shape = declared_shape(data.values)
    is_one_mode = bipartite is None and data.kind != "bipartite" and len(set(shape)) == 1
    kind: Kind = "directed" if directed or data.kind == "directed" else "undirected"
    data = with_columns_as_rows(data, "graph") if is_one_mode else data
    if missing is not None:
        labels = labels_of(data)._replace(kind=kind if is_one_mode else "bipartite")
        missing = as_binary_matrix(aligned(missing, labels, "missing"), "missing")
        if not is_sparse(data.values) and missing.shape == shape:
            data = dataclasses.replace(data, values=np.where(missing, 0, data.values))
    data = as_labelled(data, "graph")
    rows, cols = data.shape
    bipartite = rows if bipartite is None and not is_one_mode else bipartite
    space = GraphSpace.of(
        rows if bipartite is None else rows + cols, kind == "directed", loops, bipartite
    )
    known = attributes_by_name(graph, attributes, space.kind) if isinstance(terms, str) else {}
    made, space = assemble(terms, known, space, allowed, present, labels_of(data))
    if space.kind == "bipartite":
        warn_of_unlabelled_attributes(space.by_position, graph)

    hidden = (
        np.zeros(space.shape, bool) if missing is None else as_mask(missing, "missing", space.shape)
    )
    if space.kind == "undirected":
        check_symmetric(hidden, "missing")
    cells = np.asarray(space.as_member(np.where(hidden, space.lowest, data.values), "graph"))
    model = model_of(made, space, constraint)
    if constraint_on(model).exceeds_cap(cells):
        raise ValueError(f"The graph has degrees above the cap {constraint_on(model)}.")
    if constraint_on(model).keeps and hidden.any():
        raise ValueError(f"With dyads missing, the {constraint_on(model)} to keep are not known.")
    return model, cells, hidden


def hold_coefficients(
    model: ERGM, graph: Bools, missing: Bools, offset_coef: ArrayLike, targets: Floats | None
) -> tuple[ERGM, Floats]:
    """The coefficients that are not estimated, with NaN for the rest.

    Where one is −inf, the model holds its dyads absent.
    """
    space = space_of(model)
    is_offset = np.array([term.is_offset for term in model.terms])
    given = np.full(len(is_offset), np.nan)
    offsets = np.array(offset_coef, float).ravel()
    if len(offsets) != is_offset.sum() or not (offsets < np.inf).all():
        names = np.array(model.names)[is_offset].tolist()
        raise ValueError(
            f"offset_coef needs a number, or −inf, for each of {names}; got {offset_coef!r}."
        )
    given[is_offset] = offsets
    free = np.asarray(space.free)
    ruled_out = np.zeros(space.shape, bool)
    empty = []
    tails, heads = np.nonzero(graph & free)
    for place, term in enumerate(as_numpy(model.terms)):
        is_minus_infinity = given[place] == -np.inf
        if not isinstance(term, Independent):
            if is_minus_infinity:
                raise _cannot_be_infinite(term)
            continue
        has_ties = term.amount(tails, heads, space).any()
        if not term.is_offset and targets is not None:
            has_ties = targets[place] != 0
        if not is_minus_infinity and (has_ties or term.is_offset or not term.is_of_groups):
            continue
        amounts = np.asarray(term.amounts(space))
        counted = (amounts != 0) & free
        if (counted & (graph | (amounts < 0))).any():
            if is_minus_infinity:
                raise _cannot_be_infinite(term)
        elif is_minus_infinity or not counted.any() or (counted & ~missing).any():
            given[place] = -np.inf
            ruled_out = ruled_out | counted
            empty += [term.name] * (not term.is_offset)
    if empty:
        warn(
            f"The data have none of the ties that these terms count: {', '.join(empty)}. Their "
            "coefficients are −inf, those dyads are held absent, and the rest is fitted."
        )
    ruled_out = ruled_out | ruled_out.T if space.kind == "undirected" else ruled_out
    if not ruled_out.any():
        return model, given
    space = dataclasses.replace(space, highest=space.highest & ~ruled_out)
    return within(model, space), given


def _cannot_be_infinite(term: Term) -> ValueError:
    return ValueError(
        f"{term.name} can have the coefficient −inf only if it is dyad-independent, never "
        "negative, and counts none of the data's ties."
    )
