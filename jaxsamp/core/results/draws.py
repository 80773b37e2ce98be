"""What a sampler returns, and averages taken over it."""

import math
from collections.abc import Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core import pytrees
from jaxsamp.core.aliases import AnyArray, Floats, Kind, PyTree, RunInfo, Shape
from jaxsamp.core.compilation.programs import program
from jaxsamp.core.display import figures
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable, number
from jaxsamp.core.inputs.adapters import from_pairs
from jaxsamp.core.inputs.labelled import LabelledMatrix, Labels
from jaxsamp.core.jax_internals import is_tracer
from jaxsamp.core.meshes import on_any_mesh
from jaxsamp.core.pytrees import dropped, exportable, nothing, pytree, static, with_static_text
from jaxsamp.core.results.mixing import PilotCurves

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

# Exact draws with fixed sums have these in `info` too, but they say nothing of them.
_ONLY_OF_CHAINS = ("sweeps", "settled", "pilot_sweeps", "relaxation")


@exportable
@pytree
class Estimate:
    """A Monte Carlo estimate.

    Attributes:
        value: The estimate, in the form of one draw or one statistic.
        standard_error: Its Monte Carlo error, in the same form.
    """

    value: PyTree
    standard_error: PyTree

    def __repr__(self) -> str:
        def show(tree: PyTree) -> PyTree:
            return jax.tree.map(_scalar_as_number, tree)

        return f"Estimate(value={show(self.value)}, standard_error={show(self.standard_error)})"


@exportable
@pytree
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

    values: PyTree
    log_weights: Array | None
    ok: Array
    info: RunInfo = with_static_text()
    draws_per_chain: int = static(default=1)
    _kind: Kind | None = static(default=None, kw_only=True)
    _edges_of: Shape | None = static(default=None, kw_only=True)  # the matrices', for edge lists
    _labels: Labels = dropped(default_factory=Labels, kw_only=True)
    _curves: PilotCurves | None = dropped(default_factory=nothing, kw_only=True)

    @on_any_mesh
    def estimate(self) -> Estimate:
        """Average the values, allowing for weights and for draws that share a chain.

        Returns:
            The mean and its standard error, each in the form of one draw. Both are NaN unless every
            draw is `ok`.
        """
        return _estimate(
            jax.tree.map(_unwrappable, self.values),
            self.log_weights,
            self.ok,
            draws_per_chain=self.draws_per_chain,
        )

    def matrix(self, index: int) -> LabelledMatrix:
        """Return one draw with the data's labels, for `to_pandas`, `to_networkx` and the like.

        Args:
            index: The number of the draw.

        Returns:
            The draw as a matrix, even if it was kept as an edge list.
        """
        if not hasattr(self.values, "ndim") or self.values.ndim != 3:
            raise ValueError("These draws are not matrices. Leave out `statistic` to keep those.")
        draw = np.asarray(self.values[range(len(self.values))[index]])
        if self._edges_of is not None:
            draw = from_pairs(draw, self._edges_of, mirror=self._kind == "undirected") > 0
        return LabelledMatrix(draw, self._labels.rows, self._labels.cols, self._kind)

    def to_pandas(self) -> "pandas.DataFrame":
        """Tabulate draws that are vectors, numbers or dicts of numbers.

        Returns:
            A frame with a row for each draw.
        """
        import pandas

        if isinstance(self.values, dict):
            return pandas.DataFrame(jax.device_get(self.values))
        if not hasattr(self.values, "ndim") or self.values.ndim > 2:
            raise ValueError("For a matrix, use draws.matrix(index).to_pandas().")
        return pandas.DataFrame(np.asarray(self.values), columns=self._labels.rows)

    def tree_flatten(self) -> tuple[list[object], tuple[Hashable, ...]]:
        """Take the draws apart, as JAX does.

        Returns:
            The fields that hold arrays, and the static rest.
        """
        return pytrees.flatten(self)

    @classmethod
    def tree_unflatten(cls, structure: tuple[Hashable, ...], leaves: Iterable[object]) -> "Draws":
        """Undo `tree_flatten`.

        Args:
            structure: The static part.
            leaves: The fields that hold arrays.

        Returns:
            The draws, without their labels.
        """
        return cast(Draws, pytrees.unflatten(cls, structure, leaves))

    def _tables(self) -> Iterator[TextTable]:
        shapes = jax.tree.map(number, self.values)
        hidden = _ONLY_OF_CHAINS if self.info.get("method") == "exact" else ()
        rows = [["values", str(shapes)]]
        rows += [[name, number(x)] for name, x in self.info.items() if name not in hidden]
        weighted = "" if self.log_weights is None else " weighted"
        yield TextTable(f"{number(self.ok.shape[-1])}{weighted} draws", (), rows)

    def _draw(self, ax: "Axes") -> None:
        first = np.asarray(jax.tree.leaves(self.values)[0])
        if self.log_weights is not None:
            self._draw_weights(ax, np.asarray(self.log_weights, float))
        elif "coalescence" in self.info:
            figures.histogram(ax, self.info["coalescence"])
            ax.set(xlabel="sweeps until the bounding chains met", title="Coalescence times")
        elif self._curves is not None:
            times, means, length, num_own, label = self._curves
            reached = times <= length
            used = self.info["sweeps"]
            figures.mixing_curves(ax, times[reached], means[reached], int(num_own), label, used)
        elif first.ndim == 1:
            figures.histogram(ax, first)
            ax.set(xlabel="value")
        elif first.ndim == 2:
            names = self._labels.rows or range(first.shape[1])
            error = jax.tree.leaves(self.estimate().standard_error)[0]
            figures.intervals(ax, names, first.mean(0), np.asarray(error), "mean over the draws")
        else:
            figures.heat_map(ax, first.mean(0), "mean over the draws")

    def _draw_weights(self, ax: "Axes", log_weights: Floats) -> None:
        weights = np.exp(log_weights - log_weights.max())
        figures.histogram(ax, weights / weights.mean())
        ax.set(xlabel="importance weight over its mean")
        if (worth := self.info.get("effective_sample_size")) is not None:
            ax.set(title=f"{len(weights):,} draws, worth {worth:,.0f}")


