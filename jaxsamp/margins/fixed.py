"""`FixedMargins`: a law on the 0/1 matrices with given row and column sums."""

import math
from typing import Literal, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import (
    AnyArray,
    Bools,
    CellOrder,
    Flag,
    Form,
    Kind,
    MarginMethod,
    RaoVariant,
    Shape,
    StatisticFunction,
)
from jaxsamp.core.errors import InfeasibleError, check_choice, check_count
from jaxsamp.core.execution.layout import default_form
from jaxsamp.core.execution.model import with_fields
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.adapters import from_pairs
from jaxsamp.core.inputs.alignment import first_labels
from jaxsamp.core.inputs.cell_scores import as_scores, no_matrix_left, with_infinities_held
from jaxsamp.core.inputs.labelled import Labels, MatrixLike, is_sparse, labels_of
from jaxsamp.core.inputs.matrices import check_concrete, check_sparse_size
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.core.inputs.strata import Strata, as_strata
from jaxsamp.core.inputs.support import (
    KINDS,
    Support,
    TracedMatrix,
    aligned_sums,
    as_sums,
    kind_of,
    make_support,
    observed,
    validity_check,
    within_masks,
)
from jaxsamp.core.meshes import on_any_mesh
from jaxsamp.core.pytrees import build, pytree, set_fields, static
from jaxsamp.core.results.draws import Draws, Estimate
from jaxsamp.core.streams import Key
from jaxsamp.core.tracing import array_module, as_numpy, entry_point, is_traced, on_device
from jaxsamp.margins import fixed_plans
from jaxsamp.margins.exact import exact_plans
from jaxsamp.margins.held_margins import HeldMargins
from jaxsamp.margins.scored_model import ScoredModel
from jaxsamp.margins.structure.edge_list import EdgeList
from jaxsamp.margins.structure.margin_space import MarginSpace
from jaxsamp.margins.structure.realize import moved_onto, realize


