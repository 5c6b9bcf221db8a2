"""The fields of one iteration, and the exact solution."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
import numpy as np

from adareg.plots import views
from adareg.plots.probe import Probe
from adareg.plots.style import WIDTH, letter, log_scale, panels
from adareg.plots.views import (
    LABELS,
    SMALLEST_CELL,
    Window,
    curve,
    focus,
    padded,
    picture,
    sample,
    sets_of,
)
from adareg.storage.linear import LinearFields, linearised
from adareg.storage.run import Run
from pipeline_src.geometry.cells import Mesh

PIXELS = 600
"""Along the longer side of a field's picture."""
TARGET_LINE = {"color": "0.2", "linestyle": ":", "linewidth": 1, "label": "$d$"}


def solution(figure: Figure, run: Run) -> None:
    """The target, unless it is constant, and u and z: the exact ones where they are known."""
    fields = linearised(run, run.final)
    exact = "u_exact" in fields.by_vertex
    shown = {"target": "Target $d$"} if np.ptp(fields.by_vertex.get("target", 0)) else {}
    shown |= (
        {"u_exact": "State $u$", "z_exact": "Adjoint $z$"}
        if exact
        else {"u": "State $u_h$", "z": "Adjoint $z_h$"}
    )
    axes = panels(figure, 1, len(shown))
    if run.dim == 1:
        for ax, name in zip(axes[0], shown, strict=True):
            ax.plot(*curve(fields, name))
            ax.set(xlabel="$x$", xmargin=0, ylabel=shown[name].split()[1])
    else:
        _pictures(
            axes[0], fields, list(shown), Window.around(fields.mesh).through(focus(fields), 2)
        )
    for ax, title in zip(axes[0], shown.values(), strict=True):
        ax.set_title(title)
    letter(axes)


def _pictures(axes: np.ndarray, fields: LinearFields, names: list[str], window: Window) -> None:
    probe = Probe(fields.mesh, window.grid(PIXELS))
    for ax, name in zip(axes, names, strict=True):
        values = (fields.by_cell | fields.by_vertex)[name]
        values = values[np.isfinite(values)]
        scale = views.colour_scale(name, *((values.min(), values.max()) if values.size else (0, 1)))
        views.add_colour_bar(picture(ax, window, sample(probe, fields, name), scale))
        ax.set_title(", ".join(filter(None, [LABELS.get(name), window.caption])))


def _draw_mesh(ax: Axes, mesh: Mesh, fields: LinearFields, with_close_up: bool) -> None:
    """Over a picture of α_h, with a close-up of the finest cells if they are too small to see."""
    window = Window.around(mesh)
    views.MeshOverlay(ax, window, PIXELS).show(mesh)
    sizes = views.cell_sizes(mesh)
    width = (window.high - window.low).max()
    fine = np.quantile(sizes, 0.05)
    if fine > SMALLEST_CELL * width or not with_close_up:
        return
    centres = mesh.x[mesh.cells[sizes <= 1.01 * fine]].mean(axis=1)
    # At the rim of the finest zone, where the grading shows.
    centre = centres[centres[:, 0].argmax()]
    half = min(22 * fine, width / 12, (window.high - window.low).min() / 4)
    centre = centre.clip(window.low + half, window.high - half)
    close_up = Window(centre - half, centre + half)
    inset = ax.inset_axes((0.57, 0.01, 0.42, 0.42))
    image = Probe(fields.mesh, close_up.grid(PIXELS // 2)).by_cell(fields.by_cell["alpha_h"])
    picture(inset, close_up, image, {"norm": ax.images[0].norm, "cmap": ax.images[0].cmap})
    views.MeshOverlay(inset, close_up, PIXELS // 2).show(mesh)
    inset.set(xticks=[], yticks=[], xlabel="", ylabel="")
    inset.spines[:].set(color="C1", linewidth=0.9)
    ax.indicate_inset_zoom(inset, edgecolor="C1", alpha=1, linewidth=0.6)


def _curves(axes: np.ndarray, fields: LinearFields, names: list[str], line: Window) -> None:
    if fields.mesh.dim > 1:
        grid = line.grid(4 * PIXELS)
        probe = Probe(fields.mesh, grid)

    def points(name: str) -> tuple[np.ndarray, np.ndarray]:
        return (
            curve(fields, name) if fields.mesh.dim == 1 else (grid[0], sample(probe, fields, name))
        )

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


def columns(run: Run) -> int:
    return 3 + len(sets_of(run))


def draw_fields(axes: np.ndarray, run: Run, iteration: int | None, control: str = "f") -> None:
    """α_h, u and the control, in `run.dim` rows: pictures or slices, then along a line."""
    data = run.final if iteration is None else run.iteration(iteration)
    fields = linearised(run, data)
    names = ["alpha_h", "u", control if iteration is None else "z", *sets_of(run)]
    window = Window.around(fields.mesh)
    centre = focus(fields)
    for row, flat_axis in zip(axes[:-1], [2, 1], strict=False):
        _pictures(row, fields, names, window.through(centre, flat_axis))
    if run.dim == 2:
        # In a user's own problem, any corner may hold what matters.
        _draw_mesh(axes[0, 0], run.mesh(data), fields, with_close_up=run.formulation != "general")
    _curves(axes[-1], fields, names, window.through(centre, 1, 2))


def final_fields(figure: Figure, run: Run, control: str) -> None:
    axes = panels(figure, run.dim, columns(run), 2.1 if run.dim == 1 else 1.95)
    figure.set_figwidth(WIDTH * columns(run) / 3)
    draw_fields(axes, run, None, control)
    letter(axes)
