"""`FixedMargins`: the uniform law on 0/1 matrices with given row and column sums."""

import dataclasses
import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.errors import check_choice, check_count
from jaxsamp.core.execution.measure import Statistic
from jaxsamp.core.execution.mixing import check_sweeps
from jaxsamp.core.execution.model import Model, check_options
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.inputs.labelled import LabelledMatrix, Labels, from_pairs, index_of, is_sparse
from jaxsamp.core.inputs.matrices import MAX_CELLS, as_shaped, check_concrete, check_size
from jaxsamp.core.inputs.support import KINDS, as_sums, make_support, observed, within_masks
from jaxsamp.core.results.draws import Draws, Estimate
from jaxsamp.core.tracing import array_module, as_numpy, entry_point, is_traced, on_device
from jaxsamp.margins.structure.edge_list import AsEdges, AsMatrices, EdgeList
from jaxsamp.margins.structure.margin_space import MarginSpace
from jaxsamp.margins.structure.realize import realize
from jaxsamp.margins.switching import chain_plans, rao

FORMS = ("matrix", "edges")
_OPTIONS = {
    "trade": ("sweeps",),
    "switch": ("sweeps",),
    "edges": ("sweeps",),
    "rao": ("sweeps", "variant", "bound", "draws_per_chain"),
    "maxent": ("order",),
    "columns": (),
}
_SPARSE_DENSITY = 0.02  # below this the edge lists measured faster than the packed chains,
_SMALL = 2**15  # except in a matrix of so few cells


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

    >>> null = FixedMargins([2, 2, 1], [2, 2, 1])
    >>> null.sample(jax.random.key(0), 100).values.shape
    (100, 3, 3)
    """

    _leaves = ("_dense", "_sparse")
    _statics = ("_form",)
    _dense: MarginSpace | None  # one of the two; the other is made if a method needs it
    _sparse: EdgeList | None
    _form: str

    def __init__(
        self,
        rows: Any,
        cols: Any = None,
        *,
        kind: str = "bipartite",
        allowed: Any = None,
        present: Any = None,
    ) -> None:
        check_choice("kind", kind, KINDS)
        if cols is None and kind != "undirected":
            raise ValueError(
                f"kind={kind!r} needs both `rows` and `cols`. To start from a matrix, use "
                "FixedMargins.from_matrix; to fix the row sums alone, use LooseMargins."
            )
        labels = Labels(index_of(rows), index_of(rows if cols is None else cols))
        rows = as_sums(rows, "rows")
        cols = rows if cols is None else as_sums(cols, "cols")
        if kind == "undirected" and not np.array_equal(rows, cols):
            raise ValueError("An undirected graph has one degree sequence: leave out `cols`.")
        support = make_support((len(rows), len(cols)), kind, allowed, present)
        space = MarginSpace.around(realize(rows, cols, support), support)
        self._set(_dense=space, _sparse=None, _form="matrix", _labels=labels)

    @classmethod
    def from_matrix(
        cls, matrix: Any, *, kind: str | None = None, allowed: Any = None, present: Any = None
    ) -> Self:
        """The law with this matrix's sums. Chains start from the matrix.

        It may be an array, a frame, a sparse matrix or a graph. An array is bipartite unless
        `kind` says otherwise. A large sparse one without masks is never made dense.
        """
        data, model = observed(matrix, kind), object.__new__(cls)
        cells = math.prod(data.shape)
        model._set(_labels=data._labels, _form="edges" if cells > MAX_CELLS else "matrix")
        if is_sparse(data.values) and allowed is None and present is None and cells > _SMALL:
            return model._set(_dense=None, _sparse=EdgeList.of(data.values, str(data.kind)))
        return model._set(
            _dense=MarginSpace.around(*within_masks(data, allowed, present)), _sparse=None
        )

    @classmethod
    def from_edges(
        cls, edges: Any, shape: int | tuple[int, int], *, kind: str = "bipartite"
    ) -> Self:
        """The law with the sums of an (edge, 2) list of row and column numbers.

        `shape` is the matrix's, or a graph's number of nodes. An undirected edge is listed once.
        The draws are edge lists too, unless `sample` is told another `form`.
        """
        check_concrete("edges", edges)
        rows, cols = (check_count("shape", length) for length in np.broadcast_to(shape, 2))
        pairs = np.asarray(edges)
        if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
            raise ValueError(f"edges must be (edge, 2) integers, not {pairs.dtype}{pairs.shape}.")
        if (outside := ((pairs < 0) | (pairs >= [rows, cols])).any(1)).any():
            place = outside.argmax()
            raise ValueError(f"edges[{place}] is {pairs[place]}, outside the shape {rows, cols}.")
        counts = from_pairs(pairs, (rows, cols), mirror=kind == "undirected" and rows == cols)
        if counts.max() > 1:
            raise ValueError(f"The edge {np.transpose((counts > 1).nonzero())[0]} is listed twice.")
        return cls.from_matrix(counts, kind=kind)._set(_form="edges")

    @property
    def kind(self) -> str:
        return (self._dense or self._edges).kind

    @property
    def shape(self) -> tuple[int, ...]:
        return (self._dense or self._edges).shape

    @property
    def start(self) -> Array:
        """One matrix of the law, from which chains start."""
        return on_device(self._space.start)

    @property
    def rows(self) -> Array:
        return on_device(self._sums(1))

    @property
    def cols(self) -> Array:
        return on_device(self._sums(0))

    def sample(
        self,
        key: Array,
        num_draws: int,
        *,
        method: str = "auto",
        statistic: Statistic | None = None,
        form: str | None = None,
        sweeps: int | None = None,
        variant: str | None = None,
        bound: int | None = None,
        draws_per_chain: int | None = None,
        order: str | None = None,
    ) -> Draws:
        """Draw matrices. Works under `jit` and `vmap`.

        Args:
            key: A JAX random key.
            num_draws: How many matrices to draw.
            method: `"trade"`, `"switch"`, `"edges"` or `"rao"`, which are Markov chains; or
                `"maxent"` or `"columns"`, whose draws are independent and weighted. `"auto"` is
                `"edges"` for a large sparse matrix, and otherwise `"trade"`.
            statistic: A JAX function of one float32 matrix. Only its values are kept.
            form: `"matrix"`, or `"edges"` for (edge, 2) int32 lists in no set order, which the
                statistic then gets too. The second is the default for a model made `from_edges`
                or past the size limit.
            sweeps: How long each chain runs. By default a pilot run chooses; for `"rao"` a sweep
                is the paper's t steps, and the default is 3.
            variant: For `"rao"`: the paper's Method `"I"`, `"II"` or `"III"` (the default).
            bound: For `"rao"`: the starting K, in place of the pilot's.
            draws_per_chain: For `"rao"`: keep the matrices of this many last steps of each run.
            order: For `"maxent"`: which free cell is decided next. `"rows"` is the paper's order;
                `"certain"` and `"uncertain"` take the one furthest from even odds, and nearest
                (the default).
        """
        rao_options = {"variant": variant, "bound": bound, "draws_per_chain": draws_per_chain}
        options = {"form": form, "sweeps": sweeps, "order": order, **rao_options}
        return self._sample(key, num_draws, method, statistic, **options)

    @entry_point
    def log_prob(self, matrix: Any) -> Array:
        """The log probability up to a constant: 0 for a matrix of the law, and otherwise −inf."""
        cells = as_shaped(matrix, self.shape)
        fits = (cells.sum(1) == self.rows).all() & (cells.sum(0) == self.cols).all()
        fits &= (self._space.free | (cells == self.start)).all()
        if self.kind == "undirected":
            fits &= (cells == cells.T).all()
        return jnp.where(fits, 0.0, -jnp.inf)

    @entry_point
    def log_count(self, key: Array, num_draws: int, *, method: str = "auto") -> Estimate:
        """Estimate the natural log of the number of matrices, from the mean importance weight.

        `"auto"` is `"columns"`, or `"maxent"` under a mask. The standard error includes rounding.

        >>> count = FixedMargins([1, 1, 1, 1], [1, 1, 1, 1]).log_count(jax.random.key(0), 100)
        >>> round(float(jnp.exp(count.value)))
        24
        """
        check_choice("method", method, ("auto", "columns", "maxent"))
        if method == "auto":
            method = "maxent" if self._space.masked else "columns"
        draws = self.sample(key, num_draws, method=method, form="matrix", statistic=_nothing)
        assert draws.log_weights is not None
        log_weights, ok = as_numpy((draws.log_weights, draws.ok))
        xp, largest = array_module(log_weights, ok), log_weights.max()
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
            pairs = np.c_[listed.tails, listed.heads][: listed.count]
            data = LabelledMatrix(
                from_pairs(pairs, self.shape, self.kind == "undirected") > 0, kind=self.kind
            )
            return MarginSpace.around(*within_masks(data, None, None))

        return as_numpy(self._dense) or self._converted("dense", densify)

    @property
    def _edges(self) -> EdgeList:
        def listed() -> EdgeList:
            space = self._space
            if space.masked:
                raise ValueError('method="edges" takes no mask. Use "trade".')
            return EdgeList.of(np.asarray(space.start), space.kind, free=space.free, padded=True)

        return as_numpy(self._sparse) or self._converted("sparse", listed)

    def _converted(self, name: str, convert: Any) -> Any:
        check_concrete(f"To be made {name} for this method, the model", self)
        return self._once(name, convert)

    def _sums(self, axis: int) -> Array:
        if self._dense is not None:
            return self._space.start.sum(axis)
        listed = self._edges
        ends = [listed.heads, listed.tails]
        ends = ends if self.kind == "undirected" else ends[axis : axis + 1]
        real, length = np.arange(len(listed.tails)) < listed.count, self.shape[1 - axis]
        if is_traced(listed):
            return sum(jnp.bincount(x, real * 1, length=length) for x in ends)  # type: ignore[return-value]
        return sum(np.bincount(x[real], minlength=length) for x in ends)  # type: ignore[return-value]

    def _count_ones(self) -> int:
        """An undirected edge is one."""
        if self._sparse is not None and is_traced(self):
            return len(self._sparse.tails)
        check_concrete('For form="edges", the model', self)
        return int(self._sums(1).sum()) // (1 + (self.kind == "undirected"))

    def _plan(
        self, num_draws: int, method: str = "auto", form: str | None = None, **options: Any
    ) -> Plan:
        check_choice("method", method, ("auto", *_OPTIONS))
        check_choice("form", form := form or self._form, FORMS)
        if form == "matrix":
            check_size(self.shape)
        chosen = self._choose() if method == "auto" else method
        check_options(chosen, _OPTIONS, **options)
        sweeps = check_sweeps(options.get("sweeps"))
        if chosen == "edges":
            plan = chain_plans.plan_sparse(self._edges, self._once, num_draws, sweeps)
            plan = dataclasses.replace(plan, finish=(AsMatrices(self.shape, self.kind),))
        elif chosen == "rao":
            given = (options.get(name) for name in ("variant", "bound", "draws_per_chain"))
            plan = rao.plan(self._space, self._once, sweeps, *given)
        elif chosen in ("maxent", "columns"):
            plan = chain_plans.plan_sequential(
                self._space, self._once, chosen, options.get("order")
            )
        else:
            plan = chain_plans.plan_packed(self._space, self._once, num_draws, chosen, sweeps)
        if form == "edges":
            finish = (*plan.finish, AsEdges(self._count_ones(), self.kind))
            plan = dataclasses.replace(plan, finish=finish, lists_edges=True)
        return self._labelled(dataclasses.replace(plan, shape=self.shape))

    def _choose(self) -> str:
        cells = math.prod(self.shape)
        if is_traced(self) or cells > MAX_CELLS:
            return "edges" if self._dense is None else "trade"
        ones = self._count_ones() * (1 + (self.kind == "undirected")) if cells > _SMALL else cells
        if not 0 < ones < _SPARSE_DENSITY * cells or (
            self._dense and (self._dense.masked or self._dense.unique)
        ):
            return "trade"
        # The packed chains know which cells are forced, and offer the rare moves far more often.
        return "edges" if chain_plans.sparse_pilot(self._edges, self._once).settled else "trade"


def _nothing(matrix: Array) -> Array:
    return jnp.bool(False)
