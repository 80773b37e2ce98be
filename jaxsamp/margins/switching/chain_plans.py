"""Planning a fixed-margin run by packed chains or by edge lists, and choosing between them."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from jaxsamp.core.aliases import Ints, Kind
from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.execution.layout import FlatMatrices, Matrices, PaddedLists, PaddedMatrices
from jaxsamp.core.execution.memo import Memo
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.results.mixing import Mixing
from jaxsamp.core.tracing import is_traced
from jaxsamp.margins.structure import costs
from jaxsamp.margins.structure.distant import line_sums
from jaxsamp.margins.structure.edge_list import EdgeList
from jaxsamp.margins.structure.margin_space import MarginSpace
from jaxsamp.margins.switching import edge_pilot, packed_pilot
from jaxsamp.margins.switching.hashed_chains import HashedChains
from jaxsamp.margins.switching.in_place_chains import InPlaceChains
from jaxsamp.margins.switching.sliced_chains import SlicedChains

_TYPICAL_BIAS = 3e-4  # the choice must not depend on the number of draws
_WORTH_A_PILOT = 2  # if the lists cost this many times what the packed chains are expected to
_CURVE = "the start's ones, in the chains from each start"


def plan_packed(
    space: MarginSpace, memo: Memo, num_draws: int, rule: str, sweeps: int | None
) -> Plan:
    sampler = packed_pilot.chains_for(space, rule, np.int32(0))
    layout: Matrices = PaddedMatrices(shape=space.shape)
    if isinstance(sampler, InPlaceChains):
        layout = FlatMatrices(shape=space.shape, example=space.start)
    if space.unique:
        return Plan(sampler, {"method": rule, "sweeps": 0, "unique": True}, layout=layout)
    mixing = _packed_pilot(space, memo, rule)
    chosen, diagnostics = mixing.choose(sweeps, num_draws)
    disconnected = Diagnostic(
        space.kind == "undirected" and space.needs_long_cycles,
        lambda: (
            "Under this mask the moves may not connect all the undirected graphs with these "
            "degrees. The draws are uniform on the graphs that they reach from the start."
        ),
    )
    return Plan(
        dataclasses.replace(sampler, sweeps=chosen),
        {"method": rule, "sweeps": chosen, "unique": False} | mixing.info(),
        [*diagnostics, disconnected],
        layout=layout,
        curves=mixing.curves(_CURVE),
    )


def plan_sparse(listed: EdgeList, memo: Memo, num_draws: int, sweeps: int | None) -> Plan:
    mixing = _sparse_pilot(listed, memo)
    chosen, diagnostics = mixing.choose(sweeps, num_draws)
    chains = SlicedChains if listed.kernel == "sliced" else HashedChains
    sums = None
    if not is_traced(listed):
        sums = line_sums(np.asarray(listed.pairs)[: listed.count], listed.shape)
    return Plan(
        chains.from_start(listed, chosen),
        {"method": "edges", "sweeps": chosen} | mixing.info(),
        diagnostics,
        layout=PaddedLists(shape=listed.shape, length=listed.length, lines=listed.lines, sums=sums),
        curves=mixing.curves(_CURVE),
    )


def cheaper_method(
    sums: tuple[Ints, Ints],
    kind: Kind,
    listed: Callable[[], EdgeList],
    space: Callable[[], MarginSpace],
    memo: Memo,
) -> str:
    """Choose between the packed chains and the lists, for a model without masks.

    The sums say which is worth a pilot, and that pilot may overrule them.
    """
    row_sums, col_sums = sums
    shape = len(row_sums), len(col_sums)
    expected = costs.packed_draw(shape)
    if not row_sums.any() or costs.list_draw(*sums, kind) > expected:
        return "trade"
    # The packed chains know which cells are forced, and offer the rare moves far more often.
    lists = _cost(_sparse_pilot(listed(), memo), costs.list_sweep(*sums, kind))
    if lists <= _WORTH_A_PILOT * expected:
        return "edges"
    if lists == math.inf or space().unique:
        return "trade"
    packed = _cost(_packed_pilot(space(), memo, "trade"), costs.packed_sweep(shape))
    return "edges" if lists < packed else "trade"


def _cost(mixing: Mixing, sweep_cost: float) -> float:
    return int(mixing.sweeps_for(_TYPICAL_BIAS)) * sweep_cost if mixing.settled else math.inf


def _packed_pilot(space: MarginSpace, memo: Memo, rule: str) -> Mixing:
    return memo.recall(rule, lambda: packed_pilot.pilot(space, rule))


def _sparse_pilot(listed: EdgeList, memo: Memo) -> Mixing:
    return memo.recall("edges", lambda: edge_pilot.pilot(listed))
