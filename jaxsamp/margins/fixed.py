"""`FixedMargins`: the uniform law on 0/1 matrices with given row and column sums."""

from typing import Any, Self

import numpy as np
from jax import Array

from jaxsamp.core import driver
from jaxsamp.core.draws import Draws
from jaxsamp.core.errors import Doubt, check_choice, check_count
from jaxsamp.core.measure import Statistic
from jaxsamp.core.model import Model, check_options
from jaxsamp.core.pilot import check_sweeps
from jaxsamp.core.plan import Plan
from jaxsamp.core.streams import stream
from jaxsamp.margins import chains, rao
from jaxsamp.margins.realize import realize
from jaxsamp.margins.space import Space
from jaxsamp.margins.support import KINDS, as_sums, make_support, observed_matrix

_OPTIONS = {
    "trade": ("sweeps",),
    "switch": ("sweeps",),
    "rao": ("sweeps", "variant", "bound", "draws_per_chain"),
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
    ) -> Draws:
        """Draw matrices, each from a chain of its own. Works under `jit` and `vmap`.

        Args:
            key: A JAX random key.
            num_draws: How many matrices to draw.
            method: `"trade"` (what `"auto"` picks), `"switch"` or `"rao"`.
            statistic: A JAX function of one float32 matrix. Only its values are kept.
            sweeps: How long each chain runs. By default a pilot run chooses; for `"rao"` a sweep
                is the paper's t steps, and the default is 3.
            variant: For `"rao"`: the paper's Method `"I"`, `"II"` or `"III"` (the default).
            bound: For `"rao"`: the starting K, in place of the pilot's.
            draws_per_chain: For `"rao"`: keep the matrices of this many last steps of each run.
        """
        key, num_draws = stream(key), check_count("num_draws", num_draws)
        plan = self._plan(
            num_draws,
            method,
            sweeps=sweeps,
            variant=variant,
            bound=bound,
            draws_per_chain=draws_per_chain,
        )
        return driver.sample(plan, key, num_draws, statistic)

    def __repr__(self) -> str:
        return f"FixedMargins(kind={self.kind!r}, shape={self.shape})"

    def _plan(self, num_draws: int, method: str, **options: Any) -> Plan:
        check_choice("method", method, ("auto", *_OPTIONS))
        method = "trade" if method == "auto" else method
        check_options(method, _OPTIONS, **options)
        sweeps = check_sweeps(options.get("sweeps"))
        if method == "rao":
            given = (options.get(name) for name in ("variant", "bound", "draws_per_chain"))
            return rao.plan(self._space, self._once, sweeps, *given)
        return self._plan_chains(num_draws, method, sweeps)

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
