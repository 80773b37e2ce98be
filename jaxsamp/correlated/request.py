"""The moments that a caller asks for: checked, and reduced to the variables that truly differ."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import Bools, Floats, Ints
from jaxsamp.core.inputs.matrices import check_concrete, check_size, first_cell

_ROUNDING = 4 * 2.0**-24  # of a few operations in float32
_MOST_ROUNDING = 1e-3  # in a correlation
_MOST_ODDS_RATIO = 1e100


class Moments(NamedTuple):
    """They may have a leading axis of subjects."""

    mean: Floats
    correlation: Floats  # 0 beside a constant variable

    @property
    def std(self) -> Floats:
        return std_of(self.mean)

    @property
    def covariance(self) -> Floats:
        return self.correlation * self.std[..., None] * self.std[..., None, :]

    def distances(self, other: "Moments") -> Floats:
        """Each subject's largest difference in a mean or a correlation."""
        gaps = (
            abs(self.mean - other.mean),
            abs(self.correlation - other.correlation).max(-1, initial=0),
        )
        return np.asarray(np.nan_to_num(np.maximum(*gaps), nan=np.inf).max(-1, initial=0))

    def distance(self, other: "Moments") -> float:
        return float(self.distances(other).max())


class Association(NamedTuple):
    """How the caller says that pairs go together."""

    form: str  # "correlation", "covariance", "second_moments" or "odds_ratio"
    values: Floats

    def correlations(self, first: Floats, second: Floats) -> Floats:
        """Of pairs with these means. Beside a constant it is 0, or infinite if they covary."""
        scale = std_of(first) * std_of(second)
        if self.form == "correlation":
            return np.where(scale > 0, self.values, 0)
        both = _both_ones(self.values, first, second) if self.form == "odds_ratio" else self.values
        covariance = both - first * second * (self.form != "covariance")
        return np.where((scale == 0) & (abs(covariance) > 1e-6), np.inf, _ratio(covariance, scale))

    def is_valid(self) -> Bools:
        return self.values >= 0 if self.form == "odds_ratio" else np.isfinite(self.values)

    @property
    def rule(self) -> str:
        return "it must be 0 or more" if self.form == "odds_ratio" else "it must be a number"


class Reduction(NamedTuple):
    """Variable i is core variable `sources[i]`, or 0 if that is −1; negated where `negated[i]`."""

    sources: tuple[int, ...]
    negated: tuple[bool, ...]


def correlation_range(mean: ArrayLike) -> tuple[Floats, Floats]:
    """The least and the greatest correlation that each pair of binary variables can have.

    Every pair lying in its range is necessary for a law to exist, but not sufficient.

    Args:
        mean: Each variable's probability of being 1, or a row of them for each subject.

    Returns:
        Two matrices, or two for each subject: the least correlations, and the greatest.

    Examples:
        >>> low, high = correlation_range([0.1, 0.9])
        >>> round(float(low[0, 1]), 3), round(float(high[0, 1]), 3)
        (-1.0, 0.111)
    """
    mean = as_mean(mean)
    check_size((*mean.shape, mean.shape[-1]), "Ask for the ranges of fewer means at a time.")
    low, high = pair_range(mean[..., None], mean[..., None, :])
    return _with_unit_diagonal(low), _with_unit_diagonal(high)


