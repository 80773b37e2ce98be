"""What `run` returns, and how far its averages can be trusted."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsamp.core.aliases import AnyArray, Floats, HostArray, PyTree
from jaxsamp.core.display.displayed import Displayed
from jaxsamp.core.display.tables import TextTable, number
from jaxsamp.core.errors import Diagnostic
from jaxsamp.core.pytrees import pytree
from jaxsamp.core.results.draws import Draws, Estimate
from jaxsamp.core.tracing import entry_point, is_traced

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_PLOTTED_CHAINS = 4
_MOST_RHAT = 1.05
_MANY_CHAINS = 64  # from here on, the spread of the chains' means is the better error bar
_LEAST_DRAWS = 8  # a shorter chain cannot be split and compared with itself


@pytree
class Chains(Displayed):
    """The output of a run.

    Attributes:
        values: The kept states or the statistic's values, as (chain, draw, ...).
        ok: For each chain. False only where a traced run had a start outside the support.
        info: For each chain after its warm-up: `rejection_rate`, the share of steps that left the
            state as it was; the kernel's mean `acceptance_rate`; and `num_invalid`, the proposals
            with a NaN or infinite log density. `moved` says whether it ever moved.
        final_state: The kernel's last states. Pass the whole result to `run` to continue.
    """

    values: PyTree
    ok: Array
    info: dict[str, Array]
    final_state: PyTree

    @entry_point
    def estimate(self) -> Estimate:
        """Return the mean and a standard error that allows for autocorrelation.

        Warns if the chains disagree or never moved. Under tracing the result is then NaN.

        Returns:
            The mean and its standard error.
        """
        leaves, structure = jax.tree.flatten(self.values)
        means, errors, rhats = zip(*map(_estimate, leaves), strict=True)
        rhat = jnp.stack(rhats).max()
        moved = self.info["moved"]
        stuck = Diagnostic(
            ~moved.all(),
            lambda: (
                f"{(~moved).sum()} of the {len(moved)} chains never moved, so the estimate may "
                "only reflect their starts. Try smaller steps, or a longer run."
            ),
        )
        disagree = Diagnostic(
            moved.all() & (rhat > _MOST_RHAT),
            lambda: (
                f"The chains, or their halves, disagree (R-hat is {rhat:.3f}), so the estimate "
                "and its error cannot be trusted. Run longer, or with a longer warm-up."
            ),
        )
        trusted = self.ok.all()
        if is_traced(rhat, moved):
            trusted &= ~stuck.failed & ~disagree.failed
        else:
            stuck.report()
            disagree.report()
        means = tuple(jnp.where(trusted, x, jnp.nan) for x in means)
        errors = tuple(jnp.where(trusted & moved.any(), x, jnp.nan) for x in errors)
        return Estimate(jax.tree.unflatten(structure, means), jax.tree.unflatten(structure, errors))

    def rhat(self) -> PyTree:
        """ArviZ's rank-normalized split R-hat, for each entry of the values.

        Returns:
            A pytree like one draw. Values near 1 mean that the chains agree.
        """
        return jax.tree.map(lambda x: _diagnose("rhat", _two_or_more(x), "rank"), self.values)

    def ess(self) -> PyTree:
        """ArviZ's effective sample size of the mean; NaN for an entry that no chain changed.

        Returns:
            A pytree like one draw.
        """
        return jax.tree.map(lambda x: _diagnose("ess", x, "mean"), self.values)

    def to_arviz(self) -> "xarray.DataTree":
        """Put the values in the `posterior` group of an ArviZ data tree. Needs the `arviz` extra.

        Returns:
            The data tree.
        """
        import arviz_base

        named = {
            jax.tree_util.keystr(path, simple=True, separator=".") or "x": np.asarray(leaf)
            for path, leaf in jax.tree.leaves_with_path(self.values)
        }
        return arviz_base.from_dict({"posterior": named}, check_conventions=False)

    def _draw(self, ax: "Axes") -> None:
        values = np.asarray(jax.tree.leaves(self.values)[0]).real
        first_entries = values.reshape(*values.shape[:2], -1)[:_PLOTTED_CHAINS, :, 0]
        ax.plot(first_entries.T, linewidth=0.6)
        ax.set(
            xlabel="draw", ylabel="first entry of the values", title="Traces of the first chains"
        )

    def _tables(self) -> Iterator[TextTable]:
        rows = [["values", str(jax.tree.map(number, self.values))]]
        rows += [[f"mean {name}", number(by_chain.mean())] for name, by_chain in self.info.items()]
        yield TextTable(f"{self.ok.shape[-1]} chains", (), rows)


def _estimate(values: Array) -> tuple[AnyArray, AnyArray, AnyArray]:
    """Return the mean, its standard error, and the worst split R-hat."""
    if jnp.iscomplexobj(values):
        mean, error, rhat = _estimate(jnp.stack([values.real, values.imag], -1))
        return mean[..., 0] + 1j * mean[..., 1], jnp.linalg.norm(error, axis=-1), rhat
    num_chains, num_draws = values.shape[:2]
    flat = values.reshape(num_chains * num_draws, *values.shape[2:])
    all_ok = jnp.ones(1, bool).repeat(len(flat))
    across = Draws(flat, None, all_ok, {}, num_draws).estimate()
    if num_draws < _LEAST_DRAWS:
        return across.value, across.standard_error, jnp.float32(1)
    if is_traced(values):
        error_shape = jax.ShapeDtypeStruct(values.shape[2:], jnp.float32)
        rhat_shape = jax.ShapeDtypeStruct((), jnp.float32)
        constants = jax.lax.stop_gradient(values)
        error, rhat = jax.pure_callback(
            _assess, (error_shape, rhat_shape), constants, vmap_method="sequential"
        )
    else:
        error, rhat = _assess(values)
    if num_chains >= _MANY_CHAINS:
        error = across.standard_error
    return across.value, error, rhat


def _assess(values: AnyArray) -> tuple[HostArray, HostArray]:
    """Return the standard error by the effective sample size, and the worst split R-hat."""
    values = np.asarray(values, float)
    std = values.std((0, 1))
    error = np.zeros_like(std)
    if len(values) < _MANY_CHAINS:
        error = np.where(std == 0, 0, std / np.sqrt(_diagnose("ess", values, "mean")))
    rhat = _diagnose("rhat", _halves(values), "identity")
    rhat = np.where(std > 0, np.nan_to_num(rhat, nan=math.inf), 1)
    worst_rhat = min(rhat.max(initial=1), 1e30)
    return np.asarray(error, np.float32), np.asarray(worst_rhat, np.float32)


def _halves(values: AnyArray) -> HostArray:
    half = values.shape[1] // 2
    return np.concatenate([values[:, :half], values[:, -half:]])


def _two_or_more(values: AnyArray) -> AnyArray:
    return values if len(values) > 1 else _halves(values)


def _diagnose(name: str, values: AnyArray, method: str) -> Floats:
    from arviz_stats.base import array_stats  # slow to import

    values = np.asarray(values, float)
    with np.errstate(divide="ignore", invalid="ignore"):
        result = getattr(array_stats, name)(values, chain_axis=0, draw_axis=1, method=method)
    never_changed = (values == values[:, :1]).all((0, 1))
    return np.where(never_changed, np.nan, result)[()]
