"""What each result's `plot()` draws. Needs matplotlib, from the `plot` extra."""

import functools
from typing import Any

import jax
import numpy as np

from jaxsamp.core.inputs.labelled import LabelledMatrix
from jaxsamp.core.results.draws import Draws
from jaxsamp.correlated.correlated_binary import CorrelatedBinary
from jaxsamp.inference.ergm_fit.fit import ERGMFit
from jaxsamp.inference.ergm_fit.goodness import GoodnessOfFit
from jaxsamp.inference.null_tests.null_result import NullTestResult
from jaxsamp.inference.summaries.streaming import Summary
from jaxsamp.margins.maxent.entropy import MaxEntropy
from jaxsamp.mcmc.chains import Chains

try:
    from matplotlib import pyplot, ticker
except ImportError:
    raise ImportError('Plots need matplotlib: pip install "jaxsamp[plot]".') from None

_NULL, _MARK = "#7f9bb8", "#c0392b"
_MOST_TICKS = 40


def plot(result: Any, ax: Any) -> Any:
    if ax is None and isinstance(result, GoodnessOfFit):
        ax = pyplot.subplots(
            1, len(result), figsize=(3.6 * len(result), 3.4), layout="constrained"
        )[1]
    elif ax is None:
        ax = pyplot.subplots(figsize=(6, 4), layout="constrained")[1]
    _draw(result, ax)
    return ax


@functools.singledispatch
def _draw(result: Any, ax: Any) -> None:
    raise TypeError(f"There is no plot of a {type(result).__name__}.")


@_draw.register
def _null_test(result: NullTestResult, ax: Any) -> None:
    if np.ndim(result.observed):
        _grid(
            ax,
            np.atleast_2d(result.effect_size),
            result._axis_labels[-2:],
            "effect size",
            diverging=True,
        )
        ax.set_title(_plain(f"{result.statistic} against the null"))
        return
    _histogram(ax, result._first.draws, result._first.log_weights, label="null")
    ax.axvline(result.observed, color=_MARK, linewidth=2, label="observed")
    title = (
        f"p = {result.p_value:.2g} ({result.alternative}), effect size {result.effect_size:+.2f}"
    )
    ax.set(xlabel=_plain(result.statistic), title=title)
    ax.legend()


@_draw.register
def _draws(draws: Draws, ax: Any) -> None:
    info = draws.info
    if draws.log_weights is not None:
        _histogram(ax, np.asarray(jax.nn.softmax(draws.log_weights)) * len(draws.ok))
        title = (
            f"{len(draws.ok):,} draws, worth {info['effective_sample_size']:,.0f}"
            if "kappa" in info
            else ""
        )
        ax.set(xlabel="importance weight over its mean", title=title)
    elif "coalescence" in info:
        _histogram(ax, info["coalescence"])
        ax.set(xlabel="sweeps until the bounding chains met", title="Coalescence times")
    elif draws._mixing is not None:
        (times, curves, length), label = draws._mixing
        ax.plot(times[times <= length], curves[times <= length], marker=".")
        ax.axvline(info["sweeps"], color=_MARK, label=f"used: {info['sweeps']}")
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.xaxis.set_major_formatter(ticker.ScalarFormatter())
        ax.set(xlim=(0, None), xlabel="sweeps", ylabel=label, title="Mixing of the pilot's chains")
        ax.legend()
    elif (values := jax.tree.leaves(draws.values)[0]).ndim == 1:
        _histogram(ax, values)
        ax.set(xlabel="value")
    else:
        _grid(
            ax, np.asarray(values).mean(0).reshape(-1, values.shape[-1]), (), "mean over the draws"
        )


@_draw.register
def _chains(chains: Chains, ax: Any) -> None:
    values = np.asarray(jax.tree.leaves(chains.values)[0]).real
    ax.plot(values.reshape(*values.shape[:2], -1)[:4, :, 0].T, linewidth=0.6)
    ax.set(xlabel="draw", ylabel="first entry of the values", title="Traces of the first chains")


