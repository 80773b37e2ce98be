"""Proposals. Each is `propose(key, x) -> (y, log q(x | y) - log q(y | x))`.

The walks move every leaf of the state. A size is a number, an array, or a pytree like the state.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial

from jaxsamp.core.aliases import Flag, Kind, PyTree
from jaxsamp.core.compilation.caller_functions import as_partial
from jaxsamp.core.errors import check_choice, check_count
from jaxsamp.core.streams import lower_half, random_words
from jaxsamp.core.tracing import entry_point, is_traced
from jaxsamp.core.typed_jax import marked
from jaxsamp.mcmc.kernel import LogDensity, Proposal


def gaussian_walk(scale: PyTree) -> Proposal:
    """Add normal noise to every leaf of the state.

    Args:
        scale: Its standard deviation: a number, an array, or a pytree like the state.

    Returns:
        The proposal, for `metropolis_hastings`.
    """
    return Partial(_walk, Partial(_normal), _positive("scale", scale))


def uniform_walk(half_width: PyTree) -> Proposal:
    """Add noise that is uniform within ± `half_width` to every leaf of the state.

    Args:
        half_width: A number, an array, or a pytree like the state.

    Returns:
        The proposal, for `metropolis_hastings`.
    """
    return Partial(_walk, Partial(_uniform), _positive("half_width", half_width))


def reflected_walk(half_width: PyTree, center: PyTree = 0.0) -> Proposal:
    """Return a uniform walk from the state's mirror image, as in Hastings's Example 2.

    Args:
        half_width: A number, an array, or a pytree like the state.
        center: The point in which the state is reflected.

    Returns:
        The proposal, for `metropolis_hastings`.
    """
    return Partial(_reflect, uniform_walk(half_width), center)


def integer_walk(max_step: int = 1) -> Proposal:
    """Move one entry of an integer state up or down.

    Args:
        max_step: The longest step. Each length from 1 up is equally likely.

    Returns:
        The proposal, for `metropolis_hastings`.
    """
    return Partial(_integer_step, check_count("max_step", max_step))


def bit_flip() -> Proposal:
    """Flip one entry of a 0/1 state, or now and then none, so that the chain is not periodic.

    Returns:
        The proposal, for `metropolis_hastings`.
    """
    return Partial(_flip)


def independence(sample: Callable[[Array], PyTree], log_density: LogDensity) -> Proposal:
    """Propose from one fixed law, whatever the state.

    Args:
        sample: `sample(key)` returns a state.
        log_density: The log density of what `sample` returns.

    Returns:
        The proposal, for `metropolis_hastings`.
    """
    return Partial(_afresh, as_partial(sample, "sample"), as_partial(log_density, "log_density"))


def switch(kind: Kind = "bipartite") -> Proposal:
    """Switch two ones of a 0/1 matrix to the other corners of their rectangle.

    The row and column sums never change. A `"directed"` graph also has its triangles reversed; it
    and an `"undirected"` one get no loops.

    Args:
        kind: `"bipartite"`, `"directed"` or `"undirected"`.

    Returns:
        The proposal, for `metropolis_hastings`.
    """
    check_choice("kind", kind, _SWITCHES)
    return Partial(_SWITCHES[kind])


def _positive(name: str, size: PyTree) -> PyTree:
    if isinstance(size, list) and all(np.isscalar(x) for x in size):
        size = np.asarray(size)
    if not is_traced(size) and not all(np.all(np.asarray(x) > 0) for x in jax.tree.leaves(size)):
        raise ValueError(f"{name} must be positive; got {size}.")
    return size


def _for_each_leaf(sizes: PyTree, x: PyTree) -> list[PyTree]:
    if isinstance(x, Array):
        return [jnp.asarray(sizes)]
    if len(leaves := jax.tree.leaves(sizes)) == 1:
        return leaves * len(jax.tree.leaves(x))
    return jax.tree.leaves(jax.tree.map(lambda _, size: jnp.asarray(size), x, sizes))


@entry_point
def _walk(
    noise: Callable[[Array, Array], Array], sizes: PyTree, key: Array, x: PyTree
) -> tuple[PyTree, float]:
    leaves, structure = jax.tree.flatten(x)
    keys = [key] if len(leaves) == 1 else list(jax.random.split(key, len(leaves)))
    steps = zip(leaves, _for_each_leaf(sizes, x), keys, strict=True)
    moved = [leaf + jnp.asarray(size) * noise(key, leaf) for leaf, size, key in steps]
    return jax.tree.unflatten(structure, moved), 0.0


@jax.jit  # so that it is not traced again on every run
def _normal(key: Array, like: Array) -> Array:
    """Draw normal noise. Under vmap XLA leaves the log1p of JAX's own scalar, at half the speed."""
    dtype = jnp.result_type(like, float)
    if dtype != jnp.float32:
        return jax.random.normal(key, jnp.shape(like), dtype)
    words = random_words(key, jnp.shape(like))
    size = jax.scipy.special.ndtri(lower_half(words))
    return jnp.where(words & 1, size, -size)


