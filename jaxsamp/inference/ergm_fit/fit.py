"""Fitting an ERGM to an observed graph."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from scipy import special

from jaxsamp.core.display.tables import Displayed, TextTable
from jaxsamp.core.errors import ConvergenceError, check_choice
from jaxsamp.core.inputs.matrices import Bools, Floats, as_labelled, as_mask, check_symmetric
from jaxsamp.core.streams import Seed, stream
from jaxsamp.core.tracing import check_not_tracing, entry_point
from jaxsamp.graphs.ergm import ERGM
from jaxsamp.graphs.terms.term import Independent, Structural, Term
from jaxsamp.inference.ergm_fit import goodness, mle
from jaxsamp.inference.ergm_fit.pseudo import Design, infinite

_TITLES = {
    "exact": "Maximum likelihood (exact)",
    "mle": "Monte Carlo maximum likelihood",
    "mple": "Maximum pseudo-likelihood (standard errors and AIC are unreliable)",
}
_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."), (np.inf, ""))


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ERGMFit(Displayed):
    """What `fit_ergm` returns.

    Attributes:
        model: The `ERGM` at the estimate.
        coef, covariance: The estimate, and its covariance with the Monte Carlo part included.
        monte_carlo_errors: That part, for each coefficient.
        log_likelihood, log_likelihood_error: With its Monte Carlo error. For `"mple"` it is the
            log pseudo-likelihood.
        method: `"mle"`, `"mple"`, or `"exact"` for a dyad-independent model.
        num_dyads: The dyads that were free and observed.
    """

    model: ERGM
    coef: Floats
    covariance: Floats
    monte_carlo_errors: Floats
    log_likelihood: float
    log_likelihood_error: float
    method: str
    num_dyads: int
    _graph: Bools
    _missing: Bools

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.names

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    @property
    def p_values(self) -> Floats:
        return 2 * special.ndtr(-abs(self.coef / self.standard_errors))

    @property
    def aic(self) -> float:
        return 2 * len(self.coef) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return float(np.log(self.num_dyads) * len(self.coef) - 2 * self.log_likelihood)

    def goodness_of_fit(self, key: Array, num_draws: int = 200) -> goodness.GoodnessOfFit:
        """The data's degrees, shared partners and geodesic distances, against draws of the fit."""
        return goodness.compare(key, self.model, self._graph, self._missing, num_draws)

    def _tables(self) -> Iterator[TextTable]:
        errors, rows = self.standard_errors, []
        shares = 100 * (1 - np.sqrt(1 - (self.monte_carlo_errors / errors) ** 2))
        columns = zip(self.names, self.coef, errors, shares, self.p_values, strict=True)
        for name, coef, error, share, p in columns:
            stars = next(marks for level, marks in _STARS if p < level)
            p_text = "<1e-04" if p < 1e-4 else f"{p:.4f}"
            rows.append(
                [
                    name,
                    f"{coef:.5f}",
                    f"{error:.5f}",
                    f"{share:.0f}",
                    f"{coef / error:.3f}",
                    p_text,
                    f"{stars:<3}",
                ]
            )
        header = "", "Estimate", "Std. Error", "MCMC %", "z value", "Pr(>|z|)", ""
        count, pseudo = self.num_dyads, "pseudo-" * (self.method == "mple")
        notes = [
            f"Null {pseudo}deviance: {2 * np.log(2) * count:.1f} on {count} degrees of freedom",
            f"Residual {pseudo}deviance: {-2 * self.log_likelihood:.1f} on {count - len(rows)} "
            "degrees of freedom",
            f"AIC: {self.aic:.1f}  BIC: {self.bic:.1f}  "
            f"(MC Std. Err. = {2 * self.log_likelihood_error:.2g})",
        ]
        yield TextTable(_TITLES[self.method], header, rows, notes)


