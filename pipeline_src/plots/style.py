"""What all figures share: the style, panels, labels and slope guides."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePath
from string import ascii_lowercase
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from pipeline_src.errors import InputError
from pipeline_src.settings.sweep import flatten
from pipeline_src.storage.files import replacing
from pipeline_src.storage.reader import Run

STYLE = Path(__file__).with_name("print.mplstyle")
WIDTH = 6.5
FORMATS = ("png", "pdf", "svg")
MARKERS = "os^vDP*"
MAX_LEGEND = 12
FEW_DECADES = 50

ERROR = r"$\|e\|_X$"
ETA = r"$(\eta_h^2 + \eta_\alpha^2)^{1/2}$"
ETA_H, ETA_ALPHA, ALPHA_H = r"$\eta_h$", r"$\eta_\alpha$", r"$\alpha_h$"
DIM_V = r"$\dim V_h$"
SYMBOLS = {
    "alpha": r"$\alpha$",
    "adapt.alpha0": r"$\alpha_h^0$",
    "adapt.rho": r"$\rho$",
    "adapt.theta": r"$\theta$",
    "adapt.tol_h": r"$\mathrm{tol}_h$",
    "adapt.tol_alpha": r"$\mathrm{tol}_\alpha$",
}
TARGETS = {
    "gaussian": "Gaussian",
    "boundary_layer": "Boundary layer",
    "disc": "Disc",
    "sine": "Sine",
}


@contextmanager
def drawing(outputs: Sequence[Path]) -> Iterator[Figure]:
    """Yield a figure in the house style, and save it to each output."""
    for path in outputs:
        if path.suffix.lower()[1:] not in FORMATS:
            raise InputError(f"{path}: must end in one of: {', '.join(FORMATS)}.")
    with matplotlib.style.context(STYLE):
        figure = Figure(layout="constrained")
        FigureCanvasAgg(figure)
        yield figure
        for path in outputs:
            kind = path.suffix.lower()[1:]
            with replacing(path) as unfinished:
                metadata = {"CreationDate": None} if kind == "pdf" else None
                figure.savefig(unfinished, format=kind, metadata=metadata)
            figure.set_layout_engine("none")  # the layout is found once


def panels(figure: Figure, rows: int, columns: int, row_height: float = 2.1) -> np.ndarray:
    figure.set_size_inches(WIDTH, rows * row_height)
    return np.asarray(figure.subplots(rows, columns, squeeze=False))


def letter(axes: np.ndarray) -> None:
    reaches = [np.abs(ax.get_ylim()).max() for ax in axes.flat if ax.get_yscale() == "linear"]
    scaled = any(not 1e-2 <= reach < 1e4 for reach in reaches)
    for ax, name in zip(axes.flat, ascii_lowercase, strict=False):
        # Clear of a power of ten above an axis, and level with its neighbours.
        ax.set_title(f"({name})  {ax.get_title('left')}", y=1, pad=13 if scaled else 6)


class _LogTicks(LogLocator):
    """Powers of ten, or values between them where the axis spans too few."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        span = max(vmin, vmax) / min(vmin, vmax)
        if span > FEW_DECADES:
            return LogLocator(
                numticks=5 if getattr(self.axis, "axis_name", "") == "x" else 6
            ).tick_values(vmin, vmax)
        if span > 4:
            return LogLocator(subs=(1, 2, 5), numticks=9).tick_values(vmin, vmax)
        return MaxNLocator(4).tick_values(vmin, vmax)


def _log_label(axis: Axis, value: float, position: int) -> str:
    low, high = sorted(axis.get_view_interval())
    if high > FEW_DECADES * low:
        return f"$10^{{{round(np.log10(value))}}}$"
    return f"${number(float(f'{value:.5g}'))}$"


def log_scale(ax: Axes, axes: str = "y") -> None:
    """An axis with nothing positive to show, as for a zero target, stays linear."""
    for name in axes:
        axis = getattr(ax, f"{name}axis")
        if getattr(ax, f"get_autoscale{name}_on")() and not axis.get_data_interval()[1] > 0:
            continue
        ax.set(**{f"{name}scale": "log"})
        axis.set_major_locator(_LogTicks())
        axis.set_major_formatter(partial(_log_label, axis))
        axis.set_minor_formatter(NullFormatter())


