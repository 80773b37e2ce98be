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


class _Descent(NamedTuple):
    num_steps: Array
    is_done: Array
    point: PyTree
    optimizer_state: PyTree
    best: Minimum
    last_gain_value: Array  # the loss when it last fell by enough
    last_gain_step: Array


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
    """Return the best point that an optimizer meets. If it is `None`, L-BFGS is used.

    It stops once `good_enough(value, gradient)`, or when `patience` steps have not lowered the
    loss by the share `progress`.
    """
    import optax  # slow to import, and most samplers do without

    optimizer = optax.with_extra_args_support(optimizer or optax.lbfgs())
    optimizer_state = optimizer.init(start)
    # A line search has already evaluated the loss at the next point.
    stores_gradient = optax.tree.get(optimizer_state, "grad") is not None

    def step(descent: _Descent) -> _Descent:
        num_steps, _, point, state, best, last_gain_value, last_gain_step = descent
        if stores_gradient:
            value, gradient = optax.value_and_grad_from_state(loss)(point, state=state)
        else:
            value, gradient = jax.value_and_grad(loss)(point)
        best = optax.tree.where(value < best.value, Minimum(point, value), best)
        gained = value + progress * abs(value) < last_gain_value
        last_gain_value = jnp.where(gained, value, last_gain_value)
        last_gain_step = jnp.where(gained, num_steps, last_gain_step)
        is_done = good_enough(value, gradient)
        is_done |= num_steps - last_gain_step >= patience
        is_done |= jnp.isnan(value)
        updates, state = optimizer.update(
            gradient, state, point, value=value, grad=gradient, value_fn=loss
        )
        num_steps += 1
        point = optax.apply_updates(point, updates)
        return _Descent(num_steps, is_done, point, state, best, last_gain_value, last_gain_step)

    def should_continue(descent: _Descent) -> Array:
        return (descent.num_steps < max_steps) & ~descent.is_done

    infinity = jnp.full((), jnp.inf, jax.eval_shape(loss, start).dtype)
    zero = jnp.int32(0)
    first = _Descent(
        num_steps=zero,
        is_done=jnp.bool(False),
        point=start,
        optimizer_state=optimizer_state,
        best=Minimum(start, infinity),
        last_gain_value=infinity,
        last_gain_step=zero,
    )
    return lax.while_loop(should_continue, step, first).best
