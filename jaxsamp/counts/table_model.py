"""What the models of tables of counts share."""

import math
from typing import get_args

import numpy as np

from jaxsamp.core.aliases import AnyArray, ExactMethod, Flag, Kind, Scalar, Shape
from jaxsamp.core.errors import check_choice
from jaxsamp.core.execution.draw_check import DrawRule
from jaxsamp.core.execution.layout import PaddedTables
from jaxsamp.core.execution.model import Model
from jaxsamp.core.execution.plan import Plan, Sampler
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.inputs.labelled import LabelledMatrix, has_counts, labels_of
from jaxsamp.core.pytrees import pytree, static

_CELLS_IN_GROUP = 2**20


@pytree
class TableModel(Model):
    """A law on tables of counts, whose draws are exact."""

    _sampler: Sampler
    _rule: DrawRule
    _shape: Shape = static()
    _has_only_ones: bool = static()  # no cell of any draw is above 1

    @property
    def kind(self) -> Kind:
        """A table is always `"bipartite"`: its rows and its columns are two sets of things."""
        return "bipartite"

    @property
    def shape(self) -> Shape:
        """The numbers of rows and columns."""
        return self._shape

    def _plan(self, num_draws: int, options: SampleOptions) -> Plan:
        check_choice("method", options.method, get_args(ExactMethod))
        options.check_apply_to("exact", {"exact": ()})
        layout = PaddedTables(shape=self.shape, has_only_ones=self._has_only_ones)
        return Plan(self._sampler, {"method": "exact"}, layout=layout, rule=self._rule)

    def _takes_counts(self) -> bool:
        return True


def lanes_for(held_shape: Shape) -> int:
    """Return the number of tables in a group."""
    return group_size(_CELLS_IN_GROUP / math.prod(held_shape), 8, 256)


def with_links_of(web: LabelledMatrix, sampler: Sampler) -> TableModel:
    """Return the model of a sampler that keeps a web's total, links and empty lines."""
    is_link = web.values > 0
    rule = _HasLinksAndTotal(
        total=np.int32(web.values.sum()),
        num_links=np.int32(is_link.sum()),
        has_row=np.asarray(is_link.any(1)),
        has_col=np.asarray(is_link.any(0)),
    )
    return TableModel(sampler, rule, web.shape, not has_counts(web), _labels=labels_of(web))


@pytree
class _HasLinksAndTotal:
    total: Scalar
    num_links: Scalar
    has_row: AnyArray
    has_col: AnyArray

    def __call__(self, tables: AnyArray) -> Flag:
        is_link = tables > 0
        has_total = (tables.sum((-2, -1)) == self.total).all()
        has_links = (is_link.sum((-2, -1)) == self.num_links).all()
        has_rows = (is_link.any(-1) == self.has_row).all()
        has_cols = (is_link.any(-2) == self.has_col).all()
        return has_total & has_links & has_rows & has_cols & (tables >= 0).all()
