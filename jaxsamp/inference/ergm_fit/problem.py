"""What a fit is given: the model on the data's nodes, and which of its coefficients are held."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxsamp.core.aliases import Bools, Floats, Kind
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
from jaxsamp.graphs.assembly import assemble
from jaxsamp.graphs.ergm import ERGM, model_of
from jaxsamp.graphs.formulas.node_table import Attributes, attributes_by_name
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms import curved
from jaxsamp.graphs.terms.covariates import warn_of_unlabelled_attributes
from jaxsamp.graphs.terms.term import Term, Terms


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

    def slope_factors(self, parameters: Floats) -> Floats:
        """Return 1 for a coefficient, and by the chain rule its term's coefficient for a decay."""
        return np.where(self.is_decay, np.roll(parameters, 1), 1)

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
    if parsed_constraint.keeps and (is_missing & space.free).any():
        raise ValueError(f"With dyads missing, the {parsed_constraint} to keep are not known.")
    return model, cells, is_missing
