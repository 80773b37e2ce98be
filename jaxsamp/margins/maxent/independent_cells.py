"""The law that `max_entropy` returns, and its sampler."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, ExactMethod, Kind, Shape
from jaxsamp.core.display import figures
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable, number
from jaxsamp.core.errors import (
    ConvergenceError,
    Diagnostic,
    check_choice,
)
from jaxsamp.core.execution.draw_check import HeldCells
from jaxsamp.core.execution.layout import PaddedMatrices
from jaxsamp.core.execution.model import Model, ScoreFunction
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.execution.stage import Group
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.inputs.batches import as_batch
from jaxsamp.core.inputs.labelled import Labels, MatrixLike
from jaxsamp.core.inputs.matrices import as_shaped
from jaxsamp.core.meshes import on_any_mesh
from jaxsamp.core.packing import PackedDraws
from jaxsamp.core.padding import pad_matrix
from jaxsamp.core.pytrees import exportable, pytree, static
from jaxsamp.core.streams import bernoulli, offset, random_words
from jaxsamp.core.tracing import (
    array_module,
    as_numpy,
    entry_point,
    on_device,
    without_gradient,
)
from jaxsamp.core.typed_jax import fori_loop

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@pytree
class IndependentCells:
    log_odds: Array  # padded
    undirected: bool = static()

    @property
    def group_size(self) -> int:
        return PackedDraws.unit * group_size(2**17 / self.log_odds.size, 1, 512)

    def draw_group(self, key: Array) -> Group:
        shape = self.group_size // PackedDraws.unit, *self.log_odds.shape

        def add_bit(bit: Array, planes: Array) -> Array:
            words = random_words(offset(key, bit), shape)
            cells, _ = bernoulli(words, self.log_odds[None])
            return 2 * planes + cells.astype(jnp.uint8)

        planes = fori_loop(0, PackedDraws.unit, add_bit, jnp.zeros(shape, jnp.uint8))
        planes = jnp.triu(planes) | jnp.triu(planes).mT if self.undirected else planes
        return Group(PackedDraws(planes))


@exportable
@pytree
class MaxEntropy(Displayed, Model):
    """What `max_entropy` returns: a law with independent cells, whose sums hold on average.

    Attributes:
        log_odds: For each cell; infinite where it is forced.
        residual: The largest gap between a margin and the sum of its probabilities.
        ok: False, with NaN probabilities, if a traced call was infeasible or did not converge.
        kind: `"bipartite"`, `"directed"` or `"undirected"`. In the last, each edge is one cell.
    """

    log_odds: Array
    residual: Array
    ok: Array
    kind: Kind = static(default="bipartite", kw_only=True)

    @property
    def shape(self) -> Shape:
        """The numbers of rows and columns."""
        return self.log_odds.shape

    @property
    def probabilities(self) -> Array:
        """Each cell's probability of being 1."""
        return jax.nn.sigmoid(self.log_odds)

    @property
    @entry_point
    def entropy(self) -> Array:
        """The entropy in nats. It bounds the log of the number of matrices with the margins."""
        forced = jnp.isinf(self.log_odds)
        odds = jnp.where(forced, 0, self.log_odds)
        each = sum(jax.nn.sigmoid(x) * jax.nn.softplus(-x) for x in (odds, -odds))
        return jnp.where(forced, 0, each).sum((-2, -1)) / self._cells_an_edge

    @entry_point
    @on_any_mesh
    def log_prob(self, matrix: MatrixLike) -> Array:
        """Return the log probability, which is normalized.

        Args:
            matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph; or a batch.

        Returns:
            For each matrix, the sum over its cells; −inf if it breaks a forced one.
        """

        def in_order(matrix: MatrixLike) -> AnyArray:
            return as_shaped(matrix, self.shape, labels=self._labels)

        cells = as_batch(matrix, self.shape, in_order, "matrix")
        total = jax.nn.log_sigmoid(jnp.where(cells, self.log_odds, -self.log_odds)).sum((-2, -1))
        one_way = self.kind == "undirected" and (cells != cells.mT).any((-2, -1))
        return jnp.where(one_way, -jnp.inf, total / self._cells_an_edge)

    def unnormalized_log_prob(self, draws: MatrixLike) -> Array:
        """Return `log_prob`, which here lacks no constant.

        Args:
            draws: One matrix, or a batch.

        Returns:
            A number for each matrix.
        """
        return self.log_prob(draws)

    @property
    def _cells_an_edge(self) -> int:
        return 2 if self.kind == "undirected" else 1

    def _tables(self) -> Iterator[TextTable]:
        rows = [[name, number(getattr(self, name))] for name in ("entropy", "residual", "ok")]
        yield TextTable(f"Maximum-entropy matrix of shape {self.shape}", (), rows)

    def _draw(self, ax: "Axes") -> None:
        figures.heat_map(ax, self.probabilities, "probability", (self._labels or Labels())[:2])

    def _plan(self, num_draws: int, options: SampleOptions) -> Plan:
        check_choice("method", options.method, get_args(ExactMethod))
        options.check_apply_to("exact", {"exact": ()})
        solved = Diagnostic(
            ~as_numpy(self.ok), lambda: "max_entropy found no solution.", ConvergenceError
        )
        log_odds = as_numpy(without_gradient(self.log_odds))
        real = pad_matrix(np.ones(self.shape, bool))
        padded = array_module(log_odds).where(real, pad_matrix(log_odds), -np.inf)
        sampler = IndependentCells(on_device(padded), self.kind == "undirected")
        layout = PaddedMatrices(shape=self.shape)
        rule = HeldCells(log_odds == np.inf, log_odds != -np.inf, self.kind == "undirected")
        return Plan(sampler, {"method": "exact"}, [solved], layout=layout, rule=rule)

    def _score_function(self, plan: Plan) -> ScoreFunction:
        return ScoreFunction(plan, self.log_prob)

    def _cell_chances(self) -> Array:
        return self.probabilities
