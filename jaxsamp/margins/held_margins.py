"""The matrices of a `FixedMargins`, held as cells or as a list, in whichever form is asked for."""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
import numpy as np

from jaxsamp.core.aliases import AnyArray, Ints, Kind, Shape
from jaxsamp.core.execution.memo import Memo
from jaxsamp.core.inputs.adapters import from_pairs
from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.core.inputs.matrices import check_concrete, check_size
from jaxsamp.core.inputs.strata import Strata
from jaxsamp.core.inputs.support import within_masks
from jaxsamp.core.tracing import as_numpy, is_traced
from jaxsamp.margins.structure.edge_list import EdgeList
from jaxsamp.margins.structure.margin_space import MarginSpace
from jaxsamp.margins.sum_rules import ListRule, MatrixRule

T = TypeVar("T")


@dataclasses.dataclass(frozen=True)
class HeldMargins:
    """A view of a model's fields. One of `dense` and `sparse` is given, and the other is made."""

    dense: MarginSpace | None
    sparse: EdgeList | None
    strata: Strata | None
    scores: AnyArray | None
    memo: Memo

    @property
    def kind(self) -> Kind:
        return (self.dense or self.edges).kind

    @property
    def shape(self) -> Shape:
        return (self.dense or self.edges).shape

    @property
    def is_traced(self) -> bool:
        return is_traced(self.dense, self.sparse, self.strata, self.scores)

    @property
    def space(self) -> MarginSpace:
        def densify() -> MarginSpace:
            check_size(self.shape)
            listed = self.edges
            pairs = listed.pairs[: listed.count]
            counts = from_pairs(pairs, self.shape, mirror=self.kind == "undirected")
            data = LabelledMatrix(counts > 0, kind=self.kind)
            return MarginSpace.around(*within_masks(data, None, None), as_numpy(self.strata))

        return as_numpy(self.dense) or self._converted("dense", densify)

    @property
    def edges(self) -> EdgeList:
        def listed() -> EdgeList:
            space = self.space
            if space.masked:
                raise ValueError('method="edges" takes no mask. Use "trade".')
            start = np.asarray(space.start)
            return EdgeList.of(start, space.kind, as_numpy(self.strata), free=space.free)

        return as_numpy(self.sparse) or self._converted("sparse", listed)

    def sums(self, axis: int) -> AnyArray:
        """Return the sums along an axis: the rows' for 1, and the columns' for 0."""
        if self.dense is not None:
            return self.space.start.sum(axis)
        pairs = self.edges.pairs[: self.edges.count]
        ends = pairs.ravel() if self.kind == "undirected" else pairs[:, 1 - axis]
        if is_traced(ends):
            return jnp.bincount(ends, length=self.shape[1 - axis])
        return np.bincount(ends, minlength=self.shape[1 - axis])

    def host_sums(self) -> tuple[Ints, Ints]:
        return np.asarray(self.sums(1)), np.asarray(self.sums(0))

    def count_ones(self) -> int:
        """Count the ones, with an undirected edge once."""
        if self.sparse is not None:
            return self.sparse.count
        check_concrete('For form="edges", the model', self.dense)
        ones = int(self.sums(1).sum())
        return ones // 2 if self.kind == "undirected" else ones

    def matrix_rule(self) -> MatrixRule:
        return MatrixRule(self.space.start, self.space.free, as_numpy(self.strata), self.kind)

    def list_rule(self) -> ListRule:
        listed = self.edges
        return ListRule(listed.pairs[: listed.count], as_numpy(self.strata), self.shape, self.kind)

    def _converted(self, name: str, convert: Callable[[], T]) -> T:
        check_concrete(f"To be made {name} for this method, the model", (self.dense, self.sparse))
        return self.memo.recall(name, convert)
