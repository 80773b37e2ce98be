"""A thresholded normal vector, with latent correlations that are solved for pair by pair.

The construction is that of Emrich and Piedmonte, "A method for generating high-dimensional
multivariate binary variables", The American Statistician 45 (1991), 302–304.
"""

import math
from typing import ClassVar, NamedTuple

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
_LEAST_PAIRS_AT_ONCE = 64
_MOST_PAIRS_AT_ONCE = 2**12
_BLOCKS_A_REPORT = 8
_CONSTANT_THRESHOLD = 37.0  # stands for infinity, where a mean is 0 or 1


class _RootSearch(NamedTuple):
    num_steps: Array
    last_move: Array  # the largest of any pair
    angle: Array
    low: Array  # the root is known to lie from `low` to `high`
    high: Array


@pytree
class Gaussian(Law):
    """The law of a normal vector whose entries are each cut at a threshold."""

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
    """Solve for each pair's latent correlation, and return the law that has them.

    If they are not those of any normal vector, they are projected, and the law misses the target.
    The target, and then the law, may have a leading axis of subjects.
    """
    size = target.mean.shape[-1]
    thresholds = special.ndtri(target.mean).clip(-_CONSTANT_THRESHOLD, _CONSTANT_THRESHOLD)
    i, j = np.triu_indices(size, 1)
    ends = np.sort([thresholds[..., i], thresholds[..., j]], 0)
    pairs = np.stack([*ends, target.covariance[..., i, j]], -1)
    distinct, places = distinct_rows(pairs.reshape(-1, 3))
    latent = np.ones(target.correlation.shape)
    by_pair = np.sin(_angles(distinct))[places].reshape(ends.shape[1:])
    latent[..., i, j] = by_pair
    latent[..., j, i] = by_pair
    values, vectors = np.linalg.eigh(latent)
    factor = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return Gaussian(thresholds, factor / np.linalg.norm(factor, axis=-1, keepdims=True))


def _angles(pairs: Floats) -> Floats:
    """Return the arcsine of the latent correlation, for rows of two thresholds and a covariance."""
    step = int(np.clip(next_power_of_two(len(pairs)), _LEAST_PAIRS_AT_ONCE, _MOST_PAIRS_AT_ONCE))
    blocks = np.pad(pairs, ((0, step - len(pairs) % step), (0, 0))).reshape(-1, step, 3)
    solve = compile_for(_solve, (blocks[0],))

    def solve_all(some: Floats) -> list[Array]:
        return map_on_threads(lambda number: solve(some[number]), len(some), solve.calls_out)

    angles = []
    with progress(len(pairs), unit="pairs") as report:
        for some in np.array_split(blocks, math.ceil(len(blocks) / _BLOCKS_A_REPORT)):
            angles += solve_all(some)
            report(len(angles) * step)
    return np.concatenate(angles)[: len(pairs)]


def _solve(pairs: Array) -> Array:
    """Find the angles by Newton's method, and by halving where a step would leave the bracket."""
    h, k, covariance = pairs.T

    def improve(search: _RootSearch) -> _RootSearch:
        num_steps, _, angle, low, high = search
        gap = covariance - _covariance(h, k, angle)
        low = jnp.where(gap > 0, angle, low)
        high = jnp.where(gap < 0, angle, high)
        density = _density(h, k, jnp.where(angle < 0, -1, 1), abs(angle))
        newton = angle + jnp.where(gap == 0, 0, 2 * np.pi * gap / density)
        moved = jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        return _RootSearch(num_steps + 1, abs(moved - angle).max(), moved, low, high)

    def should_continue(search: _RootSearch) -> Array:
        return (search.num_steps < _MOST_STEPS) & (search.last_move > _CLOSE)

    zeros = jnp.zeros_like(covariance)
    start = _RootSearch(
        num_steps=jnp.int32(0),
        last_move=zeros[0] + 1,
        angle=zeros,
        low=zeros - np.pi / 2,
        high=zeros + np.pi / 2,
    )
    return lax.while_loop(should_continue, improve, start).angle


def _density(h: Array, k: Array, sign: Array, angle: Array) -> Array:
    """Return the integrand of Sheppard's integral, for the thresholds h and k."""
    gap_term = -((h - sign * k) ** 2) / (2 * jnp.cos(angle) ** 2)
    product_term = sign * h * k / (1 + jnp.sin(angle))
    return jnp.exp(gap_term - product_term)


def _covariance(h: Array, k: Array, angle: Array) -> Array:
    """Return the covariance of two thresholded normals whose correlation is sin(angle).

    This is Sheppard's integral, by Gauss–Legendre quadrature.
    """
    sign = jnp.where(angle < 0, -1, 1)

    def add(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        place, weight = node
        return total + weight * _density(h, k, sign, abs(angle) * place), None

    # The nodes crowd toward the far end, where the integrand can fall steeply.
    roots, root_weights = special.roots_sh_legendre(_NODES)
    places = (1 - roots**2).astype(angle.dtype)
    weights = (2 * roots * root_weights).astype(angle.dtype)
    scale = angle / (2 * np.pi)
    integral, _ = lax.scan(add, jnp.zeros_like(angle), (places, weights))
    return scale * integral
