"""The moments that a caller asks for: checked, and reduced to the variables that truly differ."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import Bools, Floats
from jaxsamp.core.errors import InfeasibleError
from jaxsamp.core.inputs.matrices import check_concrete, check_size, first_cell


class Moments(NamedTuple):
    mean: Floats
    correlation: Floats  # 0 beside a constant variable

    @property
    def std(self) -> Floats:
        return np.sqrt(self.mean * (1 - self.mean))

    @property
    def covariance(self) -> Floats:
        return self.correlation * np.outer(self.std, self.std)

    def distance(self, other: "Moments") -> float:
        """The largest difference in a mean or a correlation."""
        gaps = np.r_[self.mean - other.mean, (self.correlation - other.correlation).ravel()]
        return float(np.nan_to_num(abs(gaps), nan=np.inf).max(initial=0))


class Reduction(NamedTuple):
    """Variable i is core variable `sources[i]`, or 0 if that is −1; negated where `negated[i]`."""

    sources: tuple[int, ...]
    negated: tuple[bool, ...]


def correlation_range(mean: ArrayLike) -> tuple[Floats, Floats]:
    """The least and the greatest correlation that each pair of binary variables can have.

    Every pair lying in its range is necessary for a law to exist, but not sufficient.

    Args:
        mean: Each variable's probability of being 1.

    Returns:
        Two matrices: the least correlations, and the greatest.

    Examples:
        >>> low, high = correlation_range([0.1, 0.9])
        >>> round(float(low[0, 1]), 3), round(float(high[0, 1]), 3)
        (-1.0, 0.111)
    """
    mean = _as_mean(mean)
    product, std = np.outer(mean, mean), np.sqrt(mean * (1 - mean))
    least, most = np.maximum(np.add.outer(mean, mean) - 1, 0), np.minimum.outer(mean, mean)
    low, high = (_ratio(both - product, np.outer(std, std)) for both in (least, most))
    return _with_unit_diagonal(low), _with_unit_diagonal(high)


def as_moments(mean: ArrayLike, tolerance: float, **forms: ArrayLike | None) -> Moments:
    """From exactly one of `correlation`, `covariance` and `second_moments`."""
    given = {name: x for name, x in forms.items() if x is not None}
    if len(given) != 1:
        raise ValueError("Give exactly one of `correlation`, `covariance` and `second_moments`.")
    ((name, values),), mean = given.items(), _as_mean(mean)
    check_concrete(name, values)
    values, size, variance = np.array(values, float), len(mean), mean * (1 - mean)
    scale = np.sqrt(np.outer(variance, variance))
    diagonal = {"correlation": np.ones(size), "covariance": variance, "second_moments": mean}[name]
    if values.ndim == 0:
        values = np.where(np.eye(size), diagonal, values)
    if values.shape != (size, size):
        raise ValueError(f"{name} has shape {values.shape}, but there are {size} means.")
    if name == "correlation":  # a constant has none, so whatever stands there is not read
        values = np.where(scale > 0, values, np.eye(size))
    for wrong, why in (
        (~np.isfinite(values), "it must be a number"),
        (abs(values - values.T) > tolerance, "the matrix must be symmetric"),
        (np.diag(abs(values.diagonal() - diagonal) > tolerance), "it must be {:.7g}"),
    ):
        if wrong.any():
            i, j = first_cell(wrong)
            raise ValueError(f"{name}[{i}, {j}] is {values[i, j]}, but {why.format(diagonal[i])}.")
    values = (values + values.T) / 2 - np.outer(mean, mean) * (name == "second_moments")
    if name != "correlation" and (wrong := (scale == 0) & (abs(values) > tolerance)).any():
        raise InfeasibleError(
            f"The pair {first_cell(wrong)} covaries, but one of them is constant."
        )
    correlation = values if name == "correlation" else _ratio(values, scale)
    return Moments(mean, _with_unit_diagonal(correlation))


def check_possible(moments: Moments, tolerance: float) -> None:
    """The quick necessary conditions."""
    (low, high), correlation = correlation_range(moments.mean), moments.correlation
    if (outside := (correlation < low - tolerance) | (correlation > high + tolerance)).any():
        i, j = first_cell(outside)
        raise InfeasibleError(
            f"The pair ({i}, {j}) has correlation {correlation[i, j]:.7g}, but with means "
            f"{moments.mean[i]:.7g} and {moments.mean[j]:.7g} it must lie from {low[i, j]:.7g} to "
            f"{high[i, j]:.7g}."
        )
    if (least := np.linalg.eigvalsh(correlation)[0]) < -tolerance * len(correlation):
        raise InfeasibleError(
            f"No variables have these correlations: the matrix has the eigenvalue {least:.3g}, "
            "so some weighted sum of them would have a negative variance."
        )


def bounds_met(moments: Moments, tolerance: float) -> tuple[Bools, Bools]:
    """The pairs that lie on their lower bound, and on their upper one."""
    (low, high), pairs = correlation_range(moments.mean), ~np.eye(len(moments.mean), dtype=bool)
    slack = np.minimum(tolerance / 2, (high - low) / 4)
    on_lower, on_upper = moments.correlation <= low + slack, moments.correlation >= high - slack
    return on_lower & pairs, on_upper & pairs


def reduce(moments: Moments, tolerance: float) -> tuple[Moments, Reduction]:
    """Take out the constants, and the variables that copy or negate an earlier one."""
    mean, correlation = moments
    sources, negated = np.full(len(mean), -1), mean == 1
    kept: list[int] = []
    for i in np.flatnonzero(moments.std > 0):
        links = correlation[i, kept]
        twin_means = np.where(links < 0, 1 - mean[kept], mean[kept])
        twins = np.flatnonzero(
            (abs(links) >= 1 - tolerance / 2) & (abs(twin_means - mean[i]) <= tolerance)
        )
        if len(twins):
            sources[i], negated[i] = twins[0], links[twins[0]] < 0
        else:
            sources[i] = len(kept)
            kept.append(int(i))
    within = np.clip(correlation, *correlation_range(mean))  # rounding may have crossed a bound
    core = Moments(mean[kept], within[np.ix_(kept, kept)])
    return core, Reduction(tuple(sources.tolist()), tuple(negated.tolist()))


def _as_mean(mean: ArrayLike) -> Floats:
    check_concrete("mean", mean)
    mean = np.array(mean, float)
    if mean.ndim != 1 or not mean.size:
        raise ValueError(f"mean must be a list of probabilities, not of shape {mean.shape}.")
    check_size((len(mean), len(mean)))
    if not (fine := (mean >= 0) & (mean <= 1)).all():
        raise ValueError(
            f"mean[{fine.argmin()}] is {mean[fine.argmin()]}, but must be from 0 to 1."
        )
    return mean


def _ratio(values: Floats, scale: Floats) -> Floats:
    return np.divide(values, scale, out=np.zeros_like(values), where=scale > 0)


def _with_unit_diagonal(values: Floats) -> Floats:
    return np.where(np.eye(len(values)), 1, values)
