"""The strip below the answer: any settings, a control along its wall, and how the run got there."""

from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
import numpy as np

from adareg.plots.answer.scene import HELD, Scene
from adareg.plots.history import draw_errors, draw_mesh_size, draw_ranges
from adareg.plots.labels import plain
from adareg.report.cost import bound_reached

MAX_NAMED = 8
"""The most actuators whose bars can carry their names."""


def _settings(ax: Axes, scene: Scene) -> None:
    names = scene.results["actuator"]
    q = scene.results["q"]
    sides = [bound_reached(scene.run.case, *pair) for pair in zip(names, q, strict=True)]
    hatches = [{"lower": "..", "upper": "////"}.get(side or "", "") for side in sides]
    bars = ax.barh(np.arange(len(q)) + 1, q, color="#f0a860", edgecolor="0.2", hatch=hatches)
    ax.set(title="Settings", ylim=(len(q) + 0.6, 0.4))
    if len(q) <= MAX_NAMED:
        ax.set_yticks(np.arange(len(q)) + 1, map(plain, names))
        ax.grid(False)
        labels = [
            f"{v:.4g}" + f", {side} bound" * bool(side) for v, side in zip(q, sides, strict=True)
        ]
        ax.bar_label(bars, labels, padding=3, fontsize="small")
        ax.margins(x=0.9 if any(sides) else 0.35)


def _along_the_wall(ax: Axes, scene: Scene) -> None:
    """Against the coordinate along which the wall is longest."""
    vertices, cells = scene.wall
    corners = scene.mesh.x[vertices]
    axis = np.ptp(corners.reshape(-1, 2), axis=0).argmax()
    gaps = np.full((len(cells), 1), np.nan)
    x, f = (np.hstack([values, gaps]) for values in (corners[:, :, axis], scene.f[vertices]))
    ax.plot(x.ravel(), f.ravel(), color="C1", solid_capstyle="round")
    if (is_held := np.isin(scene.sets[cells], list(HELD))).any():
        ax.plot(x[is_held].ravel(), f[is_held].ravel(), "k", lw=3.5, label="held at a bound")
        ax.legend(fontsize="small")
    ax.set(title="Control $f$ along its wall", xlabel=f"${'xy'[axis]}$")


def draw(figure: SubFigure, scene: Scene) -> None:
    of_answer: list[Callable[[Axes, Scene], None]] = [_settings] * ("q" in scene.results)
    if scene.on_boundary and scene.mesh.dim == 2 and scene.wall[1].size:
        of_answer.append(_along_the_wall)
    history = scene.run.history
    of_history = [draw_errors, draw_mesh_size]
    if len(of_answer) < 2 and (history.alpha_h_max > history.alpha_h_min).any():
        of_history.append(draw_ranges)
    widths = [1.6] * len(of_answer) + [1] * len(of_history)
    axes = figure.subplots(1, len(widths), width_ratios=widths)
    for ax, panel in zip(axes, of_answer, strict=False):
        panel(ax, scene)
    for ax, curves in zip(axes[len(of_answer) :], of_history, strict=True):
        curves(ax, scene.run)
        if len(ax.lines) > 1:
            ax.legend(fontsize="small", labelspacing=0.1, handlelength=1.4)
    for ax in axes:
        ax.set_title(ax.get_title("left"), fontsize="medium")