def pair_range(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    product = first * second
    scale = std_of(first) * std_of(second)
    least = np.maximum(first + second - 1, 0)
    most = np.minimum(first, second)
    return _ratio(least - product, scale), _ratio(most - product, scale)


def onto_range(
    correlation: Floats, first: Floats, second: Floats, tolerance: float
) -> tuple[Floats, Bools]:
    """With those that only rounding has taken past a bound put on it; and which lie further out."""
    largest = np.where(first + second > 1, 1, np.minimum(first, second))
    rounding = _ratio(_ROUNDING * largest, std_of(first) * std_of(second)).clip(max=_MOST_ROUNDING)
    within = np.clip(correlation, *pair_range(first, second))
    is_outside = ~(abs(correlation - within) <= tolerance + rounding)
    return np.where(is_outside, correlation, within), is_outside


def out_of_range(pair: tuple[int, int], correlation: float, first: float, second: float) -> str:
    if np.isinf(correlation):
        return f"The pair {pair} covaries, but one of them is constant."
    low, high = pair_range(np.array(first), np.array(second))
    return (
        f"The pair {pair} has correlation {correlation:.7g}, but with means {first:.7g} and "
        f"{second:.7g} it must lie from {low:.7g} to {high:.7g}."
    )


def as_moments(
    mean: Floats,
    given: Association,
    tolerance: float,
    linked: Bools | None = None,
    *,
    has_diagonal: bool = True,
) -> Moments:
    """Pairs that are not `linked` are uncorrelated, whatever is given for them."""
    name, values = given
    size = mean.shape[-1]
    shape = (*mean.shape, size)
    is_pair = ~np.eye(size, dtype=bool)
    check_size(shape, 'One correlation for each cluster, or method="markov", goes further.')
    if values.shape not in ((), shape[-2:], shape):
        raise ValueError(f"{name} has shape {values.shape}, but there are {size} means.")
    first = mean[..., None]
    second = mean[..., None, :]
    is_read = is_pair if linked is None else is_pair & linked
    if name == "correlation":  # a constant has none, so whatever stands there is not read
        is_read = is_read & (std_of(first) * std_of(second) > 0)
    own = {
        "correlation": np.where(std_of(first) > 0, 1, np.nan),
        "covariance": std_of(first) ** 2,
        "second_moments": first,
    }
    diagonal = np.broadcast_to(
        own.get(name, np.nan) if values.ndim and has_diagonal else np.nan, shape
    )
    values = np.broadcast_to(values, shape)
    with np.errstate(invalid="ignore"):
        faults = (
            (is_read & ~Association(name, values).is_valid(), given.rule),
            (
                is_read & ~np.isclose(values, values.mT, tolerance, tolerance),
                "the matrix must be symmetric",
            ),
            (
                ~is_pair & ~np.isnan(diagonal) & ~(abs(values - diagonal) <= tolerance),
                "it must be {:.7g}",
            ),
        )
    for wrong, why in faults:
        if wrong.any():
            place = tuple(np.argwhere(wrong)[0].tolist())
            raise ValueError(
                f"{name}{list(place)} is {values[place]}, but {why.format(diagonal[place])}."
            )
    values = np.where(is_read, values, 0)
    correlation = Association(name, (values + values.mT) / 2).correlations(first, second)
    correlation = onto_range(np.where(is_read, correlation, 0), first, second, tolerance)[0]
    return Moments(mean, _with_unit_diagonal(correlation))


def plainly_impossible(moments: Moments, tolerance: float) -> Bools:
    """For each subject, by the quick necessary conditions."""
    correlation = np.nan_to_num(moments.correlation, posinf=0)
    is_indefinite = np.linalg.eigvalsh(correlation)[..., 0] < -tolerance * moments.mean.shape[-1]
    return np.asarray(_outside(moments, tolerance).any((-2, -1)) | is_indefinite)


def why_impossible(moments: Moments, tolerance: float, numbers: Ints | None = None) -> str:
    """Of one subject, whose variables have these `numbers`."""
    mean, correlation = moments
    if (outside := _outside(moments, tolerance)).any():
        i, j = first_cell(outside)
        pair = (i, j) if numbers is None else (int(numbers[i]), int(numbers[j]))
        return out_of_range(pair, correlation[i, j], mean[i], mean[j])
    if (least := np.linalg.eigvalsh(correlation)[0]) < -tolerance * len(correlation):
        return (
            f"No variables have these correlations: the matrix has the eigenvalue {least:.3g}, "
            "so some weighted sum of them would have a negative variance."
        )
    return "No binary variables have these moments, though every pair is within its range."


def _outside(moments: Moments, tolerance: float) -> Bools:
    mean, correlation = moments
    is_outside = onto_range(correlation, mean[..., None], mean[..., None, :], tolerance)[1]
    return is_outside & ~np.eye(mean.shape[-1], dtype=bool)


def bounds_met(moments: Moments, tolerance: float) -> tuple[Bools, Bools]:
    """The pairs that lie on their lower bound, and on their upper one."""
    low, high = correlation_range(moments.mean)
    pairs = ~np.eye(moments.mean.shape[-1], dtype=bool)
    slack = np.minimum(tolerance / 2, (high - low) / 4)
    on_lower = moments.correlation <= low + slack
    on_upper = moments.correlation >= high - slack
    return on_lower & pairs, on_upper & pairs


def reduce(moments: Moments, tolerance: float) -> tuple[Moments, Reduction]:
    """Take out the constants, and the variables that copy or negate an earlier one."""
    mean, correlation = moments
    sources = np.full(len(mean), -1)
    negated = mean == 1
    kept: list[int] = []
    for i in np.flatnonzero(moments.std > 0):
        links = correlation[i, kept]
        twin_means = np.where(links < 0, 1 - mean[kept], mean[kept])
        twins = np.flatnonzero(
            (abs(links) >= 1 - tolerance / 2) & (abs(twin_means - mean[i]) <= tolerance)
        )
        if len(twins):
            sources[i] = twins[0]
            negated[i] = links[twins[0]] < 0
        else:
            sources[i] = len(kept)
            kept.append(int(i))
    within = np.clip(correlation, *correlation_range(mean))  # rounding may have crossed a bound
    core = Moments(mean[kept], within[np.ix_(kept, kept)])
    return core, Reduction(tuple(sources.tolist()), tuple(negated.tolist()))


def as_mean(mean: ArrayLike) -> Floats:
    check_concrete("mean", mean)
    mean = np.array(mean, float)
    if mean.ndim not in (1, 2) or not mean.size:
        raise ValueError(
            f"mean must be a list of probabilities, or one for each row; got shape {mean.shape}."
        )
    if not (fine := (mean >= 0) & (mean <= 1)).all():
        place = np.argwhere(~fine)[0].tolist()
        raise ValueError(f"mean{place} is {mean[tuple(place)]}, but must be from 0 to 1.")
    return mean


def std_of(mean: Floats) -> Floats:
    return np.sqrt(mean * (1 - mean))


def _both_ones(odds_ratio: Floats, first: Floats, second: Floats) -> Floats:
    """The root of the quadratic that defines an odds ratio, in the form that keeps its digits."""
    ratio = np.minimum(odds_ratio, _MOST_ODDS_RATIO)
    linear = 1 + (first + second) * (ratio - 1)
    square = (
        1
        + 2 * (ratio - 1) * (first + second - 2 * first * second)
        + ((ratio - 1) * (first - second)) ** 2
    )
    root = np.sqrt(np.maximum(square, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        usual = 2 * ratio * first * second / (linear + root)
        other = (linear - root) / 2 / (ratio - 1)
    return np.asarray(np.where(linear > 0, usual, other))


def _ratio(values: Floats, scale: Floats) -> Floats:
    return np.where(scale > 0, values / np.where(scale > 0, scale, 1), 0)


def _with_unit_diagonal(values: Floats) -> Floats:
    return np.where(np.eye(values.shape[-1]), 1, values)
