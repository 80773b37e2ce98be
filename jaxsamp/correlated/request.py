"""The moments that a caller asks for: checked, and reduced to the variables that truly differ."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import Bools, Floats, Ints
from jaxsamp.core.inputs.matrices import check_concrete, check_size, first_cell
from jaxsamp.core.tracing import is_traced, numpy_like

_ROUNDING = 4 * 2.0**-24  # of a few operations in float32
_MOST_ROUNDING = 1e-3  # in a correlation
_MOST_ODDS_RATIO = 1e100
_MOST_TRACED_ODDS_RATIO = 1e18  # whose square is a float32


class Moments(NamedTuple):
    """Means and a correlation matrix. Both may have a leading axis of subjects."""

    mean: Floats
    correlation: Floats  # 0 beside a constant variable

    @property
    def std(self) -> Floats:
        return std_of(self.mean)

    @property
    def covariance(self) -> Floats:
        return self.correlation * self.std[..., None] * self.std[..., None, :]

    def distances(self, other: "Moments") -> Floats:
        """Return each subject's largest difference in a mean or a correlation."""
        mean_gaps = abs(self.mean - other.mean)
        correlation_gaps = abs(self.correlation - other.correlation).max(-1, initial=0)
        gaps = np.nan_to_num(np.maximum(mean_gaps, correlation_gaps), nan=np.inf)
        return np.asarray(gaps.max(-1, initial=0))

    def distance(self, other: "Moments") -> float:
        return float(self.distances(other).max())


class Association(NamedTuple):
    """The caller's measure of how pairs go together, and its values."""

    form: str  # "correlation", "covariance", "second_moments" or "odds_ratio"
    values: Floats

    def correlations(self, first: Floats, second: Floats) -> Floats:
        """Return the correlations of pairs with these means.

        Beside a constant the result is 0, or infinite if the pair is said to covary.
        """
        xp = numpy_like(self.values, first, second)
        scale = std_of(first) * std_of(second)
        if self.form == "correlation":
            return xp.where(scale > 0, self.values, 0)
        if self.form == "covariance":
            covariance = self.values
        elif self.form == "odds_ratio":
            covariance = _both_ones(self.values, first, second) - first * second
        else:
            covariance = self.values - first * second
        constant_covaries = (scale == 0) & (abs(covariance) > 1e-6)
        return xp.where(constant_covaries, np.inf, _ratio(covariance, scale))

    def is_valid(self) -> Bools:
        return self.values >= 0 if self.form == "odds_ratio" else abs(self.values) < np.inf

    @property
    def rule(self) -> str:
        return "it must be 0 or more" if self.form == "odds_ratio" else "it must be a number"


class Reduction(NamedTuple):
    """Variable i is core variable `sources[i]`, or 0 if that is −1; negated where `negated[i]`."""

    sources: tuple[int, ...]
    negated: tuple[bool, ...]


def correlation_range(mean: ArrayLike) -> tuple[Floats, Floats]:
    """Return the least and the greatest correlation that each pair of binary variables can have.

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
    check_concrete("mean", mean)
    mean = as_mean(mean)
    check_size((*mean.shape, mean.shape[-1]), "Ask for the ranges of fewer means at a time.")
    low, high = pair_range(mean[..., None], mean[..., None, :])
    return _with_unit_diagonal(low), _with_unit_diagonal(high)


def pair_range(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    xp = numpy_like(first, second)
    product = first * second
    scale = std_of(first) * std_of(second)
    least = xp.maximum(first + second - 1, 0)
    most = xp.minimum(first, second)
    return _ratio(least - product, scale), _ratio(most - product, scale)


def onto_range(
    correlation: Floats, first: Floats, second: Floats, tolerance: float
) -> tuple[Floats, Bools]:
    """Move correlations that only rounding has taken out of range to the edge of it.

    Returns the correlations, and a mask of those that lie further out and were left as they are.
    """
    xp = numpy_like(correlation, first, second)
    largest = xp.where(first + second > 1, 1, xp.minimum(first, second))
    rounding = _ratio(_ROUNDING * largest, std_of(first) * std_of(second)).clip(max=_MOST_ROUNDING)
    within = xp.clip(correlation, *pair_range(first, second))
    is_outside = ~(abs(correlation - within) <= tolerance + rounding)
    return xp.where(is_outside, correlation, within), is_outside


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
    """Check the caller's association, and convert it to correlations.

    Pairs that are not `linked` are uncorrelated, whatever is given for them.
    """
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
    diagonal = np.array(np.nan)  # NaN is for a cell that is not checked
    if values.ndim and has_diagonal:
        diagonal = diagonal_of(name, first)
    values = np.broadcast_to(values, shape)
    _check_table(Association(name, values), is_read, np.broadcast_to(diagonal, shape), tolerance)
    values = np.where(is_read, values, 0)
    correlation = Association(name, (values + values.mT) / 2).correlations(first, second)
    correlation, _ = onto_range(np.where(is_read, correlation, 0), first, second, tolerance)
    return Moments(mean, _with_unit_diagonal(correlation))


def diagonal_of(form: str, mean: Floats) -> Floats:
    """Return each variable's association with itself, or NaN where it has none."""
    xp = numpy_like(mean)
    if form == "correlation":
        return xp.where(std_of(mean) > 0, 1, np.nan)
    if form == "covariance":
        return std_of(mean) ** 2
    if form == "second_moments":
        return mean
    return np.array(np.nan)


