"""The maximum-entropy matrix: independent cells whose sums are right on average.

It is the matrix that Glasserman and Lelo de Larrea, "Simulation of bipartite or directed graphs
with prescribed degree sequences using maximum entropy probabilities" (2018), solve for before each
cell.
"""

from typing import TYPE_CHECKING, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import AnyArray, Flag, HostArray, Ints, Kind, Scalar, Shape
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.errors import (
    ConvergenceError,
    InfeasibleError,
    check_count,
)
from jaxsamp.core.inputs.alignment import first_labels
from jaxsamp.core.inputs.cell_scores import (
    as_scores,
    known_values,
    no_matrix_left,
    overruled_scores,
    overwhelming,
    score_checks,
    with_infinities_held,
)
from jaxsamp.core.inputs.labelled import Labels, MatrixLike
from jaxsamp.core.inputs.matrices import as_shaped, check_size
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.core.inputs.support import KINDS, Support, aligned_sums, make_support
from jaxsamp.core.jax_primitives import with_reason
from jaxsamp.core.meshes import on_any_mesh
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
from jaxsamp.margins.structure.centring import line_effects

if TYPE_CHECKING:
    import optax

_LEAST_CLASSES = 32  # most real data have fewer distinct sums, and so share one program

_DECIDED = 5  # a cell with such log-odds obeys its score, as nearly as the solver brings it


class _LineClasses(NamedTuple):
    """The lines of one side, grouped into classes that share a multiplier."""

    of_line: Ints | slice  # (line,): its class
    first_line: Ints | slice  # (class,)
    sizes: HostArray  # (class,)


class _DualSolution(NamedTuple):
    log_odds: Array  # (row class, column class)
    residual: Array
    unmet: Array  # how much of the sums no matrix can supply
    feasible: Array
    converged: Array
    overrules_scores: Array  # the sums go against a huge score


