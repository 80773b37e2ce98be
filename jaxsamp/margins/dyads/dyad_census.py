"""The uniform law on the digraphs with given numbers of mutual, one-way and empty pairs.

It is the U|MAN law of Holland and Leinhardt, "Local structure in social networks", Sociological
Methodology 7 (1976), 1–45.
"""

from typing import TypeVar, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray, ExactMethod, Flag, Kind, Scalar, Shape
from jaxsamp.core.errors import check_choice
from jaxsamp.core.execution.layout import PaddedMatrices
from jaxsamp.core.execution.model import Model
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.inputs.labelled import LabelledMatrix, labels_of
from jaxsamp.core.inputs.matrices import as_binary_matrix
from jaxsamp.core.packing import PackedDraws
from jaxsamp.core.padding import padded_shape
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.random_choices import random_subsets
from jaxsamp.core.streams import random_words
from jaxsamp.core.typed_jax import gather

N = TypeVar("N", int, Array)

_PAIRS_IN_GROUP = 2**19


@pytree
class DyadCensus(Model):
    """Its draws are exact."""

    census: "_Census"
    shape: Shape = static()
    kind: Kind = static(default="directed")

    @classmethod
    def of(cls, digraph: LabelledMatrix) -> "DyadCensus":
        arcs = as_binary_matrix(digraph)
        return cls(_Census.of(arcs), arcs.shape, _labels=labels_of(digraph))

    def _plan(self, num_draws: int, options: SampleOptions) -> Plan:
        check_choice("method", options.method, get_args(ExactMethod))
        options.check_apply_to("exact", {"exact": ()})
        held_nodes, _ = padded_shape(self.shape)
        sampler = _RandomPairs(self.census, np.int32(_num_pairs(self.shape[0])), held_nodes)
        layout = PaddedMatrices(shape=self.shape)
        return Plan(sampler, {"method": "exact"}, layout=layout, rule=self.census)


@pytree
class _Census:
    """The numbers of mutual and of one-way pairs. As a rule, it tells whether draws have them."""

    mutual: AnyArray
    one_way: AnyArray

    @classmethod
    def of(cls, arcs: AnyArray) -> "_Census":
        mutual = (arcs & arcs.mT).sum((-2, -1), np.int32) // 2
        return cls(mutual, (arcs & ~arcs.mT).sum((-2, -1), np.int32))

    def __call__(self, draws: AnyArray) -> Flag:
        found = _Census.of(draws)
        has_census = (found.mutual == self.mutual) & (found.one_way == self.one_way)
        return has_census.all() & ~draws.diagonal(0, -2, -1).any()


@pytree
class _RandomPairs:
    """A sampler. Pairs are numbered by their later node, so those of the padding come last."""

    census: _Census
    num_pairs: Scalar
    held_nodes: int = static()

    @property
    def group_size(self) -> int:
        return group_size(_PAIRS_IN_GROUP / _num_pairs(self.held_nodes), PackedDraws.unit, 256)

    def draw_group(self, key: Array) -> Group:
        tied_key, mutual_key, direction_key = jax.random.split(key, 3)
        lanes = self.group_size
        shape = (_num_pairs(self.held_nodes), lanes)
        is_real = lax.broadcasted_iota(jnp.int32, shape, 0) < self.num_pairs
        num_tied = jnp.full(lanes, self.census.mutual + self.census.one_way)
        is_tied = random_subsets(tied_key, is_real, num_tied)
        is_mutual = random_subsets(mutual_key, is_tied, jnp.full(lanes, self.census.mutual))

        # From here on, a byte holds eight draws.
        tied, mutual = (jnp.packbits(x, -1, bitorder="little") for x in (is_tied, is_mutual))
        goes_up = random_words(direction_key, tied.shape).astype(jnp.uint8)
        tails, heads = jnp.indices((self.held_nodes, self.held_nodes), jnp.int32)
        pair = _num_pairs(jnp.maximum(tails, heads)) + jnp.minimum(tails, heads)
        pair *= tails != heads
        upward = gather(mutual | (tied & goes_up), pair) * (tails < heads)[..., None]
        downward = gather(mutual | (tied & ~goes_up), pair) * (tails > heads)[..., None]
        return Group(PackedDraws(jnp.moveaxis(upward | downward, -1, 0)))


def _num_pairs(num_nodes: N) -> N:
    return num_nodes * (num_nodes - 1) // 2
