"""Planning a fixed-margin run by packed chains, by sparse ones, or by sequential sampling."""

from typing import Any

import numpy as np

from jaxsamp.core.errors import Doubt, check_choice
from jaxsamp.core.pilot import Pilot
from jaxsamp.core.plan import Plan
from jaxsamp.margins import cells, chains, columns, edges
from jaxsamp.margins.edge_list import EdgeList
from jaxsamp.margins.space import Space


def plan_packed(space: Space, once: Any, num_draws: int, rule: str, sweeps: Any) -> Plan:
    if space.unique:
        chain = chains.PackedChains(space, np.int32(0), rule)
        return Plan(chain, {"method": rule, "sweeps": 0, "unique": True})
    pilot = once(rule, lambda: chains.pilot(space, rule))
    sweeps, doubts = pilot.choose(sweeps, num_draws)
    disconnected = Doubt(
        space.kind == "undirected" and space.holed,
        lambda: (
            "Under this mask the moves may not connect all the undirected graphs with these "
            "degrees. The draws are uniform on the graphs that they reach from the start."
        ),
    )
    info = {"method": rule, "sweeps": sweeps, "unique": False} | pilot.info()
    sampler = chains.PackedChains(space, sweeps, rule)
    return Plan(
        sampler, info, [*doubts, disconnected], mixing=pilot.curves("ones moved from the start")
    )


def sparse_pilot(listed: EdgeList, once: Any) -> Pilot:
    return once("edges", lambda: edges.pilot(listed))


def plan_sparse(listed: EdgeList, once: Any, num_draws: int, sweeps: Any, dense: bool) -> Plan:
    pilot = sparse_pilot(listed, once)
    sweeps, doubts = pilot.choose(sweeps, num_draws)
    info = {"method": "edges", "sweeps": sweeps} | pilot.info()
    sampler = edges.EdgeChains(listed, sweeps, dense)
    return Plan(sampler, info, doubts, mixing=pilot.curves("ones moved from the start"))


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
