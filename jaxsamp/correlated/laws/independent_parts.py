"""Laws made of independent parts: a batch of subjects, and clusters of several sizes."""

import math
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.typed_jax import map_leaves
from jaxsamp.correlated.laws.law import Law


@pytree
class Subjects(Law):
    """A batch of independent laws of one kind, one for each subject.

    Its moments have a leading axis of subjects, and its bits are (variable, subject, draw).
    """

    method: ClassVar[str] = "subjects"
    laws: Law  # every leaf has that axis

    @property
    def name(self) -> str:
        return self.laws.name

    @property
    def count(self) -> int:
        return len(jax.tree.leaves(self.laws)[0])

    @property
    def width(self) -> int:
        one_subject = map_leaves(lambda leaf: np.empty(leaf.shape[1:], bool), self.laws)
        return self.count * one_subject.width

    def means(self) -> Array:
        return jax.vmap(type(self.laws).means)(self.laws)

    def moments(self) -> tuple[Array, Array]:
        return jax.vmap(type(self.laws).moments)(self.laws)

    def draw(self, key: Array, count: int) -> Array:
        def draw(law: Law, key: Array) -> Array:
            return law.draw(key, count)

        return jax.vmap(draw, out_axes=1)(self.laws, jax.random.split(key, self.count))

    def log_joint(self, bits: Array) -> Array | None:
        each = jax.vmap(type(self.laws).log_joint)(self.laws, bits)
        return None if each is None else each.sum()

    def log_prob(self, x: Array) -> Array | None:
        each = jax.vmap(type(self.laws).log_prob)(self.laws, x)
        return None if each is None else each.sum()


@pytree
class Clusters(Law):
    """Independent clusters of variables, held as one batch for each size of cluster."""

    method: ClassVar[str] = "clusters"
    batches: tuple[Subjects, ...]
    places: AnyArray  # each variable's, among all the batches' variables laid end to end

    @property
    def name(self) -> str:
        return " and ".join(sorted({batch.name for batch in self.batches}))

    @property
    def width(self) -> int:
        return sum(batch.width for batch in self.batches)

    def means(self) -> Array:
        return jnp.concatenate([batch.means().ravel() for batch in self.batches])[self.places]

    def moments(self) -> tuple[Array, Array]:
        places = jnp.asarray(self.places)
        first = 0
        covariance = jnp.zeros((len(places),) * 2)
        for batch in self.batches:
            mean, within = batch.moments()
            cluster, member = jnp.divmod(places - first, mean.shape[1])
            is_pair = (cluster[:, None] == cluster) & (cluster >= 0) & (cluster < len(mean))
            by_pair = within[cluster[:, None], member[:, None], member]
            covariance = jnp.where(is_pair, by_pair, covariance)
            first += math.prod(mean.shape)
        return self.means(), covariance

    def draw(self, key: Array, count: int) -> Array:
        keys = jax.random.split(key, len(self.batches))
        by_batch = []
        for batch, batch_key in zip(self.batches, keys, strict=True):
            bits = batch.draw(batch_key, count)
            by_batch.append(bits.swapaxes(0, 1).reshape(-1, count))
        return jnp.concatenate(by_batch)[self.places]

    def log_joint(self, bits: Array) -> Array | None:
        return self._over_batches(Subjects.log_joint, bits)

    def log_prob(self, x: Array) -> Array | None:
        return self._over_batches(Subjects.log_prob, x)

    def _over_batches(
        self, log_chance: Callable[[Subjects, Array], Array | None], bits: Array
    ) -> Array | None:
        """Add up a log probability over the batches. Their padding is variables that are 0."""
        shapes = [jax.eval_shape(batch.means).shape for batch in self.batches]
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        end_to_end = jnp.zeros(ends[-1], bool).at[self.places].set(bits != 0)
        total = jnp.zeros(())
        for batch, shape, own in zip(
            self.batches, shapes, jnp.split(end_to_end, ends[:-1]), strict=True
        ):
            value = log_chance(batch, own.reshape(shape))
            if value is None:
                return None
            total += value
        return total
