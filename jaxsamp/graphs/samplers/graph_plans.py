"""Planning a graph model's run: exact where the bounding chains soon meet, and chains otherwise."""

import functools
from typing import Any

import jax
import numpy as np

from jaxsamp.core.errors import ConvergenceError, Diagnostic, check_count
from jaxsamp.core.execution import workers
from jaxsamp.core.execution.mixing import check_sweeps
from jaxsamp.core.execution.plan import Plan, RunReport
from jaxsamp.core.padding import power_of_two
from jaxsamp.core.streams import PILOT_SEED
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.graphs.samplers import graph_pilot
from jaxsamp.graphs.samplers.cftp import Coupling
from jaxsamp.graphs.samplers.dynamics import Dynamics
from jaxsamp.graphs.samplers.ensemble import Ensemble

CHAIN_OPTIONS = ("sweeps", "start", "draws_per_chain", "thin")

_FIRST_DEPTH = 4
_QUICK = 32  # sweeps: `"auto"` is exact if a probe's draws all coalesce within so many
_PROBE_WORK = 2**29  # in coins; `"auto"` does not try a costlier probe
_BUDGET_WORK = 2**22  # in coins for one draw


def asked_for(options: dict[str, Any]) -> str | None:
    """The method that the caller's options imply, if any."""
    if any(options.get(name) is not None for name in CHAIN_OPTIONS):
        return "gibbs"
    return None if options.get("max_sweeps") is None else "cftp"


def probe(dynamics: Dynamics, budget: int) -> Any:
    """The coalescence times of one draw for each lane, with 0 for one that did not coalesce."""
    numbers = np.array([_FIRST_DEPTH, budget, dynamics.lanes], np.int32)
    work = workers.stages(Plan(Coupling(dynamics, *numbers), {}), PILOT_SEED)
    records = jax.device_get(workers.Pipeline(work).run(0).records)
    return (records["coalescence"] * records["met"])[: dynamics.lanes]


def coalesces_quickly(dynamics: Dynamics, once: Any) -> bool:
    if is_traced(dynamics) or dynamics.cost * dynamics.lanes * 2 * _QUICK > _PROBE_WORK:
        return False
    return bool(once(("probe", _QUICK), lambda: probe(dynamics, _QUICK)).all())


def plan_exact(dynamics: Dynamics, once: Any, num_draws: int, max_sweeps: Any) -> Plan:
    budget = power_of_two(_BUDGET_WORK / dynamics.cost, 256, 2**14)
    budget = budget if max_sweeps is None else check_count("max_sweeps", max_sweeps)
    depth, diagnostics = _FIRST_DEPTH, []
    if not is_traced(dynamics):
        # The probe only saves time: a draw is the same from any depth at which it coalesces.
        for limit in (min(_QUICK, budget), budget):
            times = once(("probe", limit), functools.partial(probe, dynamics, limit))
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
    dynamics: Dynamics, once: Any, num_draws: int, method: str, dependent: bool, **options: Any
) -> Plan:
    sweeps, start = check_sweeps(options.get("sweeps")), options.get("start")
    keep, thin = options.get("draws_per_chain"), options.get("thin")
    keep = 1 if keep is None else check_count("draws_per_chain", keep)
    if thin is not None and keep == 1:
        raise ValueError("`thin` spaces the draws of one chain, so it needs `draws_per_chain`.")
    if start is not None:
        start = dynamics.space.as_member(start, "start")
    if is_traced(start):
        mixing = graph_pilot.pilot(dynamics, start)
    else:
        name = method, None if start is None else np.packbits(start).tobytes()
        mixing = once(name, lambda: graph_pilot.pilot(dynamics, start))
    sweeps, (_, *diagnostics) = mixing.choose(sweeps, num_draws)
    diagnostics = [graph_pilot.disagreement(mixing, start is not None), *diagnostics]
    if dependent:
        diagnostics.append(graph_pilot.degeneracy(mixing, dynamics))
    xp = array_module(mixing)
    thin = xp.ceil(mixing.relaxation) if thin is None else check_count("thin", thin)
    thin = xp.asarray(thin).astype(np.int32)
    info = {"method": method, "sweeps": sweeps} | ({"thin": thin} if keep > 1 else {})
    return Plan(
        Ensemble.from_start(dynamics, start, sweeps, thin, keep, dynamics.lanes),
        info | mixing.info(),
        diagnostics,
        draws_per_chain=keep,
        mixing=mixing.curves("mean ties, in the chains from each start"),
    )


def _review(budget: int, records: dict[str, Any]) -> RunReport:
    met = records["met"]
    failed = _not_coalesced(~met.all(), "Some draws did not coalesce", budget)
    return RunReport({name: records[name] for name in ("depth", "coalescence")}, [failed], met)


def _not_coalesced(holds: Any, what: str, budget: int) -> Diagnostic:
    message = (
        f"{what} within {budget:,} sweeps: the bounding chains did not meet. Raise `max_sweeps`, "
        'or use method="gibbs". Keeping only the draws that do coalesce would bias them.'
    )
    return Diagnostic(holds, lambda: message, ConvergenceError, clears_ok=False)
