"""How wide a sampler's groups are on the device at hand."""

import jax

from jaxsamp.core.padding import power_of_two

_ACCELERATOR_WIDENING = 32  # not tuned on any device


def group_size(target: float, least: int, most: int) -> int:
    """A sampler's width, given the one that suits a CPU's cache. An accelerator wants more."""
    widen = 1 if jax.default_backend() == "cpu" else _ACCELERATOR_WIDENING
    return power_of_two(target * widen, least, most * widen)
