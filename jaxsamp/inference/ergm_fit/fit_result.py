"""A fitted ERGM, and how it prints."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from jaxsamp.core import target
from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.display import figures
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable
from jaxsamp.core.errors import warn
from jaxsamp.core.execution.model import digest_of_functions
from jaxsamp.core.logistic import expit
from jaxsamp.core.streams import Key
from jaxsamp.graphs.ergm import ERGM, centred, constraint_on
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.toggles.dyad_scores import scores_at
from jaxsamp.inference.ergm_fit import goodness
from jaxsamp.inference.ergm_fit.diagnostics import FitDiagnostics
from jaxsamp.inference.ergm_fit.goodness_choices import GoodnessStatistics, chosen_statistics

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_TITLES = {
    "exact": "Maximum likelihood (exact)",
    "mle": "Monte Carlo maximum likelihood",
    "mple": "Maximum pseudo-likelihood (standard errors and AIC are unreliable)",
}
_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ERGMFit(Displayed):
    """A fitted ERGM, as `fit_ergm` returns it.

    Attributes:
        model: The `ERGM` at the estimate. Its chains start from the data.
        coef: The estimate, with any offsets, and each estimated decay after its term. Where it is
            infinite, `model` has 0 and holds the dyads.
        covariance: The covariance of the estimate, with the Monte Carlo part included.
        monte_carlo_errors: The Monte Carlo standard error of each coefficient.
        log_likelihood: The log-likelihood at the estimate, or for `"mple"` the log
            pseudo-likelihood. Under a constraint it is given relative to the model whose
            coefficients are all 0.
        log_likelihood_error: Its Monte Carlo error.
        method: `"mle"`, `"mple"`, or `"exact"` for a dyad-independent model.
        num_dyads: The dyads that were free and observed.
        notes: Which checks for degeneracy ran out of their budget. They are printed too.
    """

    model: ERGM
    coef: Floats
    covariance: Floats
    monte_carlo_errors: Floats
    log_likelihood: float
    log_likelihood_error: float
    method: str
    num_dyads: int
    notes: tuple[str, ...] = ()
    _names: tuple[str, ...] = ()  # by default the model's
    _graph: Bools | None
    _missing: Bools
    _is_free: Bools = dataclasses.field(default_factory=lambda: np.zeros(0, bool))  # by default all
    _traces: Floats | None = None
    _diagnostics: FitDiagnostics | None = None
    _attributes: Mapping[str, Any] | None = None  # that a formula of statistics may name
    _custom_terms: str | None = None  # a digest of what they computed during the fit

    def __post_init__(self) -> None:
        if not self._names:
            object.__setattr__(self, "_names", self.model.names)
        if not len(self._is_free):
            object.__setattr__(self, "_is_free", np.ones(len(self.coef), bool))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coefficients, in their order."""
        return self._names

    @property
    def standard_errors(self) -> Floats:
        """The standard errors, with the Monte Carlo part. A held coefficient has NaN."""
        return np.where(self._is_free, np.sqrt(self.covariance.diagonal()), np.nan)

    @property
    def odds_ratios(self) -> Floats:
        """The factor by which one more of each term multiplies a tie's odds. A decay has NaN."""
        is_decay = [name.endswith(".decay") and name not in self.model.names for name in self.names]
        with np.errstate(over="ignore"):
            return np.where(is_decay, np.nan, np.exp(self.coef))

    @property
    def p_values(self) -> Floats:
        """The two-sided Wald test of each coefficient against 0. For `"mple"` it warns."""
        self._warn_if_errors_are_unreliable()
        return self._wald_p_values()

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return 2 * int(self._is_free.sum()) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the free dyads as the sample size."""
        return float(np.log(self.num_dyads) * int(self._is_free.sum()) - 2 * self.log_likelihood)

    def confidence_intervals(self, level: float = 0.95) -> Floats:
        """Wald intervals for the coefficients. For `"mple"` they are too narrow, and it warns.

        Args:
            level: The share of such intervals that cover the truth.

        Returns:
            Each coefficient's lower and upper limit, as a (term, 2) array.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1; got {level}.")
        self._warn_if_errors_are_unreliable()
        half_width = NormalDist().inv_cdf((1 + level) / 2) * self.standard_errors
        return np.stack([self.coef - half_width, self.coef + half_width], 1)

    def to_pandas(self, level: float = 0.95) -> "pandas.DataFrame":
        """Tabulate the coefficients.

        Args:
            level: The level of the confidence intervals.

        Returns:
            A frame with a row for each term.
        """
        import pandas

        lower, upper = self.confidence_intervals(level).T
        columns = {
            "coef": self.coef,
            "standard_error": self.standard_errors,
            "monte_carlo_error": self.monte_carlo_errors,
            "p_value": self._wald_p_values(),
            "lower": lower,
            "upper": upper,
            "odds_ratio": self.odds_ratios,
        }
        return pandas.DataFrame(columns, pandas.Index(self.names, name="term"))

    def tie_probabilities(self) -> Floats:
        """Return each dyad's probability of a tie, given the rest of the data.

        Missing dyads count as absent. For probabilities that are given nothing, average the draws
        of `model`; the two are the same if it is dyad-independent.

        Returns:
            A matrix in the graph's shape and order. A held dyad has 0 or 1.
        """
        self._warn_if_terms_changed()
        model = centred(self.model)
        space = space_of(self.model)
        constraint = constraint_on(self.model)
        if constraint.keeps:
            raise ValueError(
                f"With the {constraint} kept, the rest of a graph decides each dyad. "
                "Average the draws of `model`."
            )
        # In a dyad-independent model any graph gives the same answer, and there may be no data.
        is_exact = self.method == "exact"
        graph = np.asarray(space.lowest) if is_exact else self._data("tie_probabilities")
        chances = np.array(space.lowest, float)
        coef = np.asarray(model.coef, float)
        dyads = space.free & constraint.can_toggle(graph)
        with target.on_host():
            for i, j, scores in scores_at(model.terms, space, graph, dyads):
                chances[i, j] = expit(scores @ coef)
        return np.maximum(chances, chances.T) if space.kind == "undirected" else chances

    def plot_traces(self) -> "Sequence[Axes]":
        """Draw the last round's statistics, less the data's. They should show no trend.

        Their means may be half a standard deviation from 0, which reweighting then closes.

        Returns:
            The axes, one for each estimated term.
        """
        if self._traces is None:
            raise self._no_chains()
        names = np.array(self.names)[self._is_free].tolist()
        by_term = np.moveaxis(self._traces, -1, 0)
        return figures.traces(dict(zip(names, by_term, strict=True)))

    def diagnostics(self) -> FitDiagnostics:
        """Tell how well the chains of the fit's last round mixed.

        Returns:
            A table of each statistic's effective size, R-hat and distance from the data.
        """
        if self._diagnostics is None:
            raise self._no_chains()
        return self._diagnostics

    def goodness_of_fit(
        self, key: Key, num_draws: int = 200, *, statistics: GoodnessStatistics | None = None
    ) -> goodness.GoodnessOfFit:
        """Compare the data with draws of the fit, in what the model was not told to match.

        Args:
            key: A JAX random key.
            num_draws: How many graphs to draw from the fit.
            statistics: What to compare, as a list or a formula. A distribution has statnet's name:
                `degree`, `idegree`, `odegree`, `b1degree`, `b2degree`, `espartners`, `dspartners`
                or `distance`. `model` stands for the fit's own terms, and any other term for
                itself. By default the degrees, the shared partners and the distances.

        Returns:
            A comparison for each distribution, which prints and plots.
        """
        graph = self._data("goodness_of_fit")
        self._warn_if_terms_changed()
        chosen = chosen_statistics(statistics, self.model, self._attributes or {})
        return goodness.compare_with_draws(key, self.model, graph, self._missing, num_draws, chosen)

    def _no_chains(self) -> ValueError:
        return ValueError(f"This fit ran no chains: its method is {self.method!r}.")

    def _wald_p_values(self) -> Floats:
        from scipy import special  # slow to import

        return cast(Floats, 2 * special.ndtr(-abs(self.coef / self.standard_errors)))

    def _warn_if_errors_are_unreliable(self) -> None:
        if self.method == "mple":
            warn(
                "The pseudo-likelihood treats dependent dyads as independent, so its p-values and "
                'intervals can be far too small. For those, fit with method="mle".'
            )

    def _warn_if_terms_changed(self) -> None:
        if self._custom_terms not in (None, digest_of_functions(self.model)):
            warn(
                "A custom term no longer computes what it did during the fit, so the coefficients "
                "do not belong to it. Fit the model again."
            )

    def _data(self, wanted: str) -> Bools:
        if self._graph is None:
            raise ValueError(f"{wanted} needs a graph, and this fit was given target statistics.")
        return self._graph

    def _draw(self, ax: "Axes") -> None:
        names = np.array(self.names)
        free = self._is_free
        figures.intervals(
            ax, names[free], self.coef[free], self.standard_errors[free], "coefficient"
        )
        ax.axvline(0, color="grey", linewidth=0.8)

    def _tables(self) -> Iterator[TextTable]:
        header = ("", "Estimate", "Std. Error", "MCMC %", "z value", "Pr(>|z|)", "", "Odds ratio")
        notes = [*self._deviance_notes(), *self.notes]
        yield TextTable(_TITLES[self.method], header, self._coefficient_rows(), notes)

    def _coefficient_rows(self) -> list[list[str]]:
        errors = self.standard_errors
        # This is how much of each standard error is due to simulation.
        percents = 100 * (1 - np.sqrt(1 - (self.monte_carlo_errors / errors) ** 2))
        ratios = ["" if np.isnan(ratio) else f"{ratio:.4g}" for ratio in self.odds_ratios]
        columns = zip(
            self.names, self.coef, errors, percents, self._wald_p_values(), ratios, strict=True
        )
        rows = []
        for name, coef, error, percent, p_value, odds_ratio in columns:
            if np.isnan(error):
                rows.append([name, _digits(coef), "", "", "", "", "", odds_ratio])
                continue
            stars = next((marks for level, marks in _STARS if p_value < level), "")
            row = [
                name,
                _digits(coef),
                _digits(error),
                f"{percent:.0f}",
                f"{coef / error:.3f}",
                "<1e-04" if p_value < 1e-4 else f"{p_value:.4f}",
                f"{stars:<3}",
                odds_ratio,
            ]
            rows.append(row)
        return rows

    def _deviance_notes(self) -> list[str]:
        count = self.num_dyads
        deviance = "pseudo-deviance" if self.method == "mple" else "deviance"
        constraint = constraint_on(self.model)
        if constraint.is_any and self.method == "mle":
            null = f"Under the constraint {constraint}, deviance is less the null model's"
        else:
            null = f"Null {deviance}: {2 * np.log(2) * count:.1f} on {count} degrees of freedom"
        if np.isnan(self.log_likelihood):
            return [null]
        residual = (
            f"Residual {deviance}: {-2 * self.log_likelihood:.1f} on "
            f"{count - self._is_free.sum()} degrees of freedom"
        )
        criteria = (
            f"AIC: {self.aic:.1f}  BIC: {self.bic:.1f}  "
            f"(MC Std. Err. = {2 * self.log_likelihood_error:.2g})"
        )
        return [null, residual, criteria]


def _digits(number: float) -> str:
    """Format a number with five decimals, unless that would leave fewer than four digits."""
    return f"{number:.5f}" if abs(number) >= 0.01 or number == 0 else f"{number:#.4g}"
