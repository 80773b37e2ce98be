"""All of a model's change scores at one dyad, as a vector."""

import collections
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
    """A model's terms, arranged so that their change scores are quick to compile.

    Independent terms of one form are stacked, so that a hundred levels compile as one term. The
    scores therefore have an order of their own: the dependent terms, and then each stack.
    """

    dependent: tuple[Dependent, ...]
    stacks: tuple[Independent, ...]  # their leaves have one more axis, the last
    stack_sizes: tuple[int, ...] = static()
    order: tuple[int, ...] = static()  # the term of each score

    @classmethod
    def of(cls, terms: Sequence[Term]) -> "ChangeScores":
        terms = [_anonymous(term) for term in terms]
        dependent = []
        order = []
        places_by_form: dict[Hashable, list[int]] = collections.defaultdict(list)
        for place, term in enumerate(terms):
            if isinstance(term, Dependent):
                dependent.append(term)
                order.append(place)
            else:
                places_by_form[_form_of(term)].append(place)

        stacks = []
        stack_sizes = []
        for places in places_by_form.values():
            stacks.append(_stack([terms[place] for place in places]))
            stack_sizes.append(len(places))
            order.extend(places)
        return cls(tuple(dependent), tuple(stacks), tuple(stack_sizes), tuple(order))

    @property
    def runs_alone(self) -> bool:
        """Whether each chain runs by itself as one kernel, and not in a batch with others."""
        # A caller's function may hold operations that such a kernel cannot.
        has_custom_term = any(isinstance(term, Custom) for term in self.dependent)
        return not has_custom_term and not target.current().counts_launches

    def loop(self, count: Scalar, body: Callable[[Array, T], T], carry: T) -> T:
        """Run a `fori_loop` from 0 whose body takes these scores, as one kernel if it can be."""
        if self.runs_alone:
            return loop_in_one_kernel(count, body, carry)
        return fori_loop(np.int32(0), count, body, carry)

    def prepared_for_loop(self, space: GraphSpace) -> "ChangeScores":
        """Return the same scores with JAX arrays as leaves, and geometric weights tabulated."""
        return with_tables(map_leaves(jnp.asarray, self), space.num_nodes)

    def at(self, graph: LiveGraph, space: GraphSpace, i: Array, j: Array) -> Array:
        """Return what the tie i → j adds to each statistic, in the order of the scores."""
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
    """Blank the fields that do not bear on a term's score, so that more models share a program."""
    if isinstance(term, Independent):
        term = dataclasses.replace(term, is_of_groups=False)
    return dataclasses.replace(term, name="", kinds=(), is_offset=False)


def _form_of(term: Term) -> Hashable:
    leaves, structure = jax.tree.flatten(term)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


def _stack(terms: Sequence[Term]) -> Independent:
    """Join independent terms of one form into one, whose leaves have a new last axis."""
    stacked: Independent = jax.tree.map(
        lambda *leaves: array_module(leaves).stack(leaves, -1), *terms
    )
    return stacked