def positive(values: Any) -> np.ndarray:
    """For a log scale: a zero leaves a gap."""
    return np.where(np.asarray(values) > 0, values, np.nan)


def series(index: int, count: int = 1) -> dict[str, Any]:
    """Colour and marker, so that series stay apart in greyscale too."""
    many = count > len(MARKERS)
    colour = matplotlib.colormaps["viridis"](0.9 * index / count) if many else f"C{index}"
    return {"color": colour, "marker": MARKERS[index % len(MARKERS)]}


def legend_below(figure: Figure, ax: Axes) -> None:
    handles, labels = ax.get_legend_handles_labels()
    if 0 < len(labels) <= MAX_LEGEND:
        widths = [len(re.sub(r"\\[a-z]+|[${}^]", "", label)) + 7 for label in labels]
        columns = len(labels) if sum(widths) < 125 else max(1, 125 // max(widths))
        figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def slope_guide(ax: Axes, x: Any, y: Any, slope: float, label: str, shift: float = 0.3) -> None:
    """A line of the given slope beside the later half of a curve, `shift` times as high."""
    known = np.isfinite(np.asarray(y, dtype=float)) & (np.asarray(x) > 0)
    x, y = np.asarray(x, dtype=float)[known], np.asarray(y)[known]
    if len(x) < 2:
        return
    ends = np.array([np.sqrt(x[0] * x[-1]), x[-1]])
    heights = shift * y[-1] * (ends / x[-1]) ** slope
    ax.plot(ends, heights, color="0.35", linestyle="--", linewidth=0.8)
    below = shift < 1
    ax.annotate(
        label,
        (np.sqrt(ends.prod()), np.sqrt(heights.prod())),
        ha="left" if below == (slope > 0) else "right",
        va="top" if below else "bottom",
        color="0.25",
        fontsize=8,
    )


def flag_unconverged(figure: Figure, runs: Sequence[Run]) -> None:
    if stopped := sorted({run.status for run in runs if not run.converged}):
        figure.suptitle(f"NOT CONVERGED: {', '.join(stopped)}", color="C1", weight="bold")


def number(value: float) -> str:
    """In mathtext, without the dollars."""
    if value == 0 or 0.01 < abs(value) < 1e4:
        return f"{value:g}"
    mantissa, exponent = f"{value:.4e}".split("e")
    return (
        "" if float(mantissa) == 1 else rf"{float(mantissa):g}\times"
    ) + f"10^{{{int(exponent)}}}"


def plain(text: object) -> str:
    return str(text).replace("$", r"\$")


def setting(run: Run, key: str) -> Any:
    return flatten(run.case).get(key)


def varying_keys(runs: Sequence[Run]) -> list[str]:
    keys = sorted({key for run in runs for key in flatten(run.case)})
    if all(run.case["adapt"]["alpha0"] == max(1, run.case["alpha"]) for run in runs):
        keys.remove("adapt.alpha0")  # it only follows α
    return [key for key in keys if len({repr(setting(run, key)) for run in runs}) > 1]


def key_label(key: str) -> str:
    return SYMBOLS.get(key, plain(key.split(".")[-1]))


def value_label(key: str, value: Any) -> str:
    if isinstance(value, float):
        return f"${number(value)}$"
    return plain(PurePath(value).name if value and key.endswith("file") else str(value)[:30])


def run_labels(runs: Sequence[Run]) -> list[str]:
    """What tells the runs apart."""
    keys = varying_keys(runs)

    def part(run: Run, key: str) -> str:
        value = setting(run, key)
        text = value_label(key, value)
        return text if isinstance(value, str) else f"{key_label(key)} = {text}"

    return [
        ", ".join(part(run, key) for key in keys if setting(run, key) is not None)
        or plain(run.name)
        for run in runs
    ]


def example_name(run: Run) -> str:
    return TARGETS.get(run.case["target"].get("kind"), "Own target")


def by_example(groups: Sequence[list[Run]]) -> list[list[list[Run]]]:
    """The groups of runs that share a target and a domain, in their first order."""
    examples: dict[str, list[list[Run]]] = {}
    for runs in groups:
        domain = runs[0].case["domain"]
        key = repr([runs[0].case["target"], domain.get("shape"), domain.get("file")])
        examples.setdefault(key, []).append(runs)
    return list(examples.values())