def _unwrappable(x: AnyArray) -> AnyArray:
    """Make NumPy integers floats, since without x64 JAX would wrap those of 64 bits."""
    return x.astype(float) if isinstance(x, np.ndarray) and x.dtype.kind in "iu" else x


def _scalar_as_number(x: object) -> object:
    if isinstance(x, np.ndarray | Array) and x.ndim == 0 and not is_tracer(x):
        return x.item()
    return x


@program
def _estimate(
    values: PyTree, log_weights: Array | None, ok: Array, *, draws_per_chain: int
) -> Estimate:
    num_draws = len(ok)
    num_chains = math.ceil(num_draws / draws_per_chain)

    def mean_and_error(x: Array) -> Estimate:
        x = x if jnp.issubdtype(x.dtype, jnp.inexact) else x.astype(float)
        x = x.astype(jnp.promote_types(x.dtype, jnp.float32))
        share: Array | float = 1 / num_draws
        if log_weights is not None:
            share = jax.nn.softmax(log_weights).reshape(-1, *(1,) * (x.ndim - 1))
        # Sums of deviations keep the digits that sums of large values lose in float32.
        origin = jnp.where(jnp.isfinite(x[0]), x[0], 0)
        mean = (share * (x - origin)).sum(0)
        residuals = share * (x - origin - mean)
        if draws_per_chain > 1:
            spare = [(0, num_chains * draws_per_chain - num_draws)] + [(0, 0)] * (x.ndim - 1)
            residuals = jnp.pad(residuals, spare).reshape(num_chains, -1, *x.shape[1:]).sum(1)
        correction = num_chains / (num_chains - 1) if num_chains > 1 else jnp.nan
        error = jnp.sqrt(correction * (abs(residuals) ** 2).sum(0))
        return Estimate(*(jnp.where(ok.all(), y, jnp.nan) for y in (origin + mean, error)))

    by_leaf = jax.tree.map(mean_and_error, values)
    outer = jax.tree.structure(values)
    inner = jax.tree.structure(Estimate(0, 0))
    return cast(Estimate, jax.tree.transpose(outer, inner, by_leaf))
