"""Drawing helpers. They take arrays and text, and import matplotlib only when they are called."""

import importlib
from collections.abc import Iterable, Mapping, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import AnyArray, Bools, Floats, HostArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NULL_COLOR = "#7f9bb8"
MARK_COLOR = "#c0392b"
_MOST_TICKS = 40
_MOST_BINS = 40
_MOST_NAMED_LINES = 250


def pyplot() -> ModuleType:
    try:
        return importlib.import_module("matplotlib.pyplot")
    except ImportError:
        raise ImportError('Plots need matplotlib: pip install "jaxsamp[plot]".') from None


def new_axes(height: float = 4) -> "Axes":
    _, axes = pyplot().subplots(figsize=(6, height), layout="constrained")
    return cast("Axes", axes)


def height_for(num_lines: int) -> float:
    """Return the height, in inches, of a figure that names so many lines one under another."""
    if num_lines > _MOST_NAMED_LINES:
        return 8
    return min(max(1.4 + 0.16 * num_lines, 2.5), 40)


def new_panels(count: int) -> "Sequence[Axes]":
    """Make an array of axes, side by side."""
    size = (3.6 * count, 3.4)
    _, panels = pyplot().subplots(1, count, figsize=size, squeeze=False, layout="constrained")
    return cast("Sequence[Axes]", panels[0])


def histogram(
    ax: "Axes", values: ArrayLike, log_weights: ArrayLike | None = None, label: str | None = None
) -> None:
    """Draw the share of the draws in each bin, weighted if need be."""
    from matplotlib import ticker

    numbers = np.asarray(values, float)
    logs = np.zeros(len(numbers)) if log_weights is None else np.asarray(log_weights)
    finite = np.isfinite(numbers)
    numbers = numbers[finite]
    weights = np.exp(logs - logs.max())[finite]
    # Bins that hold equal numbers of a lattice's points, so that no false spikes appear.
    distinct = np.unique(numbers) if len(numbers) else np.zeros(1)
    gap = np.median(np.diff(distinct)) if len(distinct) > 1 else 1
    width = gap * np.ceil((np.ptp(distinct) + gap) / gap / _MOST_BINS)
    bins = np.arange(distinct[0] - gap / 2, distinct[-1] + gap / 2 + width, width)
    ax.hist(numbers, bins.tolist(), weights=weights / weights.sum(), color=NULL_COLOR, label=label)
    ax.set(ylabel="share of draws")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(7, integer=bool((distinct % 1 == 0).all())))


def heat_map(
    ax: "Axes",
    values: ArrayLike,
    scale: str | None,
    labels: Sequence[Sequence[object] | None] = (),
    *,
    diverging: bool = False,
    logarithmic: bool = False,
    axis_names: Sequence[str] = ("row", "column"),
) -> None:
    """Draw an array as colours. `scale` names the colour bar, and `labels` are of its last axes."""
    from matplotlib import ticker

    cells = np.reshape(np.asarray(values), (-1, np.shape(values)[-1]))
    limit = abs(np.nan_to_num(cells, posinf=0, neginf=0)).max() or 1
    colors = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if diverging else {"cmap": "Blues"}
    if logarithmic:  # a 0 is left blank, and a 1 must not look like it
        colors = {"cmap": "viridis_r", "norm": "log"}
    image = ax.imshow(cells, aspect="auto", interpolation="nearest", **colors)
    ax.set(ylabel=axis_names[-2], xlabel=axis_names[-1])
    both_labels = [None, None, *labels][-2:]
    for axis, names, size in zip((ax.yaxis, ax.xaxis), both_labels, cells.shape, strict=True):
        axis.set_major_locator(ticker.MaxNLocator(integer=True))
        if names is not None and len(names) == size <= _MOST_TICKS:
            rotation = 90 if axis is ax.xaxis else 0
            axis.set_ticks(range(size), list(map(plain, names)), fontsize=7, rotation=rotation)
    if scale:
        ax.figure.colorbar(image, ax=ax, label=scale)


def intervals(ax: "Axes", names: Iterable[object], values: Floats, errors: Floats, of: str) -> None:
    """Draw each value with its 95% interval, one under another."""
    ax.errorbar(values, range(len(values)), xerr=1.96 * errors, fmt="o", color=MARK_COLOR)
    _name_lines(ax, list(names))
    ax.set(xlabel=f"{of}, with a 95% interval", ylim=(len(values) - 0.5, -0.5))


