"""Whether the data's statistics lie inside the hull of some other graphs' statistics.

A point is a graph's statistics less the data's, in units of a typical change score. So the data are
the origin, and they are inside the hull unless some direction d has d · point ≤ 0 for every point.
"""

import numpy as np

from jaxsamp.core.aliases import Floats

ROUNDING = 3e-4  # how far float32 may have moved a point that a chain added up
_SLACK = 2e-3  # the same, as a share of the points' mean depth along a direction
_LONGEST_DIRECTION = 1e5  # a longer one would be made of rounding errors
_ROWS_AT_A_TIME = 256  # that join the linear programme


def weights_prove_inside(points: Floats, weights: Floats, information: Floats) -> bool:
    """Tell whether these weights, whose mean point is near 0, show that 0 is inside the hull.

    A Newton step would multiply each weight by 1 − point · step, and bring the mean to 0 exactly.
    If all stay positive, also for an origin that rounding has moved, then 0 is inside.
    """
    if np.linalg.eigvalsh(information).min() < ROUNDING**2:
        return False
    mean = weights @ points
    leverages = np.linalg.solve(information, (points - mean).T).T
    rounding = ROUNDING * np.minimum(np.sqrt(information.diagonal()), 1)
    changes = abs(leverages @ mean) + abs(leverages) @ rounding
    return bool(changes.max() < 0.5)


def shortened(points: Floats) -> Floats:
    """Return the points with a length of at most 1, which leaves the same directions open."""
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    return np.asarray(points / np.maximum(lengths, 1))


def flat_direction(points: Floats) -> Floats | None:
    """Return a direction, of either sign, in which no point differs from the data."""
    _, directions = np.linalg.eigh(points.T @ points)
    flattest = directions[:, 0]
    return flattest if abs(points @ flattest).max() < ROUNDING else None


def open_direction(points: Floats, exact_points: Floats | None = None) -> Floats | None:
    """Find a direction in which the data are as far out as any point, and beyond their mean.

    It has few terms, since its sum of absolute values is the least. `exact_points` are free of
    rounding, and do not count toward the mean.
    """
    from scipy import optimize  # slow to import

    num_terms = points.shape[1]
    rows = points.mean(0, keepdims=True)
    limits = np.array([-1.0])
    if exact_points is not None:
        rows = np.concatenate([rows, exact_points])
        limits = np.append(limits, np.zeros(len(exact_points)))
    while True:
        # The unknowns are the direction's positive parts, and then its negative parts.
        result = optimize.linprog(np.ones(2 * num_terms), np.hstack([rows, -rows]), limits)
        if not result.success or result.fun > _LONGEST_DIRECTION:
            return None
        direction: Floats = result.x[:num_terms] - result.x[num_terms:]
        heights = points @ direction
        highest = np.argsort(-heights)[:_ROWS_AT_A_TIME]
        beyond = highest[heights[highest] > 1.1 * _SLACK]
        if not len(beyond):
            return direction
        rows = np.concatenate([rows, points[beyond]])
        limits = np.append(limits, np.full(len(beyond), _SLACK))


def share_on_face(points: Floats, direction: Floats) -> float:
    """Return the share of the points that are level with the data in an open direction."""
    return float((points @ direction > -10 * _SLACK).mean())