@entry_point
@on_any_mesh
def max_entropy(
    rows: NodeValues,
    cols: NodeValues | None = None,
    *,
    kind: Kind = "bipartite",
    allowed: MatrixLike | None = None,
    log_odds: MatrixLike | None = None,
    optimizer: "optax.GradientTransformation | None" = None,
    tolerance: float | None = None,
    max_steps: int = 200,
) -> MaxEntropy:
    """Return the matrix of probabilities with these sums that has the greatest entropy.

    With `log_odds`, it is the one that is nearest to that prior, in relative entropy. Works under
    `jit`, `vmap` and `grad`. Gradients come from the implicit function theorem. Those in the sums
    lie along the changes that keep the two totals equal, with forced cells held.

    Args:
        rows: The row sums, which need not be whole numbers.
        cols: The column sums. Left out for an undirected graph.
        kind: `"bipartite"`, `"directed"` or `"undirected"`. Graphs have no loops.
        allowed: A bool mask in which `False` marks a structural zero.
        log_odds: A score for each cell, symmetric for an undirected graph. The result's log-odds
            are these, plus a term for the row and one for the column. −inf and +inf hold a cell.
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
    shape = (len(rows), len(cols))
    check_size(shape)
    labels = first_labels(labels, allowed, log_odds)
    scores = None if log_odds is None else as_scores(log_odds, shape, labels, kind)
    is_whole_graph = kind != "bipartite" and allowed is None
    allowed = _open_cells(allowed, shape, labels, kind)
    dtype = jnp.promote_types(jnp.result_type(rows, cols, float), jnp.float32)
    if tolerance is None:
        tolerance = 2e-5 if dtype == jnp.float32 else 1e-10
    elif not tolerance > 0:
        raise ValueError(f"tolerance must be positive; got {tolerance}.")

    merge = scores is None and not is_traced(rows, cols, allowed)
    open_share: AnyArray | None = None
    if merge and is_whole_graph:
        # Nodes of equal degrees are alike, although each has its own cell of the diagonal closed.
        row_classes = col_classes = _classes(np.column_stack([rows, cols]), None, merge)
        open_share = 1 - np.diag(1 / np.maximum(row_classes.sizes, 1))
    else:
        row_classes = _classes(rows, allowed, merge)
        col_classes = _classes(cols, None if allowed is None else allowed.T, merge)
        if allowed is not None:
            open_share = allowed[row_classes.first_line][:, col_classes.first_line] != 0
    row_class_sums = rows[row_classes.first_line].astype(dtype)
    col_class_sums = cols[col_classes.first_line].astype(dtype)
    solution = _solve(
        (row_class_sums, col_class_sums),
        (row_classes.sizes.astype(dtype), col_classes.sizes.astype(dtype)),
        None if open_share is None else open_share.astype(dtype),
        None if scores is None else as_numpy(scores).astype(dtype),
        tolerance,
        check_count("max_steps", max_steps),
        optimizer=optimizer,
    )
    solution = as_numpy(solution)
    ok: Flag = solution.feasible & solution.converged
    total = solution.log_odds
    if is_traced(total):
        ok = _with_reasons(without_gradient((rows, cols)), solution)
        for check in [] if scores is None else score_checks(without_gradient(scores), kind):
            ok = check.marking(ok)
        ok = overruled_scores(solution.overrules_scores).marking(ok)
        total = total * jnp.where(ok, 1, jnp.nan)
    elif not solution.feasible:
        raise _infeasible(rows, cols, allowed, known_values(scores), float(solution.unmet))
    elif solution.overrules_scores:
        overruled_scores(True).report()
    elif not solution.converged:
        advice = "" if scores is None else " Scores that lie very far apart are the hardest."
        raise ConvergenceError(
            f"max_entropy did not converge in {max_steps} steps: a sum is still off by "
            f"{solution.residual:.3g}. Raise `max_steps` or `tolerance`, or enable x64.{advice}"
        )

    if merge:
        total = total[row_classes.of_line][:, col_classes.of_line]
        if is_whole_graph:
            np.fill_diagonal(np.asarray(total), -np.inf)
    if kind == "undirected":
        total = (total + total.T) / 2
    return MaxEntropy(
        log_odds=on_device(total),
        residual=on_device(solution.residual),
        ok=on_device(cast(AnyArray, ok)),
        kind=kind,
        _labels=labels,
    )


def _open_cells(
    allowed: MatrixLike | None, shape: Shape, labels: Labels, kind: Kind
) -> AnyArray | None:
    if kind == "bipartite":
        return None if allowed is None else as_shaped(allowed, shape, "allowed", labels)
    if not is_traced(allowed):
        return make_support(shape, kind, allowed, None, labels=labels).allowed
    mask = as_shaped(cast(Array, allowed), shape, "allowed")
    off_diagonal = make_support(shape, kind, None, None).allowed
    cells = mask & off_diagonal
    return cells & cells.T if kind == "undirected" else cells


@program
def _solve(
    sums: tuple[AnyArray, AnyArray],
    counts: tuple[AnyArray, AnyArray],
    open_share: AnyArray | None,
    scores: AnyArray | None,
    tolerance: float,
    max_steps: Scalar,
    *,
    optimizer: "optax.GradientTransformation | None",
) -> _DualSolution:
    """Solve for classes of rows and of columns, each of which has `counts` lines with `sums`.

    `open_share` is the share of the cells between two classes that may be one. With `scores`, each
    line is a class of its own.
    """
    row_sums, col_sums = sums
    row_counts, col_counts = counts
    if len(row_sums) > len(col_sums):  # the linear algebra is on the rows
        open_share = None if open_share is None else open_share.T
        scores = None if scores is None else scores.T
        transposed = _solve(
            sums[::-1], counts[::-1], open_share, scores, tolerance, max_steps, optimizer=optimizer
        )
        return transposed._replace(log_odds=transposed.log_odds.T)

    capacity = jnp.outer(jnp.asarray(row_counts), jnp.asarray(col_counts))
    if open_share is not None:
        capacity = jnp.round(capacity * open_share)
    row_totals = row_sums * row_counts
    col_totals = col_sums * col_counts
    is_held_at_one = jnp.zeros(capacity.shape, bool)
    clashes: Flag = False
    if scores is not None:
        is_held_at_one = jnp.asarray(scores == jnp.inf)
        clashes = (is_held_at_one & (capacity == 0)).any()
        capacity *= ~jnp.isinf(scores)
        row_totals -= is_held_at_one.sum(1)
        col_totals -= is_held_at_one.sum(0)
    rows = jax.lax.stop_gradient(row_totals)
    cols = jax.lax.stop_gradient(col_totals)
    structure = find_structure(jnp.asarray(rows), jnp.asarray(cols), capacity)

    forced_ones = capacity * structure.full
    sizes = jnp.maximum(jnp.concatenate(counts), 1)
    free_sums = (row_totals - forced_ones.sum(1), col_totals - forced_ones.sum(0))
    slack = tolerance * jnp.maximum(jnp.concatenate([rows, cols]), sizes)
    most_unmet = jnp.minimum(tolerance * jnp.maximum(rows.sum(), 1) / 2, 0.5)
    feasible = structure.unmet <= most_unmet
    feasible &= (rows >= 0).all() & (cols >= 0).all() & jnp.logical_not(clashes)

    weight = capacity * structure.free
    num_steps = max_steps * feasible
    centred = None if scores is None else _centred(jnp.asarray(scores), structure.free, free_sums)
    problem = dual.Problem(
        weight, structure.row_part, structure.col_part, slack, num_steps, centred
    )
    multipliers = dual.solve(free_sums, problem, optimizer)
    residuals = jnp.concatenate(dual.residuals(free_sums, problem, multipliers))
    gaps = jax.lax.stop_gradient(abs(residuals))
    converged = (gaps <= slack).all()

    if_free = dual.log_odds(multipliers, centred)
    if_forced = jnp.where(structure.full | is_held_at_one, jnp.inf, -jnp.inf)
    log_odds = jnp.where(structure.free, if_free, if_forced)
    log_odds *= jnp.where(feasible & converged, 1, jnp.nan)
    overrules = jnp.zeros((), bool)
    if scores is not None:
        at_zero, at_one = overwhelming(scores, structure.free)
        overrules = jnp.any((at_zero & (if_free > -_DECIDED)) | (at_one & (if_free < _DECIDED)))
    residual = (gaps / sizes).max()
    return _DualSolution(log_odds, residual, structure.unmet, feasible, converged, overrules)


def _centred(scores: Array, free: Array, sums: tuple[Array, Array]) -> Array:
    """Take out what the multipliers would have to cancel, at a cost in steps and digits."""
    scores = jnp.where(free, scores, 0)
    row_sums, col_sums = (jnp.ceil(each).astype(jnp.int32) for each in jax.lax.stop_gradient(sums))
    return scores - line_effects(jax.lax.stop_gradient(scores), free, row_sums, col_sums) * free


def _as_margin(sums: ArrayLike, name: str) -> AnyArray:
    values = jnp.asarray(sums) if is_traced(sums) else np.asarray(sums)
    if values.ndim != 1 or values.size == 0 or values.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must be a list of sums, not {values.dtype} of shape {values.shape}."
        )
    if is_traced(values):
        return values
    is_valid = np.isfinite(values) & (values >= 0)
    if not is_valid.all():
        index = is_valid.argmin()
        raise ValueError(f"{name}[{index}] is {values[index]}, but a sum must be 0 or more.")
    return values


def _classes(sums: AnyArray, allowed: AnyArray | None, merge: bool) -> _LineClasses:
    """Group the lines with equal sums and masks. Without `merge`, each line is its own class."""
    if not merge:
        return _LineClasses(slice(None), slice(None), np.ones(len(sums)))
    traits = np.column_stack([sums] if allowed is None else [sums, np.packbits(allowed, 1)])
    _, first_line, of_line, sizes = np.unique(
        traits, return_index=True, return_inverse=True, return_counts=True, axis=0
    )
    # Empty classes round the shape up, so that similar margins share a compilation.
    padding = (0, padded_length(len(sizes), _LEAST_CLASSES) - len(sizes))
    return _LineClasses(of_line.ravel(), np.pad(first_line, padding), np.pad(sizes, padding))


def _with_reasons(sums: tuple[AnyArray, AnyArray], solution: _DualSolution) -> Array:
    """Return whether a traced call succeeded, with the reasons for a caller's `checkify`."""
    row_sums, col_sums = sums
    rows = jnp.asarray(row_sums)
    cols = jnp.asarray(col_sums)
    least = jnp.minimum(rows.min(), cols.min())
    ok = solution.feasible & solution.converged
    ok = with_reason(ok, least >= 0, "max_entropy was given the sum {least}.", least=least)
    ok = with_reason(
        ok,
        solution.feasible,
        "No matrix of probabilities has these sums. The rows' add up to {rows} and the columns' to "
        "{cols}, of which {unmet} cannot be placed.",
        rows=rows.sum(),
        cols=cols.sum(),
        unmet=solution.unmet,
    )
    message = "max_entropy did not converge: a sum is off by {residual}."
    return with_reason(ok, solution.converged, message, residual=solution.residual)


