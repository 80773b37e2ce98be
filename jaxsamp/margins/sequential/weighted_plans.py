"""Planning a fixed-margin run by sequential importance sampling."""

import numpy as np

from jaxsamp.core.aliases import CellOrder
from jaxsamp.core.errors import check_choice
from jaxsamp.core.execution.memo import Memo
from jaxsamp.core.execution.plan import Plan
from jaxsamp.margins.sequential import cell_by_cell, column_by_column, node_by_node
from jaxsamp.margins.structure.margin_space import MarginSpace


def plan_sequential(space: MarginSpace, memo: Memo, method: str, order: CellOrder | None) -> Plan:
    if method == "columns" and space.masked:
        raise ValueError('method="columns" takes no mask. Use "maxent" or "trade".')
    if method == "maxent" and space.start.size > cell_by_cell.MOST_CELLS:
        raise ValueError(
            f'method="maxent" takes up to {cell_by_cell.MOST_CELLS:,} cells. '
            'Use "columns" or "trade".'
        )
    if space.kind == "undirected":
        if order not in (None, "rows"):
            raise ValueError('An undirected graph is drawn node by node: its only order is "rows".')
        return Plan(node_by_node.sampler(space), {"method": method}, review=node_by_node.review)
    if method == "columns":
        columns = column_by_column.sampler(space.start, space.kind == "directed", memo)
        return Plan(columns, {"method": method})
    order = "uncertain" if order is None else order
    check_choice("order", order, cell_by_cell.ORDERS)
    preference = np.float32(cell_by_cell.ORDERS[order])
    sampler = cell_by_cell.CellByCell(space.start, space.free, preference)
    return Plan(sampler, {"method": method, "order": order})
