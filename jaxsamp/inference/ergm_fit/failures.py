"""The errors of a fit that has no estimate. Each names the terms, and the way that they go."""

from collections.abc import Iterable

from jaxsamp.core.aliases import Floats
from jaxsamp.core.errors import ConvergenceError

NO_ESTIMATE = "The fit did not converge, and no estimate was found"
_LEAST_PART = 1e-3  # of a direction, for a term to be named


def infinite_estimate(names: Iterable[str], direction: Floats) -> ConvergenceError:
    """Return the error for a direction in which the data are known to be extreme."""
    return ConvergenceError(
        f"The estimate is infinite for {heading(names, direction)}: the data are as extreme as "
        "they can be in that direction. Drop a term, or hold fixed what the design of the study "
        "fixed, with `constraint`, `allowed` or `present`."
    )


def unreached_data(names: Iterable[str], direction: Floats) -> ConvergenceError:
    """Return the error for a direction in which no draw went beyond the data."""
    return ConvergenceError(
        f"{NO_ESTIMATE}. {beyond_the_draws(names, direction)} The data may be as extreme as a "
        "graph can be. Drop one of those terms."
    )


def beyond_the_draws(names: Iterable[str], direction: Floats) -> str:
    return (
        f"No simulated graph went beyond the data in the direction of {heading(names, direction)}."
    )


def runaway_decay(name: str, value: float) -> ConvergenceError:
    return ConvergenceError(
        f"{NO_ESTIMATE}: {name} (+∞) runs away. It has reached {value:.1f} and the likelihood "
        "still rises, so its estimate appears to be infinite. Give a decay with fixed=TRUE."
    )


def heading(names: Iterable[str], direction: Floats) -> str:
    """Name the terms of a direction, each with the infinity that it heads for."""
    least = _LEAST_PART * abs(direction).max()
    return " and ".join(
        f"{name} (+∞)" if part > 0 else f"{name} (−∞)"
        for name, part in zip(names, direction, strict=True)
        if abs(part) > least
    )