def _infeasible(
    rows: AnyArray, cols: AnyArray, allowed: AnyArray | None, scores: HostArray | None, unmet: float
) -> InfeasibleError:
    if scores is None or not np.isinf(scores).any():
        return InfeasibleError(_why_infeasible(rows, cols, allowed, unmet))
    may_be_one = np.ones(scores.shape, bool) if allowed is None else np.asarray(allowed)
    held = with_infinities_held(Support("bipartite", may_be_one, np.zeros_like(may_be_one)), scores)
    for name, sums, axis in (("rows", rows, 1), ("cols", cols, 0)):
        least = held.present.sum(axis)
        if (sums < least).any():
            i = (sums < least).argmax()
            return no_matrix_left(
                f"{name}[{i}] is {sums[i]}, but {least[i]} of its cells are ones."
            )
    return no_matrix_left(_why_infeasible(rows, cols, held.allowed, unmet))


def _why_infeasible(rows: AnyArray, cols: AnyArray, allowed: AnyArray | None, unmet: float) -> str:
    row_total = rows.sum(dtype=float)
    col_total = cols.sum(dtype=float)
    if abs(row_total - col_total) > unmet / 2:
        return f"The row sums add up to {row_total:.9g}, but the column sums to {col_total:.9g}."
    for name, sums, others, axis in (("rows", rows, cols, 1), ("cols", cols, rows, 0)):
        most = np.full(len(sums), len(others)) if allowed is None else allowed.sum(axis)
        if (sums > most).any():
            i = (sums > most).argmax()
            return f"{name}[{i}] is {sums[i]}, but only {most[i]} of its cells can be one."
    return (
        f"No matrix of probabilities has these sums: the allowed cells can hold at most "
        f"{row_total - unmet:.9g} of the total, {row_total:.9g}, without overfilling a line."
    )
