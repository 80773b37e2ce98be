"""The maximum-entropy matrix: independent cells whose sums are right on average.

It is the matrix that Glasserman and Lelo de Larrea, "Simulation of bipartite or directed graphs
with prescribed degree sequences using maximum entropy probabilities" (2018), solve for before each
cell.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, cast, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import AnyArray, ExactMethod, HostArray, Ints, Kind, Scalar, Shape
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.display import figures
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable, number
from jaxsamp.core.errors import (
    ConvergenceError,
    Diagnostic,
    InfeasibleError,
    check_choice,
    check_count,
)
from jaxsamp.core.execution.model import Model, ScoreFunction
from jaxsamp.core.execution.plan import Group, Plan, Unpad
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.execution.tuning import group_size
from jaxsamp.core.inputs.alignment import first_labels
from jaxsamp.core.inputs.labelled import Labels, MatrixLike
from jaxsamp.core.inputs.matrices import as_shaped, check_size
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.core.inputs.support import KINDS, aligned_sums, make_support
from jaxsamp.core.packing import PackedDraws
from jaxsamp.core.padding import pad_matrix, padded_length
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.streams import bernoulli, offset, random_words
from jaxsamp.core.tracing import (
    array_module,
    as_numpy,
    entry_point,
    is_traced,
    on_device,
    without_gradient,
)
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.margins.maxent import dual
from jaxsamp.margins.maxent.forced import find_structure

if TYPE_CHECKING:
    import optax
    from matplotlib.axes import Axes

_LEAST_CLASSES = 32  # most real data have fewer distinct sums, and so share one program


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
            return 2 * planes + bernoulli(words, self.log_odds[None])[0].astype(jnp.uint8)

        planes = fori_loop(0, PackedDraws.unit, add_bit, jnp.zeros(shape, jnp.uint8))
        planes = jnp.triu(planes) | jnp.triu(planes).mT if self.undirected else planes
        return Group(PackedDraws(planes))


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
    def log_prob(self, matrix: MatrixLike) -> Array:
        """The log probability of one matrix.

        Args:
            matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

        Returns:
            The sum over its cells; −inf if it breaks a forced one.
        """
        cells = as_shaped(matrix, self.shape, labels=self._labels)
        total = jax.nn.log_sigmoid(jnp.where(cells, self.log_odds, -self.log_odds)).sum()
        one_way = self.kind == "undirected" and (cells != cells.T).any()
        return jnp.where(one_way, -jnp.inf, total / self._cells_an_edge)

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
        log_odds, real = (
            as_numpy(without_gradient(self.log_odds)),
            pad_matrix(np.ones(self.shape, bool)),
        )
        padded = array_module(log_odds).where(real, pad_matrix(log_odds), -np.inf)
        sampler = IndependentCells(on_device(padded), self.kind == "undirected")
        return Plan(
            sampler, {"method": "exact"}, [solved], shape=self.shape, finish=(Unpad(self.shape),)
        )

    def _score_function(self, plan: Plan) -> ScoreFunction:
        return ScoreFunction(plan, self.log_prob)


@entry_point
def max_entropy(
    rows: NodeValues,
    cols: NodeValues | None = None,
    *,
    kind: Kind = "bipartite",
    allowed: MatrixLike | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    tolerance: float | None = None,
    max_steps: int = 200,
) -> MaxEntropy:
    """The matrix of probabilities with these sums that has the greatest entropy.

    Works under `jit`, `vmap` and `grad`. Gradients come from the implicit function theorem. They
    lie along the changes that keep the two totals equal, with forced cells held.

    Args:
        rows: The row sums, which need not be whole numbers.
        cols: The column sums. Left out for an undirected graph.
        kind: `"bipartite"`, `"directed"` or `"undirected"`. Graphs have no loops.
        allowed: A bool mask in which `False` marks a structural zero.
        optimizer: An optax optimizer for the dual, in place of L-BFGS. Newton steps follow it.
        tolerance: The gap that a sum may keep, relative to it where it exceeds 1. By default 2e-5
            in float32 and 1e-10 in float64.
        max_steps: The most steps of the optimizer, and then of Newton's method.

    Returns:
        A model with independent cells, which has `probabilities` and can be sampled.

    Raises:
        InfeasibleError: If no matrix of probabilities has these sums.
        ConvergenceError: If the steps run out.

    Examples:
        >>> round(float(max_entropy([1, 1, 2], [1, 1, 2]).probabilities[0, 0]), 2)
        0.22
    """
    if (cols is None) != (kind == "undirected") and kind in KINDS:
        raise ValueError(
            "Give `cols` for a bipartite or directed matrix, and not for an undirected one."
        )
    row_sums, col_sums, labels = aligned_sums(rows, cols, kind)
    rows, cols = _as_margin(row_sums, "rows"), _as_margin(col_sums, "cols")
    check_size(shape := (len(rows), len(cols)))
    labels = first_labels(labels, allowed)
    allowed = _open_cells(allowed, shape, labels, kind)
    dtype = jnp.promote_types(jnp.result_type(rows, cols, float), jnp.float32)
    if tolerance is None:
        tolerance = 2e-5 if dtype == jnp.float32 else 1e-10
    elif not tolerance > 0:
        raise ValueError(f"tolerance must be positive; got {tolerance}.")

    merge = not is_traced(rows, cols, allowed)
    row_class, row_first, row_count = _classes(rows, allowed, merge)
    col_class, col_first, col_count = _classes(cols, None if allowed is None else allowed.T, merge)
    solved = _solve(
        (rows[row_first].astype(dtype), cols[col_first].astype(dtype)),
        (row_count.astype(dtype), col_count.astype(dtype)),
        None if allowed is None else allowed[row_first][:, col_first],
        tolerance,
        check_count("max_steps", max_steps),
        optimizer=optimizer,
    )
    odds, residual, unmet, feasible, converged = as_numpy(solved)
    if not is_traced(odds):
        if not feasible:
            raise InfeasibleError(_why_infeasible(rows, cols, allowed, float(unmet)))
        if not converged:
            raise ConvergenceError(
                f"max_entropy did not converge in {max_steps} steps: a sum is still off by "
                f"{residual:.3g}. Raise `max_steps` or `tolerance`, or enable x64."
            )
    odds = odds[row_class][:, col_class] if merge else odds
    odds = (odds + odds.T) / 2 if kind == "undirected" else odds
    return MaxEntropy(*on_device((odds, residual, feasible & converged)), kind=kind, _labels=labels)


def _open_cells(
    allowed: MatrixLike | None, shape: Shape, labels: Labels, kind: Kind
) -> AnyArray | None:
    if kind == "bipartite":
        return None if allowed is None else as_shaped(allowed, shape, "allowed", labels)
    if not is_traced(allowed):
        return make_support(shape, kind, allowed, None, labels=labels).allowed
    cells = (
        as_shaped(cast(Array, allowed), shape, "allowed")
        & make_support(shape, kind, None, None).allowed
    )
    return cells & cells.T if kind == "undirected" else cells


@program
def _solve(
    sums: tuple[AnyArray, AnyArray],
    counts: tuple[AnyArray, AnyArray],
    allowed: AnyArray | None,
    tolerance: float,
    max_steps: Scalar,
    *,
    optimizer: "optax.GradientTransformation | None",
) -> tuple[Array, ...]:
    if len(sums[0]) > len(sums[1]):  # the linear algebra is on the rows
        allowed = None if allowed is None else allowed.T
        odds, *rest = _solve(
            sums[::-1], counts[::-1], allowed, tolerance, max_steps, optimizer=optimizer
        )
        return odds.T, *rest
    open_cells = True if allowed is None else allowed != 0
    capacity = jnp.outer(jnp.asarray(counts[0]), jnp.asarray(counts[1])) * open_cells
    totals = sums[0] * counts[0], sums[1] * counts[1]
    rows, cols = jax.lax.stop_gradient(totals)
    found = find_structure(jnp.asarray(rows), jnp.asarray(cols), capacity)
    full, sizes = capacity * found.full, jnp.maximum(jnp.concatenate(counts), 1)
    left = totals[0] - full.sum(1), totals[1] - full.sum(0)
    slack = tolerance * jnp.maximum(jnp.concatenate([rows, cols]), sizes)
    feasible = found.unmet <= jnp.minimum(tolerance * jnp.maximum(rows.sum(), 1) / 2, 0.5)
    feasible &= (rows >= 0).all() & (cols >= 0).all()
    weight = capacity * found.free
    problem = dual.Problem(weight, found.row_part, found.col_part, slack, max_steps * feasible)
    multipliers = dual.solve(left, problem, optimizer)
    gaps = jax.lax.stop_gradient(abs(jnp.concatenate(dual.residuals(left, weight, multipliers))))
    converged = (gaps <= slack).all()
    odds = jnp.where(
        found.free, dual.log_odds(multipliers), jnp.where(found.full, jnp.inf, -jnp.inf)
    )
    odds *= jnp.where(feasible & converged, 1, jnp.nan)
    return odds, (gaps / sizes).max(), found.unmet, feasible, converged


def _as_margin(sums: ArrayLike, name: str) -> AnyArray:
    values = jnp.asarray(sums) if is_traced(sums) else np.asarray(sums)
    if values.ndim != 1 or values.size == 0 or values.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must be a list of sums, not {values.dtype} of shape {values.shape}."
        )
    if not is_traced(values) and not (fine := np.isfinite(values) & (values >= 0)).all():
        index = fine.argmin()
        raise ValueError(f"{name}[{index}] is {values[index]}, but a sum must be 0 or more.")
    return values


def _classes(
    sums: AnyArray, allowed: AnyArray | None, merge: bool
) -> tuple[Ints | slice, Ints | slice, HostArray]:
    """Each line's class of equal lines, and each class's first line and size."""
    if not merge:
        return slice(None), slice(None), np.ones(len(sums))
    traits = sums[:, None] if allowed is None else np.column_stack([sums, np.packbits(allowed, 1)])
    _, first, classes, counts = np.unique(traits, True, True, True, axis=0)
    # Empty classes round the shape up, so that similar margins share a compilation.
    extra = (0, padded_length(len(first), _LEAST_CLASSES) - len(first))
    return classes.ravel(), np.pad(first, extra), np.pad(counts, extra)


def _why_infeasible(rows: AnyArray, cols: AnyArray, allowed: AnyArray | None, unmet: float) -> str:
    totals = rows.sum(dtype=float), cols.sum(dtype=float)
    if abs(totals[0] - totals[1]) > unmet / 2:
        return f"The row sums add up to {totals[0]:.9g}, but the column sums to {totals[1]:.9g}."
    for name, sums, others, axis in (("rows", rows, cols, 1), ("cols", cols, rows, 0)):
        most = np.full(len(sums), len(others)) if allowed is None else allowed.sum(axis)
        if (sums > most).any():
            i = (sums > most).argmax()
            return f"{name}[{i}] is {sums[i]}, but only {most[i]} of its cells can be one."
    return (
        f"No matrix of probabilities has these sums: the allowed cells can hold at most "
        f"{totals[0] - unmet:.9g} of the total, {totals[0]:.9g}, without overfilling a line."
    )
