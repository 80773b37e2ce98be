"""One compiled loop around an optax optimizer."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsamp.core.aliases import PyTree, Scalar

if TYPE_CHECKING:
    import optax


class Minimum(NamedTuple):
    point: PyTree
    value: Array


def minimize(
    loss: Callable[[PyTree], Array],
    start: PyTree,
    optimizer: "optax.GradientTransformation | None",
    *,
    max_steps: Scalar,
    patience: int,
    good_enough: Callable[[Array, PyTree], Array],
    progress: float = 0.0,
) -> Minimum:
    """The best point that an optimizer meets; L-BFGS if it is `None`.

    It stops once `good_enough(value, gradient)`, or when `patience` steps have not lowered the
    loss by the share `progress`.
    """
    import optax  # slow to import, and most samplers do without

    optimizer = optax.with_extra_args_support(optimizer or optax.lbfgs())
    state = optimizer.init(start)
    remembers = optax.tree.get(state, "grad") is not None  # a line search has been there already

    def step(carry: PyTree) -> PyTree:
        count, _, point, state, best, (mark, marked_at) = carry
        if remembers:
            value, gradient = optax.value_and_grad_from_state(loss)(point, state=state)
        else:
            value, gradient = jax.value_and_grad(loss)(point)
        best = optax.tree.where(value < best.value, Minimum(point, value), best)
        gained = value + progress * abs(value) < mark
        mark = jnp.where(gained, value, mark)
        marked_at = jnp.where(gained, count, marked_at)
        done = good_enough(value, gradient) | (count - marked_at >= patience) | jnp.isnan(value)
        updates, state = optimizer.update(
            gradient, state, point, value=value, grad=gradient, value_fn=loss
        )
        return count + 1, done, optax.apply_updates(point, updates), state, best, (mark, marked_at)

    worst = jnp.full((), jnp.inf, jax.eval_shape(loss, start).dtype)
    zero = jnp.int32(0)
    carry = zero, jnp.bool(False), start, state, Minimum(start, worst), (worst, zero)
    return lax.while_loop(lambda carry: (carry[0] < max_steps) & ~carry[1], step, carry)[4]
