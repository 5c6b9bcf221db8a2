"""Any quantity of some runs against another. Most figures that compare runs are made of these."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
import numpy as np

from adareg.plots.labels import plain, quantity_label, run_labels, setting_label, value_label
from adareg.plots.style import legend_below, letter, log_scale, panels, series
from adareg.report.quantities import quantity, varying_keys
from adareg.settings import config
from adareg.storage.run import Run
from pipeline_src.errors import InputError

type Quantity = str | Callable[[Run], Any]
DASHES = ["-", "--", ":", "-."]
WIDE = 15
"""An axis is logarithmic if its values are positive and span a larger ratio."""
FEW_POINTS = 15
"""The most points of a history that each get a marker. A longer one has only its last marked."""
STOPPED: dict[str, Any] = {"marker": "x", "color": "black", "ls": "", "ms": 8, "zorder": 4}


@dataclass(frozen=True)
class Line:
    """Runs that share an entry of the legend."""

    runs: list[Run]
    style: dict[str, Any]


def lines_of(
    groups: Sequence[list[Run]], joined: Sequence[str] = (), hue: str | None = None
) -> list[list[Line]]:
    """The lines of each group's panel. Runs that differ only in the `joined` keys share one.

    Runs that differ in the same way look the same in every panel.
    """
    keys = varying_keys(groups, [*joined, *filter(None, [hue])])[len(joined) :]
    runs = [run for group in groups for run in group]
    labels = dict(zip(runs, run_labels(runs, keys), strict=True))
    for group in groups:  # experiments that no key tells apart go by their names
        uses = Counter(label for label, _ in {(labels[run], run.experiment) for run in group})
        for run in group:
            if uses[labels[run]] > 1:
                labels[run] = ", ".join(filter(None, [plain(run.experiment), labels[run]]))
    colours = {labels[run]: repr(run.setting(hue)) if hue else labels[run] for run in runs}
    hues = list(dict.fromkeys(colours.values()))

    def style(label: str) -> dict[str, Any]:
        alike = [other for other in colours if colours[other] == colours[label]]
        dashes = DASHES[alike.index(label) % len(DASHES)]
        shown = f" {label}" if label.startswith("_") else label  # or Matplotlib would hide it
        return series(hues.index(colours[label]), len(hues)) | {"label": shown, "ls": dashes}

    def lines_in(group: list[Run]) -> list[Line]:
        by_label = defaultdict(list)
        for run in group:
            by_label[labels[run]].append(run)
        return [Line(own, style(label)) for label, own in by_label.items()]

    return list(map(lines_in, groups))


def is_wide(values: np.ndarray) -> bool:
    """True if they are positive, and call for a logarithmic axis."""
    return bool(0 < WIDE * np.nanmin(values, initial=np.inf) < np.nanmax(values, initial=0))


def _values(run: Run, what: Quantity) -> np.ndarray:
    return quantity(run, what) if isinstance(what, str) else np.asarray(what(run))


def _is_history(runs: list[Run], *axes: Quantity) -> bool:
    along = (any(_values(run, what).ndim for run in runs) for what in axes)
    return any(run.n_solves > 1 for run in runs) and all(along)


def _ends(runs: list[Run], what: Quantity) -> list[Any]:
    """The value that each run ends with: a number, or else text."""
    settings = [run.setting(what) for run in runs] if isinstance(what, str) else []
    if any(isinstance(setting, str | bool | list) for setting in settings):
        return [value_label(str(what), setting) for setting in settings]
    ends = (_values(run, what).ravel()[-1:].tolist() or [None] for run in runs)
    return [np.nan if end is None else end for [end] in ends]


def plot(ax: Axes, lines: list[Line], x: Quantity, y: Quantity, log: str = "") -> None:
    """Each run's history if both have one, and otherwise a point for each run.

    `log` names the logarithmic axes. By default, those are the ones with a wide span.
    """
    runs = [run for line in lines for run in line.runs]
    is_history = _is_history(runs, x, y) and all(len(line.runs) == 1 for line in lines)
    points: dict[Run, Any] = {}
    if not is_history:
        points = dict(zip(runs, zip(_ends(runs, x), _ends(runs, y), strict=True), strict=True))
    for line in lines:
        if is_history:
            xs, ys = np.broadcast_arrays(*(np.atleast_1d(_values(line.runs[0], v)) for v in (x, y)))
            ax.plot(xs, ys, markevery=None if len(xs) <= FEW_POINTS else [-1], **line.style)
        else:
            own = [points[run] for run in line.runs]
            own = own if isinstance(own[0][0], str) else sorted(own, key=lambda point: point[0])
            ax.plot(*zip(*own, strict=True), **line.style)
    for name, what in ("x", x), ("y", y):
        axis = getattr(ax, f"{name}axis")
        axis.set_label_text(quantity_label(what, runs) if isinstance(what, str) else "")
        data = np.concatenate([getattr(drawn, f"get_{name}data")(orig=False) for drawn in ax.lines])
        is_lost = data < 0 if is_history else data <= 0  # a history may end at 0, as η_α can
        if axis.have_units():
            axis.set_tick_params(labelrotation=25 if name == "x" else 0)
        elif what in ("iteration", "degree"):
            axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        elif name in log or (not log and is_wide(data[data > 0]) and not is_lost.any()):
            log_scale(ax, name)


def most_varied(runs: list[Run], but: str | None = None) -> str:
    """The key that has the most values among the runs."""
    keys = [key for key in runs[0].swept or varying_keys([runs]) if key != but] or ["alpha"]
    return max(keys, key=lambda key: len({repr(run.setting(key)) for run in runs}))


def _compare(ax: Axes, runs: list[Run], x: str, y: str, settings: config.Figure) -> None:
    """Cross out the runs that stopped short, and add the published values."""
    if stopped := [run for run in runs if not run.converged]:
        ax.plot(_ends(stopped, x), _ends(stopped, y), label="not converged", **STOPPED)
    published = settings.published or {}
    values = {published.get(run.experiment, {}).get(y) for run in runs}
    for value in sorted(value for value in values if value is not None):
        ax.axhline(value, color="0.25", linestyle="--", linewidth=0.9, label="published")
        ax.update_datalim([(0, value)], updatex=False)
        ax.autoscale(axis="y")


def _by_value(runs: list[Run], key: str | None) -> list[list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        groups[repr(key and run.setting(key))].append(run)
    return list(groups.values())


def lines(figure: Figure, runs: list[Run], settings: config.Figure) -> None:
    """The kind `lines`, with a panel for each y. With `split`, each y has a row of them."""
    x, ys, hue, split = str(settings.x), settings.y or [], settings.hue, settings.split
    groups = _by_value(runs, split)
    columns = len(groups) if split else 2 if len(ys) == 4 else min(len(ys), 3)
    rows = -(-len(ys) * len(groups) // columns)
    axes = panels(figure, rows, columns, 3.4 if rows * columns == 1 else 2.1 if split else 2.7)
    joined = []
    if not all(_is_history(runs, x, y) for y in ys):
        swept = (key for key in (x, *ys) if any(run.setting(key) is not None for run in runs))
        joined = [key for key in [next(swept, most_varied(runs, hue))] if key != hue]
    shown = list(product(ys, zip(groups, lines_of(groups, joined, hue), strict=True)))
    for ax, (y, (group, own)) in zip(axes.flat, shown, strict=False):
        plot(ax, own, x, y)
        if not any(np.isfinite(drawn.get_xydata()).all(axis=1).any() for drawn in ax.lines):
            raise InputError(f"figure: none of its runs has both `{x}` and `{y}`. Choose others.")
        _compare(ax, group, x, y, settings)
        if split:
            ax.set_title(setting_label(group[0], split))
    for ax in axes.flat[len(shown) :]:
        ax.remove()
    legend_below(figure)
    if len(shown) > 1:
        letter(axes.ravel()[: len(shown)])
