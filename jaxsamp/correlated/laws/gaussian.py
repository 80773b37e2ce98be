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

from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.typed_jax import fori_loop
from jaxsamp.correlated.laws.law import Law, dot
from jaxsamp.correlated.request import Moments

_NODES = 64
_HALVINGS = 44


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
        return jax.scipy.special.ndtr(self.thresholds), covariance

    def draw(self, key: Array, count: int) -> Array:
        noise = jax.random.normal(key, (self.width, count), jnp.float32)
        return dot(self.factor, noise) < self.thresholds[:, None]


def fit(target: Moments) -> Gaussian:
    """If the latent correlations are not those of any normal, they are projected, and so miss."""
    thresholds, (i, j) = special.ndtri(target.mean), np.triu_indices(len(target.mean), 1)
    latent = np.eye(len(thresholds))
    angles = np.asarray(_solve(thresholds[i], thresholds[j], target.covariance[i, j]))
    latent[i, j] = latent[j, i] = np.sin(angles)
    values, vectors = np.linalg.eigh(latent)
    factor = vectors * np.sqrt(np.maximum(values, 0))
    return Gaussian(thresholds, factor / np.linalg.norm(factor, axis=1, keepdims=True))


@program
def _solve(h: Array, k: Array, covariance: AnyArray) -> Array:
    def halve(step: Array, angle: Array) -> Array:
        return angle + jnp.sign(covariance - _covariance(h, k, angle)) * (np.pi / 4 * 0.5**step)

    return fori_loop(0, _HALVINGS, halve, jnp.zeros_like(covariance))


def _covariance(h: Array, k: Array, angle: Array) -> Array:
    """Of two thresholded normals whose correlation is sin(angle): Sheppard's integral."""
    sign = jnp.where(angle < 0, -1, 1)

    def add(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        at = abs(angle) * node[0]
        exponent = (h - sign * k) ** 2 / (2 * jnp.cos(at) ** 2) + sign * h * k / (1 + jnp.sin(at))
        return total + node[1] * jnp.exp(-exponent), None

    # The nodes crowd toward the far end, where the integrand can fall steeply.
    places, weights = special.roots_sh_legendre(_NODES)
    nodes = (1 - places**2).astype(angle.dtype), (2 * places * weights).astype(angle.dtype)
    return angle / (2 * np.pi) * lax.scan(add, jnp.zeros_like(angle), nodes)[0]
