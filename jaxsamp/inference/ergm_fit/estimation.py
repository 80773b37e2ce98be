"""From a problem to its estimate: exactly, by pseudo-likelihood, or by Monte Carlo."""

import contextlib
from typing import NamedTuple

import numpy as np

from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.errors import ConvergenceError, warn
from jaxsamp.core.execution.progress import progress
from jaxsamp.core.results.draws import Estimate
from jaxsamp.core.streams import Seed
from jaxsamp.graphs.ergm import constraint_on
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.terms.covariates import edges
from jaxsamp.graphs.terms.term import Independent, Structural
from jaxsamp.inference.ergm_fit import mle
from jaxsamp.inference.ergm_fit.likelihood import log_likelihood_gain
from jaxsamp.inference.ergm_fit.phases import check_other_phases
from jaxsamp.inference.ergm_fit.problem import Problem
from jaxsamp.inference.ergm_fit.pseudo import Design, Regression, infinite
from jaxsamp.inference.ergm_fit.simulator import Simulator

_TRACED = 8, 128  # chains and draws, for a plot


class Found(NamedTuple):
    parameters: Floats
    is_free: Bools
    covariance: Floats  # of those that are free
    error: Floats  # the Monte Carlo part of that
    log_likelihood: Estimate
    method: str
    typical: Bools  # a graph like the model's draws
    traces: Floats | None = None
    notes: tuple[str, ...] = ()


def estimate(
    seed: Seed, problem: Problem, method: str, init: Floats | None, wants_likelihood: bool
) -> Found:
    try:
        return _estimate(seed, problem, method, init, wants_likelihood)
    except mle.DecayAtZero as limit:
        is_zero = np.arange(len(problem.held)) == limit.args[0]
    warn(
        f"The estimate of {problem.names[is_zero][0]} is 0, the least that it can be. It is held "
        "there, and the rest is fitted."
    )
    rest = problem._replace(held=problem.held * ~is_zero, is_free=problem.is_free & ~is_zero)
    return estimate(seed, rest, method, init, wants_likelihood)


def _estimate(
    seed: Seed, problem: Problem, method: str, init: Floats | None, wants_likelihood: bool
) -> Found:
    constraint = constraint_on(problem.model)
    pseudo = _PseudoLikelihood(problem)
    linear = problem.is_free & ~problem.is_decay
    is_exact = pseudo.is_independent.all() and not constraint.is_any
    if method == "mple" and (constraint.keeps or problem.is_decay.any()):
        raise ValueError('"mple" can neither estimate a decay nor keep the edges or the degrees.')
    if method == "mple" or is_exact:
        coef, covariance, value = pseudo.fit(linear, problem.held)
        how = "exact" if is_exact else "mple"
        return Found(
            coef, linear, covariance, 0 * covariance, Estimate(value, 0.0), how, problem.graph
        )

    _check_not_extreme(problem, pseudo.design)
    unmoved = problem.held * (pseudo.is_independent | problem.is_decay)
    simple = pseudo.fit(linear & pseudo.is_independent, unmoved)
    anchor = np.where(problem.is_free, simple.coef, problem.held)
    guess = init
    if guess is None and problem.shift is None:
        with contextlib.suppress(
            ConvergenceError
        ):  # it can be unbounded where the likelihood is not
            guess = pseudo.fit(linear, problem.held).coef
    with progress(None, unit="sweeps") as report:
        simulator = Simulator(seed, problem, anchor, report)
        point = mle.maximize(simulator, pseudo.design.scale[:-1], anchor, guess)
        notes = check_other_phases(simulator, point)
        # Under a constraint no model's likelihood is known, so it is told from the null model's.
        base, known = (
            (0 * anchor, 0.0) if constraint.is_any else (simple.coef, simple.log_likelihood)
        )
        gain = Estimate(np.nan, np.nan)
        if wants_likelihood:
            gain = log_likelihood_gain(simulator, point, base)
    total = Estimate(known + gain.value, gain.standard_error)
    error = point.error
    typical = problem.graph
    if problem.shift is not None:
        typical = point.run.end.families[0][0].matrix(0, problem.graph.shape[1])
    gaps = point.run.gaps.reshape(len(point.run.gaps), -1, len(anchor))
    traces = gaps[: _TRACED[0], :: -(-gaps.shape[1] // _TRACED[1]), problem.is_free]
    return Found(
        point.parameters,
        problem.is_free,
        point.covariance + error,
        error,
        total,
        "mle",
        typical,
        traces,
        notes,
    )


class _PseudoLikelihood:
    """Its design has one more column, for the intercept that stands in for a count that is kept."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.constraint = constraint_on(problem.model)
        terms = problem.terms_at(problem.held)
        space = space_of(problem.model)
        self.is_independent = np.array([isinstance(term, Independent) for term in terms])
        dyads = space.free & ~problem.missing & self.constraint.can_toggle(problem.graph)
        shift = None if problem.shift is None else np.append(problem.shift, 0)
        self.design = Design.of([*terms, edges()], space, problem.graph, dyads)._replace(
            shift=shift
        )

    def fit(self, chosen: Bools, held: Floats) -> Regression:
        """Its `coef` has all the parameters. Under a constraint, it is only a place to start."""
        columns = np.append(chosen, self.constraint.keeps is not None)
        names = np.append(self.problem.names, "edges")[columns].tolist()
        design = self.design.only(columns, np.append(self.problem.coef_at(held), 0))
        coef = held.copy()
        try:
            found = design.regress(names)
        except (ValueError, ConvergenceError):
            if not self.constraint.keeps:
                raise
            return Regression(coef, np.zeros(0), np.nan)  # the chains will tell what is wrong
        coef[chosen] = found.coef[: chosen.sum()]
        return found._replace(coef=coef)


def _check_not_extreme(problem: Problem, design: Design) -> None:
    """A monotone term has its extremes at the empty and the full graph. No count is below 0."""
    model, graph, missing = problem[:3]
    space = space_of(model)
    is_coef = ~problem.is_decay
    # At an extreme, no toggle moves a statistic further out. That is seldom so, and quick to see.
    is_one_way = (design.scores.min(0) >= 0) | (design.scores.max(0) <= 0)
    suspects = (problem.is_free & (is_one_way[:-1] | (problem.shift is not None)))[is_coef]
    places = [k for k in np.flatnonzero(suspects) if isinstance(model.terms[k], Structural)]
    if not places:
        return
    graphs = space.lowest, graph, graph | missing, space.highest
    values = np.array([model.statistics(y) for y in graphs], float).T
    values[:, 1:3] += 0 if problem.shift is None else problem.shift[:, None]
    for place in places:
        term = model.terms[place]
        empty, least, most, full = values[place]
        if isinstance(term, Structural) and not term.is_monotone:
            if least <= 0 and not missing.any():
                raise infinite({term.name: -1})
        elif empty != full and least == most and not min(empty, full) < least < max(empty, full):
            raise infinite({term.name: 1 if least >= max(empty, full) else -1})
