"""Turning a caller's terms and masks into a model's own, with the nodes in one order."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import jax

from jaxsamp.core.inputs.labelled import Labels, MatrixLike
from jaxsamp.graphs.formulas.constraints import constraint_of
from jaxsamp.graphs.formulas.named_attributes import NamedAttributes
from jaxsamp.graphs.formulas.syntax import FormulaCall, error_at
from jaxsamp.graphs.formulas.vocabulary import terms_of
from jaxsamp.graphs.structure.constraint import Constraint
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.structure.node_order import NodeOrder
from jaxsamp.graphs.terms.term import Term, Terms


def assemble(
    terms: Terms,
    attributes: Mapping[str, Any],
    space: GraphSpace,
    allowed: MatrixLike | None,
    present: MatrixLike | None,
    constraint: str | None,
    labels: Labels | None,
) -> tuple[tuple[Term, ...], GraphSpace, Constraint]:
    """Return a model's terms, one for each coefficient, its masked space and its constraint.

    `labels` are those of the data, if there are any.
    """
    given: list[tuple[Term, FormulaCall | None]] = []
    order = NodeOrder((labels or Labels())._replace(kind=space.kind))
    named = NamedAttributes(attributes, order, space)
    parsed_constraint, blocks = constraint_of(constraint, named)
    if isinstance(terms, str):
        for entry, call in terms_of(terms, named):
            given.extend((term, call) for term in _flat(entry))
    else:
        given.extend((term, None) for term in _flat(terms))

    for term, _ in given:
        order = order.or_else(term.node_order(space))
    unlabelled = []
    if blocks is not None:
        order = order.or_else(blocks.node_order(space))
    space = space.masked(allowed, present, order)
    if blocks is not None:
        space = space.in_blocks(blocks.for_nodes(space.order or order, space))
        unlabelled.append(blocks.unlabelled())

    made = []
    for term, source in given:
        with _pointing_at(terms, source):
            for each in term.for_nodes(space.order or order, space):
                each.check(space)
                made.append(_with_offset_in_name(each))
        unlabelled.append(term.unlabelled(space))
    by_position = tuple(filter(None, unlabelled))
    return tuple(made), dataclasses.replace(space, by_position=by_position), parsed_constraint


def _with_offset_in_name(term: Term) -> Term:
    # An offset that comes from another model has been renamed already.
    if term.is_offset and not term.name.startswith("offset("):
        return dataclasses.replace(term, name=f"offset({term.name})")
    return term


def _flat(terms: Any) -> list[Term]:
    flat: list[Term] = jax.tree.leaves(terms, is_leaf=lambda x: isinstance(x, Term))
    if not flat:
        raise ValueError("A model needs at least one term, such as jaxsamp.terms.edges().")
    for term in flat:
        if not isinstance(term, Term):
            raise TypeError(
                f"{term!r} is not a term. Call one of jaxsamp.terms, as in terms.edges(), or "
                "wrap a statistic of your own in terms.custom."
            )
    return flat


@contextlib.contextmanager
def _pointing_at(terms: Terms, call: FormulaCall | None) -> Iterator[None]:
    """Add to any `ValueError` the place in the formula that it is about."""
    try:
        yield
    except ValueError as error:
        if call is None:
            raise
        raise error_at(str(terms), call.span, str(error)) from None
