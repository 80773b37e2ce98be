"""`FixedMargins`: the uniform law on 0/1 matrices with given row and column sums."""

import dataclasses
import math
from collections.abc import Callable
from typing import Literal, Self, TypeVar, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import (
    AnyArray,
    CellOrder,
    Form,
    Ints,
    Kind,
    MarginMethod,
    RaoVariant,
    Shape,
    StatisticFunction,
)
from jaxsamp.core.errors import check_choice, check_count
from jaxsamp.core.execution.layout import Matrices, default_form
from jaxsamp.core.execution.model import Model, with_fields
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.adapters import from_pairs
from jaxsamp.core.inputs.alignment import first_labels
from jaxsamp.core.inputs.labelled import LabelledMatrix, MatrixLike, is_sparse, labels_of
from jaxsamp.core.inputs.matrices import (
    MAX_CELLS,
    as_shaped,
    check_concrete,
    check_size,
    check_sparse_size,
)
from jaxsamp.core.inputs.node_values import NodeValues
from jaxsamp.core.inputs.strata import Strata, as_strata
from jaxsamp.core.inputs.support import (
    KINDS,
    aligned_sums,
    as_sums,
    kind_of,
    make_support,
    observed,
    within_masks,
)
from jaxsamp.core.pytrees import build, pytree, set_fields, static
from jaxsamp.core.results.draws import Draws, Estimate
from jaxsamp.core.results.mixing import check_sweeps
from jaxsamp.core.streams import Key
from jaxsamp.core.tracing import array_module, as_numpy, entry_point, is_traced, on_device
from jaxsamp.margins.exact import exact_plans
from jaxsamp.margins.sequential.weighted_plans import plan_sequential
from jaxsamp.margins.structure.edge_list import EdgeList
from jaxsamp.margins.structure.margin_space import MarginSpace
from jaxsamp.margins.structure.realize import realize
from jaxsamp.margins.sum_rules import ListRule, MatrixRule
from jaxsamp.margins.switching import chain_plans, rao

T = TypeVar("T")

FORMS = get_args(Form)
_OPTIONS = {
    "exact": ("sweeps",),  # it has no use for them, but a program may pass back those of `info`
    "trade": ("sweeps",),
    "switch": ("sweeps",),
    "edges": ("sweeps",),
    "rao": ("sweeps", "variant", "bound", "draws_per_chain"),
    "maxent": ("order",),
    "columns": (),
}
_SMALL = 2**15  # cells: up to here compiling costs most, and the packed chains need least of it


