"""A thresholded normal vector, with latent correlations that are solved for pair by pair.

The construction is that of Emrich and Piedmonte, "A method for generating high-dimensional
multivariate binary variables", The American Statistician 45 (1991), 302–304.
"""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import special

from jaxsamp.core.aliases import Floats
from jaxsamp.core.compilation.programs import compile_for
from jaxsamp.core.distinct import distinct_rows
from jaxsamp.core.execution.progress import progress
from jaxsamp.core.execution.workers import map_on_threads
from jaxsamp.core.padding import next_power_of_two
from jaxsamp.core.pytrees import pytree
from jaxsamp.correlated.laws.law import Law, dot
from jaxsamp.correlated.request import Moments

_NODES = 64
_MOST_STEPS = 60
_CLOSE = 1e-13  # in radians
_PAIRS_AT_ONCE = 64, 2**12  # the least and the most
_FAR = 37.0  # the threshold of a constant


@pytree
class Gaussian(Law):
    method: ClassVar[str] = "gaussian"
    thresholds: Array  # a variable is 1 where its latent normal lies below this
    factor: Array  # (variable, variable), with rows of unit length

    @property
    def width(self) -> int:
        return len(self.thresholds)

    def moments(self) -> tuple[Array, Array]:
        off_diagonal = 1 - jnp.eye(self.width, dtype=self.factor.dtype)
        angle = jnp.arcsin(jnp.clip(dot(self.factor, self.factor.T) * off_diagonal, -1, 1))
        covariance = _covariance(self.thresholds[:, None], self.thresholds[None], angle)
        return self.means(), covariance

    def means(self) -> Array:
        return jax.scipy.special.ndtr(self.thresholds)

    def draw(self, key: Array, count: int) -> Array:
        noise = jax.random.normal(key, (self.width, count), jnp.float32)
        return dot(self.factor, noise) < self.thresholds[:, None]


def fit(target: Moments) -> Gaussian:
    """If the latent correlations are not those of any normal, they are projected, and so miss.

    The target, and then the law, may have a leading axis of subjects.
    """
    size = target.mean.shape[-1]
    thresholds = special.ndtri(target.mean).clip(-_FAR, _FAR)
    i, j = np.triu_indices(size, 1)
    ends = np.sort([thresholds[..., i], thresholds[..., j]], 0)
    pairs = np.stack([*ends, target.covariance[..., i, j]], -1)
    distinct, places = distinct_rows(pairs.reshape(-1, 3))
    latent = np.ones(target.correlation.shape)
    latent[..., i, j] = latent[..., j, i] = np.sin(_angles(distinct))[places].reshape(
        ends.shape[1:]
    )
    values, vectors = np.linalg.eigh(latent)
    factor = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return Gaussian(thresholds, factor / np.linalg.norm(factor, axis=-1, keepdims=True))


def _angles(pairs: Floats) -> Floats:
    """For each row of two thresholds and a covariance."""
    step = int(np.clip(next_power_of_two(len(pairs)), *_PAIRS_AT_ONCE))
    blocks = np.pad(pairs, ((0, step - len(pairs) % step), (0, 0))).reshape(-1, step, 3)
    solve = compile_for(_solve, (blocks[0],))
    angles = []
    with progress(len(pairs), unit="pairs") as report:
        for some in np.array_split(blocks, -(-len(blocks) // 8)):
            angles += map_on_threads(lambda k, x=some: solve(x[k]), len(some), solve.calls_out)  # type: ignore[misc]
            report(len(angles) * step)
    return np.concatenate(angles)[: len(pairs)]


def _solve(pairs: Array) -> Array:
    """Newton's method, with halving wherever a step would leave what is known to hold the root."""
    h, k, covariance = pairs.T

    def improve(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, _, angle, low, high = carry
        gap = covariance - _covariance(h, k, angle)
        low = jnp.where(gap > 0, angle, low)
        high = jnp.where(gap < 0, angle, high)
        density = _density(h, k, jnp.where(angle < 0, -1, 1), abs(angle))
        newton = angle + jnp.where(gap == 0, 0, 2 * np.pi * gap / density)
        moved = jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        return count + 1, abs(moved - angle).max(), moved, low, high

    def is_open(carry: tuple[Array, ...]) -> Array:
        return (carry[0] < _MOST_STEPS) & (carry[1] > _CLOSE)

    zeros = jnp.zeros_like(covariance)
    start: tuple[Array, ...] = (
        jnp.int32(0),
        zeros[0] + 1,
        zeros,
        zeros - np.pi / 2,
        zeros + np.pi / 2,
    )
    return lax.while_loop(is_open, improve, start)[2]


def _density(h: Array, k: Array, sign: Array, at: Array) -> Array:
    return jnp.exp(
        -((h - sign * k) ** 2) / (2 * jnp.cos(at) ** 2) - sign * h * k / (1 + jnp.sin(at))
    )


def _covariance(h: Array, k: Array, angle: Array) -> Array:
    """Of two thresholded normals whose correlation is sin(angle): Sheppard's integral."""
    sign = jnp.where(angle < 0, -1, 1)

    def add(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        return total + node[1] * _density(h, k, sign, abs(angle) * node[0]), None

    # The nodes crowd toward the far end, where the integrand can fall steeply.
    places, weights = special.roots_sh_legendre(_NODES)
    nodes = (1 - places**2).astype(angle.dtype), (2 * places * weights).astype(angle.dtype)
    return angle / (2 * np.pi) * lax.scan(add, jnp.zeros_like(angle), nodes)[0]