def _check_table(given: Association, is_read: Bools, diagonal: Floats, tolerance: float) -> None:
    """Raise an error that names the first entry that is invalid, asymmetric or off `diagonal`."""
    form, values = given
    is_diagonal = np.eye(values.shape[-1], dtype=bool)
    with np.errstate(invalid="ignore"):
        is_invalid = is_read & ~given.is_valid()
        is_asymmetric = is_read & ~np.isclose(values, values.mT, tolerance, tolerance)
        is_off = is_diagonal & ~np.isnan(diagonal) & ~(abs(values - diagonal) <= tolerance)
    faults = (
        (is_invalid, given.rule),
        (is_asymmetric, "the matrix must be symmetric"),
        (is_off, "it must be {:.7g}"),
    )
    for wrong, why in faults:
        if wrong.any():
            place = tuple(np.argwhere(wrong)[0].tolist())
            rule = why.format(diagonal[place])
            raise ValueError(f"{form}{list(place)} is {values[place]}, but {rule}.")


def plainly_impossible(moments: Moments, tolerance: float) -> Bools:
    """Return, for each subject, whether its request fails a quick necessary condition."""
    correlation = np.nan_to_num(moments.correlation, posinf=0)
    is_indefinite = np.linalg.eigvalsh(correlation)[..., 0] < -tolerance * moments.mean.shape[-1]
    return np.asarray(_outside(moments, tolerance).any((-2, -1)) | is_indefinite)


def why_impossible(moments: Moments, tolerance: float, numbers: Ints | None = None) -> str:
    """Explain why one subject's request is impossible. Its variables have these `numbers`."""
    mean, correlation = moments
    outside = _outside(moments, tolerance)
    if outside.any():
        i, j = first_cell(outside)
        pair = (i, j) if numbers is None else (int(numbers[i]), int(numbers[j]))
        return out_of_range(pair, correlation[i, j], mean[i], mean[j])
    least = np.linalg.eigvalsh(correlation)[0]
    if least < -tolerance * len(correlation):
        return (
            f"No variables have these correlations: the matrix has the eigenvalue {least:.3g}, "
            "so some weighted sum of them would have a negative variance."
        )
    return "No binary variables have these moments, though every pair is within its range."


def _outside(moments: Moments, tolerance: float) -> Bools:
    mean, correlation = moments
    _, is_outside = onto_range(correlation, mean[..., None], mean[..., None, :], tolerance)
    return is_outside & ~np.eye(mean.shape[-1], dtype=bool)


def bounds_met(moments: Moments, tolerance: float) -> tuple[Bools, Bools]:
    """Return masks of the pairs that lie on their lower bound, and on their upper one."""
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
        is_tied = abs(links) >= 1 - tolerance / 2
        has_same_mean = abs(twin_means - mean[i]) <= tolerance
        twins = np.flatnonzero(is_tied & has_same_mean)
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
    """Check the means. Of traced ones, only the shape can be checked."""
    mean = numpy_like(mean).array(mean, float)
    if mean.ndim not in (1, 2) or not mean.size:
        raise ValueError(
            f"mean must be a list of probabilities, or one for each row; got shape {mean.shape}."
        )
    is_valid = (mean >= 0) & (mean <= 1)
    if not is_traced(mean) and not is_valid.all():
        place = np.argwhere(~is_valid)[0].tolist()
        raise ValueError(f"mean{place} is {mean[tuple(place)]}, but must be from 0 to 1.")
    return mean


def std_of(mean: Floats) -> Floats:
    xp = numpy_like(mean)
    variance = mean * (1 - mean)
    is_constant = variance == 0  # where a root would have no derivative
    return xp.where(is_constant, 0, xp.sqrt(xp.where(is_constant, 1, variance)))


def _both_ones(odds_ratio: Floats, first: Floats, second: Floats) -> Floats:
    """Return the chance that both variables are 1, from their means and their odds ratio.

    It is the root of a quadratic, taken in whichever form keeps its digits.
    """
    xp = numpy_like(odds_ratio, first, second)
    ratio = xp.minimum(odds_ratio, _MOST_ODDS_RATIO if xp is np else _MOST_TRACED_ODDS_RATIO)
    linear = 1 + (first + second) * (ratio - 1)
    chance_unlike = first + second - 2 * first * second
    discriminant = 1 + 2 * (ratio - 1) * chance_unlike + ((ratio - 1) * (first - second)) ** 2
    root = xp.sqrt(xp.maximum(discriminant, 0))
    is_usual = linear > 0
    usual = 2 * ratio * first * second / xp.where(is_usual, linear + root, 1)
    other = (linear - root) / 2 / xp.where(is_usual, 1, ratio - 1)
    return xp.where(is_usual, usual, other)


def _ratio(values: Floats, scale: Floats) -> Floats:
    xp = numpy_like(values, scale)
    return xp.where(scale > 0, values / xp.where(scale > 0, scale, 1), 0)


def _with_unit_diagonal(values: Floats) -> Floats:
    return np.where(np.eye(values.shape[-1]), 1, values)
