"""How wide a sampler's groups are on the device at hand."""

from jaxsamp.core import target
from jaxsamp.core.padding import power_of_two


def group_size(on_cpu: float, least: int, most: int) -> int:
    """Choose a sampler's width from the one that fits a CPU's cache. An accelerator gets more."""
    widen = target.current().widening
    return power_of_two(on_cpu * widen, least, most * widen)
