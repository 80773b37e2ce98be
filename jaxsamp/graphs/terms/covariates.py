"""The dyad-independent terms. A bipartite graph's attributes list its first side first."""

import operator
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import AnyArray, Ints
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.tracing import is_traced
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.term import Independent, Term

_COMBINATIONS: dict[str, Callable[[AnyArray, AnyArray], AnyArray]] = {
    "sum": operator.add,
    "product": operator.mul,
    "match": operator.eq,
    "distance": lambda x, y: jnp.abs(x - y),
}


@pytree
class Edges(Independent):
    def amounts(self, space: GraphSpace) -> Array:
        return jnp.ones(space.shape, jnp.float32)


@pytree
class OfEnds(Independent):
    """A function of the attributes of a tie's two ends."""

    values: AnyArray
    combine: str = static()  # one of `_COMBINATIONS`

    def check(self, space: GraphSpace) -> None:
        if self.values.shape != (space.num_nodes,):
            raise ValueError(
                f"The term {self.name} needs one value for each of the {space.num_nodes} nodes; "
                f"got shape {self.values.shape}."
            )

    def amounts(self, space: GraphSpace) -> Array:
        rows, cols = space.shape
        combine = _COMBINATIONS[self.combine]
        return jnp.asarray(combine(self.values[:rows, None], self.values[None, -cols:]), float)


@pytree
class OfDyads(Independent):
    values: AnyArray

    def check(self, space: GraphSpace) -> None:
        if self.values.shape != space.shape:
            raise ValueError(
                f"The term {self.name} needs a matrix of shape {space.shape}; "
                f"got {self.values.shape}."
            )
        concrete = not is_traced(self.values)
        if concrete and space.kind == "undirected" and not np.allclose(self.values, self.values.T):
            raise ValueError(
                f"The term {self.name} needs a symmetric matrix in an undirected model."
            )

    def amounts(self, space: GraphSpace) -> Array:
        values = jnp.asarray(self.values)
        return (values + values.T) / 2 if space.kind == "undirected" else values


def edges() -> Term:
    """The number of ties.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    return Edges("edges", KINDS)


def nodecov(values: ArrayLike, *, name: str | None = None) -> Term:
    """The sum over ties of the two ends' values.

    Args:
        values: A number for each node. In a bipartite graph the first side comes first.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    name = _name("nodecov", name, values)
    return OfEnds(name, KINDS, _numbers(values, name), "sum")


def absdiff(values: ArrayLike, *, name: str | None = None) -> Term:
    """The sum over ties of the absolute difference of the two ends' values.

    Args:
        values: A number for each node. In a bipartite graph the first side comes first.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    name = _name("absdiff", name, values)
    return OfEnds(name, KINDS, _numbers(values, name), "distance")


def edgecov(values: ArrayLike, *, name: str | None = None) -> Term:
    """The sum over ties of a matrix's entries.

    Args:
        values: A number for each dyad, as a matrix of the graph's shape.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        The term, for an `ERGM` or `fit_ergm`.
    """
    name = _name("edgecov", name, values)
    return OfDyads(name, KINDS, _numbers(values, name))


def nodefactor(groups: ArrayLike, *, name: str | None = None) -> tuple[Term, ...]:
    """For each group but the first in sorted order, the ends of ties that are in it.

    Args:
        groups: A label for each node. In a bipartite graph the first side comes first.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        A term for each of those groups.
    """
    name = _name("nodefactor", name, groups)
    levels, codes = _levels(groups, name)
    if len(levels) < 2:
        raise ValueError(f"The term {name} needs at least two groups.")
    return tuple(
        OfEnds(f"{name}.{level}", KINDS, (codes == code) * 1.0, "sum")
        for code, level in enumerate(levels[1:], 1)
    )


def nodematch(
    groups: ArrayLike, *, diff: bool = False, name: str | None = None
) -> Term | tuple[Term, ...]:
    """The number of ties within groups.

    Args:
        groups: A label for each node. In a bipartite graph the first side comes first.
        diff: Whether each group gets a term of its own.
        name: Added to the term's name. By default, that of a pandas column.

    Returns:
        One term, or with `diff` one for each group.
    """
    name = _name("nodematch", name, groups)
    levels, codes = _levels(groups, name)
    if not diff:
        return OfEnds(name, KINDS, codes, "match")
    return tuple(
        OfEnds(f"{name}.{level}", KINDS, (codes == code) * 1.0, "product")
        for code, level in enumerate(levels)
    )


def _name(term: str, name: str | None, values: ArrayLike) -> str:
    name = name or getattr(values, "name", None)  # a pandas column knows its own
    return f"{term}.{name}" if isinstance(name, str) else term


def _numbers(values: ArrayLike, name: str) -> AnyArray:
    if is_traced(values):
        return jnp.asarray(values, float)
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError):
        raise ValueError(
            f"The term {name} needs numbers. For groups, use nodefactor or nodematch."
        ) from None
    if not np.isfinite(numbers).all():
        place = np.argwhere(~np.isfinite(numbers))[0].tolist()
        raise ValueError(f"The term {name} has {numbers[tuple(place)]} at {place}.")
    return numbers


def _levels(groups: ArrayLike, name: str) -> tuple[list[object], Ints]:
    labels = np.asarray(groups, object)
    if labels.ndim != 1:
        raise ValueError(f"The term {name} needs a group for each node; got shape {labels.shape}.")
    for node, label in enumerate(labels):
        if label is None or str(label) in ("nan", "<NA>", "NaT"):
            raise ValueError(f"The term {name} has a missing value, {label}, at [{node}].")
    levels = sorted(set(labels), key=lambda label: (isinstance(label, str), label))
    code = {level: number for number, level in enumerate(levels)}
    return levels, np.array([code[label] for label in labels], np.int32)
