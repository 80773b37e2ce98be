"""From a caller's terms, masks and data to a model's own: every term made, and all in one order."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import jax

from jaxsamp.core.inputs.labelled import Labels, MatrixLike
from jaxsamp.graphs.formulas.syntax import Call, error_at
from jaxsamp.graphs.formulas.vocabulary import terms_of
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.structure.node_order import NodeOrder
from jaxsamp.graphs.terms.term import Term, Terms


def assemble(
    terms: Terms,
    attributes: Mapping[str, Any],
    space: GraphSpace,
    allowed: MatrixLike | None,
    present: MatrixLike | None,
    labels: Labels | None,
) -> tuple[tuple[Term, ...], GraphSpace]:
    """`labels` are the data's, if there are any."""
    entries = terms_of(terms, attributes, space) if isinstance(terms, str) else [(terms, None)]
    given = [(term, call) for entry, call in entries for term in _flat(entry)]
    order = NodeOrder((labels or Labels())._replace(kind=space.kind))
    for term, _ in given:
        order = order.or_else(term.node_order(space))
    space = space.masked(allowed, present, order)
    made = []
    for term, call in given:
        with _pointing_at(terms, call):
            for each in term.for_nodes(space.order or order, space):
                each.check(space)
                made.append(_marked(each))
    lists = tuple(term.name for term, _ in given if term.goes_by_position(space))
    return tuple(made), dataclasses.replace(space, by_position=lists)


def _marked(term: Term) -> Term:
    """One that comes from another model has its mark already."""
    is_unmarked = term.is_offset and not term.name.startswith("offset(")
    return dataclasses.replace(term, name=f"offset({term.name})") if is_unmarked else term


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
def _pointing_at(terms: Terms, call: Call | None) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if call is None:
            raise
        raise error_at(str(terms), call.span, str(error)) from None
