"""Planning a fixed-margin run by packed chains, by sparse ones, or by sequential sampling."""

from typing import Any

import numpy as np

from jaxsamp.core.errors import Diagnostic, check_choice
from jaxsamp.core.execution.mixing import Mixing
from jaxsamp.core.execution.plan import Plan, Unpad
from jaxsamp.margins.sequential import cell_by_cell, column_by_column
from jaxsamp.margins.structure.edge_list import EdgeList
from jaxsamp.margins.structure.margin_space import MarginSpace
from jaxsamp.margins.switching import edge_pilot, packed_pilot
from jaxsamp.margins.switching.edge_chains import EdgeChains
from jaxsamp.margins.switching.packed_chains import PackedChains

_CURVE = "the start's ones, in the chains from each start"


def plan_packed(space: MarginSpace, once: Any, num_draws: int, rule: str, sweeps: Any) -> Plan:
    finish = (Unpad(space.shape),)
    if space.unique:
        sampler = PackedChains.from_start(space, rule, np.int32(0))
        return Plan(sampler, {"method": rule, "sweeps": 0, "unique": True}, finish=finish)
    mixing = once(rule, lambda: packed_pilot.pilot(space, rule))
    sweeps, diagnostics = mixing.choose(sweeps, num_draws)
    disconnected = Diagnostic(
        space.kind == "undirected" and space.needs_long_cycles,
        lambda: (
            "Under this mask the moves may not connect all the undirected graphs with these "
            "degrees. The draws are uniform on the graphs that they reach from the start."
        ),
    )
    return Plan(
        PackedChains.from_start(space, rule, sweeps),
        {"method": rule, "sweeps": sweeps, "unique": False} | mixing.info(),
        [*diagnostics, disconnected],
        finish=finish,
        mixing=mixing.curves(_CURVE),
    )


def sparse_pilot(listed: EdgeList, once: Any) -> Mixing:
    return once("edges", lambda: edge_pilot.pilot(listed))


def plan_sparse(listed: EdgeList, once: Any, num_draws: int, sweeps: Any) -> Plan:
    mixing = sparse_pilot(listed, once)
    sweeps, diagnostics = mixing.choose(sweeps, num_draws)
    info = {"method": "edges", "sweeps": sweeps} | mixing.info()
    return Plan(
        EdgeChains.from_start(listed, sweeps), info, diagnostics, mixing=mixing.curves(_CURVE)
    )


def plan_sequential(space: MarginSpace, once: Any, method: str, order: str | None) -> Plan:
    if space.kind == "undirected":
        raise ValueError(
            "Sequential sampling and counting cover bipartite and directed matrices only."
        )
    if method == "columns":
        if space.masked:
            raise ValueError('method="columns" takes no mask. Use "maxent" or "trade".')
        return Plan(
            column_by_column.sampler(space.start, space.kind == "directed", once),
            {"method": method},
        )
    if space.start.size > cell_by_cell.MOST_CELLS:
        raise ValueError(
            f'method="maxent" takes up to {cell_by_cell.MOST_CELLS:,} cells. Use "columns" or "trade".'
        )
    order = "uncertain" if order is None else order
    check_choice("order", order, cell_by_cell.ORDERS)
    sampler = cell_by_cell.CellByCell(
        space.start, space.free, np.float32(cell_by_cell.ORDERS[order])
    )
    return Plan(sampler, {"method": method, "order": order})
