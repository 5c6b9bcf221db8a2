"""The fields of one iteration, and the exact solution."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator
import numpy as np

from adareg.plots import views
from adareg.plots.probe import Probe
from adareg.plots.style import WIDTH, letter, log_scale, panels
from adareg.plots.views import LABELS, Window, curve, focus, padded, picture, sample, sets_of
from adareg.storage.linear_fields import LinearFields, linearised
from adareg.storage.run import Run
from pipeline_src.geometry.cells import Mesh

PIXELS = 600
"""Along the longer side of a field's picture."""
SMALLEST_DRAWN = 1 / 150
"""The edges of cells below this share of a panel's width would run together in print."""
FINER = "#9ecae1"
OVER_A_MESH: dict[str, Any] = {
    "frameon": True,
    "framealpha": 1,
    "handlelength": 1,
    "borderpad": 0.25,
}
TARGET_LINE = {"color": "0.2", "linestyle": ":", "label": "$d$"}


def solution(figure: Figure, run: Run) -> None:
    """The target, unless it is constant, and u and z: the exact ones where they are known."""
    fields = linearised(run, run.final)
    shown = {"target": "Target $d$"} if np.ptp(fields.by_vertex.get("target", 0)) else {}
    if "u_exact" in fields.by_vertex:
        shown |= {"u_exact": "State $u$", "z_exact": "Adjoint $z$"}
    else:
        shown |= {"u": "State $u_h$", "z": "Adjoint $z_h$"}
    axes = panels(figure, 1, len(shown))
    if run.dim == 1:
        for ax, name in zip(axes[0], shown, strict=True):
            ax.plot(*curve(fields, name))
            ax.set(xlabel="$x$", xmargin=0, ylabel=shown[name].split()[1])
    else:
        window = Window.around(fields.mesh).through(focus(fields), 2)
        _pictures(axes[0], fields, list(shown), window)
    for ax, title in zip(axes[0], shown.values(), strict=True):
        ax.set_title(title)
    letter(axes)


def _pictures(
    axes: np.ndarray, fields: LinearFields, names: list[str], window: Window, alpha: float = np.nan
) -> None:
    """They share the y-axis of the first, whose labels would crowd the colour bars."""
    probe = Probe(fields.mesh, window.grid(PIXELS))
    for ax, name in zip(axes, names, strict=True):
        values = (fields.by_cell | fields.by_vertex)[name]
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if values.size else (0, 1)
        has_alpha = name == "alpha_h" and alpha > 0
        scale = views.colour_scale(name, min(low, alpha) if has_alpha else low, high)
        bar = views.add_colour_bar(picture(ax, window, sample(probe, fields, name), scale))
        if has_alpha:
            _mark_alpha(bar, alpha)
        ax.set_title(", ".join(filter(None, [LABELS.get(name), window.caption])))
    for ax in axes[1:]:
        ax.set_ylabel("")
        ax.tick_params(labelleft=False)


def _mark_alpha(bar: Colorbar, alpha: float) -> None:
    """A tick at α, in the place of any that is near it."""
    low, high = bar.ax.get_ylim()
    least = alpha * (high / low) ** 0.1
    powers = [
        tick for tick in LogLocator(numticks=6).tick_values(low, high) if least < tick <= high
    ]
    labels = [f"$10^{{{round(np.log10(tick))}}}$" for tick in powers]
    bar.set_ticks([alpha, *powers], labels=[r"$\alpha$", *labels])
    bar.minorticks_off()


def _shade_finer(ax: Axes, widths: LinearFields, window: Window) -> None:
    """The cells that are too small to draw."""
    h = sample(Probe(widths.mesh, window.grid(PIXELS)), widths, "h")
    is_finer = h < SMALLEST_DRAWN * (window.high - window.low).max()
    if is_finer.any():
        ax.imshow(np.where(is_finer, 1, np.nan), extent=window.extent, cmap=ListedColormap([FINER]))
        shade = Patch(color=FINER, label="finer cells")
        ax.legend(handles=[shade], loc="lower right", **OVER_A_MESH)


