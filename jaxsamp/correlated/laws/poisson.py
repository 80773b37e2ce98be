"""Correlated bits of which each is 1 when its shared Poisson variables are all zero.

Park, Park and Shin, "A simple method for generating correlated binary variates", The American
Statistician 50 (1996), 306–310.
"""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray
from jaxsamp.core.execution.progress import progress
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.streams import random_uniform
from jaxsamp.correlated.laws.law import Law, dot
from jaxsamp.correlated.request import Moments

_NOTHING = 1e-11
_MOST_WORK = 2**33  # cells gone over


@pytree
class Poisson(Law):
    """The law in which a variable is 1 when all of its Poisson variables are zero."""

    method: ClassVar[str] = "poisson"
    rates: AnyArray  # (poisson,)
    members: AnyArray  # (variable, poisson): 1 where the variable has it

    @property
    def width(self) -> int:
        return len(self.rates)

    def moments(self) -> tuple[Array, Array]:
        mean = jnp.exp(-(self.members * self.rates[None]).sum(1))
        shared = dot(self.members * self.rates[None], self.members.T)
        return mean, jnp.outer(mean, mean) * jnp.expm1(shared)

    def draw(self, key: Array, count: int) -> Array:
        struck = random_uniform(key, (self.width, count)) < -jnp.expm1(-self.rates)[:, None]
        return dot(self.members, struck.astype(self.members.dtype)) == 0


def fit(target: Moments, limited: bool = False) -> Poisson:
    """Peel off the least shared rate, among as many variables as can all share it.

    The result misses the target if a correlation is negative, or if the peeling uses up a
    variable's own rate too soon. A peeling that is `limited` misses if it takes too long.
    """
    odds = np.sqrt((1 - target.mean) / target.mean)
    remaining = np.log1p(np.maximum(target.correlation, 0) * np.outer(odds, odds))
    rates = []
    members = []
    with progress(None, unit="shared rates") as report:
        while (alive := remaining.diagonal() > _NOTHING).any():
            linked = (remaining > _NOTHING) & alive & alive[:, None]
            i, j = np.unravel_index(np.where(linked, remaining, np.inf).argmin(), remaining.shape)
            group = linked[i] & linked[j]
            for variable in np.flatnonzero(group & (group & ~linked).any(1)):
                if group[variable]:
                    group &= linked[variable]
            rates.append(remaining[i, j])
            members.append(group)
            remaining -= rates[-1] * np.outer(group, group)
            report(len(rates))
            if limited and len(rates) * remaining.size > _MOST_WORK:
                break
    return Poisson(np.array(rates), np.transpose(members).astype(float))