@entry_point
def fit_ergm(
    key: Array,
    graph: Any,
    terms: Sequence[Any],
    *,
    directed: bool = False,
    method: str = "mle",
    loops: bool = False,
    bipartite: int | None = None,
    allowed: Any = None,
    present: Any = None,
    missing: Any = None,
) -> ERGMFit:
    """Estimate an ERGM's coefficients. A dyad-independent model is fitted exactly.

    Args:
        key: A JAX random key.
        graph: The data. A graph object, or a labelled matrix that knows its kind, sets `directed`
            and `bipartite` by itself.
        terms: A list of terms from `jaxsamp.terms`.
        method: `"mle"`, or `"mple"` for the pseudo-likelihood estimate, which is quick but rough.
        directed, loops, bipartite, allowed, present: As for `ERGM`.
        missing: A bool mask of the dyads that were not observed. Their cells are not read.

    Raises:
        ConvergenceError: If an estimate is infinite, or the model is degenerate near the data.

    >>> fit = fit_ergm(jax.random.key(0), js.datasets.karate_club(), [js.terms.edges()])
    >>> round(float(fit.coef[0]), 4)
    -1.8233
    """
    seed = stream(key)
    check_choice("method", method, ("mle", "mple"))
    check_not_tracing("fit_ergm", "`expectation`")
    if missing is not None and np.shape(graph) == np.shape(missing) != ():
        graph = np.where(missing, 0, graph) if isinstance(graph, np.ndarray | list) else graph
    data = as_labelled(graph, "graph")
    rows, cols = data.shape
    if bipartite is None and (data.kind == "bipartite" or rows != cols):
        bipartite = rows
    count = len(jax.tree.leaves(terms, lambda x: isinstance(x, Term)))
    support = {"loops": loops, "bipartite": bipartite, "allowed": allowed, "present": present}
    size, directed = rows if bipartite is None else rows + cols, directed or data.kind == "directed"
    model = ERGM(size, terms, np.zeros(count), directed=directed, **support)

    space = model._space
    hidden = (
        np.zeros(space.shape, bool) if missing is None else as_mask(missing, "missing", space.shape)
    )
    if space.kind == "undirected":
        check_symmetric(hidden, "missing")
    cells = np.asarray(space.as_member(np.where(hidden, space.lowest, data.values), "graph"))
    hidden &= space.highest & ~space.lowest
    if not (dyads := space.free & ~hidden).any():
        raise ValueError("No dyad is both free and observed, so there is nothing to fit.")
    found = _estimate(seed, model, cells, hidden, Design.of(model, cells, dyads), method)
    fitted = model.with_coef(found["coef"])._set(_labels=data._labels)
    return ERGMFit(model=fitted, num_dyads=int(dyads.sum()), _graph=cells, _missing=hidden, **found)


def _estimate(
    seed: Seed, model: ERGM, graph: Bools, missing: Bools, design: Design, method: str
) -> dict[str, Any]:
    independent = np.array([isinstance(term, Independent) for term in model.terms])
    if method == "mple" or independent.all():
        return design.regress(model.names)._asdict() | {
            "method": "exact" if independent.all() else "mple",
            "monte_carlo_errors": np.zeros(len(independent)),
            "log_likelihood_error": 0.0,
        }
    _check_not_extreme(model, graph, missing)
    simple = design.only(independent).regress(np.array(model.names)[independent].tolist())
    anchor = np.zeros(len(independent))
    anchor[independent] = simple.coef
    try:
        guess = design.regress(model.names).coef
    except ConvergenceError:
        guess = None  # the pseudo-likelihood can be unbounded where the likelihood is not
    simulator = mle.Simulator(seed, model, graph, missing, design.scale)
    point, covariance, error = mle.maximize(simulator, anchor, guess)
    simulator.check_other_phases(point)
    gain = simulator.log_likelihood_gain(anchor, point.coef)
    return {
        "coef": point.coef,
        "covariance": covariance,
        "log_likelihood": simple.log_likelihood + float(gain.value),
        "method": "mle",
        "monte_carlo_errors": np.sqrt(error.diagonal()),
        "log_likelihood_error": float(gain.standard_error),
    }


def _check_not_extreme(model: ERGM, graph: Bools, missing: Bools) -> None:
    """Built-in terms are monotone, so the empty and the full graph give their extremes."""
    graphs = model._space.lowest, graph, graph | missing, model._space.highest
    values = np.array([model.statistics(y) for y in graphs]).T
    for term, (empty, least, most, full) in zip(model.terms, values, strict=True):
        if (
            isinstance(term, Structural)
            and empty != full
            and least == most
            and least in (empty, full)
        ):
            raise infinite({term.name: 1 if least == max(empty, full) else -1})
