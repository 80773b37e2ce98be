"""What a model hands to the driver: a sampler of groups, and what to tell the caller."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.errors import Doubt
from jaxsamp.core.labelled import Labels
from jaxsamp.core.weights import WeightSums

_ACCELERATOR_WIDENING = 32  # not tuned on any device


class Group(NamedTuple):
    """One group of draws. Every array has the draw axis first."""

    draws: Any  # an array, or a `Compact` form of one; after a statistic, its values
    log_weights: Array | None = None
    records: dict[str, Array] | None = None  # anything else that is known about each draw


class Sampler(Protocol):
    """A pytree that turns a key into a fixed number of draws. It knows nothing of devices."""

    @property
    def group_size(self) -> int: ...

    @property
    def draw_group(self) -> Callable[..., Group]: ...  # (key, *inputs)


class Review(NamedTuple):
    """What can be said of a run only once it is over."""

    info: dict[str, Any]
    doubts: Sequence[Doubt] = ()
    ok: Any = True  # for each draw


@dataclasses.dataclass(frozen=True)
class Plan:
    """A sampler that a model has set up, and what the caller should be told about it."""

    sampler: Sampler
    info: dict[str, Any]
    doubts: Sequence[Doubt] = ()
    review: Callable[[dict[str, Any]], Review] | None = None  # sees the records
    draws_per_chain: int = 1
    inputs: tuple[Any, ...] = ()  # one for each draw; `draw_group` gets its group's share
    labels: Labels | None = None
    edges_of: tuple[int, ...] | None = None  # the matrices' shape, if the draws are edge lists
    mixing: Any = None  # the pilot's curves, for a plot

    def doubting(self, doubt: Doubt) -> "Plan":
        return dataclasses.replace(self, doubts=[*self.doubts, doubt])

    def refuse_if_doomed(self) -> None:
        """Raise now what would be raised after an ordinary run."""
        for doubt in self.doubts:
            if doubt.error:
                doubt.voice()

    def conclude(
        self, records: Any, weights: WeightSums | None, *, traced: bool
    ) -> tuple[Any, dict[str, Any]]:
        """Voice the doubts about a finished run. Returns `ok` and `info`."""
        review = self.review(records) if self.review else Review({})
        info, doubts = self.info | review.info, [*self.doubts, *review.doubts]
        if weights is not None:
            info, doubts = info | weights.info(), [*doubts, weights.doubt()]
        if traced:
            doubted = jnp.array([doubt.holds for doubt in doubts if doubt.taints], bool).any()
            arrays = {name: jnp.asarray(x) for name, x in info.items() if not isinstance(x, str)}
            return review.ok & ~doubted, arrays
        for doubt in doubts:
            doubt.voice()
        return review.ok, {name: x.item() if _is_scalar_array(x) else x for name, x in info.items()}


def group_size(target: float, least: int, most: int) -> int:
    """A sampler's width, given the one that suits a CPU's cache. An accelerator wants more."""
    widen = 1 if jax.default_backend() == "cpu" else _ACCELERATOR_WIDENING
    return power_of_two(target * widen, least, most * widen)


def power_of_two(target: float, least: int, most: int) -> int:
    """The greatest power of two up to `target`, held within the limits."""
    return min(max(1 << int(math.log2(max(target, 1))), least), most)


def _is_scalar_array(x: Any) -> bool:
    return isinstance(x, np.ndarray | np.generic | Array) and x.ndim == 0
