"""The dual of the maximum-entropy problem: cell (i, j) has log-odds a[i] + b[j] + score[i, j].

A row or column may stand for several equal ones, so a cell has a `weight`: the number of real
cells that it stands for, and 0 if it is not free. `rows` and `cols` are totals over such classes.
"""

import functools
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.minimize import minimize
from jaxsamp.core.tracing import entry_point

if TYPE_CHECKING:
    import optax

Pair = tuple[Array, Array]  # one value for each row, and one for each column

_POLISH_BELOW = 1e-2  # the optimizer hands over to Newton's method at this relative residual
_PATIENCE = 10


class Problem(NamedTuple):
    """The fixed data of a dual problem. `forced.py` finds the parts."""

    weight: Array
    row_part: Array
    col_part: Array
    tolerance: Array  # (row + column,): the residual that each line may keep
    max_steps: AnyArray
    scores: Array | None  # finite


class _NewtonState(NamedTuple):
    num_steps: Array
    is_running: Array
    worst_gap: Array  # before the last step, in units of the tolerance
    multipliers: Pair


def log_odds(multipliers: Pair, scores: Array | None = None) -> Array:
    of_rows, of_cols = multipliers
    of_lines = of_rows[:, None] + of_cols[None]
    return of_lines if scores is None else of_lines + scores


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def solve(sums: Pair, problem: Problem, optimizer: "optax.GradientTransformation | None") -> Pair:
    """Return the multipliers at which the free cells' probabilities add up to `sums`."""
    rough = _descend(sums, problem, optimizer)

    def polish(state: _NewtonState) -> _NewtonState:
        gaps = residuals(sums, problem, state.multipliers)
        worst_gap = (abs(jnp.concatenate(gaps)) / problem.tolerance).max()
        step = _newton_step(problem, state.multipliers, gaps)
        # No log-odds moves by more than log(1 + largest_change), which ensures that the dual falls.
        largest_change = (abs(log_odds(step)) * (problem.weight > 0)).max() + 1e-12
        is_running = (worst_gap > 1) | (worst_gap < state.worst_gap / 2)
        length = is_running * jnp.log1p(largest_change) / largest_change
        moved = jax.tree.map(lambda x, dx: x + length * dx, state.multipliers, step)
        return _NewtonState(state.num_steps + 1, is_running, worst_gap, moved)

    def should_continue(state: _NewtonState) -> Array:
        return state.is_running & (state.num_steps < problem.max_steps)

    start = _NewtonState(jnp.int32(0), jnp.bool(True), jnp.full((), jnp.inf, sums[0].dtype), rough)
    return lax.while_loop(should_continue, polish, start).multipliers


@solve.defjvp
@entry_point  # JAX may call it long after `solve`
def _implicit_derivative(
    optimizer: "optax.GradientTransformation | None",
    primals: tuple[Pair, Problem],
    tangents: tuple[Pair, Problem],
) -> tuple[Pair, Pair]:
    """The multipliers move so as to keep the residuals at zero."""
    sums, problem = primals
    multipliers = solve(sums, problem, optimizer)
    change_in_sums, change_in_problem = tangents
    row_change, col_change = _keep_totals_equal(problem, change_in_sums)
    if change_in_problem.scores is not None:
        change_in_cells = _variances(problem, multipliers) * change_in_problem.scores
        row_change -= change_in_cells.sum(1)
        col_change -= change_in_cells.sum(0)
    return multipliers, _newton_step(problem, multipliers, (row_change, col_change))


def residuals(sums: Pair, problem: Problem, multipliers: Pair) -> Pair:
    """Return how far each row's and each column's expected sum falls short."""
    row_sums, col_sums = sums
    expected = problem.weight * jax.nn.sigmoid(log_odds(multipliers, problem.scores))
    return row_sums - expected.sum(1), col_sums - expected.sum(0)