def forest(
    ax: "Axes", names: Sequence[object], effects: Mapping[str, Floats], marked: Mapping[str, Bools]
) -> None:
    """Draw a line for each name, with a point for each series. The `marked` ones are filled."""
    places = np.arange(len(names))
    spacing = 0.5 / len(effects)
    ax.axvspan(-1.96, 1.96, color=NULL_COLOR, alpha=0.25, linewidth=0, label="±1.96")
    ax.axvline(0, color="grey", linewidth=0.8)
    for number, (series, values) in enumerate(effects.items()):
        color = f"C{number}"
        heights = places + spacing * (number - (len(effects) - 1) / 2)
        ax.hlines(heights, 0, values, color=color, linewidth=0.6, alpha=0.6)
        fills = np.where(marked[series], color, "w").tolist()
        ax.scatter(values, heights, 18, fills, edgecolors=color, zorder=3)
        ax.plot([], [], "o", color=color, markersize=4, label=plain(series))
    _name_lines(ax, names)
    ax.set(ylim=(len(names) - 0.4, -0.6), xlabel="effect size, in standard deviations of the null")
    ax.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))  # inside, it could hide a point


def mixing_curves(
    ax: "Axes", times: AnyArray, curves: AnyArray, num_own: int, label: str, used: int
) -> None:
    """Draw a pilot's (time, start) curves, and mark the sweeps that the draws `used`.

    The first `num_own` curves are of chains that start where the draws do.
    """
    from matplotlib import ticker

    lines = ax.plot(times, curves, marker=".", color="C0")
    lines[0].set_label("chains that start where the draws do")
    distant = lines[num_own:]
    for line in distant:
        line.set(color="C1", linestyle="--")
    if distant:
        distant[0].set_label("chains from a distant start")
    ax.axvline(used, color=MARK_COLOR, label=f"sweeps used for each draw: {used}")
    ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    ax.xaxis.set_major_formatter(ticker.ScalarFormatter())
    ax.set(xlim=(0, None), xlabel="sweeps", ylabel=label, title="Mixing of the pilot's chains")
    ax.legend()


def traces(chains: Mapping[str, Floats]) -> "Sequence[Axes]":
    """Draw a panel for each name, with its (chain, draw) values laid end to end."""
    size = 6, 0.6 + 1.1 * len(chains)
    _, panels = pyplot().subplots(
        len(chains), figsize=size, sharex=True, squeeze=False, layout="constrained"
    )
    for panel, (name, values) in zip(panels[:, 0], chains.items(), strict=True):
        with_gaps = np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan)
        panel.plot(with_gaps.ravel(), color=NULL_COLOR, linewidth=0.7)
        panel.axhline(0, color=MARK_COLOR, linewidth=1)
        panel.set_title(plain(name), fontsize=9, loc="left")
    panels[-1, 0].set(xlabel="draws, chain after chain")
    return cast("Sequence[Axes]", panels[:, 0])


def envelope(ax: "Axes", name: str, values: Floats, observed: Floats, draws: HostArray) -> None:
    """Draw the observed count of each value, over the range of the (draw, value) counts.

    The count of an infinite value can dwarf the rest, so it gets a scale of its own, on the right.
    """
    places = np.arange(len(values))
    is_apart = np.isinf(values) & (len(values) > 1)
    _ranges(ax, places[~is_apart], observed[~is_apart], draws[:, ~is_apart])
    if is_apart.any():
        own_scale = ax.twinx()
        _ranges(own_scale, places[is_apart], observed[is_apart], draws[:, is_apart])
        own_scale.set_ylim(0, 1.05 * max(own_scale.get_ylim()[1], 1))
        own_scale.set_ylabel("count at ∞")
        ax.axvline(places[-1] - 0.5, color="grey", linewidth=0.8, linestyle=":")
    shown = places[:: -(1 + len(places) // 12)]
    ax.set_xticks(shown, ["∞" if np.isinf(x) else f"{x:.0f}" for x in values[shown]])
    ax.set(xlabel=name, ylabel="count")


def standardized_envelope(
    ax: "Axes", name: str, labels: HostArray, observed: Floats, draws: HostArray
) -> None:
    """Draw the same for statistics of unlike sizes, each in its own standard deviations."""
    places = np.arange(len(labels))
    means = draws.mean(0)
    deviations = np.where(draws.std(0) > 0, draws.std(0), 1)
    _ranges(ax, places, (observed - means) / deviations, (draws - means) / deviations)
    ax.set_xticks(places, [plain(label) for label in labels], rotation=90, fontsize=7)
    ax.set(xlabel=name, ylabel="standard deviations from the draws' mean")


def _ranges(ax: "Axes", places: HostArray, observed: Floats, draws: HostArray) -> None:
    low, middle, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    ax.bar(places, high - low, bottom=low, color=NULL_COLOR, alpha=0.6, label="95% of draws")
    ax.plot(places, middle, "_", color="black")
    ax.plot(places, observed, "o", color=MARK_COLOR, markersize=4, label="observed")


def plain(label: object) -> str:
    """Escape dollar signs, between which matplotlib would read mathematics."""
    return str(label).replace("$", r"\$")


def _name_lines(ax: "Axes", names: Sequence[object]) -> None:
    """Label the lines of a figure; of very many, only some that are evenly spaced."""
    step = 1 if len(names) <= _MOST_NAMED_LINES else len(names) // _MOST_TICKS
    places = range(0, len(names), step)
    size = 7 if len(names) > 20 else 9
    ax.set_yticks(places, [plain(names[place]) for place in places], fontsize=size)
