"""A Metropolis–Hastings step: propose, then accept by a rule that keeps detailed balance.

Kernels and proposals are `Partial`s, so their numbers are traced and new ones do not recompile.
`run` traces a whole step on each call, with any function of the caller's that it holds.

This is section 2.2 of Hastings, "Monte Carlo sampling methods using Markov chains and their
applications", Biometrika 57 (1970), 97–109.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import PyTree
from jaxsamp.core.compilation.caller_functions import as_partial
from jaxsamp.core.errors import check_choice
from jaxsamp.core.streams import as_uniform, key_and_word
from jaxsamp.core.tracing import entry_point, is_traced

LogDensity = Callable[[PyTree], PyTree]
Proposal = Callable[..., tuple[PyTree, PyTree]]
Rule = Literal["metropolis", "barker"] | Callable[[Array], Array]


class KernelLike(Protocol):
    """One of our kernels, or one of BlackJAX's."""

    @property
    def init(self) -> Callable[..., PyTree]: ...

    @property
    def step(self) -> Callable[..., tuple[PyTree, PyTree]]: ...


class Kernel(NamedTuple):
    """BlackJAX's form: `init(position, rng_key=None)` and `step(key, state) -> (state, info)`."""

    init: Callable[..., PyTree]
    step: Callable[[Array, PyTree], tuple[PyTree, PyTree]]


class State(NamedTuple):
    position: PyTree
    logdensity: Array


class Info(NamedTuple):
    acceptance_rate: Array  # the mean probability of accepting the step's proposals
    is_accepted: Array
    num_invalid: Array  # proposals whose log density was NaN or infinite


@entry_point
def metropolis_hastings(
    log_density: LogDensity, propose: Proposal, *, rule: Rule = "metropolis"
) -> Kernel:
    """Make a kernel that keeps the law with this log density, known up to a constant.

    Args:
        log_density: A function of the state. A proposal where it is NaN or infinite is rejected.
        propose: `propose(key, x)` returns `(y, log q(x | y) - log q(y | x))`.
        rule: `"metropolis"`, `"barker"`, or Hastings's function g, with 0 ≤ g(x) ≤ 1 + x on [0, 1].
            A test ratio r is then accepted with probability g(min(r, 1/r)) / (1 + 1/r).

    Returns:
        The kernel, for `run`.

    Examples:
        >>> kernel = metropolis_hastings(lambda x: -x**2 / 2, js.mcmc.gaussian_walk(2.4))
        >>> state, info = kernel.step(jax.random.key(0), kernel.init(0.0))
    """
    log_density = as_partial(log_density, "log_density")
    propose = as_partial(propose, "propose")
    return Kernel(Partial(start, log_density), Partial(_step, log_density, propose, _as_rule(rule)))


def gamma_rule(gamma: float) -> Callable[[Array], Array]:
    """Hastings's family of acceptance rules, g(x) = 1 + 2 (x/2)^γ.

    Args:
        gamma: At least 1. It gives Metropolis's rule at 1, and Barker's as it grows.

    Returns:
        The function g, for the `rule` of `metropolis_hastings`.
    """
    if not is_traced(gamma) and not gamma >= 1:
        raise ValueError(f"gamma must be at least 1; got {gamma}.")
    return Partial(_gamma, gamma)


@entry_point
def start(log_density: LogDensity, position: PyTree, rng_key: Array | None = None) -> State:
    position = jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), position)
    value = _evaluate(log_density, position)
    if not is_traced(value) and not np.isfinite(value):
        raise ValueError(f"The start is outside the support: its log density is {value}.")
    return State(position, value)


@entry_point
def _step(
    log_density: LogDensity,
    propose: Proposal,
    rule: Callable[[Array], Array],
    key: Array,
    state: State,
    *where: Array,
) -> tuple[State, Info]:
    propose_key, word = key_and_word(key)
    proposed = propose(propose_key, state.position, *where)
    if not isinstance(proposed, tuple) or len(proposed) != 2 or jnp.ndim(proposed[1]):
        raise TypeError(
            "propose must return (y, log q(x | y) - log q(y | x)), where the second is one "
            "number: 0 for a symmetric proposal."
        )
    candidate, log_proposal_ratio = proposed
    position = jax.tree.map(_like, state.position, candidate)
    value = _evaluate(log_density, position)
    log_ratio = value - state.logdensity + log_proposal_ratio
    invalid = ~jnp.isfinite(value) | jnp.isnan(log_ratio)
    log_chance = jnp.where(invalid, -jnp.inf, rule(log_ratio))
    # JAX's own uniform is 0 once in 2**23 steps, which would accept anything.
    uniform = as_uniform(word)
    accepted = jnp.log(uniform) <= log_chance
    state = jax.tree.map(lambda y, x: jnp.where(accepted, y, x), State(position, value), state)
    return state, Info(jnp.exp(log_chance), accepted, invalid.astype(jnp.int32))


def _evaluate(log_density: LogDensity, position: PyTree) -> Array:
    value = jnp.asarray(log_density(position))
    if value.ndim:
        raise ValueError(
            f"log_density must return one number, not an array of shape {value.shape}."
        )
    return value.astype(jnp.promote_types(jnp.result_type(value, float), jnp.float32))


def _like(old: Array, new: ArrayLike) -> Array:
    new = jnp.asarray(new)
    is_float = jnp.issubdtype(new.dtype, jnp.inexact)
    truncates = is_float and not jnp.issubdtype(old.dtype, jnp.inexact)
    if truncates or new.shape != old.shape:
        raise TypeError(
            f"The state holds {old.dtype}{list(old.shape)}, but the proposal gave "
            f"{new.dtype}{list(new.shape)}. A continuous chain needs a start made of floats."
        )
    return new.astype(old.dtype)


def _as_rule(rule: Rule) -> Partial:
    """Return the function from the log test ratio to the log probability of accepting."""
    if not callable(rule):
        check_choice("rule", rule, ("metropolis", "barker"))
        return Partial(_metropolis if rule == "metropolis" else jax.nn.log_sigmoid)
    grid = np.linspace(0, 1, 65, dtype=np.float32)
    values = rule(jnp.asarray(grid))
    if not is_traced(values) and not ((values >= 0) & (values <= 1 + grid + 1e-6)).all():
        raise ValueError("A rule g must have 0 ≤ g(x) ≤ 1 + x for x from 0 to 1.")
    return Partial(_general, as_partial(rule, "rule"))


def _metropolis(log_ratio: Array) -> Array:
    return jnp.minimum(log_ratio, 0)


def _general(g: Callable[[Array], Array], log_ratio: Array) -> Array:
    return jnp.log(g(jnp.exp(-abs(log_ratio)))) + jax.nn.log_sigmoid(log_ratio)


def _gamma(gamma: Array, x: Array) -> Array:
    return 1 + 2 * (x / 2) ** gamma
