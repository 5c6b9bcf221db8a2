"""The standard figure of a sweep: every run's history, and the results against a swept key."""

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
import numpy as np

from adareg.plots.labels import name_label, value_label
from adareg.plots.lines import is_wide, lines_of, most_varied, plot
from adareg.plots.studies import RESULTS
from adareg.plots.style import MAX_LEGEND, legend_below, letter, log_scale, panels, positive
from adareg.report.quantities import quantity
from adareg.storage.run import Run

HISTORIES = [("iteration", "estimator", "y"), ("dim_V", "eta_h", "xy")]
"""For each panel of histories: its two quantities, and its logarithmic axes."""


def _numbered(runs: list[Run], key: str) -> tuple[np.ndarray, list[str]]:
    """Each run's value of a key. If those are no numbers: its place among them, and their texts."""
    values = [run.setting(key) for run in runs]
    if all(isinstance(value, int | float) and not isinstance(value, bool) for value in values):
        return np.array(values, dtype=float), []
    places = {text: place for place, text in enumerate(dict.fromkeys(map(str, values)))}
    return np.array([places[str(v)] for v in values], float), [
        value_label(key, text) for text in places
    ]


def _results(ax: Axes, runs: list[Run], x: str, y: str, colours: np.ndarray) -> None:
    xs, texts = _numbered(runs, x)
    ys = np.array([quantity(run, y).ravel()[-1] for run in runs], dtype=float)
    ax.scatter(xs, ys, s=7, c=colours, linewidths=0, rasterized=True, zorder=3)
    ax.set(xlabel=name_label(x), ylabel=name_label(y))
    log_scale(
        ax, "".join(name for name, values in zip("xy", (xs, ys), strict=True) if is_wide(values))
    )
    if 0 < len(texts) <= MAX_LEGEND:
        ax.set_xticks(range(len(texts)), texts, rotation=25, ha="right", fontsize="x-small")
    elif texts:
        ax.set_xlabel(f"{name_label(x)}, by its place in the sweep")


def _with_colour_bar(figure: Figure, axes: np.ndarray, runs: list[Run]) -> None:
    """The colour is the key that has the second most values, as the first is along the x axis."""
    x = most_varied(runs)
    hue = most_varied(runs, but=x) if len(runs[0].swept) > 1 else x
    values, texts = _numbered(runs, hue)
    norm = LogNorm if is_wide(values) else Normalize
    scale = ScalarMappable(norm(values.min(), values.max()), "viridis")
    colours = scale.to_rgba(values)
    for ax, (along, shown, log) in zip(axes.flat, HISTORIES, strict=False):
        curves = [np.c_[quantity(run, along), positive(quantity(run, shown))] for run in runs]
        for value in np.unique(values):  # one line with gaps for each colour is far quicker
            own = (np.r_[curves[n], [[np.nan] * 2]] for n in np.flatnonzero(values == value))
            ax.plot(*np.vstack(list(own)).T, color=scale.to_rgba(value), lw=0.5, rasterized=True)
        ax.scatter(*np.transpose([curve[-1] for curve in curves]), s=4, c=colours, linewidths=0)
        ax.set(xlabel=name_label(along), ylabel=name_label(shown))
        log_scale(ax, log)
    for ax, name in zip(axes.flat[len(HISTORIES) :], RESULTS, strict=True):
        _results(ax, runs, x, name, colours)
    bar = figure.colorbar(scale, ax=axes, location="bottom", aspect=50, label=name_label(hue))
    if 0 < len(texts) <= MAX_LEGEND:
        bar.set_ticks(range(len(texts)), labels=texts, rotation=25, ha="right", fontsize="x-small")


def sweep(figure: Figure, runs: list[Run]) -> None:
    """The kind `sweep`. With more runs than a legend can take, it has a colour bar."""
    axes = panels(figure, 2, 3, 2.3)
    if len(runs) > MAX_LEGEND:
        _with_colour_bar(figure, axes, runs)
    else:
        [lines] = lines_of([runs])
        for ax, (x, y, log) in zip(axes.flat, HISTORIES, strict=False):
            plot(ax, lines, x, y, log)
        for ax, name in zip(axes.flat[len(HISTORIES) :], RESULTS, strict=True):
            plot(ax, lines, most_varied(runs), name)
        legend_below(figure)
    letter(axes, with_ylabels=True)
