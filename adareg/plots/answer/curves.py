"""The answer on a line."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
import numpy as np

from adareg.plots.answer.scene import AT_LIMIT, HELD, LIMIT_COLOUR, Scene
from adareg.storage.layout import OUTSIDE

HEIGHT = 5.0
"""In inches."""


def draw(figure: SubFigure, scene: Scene) -> dict[str, Any]:
    """Returns what the legend has to explain, by name."""
    ends = scene.mesh.cells[np.argsort(scene.mesh.x[scene.mesh.cells, 0].sum(axis=1))]
    cells = np.argsort(scene.mesh.x[scene.mesh.cells, 0].sum(axis=1)).repeat(2)
    vertices = np.take_along_axis(ends, np.argsort(scene.mesh.x[ends, 0], axis=1), 1).ravel()
    x = scene.mesh.x[vertices, 0]
    keys: dict[str, Any] = {}

    def shade(ax: Axes, name: str, by_cell: np.ndarray, **style: Any) -> None:
        if by_cell.any():
            height = ax.get_xaxis_transform()
            keys[name] = ax.fill_between(x, 0, 1, by_cell[cells], transform=height, **style)

    control, state, miss = figure.subplots(1, 3, sharex=True)
    if scene.on_boundary:
        wall, f = scene.controlled
        control.stem(wall.x.ravel(), f.ravel(), basefmt=" ")
    else:
        control.plot(x, scene.f[vertices] * (scene.sets != OUTSIDE)[cells], color="C1")
        for kind, (name, hatch) in HELD.items():
            shade(control, name, scene.sets == kind, hatch=hatch, fc="none", ec="0.6", lw=0)
    state.plot(x, scene.u[vertices])
    miss.axhline(0, color="0.3", linewidth=0.8)
    if scene.d is not None:
        [keys["target $d$"]] = state.plot(x, scene.d[vertices], "--", color="0.15")
        miss.plot(x, np.where(scene.is_observed[cells], (scene.u - scene.d)[vertices], np.nan))
    if wall_with_target := scene.observed:
        at, d = wall_with_target.x.ravel(), scene.results["observed/target"].ravel()
        [keys["target on the wall"]] = state.plot(at, d, "kD", mfc="white", clip_on=False)
        miss.plot(at, scene.wall_misses.ravel(), "kD", mfc="white", clip_on=False)
    if len(scene.sensors):
        size = 6 if len(scene.sensors) < 100 else 2
        [keys["sensors"]] = state.plot(scene.sensors, scene.readings, "ko", markersize=size)
        miss.plot(scene.sensors, scene.misses, "ko", markersize=size)
    homes = {"observed": miss, "weighted more": miss, "region of the limits": state}
    for (name, by_cell), colour in zip(scene.regions.items(), ["C4", "C5", "C2"], strict=False):
        shade(homes.get(name, control), name, by_cell, color=colour, alpha=0.15, linewidth=0)
    if scene.at_limit.any():
        u = np.where(scene.at_limit[cells], scene.u[vertices], np.nan)
        [keys[AT_LIMIT]] = state.plot(x, u, color=LIMIT_COLOUR, linewidth=6, solid_capstyle="round")
    titles = [f"Control {scene.symbols['f']}", f"State {scene.symbols['u']} that it achieves"]
    if scene.z is None:
        titles.append("Miss: $u$ minus what is wanted")
    else:
        miss.plot(x, scene.z[vertices])
        titles.append(f"Adjoint {scene.symbols['z']}")
    for ax, title in zip((control, state, miss), titles, strict=True):
        ax.set(title=title, xlabel="$x$")
    margin = 0.03 * np.ptp(x) if scene.on_boundary else 0
    control.set_xlim(x[0] - margin, x[-1] + margin)
    return keys
