"""`LooseMargins`: a law with only the row sums, the column sums or the total fixed."""

import functools
from typing import Self, cast, get_args

import numpy as np
from jax.tree_util import Partial

from jaxsamp.core.aliases import (
    AnyArray,
    Bools,
    ExactMethod,
    Flag,
    Ints,
    Kind,
    LooseSums,
    Shape,
)
from jaxsamp.core.errors import Diagnostic, InfeasibleError, check_choice, check_count
from jaxsamp.core.execution.layout import PaddedMatrices
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.alignment import first_labels
from jaxsamp.core.inputs.cell_scores import (
    as_scores,
    known_values,
    overruled_scores,
    overwhelming,
    score_checks,
    with_infinities_held,
)
from jaxsamp.core.inputs.labelled import LabelledMatrix, Labels, MatrixLike, labels_of
from jaxsamp.core.inputs.node_values import NodeValues, split_labels
from jaxsamp.core.inputs.strata import Strata, as_strata
from jaxsamp.core.inputs.support import (
    Support,
    TracedMatrix,
    as_sums,
    make_support,
    observed,
    validity_check,
    within_masks,
)
from jaxsamp.core.meshes import on_any_mesh
from jaxsamp.core.padding import pad_matrix
from jaxsamp.core.pytrees import build, pytree, set_fields, static
from jaxsamp.core.tracing import array_module, as_numpy, entry_point, is_traced, without_gradient
from jaxsamp.margins.scored_model import ScoredModel
from jaxsamp.margins.sequential.conditional_bernoulli import round_up
from jaxsamp.margins.subsets import (
    FIXED_AXIS,
    Subsets,
    can_obey,
    could_draw,
    open_once,
    subsets_like,
    with_scores,
)


@pytree
class LooseMargins(ScoredModel):
    """The uniform law on 0/1 matrices with one set of sums fixed, or one with scores.

    Its draws are exact. Give exactly one of `rows`, `cols` and `total`.

    Args:
        shape: The numbers of rows and columns.
        rows: The row sums.
        cols: The column sums.
        total: The sum of all cells: twice the number of edges, for an undirected graph.
        kind: `"bipartite"`, `"directed"` or `"undirected"`. Graphs have no loops.
        allowed: A bool mask in which `False` marks a structural zero.
        present: A bool mask in which `True` holds a cell at one. Such cells count in any sums.
        log_odds: A score for each cell. A matrix's probability is then proportional to
            exp(Σ log_odds × cell), in which an undirected edge counts once. They may be traced.

    Examples:
        >>> LooseMargins((2, 3), rows=[1, 2]).sample(jax.random.key(0), 5).values.sum(2).tolist()
        [[1, 2], [1, 2], [1, 2], [1, 2], [1, 2]]
    """

    _sampler: Subsets
    _shape: Shape = static()
    _fixed: LooseSums = static()
    _most_ones: int = static()  # under scores, a bound on the ones in one sum

    def __init__(
        self,
        shape: tuple[int, int],
        *,
        rows: NodeValues | None = None,
        cols: NodeValues | None = None,
        total: int | None = None,
        kind: Kind = "bipartite",
        allowed: MatrixLike | None = None,
        present: MatrixLike | None = None,
        log_odds: MatrixLike | None = None,
    ) -> None:
        if sum(sums is not None for sums in (rows, cols, total)) != 1:
            raise ValueError(
                "Give exactly one of `rows`, `cols` and `total`. To fix both, use FixedMargins."
            )
        if len(shape) != 2:
            raise ValueError(f"shape must be (rows, columns); got {shape}.")
        lengths = tuple(check_count("shape", length) for length in shape)
        fixed: LooseSums
        if rows is not None:
            given, names = split_labels(rows)
            fixed = "rows"
            sums = as_sums(given, "rows")
            labels = Labels(names, None, kind)
        elif cols is not None:
            given, names = split_labels(cols)
            fixed = "columns"
            sums = as_sums(given, "cols")
            labels = Labels(None, names, kind)
        else:
            fixed = "total"
            sums = as_sums(np.array([total]), "total")
            labels = Labels(kind=kind)
        labels = first_labels(labels, allowed, present, log_odds)
        support = make_support(lengths, kind, allowed, present, labels=labels)
        _check_sums(fixed, sums, support)
        cells = _any_matrix(fixed, sums, support)
        set_fields(self, **_fields(fixed, cells, support, None, labels, log_odds))

    @classmethod
    @entry_point
    @on_any_mesh
    def from_matrix(
        cls,
        matrix: MatrixLike,
        *,
        fixed: LooseSums,
        kind: Kind | None = None,
        allowed: MatrixLike | None = None,
        present: MatrixLike | None = None,
        row_strata: NodeValues | None = None,
        col_strata: NodeValues | None = None,
        log_odds: MatrixLike | None = None,
    ) -> Self:
        """Return the law that keeps one set of this matrix's sums.

        Args:
            matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph. It may be traced.
            fixed: `"rows"`, `"columns"` or `"total"`.
            kind: What the matrix is. By default a graph's own kind, and otherwise bipartite.
            allowed: A bool mask in which `False` marks a structural zero.
            present: A bool mask in which `True` holds a cell at one. Such cells count in any sums.
            row_strata: A group for each row. The sums are kept within each block of a group of rows
                and a group of columns.
            col_strata: A group for each column.
            log_odds: A score for each cell, as in the constructor.

        Returns:
            The model. Its draws carry the matrix's labels.
        """
        check_choice("fixed", fixed, FIXED_AXIS)
        if is_traced(matrix):
            cells, support, labels, is_valid = TracedMatrix.of(matrix, kind, allowed, present)
            _check_kind_allows(fixed, support.kind)
            outline = LabelledMatrix(support.allowed, *labels)
            strata = as_strata(outline, row_strata, col_strata)
            fields = _fields(fixed, cells, support, strata, labels, log_odds)
            return build(cls, **(fields | {"_is_valid": is_valid}))
        data = observed(matrix, kind)
        cells, support = within_masks(data, allowed, present)
        _check_kind_allows(fixed, support.kind)
        labels = labels_of(data)
        if log_odds is not None:
            labels = first_labels(labels, allowed, present, log_odds)
        strata = as_strata(data, row_strata, col_strata)
        return build(cls, **_fields(fixed, cells, support, strata, labels, log_odds))

    @property
    def kind(self) -> Kind:
        """`"bipartite"`, `"directed"` or `"undirected"`."""
        return self._sampler.kind

    @property
    def shape(self) -> Shape:
        """The numbers of rows and columns."""
        return self._shape

    def __repr__(self) -> str:
        scores = "" if self.log_odds is None else ", with log_odds"
        return (
            f"LooseMargins(fixed={self._fixed!r}, kind={self.kind!r}, shape={self.shape}{scores})"
        )

    def _plan(self, num_draws: int, options: SampleOptions) -> Plan:
        check_choice("method", options.method, get_args(ExactMethod))
        options.check_apply_to("exact", {"exact": (), "trade": tuple(options.given)})
        uniform = as_numpy(self._sampler)
        sampler = self._sampler
        checks = [validity_check(as_numpy(self._is_valid))]
        if self.log_odds is not None:
            scores = as_numpy(without_gradient(self.log_odds))
            checks += [*score_checks(scores, self.kind), _feasibility(uniform, scores)]
            checks.append(_precision(uniform, scores))
            scored = functools.partial(with_scores, uniform, scores, self._most_ones)
            sampler = self._usable_memo.recall("odds", scored)
        layout = PaddedMatrices(shape=self.shape)
        rule = Partial(could_draw, uniform)
        return Plan(sampler, {"method": "exact"}, checks, layout=layout, rule=rule)

    def _could_draw(self, cells: AnyArray) -> Flag:
        return could_draw(as_numpy(self._sampler), cells[None])