def _draw_mesh(axes: np.ndarray, mesh: Mesh) -> None:
    """The cells' widths, the mesh, and a close-up at the rim of its finest zone."""
    window = Window.around(mesh)
    sizes = views.cell_sizes(mesh)
    widths = LinearFields(mesh, {}, {"h": sizes})
    _pictures(axes[:1], widths, ["h"], window)
    fine = np.quantile(sizes, 0.05)
    centres = mesh.x[mesh.cells[sizes <= 1.01 * fine]].mean(axis=1)
    half = min(22 * fine, (window.high - window.low).min() / 4)
    centre = centres[centres[:, 0].argmax()].clip(window.low + half, window.high - half)
    close_up = Window(centre - half, centre + half)
    for ax, title, shown in zip(axes[1:], ("Mesh", "Close-up"), (window, close_up), strict=False):
        views.frame_of(ax, shown)
        views.MeshLines(ax, shown, "black", SMALLEST_DRAWN).show(mesh)
        _shade_finer(ax, widths, shown)
        ax.set_title(title)
    axes[1].set_ylabel("")
    axes[1].tick_params(labelleft=False)
    axes[2].yaxis.tick_right()
    axes[2].set_ylabel("")
    axes[1].indicate_inset((*close_up.low, 2 * half, 2 * half), edgecolor="C1", alpha=1)
    for ax in axes[3:]:
        ax.set_visible(False)


def _curves(axes: np.ndarray, fields: LinearFields, names: list[str], line: Window) -> None:
    if fields.mesh.dim > 1:
        grid = line.grid(4 * PIXELS)
        probe = Probe(fields.mesh, grid)

    def points(name: str) -> tuple[np.ndarray, np.ndarray]:
        if fields.mesh.dim == 1:
            return curve(fields, name)
        return grid[0], sample(probe, fields, name)

    for ax, name in zip(axes, names, strict=True):
        if name == "active_set" and fields.mesh.dim > 1:  # its picture says it all
            ax.set_visible(False)
        ax.plot(*points(name), label=LABELS[name])
        if name == "u" and "target" in fields.by_vertex:
            ax.plot(*points("target"), **TARGET_LINE)
            ax.legend(handlelength=1.2)
        if name == "alpha_h":
            log_scale(ax)
            ax.set_ylim(padded(fields.by_cell[name].min(), fields.by_cell[name].max(), log=True))
        if name == "active_set":
            views.name_sets(ax)
        ax.set(xlabel="$x$" if fields.mesh.dim == 1 else "$x_1$", xlim=(line.low[0], line.high[0]))
        ax.set_title(", ".join(filter(None, [LABELS[name], line.caption])))


def rows(run: Run) -> int:
    """The number of rows of panels that `draw_fields` needs."""
    return 1 if run.dim == 1 else 3


def columns(run: Run) -> int:
    """The number of columns of panels that `draw_fields` needs."""
    return 3 + len(sets_of(run))


def draw_fields(axes: np.ndarray, run: Run, iteration: int | None, control: str = "f") -> None:
    """α_h, u and the control: as pictures or slices, along a line, and in 2D the mesh."""
    data = run.final if iteration is None else run.iteration(iteration)
    fields = linearised(run, data)
    names = ["alpha_h", "u", control if iteration is None else "z", *sets_of(run)]
    window = Window.around(fields.mesh)
    centre = focus(fields)
    for row, flat_axis in zip(axes[: run.dim - 1], [2, 1], strict=False):
        _pictures(row, fields, names, window.through(centre, flat_axis), run.alpha)
    if run.dim == 2:
        views.MeshLines(axes[0, 0], window, "white", SMALLEST_DRAWN).show(run.mesh(data))
        _draw_mesh(axes[-1], run.mesh(data))
    _curves(axes[run.dim - 1], fields, names, window.through(centre, 1, 2))


def final_fields(figure: Figure, run: Run, control: str) -> None:
    """The kind `fields`: the last iteration, with the control of this name."""
    axes = panels(figure, rows(run), columns(run), 2.1 if run.dim == 1 else 1.95)
    figure.set_figwidth(WIDTH * columns(run) / 3)
    draw_fields(axes, run, None, control)
    letter(axes)
