"""Maximum pseudo-likelihood: a logistic regression of each dyad on its change scores."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, Floats
from jaxsamp.core.distinct import distinct_rows
from jaxsamp.core.errors import ConvergenceError
from jaxsamp.core.execution.progress import progress
from jaxsamp.core.logistic import expit, log_expit
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.term import Term
from jaxsamp.graphs.toggles.dyad_scores import scores_at
from jaxsamp.inference.ergm_fit.failures import infinite_estimate

_NEWTON_STEPS = 200
_HUGE_LOG_ODDS = 20  # larger ones may be on their way to infinity


class Regression(NamedTuple):
    """The result of a logistic regression."""

    coef: Floats
    covariance: Floats
    log_likelihood: float


class ChangeScoreDesign(NamedTuple):
    """The design matrix of the regression, in which dyads with equal rows are merged."""

    scores: Floats  # (row, term), negated where there is no tie
    counts: Floats  # (row,): how many dyads have it
    offsets: Floats | float = 0.0  # what the terms that are held add

    # (term,): target statistics less the graph's, whose likelihood is then the one that is fitted
    shift: Floats | None = None

    @classmethod
    def of(
        cls, terms: Sequence[Term], space: GraphSpace, graph: Bools, dyads: AnyArray
    ) -> "ChangeScoreDesign":
        rows = []
        counts = []
        num_scored = 0
        with progress(int(np.count_nonzero(dyads)), unit="dyads") as report:
            for i, j, scores in scores_at(terms, space, graph, dyads):
                signed_scores = np.where(graph[i, j][:, None], scores, -scores)
                batch_rows, batch_counts = _merged(signed_scores, np.ones(len(i)))
                rows.append(batch_rows)
                counts.append(batch_counts)
                num_scored += len(i)
                report(num_scored)
        all_rows, all_counts = _merged(np.concatenate(rows), np.concatenate(counts))
        return cls(all_rows, all_counts)

    def only(self, terms: Bools, held: Floats) -> "ChangeScoreDesign":
        """Return the design of some of the terms, with the others at the coefficients `held`."""
        offsets = self.scores[:, ~terms] @ held[~terms]
        shift = None if self.shift is None else self.shift[terms]
        return ChangeScoreDesign(self.scores[:, terms], self.counts, offsets, shift)

    @property
    def scale(self) -> Floats:
        """The size of a typical change score that is not zero."""
        squares = self.counts @ self.scores**2
        nonzero = self.counts @ (self.scores != 0)
        mean_squares = np.where(nonzero > 0, squares, 1) / np.maximum(nonzero, 1)
        return cast(Floats, np.sqrt(mean_squares))

    def regress(self, names: Sequence[str]) -> Regression:
        """Fit the regression, or name in an error the terms with no unique, finite estimate."""
        if not names:
            return self._newton()
        self.check_unique(names)
        try:
            regression = self._newton()
        except (ConvergenceError, np.linalg.LinAlgError):
            self._check_finite(names)
            raise ConvergenceError(
                "The logistic regression on the change scores did not converge."
            ) from None
        log_odds = self.scores @ regression.coef + self.offsets
        if abs(log_odds).max() > _HUGE_LOG_ODDS:
            self._check_finite(names)
        return regression

    def _newton(self) -> Regression:
        """Maximize the likelihood by Newton's method with step halving, on scaled columns."""
        scale = self.scale
        x = self.scores / scale
        coef = np.zeros(len(scale))
        shift = 0 * coef if self.shift is None else self.shift / scale

        def log_likelihood(coef: Floats) -> float:
            return float(self.counts @ log_expit(x @ coef + self.offsets) + shift @ coef)

        if np.any(self.offsets) and len(coef):  # start where they leave the dyads near even odds
            weights = np.sqrt(self.counts)
            start, *_ = np.linalg.lstsq(x * weights[:, None], -self.offsets * weights)
            coef += start
        for _ in range(_NEWTON_STEPS):
            residuals = expit(-x @ coef - self.offsets)
            gradient = (self.counts * residuals) @ x + shift
            information = (x.T * (self.counts * residuals * (1 - residuals))) @ x
            covariance = np.linalg.inv(information)
            step = covariance @ gradient
            if gradient @ step < 1e-16:
                unscaled_covariance = covariance / np.outer(scale, scale)
                return Regression(coef / scale, unscaled_covariance, log_likelihood(coef))
            while gradient @ step > 1e-4 and log_likelihood(coef + step) < log_likelihood(coef):
                step /= 2
            coef += step
        raise ConvergenceError

    def check_unique(self, names: Sequence[str]) -> None:
        x = self.scores / self.scale
        eigenvalues, eigenvectors = np.linalg.eigh(x.T @ x)  # in increasing order
        if eigenvalues[0] <= 1e-11 * eigenvalues[-1]:
            involved = itertools.compress(names, abs(eigenvectors[:, 0]) > 1e-3)
            raise ValueError(
                f"These data cannot identify {' and '.join(involved)}: their change scores are "
                "zero or collinear. Drop a term."
            )

    def _check_finite(self, names: Sequence[str]) -> None:
        """Raise an error if some direction makes no dyad less likely, and some more likely."""
        if self.shift is not None:
            raise ConvergenceError(
                f"No finite coefficients give the target statistics of {', '.join(names)}: they "
                "are as extreme as graphs on these nodes can be, or more."
            )
        from scipy import optimize  # slow to import

        x = self.scores / self.scale
        result = optimize.linprog(-x.sum(0), A_ub=-x, b_ub=np.zeros(len(x)), bounds=(-1, 1))
        if result.success and -result.fun > 1e-5:
            raise infinite_estimate(names, result.x)


def _merged(rows: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Return the distinct rows, and the total count of each."""
    distinct, places = distinct_rows(rows)
    return distinct, np.bincount(places, counts, len(distinct)).astype(float)
