"""The maximum-entropy matrix: independent cells whose sums are right on average.

It is the matrix that Glasserman and Lelo de Larrea, "Simulation of bipartite or directed graphs
with prescribed degree sequences using maximum entropy probabilities" (2018), solve for before each
cell.
"""

from typing import TYPE_CHECKING, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import AnyArray, HostArray, Ints, Kind, Scalar, Shape
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.errors import (
    ConvergenceError,
    InfeasibleError,
    check_count,
)
from jaxsamp.core.inputs.alignment import first_labels
from jaxsamp.core.inputs.labelled import Labels, MatrixLike
from jaxsamp.core.inputs.matrices import as_shaped, check_size
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.core.inputs.support import KINDS, aligned_sums, make_support
from jaxsamp.core.jax_internals import check_if_asked
from jaxsamp.core.padding import padded_length
from jaxsamp.core.tracing import (
    as_numpy,
    entry_point,
    is_traced,
    on_device,
    without_gradient,
)
from jaxsamp.margins.maxent import dual
from jaxsamp.margins.maxent.forced import find_structure
from jaxsamp.margins.maxent.independent_cells import MaxEntropy

if TYPE_CHECKING:
    import optax

_LEAST_CLASSES = 32  # most real data have fewer distinct sums, and so share one program


@entry_point
def max_entropy(
    rows: NodeValues,
    cols: NodeValues | None = None,
    *,
    kind: Kind = "bipartite",
    allowed: MatrixLike | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    tolerance: float | None = None,
    max_steps: int = 200,
) -> MaxEntropy:
    """The matrix of probabilities with these sums that has the greatest entropy.

    Works under `jit`, `vmap` and `grad`. Gradients come from the implicit function theorem. They
    lie along the changes that keep the two totals equal, with forced cells held.

    Args:
        rows: The row sums, which need not be whole numbers.
        cols: The column sums. Left out for an undirected graph.
        kind: `"bipartite"`, `"directed"` or `"undirected"`. Graphs have no loops.
        allowed: A bool mask in which `False` marks a structural zero.
        optimizer: An optax optimizer for the dual, in place of L-BFGS. Newton steps follow it.
        tolerance: The gap that a sum may keep, relative to it where it exceeds 1. By default 2e-5
            in float32 and 1e-10 in float64.
        max_steps: The most steps of the optimizer, and then of Newton's method.

    Returns:
        A model with independent cells, which has `probabilities` and can be sampled.

    Raises:
        InfeasibleError: If no matrix of probabilities has these sums.
        ConvergenceError: If the steps run out.

    Examples:
        >>> round(float(max_entropy([1, 1, 2], [1, 1, 2]).probabilities[0, 0]), 2)
        0.22
    """
    if (cols is None) != (kind == "undirected") and kind in KINDS:
        raise ValueError(
            "Give `cols` for a bipartite or directed matrix, and not for an undirected one."
        )
    row_sums, col_sums, labels = aligned_sums(rows, cols, kind)
    rows = _as_margin(row_sums, "rows")
    cols = _as_margin(col_sums, "cols")
    check_size(shape := (len(rows), len(cols)))
    labels = first_labels(labels, allowed)
    is_whole_graph = kind != "bipartite" and allowed is None
    allowed = _open_cells(allowed, shape, labels, kind)
    dtype = jnp.promote_types(jnp.result_type(rows, cols, float), jnp.float32)
    if tolerance is None:
        tolerance = 2e-5 if dtype == jnp.float32 else 1e-10
    elif not tolerance > 0:
        raise ValueError(f"tolerance must be positive; got {tolerance}.")

    merge = not is_traced(rows, cols, allowed)
    shares: AnyArray | None
    if merge and is_whole_graph:  # nodes are alike though their masks differ, in their own cells
        nodes = _classes(np.column_stack([rows, cols]), None, merge)
        row_class, row_first, row_count = col_class, col_first, col_count = nodes
        shares = 1 - np.diag(1 / np.maximum(row_count, 1))
    else:
        row_class, row_first, row_count = _classes(rows, allowed, merge)
        col_class, col_first, col_count = _classes(
            cols, None if allowed is None else allowed.T, merge
        )
        shares = None if allowed is None else allowed[row_first][:, col_first] != 0
    solved = _solve(
        (rows[row_first].astype(dtype), cols[col_first].astype(dtype)),
        (row_count.astype(dtype), col_count.astype(dtype)),
        None if shares is None else shares.astype(dtype),
        tolerance,
        check_count("max_steps", max_steps),
        optimizer=optimizer,
    )
    odds, residual, unmet, feasible, converged = as_numpy(solved)
    if is_traced(odds):
        _leave_reasons(without_gradient((rows, cols)), unmet, residual, feasible, converged)
    else:
        if not feasible:
            raise InfeasibleError(_why_infeasible(rows, cols, allowed, float(unmet)))
        if not converged:
            raise ConvergenceError(
                f"max_entropy did not converge in {max_steps} steps: a sum is still off by "
                f"{residual:.3g}. Raise `max_steps` or `tolerance`, or enable x64."
            )
    odds = odds[row_class][:, col_class] if merge else odds
    if merge and is_whole_graph:
        np.fill_diagonal(np.asarray(odds), -np.inf)
    odds = (odds + odds.T) / 2 if kind == "undirected" else odds
    return MaxEntropy(*on_device((odds, residual, feasible & converged)), kind=kind, _labels=labels)