def _descend(
    sums: Pair, problem: Problem, optimizer: "optax.GradientTransformation | None"
) -> Pair:
    """Return rough multipliers, from the optimizer."""
    weight = problem.weight
    row_sums, col_sums = sums
    row_sizes = weight.sum(1)
    col_sizes = weight.sum(0)
    row_density = _density(row_sums, row_sizes)
    col_density = _density(col_sums, col_sizes)
    overall_density = _density(row_sums.sum(), weight.sum())
    logit = jax.scipy.special.logit
    row_origin = logit(row_density)
    col_origin = logit(col_density) - logit(overall_density)
    # In these units the dual's curvature is about one in every coordinate.
    row_unit = jnp.sqrt(row_sizes * row_density * (1 - row_density) + 1e-6)
    col_unit = jnp.sqrt(col_sizes * col_density * (1 - col_density) + 1e-6)

    def multipliers(point: Pair) -> Pair:
        of_rows, of_cols = point
        return row_origin + of_rows / row_unit, col_origin + of_cols / col_unit

    def dual(point: Pair) -> Array:
        a, b = multipliers(point)
        gain = (a * row_sums * (row_sizes > 0)).sum() + (b * col_sums * (col_sizes > 0)).sum()
        return (weight * jax.nn.softplus(log_odds((a, b), problem.scores))).sum() - gain

    def is_close(value: Array, gradient: Pair) -> Array:
        slopes = abs(jnp.concatenate(gradient))
        return (slopes < _POLISH_BELOW * jnp.concatenate([row_unit, col_unit])).all()

    found = minimize(
        dual,
        jax.tree.map(jnp.zeros_like, sums),
        optimizer,
        max_steps=problem.max_steps,
        patience=_PATIENCE,
        good_enough=is_close,
    )
    return multipliers(found.point)


def _density(ones: Array, cells: Array) -> Array:
    """Return the share of ones, kept away from 0 and 1 so that its logit is finite."""
    return jnp.clip(ones / jnp.maximum(cells, 1), 1e-7, 1 - 1e-7)


def _variances(problem: Problem, multipliers: Pair) -> Array:
    odds = log_odds(multipliers, problem.scores)
    return problem.weight * jax.nn.sigmoid(odds) * jax.nn.sigmoid(-odds)


def _newton_step(problem: Problem, multipliers: Pair, gaps: Pair) -> Pair:
    """Solve the linear system of the dual's Hessian for `gaps`, by eliminating the columns."""
    variance = _variances(problem, multipliers)
    row_total = jnp.where(problem.row_part < 0, 1, variance.sum(1) + 1e-30)
    col_total = jnp.where(problem.col_part < 0, 1, variance.sum(0) + 1e-30)
    dot = functools.partial(jnp.matmul, precision="highest")
    shares = variance / col_total[None]
    identity = jnp.eye(len(variance), dtype=variance.dtype)
    links = dot(shares, variance.T) * (1 - identity)
    # Raising a part's rows and lowering its columns changes nothing: pin that direction.
    same = (problem.row_part[:, None] == problem.row_part[None]) * row_total[None]
    pin = same * (row_total / same.sum(1))[:, None]
    ridge = jnp.where(problem.row_part < 0, 1, np.finfo(variance.dtype).eps)
    diagonal = links.sum(1) + row_total * ridge
    system = (identity * diagonal[None] - links + pin) / row_total[:, None]
    row_gaps, col_gaps = gaps
    row_gaps *= problem.row_part >= 0
    col_gaps *= problem.col_part >= 0
    row_step = jnp.linalg.solve(system, (row_gaps - dot(shares, col_gaps)) / row_total)
    col_step = col_gaps / col_total - dot(row_step, shares)
    return row_step, col_step


def _keep_totals_equal(problem: Problem, change: Pair) -> Pair:
    """Project onto the changes that add as much to each part's rows as to its columns."""
    part = jnp.concatenate([problem.row_part, problem.col_part]) + 1
    row_change, col_change = change
    signed = jnp.concatenate([row_change, -col_change])
    num_rows = len(problem.row_part)
    # A product with a mask is used because a scatter adds floats in no set order.
    members = (part[:, None] == np.arange(num_rows + 1)).astype(signed.dtype)
    means = (members * signed[:, None]).sum(0) / jnp.maximum(members.sum(0), 1)
    signed -= (members * means).sum(1)
    return signed[:num_rows], -signed[num_rows:]
