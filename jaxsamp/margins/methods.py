"""Planning a fixed-margin run by packed chains, by sparse ones, or by sequential sampling."""

from typing import Any

import numpy as np

from jaxsamp.core.errors import Doubt, check_choice
from jaxsamp.core.mixing import Mixing
from jaxsamp.core.plan import Plan, Unpad
from jaxsamp.margins import cells, columns, edge_pilot, packed_pilot
from jaxsamp.margins.chains import PackedChains
from jaxsamp.margins.edge_list import EdgeList
from jaxsamp.margins.edges import EdgeChains
from jaxsamp.margins.space import Space

_CURVE = "the start's ones, in the chains from each start"


def plan_packed(space: Space, once: Any, num_draws: int, rule: str, sweeps: Any) -> Plan:
    finish = (Unpad(space.shape),)
    if space.unique:
        sampler = PackedChains.from_start(space, rule, np.int32(0))
        return Plan(sampler, {"method": rule, "sweeps": 0, "unique": True}, finish=finish)
    mixing = once(rule, lambda: packed_pilot.pilot(space, rule))
    sweeps, doubts = mixing.choose(sweeps, num_draws)
    disconnected = Doubt(
        space.kind == "undirected" and space.holed,
        lambda: (
            "Under this mask the moves may not connect all the undirected graphs with these "
            "degrees. The draws are uniform on the graphs that they reach from the start."
        ),
    )
    return Plan(
        PackedChains.from_start(space, rule, sweeps),
        {"method": rule, "sweeps": sweeps, "unique": False} | mixing.info(),
        [*doubts, disconnected],
        finish=finish,
        mixing=mixing.curves(_CURVE),
    )


def sparse_pilot(listed: EdgeList, once: Any) -> Mixing:
    return once("edges", lambda: edge_pilot.pilot(listed))


def plan_sparse(listed: EdgeList, once: Any, num_draws: int, sweeps: Any) -> Plan:
    mixing = sparse_pilot(listed, once)
    sweeps, doubts = mixing.choose(sweeps, num_draws)
    info = {"method": "edges", "sweeps": sweeps} | mixing.info()
    return Plan(EdgeChains.from_start(listed, sweeps), info, doubts, mixing=mixing.curves(_CURVE))


def plan_sequential(space: Space, once: Any, method: str, order: str | None) -> Plan:
    if space.kind == "undirected":
        raise ValueError(
            "Sequential sampling and counting cover bipartite and directed matrices only."
        )
    if method == "columns":
        if space.masked:
            raise ValueError('method="columns" takes no mask. Use "maxent" or "trade".')
        return Plan(
            columns.sampler(space.start, space.kind == "directed", once), {"method": method}
        )
    if space.start.size > cells.MOST_CELLS:
        raise ValueError(
            f'method="maxent" takes up to {cells.MOST_CELLS:,} cells. Use "columns" or "trade".'
        )
    order = "uncertain" if order is None else order
    check_choice("order", order, cells.ORDERS)
    sampler = cells.CellByCell(space.start, space.free, np.float32(cells.ORDERS[order]))
    return Plan(sampler, {"method": method, "order": order})
