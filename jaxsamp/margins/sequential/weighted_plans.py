"""Planning a fixed-margin run by sequential importance sampling."""

import numpy as np

from jaxsamp.core.aliases import CellOrder
from jaxsamp.core.errors import check_choice
from jaxsamp.core.execution.memo import Memo
from jaxsamp.core.execution.plan import Plan
from jaxsamp.margins.sequential import cell_by_cell, column_by_column
from jaxsamp.margins.structure.margin_space import MarginSpace


def plan_sequential(space: MarginSpace, memo: Memo, method: str, order: CellOrder | None) -> Plan:
    if space.kind == "undirected":
        raise ValueError(
            "Sequential sampling and counting cover bipartite and directed matrices only."
        )
    if method == "columns":
        if space.masked:
            raise ValueError('method="columns" takes no mask. Use "maxent" or "trade".')
        return Plan(
            column_by_column.sampler(space.start, space.kind == "directed", memo),
            {"method": method},
        )
    if space.start.size > cell_by_cell.MOST_CELLS:
        raise ValueError(
            f'method="maxent" takes up to {cell_by_cell.MOST_CELLS:,} cells. '
            'Use "columns" or "trade".'
        )
    order = "uncertain" if order is None else order
    check_choice("order", order, cell_by_cell.ORDERS)
    sampler = cell_by_cell.CellByCell(
        space.start, space.free, np.float32(cell_by_cell.ORDERS[order])
    )
    return Plan(sampler, {"method": method, "order": order})
