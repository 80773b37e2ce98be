"""Planning a fixed-margin run by packed chains or by sparse ones."""

import numpy as np

from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.execution.memo import Memo
from jaxsamp.core.execution.plan import Plan, Unpad
from jaxsamp.core.results.mixing import Mixing
from jaxsamp.margins.structure.edge_list import AsMatrices, EdgeList
from jaxsamp.margins.structure.margin_space import MarginSpace
from jaxsamp.margins.switching import edge_pilot, packed_pilot
from jaxsamp.margins.switching.edge_chains import EdgeChains
from jaxsamp.margins.switching.packed_chains import PackedChains

_CURVE = "the start's ones, in the chains from each start"


def plan_packed(
    space: MarginSpace, memo: Memo, num_draws: int, rule: str, sweeps: int | None
) -> Plan:
    finish = (Unpad(space.shape),)
    if space.unique:
        sampler = PackedChains.from_start(space, rule, np.int32(0))
        return Plan(sampler, {"method": rule, "sweeps": 0, "unique": True}, finish=finish)
    mixing = memo.recall(rule, lambda: packed_pilot.pilot(space, rule))
    chosen, diagnostics = mixing.choose(sweeps, num_draws)
    disconnected = Diagnostic(
        space.kind == "undirected" and space.needs_long_cycles,
        lambda: (
            "Under this mask the moves may not connect all the undirected graphs with these "
            "degrees. The draws are uniform on the graphs that they reach from the start."
        ),
    )
    return Plan(
        PackedChains.from_start(space, rule, chosen),
        {"method": rule, "sweeps": chosen, "unique": False} | mixing.info(),
        [*diagnostics, disconnected],
        finish=finish,
        curves=mixing.curves(_CURVE),
    )


def sparse_pilot(listed: EdgeList, memo: Memo) -> Mixing:
    return memo.recall("edges", lambda: edge_pilot.pilot(listed))


def plan_sparse(listed: EdgeList, memo: Memo, num_draws: int, sweeps: int | None) -> Plan:
    mixing = sparse_pilot(listed, memo)
    chosen, diagnostics = mixing.choose(sweeps, num_draws)
    info = {"method": "edges", "sweeps": chosen} | mixing.info()
    return Plan(
        EdgeChains.from_start(listed, chosen),
        info,
        diagnostics,
        finish=(AsMatrices(listed.shape, listed.kind),),
        curves=mixing.curves(_CURVE),
    )
