"""A score for each cell, which multiplies a matrix's probability by exp(Σ score × cell)."""

from typing import cast

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Flag, HostArray, Kind, Shape
from jaxsamp.core.errors import Diagnostic, InfeasibleError
from jaxsamp.core.inputs.alignment import aligned
from jaxsamp.core.inputs.labelled import Labels, MatrixLike
from jaxsamp.core.inputs.matrices import first_cell
from jaxsamp.core.inputs.support import Support
from jaxsamp.core.tracing import array_module, is_traced, on_device, without_gradient

LARGEST_SCORE = 1e24  # a larger one is taken as infinite, so that sums of scores stay in float32
_LARGEST_WEIGHED = 1e5  # beside a larger score, float32 loses a hundredth of an ordinary one
_ROUNDING = 1e-5  # by which a score may differ from its mirror image


def as_scores(log_odds: MatrixLike, shape: Shape, labels: Labels, kind: Kind) -> Array:
    """Check the caller's scores, and put them in the order of `labels`.

    A graph's diagonal is not used, and becomes 0. Traced values are checked by `score_checks`.
    """
    given = aligned(log_odds, labels._replace(kind=kind), "log_odds").values
    given = given.toarray() if hasattr(given, "toarray") else given
    xp = array_module(given)
    if np.ma.is_masked(given) or xp.asarray(given).dtype.kind == "c":
        raise ValueError("log_odds must have a real number in every cell.")
    try:
        scores = xp.asarray(given, float)
    except (TypeError, ValueError):
        raise ValueError("log_odds must be a matrix of numbers.") from None
    if scores.shape != shape:
        raise ValueError(
            f"log_odds has shape {scores.shape}, but it needs a score for each cell of {shape}."
        )
    scores = xp.where(xp.abs(scores) > LARGEST_SCORE, xp.copysign(np.inf, scores), scores)
    if (known := known_values(scores)) is not None:
        _check_values(known, kind)
    if kind != "bipartite":
        scores = xp.where(np.eye(len(scores), dtype=bool), 0, scores)
    return on_device(scores)


def known_values(scores: AnyArray | None) -> HostArray | None:
    """Return the scores on the host, unless they are unknown. Plain `grad` leaves them known."""
    values = without_gradient(scores)
    return None if values is None or is_traced(values) else np.asarray(values)


def with_infinities_held(support: Support, scores: AnyArray | None) -> Support:
    """Hold a cell at zero if its score is known to be −inf, and at one if +inf."""
    known = known_values(scores)
    if known is None or not np.isinf(known).any():
        return support
    allowed = support.allowed & (known != -np.inf)
    present = support.present | (known == np.inf)
    if (present & ~allowed).any():
        row, col = first_cell(present & ~allowed)
        mask = "`allowed` holds it at zero" if known[row, col] > 0 else "`present` holds it at one"
        raise InfeasibleError(f"log_odds[{row}, {col}] is {known[row, col]}, but {mask}.")
    return Support(support.kind, allowed, present)


def no_matrix_left(cause: Exception | str) -> InfeasibleError:
    return InfeasibleError(
        f"The infinite scores in log_odds hold cells at zero or one, and leave no matrix. {cause}"
    )


def score_checks(scores: AnyArray, kind: Kind) -> list[Diagnostic]:
    """List the checks of scores that may have been traced, or changed since they were given."""
    has_nan = array_module(scores).isnan(scores).any()
    is_asymmetric: Flag = kind == "undirected" and _differs_from_mirror(scores).any()
    return [
        Diagnostic(has_nan, lambda: "A score in log_odds is NaN.", ValueError),
        Diagnostic(
            is_asymmetric, lambda: "An undirected graph needs symmetric log_odds.", ValueError
        ),
    ]


def overwhelming(scores: AnyArray, free: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Find the free cells that a huge score all but holds at zero, and those it holds at one."""
    return free & (scores < -_LARGEST_WEIGHED), free & (scores > _LARGEST_WEIGHED)


def overruled_scores(failed: Flag) -> Diagnostic:
    """Refuse sums that go against a huge score, since the choice of cell would rest on rounding."""
    message = (
        f"The sums force a cell to go against a score in log_odds beyond ±{_LARGEST_WEIGHED:,.0f}, "
        "and float32 cannot weigh such scores against the others. Subtract what a whole row or "
        "column has in common, and give a line of padding the sum 0."
    )
    return Diagnostic(failed, lambda: message, ValueError)


def total_score(scores: AnyArray, cells: AnyArray, kind: Kind) -> Array:
    """Add up the scores of the ones of a matrix, with an undirected edge once.

    An infinite score adds nothing if its cell obeys it, and otherwise makes the total −inf.
    """
    is_one = cells != 0
    is_held = jnp.isinf(scores)
    total = (jnp.where(is_held, 0, scores) * is_one).sum() / (2 if kind == "undirected" else 1)
    disobeys = (is_held & (is_one != (scores > 0))).any()
    return jnp.where(disobeys, -jnp.inf, total)


def _check_values(scores: HostArray, kind: Kind) -> None:
    if np.isnan(scores).any():
        row, col = first_cell(np.isnan(scores))
        raise ValueError(
            f"log_odds[{row}, {col}] is NaN. Give a cell 0 for no preference, or −inf to rule it "
            f"out."
        )
    if kind == "undirected" and (differs := _differs_from_mirror(scores)).any():
        row, col = first_cell(cast(HostArray, differs))
        raise ValueError(
            f"An undirected graph needs symmetric log_odds, but log_odds[{row}, {col}] is "
            f"{scores[row, col]:g} and log_odds[{col}, {row}] is {scores[col, row]:g}."
        )


def _differs_from_mirror(scores: AnyArray) -> AnyArray:
    return ~array_module(scores).isclose(scores, scores.T, rtol=_ROUNDING, atol=_ROUNDING)