def _uniform(key: Array, like: Array) -> Array:
    return jax.random.uniform(key, jnp.shape(like), jnp.result_type(like, float), -1, 1)


@entry_point
def _reflect(walk: Proposal, center: PyTree, key: Array, x: PyTree) -> tuple[PyTree, float]:
    leaves, structure = jax.tree.flatten(x)
    images = [2 * c - leaf for c, leaf in zip(_for_each_leaf(center, x), leaves, strict=True)]
    return walk(key, jax.tree.unflatten(structure, images))


@entry_point
def _integer_step(max_step: Array, key: Array, x: PyTree) -> tuple[PyTree, float]:
    flat, rebuild = ravel_pytree(x)
    place, step = jax.random.randint(key, (2,), 0, jnp.array([flat.size, 2 * max_step]))
    step = jnp.where(step < max_step, step + 1, max_step - step - 1)
    return rebuild(flat + (jnp.arange(flat.size) == place) * step.astype(flat.dtype)), 0.0


@entry_point
def _flip(key: Array, x: PyTree) -> tuple[PyTree, float]:
    flat, rebuild = ravel_pytree(x)
    chosen = jnp.arange(flat.size) == jax.random.randint(key, (), 0, flat.size + 1)
    return rebuild(((flat != 0) ^ chosen).astype(flat.dtype)), 0.0


def _afresh(
    sample: Callable[[Array], PyTree], log_density: LogDensity, key: Array, x: PyTree
) -> tuple[PyTree, Array]:
    y = sample(key)
    return y, log_density(x) - log_density(y)


def _two_ones(key: Array, cells: Array) -> tuple[Array, Array]:
    """Pick the rows and columns of two ones. The ones stay as many, so the choice is symmetric."""
    running = cells.ravel().cumsum()
    ranks = jax.random.randint(key, (2, 1), 0, running[-1])
    return jnp.divmod((running[None] <= ranks).sum(1) % cells.size, cells.shape[1])


def _exchange(
    cells: Array, ones: tuple[Array, Array], zeros: tuple[Array, Array], legal: Flag
) -> Array:
    legal &= cells[ones].all() & ~cells[zeros].any()
    return jnp.where(legal, cells ^ marked(cells.shape, ones) ^ marked(cells.shape, zeros), cells)


@entry_point
def _switch_bipartite(key: Array, x: Array) -> tuple[Array, float]:
    rows, cols = _two_ones(key, x != 0)
    return _exchange(x != 0, (rows, cols), (rows, cols[::-1]), True).astype(x.dtype), 0.0


@entry_point
def _switch_undirected(key: Array, x: Array) -> tuple[Array, float]:
    rows, cols = _two_ones(key, x != 0)
    ends = jnp.concatenate([rows, cols])
    others = jnp.concatenate([cols, rows])
    across = others.reshape(2, 2)[:, ::-1].ravel()
    makes_no_loop = (ends != across).all()
    return _exchange(x != 0, (ends, others), (ends, across), makes_no_loop).astype(x.dtype), 0.0


@entry_point
def _switch_directed(key: Array, x: Array) -> tuple[Array, float]:
    ones_key, node_key = jax.random.split(key)
    rows, cols = _two_ones(ones_key, x != 0)
    switched = _exchange(x != 0, (rows, cols), (rows, cols[::-1]), (rows != cols[::-1]).all())
    third = jax.random.randint(node_key, (), 0, 4 * len(x))  # a triangle is tried one time in four
    nodes = jnp.stack([rows[0], cols[0], third % len(x)])
    reversed_ = _exchange(x != 0, (nodes, jnp.roll(nodes, -1)), (nodes, jnp.roll(nodes, 1)), True)
    return jnp.where(third < len(x), reversed_, switched).astype(x.dtype), 0.0


_SWITCHES = {
    "bipartite": _switch_bipartite,
    "directed": _switch_directed,
    "undirected": _switch_undirected,
}
