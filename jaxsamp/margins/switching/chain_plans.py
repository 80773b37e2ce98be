"""Planning a fixed-margin run by packed chains or by edge lists, and choosing between them."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from jaxsamp.core.aliases import Ints, Kind, Method
from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.execution.layout import FlatMatrices, Matrices, PaddedLists, PaddedMatrices
from jaxsamp.core.execution.memo import Memo
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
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


def plan_packed(space: MarginSpace, memo: Memo, num_draws: int, options: SampleOptions) -> Plan:
    """Plan chains by the rule that `options.method` names."""
    rule = options.method
    sampler = packed_pilot.chains_for(space, rule, np.int32(0), num_draws)
    layout: Matrices = PaddedMatrices(shape=space.shape)
    if isinstance(sampler, InPlaceChains) or sampler.gives_flat_words:
        layout = FlatMatrices(shape=space.shape, example=space.start)
    if space.unique:
        return Plan(sampler, {"method": rule, "sweeps": 0, "unique": True}, layout=layout)
    disconnected = Diagnostic(
        space.kind == "undirected" and space.needs_long_cycles,
        lambda: (
            "Under this mask the moves may not connect all the undirected graphs with these "
            "degrees. The draws follow the law on the graphs that they reach from the start."
        ),
    )
    plan = Plan(sampler, {"method": rule, "sweeps": 0, "unique": False}, layout=layout)
    plan = with_length(plan, lambda: _packed_pilot(space, memo, rule), num_draws, options)
    return plan.with_diagnostic(disconnected)


def plan_sparse(listed: EdgeList, memo: Memo, num_draws: int, options: SampleOptions) -> Plan:
    chains = SlicedChains if listed.kernel == "sliced" else HashedChains
    sums = None
    if not is_traced(listed):
        sums = line_sums(np.asarray(listed.pairs)[: listed.count], listed.shape)
    layout = PaddedLists(shape=listed.shape, length=listed.length, lines=listed.lines, sums=sums)
    plan = Plan(chains.from_start(listed, np.int32(0)), {"method": "edges"}, layout=layout)
    return with_length(plan, lambda: _sparse_pilot(listed, memo), num_draws, options)


def with_length(
    plan: Plan, run_pilot: Callable[[], Mixing], num_draws: int, options: SampleOptions
) -> Plan:
    """Give the chains their sweeps, with the pilot's checks on them unless those are off."""
    if not options.check:
        return plan.with_sweeps(options.unchecked_sweeps())
    mixing = run_pilot()
    chosen, diagnostics = mixing.choose(options.sweeps, num_draws)
    plan = plan.with_sweeps(chosen)
    info = plan.info | mixing.info()
    return dataclasses.replace(
        plan, info=info, diagnostics=diagnostics, curves=mixing.curves(_CURVE)
    )


def likely_cheaper_method(sums: tuple[Ints, Ints], kind: Kind) -> Method:
    """Choose between the packed chains and the lists by the sums alone."""
    row_sums, col_sums = sums
    expected = costs.packed_draw((len(row_sums), len(col_sums)))
    return "trade" if not row_sums.any() or costs.list_draw(*sums, kind) > expected else "edges"


def cheaper_method(
    sums: tuple[Ints, Ints],
    kind: Kind,
    listed: Callable[[], EdgeList],
    space: Callable[[], MarginSpace],
    memo: Memo,
) -> Method:
    """Choose between the packed chains and the lists, for a model without masks.

    The sums say which is worth a pilot, and that pilot may overrule them.
    """
    if likely_cheaper_method(sums, kind) == "trade":
        return "trade"
    shape = tuple(map(len, sums))
    # The packed chains know which cells are forced, and offer the rare moves far more often.
    lists = _cost(_sparse_pilot(listed(), memo), costs.list_sweep(*sums, kind))
    if lists <= _WORTH_A_PILOT * costs.packed_draw(shape):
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
