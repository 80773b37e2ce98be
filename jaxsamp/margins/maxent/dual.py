"""The dual of the maximum-entropy problem: cell (i, j) has log-odds a[i] + b[j].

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
    weight: Array
    row_part: Array
    col_part: Array
    tolerance: Array  # (row + column,): the residual that each line may keep
    max_steps: AnyArray


def log_odds(multipliers: Pair) -> Array:
    return multipliers[0][:, None] + multipliers[1][None]


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def solve(sums: Pair, problem: Problem, optimizer: "optax.GradientTransformation | None") -> Pair:
    """The multipliers at which the free cells' probabilities add up to `sums`."""
    multipliers = _descend(sums, problem, optimizer)

    def polish(carry: tuple[Array, Array, Array, Pair]) -> tuple[Array, Array, Array, Pair]:
        count, _, before, multipliers = carry
        gaps = residuals(sums, problem.weight, multipliers)
        worst = (abs(jnp.concatenate(gaps)) / problem.tolerance).max()
        step = _newton_step(problem, multipliers, gaps)
        # No log-odds moves by more than log(1 + reach), which ensures that the dual falls.
        reach = (abs(log_odds(step)) * (problem.weight > 0)).max() + 1e-12
        going = (worst > 1) | (worst < before / 2)
        length = going * jnp.log1p(reach) / reach
        moved = jax.tree.map(lambda x, dx: x + length * dx, multipliers, step)
        return count + 1, going, worst, moved

    start = jnp.int32(0), jnp.bool(True), jnp.full((), jnp.inf, sums[0].dtype), multipliers
    return lax.while_loop(lambda c: c[1] & (c[0] < problem.max_steps), polish, start)[3]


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
    return multipliers, _newton_step(problem, multipliers, _keep_totals_equal(problem, tangents[0]))


def residuals(sums: Pair, weight: Array, multipliers: Pair) -> Pair:
    expected = weight * jax.nn.sigmoid(log_odds(multipliers))
    return sums[0] - expected.sum(1), sums[1] - expected.sum(0)


def _descend(
    sums: Pair, problem: Problem, optimizer: "optax.GradientTransformation | None"
) -> Pair:
    weight = problem.weight
    sizes = weight.sum(1), weight.sum(0)
    shares = [
        jnp.clip(s / jnp.maximum(n, 1), 1e-7, 1 - 1e-7) for s, n in zip(sums, sizes, strict=True)
    ]
    overall = jnp.clip(sums[0].sum() / jnp.maximum(weight.sum(), 1), 1e-7, 1 - 1e-7)
    logit = jax.scipy.special.logit
    origin = logit(shares[0]), logit(shares[1]) - logit(overall)
    # In these units the dual's curvature is about one in every coordinate.
    units = [jnp.sqrt(n * p * (1 - p) + 1e-6) for n, p in zip(sizes, shares, strict=True)]

    def multipliers(point: Pair) -> Pair:
        return origin[0] + point[0] / units[0], origin[1] + point[1] / units[1]

    def dual(point: Pair) -> Array:
        a, b = multipliers(point)
        gain = (a * sums[0] * (sizes[0] > 0)).sum() + (b * sums[1] * (sizes[1] > 0)).sum()
        return (weight * jax.nn.softplus(log_odds((a, b)))).sum() - gain

    def close(value: Array, gradient: Pair) -> Array:
        return (abs(jnp.concatenate(gradient)) < _POLISH_BELOW * jnp.concatenate(units)).all()

    start = jax.tree.map(jnp.zeros_like, sums)
    found = minimize(
        dual, start, optimizer, max_steps=problem.max_steps, patience=_PATIENCE, good_enough=close
    )
    return multipliers(found.point)


def _newton_step(problem: Problem, multipliers: Pair, gaps: Pair) -> Pair:
    """Solve with the dual's Hessian, by eliminating the columns."""
    odds = log_odds(multipliers)
    variance = problem.weight * jax.nn.sigmoid(odds) * jax.nn.sigmoid(-odds)
    row_total = jnp.where(problem.row_part < 0, 1, variance.sum(1) + 1e-30)
    col_total = jnp.where(problem.col_part < 0, 1, variance.sum(0) + 1e-30)
    dot = functools.partial(jnp.matmul, precision="highest")
    shares = variance / col_total[None]
    identity = jnp.eye(len(odds), dtype=odds.dtype)
    links = dot(shares, variance.T) * (1 - identity)
    # Raising a part's rows and lowering its columns changes nothing: pin that direction.
    same = (problem.row_part[:, None] == problem.row_part[None]) * row_total[None]
    pin = same * (row_total / same.sum(1))[:, None]
    ridge = jnp.where(problem.row_part < 0, 1, np.finfo(odds.dtype).eps)
    diagonal = links.sum(1) + row_total * ridge
    system = (identity * diagonal[None] - links + pin) / row_total[:, None]
    row_gaps = gaps[0] * (problem.row_part >= 0)
    col_gaps = gaps[1] * (problem.col_part >= 0)
    a = jnp.linalg.solve(system, (row_gaps - dot(shares, col_gaps)) / row_total)
    return a, col_gaps / col_total - dot(a, shares)


def _keep_totals_equal(problem: Problem, change: Pair) -> Pair:
    """Project onto the changes that add as much to each part's rows as to its columns."""
    part = jnp.concatenate([problem.row_part, problem.col_part]) + 1
    signed = jnp.concatenate([change[0], -change[1]])
    count = len(problem.row_part) + 1
    members = (part[:, None] == np.arange(count)).astype(signed.dtype)  # a scatter has no set order
    means = (members * signed[:, None]).sum(0) / jnp.maximum(members.sum(0), 1)
    signed -= (members * means).sum(1)
    return signed[: count - 1], -signed[count - 1 :]
