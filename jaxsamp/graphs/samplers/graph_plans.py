"""Planning a graph model's run: exact where the bounding chains soon meet, and chains otherwise."""

import functools
from typing import NamedTuple, cast

import jax
import numpy as np

from jaxsamp.core import target
from jaxsamp.core.aliases import AnyArray, Flag, GraphMethod, Ints, PyTree, Records, RunInfo
from jaxsamp.core.errors import ConvergenceError, Diagnostic, check_count
from jaxsamp.core.execution import workers
from jaxsamp.core.execution.memo import Memo
from jaxsamp.core.execution.plan import Plan, RunReport
from jaxsamp.core.execution.progress import progress
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.padding import power_of_two
from jaxsamp.core.results.mixing import PilotCurves, check_sweeps
from jaxsamp.core.streams import PILOT_SEED
from jaxsamp.core.tracing import array_module, is_traced
from jaxsamp.graphs.samplers import graph_pilot
from jaxsamp.graphs.samplers.cftp import Coupling
from jaxsamp.graphs.samplers.dynamics import Dynamics, Lockstep
from jaxsamp.graphs.samplers.ensemble import Ensemble, start_of_each_draw

CHAIN_OPTIONS = ("sweeps", "start", "draws_per_chain", "thin")

_FIRST_DEPTH = 4
_QUICK_SWEEPS = 32  # `"auto"` is exact if the trial draws all coalesce within so many
# These two are in the units of `Dynamics.cost`.
_MOST_TRIAL_WORK = 2**29  # `"auto"` makes no trial draws that would cost more
_WORK_FOR_DRAW = 2**22  # sets the default of `max_sweeps`
_STUCK = (
    "A chain from the full graph stays dense, unlike those from the start. The draws follow the "
    "model only near their own start: it may be degenerate."
)
_OUTSIDE = "The start breaks `allowed`, `present` or the kind of the graphs."


class _Tuning(NamedTuple):
    """How long chains run, and what is known of that length."""

    sweeps: AnyArray
    thin: AnyArray
    info: RunInfo
    diagnostics: list[Diagnostic]
    curves: PilotCurves | None


def asked_for(options: SampleOptions) -> GraphMethod | None:
    """Return the method that the caller's options imply, if any."""
    if set(options.given) & set(CHAIN_OPTIONS) or not (options.check or options.max_sweeps):
        return "gibbs"
    return None if options.max_sweeps is None else "cftp"


def coalesces_quickly(dynamics: Lockstep, memo: Memo) -> bool:
    """Return whether trial draws show that coupling from the past is quick for this model."""
    with target.assuming(target.current().narrow):
        work = dynamics.cost * dynamics.lanes * 2 * _QUICK_SWEEPS
    if is_traced(dynamics) or work > _MOST_TRIAL_WORK:
        return False
    return bool(_trial_times(dynamics, memo, _QUICK_SWEEPS).all())


def plan_exact(dynamics: Lockstep, memo: Memo, num_draws: int, max_sweeps: int | None) -> Plan:
    """Plan draws by coupling from the past."""
    if max_sweeps is None:
        budget = power_of_two(_WORK_FOR_DRAW / dynamics.cost, 256, 2**14)
    else:
        budget = check_count("max_sweeps", max_sweeps)
    depth = _FIRST_DEPTH
    diagnostics = []
    if not is_traced(dynamics):
        # The trial only saves time: a draw is the same from any depth at which it coalesces.
        times = _trial_times(dynamics, memo, min(_QUICK_SWEEPS, budget))
        if not times.all():
            long_trial = functools.partial(_long_trial, dynamics, times, budget)
            times = memo.recall(("long trial", budget), long_trial)
        times_or_budget = np.where(times > 0, times, budget)
        depth = int(np.quantile(times_or_budget, 0.9, method="higher"))
        diagnostics = [_not_coalesced(not times.any(), "No trial draw coalesced", budget)]
    return Plan(
        _coupling(dynamics, depth, budget, num_draws),
        {"method": "cftp", "max_sweeps": budget},
        diagnostics,
        functools.partial(_review_coalescence, budget),
    )


def plan_chains(
    dynamics: Dynamics, memo: Memo, num_draws: int, options: SampleOptions, *, may_degenerate: Flag
) -> Plan:
    """Plan draws from chains, whose length a pilot chooses unless `options.check` is off.

    `options.method` names the dynamics, and `options.start` is one bool matrix or one for each
    chain.
    """
    draws_per_chain = options.kept_from_each_chain
    if options.sweeps is not None:
        check_sweeps(options.sweeps)  # now, and not after a pilot
    if options.thin is not None and draws_per_chain == 1:
        raise ValueError("`thin` spaces the draws of one chain, so it needs `draws_per_chain`.")
    starts = cast(AnyArray | None, options.start)
    has_own_starts = starts is not None and starts.ndim == 3
    start = starts[0] if starts is not None and has_own_starts else starts

    if options.check:
        tuned = _tuned_by_pilot(dynamics, memo, num_draws, options, start, may_degenerate)
    else:
        tuned = _as_given(options)
    info: RunInfo = {"method": options.method, "sweeps": tuned.sweeps}
    if draws_per_chain > 1:
        info["thin"] = tuned.thin
    diagnostics = list(tuned.diagnostics)
    if starts is not None and is_traced(starts, dynamics.space):
        is_outside = dynamics.space.breaches(starts).any()
        diagnostics.append(Diagnostic(is_outside, lambda: _OUTSIDE, ValueError))
    inputs: tuple[PyTree, ...] = ()
    if starts is not None and has_own_starts:
        inputs = (start_of_each_draw(dynamics, starts, draws_per_chain=draws_per_chain),)
    return Plan(
        Ensemble.from_start(dynamics, start, tuned.sweeps, tuned.thin, draws_per_chain),
        info | tuned.info,
        diagnostics,
        draws_per_chain=draws_per_chain,
        inputs=inputs,
        curves=tuned.curves,
    )


