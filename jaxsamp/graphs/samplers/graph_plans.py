"""Planning a graph model's run: exact where the bounding chains soon meet, and chains otherwise."""

import functools
from typing import cast

import jax
import numpy as np

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Flag, GraphMethod, Ints, Records, RunInfo
from jaxsamp.core.errors import ConvergenceError, Diagnostic, check_count
from jaxsamp.core.execution import workers
from jaxsamp.core.execution.memo import Memo
from jaxsamp.core.execution.plan import Plan, RunReport
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.padding import power_of_two
from jaxsamp.core.results.mixing import check_sweeps
from jaxsamp.core.streams import PILOT_SEED
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.graphs.samplers import graph_pilot
from jaxsamp.graphs.samplers.cftp import Coupling
from jaxsamp.graphs.samplers.dynamics import Dynamics, Lockstep
from jaxsamp.graphs.samplers.ensemble import Ensemble
from jaxsamp.graphs.samplers.metropolis import Metropolis
from jaxsamp.graphs.toggles import far_starts

CHAIN_OPTIONS = ("sweeps", "start", "draws_per_chain", "thin")

_FIRST_DEPTH = 4
_QUICK = 32  # sweeps: `"auto"` is exact if a probe's draws all coalesce within so many
_PROBE_WORK = 2**29  # in coins; `"auto"` does not try a costlier probe
_BUDGET_WORK = 2**22  # in coins for one draw
_PATIENCE = 1024  # sweeps
_STUCK = (
    "A chain from the full graph stays dense, unlike those from the start. The draws follow the "
    "model only near their own start: it may be degenerate."
)


def asked_for(options: SampleOptions) -> GraphMethod | None:
    """The method that the caller's options imply, if any."""
    if set(options.given) & set(CHAIN_OPTIONS):
        return "gibbs"
    return None if options.max_sweeps is None else "cftp"


def probe(dynamics: Lockstep, budget: int) -> Ints:
    """The coalescence times of one draw for each lane, with 0 for one that did not coalesce."""
    numbers = np.array([_FIRST_DEPTH, budget, dynamics.lanes], np.int32)
    work = workers.stages(Plan(Coupling(dynamics, *numbers), {}), PILOT_SEED)
    records = jax.device_get(workers.Pipeline(work).run(0).records)
    return cast(Ints, (records["coalescence"] * records["met"])[: dynamics.lanes])


def coalesces_quickly(dynamics: Lockstep, memo: Memo) -> bool:
    with target.assuming(target.current().narrow):
        work = dynamics.cost * dynamics.lanes * 2 * _QUICK
    if is_traced(dynamics) or work > _PROBE_WORK:
        return False
    return bool(memo.recall(("probe", _QUICK), lambda: probe(dynamics, _QUICK)).all())


def plan_exact(dynamics: Lockstep, memo: Memo, num_draws: int, max_sweeps: int | None) -> Plan:
    budget = power_of_two(_BUDGET_WORK / dynamics.cost, 256, 2**14)
    budget = budget if max_sweeps is None else check_count("max_sweeps", max_sweeps)
    depth = _FIRST_DEPTH
    diagnostics = []
    if not is_traced(dynamics):
        # The probe only saves time: a draw is the same from any depth at which it coalesces.
        for limit in (min(_QUICK, budget), budget):
            times = memo.recall(("probe", limit), functools.partial(probe, dynamics, limit))
            if times.all():
                break
        depth = int(np.quantile(np.where(times > 0, times, budget), 0.9, method="higher"))
        diagnostics = [_not_coalesced(not times.any(), "No trial draw coalesced", budget)]
    sampler = Coupling(dynamics, *np.array([depth, budget, num_draws], np.int32))
    return Plan(
        sampler,
        {"method": "cftp", "max_sweeps": budget},
        diagnostics,
        functools.partial(_review, budget),
    )


def plan_chains(
    dynamics: Dynamics, memo: Memo, num_draws: int, options: SampleOptions, *, dependent: bool
) -> Plan:
    """`options.method` names the dynamics. Only a `dependent` model can be degenerate."""
    method = options.method
    keep = options.kept_from_each_chain
    if options.sweeps is not None:
        check_sweeps(options.sweeps)  # now, and not after a pilot
    if options.thin is not None and keep == 1:
        raise ValueError("`thin` spaces the draws of one chain, so it needs `draws_per_chain`.")
    start = None if options.start is None else dynamics.space.as_member(options.start, "start")
    if is_traced(start):
        mixing = graph_pilot.pilot(dynamics, start)
    else:
        name = method, None if start is None else np.packbits(start).tobytes()
        mixing = memo.recall(name, lambda: graph_pilot.pilot(dynamics, start))
    sweeps, (_, *diagnostics) = mixing.choose(options.sweeps, num_draws)
    diagnostics = [graph_pilot.disagreement(mixing, start is not None), *diagnostics]
    if dependent:
        diagnostics.append(graph_pilot.degeneracy(mixing, dynamics))
    xp = array_module(mixing)
    thin = xp.ceil(mixing.relaxation) if options.thin is None else check_count("thin", options.thin)
    thin = xp.asarray(thin).astype(np.int32)
    info: RunInfo = {"method": method, "sweeps": sweeps} | ({"thin": thin} if keep > 1 else {})
    if (
        isinstance(dynamics, Metropolis)
        and start is not None
        and _lacks_full_start(dynamics, start)
    ):
        usual = np.asarray(mixing.last_values)
        outcome = str(memo.recall((*name, "full"), lambda: _from_full_graph(dynamics, usual)))
        info["from_full_graph"] = outcome
        diagnostics.append(Diagnostic(outcome == "stuck", lambda: _STUCK))
    return Plan(
        Ensemble.from_start(dynamics, start, sweeps, thin, keep, dynamics.lanes),
        info | mixing.info(),
        diagnostics,
        draws_per_chain=keep,
        curves=mixing.curves("mean ties, in the chains from each start"),
    )


def _lacks_full_start(dynamics: Metropolis, start: AnyArray) -> bool:
    """Whether the pilot left out the full graph, where one chain can still be run from it."""
    is_possible = not is_traced(dynamics, start) and not dynamics.walk.constraint.is_any
    return is_possible and not dynamics.affords_dense_graphs


def _from_full_graph(dynamics: Metropolis, free_ties: AnyArray) -> str:
    space = dynamics.space
    cells = free_ties.astype(int) * (1 + (space.kind == "undirected")) + space.lowest.sum()
    with target.on_host():
        full = np.asarray(space.highest)
        return far_starts.approach(
            dynamics.walk, full, np.asarray(cells), PILOT_SEED, _PATIENCE
        ).outcome


def _review(budget: int, records: Records) -> RunReport:
    met = records["met"] > 0
    failed = _not_coalesced(~met.all(), "Some draws did not coalesce", budget)
    return RunReport({name: records[name] for name in ("depth", "coalescence")}, [failed], met)


def _not_coalesced(failed: Flag, what: str, budget: int) -> Diagnostic:
    message = (
        f"{what} within {budget:,} sweeps: the bounding chains did not meet. Raise `max_sweeps`, "
        'or use method="gibbs". Keeping only the draws that do coalesce would bias them.'
    )
    return Diagnostic(failed, lambda: message, ConvergenceError, clears_ok=False)