@pytree
class FixedMargins(ScoredModel):
    """The uniform law on 0/1 matrices with the given row and column sums, or one with scores.

    Args:
        rows: The row sums: out-degrees for a directed graph, degrees for an undirected one.
        cols: The column sums, or in-degrees. Left out for an undirected graph.
        kind: `"bipartite"`, `"directed"` or `"undirected"`. Graphs have no loops.
        allowed: A bool mask in which `False` marks a structural zero.
        present: A bool mask in which `True` holds a cell at one. Such cells count in the sums.
        log_odds: A score for each cell. A matrix's probability is then proportional to
            exp(Σ log_odds × cell), in which an undirected edge counts once. They may be traced.

    Raises:
        InfeasibleError: If no matrix has these sums. The message names what fails.

    Examples:
        >>> null = FixedMargins([2, 2, 1], [2, 2, 1])
        >>> null.sample(jax.random.key(0), 100).values.shape
        (100, 3, 3)
    """

    _dense: MarginSpace | None  # one of the two; the other is made if a method needs it
    _sparse: EdgeList | None
    _strata: Strata | None
    _form: Form = static()

    def __init__(
        self,
        rows: NodeValues,
        cols: NodeValues | None = None,
        *,
        kind: Kind = "bipartite",
        allowed: MatrixLike | None = None,
        present: MatrixLike | None = None,
        log_odds: MatrixLike | None = None,
    ) -> None:
        check_choice("kind", kind, KINDS)
        if cols is None and kind != "undirected":
            raise ValueError(
                f"kind={kind!r} needs both `rows` and `cols`. To start from a matrix, use "
                "FixedMargins.from_matrix; to fix the row sums alone, use LooseMargins."
            )
        row_sums, col_sums, labels = aligned_sums(rows, cols, kind)
        rows = as_sums(row_sums, "rows")
        cols = as_sums(col_sums, "cols")
        if kind == "undirected" and not np.array_equal(rows, cols):
            raise ValueError("An undirected graph has one degree sequence: leave out `cols`.")
        labels = first_labels(labels, allowed, present, log_odds)
        support = make_support((len(rows), len(cols)), kind, allowed, present, labels=labels)
        set_fields(
            self, **_dense_fields(realize(rows, cols, support), support, None, labels, log_odds)
        )

    @classmethod
    @entry_point
    @on_any_mesh
    def from_matrix(
        cls,
        matrix: MatrixLike,
        *,
        kind: Kind | None = None,
        allowed: MatrixLike | None = None,
        present: MatrixLike | None = None,
        row_strata: NodeValues | None = None,
        col_strata: NodeValues | None = None,
        log_odds: MatrixLike | None = None,
    ) -> Self:
        """Return the law with this matrix's sums. Chains start from the matrix.

        A large sparse matrix without masks or scores is never made dense. Without strata the
        matrix may be traced, so `vmap` can run over matrices with different sums.

        Args:
            matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.
            kind: What the matrix is. By default a graph's own kind, and otherwise bipartite.
            allowed: A bool mask in which `False` marks a structural zero.
            present: A bool mask in which `True` holds a cell at one. Such cells count in any sums.
            row_strata: A group for each row. Each column keeps its sum within each group of rows.
            col_strata: A group for each column. Each row keeps its sum within each of those.
            log_odds: A score for each cell, as in the constructor.

        Returns:
            The model. Its draws carry the matrix's labels.
        """
        if is_traced(matrix):
            if row_strata is not None or col_strata is not None:
                check_concrete("With strata, the matrix", matrix)
            cells, support, labels, is_valid = TracedMatrix.of(matrix, kind, allowed, present)
            fields = _dense_fields(cells, support, None, labels, log_odds)
            return build(cls, **(fields | {"_is_valid": is_valid}))
        data = observed(matrix, kind)
        labels = labels_of(data)
        strata = as_strata(data, row_strata, col_strata)
        is_plain = allowed is None and present is None and log_odds is None
        if not (is_sparse(data.values) and is_plain and math.prod(data.shape) > fixed_plans.SMALL):
            cells, support = within_masks(data, allowed, present)
            # Scores go with the masks by label, even if the matrix has none.
            if log_odds is not None:
                labels = first_labels(labels, allowed, present, log_odds)
            return build(cls, **_dense_fields(cells, support, strata, labels, log_odds))
        return build(
            cls,
            log_odds=None,
            _is_valid=None,
            _dense=None,
            _sparse=EdgeList.of(data.values, kind_of(data), strata),
            _strata=strata,
            _form=default_form(data.shape),
            _labels=labels,
        )

    @classmethod
    def from_edges(
        cls, edges: ArrayLike, shape: int | tuple[int, int], *, kind: Kind = "bipartite"
    ) -> Self:
        """Return the law with the sums of a list of edges.

        Args:
            edges: (edge, 2) row and column numbers, from 0. An undirected edge is listed once.
            shape: The matrix's shape, or a graph's number of nodes.
            kind: `"bipartite"`, `"directed"` or `"undirected"`. Graphs have no loops.

        Returns:
            The model. Its draws are edge lists too, unless `sample` is told another `form`.
        """
        check_concrete("edges", edges)
        rows, cols = (check_count("shape", length) for length in np.broadcast_to(shape, 2))
        pairs = np.asarray(edges)
        pairs = np.zeros((0, 2), int) if pairs.shape in ((0,), (0, 2)) else pairs
        check_sparse_size((rows, cols), pairs.size // 2, "matrix")
        if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
            raise ValueError(f"edges must be (edge, 2) integers, not {pairs.dtype}{pairs.shape}.")
        if (outside := ((pairs < 0) | (pairs >= [rows, cols])).any(1)).any():
            place = outside.argmax()
            raise ValueError(f"edges[{place}] is {pairs[place]}, outside the shape {rows, cols}.")
        counts = from_pairs(pairs, (rows, cols), mirror=kind == "undirected" and rows == cols)
        if counts.max() > 1:
            raise ValueError(f"The edge {np.transpose((counts > 1).nonzero())[0]} is listed twice.")
        return with_fields(cls.from_matrix(counts, kind=kind), _form="edges")

    @property
    def kind(self) -> Kind:
        """`"bipartite"`, `"directed"` or `"undirected"`."""
        held = self._dense or self._sparse
        assert held is not None
        return held.kind

    @property
    def shape(self) -> Shape:
        """The numbers of rows and columns."""
        held = self._dense or self._sparse
        assert held is not None
        return held.shape

    @property
    def start(self) -> Array:
        """One matrix of the law, from which chains start."""
        return on_device(self._margins.space.start)

    @property
    def rows(self) -> Array:
        """The row sums."""
        return on_device(self._margins.sums(1))

    @property
    def cols(self) -> Array:
        """The column sums."""
        return on_device(self._margins.sums(0))

    def sample(
        self,
        key: Key,
        num_draws: int,
        *,
        method: MarginMethod = "auto",
        statistic: StatisticFunction | None = None,
        form: Form | None = None,
        sweeps: int | None = None,
        variant: RaoVariant | None = None,
        bound: int | None = None,
        draws_per_chain: int | None = None,
        order: CellOrder | None = None,
        check: bool = True,
    ) -> Draws:
        """Draw matrices. Works under `jit` and `vmap`.

        Args:
            key: A JAX random key.
            num_draws: How many matrices to draw.
            method: `"exact"`, for a small bipartite matrix without masks or strata; `"trade"`,
                `"switch"`, `"edges"` or `"rao"`, which are Markov chains; or `"maxent"` or
                `"columns"`, whose draws are independent and weighted. `"auto"` is `"exact"` where
                that is quick and no `sweeps` is given. Otherwise it is `"trade"` or `"edges"`,
                whichever is expected to cost less. Only `"trade"` and `"switch"` take `log_odds`.
            statistic: A JAX function of one float32 matrix. Only its values are kept.
            form: `"matrix"`, or `"edges"` for (edge, 2) int32 lists in no set order, which the
                statistic then gets too. The second is the default for a model made `from_edges` or
                past the size limit.
            sweeps: How long each chain runs. By default a pilot run chooses. For `"rao"` the
                default is 3, and a sweep has as many steps as there are ones, or free zeros if
                those are fewer.
            variant: For `"rao"`: Rao, Jana and Bandyopadhyay's Method `"I"`, `"II"` or `"III"` (the
                default).
            bound: For `"rao"`: the starting bound K on the number of alternating cycles.
            draws_per_chain: For `"rao"`: keep the matrices of this many last steps of each run.
            order: For `"maxent"`: which free cell is decided next. `"rows"` goes row by row;
                `"certain"` and `"uncertain"` take the one furthest from even odds, and nearest (the
                default).
            check: `False` runs chains for `sweeps` with no pilot, and no check for drift. You then
                answer for their length.

        Returns:
            The draws, or the statistic's values, with what the sampler chose and saw.
        """
        options = SampleOptions(
            method,
            form=form,
            sweeps=sweeps,
            variant=variant,
            bound=bound,
            draws_per_chain=draws_per_chain,
            order=order,
            check=check,
        )
        return self._sample(key, num_draws, statistic, options)

    def count(self) -> int:
        """Count the bipartite matrices that have these sums, exactly.

        Returns:
            The count, as a Python integer.

        Raises:
            ValueError: At once, if the count is out of reach, or the model has a mask or strata or
                is a graph's. `log_count` can then estimate it.

        Examples:
            >>> FixedMargins([2] * 12, [2] * 12).count()
            21959547410077200
        """
        self._check_is_uniform("count()")
        fixed_plans.check_recursion_serves(self._margins, "count()", exact_plans.COUNT_ADVICE)
        return exact_plans.count(*self._margins.host_sums())

    @entry_point
    def log_count(
        self, key: Key, num_draws: int, *, method: Literal["auto", "columns", "maxent"] = "auto"
    ) -> Estimate:
        """Estimate the number of matrices with these sums, from the mean importance weight.

        Args:
            key: A JAX random key.
            num_draws: How many draws to make.
            method: `"columns"` or `"maxent"`. `"auto"` is the first, or under a mask the second.

        Returns:
            The natural log of the count, with a standard error that includes rounding.

        Examples:
            >>> null = FixedMargins([1, 1, 1, 1], [1, 1, 1, 1])
            >>> round(float(jnp.exp(null.log_count(jax.random.key(0), 100).value)))
            24
        """
        check_choice("method", method, ("auto", "columns", "maxent"))
        self._check_is_uniform("log_count")
        if method == "auto":
            method = "maxent" if self._margins.space.masked else "columns"
        draws = self.sample(key, num_draws, method=method, form="matrix", statistic=_nothing)
        assert draws.log_weights is not None
        log_weights, ok = as_numpy((draws.log_weights, draws.ok))
        xp = array_module(log_weights, ok)
        largest = log_weights.max()
        value = largest + xp.log(xp.exp(log_weights - largest).mean())
        variance = draws.info["cv_squared"] / (num_draws - 1) if num_draws > 1 else np.nan
        rounding = 2 * np.finfo(np.float32).eps * (abs(value) + math.log(num_draws))
        error = xp.sqrt(variance + rounding**2)
        return on_device(Estimate(*(xp.where(ok.all(), x, np.nan) for x in (value, error))))

    def __repr__(self) -> str:
        scores = "" if self.log_odds is None else ", with log_odds"
        return f"FixedMargins(kind={self.kind!r}, shape={self.shape}{scores})"

    @property
    def _margins(self) -> HeldMargins:
        memo = self._usable_memo
        return HeldMargins(self._dense, self._sparse, self._strata, self.log_odds, memo)

    def _plan(self, num_draws: int, options: SampleOptions) -> Plan:
        plan = fixed_plans.plan(self._margins, options.form or self._form, num_draws, options)
        return plan.with_diagnostic(validity_check(as_numpy(self._is_valid)))

    def _could_draw(self, cells: AnyArray) -> Flag:
        return self._margins.matrix_rule()(cells)

    def _check_is_uniform(self, wanted: str) -> None:
        if self.log_odds is not None:
            raise ValueError(f"{wanted} takes no log_odds. Make the model without them to count.")


@on_any_mesh
def _dense_fields(
    cells: AnyArray,
    support: Support,
    strata: Strata | None,
    labels: Labels,
    log_odds: MatrixLike | None,
) -> dict[str, object]:
    """Return the fields of the model whose sums are those of a matrix on this support."""
    scores = None if log_odds is None else as_scores(log_odds, cells.shape, labels, support.kind)
    start = cast(Bools, cells)
    held = support if is_traced(cells) else with_infinities_held(support, scores)
    if held is not support:
        try:
            start = moved_onto(start, held, strata)
        except InfeasibleError as error:
            raise no_matrix_left(error) from None
    return {
        "log_odds": scores,
        "_is_valid": None,
        "_dense": MarginSpace.around(start, held, strata),
        "_sparse": None,
        "_strata": strata,
        "_form": "matrix",
        "_labels": labels,
    }


def _nothing(matrix: Array) -> Array:
    return jnp.zeros((), bool)
