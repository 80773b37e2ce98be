"""From a problem to its estimate: exactly, by pseudo-likelihood, or by Monte Carlo."""

import math
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.errors import ConvergenceError, warn
from jaxsamp.core.execution.draw_check import check_draws
from jaxsamp.core.execution.progress import progress
from jaxsamp.core.results.draws import Estimate
from jaxsamp.core.streams import Seed
from jaxsamp.graphs.ergm import constraint_on, rule_of
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.terms.covariates import edges
from jaxsamp.graphs.terms.term import Independent
from jaxsamp.inference.ergm_fit import mle
from jaxsamp.inference.ergm_fit.decay_steps import DecayAtZero
from jaxsamp.inference.ergm_fit.diagnostics import FitDiagnostics, diagnose
from jaxsamp.inference.ergm_fit.existence import Existence
from jaxsamp.inference.ergm_fit.flat_likelihood import warn_if_level
from jaxsamp.inference.ergm_fit.likelihood import log_likelihood_gain
from jaxsamp.inference.ergm_fit.phases import check_other_phases
from jaxsamp.inference.ergm_fit.problem import FitProblem
from jaxsamp.inference.ergm_fit.pseudo import ChangeScoreDesign, Regression
from jaxsamp.inference.ergm_fit.simulator import Simulator

# These limit what is kept for a plot of traces.
_MOST_PLOTTED_CHAINS = 8
_MOST_PLOTTED_DRAWS = 128
_MOST_NODES_FOR_CHANCE = 64  # in a larger graph, change scores are not collinear by chance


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
    diagnostics: FitDiagnostics | None = None
    notes: tuple[str, ...] = ()


class FitOptions(NamedTuple):
    """How the caller wants a problem to be fitted."""

    method: str
    init: Floats | None
    wants_likelihood: bool
    max_sweeps: int | None


def estimate(seed: Seed, problem: FitProblem, options: FitOptions) -> FitEstimate:
    """Estimate the free parameters. A decay that reaches 0 is held there, and the rest refitted."""
    try:
        return _estimate(seed, problem, options)
    except DecayAtZero as limit:
        is_zero = np.arange(len(problem.held)) == limit.place
    warn(
        f"The estimate of {problem.names[is_zero][0]} is 0, the least that it can be. It is held "
        "there, and the rest is fitted."
    )
    rest = problem._replace(held=problem.held * ~is_zero, is_free=problem.is_free & ~is_zero)
    return estimate(seed, rest, options)


def _estimate(seed: Seed, problem: FitProblem, options: FitOptions) -> FitEstimate:
    method = options.method
    constraint = constraint_on(problem.model)
    pseudo = _PseudoLikelihood(problem)
    is_exact = pseudo.is_independent.all() and not constraint.is_any
    if method == "mple" and (constraint.keeps or problem.is_decay.any()):
        raise ValueError('"mple" can neither estimate a decay nor keep the edges or the degrees.')
    if method != "mple" and not is_exact:
        return _by_monte_carlo(seed, problem, pseudo, options)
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
    seed: Seed, problem: FitProblem, pseudo: "_PseudoLikelihood", options: FitOptions
) -> FitEstimate:
    existence = Existence(problem, pseudo.without_intercept)
    existence.check_single_terms()
    # With its dependent terms at 0 the model is fitted exactly, and cannot be degenerate.
    held_without_dependent = problem.held * (pseudo.is_independent | problem.is_decay)
    is_independent = problem.is_free_coef & pseudo.is_independent
    independent = pseudo.start(is_independent, held_without_dependent)
    anchor = np.where(problem.is_free, independent.coef, problem.held)

    # Where the pseudo-likelihood has a maximum, the graphs next to the data surround them.
    pseudo_estimate = pseudo.maximum() if problem.shift is None else None
    if pseudo_estimate is None:
        existence.doubt()
    guess = pseudo_estimate if options.init is None else options.init

    if constraint_on(problem.model).is_any:
        # No model's likelihood is known here, so it is given relative to the null model's.
        base = 0 * anchor
        base_log_likelihood = 0.0
    else:
        base = independent.coef
        base_log_likelihood = independent.log_likelihood

    with progress(None, unit="sweeps") as report:
        simulator = Simulator(seed, problem, anchor, options.max_sweeps, report)
        point = mle.maximize(simulator, existence, anchor, guess)
        warn_if_level(problem, point, existence.scale)
        notes = check_other_phases(simulator, point)
        gain = Estimate(np.nan, np.nan)
        if options.wants_likelihood:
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
        diagnostics=diagnose(problem.names[problem.is_free], point.run.gaps[..., problem.is_free]),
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

    @property
    def without_intercept(self) -> ChangeScoreDesign:
        return ChangeScoreDesign(self.design.scores[:, :-1], self.design.counts)

    def fit(self, chosen: Bools, held: Floats) -> Regression:
        """Estimate the `chosen` parameters, with the others at their values in `held`.

        The result's `coef` has all the parameters.
        """
        columns = np.append(chosen, self.constraint.keeps is not None)
        names = np.append(self.problem.names, "edges")[columns].tolist()
        design = self.design.only(columns, np.append(self.problem.coef_at(held), 0))
        regression = design.regress(names)
        coef = held.copy()
        coef[chosen] = regression.coef[: chosen.sum()]
        return regression._replace(coef=coef)

    def start(self, chosen: Bools, held: Floats) -> Regression:
        """Do as `fit` does. Under a constraint that is only a place to start, and may be `held`."""
        try:
            return self.fit(chosen, held)
        except (ValueError, ConvergenceError):
            if not self.constraint.is_any:
                raise
            return Regression(held, np.zeros(0), np.nan)  # the chains will tell what is wrong

    def maximum(self) -> Floats | None:
        """Return the estimate of all the coefficients, if it is finite and unique.

        The likelihood may have a maximum where the pseudo-likelihood has none.
        """
        try:
            return self.fit(self.problem.is_free_coef, self.problem.held).coef
        except ConvergenceError:
            return None
        except ValueError:
            if not self.constraint.keeps and not self._is_identified_elsewhere():
                raise
            return None

    def _is_identified_elsewhere(self) -> bool:
        """Tell whether change scores that are collinear in the data are so only by chance."""
        space = space_of(self.problem.model)
        if space.num_nodes > _MOST_NODES_FOR_CHANCE:
            return False
        terms = [*self.problem.terms_at(self.problem.held), edges()]
        scores = [self.design.scores]
        for density in np.linspace(0, 1, 9).tolist():
            graph = np.asarray(space.at_random(density))
            scores.append(ChangeScoreDesign.of(terms, space, graph, space.free).scores)
        free_scores = np.concatenate(scores)[:, :-1][:, self.problem.is_free_coef]
        try:
            design = ChangeScoreDesign(free_scores, np.ones(len(free_scores)))
            design.check_unique(self.problem.names[self.problem.is_free_coef].tolist())
        except ValueError:
            return False
        return True