def _as_given(options: SampleOptions) -> _Tuning:
    sweeps = options.unchecked_sweeps()
    if options.thin is None and options.kept_from_each_chain > 1:
        raise ValueError("check=False runs no pilot, so `draws_per_chain` needs `thin`.")
    thin = 1 if options.thin is None else check_count("thin", options.thin)
    return _Tuning(sweeps, np.asarray(thin, np.int32), {}, [], None)


def _tuned_by_pilot(
    dynamics: Dynamics,
    memo: Memo,
    num_draws: int,
    options: SampleOptions,
    start: AnyArray | None,
    may_degenerate: Flag,
) -> _Tuning:
    """Run the pilot. If each chain has its own start, `start` is the first of them."""
    from_anywhere = np.ndim(options.start) == 3  # type: ignore[arg-type]
    run_pilot = functools.partial(graph_pilot.pilot, dynamics, start, from_anywhere=from_anywhere)
    if is_traced(start):
        mixing = run_pilot()
    else:
        start_bytes = None if start is None else np.packbits(start).tobytes()
        pilot_name = (options.method, start_bytes, from_anywhere)
        mixing = memo.recall(pilot_name, run_pilot)

    # The pilot's first diagnostic is that chains disagree, which is said here in terms of graphs.
    sweeps, (_, *other_diagnostics) = mixing.choose(options.sweeps, num_draws)
    diagnostics = [
        graph_pilot.disagreement(mixing, start is not None),
        *other_diagnostics,
        graph_pilot.degeneracy(mixing, dynamics, may_degenerate),
    ]
    info: RunInfo = {}
    if start is not None and not is_traced(start) and dynamics.needs_run_from_full_graph:
        usual_ties = np.asarray(mixing.last_values)
        run_from_full_graph = functools.partial(dynamics.run_from_full_graph, usual_ties)
        outcome = str(memo.recall((*pilot_name, "full"), run_from_full_graph))
        info["from_full_graph"] = outcome
        diagnostics.append(Diagnostic(outcome == "stuck", lambda: _STUCK))

    xp = array_module(mixing)
    thin = xp.ceil(mixing.relaxation) if options.thin is None else check_count("thin", options.thin)
    curves = mixing.curves("mean ties, in the chains from each start")
    return _Tuning(
        sweeps, xp.asarray(thin).astype(np.int32), info | mixing.info(), diagnostics, curves
    )


def _coupling(dynamics: Lockstep, first_depth: int, budget: int, num_draws: int) -> Coupling:
    return Coupling(dynamics, np.int32(first_depth), np.int32(budget), np.int32(num_draws))


def _trial_times(dynamics: Lockstep, memo: Memo, budget: int) -> Ints:
    """Return the coalescence time of one trial draw for each lane, or 0 if it did not coalesce."""
    return memo.recall(("trial draws", budget), lambda: _trial(dynamics, _FIRST_DEPTH, budget))


def _long_trial(dynamics: Lockstep, times: Ints, budget: int) -> Ints:
    """Take the trial further back, one doubling at a time so that it can show its progress."""
    depth = _QUICK_SWEEPS
    with progress(budget, unit="trial sweeps") as report:
        while depth < budget and not times.all():
            report(depth)
            depth = min(2 * depth, budget)
            times = np.where(times > 0, times, _trial(dynamics, depth, depth))
    return times


def _trial(dynamics: Lockstep, first_depth: int, budget: int) -> Ints:
    sampler = _coupling(dynamics, first_depth, budget, dynamics.lanes)
    stages = workers.stages(Plan(sampler, {}), PILOT_SEED)
    records = jax.device_get(workers.Pipeline(stages).run(0).records)
    times = records["coalescence"] * records["met"]
    return cast(Ints, times[: dynamics.lanes])


def _review_coalescence(budget: int, records: Records) -> RunReport:
    met = records["met"] > 0
    failed = _not_coalesced(~met.all(), "Some draws did not coalesce", budget)
    info = {"depth": records["depth"], "coalescence": records["coalescence"]}
    return RunReport(info, [failed], met)


def _not_coalesced(failed: Flag, what: str, budget: int) -> Diagnostic:
    message = (
        f"{what} within {budget:,} sweeps: the bounding chains did not meet. Raise `max_sweeps`, "
        'or use method="gibbs". Keeping only the draws that do coalesce would bias them.'
    )
    return Diagnostic(failed, lambda: message, ConvergenceError, clears_ok=False)
