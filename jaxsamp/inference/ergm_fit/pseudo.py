"""Maximum pseudo-likelihood: a logistic regression of each dyad on its change scores."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from jaxsamp.core.aliases import AnyArray, Bools, Floats
from jaxsamp.core.distinct import distinct_rows
from jaxsamp.core.errors import ConvergenceError
from jaxsamp.core.logistic import expit, log_expit
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.terms.term import Term
from jaxsamp.graphs.toggles.dyad_scores import scores_at

_NEWTON_STEPS = 200
_SURE = 20  # log-odds that may be on their way to infinity


class Regression(NamedTuple):
    coef: Floats
    covariance: Floats
    log_likelihood: float


class Design(NamedTuple):
    """Dyads that are alike are merged."""

    scores: Floats  # (dyad, term), negated where there is no tie
    counts: Floats
    offsets: Floats | float = 0.0  # what the terms that are held add

    # (term,): target statistics less the graph's, whose likelihood is then the one that is fitted
    shift: Floats | None = None

    @classmethod
    def of(
        cls, terms: Sequence[Term], space: GraphSpace, graph: Bools, dyads: AnyArray
    ) -> "Design":
        parts = [
            _merged(np.where(graph[i, j][:, None], scores, -scores), np.ones(len(i)))
            for i, j, scores in scores_at(terms, space, graph, dyads)
        ]
        return cls(*_merged(*map(np.concatenate, zip(*parts, strict=True))))

    def only(self, terms: Bools, held: Floats) -> "Design":
        """The others keep the coefficients `held`."""
        offsets = self.scores[:, ~terms] @ held[~terms]
        shift = self.shift
        return Design(
            self.scores[:, terms], self.counts, offsets, None if shift is None else shift[terms]
        )

    @property
    def scale(self) -> Floats:
        """The size of a typical change score that is not zero."""
        squares = self.counts @ self.scores**2
        nonzero = self.counts @ (self.scores != 0)
        return cast(Floats, np.sqrt(np.where(nonzero > 0, squares, 1) / np.maximum(nonzero, 1)))

    def regress(self, names: Sequence[str]) -> Regression:
        """Raises an error that names the terms whose estimates are not unique, or are infinite."""
        if not names:
            return self._newton()
        self._check_unique(names)
        try:
            found = self._newton()
        except (ConvergenceError, np.linalg.LinAlgError):
            self._check_finite(names)
            raise ConvergenceError(
                "The logistic regression on the change scores did not converge."
            ) from None
        if abs(self.scores @ found.coef + self.offsets).max() > _SURE:
            self._check_finite(names)
        return found

    def _newton(self) -> Regression:
        x = self.scores / self.scale
        coef = np.zeros(len(self.scale))
        shift = 0 * coef if self.shift is None else self.shift / self.scale

        def value(coef: Floats) -> float:
            return float(self.counts @ log_expit(x @ coef + self.offsets) + shift @ coef)

        if np.any(self.offsets) and len(coef):  # start where they leave the dyads near even odds
            weights = np.sqrt(self.counts)
            coef += np.linalg.lstsq(x * weights[:, None], -self.offsets * weights)[0]
        for _ in range(_NEWTON_STEPS):
            miss = expit(-x @ coef - self.offsets)
            inverse = np.linalg.inv((x.T * (self.counts * miss * (1 - miss))) @ x)
            step = inverse @ (gradient := (self.counts * miss) @ x + shift)
            if gradient @ step < 1e-16:
                scale = self.scale
                return Regression(
                    coef / scale, inverse / np.outer(scale, scale), float(value(coef))
                )
            while gradient @ step > 1e-4 and value(coef + step) < value(coef):
                step /= 2
            coef += step
        raise ConvergenceError

    def _check_unique(self, names: Sequence[str]) -> None:
        x = self.scores / self.scale
        values, vectors = np.linalg.eigh(x.T @ x)
        if values[0] <= 1e-11 * values[-1]:
            involved = [name for name, v in zip(names, vectors[:, 0], strict=True) if abs(v) > 1e-3]
            raise ValueError(
                f"These data cannot identify {' and '.join(involved)}: their change scores are "
                "zero or collinear. Drop a term."
            )

    def _check_finite(self, names: Sequence[str]) -> None:
        """The estimate is infinite if some direction makes no dyad less likely, and some more."""
        if self.shift is not None:
            raise ConvergenceError(
                f"No finite coefficients give the target statistics of {', '.join(names)}: they "
                "are as extreme as graphs on these nodes can be, or more."
            )
        from scipy import optimize  # slow to import

        x = self.scores / self.scale
        found = optimize.linprog(-x.sum(0), A_ub=-x, b_ub=np.zeros(len(x)), bounds=(-1, 1))
        if found.success and -found.fun > 1e-5:
            raise infinite(
                {name: d for name, d in zip(names, found.x, strict=True) if abs(d) > 1e-6}
            )


def infinite(directions: dict[str, float]) -> ConvergenceError:
    terms = " and ".join(f"{name} ({'+' if d > 0 else '−'}∞)" for name, d in directions.items())
    return ConvergenceError(
        f"The estimate is infinite for {terms}: the data are as extreme as they can be in that "
        "direction. Drop the term, or hold its dyads with `allowed` or `present`."
    )


def _merged(rows: Floats, counts: Floats) -> tuple[Floats, Floats]:
    distinct, places = distinct_rows(rows)
    return distinct, np.bincount(places, counts, len(distinct)).astype(float)
