"""Choosing a method for a `FixedMargins`, and checking that it serves the model."""

import dataclasses
import math
from typing import get_args

import numpy as np

from jaxsamp.core.aliases import AnyArray, Flag, Form, MarginMethod, Method
from jaxsamp.core.errors import Diagnostic, InfeasibleError, check_choice
from jaxsamp.core.execution.layout import Matrices
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.cell_scores import overruled_scores, overwhelming, score_checks
from jaxsamp.core.inputs.matrices import MAX_CELLS, check_concrete, check_size
from jaxsamp.core.inputs.support import Support
from jaxsamp.core.results.mixing import check_sweeps
from jaxsamp.core.tracing import array_module, as_numpy, is_traced, without_gradient
from jaxsamp.margins.exact import exact_plans
from jaxsamp.margins.held_margins import HeldMargins
from jaxsamp.margins.sequential.weighted_plans import plan_sequential
from jaxsamp.margins.structure.realize import moved_onto
from jaxsamp.margins.switching import chain_plans, rao

SMALL = 2**15  # cells: up to here compiling costs most, and the packed chains need least of it
_OPTIONS = {
    "exact": ("sweeps",),  # it has no use for them, but a program may pass back those of `info`
    "trade": ("sweeps",),
    "switch": ("sweeps",),
    "edges": ("sweeps",),
    "rao": ("sweeps", "variant", "bound", "draws_per_chain"),
    "maxent": ("order",),
    "columns": (),
}
_INFINITE_SCORE = (
    "A traced score in log_odds is infinite. The chains must know beforehand which cells are held: "
    "mark them in `allowed` or `present`."
)


def plan(margins: HeldMargins, form: Form, num_draws: int, options: SampleOptions) -> Plan:
    check_choice("method", options.method, get_args(MarginMethod))
    check_choice("form", form, get_args(Form))
    if form == "matrix":
        check_size(margins.shape)
    if options.sweeps is not None:
        check_sweeps(options.sweeps)  # now, and not after a pilot
    method = _choose(margins, options) if options.method == "auto" else options.method
    options = options._replace(method=method, form=None)
    options.check_apply_to(method, _OPTIONS)
    if margins.scores is not None and method not in ("trade", "switch"):
        raise ValueError(f'method={method!r} takes no log_odds. Use "auto", "trade" or "switch".')
    if margins.strata is not None and method in ("rao", "maxent", "columns"):
        raise ValueError(
            f'method={method!r} takes no strata. Use "auto", or a model for each block.'
        )
    found = _plan_by_method(margins, num_draws, options)
    layout = found.layout if isinstance(found.layout, Matrices) else Matrices(shape=margins.shape)
    if form == "edges":
        layout = dataclasses.replace(layout, num_edges=margins.count_ones())
    rule = margins.list_rule() if method == "edges" else margins.matrix_rule()
    return dataclasses.replace(found, layout=layout, rule=rule)


def check_recursion_serves(margins: HeldMargins, wanted: str, advice: str) -> None:
    """Raise unless the matrices can be counted, and drawn, by Miller and Harrison's recursion."""
    check_concrete(f"For {wanted}, the model", (margins.dense, margins.sparse))
    if obstacle := _obstacle_to_recursion(margins):
        raise ValueError(f"{wanted} does not serve {obstacle}. {advice}")


def _plan_by_method(margins: HeldMargins, num_draws: int, options: SampleOptions) -> Plan:
    memo = margins.memo
    if options.method == "exact":
        check_recursion_serves(margins, 'method="exact"', exact_plans.SAMPLE_ADVICE)
        return exact_plans.plan(*margins.host_sums(), lambda: np.asarray(margins.space.start), memo)
    if options.method == "edges":
        return chain_plans.plan_sparse(margins.edges, memo, num_draws, options)
    if options.method == "rao":
        return rao.plan(margins.space, memo, options)
    if options.method in ("maxent", "columns"):
        return plan_sequential(margins.space, memo, options.method, options.order)
    if margins.scores is None:
        return chain_plans.plan_packed(margins.space, memo, num_draws, options)
    return _plan_with_scores(margins, margins.scores, num_draws, options)


def _plan_with_scores(
    margins: HeldMargins, log_odds: AnyArray, num_draws: int, options: SampleOptions
) -> Plan:
    space = margins.space
    scores = as_numpy(without_gradient(log_odds))
    xp = array_module(scores, space)
    is_infinite = xp.isinf(scores)
    is_unmet = is_infinite & (space.free | (space.start != (scores > 0)))
    infinite = Diagnostic(is_unmet.any(), lambda: _INFINITE_SCORE, ValueError)
    overruled = margins.memo.recall("overruled", lambda: _overrules_huge_scores(margins, scores))
    checks = [*score_checks(scores, space.kind), infinite, overruled_scores(overruled)]
    for check in checks:
        if not is_traced(check.failed):
            check.report()  # now, and not after a pilot
    finite = xp.where(xp.isfinite(scores), scores, 0)
    scored = margins.memo.recall("scored space", lambda: space.with_scores(finite))
    found = chain_plans.plan_packed(scored, margins.memo, num_draws, options)
    return dataclasses.replace(found, diagnostics=[*checks, *found.diagnostics])


def _overrules_huge_scores(margins: HeldMargins, scores: AnyArray) -> Flag:
    """Tell whether no matrix obeys all the huge scores. If traced, each line is judged alone."""
    space = margins.space
    at_zero, at_one = overwhelming(scores, space.free)
    if is_traced(at_zero, space):
        ones = space.start & space.free
        room = space.free & ~at_zero
        overruled: Flag = False
        for axis in (0, 1):
            needed = ones.sum(axis)
            overruled |= ((needed < at_one.sum(axis)) | (needed > room.sum(axis))).any()
        return overruled
    if not (at_zero.any() or at_one.any()):
        return False
    start = np.asarray(space.start)
    present = np.asarray(at_one | (start & ~space.free))
    allowed = np.asarray(present | (space.free & ~at_zero))
    try:
        moved_onto(start, Support(space.kind, allowed, present), margins.strata)
    except InfeasibleError:
        return True
    return False


def _choose(margins: HeldMargins, options: SampleOptions) -> Method:
    cells = math.prod(margins.shape)
    dense = margins.dense
    if not options.check:
        options.unchecked_sweeps()
    if margins.is_traced or cells > MAX_CELLS or margins.scores is not None:
        return "edges" if dense is None else "trade"
    if _is_quick_to_draw_exactly(margins, options.sweeps):
        return "exact"
    if cells <= SMALL or (dense and (dense.masked or dense.unique)):
        return "trade"
    sums = margins.host_sums()
    if not options.check:
        return chain_plans.likely_cheaper_method(sums, margins.kind)
    return chain_plans.cheaper_method(
        sums, margins.kind, lambda: margins.edges, lambda: margins.space, margins.memo
    )


def _is_quick_to_draw_exactly(margins: HeldMargins, sweeps: int | None) -> bool:
    if is_traced(sweeps) or math.prod(margins.shape) > SMALL or _obstacle_to_recursion(margins):
        return False
    # The sweeps that exact draws report ask for the same draws again.
    asks_for_chains = sweeps is not None and sweeps != exact_plans.ample_sweeps(margins.shape)
    return not asks_for_chains and exact_plans.is_quick(*margins.host_sums(), margins.memo)


def _obstacle_to_recursion(margins: HeldMargins) -> str | None:
    if margins.kind != "bipartite":
        return f"kind={margins.kind!r}"
    if margins.strata is not None:
        return "a model with strata"
    return "a model with a mask" if margins.dense is not None and margins.dense.masked else None
