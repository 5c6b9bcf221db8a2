"""The answer in 2D, and in two cuts through where the control acts in 3D."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
import numpy as np

from adareg.geometry.arrays import outlines
from adareg.plots.answer.cut import HALO, Cut, scale_for, shape_of
from adareg.plots.answer.scene import AT_LIMIT, HELD, LIMIT_COLOUR, Scene
from adareg.plots.labels import plain
from adareg.plots.views import Window
from adareg.storage.layout import OUTSIDE

STACKED = 0.3
"""Pictures that are flatter than this go one above the other, and not side by side."""
LABEL = (0.8, 0.2)
"""The inches that a name and its setting take, across and up. If any would collide, all go."""
type Keys = dict[str, Any]


def _windows(scene: Scene) -> list[Window]:
    whole = Window.around(scene.mesh)
    if scene.mesh.dim == 2:
        return [whole]
    normals = np.argsort(whole.high - whole.low - [0, 1e-9, 2e-9], stable=True).tolist()
    if scene.on_boundary and scene.wall[0].size:  # first the wall, if it is flat
        extent = np.ptp(scene.mesh.x[scene.wall[0].ravel()], axis=0)
        normals.sort(key=lambda axis: extent[axis] > 1e-9 * extent.max())
    return [whole.through(scene.focus, axis) for axis in normals[:2]]


def _is_stacked(windows: list[Window]) -> bool:
    return max(map(shape_of, windows)) < STACKED


def height(scene: Scene, width: float) -> float:
    """In inches, including the titles, the colour bars and the legend."""
    windows = _windows(scene)
    shapes = list(map(shape_of, windows))
    if _is_stacked(windows):
        return 3 * (max(shapes) * 0.85 * width / len(windows) + 0.7) + 0.9
    return sum(shape * 0.29 * width + 0.7 for shape in shapes) + 1.6


def _on_the_wall(ax: Axes, cut: Cut, scale: ScalarMappable) -> None:
    """In 2D a band along it. In 3D the facets that face the cut, the nearest on top."""
    scene = cut.scene
    vertices, _ = scene.wall
    colours = scale.to_rgba(scene.f[vertices].mean(axis=1))
    corners = scene.mesh.x[vertices]
    if scene.mesh.dim == 2:
        ax.add_collection(LineCollection(list(corners), colors="black", linewidths=12), False)
        band = LineCollection(list(corners), colors=colours, linewidths=10, antialiaseds=False)
        ax.add_collection(band, False)
        for lines in ax.collections[-2:]:
            lines.set(clip_on=False, zorder=3)
        return
    [normal] = np.setdiff1d(range(3), cut.window.axes)
    order = np.argsort(-np.abs(corners[:, :, normal].mean(axis=1) - cut.window.low[normal]))
    flat = outlines(corners)[order][:, :, cut.window.axes]
    edge_on = np.ptp(flat, axis=1).min(axis=1) < 1e-9 * np.ptp(flat)
    facets = PolyCollection(list(flat), color=colours[order], linewidths=np.where(edge_on, 6, 0.3))
    ax.add_collection(facets, False)


def _control(ax: Axes, cut: Cut, f: np.ndarray, scale: ScalarMappable) -> Keys:
    scene = cut.scene
    cut.frame(ax, f"Control {scene.symbols['f']}")
    cut.image(ax, f, scale)
    keys: Keys = {}
    if scene.on_boundary:
        _on_the_wall(ax, cut, scale)
    else:
        for kind, (name, hatch) in HELD.items():
            if held := cut.outline(ax, cut.mask(scene.sets == kind), hatches=[hatch]):
                held.set(edgecolor="0.6", linewidth=0)  # shows on light and on dark
                keys[name] = Patch(facecolor="none", edgecolor="0.4", hatch=hatch)

    centres = scene.results.get("actuator_x", np.empty((0, 3)))[:, cut.window.axes]
    size = (cut.window.high - cut.window.low)[cut.window.axes]
    ax.apply_aspect()  # a flat picture is narrower than its panel
    inches = ax.bbox.width / ax.figure.dpi * np.array([1, shape_of(cut.window)]) / size
    gaps = (np.abs(centres - centres[:, None]) * inches / LABEL).max(axis=2) + np.eye(len(centres))
    if len(centres) and gaps.min() >= 1:
        for name, q, x in zip(scene.results["actuator"], scene.results["q"], centres, strict=True):
            label = ax.annotate(f"{plain(name)}: {q:.4g}", x, (0, 14), textcoords="offset points")
            label.set(ha="center", va="bottom", path_effects=HALO, zorder=6)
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
    title = "Miss $u - d$" if cut.scene.d is not None else "Miss at the sensors"
    cut.frame(ax, title if cut.scene.z is None else f"Adjoint {cut.scene.symbols['z']}")
    cut.image(ax, miss, scale)
    cut.sensors(ax, cut.scene.misses, scale)
    return cut.regions(ax, "observed", "weighted more")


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
    if is_stacked := _is_stacked(windows):
        axes = figure.subplots(3, len(cuts), squeeze=False)
    else:
        heights = list(map(shape_of, windows))
        axes = figure.subplots(len(cuts), 3, squeeze=False, height_ratios=heights).T
    f, u, miss = zip(*map(_images, cuts), strict=True)
    on_wall = scene.f[scene.wall[0]] if scene.on_boundary else np.empty(0)
    panels = [
        (_control, f, on_wall, scale_for(*f, on_wall)),
        (_state, u, scene.readings, scale_for(*u, scene.readings, from_zero=False)),
        (_miss, miss, scene.misses, scale_for(*miss, scene.misses)),
    ]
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
