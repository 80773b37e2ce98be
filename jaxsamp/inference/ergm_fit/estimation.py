"""From a problem to its estimate: exactly, by pseudo-likelihood, or by Monte Carlo."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, Floats
from jaxsamp.core.errors import ConvergenceError, warn
from jaxsamp.core.execution.draw_check import check_draws
from jaxsamp.core.execution.progress import progress
from jaxsamp.core.results.draws import Estimate
from jaxsamp.core.streams import Seed
from jaxsamp.graphs.ergm import constraint_on, rule_of
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.terms.covariates import edges
from jaxsamp.graphs.terms.term import Independent, Structural
from jaxsamp.inference.ergm_fit import mle
from jaxsamp.inference.ergm_fit.likelihood import log_likelihood_gain
from jaxsamp.inference.ergm_fit.phases import check_other_phases
from jaxsamp.inference.ergm_fit.problem import FitProblem
from jaxsamp.inference.ergm_fit.pseudo import ChangeScoreDesign, Regression, infinite_estimate
from jaxsamp.inference.ergm_fit.simulator import Simulator

# These limit what is kept for a plot of traces.
_MOST_PLOTTED_CHAINS = 8
_MOST_PLOTTED_DRAWS = 128


class FitEstimate(NamedTuple):
    """An estimate in the parameters of a `FitProblem`, whose covariates may be centred."""

    parameters: Floats
    is_free: Bools
    covariance: Floats  # of those that are free
    monte_carlo_covariance: Floats  # the part of that which is due to simulation
    log_likelihood: Estimate
    method: str
    typical_graph: Bools  # one that is like the model's draws
    traces: Floats | None = None
    notes: tuple[str, ...] = ()


def estimate(
    seed: Seed, problem: FitProblem, method: str, init: Floats | None, wants_likelihood: bool
) -> FitEstimate:
    """Estimate the free parameters. A decay that reaches 0 is held there, and the rest refitted."""
    try:
        return _estimate(seed, problem, method, init, wants_likelihood)
    except mle.DecayAtZero as limit:
        is_zero = np.arange(len(problem.held)) == limit.place
    warn(
        f"The estimate of {problem.names[is_zero][0]} is 0, the least that it can be. It is held "
        "there, and the rest is fitted."
    )
    rest = problem._replace(held=problem.held * ~is_zero, is_free=problem.is_free & ~is_zero)
    return estimate(seed, rest, method, init, wants_likelihood)


def _estimate(
    seed: Seed, problem: FitProblem, method: str, init: Floats | None, wants_likelihood: bool
) -> FitEstimate:
    constraint = constraint_on(problem.model)
    pseudo = _PseudoLikelihood(problem)
    is_exact = pseudo.is_independent.all() and not constraint.is_any
    if method == "mple" and (constraint.keeps or problem.is_decay.any()):
        raise ValueError('"mple" can neither estimate a decay nor keep the edges or the degrees.')
    if method != "mple" and not is_exact:
        return _by_monte_carlo(seed, problem, pseudo, init, wants_likelihood)
    regression = pseudo.fit(problem.is_free_coef, problem.held)
    return FitEstimate(
        parameters=regression.coef,
        is_free=problem.is_free_coef,
        covariance=regression.covariance,
        monte_carlo_covariance=0 * regression.covariance,
        log_likelihood=Estimate(regression.log_likelihood, 0.0),
        method="exact" if is_exact else "mple",
        typical_graph=problem.graph,
    )


def _by_monte_carlo(
    seed: Seed,
    problem: FitProblem,
    pseudo: "_PseudoLikelihood",
    init: Floats | None,
    wants_likelihood: bool,
) -> FitEstimate:
    _check_not_extreme(problem, pseudo.design)
    # With its dependent terms at 0 the model is fitted exactly, and cannot be degenerate.
    held_without_dependent = problem.held * (pseudo.is_independent | problem.is_decay)
    independent = pseudo.fit(problem.is_free_coef & pseudo.is_independent, held_without_dependent)
    anchor = np.where(problem.is_free, independent.coef, problem.held)

    guess = init
    if guess is None and problem.shift is None:
        # The pseudo-likelihood can be unbounded where the likelihood is not.
        with contextlib.suppress(ConvergenceError):
            guess = pseudo.fit(problem.is_free_coef, problem.held).coef

    if constraint_on(problem.model).is_any:
        # No model's likelihood is known here, so it is given relative to the null model's.
        base = 0 * anchor
        base_log_likelihood = 0.0
    else:
        base = independent.coef
        base_log_likelihood = independent.log_likelihood

    with progress(None, unit="sweeps") as report:
        simulator = Simulator(seed, problem, anchor, report)
        point = mle.maximize(simulator, pseudo.design.scale[:-1], anchor, guess)
        notes = check_other_phases(simulator, point)
        gain = Estimate(np.nan, np.nan)
        if wants_likelihood:
            gain = log_likelihood_gain(simulator, point, base)

    last_graph = point.run.end.unconditional[0].matrix(0, problem.graph.shape[1])
    check_draws(rule_of(problem.model, problem.graph), last_graph[None])
    # With targets the graph gave only the nodes, and need not be like the draws.
    typical_graph = problem.graph if problem.shift is None else last_graph
    return FitEstimate(
        parameters=point.parameters,
        is_free=problem.is_free,
        covariance=point.covariance + point.monte_carlo_covariance,
        monte_carlo_covariance=point.monte_carlo_covariance,
        log_likelihood=Estimate(base_log_likelihood + gain.value, gain.standard_error),
        method="mle",
        typical_graph=typical_graph,
        traces=_traces(point.run.gaps, problem.is_free),
        notes=notes,
    )


def _traces(gaps: Floats, is_free: Bools) -> Floats:
    """Thin (chain, batch, draw, term) statistics to a few (chain, draw, term) ones to plot."""
    by_chain = gaps.reshape(len(gaps), -1, len(is_free))
    stride = math.ceil(by_chain.shape[1] / _MOST_PLOTTED_DRAWS)
    return by_chain[:_MOST_PLOTTED_CHAINS, ::stride, is_free]


class _PseudoLikelihood:
    """The pseudo-likelihood of a problem.

    Its design has one more column, for an intercept that stands in for a count that is kept.
    """

    def __init__(self, problem: FitProblem) -> None:
        self.problem = problem
        self.constraint = constraint_on(problem.model)
        terms = problem.terms_at(problem.held)
        space = space_of(problem.model)
        self.is_independent = np.array([isinstance(term, Independent) for term in terms])
        dyads = space.free & ~problem.missing & self.constraint.can_toggle(problem.graph)
        shift = None if problem.shift is None else np.append(problem.shift, 0)
        design = ChangeScoreDesign.of([*terms, edges()], space, problem.graph, dyads)
        self.design = design._replace(shift=shift)

    def fit(self, chosen: Bools, held: Floats) -> Regression:
        """Estimate the `chosen` parameters, with the others at their values in `held`.

        The result's `coef` has all the parameters. Under a constraint it is only a place to start.
        """
        columns = np.append(chosen, self.constraint.keeps is not None)
        names = np.append(self.problem.names, "edges")[columns].tolist()
        design = self.design.only(columns, np.append(self.problem.coef_at(held), 0))
        coef = held.copy()
        try:
            regression = design.regress(names)
        except (ValueError, ConvergenceError):
            if not self.constraint.keeps:
                raise
            return Regression(coef, np.zeros(0), np.nan)  # the chains will tell what is wrong
        coef[chosen] = regression.coef[: chosen.sum()]
        return regression._replace(coef=coef)


def _check_not_extreme(problem: FitProblem, design: ChangeScoreDesign) -> None:
    """Raise an error if the data have a statistic at its extreme, where its estimate is infinite.

    A monotone term has its extremes at the empty and the full graph. No count is below 0.
    """
    model = problem.model
    # At an extreme, no toggle moves a statistic further out. That is seldom so, and quick to see.
    is_one_way = (design.scores.min(0) >= 0) | (design.scores.max(0) <= 0)
    has_targets = problem.shift is not None
    is_suspect = problem.is_free & (is_one_way[:-1] | has_targets)
    is_suspect_term = is_suspect[~problem.is_decay]
    suspects = {
        place: term
        for place, term in enumerate(model.terms)
        if is_suspect_term[place] and isinstance(term, Structural)
    }
    if not suspects:
        return

    def statistics(graph: AnyArray) -> Floats:
        return np.array(model.statistics(graph), float)

    space = space_of(model)
    shift = 0 if problem.shift is None else problem.shift
    of_empty = statistics(space.lowest)
    of_full = statistics(space.highest)
    with_missing_absent = statistics(problem.graph) + shift
    with_missing_present = statistics(problem.graph | problem.missing) + shift
    for place, term in suspects.items():
        observed = with_missing_absent[place]
        if not term.is_monotone:
            if observed <= 0 and not problem.missing.any():
                raise infinite_estimate({term.name: -1})
            continue
        least, most = sorted([of_empty[place], of_full[place]])
        is_known = observed == with_missing_present[place]
        if least != most and is_known and not least < observed < most:
            raise infinite_estimate({term.name: 1 if observed >= most else -1})
