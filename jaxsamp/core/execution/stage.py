"""A group of draws, and a step of the work on it."""

import abc
from collections.abc import Mapping
from typing import ClassVar, NamedTuple

from jax import Array

from jaxsamp.core.aliases import PyTree, Records
from jaxsamp.core.pytrees import pytree


class Group(NamedTuple):
    """One group of draws. Its arrays have the draw axis first."""

    draws: PyTree  # an array, or a `Compact` form of one; after a statistic, its values
    log_weights: Array | None = None
    records: Records | None = None  # anything else that is known about each draw
    # These two have no draw axis.
    state: PyTree = None  # where chains stopped, if they can go on from there
    totals: PyTree = None  # sums over the draws, where those are too many to keep


@pytree
class Stage(abc.ABC):
    """One step of the work on a group, done where the group lies."""

    is_program: ClassVar[bool] = True  # False if it only wraps the same arrays in another way
    works_on_host: ClassVar[bool] = False  # True if on a CPU it needs no program, but uses NumPy

    @abc.abstractmethod
    def run(self, group: Group, index: Array) -> Group:
        """Turn the last stage's result for group number `index` into this stage's."""

    def compiler_options(self) -> Mapping[str, int]:
        return {}
