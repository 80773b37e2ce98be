"""Terms that a model makes once it knows its nodes."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import Kind
from jaxsamp.core.inputs.alignment import Naming
from jaxsamp.core.inputs.node_values import NodeValues, with_naming
from jaxsamp.core.pytrees import dropped, nothing, pytree, static
from jaxsamp.core.tracing import is_traced
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.structure.node_order import NodeOrder, Unlabelled
from jaxsamp.graphs.terms.covariates import term_name
from jaxsamp.graphs.terms.term import MOST_TERMS, Term


@pytree
class TermFamily(Term):
    """Terms that can be made only once the nodes are known: how many, and on which side."""

    values: Any
    side: int | None = static()  # if only one side's values are read
    make: Callable[[str, Any, GraphSpace], Sequence[Term]] = static()
    naming: Naming | None = dropped(default_factory=nothing)

    def node_order(self, space: GraphSpace) -> NodeOrder | None:
        if self.naming is None or len(self.values) != space.num_nodes:
            return None
        return NodeOrder.of_attribute(self.naming, space.shape, space.kind)

    def for_nodes(self, order: NodeOrder, space: GraphSpace) -> Sequence[Term]:
        self.check(space)
        values = None if self.values is None else self._values_in_order(order, space)
        made = self.make(self.name, values, space)
        if len(made) > MOST_TERMS and values is not None:
            raise ValueError(
                f"The term {self.name} would have over {MOST_TERMS:,} coefficients. "
                "Group its values."
            )
        return [dataclasses.replace(term, is_offset=self.is_offset) for term in made]

    def _values_in_order(self, order: NodeOrder, space: GraphSpace) -> Any:
        """Return the values that are read, in the order of the nodes or of one side's nodes."""
        is_for_all_nodes = self.side is None or len(self.values) >= space.num_nodes
        if self.side is not None and len(self.values) > space.num_nodes:
            is_for_all_nodes = order.is_covered_by(self.naming)
        given_side = None if is_for_all_nodes else self.side
        places = order.places_of(self.naming, space.shape, f"the term {self.name}", given_side)
        count = space.num_nodes if given_side is None else space.shape[given_side]
        if places is None:
            places = np.arange(len(self.values))
        if len(places) != count:
            raise ValueError(
                f"The term {self.name} needs one value for each of {count} nodes; "
                f"got {len(places)}."
            )
        if self.side is not None and is_for_all_nodes:
            places = np.split(places, [space.shape[0]])[self.side]
        return self.values[places]

    def unlabelled(self, space: GraphSpace) -> Unlabelled | None:
        is_for_all = self.values is not None and len(self.values) == space.num_nodes
        return Unlabelled.unless_named(self.name, self.naming) if is_for_all else None

    def statistic(self, graph: Array, space: GraphSpace) -> Array:
        raise TypeError(f"{self.name} stands for several terms. Take them from a model's `terms`.")


def family_of(
    term: str,
    name: str | None,
    kinds: tuple[Kind, ...],
    attribute: NodeValues,
    make: Callable[[str, Any, GraphSpace], Sequence[Term]],
    side: int | None = None,
) -> TermFamily:
    """Return the family whose terms `make(name, values, space)` will make from an attribute."""
    given, naming = with_naming(attribute)
    # A pandas array keeps the order of its categories.
    values = jnp.asarray(given) if is_traced(given) else getattr(given, "array", given)
    if not hasattr(values, "dtype"):
        values = np.array(values, object)
    name = term_name(term, name, attribute)
    if np.ndim(values) != 1:
        raise ValueError(
            f"The term {name} needs a value for each node; got shape {np.shape(values)}."
        )
    return TermFamily(name, kinds, values, side, make, naming=naming)
