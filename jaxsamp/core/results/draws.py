"""What a sampler returns, and averages taken over it."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.compilation.programs import program
from jaxsamp.core.display.tables import Displayed, TextTable, number
from jaxsamp.core.inputs.labelled import LabelledMatrix, Labels, from_pairs
from jaxsamp.core.jax_internals import is_tracer
from jaxsamp.core.tracing import pytree


@pytree
class Estimate:
    """A Monte Carlo estimate. Both fields have the form of one draw or one statistic."""

    value: Any
    standard_error: Any

    def __repr__(self) -> str:
        def show(tree: Any) -> Any:
            return jax.tree.map(_scalar_as_number, tree)

        return f"Estimate(value={show(self.value)}, standard_error={show(self.standard_error)})"


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Draws(Displayed):
    """A batch of draws, or of a statistic's values on them.

    Attributes:
        values: An array, or a pytree of arrays, with the draw axis first.
        log_weights: A log importance weight for each draw, or `None` if they are unweighted.
        ok: Whether each draw can be trusted. Only `jit` and `vmap`, which can neither raise nor
            warn, leave a `False` here.
        info: What the sampler chose and saw.
        draws_per_chain: This many consecutive draws come from one chain, and are dependent.
    """

    values: Any
    log_weights: Array | None
    ok: Array
    info: dict[str, Any]
    draws_per_chain: int = 1
    # The names and the pilot's curves do not pass through JAX's transformations.
    _labels: Labels | None = None
    _edges_of: tuple[int, ...] | None = None
    _mixing: Any = None

    def estimate(self) -> Estimate:
        """The mean of the values and its standard error; NaN unless every draw is `ok`."""
        return _estimate(
            self.values, self.log_weights, self.ok, draws_per_chain=self.draws_per_chain
        )

    def matrix(self, index: int) -> LabelledMatrix:
        """One draw with the data's labels, ready for `to_pandas`, `to_networkx` and the like."""
        if not hasattr(self.values, "ndim") or self.values.ndim != 3:
            raise ValueError("These draws are not matrices. Leave out `statistic` to keep those.")
        draw, labels = (
            np.asarray(self.values[range(len(self.values))[index]]),
            self._labels or Labels(),
        )
        if self._edges_of is not None:
            draw = from_pairs(draw, self._edges_of, mirror=labels.kind == "undirected") > 0
        return LabelledMatrix(draw, *labels)

    def to_pandas(self) -> Any:
        """A frame with a row for each draw of a vector, a number or a dict of numbers."""
        import pandas

        if isinstance(self.values, dict):
            return pandas.DataFrame(jax.device_get(self.values))
        if not hasattr(self.values, "ndim") or self.values.ndim > 2:
            raise ValueError("For a matrix, use draws.matrix(index).to_pandas().")
        return pandas.DataFrame(np.asarray(self.values), columns=(self._labels or Labels()).rows)

    def _tables(self) -> Iterator[TextTable]:
        shapes = jax.tree.map(number, self.values)
        rows = [["values", str(shapes)], *([name, number(x)] for name, x in self.info.items())]
        weighted = "" if self.log_weights is None else " weighted"
        yield TextTable(f"{number(self.ok.shape[-1])}{weighted} draws", (), rows)

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        words = tuple((name, x) for name, x in self.info.items() if isinstance(x, str))
        numbers = {name: x for name, x in self.info.items() if not isinstance(x, str)}
        kind = self._labels and self._labels.kind
        structure = words, self.draws_per_chain, kind, self._edges_of
        return (self.values, self.log_weights, self.ok, numbers), structure

    @classmethod
    def tree_unflatten(cls, structure: tuple[Any, ...], leaves: tuple[Any, ...]) -> "Draws":
        (words, draws_per_chain, kind, edges_of), (*arrays, numbers) = structure, leaves
        info, labels = dict(words) | numbers, Labels(kind=kind)
        return cls(*arrays, info, draws_per_chain, labels, edges_of)  # type: ignore[call-arg]


def _scalar_as_number(x: Any) -> Any:
    concrete = isinstance(x, np.ndarray | Array) and not is_tracer(x)
    return np.asarray(x)[()].item() if concrete and x.ndim == 0 else x


@program
def _estimate(
    values: Any, log_weights: Array | None, ok: Array, *, draws_per_chain: int
) -> Estimate:
    num_draws = len(ok)
    num_chains = math.ceil(num_draws / draws_per_chain)

    def mean_and_error(x: Array) -> Estimate:
        x = x if jnp.issubdtype(x.dtype, jnp.inexact) else x.astype(float)
        x = x.astype(jnp.promote_types(x.dtype, jnp.float32))
        share: Any = 1 / num_draws
        if log_weights is not None:
            share = jax.nn.softmax(log_weights).reshape(-1, *(1,) * (x.ndim - 1))
        # Sums of deviations keep the digits that sums of large values lose in float32.
        origin = jnp.where(jnp.isfinite(x[0]), x[0], 0)
        mean = (share * (x - origin)).sum(0)
        residuals = share * (x - origin - mean)
        if draws_per_chain > 1:
            chain = jnp.arange(num_draws) // draws_per_chain
            residuals = jax.ops.segment_sum(residuals, chain, num_chains, indices_are_sorted=True)
        correction = num_chains / (num_chains - 1) if num_chains > 1 else jnp.nan
        error = jnp.sqrt(correction * (abs(residuals) ** 2).sum(0))
        return Estimate(*(jnp.where(ok.all(), y, jnp.nan) for y in (origin + mean, error)))

    return jax.tree.transpose(
        jax.tree.structure(values),
        jax.tree.structure(Estimate(0, 0)),
        jax.tree.map(mean_and_error, values),
    )
