"""Maximum pseudo-likelihood: a logistic regression of each dyad on its change scores."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from jaxsamp.core.aliases import AnyArray, Bools, Floats
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.errors import ConvergenceError
from jaxsamp.core.typed_jax import map_over
from jaxsamp.graphs.ergm import ERGM
from jaxsamp.graphs.graph_model import space_of
from jaxsamp.graphs.structure.dyad import Dyad, Graphs
from jaxsamp.graphs.terms.term import Dependent, Independent, Term

_NEWTON_STEPS = 200


class Regression(NamedTuple):
    coef: Floats
    covariance: Floats
    log_likelihood: float


class Design(NamedTuple):
    """Dyads that are alike are merged."""

    scores: Floats  # (dyad, term), negated where there is no tie
    counts: Floats
    offsets: Floats | float = 0.0  # what the terms that are held add

    @classmethod
    def of(cls, model: ERGM, graph: Bools, dyads: AnyArray) -> "Design":
        scores = np.asarray(change_scores(model, graph), float)[dyads]
        signed = np.where(graph[dyads][:, None], scores, -scores)
        distinct, counts = np.unique(signed, axis=0, return_counts=True)
        return cls(distinct, counts.astype(float))

    def only(self, terms: Bools, held: Floats) -> "Design":
        """The others keep the coefficients `held`."""
        return Design(self.scores[:, terms], self.counts, self.scores[:, ~terms] @ held[~terms])

    @property
    def scale(self) -> Floats:
        """The size of a typical change score that is not zero."""
        squares, nonzero = self.counts @ self.scores**2, self.counts @ (self.scores != 0)
        return cast(Floats, np.sqrt(np.where(nonzero > 0, squares, 1) / np.maximum(nonzero, 1)))

    def regress(self, names: Sequence[str]) -> Regression:
        """Raises an error that names the terms whose estimates are not unique, or are infinite."""
        if names:
            self._check_unique(names)
            self._check_finite(names)
        x, coef = self.scores / self.scale, np.zeros(len(names))

        def value(coef: Floats) -> float:
            return float(self.counts @ special.log_expit(x @ coef + self.offsets))

        if np.any(self.offsets) and names:  # start where they leave the dyads near even odds
            weights = np.sqrt(self.counts)
            coef += np.linalg.lstsq(x * weights[:, None], -self.offsets * weights)[0]
        for _ in range(_NEWTON_STEPS):
            miss = special.expit(-x @ coef - self.offsets)
            inverse = np.linalg.inv((x.T * (self.counts * miss * (1 - miss))) @ x)
            step = inverse @ (gradient := (self.counts * miss) @ x)
            if gradient @ step < 1e-16:
                scale = self.scale
                return Regression(
                    coef / scale, inverse / np.outer(scale, scale), float(value(coef))
                )
            while gradient @ step > 1e-4 and value(coef + step) < value(coef):
                step /= 2
            coef += step
        raise ConvergenceError("The logistic regression on the change scores did not converge.")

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


@program
def change_scores(model: ERGM, graph: AnyArray) -> Array:
    """(row, column, term). The columns take the place of a sampler's chains."""
    space, (rows, cols) = space_of(model), graph.shape
    graphs = jax.tree.map(lambda x: x.repeat(cols, -1), Graphs.of(graph, space))

    def of(term: Term) -> Array:
        if isinstance(term, Independent):
            return term.amounts(space)

        assert isinstance(term, Dependent)

        def of_row(i: Array) -> Array:
            return term.change(Dyad(space, graphs, graphs.rows[i], i, lax.iota(jnp.int32, cols)))

        return map_over(of_row, lax.iota(jnp.int32, rows))

    return jnp.stack([of(term).astype(float) for term in model.terms], -1)
