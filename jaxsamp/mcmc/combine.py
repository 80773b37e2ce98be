"""Kernels made of other kernels. If each part keeps a law, so does the whole.

See section 2.4 of Hastings, "Monte Carlo sampling methods using Markov chains and their
applications", Biometrika 57 (1970), 97–109.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import PyTree
from jaxsamp.core.compilation.caller_functions import as_partial
from jaxsamp.core.errors import check_choice, check_count
from jaxsamp.core.pytrees import pytree, static
from jaxsamp.core.tracing import entry_point, is_traced
from jaxsamp.mcmc.kernel import (
    Info,
    Kernel,
    KernelLike,
    LogDensity,
    Proposal,
    Rule,
    State,
    metropolis_hastings,
)


def on_part(propose: Proposal, where: object = None) -> Proposal:
    """Apply a proposal to one part of the state alone.

    Args:
        propose: A proposal for that part.
        where: A dict's key, a tuple's place, or an array's index. Without it, the result takes it
            as a third argument, as `coordinatewise` needs.

    Returns:
        The proposal, for `metropolis_hastings`.
    """
    return Partial(_propose_part, as_partial(propose, "propose"), _Where(where))


def coordinatewise(
    log_density: LogDensity,
    propose: Proposal,
    *,
    order: Literal["fixed", "random"] = "fixed",
    rule: Rule = "metropolis",
) -> Kernel:
    """Move one coordinate `x[k]` at a time. It is a block if the array has several axes.

    Args:
        log_density: A JAX function of the state, known up to a constant.
        propose: `propose(key, x, k)` returns the whole state with coordinate k changed, and the log
            proposal ratio. `on_part(walk)` makes one from any proposal.
        order: A `"fixed"` step moves every coordinate in turn; a `"random"` step moves one.
        rule: `"metropolis"`, `"barker"`, or a function such as `gamma_rule` makes.

    Returns:
        The kernel, for `run`.
    """
    check_choice("order", order, ("fixed", "random"))
    kernel = metropolis_hastings(log_density, propose, rule=rule)
    return Kernel(kernel.init, Partial(_in_turn if order == "fixed" else _at_random, kernel.step))


def sequence(kernels: Sequence[KernelLike]) -> Kernel:
    """Make a kernel that takes a step of each of several in turn.

    Args:
        kernels: Kernels that keep one law. BlackJAX's may be among them.

    Returns:
        The kernel, for `run`.
    """
    parts = _as_kernels(kernels)
    return Kernel(Partial(_start_all, parts), Partial(_step_all, parts))


def mixture(kernels: Sequence[KernelLike], weights: ArrayLike | None = None) -> Kernel:
    """Make a kernel that takes a step of one of several, chosen at random.

    Args:
        kernels: Kernels that keep one law. BlackJAX's may be among them.
        weights: Their relative chances. By default they are equal.

    Returns:
        The kernel, for `run`.
    """
    parts = _as_kernels(kernels)
    weights = np.ones(len(parts)) if weights is None else weights
    weights = jnp.asarray(weights) if is_traced(weights) else np.asarray(weights, float)
    valid = is_traced(weights) or (
        np.isfinite(weights).all() and weights.min() >= 0 and weights.sum() > 0
    )
    if weights.shape != (len(parts),) or not valid:
        raise ValueError(f"weights must be {len(parts)} numbers, none negative; got {weights}.")
    return Kernel(Partial(_start_all, parts), Partial(_step_one, parts, weights))


def periodically(kernel: KernelLike, correct: Callable[[PyTree], PyTree], interval: int) -> Kernel:
    """Correct a kernel's position now and then, to undo rounding.

    Args:
        kernel: The kernel to run.
        correct: A JAX function from a position to the one that replaces it.
        interval: The steps between corrections.

    Returns:
        The kernel, for `run`.
    """
    kernel = as_kernel(kernel)
    interval = check_count("interval", interval)
    step = Partial(_step_and_correct, kernel, as_partial(correct, "correct"), interval)
    return Kernel(Partial(_start_counting, kernel), step)


def as_kernel(kernel: KernelLike) -> Kernel:
    if not (hasattr(kernel, "init") and hasattr(kernel, "step")):
        raise TypeError(
            "A kernel has `init` and `step`, as one from metropolis_hastings or BlackJAX does; "
            f"got {type(kernel).__name__}."
        )
    return Kernel(as_partial(kernel.init, "init"), as_partial(kernel.step, "step"))


def as_info(info: object) -> Info:
    """Put what any kernel says of a step in our form. A rate that it does not give is NaN."""
    return Info(
        jnp.asarray(getattr(info, "acceptance_rate", jnp.nan), jnp.float32),
        jnp.asarray(getattr(info, "is_accepted", True)),
        jnp.asarray(getattr(info, "num_invalid", 0), jnp.int32),
    )


def log_density_of(state: object) -> Array:
    return jnp.asarray(getattr(state, "logdensity", 0.0), jnp.float32)


class CountedState(NamedTuple):
    inner: PyTree
    steps: Array  # since the last correction

    @property
    def position(self) -> PyTree:
        return self.inner.position

    @property
    def logdensity(self) -> Array:
        return log_density_of(self.inner)


@pytree
class _Where:
    """Keeps an index out of the traced arguments: it may be a string or a slice."""

    index: PyTree = static()

    def __post_init__(self) -> None:
        if isinstance(self.index, list | np.ndarray | Array):
            places = np.asarray(self.index)
            places = np.flatnonzero(places) if places.dtype == bool else places
            object.__setattr__(self, "index", (tuple(places.tolist()),))


@entry_point
def _propose_part(
    propose: Proposal, where: _Where, key: Array, x: PyTree, k: Array | None = None
) -> PyTree:
    index = where.index if k is None else k
    if index is None:
        raise TypeError("on_part needs `where`, except inside coordinatewise.")
    part, log_ratio = propose(key, x[index])
    if isinstance(x, Array):
        return x.astype(jnp.result_type(x, part)).at[index].set(part), log_ratio
    if isinstance(x, dict):
        return x | {index: part}, log_ratio
    parts = [*x]
    parts[index] = part
    return getattr(x, "_make", type(x))(parts), log_ratio


def _count_coordinates(state: State) -> int:
    if not isinstance(state.position, Array) or state.position.ndim == 0:
        raise TypeError(
            "coordinatewise needs an array as the state. For the parts of a pytree, combine "
            "on_part proposals with sequence or mixture."
        )
    return len(state.position)


@entry_point
def _in_turn(
    step: Callable[..., tuple[State, Info]], key: Array, state: State
) -> tuple[State, Info]:
    count = _count_coordinates(state)
    turns = jax.random.split(key, count), jnp.arange(count)
    state, infos = lax.scan(lambda state, turn: step(turn[0], state, turn[1]), state, turns)
    return state, _summarize(infos)


@entry_point
def _at_random(
    step: Callable[..., tuple[State, Info]], key: Array, state: State
) -> tuple[State, Info]:
    choice_key, key = jax.random.split(key)
    return step(key, state, jax.random.randint(choice_key, (), 0, _count_coordinates(state)))


def _summarize(infos: Info) -> Info:
    invalid = infos.num_invalid.sum(dtype=jnp.int32)
    return Info(infos.acceptance_rate.mean(), infos.is_accepted.any(), invalid)


def _as_kernels(kernels: Sequence[KernelLike]) -> list[Kernel]:
    if hasattr(kernels, "step") or not len(kernels):
        raise ValueError("Give a list of one or more kernels.")
    return [as_kernel(kernel) for kernel in kernels]


@entry_point
def _start_all(kernels: list[Kernel], position: PyTree, rng_key: Array | None = None) -> State:
    states = [kernel.init(position, rng_key) for kernel in kernels]
    return State(states[0].position, jnp.stack([log_density_of(state) for state in states]).min())


def _visit(kernel: Kernel, key: Array, state: State) -> tuple[State, Info]:
    """Another kernel may have moved the chain, so what this one knew of it is made afresh."""
    start_key, key = jax.random.split(key)
    moved, info = kernel.step(key, kernel.init(state.position, start_key))
    return State(moved.position, log_density_of(moved)), as_info(info)


@entry_point
def _step_all(kernels: list[Kernel], key: Array, state: State) -> tuple[State, Info]:
    infos = []
    for kernel, own_key in zip(kernels, jax.random.split(key, len(kernels)), strict=True):
        state, info = _visit(kernel, own_key, state)
        infos.append(info)
    return state, _summarize(jax.tree.map(lambda *xs: jnp.stack(xs), *infos))


@entry_point
def _step_one(
    kernels: list[Kernel], weights: Array, key: Array, state: State
) -> tuple[State, Info]:
    choice_key, key = jax.random.split(key)
    choice = jax.random.categorical(choice_key, jnp.log(weights))
    visits = [Partial(_visit, kernel) for kernel in kernels]
    return cast(tuple[State, Info], lax.switch(choice, visits, key, state))


def _start_counting(kernel: Kernel, position: PyTree, rng_key: Array | None = None) -> CountedState:
    return CountedState(kernel.init(position, rng_key), jnp.int32(0))


@entry_point
def _step_and_correct(
    kernel: Kernel,
    correct: Callable[[PyTree], PyTree],
    interval: Array,
    key: Array,
    state: CountedState,
) -> tuple[CountedState, PyTree]:
    start_key, key = jax.random.split(key)
    inner, info = kernel.step(key, state.inner)
    # Under vmap a `cond` would correct at every step; a loop runs only when some chain is due.
    state = lax.while_loop(
        lambda state: state.steps >= interval,
        lambda state: _start_counting(kernel, correct(state.position), start_key),
        CountedState(inner, state.steps + 1),
    )
    return state, info