@on_any_mesh
def _fields(
    fixed: LooseSums,
    cells: AnyArray,
    support: Support,
    strata: Strata | None,
    labels: Labels,
    log_odds: MatrixLike | None,
) -> dict[str, object]:
    """Return the fields of the model whose sums are those of a matrix on this support."""
    sampler = subsets_like(fixed, cells, support, strata)
    scores = None if log_odds is None else as_scores(log_odds, cells.shape, labels, support.kind)
    most_ones = 0
    if scores is not None:
        most_ones = int((sampler.remaining if is_traced(cells) else sampler.counts).max())
        with_infinities_held(support, scores)  # which names a cell that a mask holds otherwise
    if (known := known_values(scores)) is not None and not is_traced(cells):
        _feasibility(sampler, known).report()
    return {
        "log_odds": scores,
        "_is_valid": None,
        "_sampler": sampler,
        "_shape": cells.shape,
        "_fixed": fixed,
        "_most_ones": round_up(most_ones + 1) - 1,
        "_labels": labels,
    }


def _feasibility(sampler: Subsets, scores: AnyArray) -> Diagnostic:
    message = (
        "The infinite scores in log_odds hold cells at zero or one, and leave no matrix: a sum has "
        "more cells at +inf than it has ones, or too few above −inf."
    )
    return Diagnostic(~can_obey(sampler, pad_matrix(scores)), lambda: message, InfeasibleError)


def _precision(sampler: Subsets, scores: AnyArray) -> Diagnostic:
    xp = array_module(sampler, scores)
    padded = pad_matrix(scores)
    at_zero, at_one = overwhelming(padded, sampler.open_cells)
    as_infinite = xp.where(at_zero, -np.inf, xp.where(at_one, np.inf, 0))
    return overruled_scores(~can_obey(sampler, as_infinite))


def _check_kind_allows(fixed: LooseSums, kind: Kind) -> None:
    if kind == "undirected" and fixed != "total":
        raise ValueError(
            "An undirected graph's row sums are its column sums. Fix both, or only the total."
        )


def _check_sums(fixed: LooseSums, sums: Ints, support: Support) -> None:
    axis = FIXED_AXIS[fixed]
    least = np.atleast_1d(support.present.sum(axis))
    most = np.atleast_1d(support.allowed.sum(axis))
    if len(sums) != len(most):
        raise ValueError(f"There are {len(most)} {fixed}, but {len(sums)} sums were given.")
    if (wrong := (sums < least) | (sums > most)).any():
        i = wrong.argmax()
        name = "The total" if fixed == "total" else f"Sum {i} of the {fixed}"
        raise InfeasibleError(f"{name} is {sums[i]}, but must lie from {least[i]} to {most[i]}.")
    _check_kind_allows(fixed, support.kind)
    if support.kind == "undirected" and sums[0] % 2:
        raise InfeasibleError(f"The total is odd, {sums[0]}; each edge adds two.")


def _any_matrix(fixed: LooseSums, sums: Ints, support: Support) -> Bools:
    """Make a matrix with these sums, by filling the open cells in order.

    Of an undirected graph, only the upper triangle counts.
    """
    axis = FIXED_AXIS[fixed]
    halves = 2 if support.kind == "undirected" else 1
    counts = (sums - support.present.sum(axis)) // halves
    before = open_once(support).cumsum(axis, np.int32).reshape(support.allowed.shape)
    return cast(Bools, before <= (counts[:, None] if axis == 1 else counts))
