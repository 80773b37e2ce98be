"""Finding a law with the requested moments: each construction in turn, until one meets them."""

from collections.abc import Callable, Iterator

import numpy as np

from jaxsamp.core.errors import ConvergenceError, InfeasibleError
from jaxsamp.core.streams import Seed
from jaxsamp.correlated import closed_forms, screen
from jaxsamp.correlated.laws import gamrot, gaussian, markov, outcome_table, poisson
from jaxsamp.correlated.laws.law import Law
from jaxsamp.correlated.request import Moments, bounds_met

METHODS = ("gamrot", "table", "gaussian", "poisson", "markov", "beta", "mixture")
_OF_ONE_FORM = ["markov", "beta"]
_PROMISING = 1e-3  # `"auto"` gives Gamrot's procedure more sources only from this close
_HOPELESS = 1e-2  # five times the furthest that the screen was from a request that was then met
_MOST_FOR_GAMROT = 256
_MOST_FOR_PEELING = 512  # with more, `"poisson"` can take hours, so it goes last and has a limit


def search(
    key_data: Seed,
    target: Moments,
    method: str,
    miss: Callable[[Law], float],
    tolerance: float,
    nearest: bool,
) -> Law:
    """Return the first law that is within `tolerance` of the request, as measured by `miss`.

    Call this with x64 enabled.
    """
    misses: dict[str, float] = {}
    best: Law | None = None
    best_distance = np.inf
    order = _order(target, method, tolerance)
    if method == "auto" and order[0] == "gamrot" and _is_hopeless(target, tolerance):
        # It takes seconds to compile, so it waits until the other general methods have failed.
        order.remove("gamrot")
        order.insert(order.index("markov"), "gamrot")
    for name in order:
        for law in _attempts(name, key_data, target, tolerance, method == "auto"):
            distance = miss(law)
            if distance <= tolerance:
                return law
            if method == "auto" and name in _OF_ONE_FORM:  # the request has another form
                continue
            misses[name] = min(distance, misses.get(name, np.inf))
            if best is None or distance < best_distance:
                best = law
                best_distance = distance
            if method == "auto" and distance > _PROMISING:
                break
        # The table's miss is least in squares, so it bounds how well any law can do.
        if name == "table" and not nearest and misses[name] > len(target.mean) * tolerance:
            raise InfeasibleError(
                "No binary variables have these moments, though every pair is within its range. "
                f"The nearest law is off by {misses[name]:.3g}; `nearest=True` returns it."
            )
    if nearest and best is not None:
        return best
    tried = ", ".join(f"{name} by {distance:.3g}" for name, distance in misses.items())
    advice = "" if method == "auto" else 'Try method="auto". '
    raise ConvergenceError(
        f"The moments were not reached. A mean or a correlation was missed: {tried}. {advice}"
        "`nearest=True` returns the closest fit."
    )


def _order(target: Moments, method: str, tolerance: float) -> list[str]:
    size = len(target.mean)
    negative = (target.correlation < -tolerance).any()
    if size == 0:
        return ["table"]
    if method == "table" and size > outcome_table.MOST_VARIABLES:
        raise ValueError(
            f'method="table" takes up to {outcome_table.MOST_VARIABLES} variables, not {size}.'
        )
    if method == "poisson" and negative:
        raise ValueError('method="poisson" cannot make negative correlations.')
    if method != "auto":
        return [method]
    small = size <= outcome_table.MOST_VARIABLES
    on_bound = np.any(bounds_met(target, tolerance))
    applies = {
        # On a bound, an outcome must never occur, and Gamrot's laws give each some chance.
        "gamrot": size <= _MOST_FOR_GAMROT and not (small and on_bound),
        "table": small,
        "poisson": not negative,
        "mixture": False,  # it reaches no more than "beta", and gives a large total two modes
    }
    order = [name for name in METHODS if applies.get(name, True)]
    return sorted(order, key=lambda name: name == "poisson" and size > _MOST_FOR_PEELING)


def _is_hopeless(target: Moments, tolerance: float) -> bool:
    """Return whether Gamrot's procedure is sure to be dropped after its first round."""
    limit = max(_HOPELESS, 10 * tolerance)
    sources = gamrot.numbers_of_sources(len(target.mean))[0]
    return screen.least_miss(target, sources, limit) > limit


def _attempts(
    name: str, key_data: Seed, target: Moments, tolerance: float, is_auto: bool
) -> Iterator[Law]:
    if name == "gamrot":
        yield from gamrot.fits(key_data, target)
    elif name == "poisson":
        yield poisson.fit(target, limited=is_auto and len(target.mean) > _MOST_FOR_PEELING)
    else:
        yield solve_together(name, target, tolerance)


def solve_together(name: str, target: Moments, tolerance: float) -> Law:
    """Fit by one of the methods that also take a leading axis of subjects."""
    if name == "table":
        return outcome_table.fit(target, tolerance)
    if name in closed_forms.CLUSTER_EFFECTS:
        return closed_forms.at_greatest_correlation(name, target)
    return gaussian.fit(target) if name == "gaussian" else markov.fit(target)
