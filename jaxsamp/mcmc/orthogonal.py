"""Chains on orthogonal and unitary matrices, on frames and on permutations.

See section 3 of Hastings, "Monte Carlo sampling methods using Markov chains and their
applications", Biometrika 57 (1970), 97–109.
"""

from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpy.typing import ArrayLike

from jaxsamp.core.errors import check_choice, check_count
from jaxsamp.core.streams import Key, as_key, stream
from jaxsamp.core.tracing import entry_point, is_traced
from jaxsamp.mcmc.combine import CountedState, periodically
from jaxsamp.mcmc.kernel import Kernel, LogDensity, Proposal, Rule, metropolis_hastings

_START_TOLERANCE = 1e-3


def rotation(*, reflections: bool = False) -> Proposal:
    """Rotate two random rows of an m × k matrix by a random angle.

    Orthonormal columns stay so. A complex matrix gets Hastings's elementary unitary matrix, which
    reaches the whole group.

    Args:
        reflections: Whether a real matrix's determinant may change sign.

    Returns:
        The proposal, for `metropolis_hastings`.
    """
    return Partial(_rotate_and_reflect if reflections else _rotate)


def transposition() -> Proposal:
    """Exchange two random places of a permutation, or rows of a permutation matrix.

    The two may be the same. Otherwise the parity would alternate, and thinning could hide one.

    Returns:
        The proposal, for `metropolis_hastings`.
    """
    return Partial(_transpose)


def rotation_chain(
    log_density: LogDensity | None = None,
    *,
    reflections: bool = False,
    interval: int = 1000,
    rule: Rule = "metropolis",
) -> Kernel:
    """Hastings's chain of random rotations, on matrices with orthonormal columns.

    Args:
        log_density: With respect to the invariant measure, which is the law by default.
        reflections: Whether a real matrix's determinant may change sign.
        interval: The steps after which the columns are orthonormalized again.
        rule: `"metropolis"`, `"barker"`, or a function such as `gamma_rule` makes.

    Returns:
        The kernel, for `run`. Its starts must have orthonormal columns.
    """
    density = _flat if log_density is None else log_density
    kernel = metropolis_hastings(density, rotation(reflections=reflections), rule=rule)
    corrected = periodically(kernel, orthonormalize, interval)
    return corrected._replace(init=Partial(_start_on_group, corrected.init))


@entry_point
def orthonormalize(matrix: Array) -> Array:
    """Gram–Schmidt on the columns.

    Args:
        matrix: (..., m, k), with k at most m.

    Returns:
        A matrix with orthonormal columns, of which the first k span what they did before.
    """
    q, r = jnp.linalg.qr(matrix)
    return q * jnp.sign(jnp.diagonal(r, axis1=-2, axis2=-1))[..., None, :]


def cosine_matrix(size: int) -> Array:
    """Return an orthogonal matrix with no large entry, from which Hastings starts his chains.

    Args:
        size: The number of rows and of columns.

    Returns:
        The matrix, signed to determinant 1.
    """
    size = check_count("size", size)
    places = np.arange(size)
    angles = 2 * np.pi / size * np.outer(np.arange(1, (size + 1) // 2), places)
    constant_rows: list[ArrayLike] = [np.ones(size)]
    if size % 2 == 0:
        constant_rows.append((-1.0) ** places)
    waves = [2**0.5 * np.cos(angles), 2**0.5 * np.sin(angles)]
    matrix = np.vstack([*constant_rows, *waves]) / size**0.5
    matrix[-1] *= np.linalg.slogdet(matrix).sign
    return jnp.asarray(matrix)


@entry_point
def haar(
    key: Key,
    num_draws: int,
    size: int,
    *,
    columns: int | None = None,
    group: Literal["orthogonal", "rotation", "unitary"] = "orthogonal",
) -> Array:
    """Independent draws from the invariant measure on a group of matrices.

    Args:
        key: A JAX random key.
        num_draws: How many draws to make.
        size: The number of rows.
        columns: How many columns to keep. By default, all.
        group: `"orthogonal"`, `"rotation"` (determinant 1) or `"unitary"`.

    Returns:
        The matrices, as (draw, size, columns).
    """
    check_choice("group", group, ("orthogonal", "rotation", "unitary"))
    size = check_count("size", size)
    columns = size if columns is None else check_count("columns", columns)
    if columns > size:
        raise ValueError(f"{size} dimensions have no room for {columns} orthogonal columns.")
    num_draws = check_count("num_draws", num_draws)
    dtype = complex if group == "unitary" else float
    normals = jax.random.normal(as_key(stream(key)), (num_draws, size, columns), dtype)
    draws = orthonormalize(normals)
    if group == "rotation" and columns == size:
        draws = draws.at[..., 0].multiply(jnp.linalg.slogdet(draws).sign[:, None])
    return draws


def _flat(matrix: Array) -> float:
    return 0.0


@entry_point
def _start_on_group(
    init: Callable[..., CountedState], matrix: ArrayLike, rng_key: Array | None = None
) -> CountedState:
    matrix = jnp.asarray(matrix)
    matrix = matrix.astype(jnp.result_type(matrix, float))
    if matrix.ndim != 2 or len(matrix) < 2:
        raise ValueError(
            f"Each chain's start must be a matrix of 2 or more rows, not {matrix.shape}."
        )
    gram = jnp.matmul(matrix.conj().T, matrix, precision="highest")
    on_group = abs(gram - jnp.eye(len(gram), dtype=gram.dtype)).max() < _START_TOLERANCE
    if not is_traced(on_group) and not on_group:
        raise ValueError("The start is outside the support: its columns are not orthonormal.")
    state = init(matrix, rng_key)
    value = jnp.where(on_group, state.inner.logdensity, -jnp.inf)
    return state._replace(inner=state.inner._replace(logdensity=value))


@entry_point
def _rotate(key: Array, matrix: Array, reflections: bool = False) -> tuple[Array, float]:
    rows_key, angles_key = jax.random.split(key)
    i, gap = jax.random.randint(rows_key, (2,), jnp.array([0, 1]), len(matrix))
    j = (i + gap) % len(matrix)
    theta, phi, gamma = jax.random.uniform(angles_key, (3,), matrix.real.dtype, 0, 2 * np.pi)
    twist: Array | int = 1
    sign: Array | int = jnp.where(gamma < np.pi, 1, -1) if reflections else 1
    if jnp.iscomplexobj(matrix):
        twist = jnp.exp(1j * phi)
        sign = jnp.exp(1j * gamma)
    upper = sign * (jnp.cos(theta) * matrix[i] + jnp.sin(theta) / twist * matrix[j])
    lower = jnp.cos(theta) * matrix[j] - jnp.sin(theta) * twist * matrix[i]
    rows = jnp.arange(len(matrix))[:, None]
    rotated = jnp.where(rows == i, upper[None], jnp.where(rows == j, lower[None], matrix))
    return rotated, 0.0


def _rotate_and_reflect(key: Array, matrix: Array) -> tuple[Array, float]:
    return _rotate(key, matrix, reflections=True)


def _transpose(key: Array, x: Array) -> tuple[Array, float]:
    places = jax.random.randint(key, (2,), 0, len(x))
    return x.at[places].set(x[places[::-1]]), 0.0
