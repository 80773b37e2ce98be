"""What `FixedMargins` and `LooseMargins` share: a set of matrices, with a score for each cell."""

import jax.numpy as jnp
from jax import Array

from jaxsamp.core.aliases import AnyArray, Flag, Kind, Shape
from jaxsamp.core.execution.model import Model, ScoreFunction
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.inputs.batches import as_batch, for_each
from jaxsamp.core.inputs.cell_scores import total_score
from jaxsamp.core.inputs.labelled import MatrixLike
from jaxsamp.core.inputs.matrices import as_shaped
from jaxsamp.core.meshes import on_any_mesh
from jaxsamp.core.normalizers import lacking_normalizer
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.tracing import entry_point


@pytree
class ScoredModel(Model):
    """A law on a set of matrices that is uniform, or proportional to exp(Σ log_odds × cell)."""

    log_odds: Array | None
    _is_valid: AnyArray | None  # given if the model was made from a traced matrix

    @property
    def kind(self) -> Kind:
        """`"bipartite"`, `"directed"` or `"undirected"`."""
        raise NotImplementedError

    @property
    def shape(self) -> Shape:
        """The numbers of rows and columns."""
        raise NotImplementedError

    def log_prob(self, matrix: MatrixLike) -> Array:
        """Return `unnormalized_log_prob`, with a warning if it is differentiated.

        The constant that it lacks depends on `log_odds`, so this is not a log-likelihood.

        Args:
            matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph; or a batch.

        Returns:
            A number for each matrix.
        """
        return lacking_normalizer(self.unnormalized_log_prob(matrix))

    @entry_point
    @on_any_mesh
    def unnormalized_log_prob(self, draws: MatrixLike) -> Array:
        """Return the log probability, up to a constant.

        Args:
            draws: Zeros and ones: an array, a frame, a sparse matrix or a graph; or a batch.

        Returns:
            For each matrix, the sum of the scores of its ones, or 0 if there are no scores. It is
            −inf for a matrix that the law cannot give.
        """

        def in_order(matrix: MatrixLike) -> AnyArray:
            return as_shaped(matrix, self.shape, labels=self._labels)

        def of_one(cells: AnyArray) -> Array:
            return jnp.where(self._could_draw(cells), self._total_score(cells), -jnp.inf)

        return for_each(of_one, as_batch(draws, self.shape, in_order, "matrix"), self.shape)

    def _could_draw(self, cells: AnyArray) -> Flag:
        """Tell whether one bool matrix is in the set."""
        raise NotImplementedError

    def _total_score(self, cells: AnyArray) -> Array:
        if self.log_odds is None:
            return jnp.zeros(())
        return total_score(self.log_odds, cells, self.kind)

    def _score_function(self, plan: Plan) -> ScoreFunction:
        scores = self.log_odds
        if scores is None or plan.layout.wanted().edges_of is None:
            return ScoreFunction(plan, self._total_score)
        finite = jnp.where(jnp.isinf(scores), 0, scores)
        by_edge = (finite + finite.T) / 2 if self.kind == "undirected" else finite
        return ScoreFunction(plan, lambda pairs: by_edge[pairs[:, 0], pairs[:, 1]].sum())

    def _description(self) -> str:
        return super()._description() + ("" if self.log_odds is None else " with scores")
