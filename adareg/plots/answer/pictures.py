"""The answer in 2D, and in two cuts through where the control acts in 3D."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
import numpy as np

from adareg.plots.answer.cut import HALO, Cut, scale_for, shape_of
from adareg.plots.answer.names import add_names
from adareg.plots.answer.scene import AT_LIMIT, HELD, LIMIT_COLOUR, Scene
from adareg.plots.answer.walls import Wall
from adareg.plots.labels import plain
from adareg.plots.views import Window
from adareg.storage.layout import OUTSIDE

STACKED = 0.3
"""Pictures that are flatter than this go one above the other, and not side by side."""
type Keys = dict[str, Any]


def _windows(scene: Scene) -> list[Window]:
    """In 3D two cuts, or one if an observed face takes the place of the other."""
    whole = Window.around(scene.mesh)
    if scene.mesh.dim == 2:
        return [whole]
    normals = np.argsort(whole.high - whole.low - [0, 1e-9, 2e-9], stable=True).tolist()
    if scene.on_boundary and scene.controlled[1].size:  # first the wall, if it is flat
        normals.sort(key=lambda axis: axis != scene.controlled[0].normal)
    return [whole.through(scene.focus, axis) for axis in normals[: 1 if scene.observed else 2]]


def _is_stacked(windows: list[Window]) -> bool:
    return max(map(shape_of, windows)) < STACKED


def height(scene: Scene, width: float) -> float:
    """In inches, including the titles, the colour bars and the legend."""
    windows = _windows(scene)
    shapes = list(map(shape_of, windows))
    if scene.observed and scene.mesh.dim == 3:
        return np.inf  # its two rows take all the room that there is
    if _is_stacked(windows):
        return 3 * (max(shapes) * 0.85 * width / len(windows) + 0.7) + 0.9
    return sum(shape * 0.29 * width + 0.7 for shape in shapes) + 1.6


def _control(ax: Axes, cut: Cut, f: np.ndarray, scale: ScalarMappable) -> Keys:
    scene = cut.scene
    cut.frame(ax, f"Control {scene.symbols['f']}")
    cut.image(ax, f, scale)
    keys: Keys = {}
    if scene.on_boundary:
        wall, on_wall = scene.controlled
        wall.show(ax, cut.window, on_wall, scale)
    else:
        for kind, (name, hatch) in HELD.items():
            if held := cut.outline(ax, cut.mask(scene.sets == kind), hatches=[hatch]):
                held.set(edgecolor="0.6", linewidth=0)  # shows on light and on dark
                keys[name] = Patch(facecolor="none", edgecolor="0.4", hatch=hatch)

    if "actuator_x" in scene.results:
        texts = map("{}: {:.4g}".format, map(plain, scene.results["actuator"]), scene.results["q"])
        add_names(ax, list(texts), scene.results["actuator_x"][:, cut.window.axes])
    return keys | cut.regions(ax, "control region", "actuators")


def _state(ax: Axes, cut: Cut, u: np.ndarray, scale: ScalarMappable) -> Keys:
    scene = cut.scene
    cut.frame(ax, f"State {scene.symbols['u']} that it achieves")
    cut.image(ax, u, scale)
    keys = cut.regions(ax, "region of the limits")
    if scene.d is not None:
        low, high = np.nanmin(scene.d), np.nanmax(scene.d)
        level = (low + high) / 2
        shown = cut.probe.by_vertex(scene.d) if high > low else u
        if lines := cut.contours(ax, shown, [level], linewidths=1.3):
            lines.set_path_effects(HALO)
            name = f"target $d = {level:.4g}$" if high > low else f"$u$ on target at {level:.4g}"
            keys[name] = Line2D([], [], color="black", linestyle="--", linewidth=1.3)
    if scene.at_limit.any():
        # The cells there can be far smaller than a pixel.
        corners = scene.mesh.x[scene.mesh.cells[scene.at_limit]]
        window = cut.window
        is_cut = (corners.min(axis=1) <= window.high) & (corners.max(axis=1) >= window.low)
        x = corners[is_cut.all(axis=1)].mean(axis=1)[:, window.axes]
        style: dict[str, Any] = {"color": LIMIT_COLOUR, "marker": "o", "ls": "", "mew": 0}
        ax.plot(*x.T, markersize=4, zorder=3, rasterized=True, **style)
        keys[AT_LIMIT] = Line2D([], [], markersize=8, **style)
    if len(scene.sensors):
        cut.sensors(ax, scene.readings, scale)
        dot = Line2D([], [], ls="", marker="o", mfc="w", mec="k", ms=9)
        keys["sensors, by reading and by miss"] = dot
    return keys


def _miss(ax: Axes, cut: Cut, miss: np.ndarray, scale: ScalarMappable) -> Keys:
    has_target = cut.scene.d is not None or (cut.scene.observed and cut.scene.mesh.dim == 2)
    title = "Miss $u - d$" if has_target else "Miss at the sensors"
    cut.frame(ax, title if cut.scene.z is None else f"Adjoint {cut.scene.symbols['z']}")
    cut.image(ax, miss, scale)
    if cut.scene.observed and cut.scene.mesh.dim == 2:
        cut.scene.observed.show(ax, cut.window, cut.scene.wall_misses, scale)
    cut.sensors(ax, cut.scene.misses, scale)
    return cut.regions(ax, "observed", "weighted more")


def _face(figure: SubFigure, scene: Scene, wall: Wall) -> None:
    """The target, u and the miss on an observed face. Of several, it is the worst one."""
    worst = wall.x[np.nanargmax(np.abs(scene.wall_misses).max(axis=1))]
    normal = int(np.ptp(worst, axis=0).argmin())
    cut = Cut(scene, Window.around(scene.mesh).through(worst.mean(axis=0), normal))
    d, u = scene.results["observed/target"], scene.results["observed/u"]
    of_both = scale_for(d, u, from_zero=False)
    panels = {
        "Target $d$": (d, of_both),
        "State $u$": (u, of_both),
        "Miss $u - d$": (scene.wall_misses, scale_for(scene.wall_misses)),
    }
    for ax, (title, (values, scale)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        cut.frame(ax, f"{title} on the wall")
        wall.show(ax, cut.window, values, scale)
        figure.colorbar(scale, ax.inset_axes((1.04, 0, 0.05, 1))).ax.grid(False)


def _images(cut: Cut) -> list[np.ndarray]:
    """The control, the state and the miss, each NaN where it means nothing."""
    scene = cut.scene
    acts = cut.mask(scene.sets != OUTSIDE) & (not scene.on_boundary)
    u = cut.probe.by_vertex(scene.u)
    miss = u * np.nan if scene.d is None else cut.probe.by_vertex(scene.u - scene.d)
    miss = miss if scene.z is None else cut.probe.by_vertex(scene.z)
    f = np.where(acts, cut.probe.by_vertex(scene.f), np.nan)
    return [f, u, np.where(cut.mask(scene.is_observed), miss, np.nan)]


def _arrows(scale: ScalarMappable, values: np.ndarray) -> str:
    """The ends of a colour bar beyond which there are values."""
    low, high = scale.get_clim()
    margin = 0.02 * (high - low)
    has_less = (values < low - margin).any()
    has_more = (values > high + margin).any()
    if has_less:
        return "both" if has_more else "min"
    return "max" if has_more else "neither"


def draw(figure: SubFigure, scene: Scene) -> Keys:
    """Returns what the legend has to explain, by name."""
    windows = _windows(scene)
    cuts = [Cut(scene, window) for window in windows]
    if scene.observed and scene.mesh.dim == 3:
        upper, figure = figure.subfigures(2, squeeze=False)[:, 0]
        _face(upper, scene, scene.observed)
    if is_stacked := _is_stacked(windows):
        axes = figure.subplots(3, len(cuts), squeeze=False)
    else:
        heights = list(map(shape_of, windows))
        axes = figure.subplots(len(cuts), 3, squeeze=False, height_ratios=heights).T
    f, u, miss = zip(*map(_images, cuts), strict=True)
    on_wall = scene.controlled[1] if scene.on_boundary else np.empty(0)
    misses = np.r_[scene.misses, scene.wall_misses.ravel() if scene.mesh.dim == 2 else []]
    panels = [
        (_control, f, on_wall, scale_for(*f, on_wall)),
        (_state, u, scene.readings, scale_for(*u, scene.readings, from_zero=False)),
        (_miss, miss, misses, scale_for(*miss, misses)),
    ]
    if scene.d is None and scene.z is None and not misses.size:  # the face has shown the miss
        for ax in axes[2]:
            ax.set_visible(False)
        axes, panels = axes[:2], panels[:2]
    keys: Keys = {}
    for own, (panel, images, others, scale) in zip(axes, panels, strict=True):
        for ax, cut, image in zip(own, cuts, images, strict=True):
            keys |= panel(ax, cut, image, scale)
        values = np.concatenate([np.ravel(part) for part in (*images, others)])
        arrows = _arrows(scale, values)
        if is_stacked:
            bar = figure.colorbar(scale, own[-1].inset_axes((1.02, 0, 0.025, 1)), extend=arrows)
        else:
            below: dict[str, Any] = {"location": "bottom", "pad": 0.02, "shrink": 0.9}
            bar = figure.colorbar(scale, ax=list(own), extend=arrows, **below)
        bar.ax.grid(False)
    return keys
