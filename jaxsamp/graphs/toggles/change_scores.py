"""All of a model's change scores at one dyad, as a vector."""

import dataclasses
import operator
from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Scalar
from jaxsamp.core.jax_internals import loop_in_one_kernel
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.tracing import array_module
from jaxsamp.core.typed_jax import fori_loop, map_leaves
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.custom_term import Custom
from jaxsamp.graphs.terms.geometric import with_tables
from jaxsamp.graphs.terms.term import Dependent, Independent, Term
from jaxsamp.graphs.toggles.live_graph import LiveGraph

T = TypeVar("T")


@pytree
class ChangeScores:
    """Independent terms of one form are stacked, so that a hundred levels compile as one term."""

    dependent: tuple[Dependent, ...]
    stacks: tuple[Independent, ...]  # their leaves have one more axis, the last
    stack_sizes: tuple[int, ...] = static()
    order: tuple[int, ...] = static()  # the term of each score

    @classmethod
    def of(cls, terms: Sequence[Term]) -> "ChangeScores":
        bare = [_anonymous(term) for term in terms]
        dependent = {k: term for k, term in enumerate(bare) if isinstance(term, Dependent)}
        alike: dict[Hashable, list[int]] = {}
        for place, term in enumerate(bare):
            if place not in dependent:
                leaves, structure = jax.tree.flatten(term)
                form = structure, tuple((x.shape, x.dtype) for x in leaves)
                alike.setdefault(form, []).append(place)
        stacks = [
            jax.tree.map(lambda *xs: array_module(xs).stack(xs, -1), *(bare[k] for k in places))
            for places in alike.values()
        ]
        order = (*dependent, *(k for places in alike.values() for k in places))
        return cls(tuple(dependent.values()), tuple(stacks), tuple(map(len, alike.values())), order)

    @property
    def runs_alone(self) -> bool:
        """Whether a chain is one kernel. A caller's function may hold what such a kernel cannot."""
        is_ours = not any(isinstance(term, Custom) for term in self.dependent)
        return is_ours and not target.current().counts_launches

    def loop(self, count: Scalar, body: Callable[[Array, T], T], carry: T) -> T:
        if self.runs_alone:
            return loop_in_one_kernel(count, body, carry)
        return fori_loop(np.int32(0), count, body, carry)

    def prepared_for_loop(self, space: GraphSpace) -> "ChangeScores":
        """For a loop."""
        return with_tables(map_leaves(jnp.asarray, self), space.num_nodes)

    def at(self, graph: LiveGraph, space: GraphSpace, i: Array, j: Array) -> Array:
        """What the tie i → j adds, in the scores' own order."""
        dyad = graph.dyad(space, i, j)
        parts = [term.change(dyad).reshape(1) for term in self.dependent]
        for stack, size in zip(self.stacks, self.stack_sizes, strict=True):
            amount = operator.methodcaller("amount", i, j, space)
            parts.append(jax.vmap(amount, -1, axis_size=size)(stack))
        return jnp.concatenate([part.astype(jnp.float32) for part in parts])

    def in_score_order(self, by_term: AnyArray) -> AnyArray:
        return by_term[..., np.array(self.order)]

    def in_term_order(self, scores: AnyArray) -> AnyArray:
        return scores[..., np.argsort(self.order)]


def _anonymous(term: Term) -> Term:
    """Without what does not bear on its score, so that more models share a program."""
    groups = {"is_of_groups": False} if isinstance(term, Independent) else {}
    return dataclasses.replace(term, name="", kinds=(), is_offset=False, **groups)
