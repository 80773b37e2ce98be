"""A fitted ERGM, and how it prints."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import special

from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.display import figures
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable
from jaxsamp.core.streams import Key
from jaxsamp.graphs.ergm import ERGM
from jaxsamp.inference.ergm_fit import goodness

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
        coef: The estimate.
        covariance: Of the estimate, with the Monte Carlo part included.
        monte_carlo_errors: That part, for each coefficient.
        log_likelihood: At the estimate. For `"mple"` it is the log pseudo-likelihood.
        log_likelihood_error: Its Monte Carlo error.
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
        """The terms' names, in the order of the coefficients."""
        return self.model.names

    @property
    def standard_errors(self) -> Floats:
        """The coefficients' standard errors, with the Monte Carlo part included."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def p_values(self) -> Floats:
        """The two-sided Wald test of each coefficient against 0."""
        return cast(Floats, 2 * special.ndtr(-abs(self.coef / self.standard_errors)))

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * len(self.coef) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the free dyads as the sample size."""
        return float(np.log(self.num_dyads) * len(self.coef) - 2 * self.log_likelihood)

    def goodness_of_fit(self, key: Key, num_draws: int = 200) -> goodness.GoodnessOfFit:
        """The data's degrees, shared partners and geodesic distances, against draws of the fit.

        Args:
            key: A JAX random key.
            num_draws: How many graphs to draw from the fit.

        Returns:
            A comparison for each distribution, which prints and plots.
        """
        return goodness.compare_with_draws(key, self.model, self._graph, self._missing, num_draws)

    def _draw(self, ax: "Axes") -> None:
        figures.intervals(ax, self.names, self.coef, self.standard_errors, "coefficient")
        ax.axvline(0, color="grey", linewidth=0.8)

    def _tables(self) -> Iterator[TextTable]:
        errors, rows = self.standard_errors, []
        shares = 100 * (1 - np.sqrt(1 - (self.monte_carlo_errors / errors) ** 2))
        columns = zip(self.names, self.coef, errors, shares, self.p_values, strict=True)
        for name, coef, error, share, p in columns:
            stars = next(marks for level, marks in _STARS if p < level)
            p_text = "<1e-04" if p < 1e-4 else f"{p:.4f}"
            numbers = f"{coef:.5f}", f"{error:.5f}", f"{share:.0f}", f"{coef / error:.3f}"
            rows.append([name, *numbers, p_text, f"{stars:<3}"])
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
