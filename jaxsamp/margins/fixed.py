"""`FixedMargins`: the uniform law on 0/1 matrices with given row and column sums."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core import driver, weights
from jaxsamp.core.draws import Draws, Estimate
from jaxsamp.core.errors import Doubt, check_choice, check_count
from jaxsamp.core.matrices import as_shaped
from jaxsamp.core.measure import Statistic
from jaxsamp.core.model import Model, check_options
from jaxsamp.core.pilot import check_sweeps
from jaxsamp.core.plan import Plan
from jaxsamp.core.streams import stream
from jaxsamp.core.support import KINDS, as_sums, make_support, observed_matrix
from jaxsamp.margins import cells, chains, columns, rao
from jaxsamp.margins.realize import realize
from jaxsamp.margins.space import Space

_OPTIONS = {
    "trade": ("sweeps",),
    "switch": ("sweeps",),
    "rao": ("sweeps", "variant", "bound", "draws_per_chain"),
    "maxent": ("order",),
    "columns": (),
}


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

    _leaves = ("_space",)
    _space: Space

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
        rows = as_sums(rows, "rows")
        cols = rows if cols is None else as_sums(cols, "cols")
        if kind == "undirected" and not np.array_equal(rows, cols):
            raise ValueError("An undirected graph has one degree sequence: leave out `cols`.")
        support = make_support((len(rows), len(cols)), kind, allowed, present)
        self._set(_space=Space.around(realize(rows, cols, support), support))

    @classmethod
    def from_matrix(
        cls, matrix: Any, *, kind: str | None = None, allowed: Any = None, present: Any = None
    ) -> Self:
        """The law with this matrix's sums. Chains start from the matrix.

        An array is bipartite unless `kind` says otherwise.
        """
        space = Space.around(*observed_matrix(matrix, kind, allowed, present))
        return object.__new__(cls)._set(_space=space)

    @property
    def kind(self) -> str:
        return self._space.kind

    @property
    def shape(self) -> tuple[int, ...]:
        return self._space.shape

    @property
    def start(self) -> Array:
        """One matrix of the law, from which chains start."""
        return self._space.start

    @property
    def rows(self) -> Array:
        return self.start.sum(1)

    @property
    def cols(self) -> Array:
        return self.start.sum(0)

    def sample(
        self,
        key: Array,
        num_draws: int,
        *,
        method: str = "auto",
        statistic: Statistic | None = None,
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
            method: `"trade"` (what `"auto"` picks), `"switch"` or `"rao"`, which are Markov
                chains; or `"maxent"` or `"columns"`, whose draws are independent and weighted.
            statistic: A JAX function of one float32 matrix. Only its values are kept.
            sweeps: How long each chain runs. By default a pilot run chooses; for `"rao"` a sweep
                is the paper's t steps, and the default is 3.
            variant: For `"rao"`: the paper's Method `"I"`, `"II"` or `"III"` (the default).
            bound: For `"rao"`: the starting K, in place of the pilot's.
            draws_per_chain: For `"rao"`: keep the matrices of this many last steps of each run.
            order: For `"maxent"`: which free cell is decided next. `"rows"` is the paper's order;
                `"certain"` and `"uncertain"` take the one furthest from even odds, and nearest
                (the default).
        """
        key, num_draws = stream(key), check_count("num_draws", num_draws)
        plan = self._plan(
            num_draws,
            method,
            sweeps=sweeps,
            variant=variant,
            bound=bound,
            draws_per_chain=draws_per_chain,
            order=order,
        )
        return driver.sample(plan, key, num_draws, statistic)

    def log_prob(self, matrix: Any) -> Array:
        """The log probability up to a constant: 0 for a matrix of the law, and otherwise −inf."""
        cells = as_shaped(matrix, self.shape)
        fits = (cells.sum(1) == self.rows).all() & (cells.sum(0) == self.cols).all()
        fits &= (self._space.free | (cells == self.start)).all()
        if self.kind == "undirected":
            fits &= (cells == cells.T).all()
        return jnp.where(fits, 0.0, -jnp.inf)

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
        draws = self.sample(key, num_draws, method=method, statistic=_nothing)
        assert draws.log_weights is not None
        value = jax.nn.logsumexp(draws.log_weights) - np.log(num_draws).astype(np.float32)
        variance = draws.info["cv_squared"] / (num_draws - 1) if num_draws > 1 else jnp.nan
        rounding = 2 * np.finfo(np.float32).eps * (abs(value) + np.log(num_draws))
        error = jnp.sqrt(variance + rounding**2)
        return Estimate(*(jnp.where(draws.ok.all(), x, jnp.nan) for x in (value, error)))

    def __repr__(self) -> str:
        return f"FixedMargins(kind={self.kind!r}, shape={self.shape})"

    def _plan(self, num_draws: int, method: str = "auto", **options: Any) -> Plan:
        check_choice("method", method, ("auto", *_OPTIONS))
        method = "trade" if method == "auto" else method
        check_options(method, _OPTIONS, **options)
        sweeps = check_sweeps(options.get("sweeps"))
        if method == "rao":
            given = (options.get(name) for name in ("variant", "bound", "draws_per_chain"))
            return rao.plan(self._space, self._once, sweeps, *given)
        if method in ("maxent", "columns"):
            return self._plan_sequential(method, options.get("order"))
        return self._plan_chains(num_draws, method, sweeps)

    def _plan_sequential(self, method: str, order: str | None) -> Plan:
        space = self._space
        if space.kind == "undirected":
            raise ValueError(
                "Sequential sampling and counting cover bipartite and directed matrices only."
            )
        if method == "columns":
            if space.masked:
                raise ValueError('method="columns" takes no mask. Use "maxent" or "trade".')
            sampler = columns.sampler(space.start, space.kind == "directed", self._once)
            return Plan(sampler, {"method": method}, review=weights.review)
        if space.start.size > cells.MOST_CELLS:
            raise ValueError(
                f'method="maxent" takes up to {cells.MOST_CELLS:,} cells. Use "columns" or "trade".'
            )
        order = "uncertain" if order is None else order
        check_choice("order", order, cells.ORDERS)
        by_cell = cells.CellByCell(space.start, space.free, np.float32(cells.ORDERS[order]))
        return Plan(by_cell, {"method": method, "order": order}, review=weights.review)

    def _plan_chains(self, num_draws: int, rule: str, sweeps: Any) -> Plan:
        space = self._space
        if space.unique:
            chain = chains.PackedChains(space, np.int32(0), rule)
            return Plan(chain, {"method": rule, "sweeps": 0, "unique": True})
        pilot = self._once(rule, lambda: chains.pilot(space, rule))
        sweeps, doubts = pilot.choose(sweeps, num_draws)
        disconnected = Doubt(
            space.kind == "undirected" and space.holed,
            lambda: (
                "Under this mask the moves may not connect all the undirected graphs with these "
                "degrees. The draws are uniform on the graphs that they reach from the start."
            ),
        )
        info = {"method": rule, "sweeps": sweeps, "unique": False} | pilot.info()
        return Plan(chains.PackedChains(space, sweeps, rule), info, [*doubts, disconnected])


def _nothing(matrix: Array) -> Array:
    return jnp.bool(False)