@pytree
class FixedMargins(Model):
    """The uniform law on 0/1 matrices with the given row and column sums.

    Args:
        rows: The row sums: out-degrees for a directed graph, degrees for an undirected one.
        cols: The column sums, or in-degrees. Left out for an undirected graph.
        kind: `"bipartite"`, `"directed"` or `"undirected"`. Graphs have no loops.
        allowed: A bool mask in which `False` marks a structural zero.
        present: A bool mask in which `True` holds a cell at one. Such cells count in the sums.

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
        labels = first_labels(labels, allowed, present)
        support = make_support((len(rows), len(cols)), kind, allowed, present, labels=labels)
        space = MarginSpace.around(realize(rows, cols, support), support)
        set_fields(self, _dense=space, _sparse=None, _strata=None, _form="matrix", _labels=labels)

    @classmethod
    def from_matrix(
        cls,
        matrix: MatrixLike,
        *,
        kind: Kind | None = None,
        allowed: MatrixLike | None = None,
        present: MatrixLike | None = None,
        row_strata: NodeValues | None = None,
        col_strata: NodeValues | None = None,
    ) -> Self:
        """Return the law with this matrix's sums. Chains start from the matrix.

        A large sparse matrix without masks is never made dense.

        Args:
            matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.
            kind: What the matrix is. By default a graph's own kind, and otherwise bipartite.
            allowed: A bool mask in which `False` marks a structural zero.
            present: A bool mask in which `True` holds a cell at one. Such cells count in any sums.
            row_strata: A group for each row. Each column keeps its sum within each group of rows.
            col_strata: A group for each column. Each row keeps its sum within each of those.

        Returns:
            The model. Its draws carry the matrix's labels.
        """
        data = observed(matrix, kind)
        cells = math.prod(data.shape)
        unmasked = allowed is None and present is None
        strata = as_strata(data, row_strata, col_strata)
        dense = listed = None
        if is_sparse(data.values) and unmasked and cells > _SMALL:
            listed = EdgeList.of(data.values, kind_of(data), strata)
        else:
            dense = MarginSpace.around(*within_masks(data, allowed, present), strata)
        form = default_form(data.shape)
        return build(
            cls, _dense=dense, _sparse=listed, _strata=strata, _form=form, _labels=labels_of(data)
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
        return (self._dense or self._edges).kind

    @property
    def shape(self) -> Shape:
        """The numbers of rows and columns."""
        return (self._dense or self._edges).shape

    @property
    def start(self) -> Array:
        """One matrix of the law, from which chains start."""
        return on_device(self._space.start)

    @property
    def rows(self) -> Array:
        """The row sums."""
        return on_device(self._sums(1))

    @property
    def cols(self) -> Array:
        """The column sums."""
        return on_device(self._sums(0))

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
    ) -> Draws:
        """Draw matrices. Works under `jit` and `vmap`.

        Args:
            key: A JAX random key.
            num_draws: How many matrices to draw.
            method: `"exact"`, for a small bipartite matrix without masks or strata; `"trade"`,
                `"switch"`, `"edges"` or `"rao"`, which are Markov chains; or `"maxent"` or
                `"columns"`, whose draws are independent and weighted. `"auto"` is `"exact"` where
                that is quick and no `sweeps` is given. Otherwise it is `"trade"` or `"edges"`,
                whichever is expected to cost less.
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
        )
        return self._sample(key, num_draws, statistic, options)

    @entry_point
    def log_prob(self, matrix: MatrixLike) -> Array:
        """Return the log probability of one matrix, up to a constant.

        Args:
            matrix: Zeros and ones: an array, a frame, a sparse matrix or a graph.

        Returns:
            0 for a matrix of the law, and otherwise −inf.
        """
        cells = as_shaped(matrix, self.shape, labels=self._labels)
        return jnp.where(self._matrix_rule()(cells), 0.0, -jnp.inf)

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
        self._check_recursion_serves("count()", exact_plans.COUNT_ADVICE)
        return exact_plans.count(*self._host_sums())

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
        if method == "auto":
            method = "maxent" if self._space.masked else "columns"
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
        return f"FixedMargins(kind={self.kind!r}, shape={self.shape})"

    @property
    def _space(self) -> MarginSpace:
        def densify() -> MarginSpace:
            check_size(self.shape)
            listed = self._edges
            pairs = listed.pairs[: listed.count]
            counts = from_pairs(pairs, self.shape, mirror=self.kind == "undirected")
            data = LabelledMatrix(counts > 0, kind=self.kind)
            return MarginSpace.around(*within_masks(data, None, None), as_numpy(self._strata))

        return as_numpy(self._dense) or self._converted("dense", densify)

    @property
    def _edges(self) -> EdgeList:
        def listed() -> EdgeList:
            space = self._space
            if space.masked:
                raise ValueError('method="edges" takes no mask. Use "trade".')
            return EdgeList.of(
                np.asarray(space.start), space.kind, as_numpy(self._strata), free=space.free
            )

        return as_numpy(self._sparse) or self._converted("sparse", listed)

    def _converted(self, name: str, convert: Callable[[], T]) -> T:
        check_concrete(f"To be made {name} for this method, the model", self)
        return self._memo.recall(name, convert)

    def _sums(self, axis: int) -> AnyArray:
        if self._dense is not None:
            return self._space.start.sum(axis)
        pairs = self._edges.pairs[: self._edges.count]
        ends = pairs.ravel() if self.kind == "undirected" else pairs[:, 1 - axis]
        if is_traced(ends):
            return jnp.bincount(ends, length=self.shape[1 - axis])
        return np.bincount(ends, minlength=self.shape[1 - axis])

    def _count_ones(self) -> int:
        """Count the ones, with an undirected edge once."""
        if self._sparse is not None:
            return self._sparse.count
        check_concrete('For form="edges", the model', self)
        ones = int(self._sums(1).sum())
        return ones // 2 if self.kind == "undirected" else ones

    def _plan(self, num_draws: int, options: SampleOptions) -> Plan:
        form = options.form or self._form
        memo = self._usable_memo
        check_choice("method", options.method, get_args(MarginMethod))
        check_choice("form", form, FORMS)
        if form == "matrix":
            check_size(self.shape)
        if options.sweeps is not None:
            check_sweeps(options.sweeps)  # now, and not after a pilot
        method = self._choose(options.sweeps) if options.method == "auto" else options.method
        options._replace(form=None).check_apply_to(method, _OPTIONS)
        if self._strata is not None and method in ("rao", "maxent", "columns"):
            raise ValueError(
                f'method={method!r} takes no strata. Use "auto", or a model for each block.'
            )
        if method == "exact":
            self._check_recursion_serves('method="exact"', exact_plans.SAMPLE_ADVICE)
            plan = exact_plans.plan(*self._host_sums(), lambda: np.asarray(self._space.start), memo)
        elif method == "edges":
            plan = chain_plans.plan_sparse(self._edges, memo, num_draws, options.sweeps)
        elif method == "rao":
            plan = rao.plan(self._space, memo, options)
        elif method in ("maxent", "columns"):
            plan = plan_sequential(self._space, memo, method, options.order)
        else:
            plan = chain_plans.plan_packed(self._space, memo, num_draws, method, options.sweeps)
        layout = plan.layout if isinstance(plan.layout, Matrices) else Matrices(shape=self.shape)
        if form == "edges":
            layout = dataclasses.replace(layout, num_edges=self._count_ones())
        rule = self._list_rule() if method == "edges" else self._matrix_rule()
        return dataclasses.replace(plan, layout=layout, rule=rule)

    def _matrix_rule(self) -> MatrixRule:
        return MatrixRule(self._space.start, self._space.free, as_numpy(self._strata), self.kind)

    def _list_rule(self) -> ListRule:
        listed = self._edges
        return ListRule(listed.pairs[: listed.count], as_numpy(self._strata), self.shape, self.kind)

    def _check_recursion_serves(self, wanted: str, advice: str) -> None:
        check_concrete(f"For {wanted}, the model", self)
        if obstacle := self._obstacle_to_recursion():
            raise ValueError(f"{wanted} does not serve {obstacle}. {advice}")

    def _obstacle_to_recursion(self) -> str | None:
        if self.kind != "bipartite":
            return f"kind={self.kind!r}"
        if self._strata is not None:
            return "a model with strata"
        return "a model with a mask" if self._dense is not None and self._dense.masked else None

    def _host_sums(self) -> tuple[Ints, Ints]:
        return np.asarray(self._sums(1)), np.asarray(self._sums(0))

    def _is_quick_to_draw_exactly(self, sweeps: int | None) -> bool:
        if is_traced(sweeps) or math.prod(self.shape) > _SMALL or self._obstacle_to_recursion():
            return False
        # The sweeps that exact draws report ask for the same draws again.
        asks_for_chains = sweeps is not None and sweeps != exact_plans.ample_sweeps(self.shape)
        return not asks_for_chains and exact_plans.is_quick(*self._host_sums(), self._memo)

    def _choose(self, sweeps: int | None) -> str:
        cells = math.prod(self.shape)
        if is_traced(self) or cells > MAX_CELLS:
            return "edges" if self._dense is None else "trade"
        if self._is_quick_to_draw_exactly(sweeps):
            return "exact"
        if cells <= _SMALL or (self._dense and (self._dense.masked or self._dense.unique)):
            return "trade"
        sums = self._host_sums()
        return chain_plans.cheaper_method(
            sums, self.kind, lambda: self._edges, lambda: self._space, self._memo
        )


def _nothing(matrix: Array) -> Array:
    return jnp.zeros((), bool)