@_draw.register
def _goodness(found: GoodnessOfFit, axes: Any) -> None:
    for ax, (name, each) in zip(axes, found.items(), strict=True):
        places = np.arange(len(each.values))
        low, middle, high = np.quantile(each.draws, [0.025, 0.5, 0.975], axis=0)
        ax.bar(places, high - low, bottom=low, color=_NULL, alpha=0.6, label="95% of draws")
        ax.plot(places, middle, "_", color="black")
        ax.plot(places, each.observed, "o", color=_MARK, markersize=4, label="observed")
        shown = places[:: -(1 + len(places) // 12)]
        ax.set_xticks(shown, ["∞" if np.isinf(x) else f"{x:.0f}" for x in each.values[shown]])
        ax.set(xlabel=name, ylabel="count")
    axes[0].legend()


@_draw.register
def _fit(fit: ERGMFit, ax: Any) -> None:
    _intervals(ax, fit.names, fit.coef, fit.standard_errors, "coefficient")
    ax.axvline(0, color="grey", linewidth=0.8)


@_draw.register
def _summary(summary: Summary, ax: Any) -> None:
    if np.ndim(summary.mean) > 1:
        _grid(ax, summary.mean, (), "mean")
    else:
        _intervals(
            ax,
            range(np.size(summary.mean)),
            np.ravel(summary.mean),
            np.ravel(summary.standard_error),
            "mean",
        )


@_draw.register
def _correlations(model: CorrelatedBinary, ax: Any) -> None:
    if model._requested is None:
        _grid(ax, np.asarray(model.correlation), (), "correlation", diverging=True)
        return
    pairs = np.triu_indices(model.shape[0], 1)
    wanted, attained = model._requested.correlation[pairs], np.asarray(model.correlation)[pairs]
    ax.plot(wanted, attained, "o", color=_MARK)
    ax.axline((wanted[0] if wanted.size else 0,) * 2, slope=1, color="grey", linewidth=0.8)
    title = f"{model.method}: off by at most {abs(wanted - attained).max(initial=0):.1g}"
    ax.set(xlabel="requested correlation", ylabel="attained correlation", title=title)


@_draw.register
def _probabilities(model: MaxEntropy, ax: Any) -> None:
    _grid(ax, np.asarray(model.probabilities), (model._labels or ())[:2], "probability")


@_draw.register
def _matrix(matrix: LabelledMatrix, ax: Any) -> None:
    _grid(ax, np.asarray(matrix), matrix._labels[:2], None)


def _histogram(ax: Any, values: Any, log_weights: Any = None, **style: Any) -> None:
    values = np.asarray(values, float)
    weights = (
        np.ones(len(values)) if log_weights is None else np.exp(log_weights - log_weights.max())
    )
    values, weights = values[np.isfinite(values)], weights[np.isfinite(values)]
    # Bins that hold equal numbers of a lattice's points, so that no false spikes appear.
    distinct = np.unique(values) if len(values) else np.zeros(1)
    gap = np.median(np.diff(distinct)) if len(distinct) > 1 else 1
    width = gap * np.ceil((np.ptp(distinct) + gap) / gap / 40)
    bins = np.arange(distinct[0] - gap / 2, distinct[-1] + gap / 2 + width, width)
    ax.hist(values, bins, weights=weights / weights.sum(), color=_NULL, **style)
    ax.set(ylabel="share of draws")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=bool((distinct % 1 == 0).all())))


def _grid(ax: Any, values: Any, labels: Any, name: str | None, diverging: bool = False) -> None:
    values = values.reshape(-1, values.shape[-1])
    limit = abs(np.nan_to_num(values, posinf=0, neginf=0)).max() or 1
    colors = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if diverging else {"cmap": "Blues"}
    image = ax.imshow(values, aspect="auto", interpolation="nearest", **colors)
    ax.set(xlabel="column", ylabel="row")
    for axis, names, size in zip(
        (ax.xaxis, ax.yaxis), [*labels[::-1], None, None], values.shape[::-1], strict=False
    ):
        axis.set_major_locator(ticker.MaxNLocator(integer=True))
        if names is not None and len(names) == size <= _MOST_TICKS:
            axis.set_ticks(
                range(size), list(map(_plain, names)), fontsize=7, rotation=90 * (axis is ax.xaxis)
            )
    if name:
        ax.figure.colorbar(image, ax=ax, label=name)


def _intervals(ax: Any, names: Any, values: Any, errors: Any, name: str) -> None:
    ax.errorbar(values, range(len(values)), xerr=1.96 * errors, fmt="o", color=_MARK)
    ax.set_yticks(range(len(values)), list(map(_plain, names)))
    ax.set(xlabel=f"{name}, with a 95% interval", ylim=(len(values) - 0.5, -0.5))


def _plain(label: Any) -> str:
    """Matplotlib would read what lies between dollar signs as mathematics."""
    return str(label).replace("$", r"\$")