def _open_cells(
    allowed: MatrixLike | None, shape: Shape, labels: Labels, kind: Kind
) -> AnyArray | None:
    if kind == "bipartite":
        return None if allowed is None else as_shaped(allowed, shape, "allowed", labels)
    if not is_traced(allowed):
        return make_support(shape, kind, allowed, None, labels=labels).allowed
    cells = (
        as_shaped(cast(Array, allowed), shape, "allowed")
        & make_support(shape, kind, None, None).allowed
    )
    return cells & cells.T if kind == "undirected" else cells


@program
def _solve(
    sums: tuple[AnyArray, AnyArray],
    counts: tuple[AnyArray, AnyArray],
    shares: AnyArray | None,  # of the cells between two classes, those that are open
    tolerance: float,
    max_steps: Scalar,
    *,
    optimizer: "optax.GradientTransformation | None",
) -> tuple[Array, ...]:
    if len(sums[0]) > len(sums[1]):  # the linear algebra is on the rows
        shares = None if shares is None else shares.T
        odds, *rest = _solve(
            sums[::-1], counts[::-1], shares, tolerance, max_steps, optimizer=optimizer
        )
        return odds.T, *rest
    capacity = jnp.outer(jnp.asarray(counts[0]), jnp.asarray(counts[1]))
    capacity = capacity if shares is None else jnp.round(capacity * shares)
    totals = sums[0] * counts[0], sums[1] * counts[1]
    rows, cols = jax.lax.stop_gradient(totals)
    found = find_structure(jnp.asarray(rows), jnp.asarray(cols), capacity)
    full = capacity * found.full
    sizes = jnp.maximum(jnp.concatenate(counts), 1)
    left = totals[0] - full.sum(1), totals[1] - full.sum(0)
    slack = tolerance * jnp.maximum(jnp.concatenate([rows, cols]), sizes)
    feasible = found.unmet <= jnp.minimum(tolerance * jnp.maximum(rows.sum(), 1) / 2, 0.5)
    feasible &= (rows >= 0).all() & (cols >= 0).all()
    weight = capacity * found.free
    problem = dual.Problem(weight, found.row_part, found.col_part, slack, max_steps * feasible)
    multipliers = dual.solve(left, problem, optimizer)
    gaps = jax.lax.stop_gradient(abs(jnp.concatenate(dual.residuals(left, weight, multipliers))))
    converged = (gaps <= slack).all()
    odds = jnp.where(
        found.free, dual.log_odds(multipliers), jnp.where(found.full, jnp.inf, -jnp.inf)
    )
    odds *= jnp.where(feasible & converged, 1, jnp.nan)
    return odds, (gaps / sizes).max(), found.unmet, feasible, converged


def _as_margin(sums: ArrayLike, name: str) -> AnyArray:
    values = jnp.asarray(sums) if is_traced(sums) else np.asarray(sums)
    if values.ndim != 1 or values.size == 0 or values.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must be a list of sums, not {values.dtype} of shape {values.shape}."
        )
    if not is_traced(values) and not (fine := np.isfinite(values) & (values >= 0)).all():
        index = fine.argmin()
        raise ValueError(f"{name}[{index}] is {values[index]}, but a sum must be 0 or more.")
    return values


def _classes(
    sums: AnyArray, allowed: AnyArray | None, merge: bool
) -> tuple[Ints | slice, Ints | slice, HostArray]:
    """Each line's class of equal lines, and each class's first line and size."""
    if not merge:
        return slice(None), slice(None), np.ones(len(sums))
    traits = np.column_stack([sums] if allowed is None else [sums, np.packbits(allowed, 1)])
    _, first, classes, counts = np.unique(traits, True, True, True, axis=0)
    # Empty classes round the shape up, so that similar margins share a compilation.
    extra = (0, padded_length(len(first), _LEAST_CLASSES) - len(first))
    return classes.ravel(), np.pad(first, extra), np.pad(counts, extra)


def _leave_reasons(
    sums: tuple[AnyArray, AnyArray],
    unmet: Array,
    residual: Array,
    feasible: Array,
    converged: Array,
) -> None:
    rows, cols = map(jnp.asarray, sums)
    least = jnp.minimum(rows.min(), cols.min())
    check_if_asked(least >= 0, "max_entropy was given the sum {least}.", least=least)
    check_if_asked(
        feasible,
        "No matrix of probabilities has these sums. The rows' add up to {rows} and the columns' to "
        "{cols}, of which {unmet} cannot be placed.",
        rows=rows.sum(),
        cols=cols.sum(),
        unmet=unmet,
    )
    message = "max_entropy did not converge: a sum is off by {residual}."
    check_if_asked(converged, message, residual=residual)


def _why_infeasible(rows: AnyArray, cols: AnyArray, allowed: AnyArray | None, unmet: float) -> str:
    totals = rows.sum(dtype=float), cols.sum(dtype=float)
    if abs(totals[0] - totals[1]) > unmet / 2:
        return f"The row sums add up to {totals[0]:.9g}, but the column sums to {totals[1]:.9g}."
    for name, sums, others, axis in (("rows", rows, cols, 1), ("cols", cols, rows, 0)):
        most = np.full(len(sums), len(others)) if allowed is None else allowed.sum(axis)
        if (sums > most).any():
            i = (sums > most).argmax()
            return f"{name}[{i}] is {sums[i]}, but only {most[i]} of its cells can be one."
    return (
        f"No matrix of probabilities has these sums: the allowed cells can hold at most "
        f"{totals[0] - unmet:.9g} of the total, {totals[0]:.9g}, without overfilling a line."
    )
