"""What all figures share: the style, panels, log axes and guide lines."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from io import BytesIO
from pathlib import Path
import re
from string import ascii_lowercase
import textwrap
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
import numpy as np

from adareg.plots.labels import number, plain
from adareg.storage.run import Run
from pipeline_src.errors import InputError
from pipeline_src.storage.files import replacing

WIDTH = 6.5
"""The width of a figure in inches, which is that of the text on a page."""
MAX_PIXELS = 2200
"""The most pixels across a picture. More would not show on a screen, nor across a page."""
FORMATS = ("png", "pdf", "svg")
MARKERS = "os^vDP*"
MAX_LEGEND = 16
"""With more entries than this, a legend is left out."""
FEW_DECADES = 50
"""A log axis that spans a smaller ratio gets ticks between the powers of ten."""


def house_style(name: str = "print") -> AbstractContextManager[None]:
    """A context with one of our styles, but for a user's own fonts, sizes and widths."""
    read = partial(matplotlib.rc_params_from_file, use_default_template=False)
    file = matplotlib.matplotlib_fname()
    given: Any = {} if "mpl-data" in Path(file).parts else read(file)
    theirs = {key for key in given if re.search(r"^(font|mathtext)\.|size$|width$", key)}
    theirs |= {"mathtext.fontset"} if "font.family" in theirs else set()
    ours: Any = read(Path(__file__).with_name(f"{name}.mplstyle"))
    return matplotlib.rc_context({key: ours[key] for key in ours if key not in theirs})


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """So that a notebook shows it, whether or not pyplot has been imported."""
        with house_style(), BytesIO() as png:
            self.savefig(png, format="png", dpi="figure")
            return png.getvalue()


@contextmanager
def drawing(outputs: Sequence[Path] = ()) -> Iterator[Figure]:
    """Yield a figure in the house style, and save it to each output."""
    for path in outputs:
        if path.suffix.lower()[1:] not in FORMATS:
            raise InputError(f"{path}: must end in one of: {', '.join(FORMATS)}.")
    with house_style():
        figure = _Figure(layout="constrained")
        FigureCanvasAgg(figure)
        yield figure
        if outputs:
            _save(figure, outputs)


def _save(figure: Figure, outputs: Sequence[Path]) -> None:
    figure.dpi = dpi = min(matplotlib.rcParams["savefig.dpi"], MAX_PIXELS / figure.get_figwidth())
    # Left to `savefig`, finding the layout would cost a whole drawing more.
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    with matplotlib.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    for path in outputs:
        kind = path.suffix.lower()[1:]
        metadata = {"CreationDate": None} if kind == "pdf" else None
        with replacing(path) as unfinished:
            figure.savefig(unfinished, format=kind, metadata=metadata, dpi=dpi)


def panels(
    figure: Figure, rows: int, columns: int, row_height: float = 2.1, sharex: Any = False
) -> np.ndarray:
    """A grid (row, column) of axes as wide as a page. The height of a row is in inches."""
    figure.set_size_inches(WIDTH, rows * row_height)
    return np.asarray(figure.subplots(rows, columns, squeeze=False, sharex=sharex))


def letter(axes: np.ndarray, with_ylabels: bool = False) -> None:
    """Put a letter before each title. Narrow panels take the label of their y-axis as that."""
    if with_ylabels:
        for ax in axes.flat:
            ax.set(title=ax.get_title("left") or ax.get_ylabel(), ylabel="")
    extents = [np.abs(ax.get_ylim()).max() for ax in axes.flat if ax.get_yscale() == "linear"]
    scaled = any(not 1e-2 <= extent < 1e4 for extent in extents)
    for ax, name in zip(axes.flat, ascii_lowercase, strict=False):
        # Clear of a power of ten above an axis, and level with its neighbours.
        ax.set_title(f"({name})  {ax.get_title('left')}", y=1, pad=13 if scaled else 6)


class _LogTicks(LogLocator):
    """Powers of ten, or values between them where the axis spans too few."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        span = max(vmin, vmax) / min(vmin, vmax)
        if span > FEW_DECADES:
            is_x = getattr(self.axis, "axis_name", "") == "x"
            return LogLocator(numticks=5 if is_x else 6).tick_values(vmin, vmax)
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
        low, high = axis.get_data_interval()
        if low == high and getattr(ax, f"get_autoscale{name}_on")():
            ax.set(**{f"{name}lim": (low / 10, high * 10)})
        getattr(ax, f"set_{name}scale")("log", nonpositive="mask")
        axis.set_major_locator(_LogTicks())
        axis.set_major_formatter(partial(_log_label, axis))
        axis.set_minor_formatter(NullFormatter())


def positive(values: Any) -> np.ndarray:
    """The values for a log scale, where a zero leaves a gap."""
    return np.where(np.asarray(values) > 0, values, np.nan)


def series(index: int, count: int = 1) -> dict[str, Any]:
    """Colour and marker, so that series stay apart in greyscale too."""
    many = count > len(MARKERS)
    colour = matplotlib.colormaps["viridis"](0.9 * index / count) if many else f"C{index}"
    return {"color": colour, "marker": MARKERS[index % len(MARKERS)]}


def legend_below(figure: Figure, entries: Sequence[tuple[Any, str]] = ()) -> None:
    """One legend in as few rows as fit: of these handles and texts, or else for all panels."""
    of_panels = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in figure.axes)
    entries = entries or list({entry[1]: entry for own in of_panels for entry in own}.values())
    if len(entries) > MAX_LEGEND:
        return
    for rows in range(1, len(entries) + 1):
        columns = -(-len(entries) // rows)
        handles, texts = zip(*entries, strict=True)
        legend = figure.legend(handles, texts, loc="outside lower center", ncols=columns)
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()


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
    middle = np.sqrt(ends.prod()), np.sqrt(heights.prod())
    ha = "left" if below == (slope > 0) else "right"
    looks: dict[str, Any] = {"color": "0.25", "size": "small", "textcoords": "offset points"}
    clear = (2 if ha == "left" else -2, -2 if below else 2)
    ax.annotate(label, middle, clear, ha=ha, va="top" if below else "bottom", **looks)


def effectivity_guide(ax: Axes) -> None:
    """The effectivity of linear elements in 1D."""
    ax.axhline(24**0.5, color="0.35", linestyle="--", linewidth=0.8, label=r"$\sqrt{24}$")


def flag_unconverged(figure: Figure, runs: Sequence[Run]) -> None:
    """Give the figure a title that warns, if any of its runs stopped short."""
    if stopped := sorted({run.status for run in runs if not run.converged}):
        figure.suptitle(f"NOT CONVERGED: {', '.join(stopped)}", color="C1", weight="bold")


def nothing_solved(figure: Figure, runs: Sequence[Run]) -> None:
    """In the place of a picture of runs that have no iteration, the reason for the first."""
    reason = textwrap.fill(plain(runs[0].attributes["reason"]), 80)
    figure.text(0.5, 0.5, f"No iteration was solved:\n{reason}", ha="center", va="center")
    flag_unconverged(figure, runs)
