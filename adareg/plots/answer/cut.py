"""One flat view of a run: the domain in 2D, or a cut through it in 3D."""

from functools import partial
from typing import Any

from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
import numpy as np

from adareg.plots.answer.scene import Scene
from adareg.plots.probe import Probe
from adareg.plots.views import Window, signed_scale

PIXELS = 700
MAX_STRETCH = 8
"""A longer window is drawn with unequal scales, as it would otherwise be a line."""
MAX_MATERIALS = 30
"""With more, their outlines would hide the picture."""
HALO = [patheffects.withStroke(linewidth=3, foreground="white", alpha=0.8)]
"""Keeps a dark line visible on any colour."""
OUTLINES: dict[str, Any] = {
    "control region": "-.",
    "actuators": "-",
    "observed": ":",
    "weighted more": ":",
    "region of the limits": (0, (6, 1.5, 1, 1.5, 1, 1.5)),
}
MAX_SIGNED = 80
"""With more sensors, their dots are too small to carry the sign of their miss."""
HIDDEN = 0.03
"""A sensor within this share of a picture's width of a nearer one would show through it."""
SPIKES = 0.995
"""The quantile at which a colour scale ends, if the rest of the values go far beyond it."""


def scale_for(*arrays: np.ndarray, from_zero: bool = True) -> ScalarMappable:
    """The colour scale for these values. A few spikes may lie beyond its end."""
    values = np.concatenate([array[np.isfinite(array)].ravel() for array in arrays] + [[]])
    low, high = (values.min(), values.max()) if values.size else (0, 0)
    if not from_zero:
        return ScalarMappable(Normalize(low, high if high > low else low + 1), "viridis")
    largest = max(-low, high) or 1
    sizes = np.abs(values[np.abs(values) > 1e-3 * largest])
    if sizes.size > 1000 and (usual := np.quantile(sizes, SPIKES)) < largest / 1.5:
        largest = usual
    return ScalarMappable(**signed_scale(low, high, largest))


def shape_of(window: Window) -> float:
    """Its height over its width, as drawn."""
    width, height = (window.high - window.low)[window.axes]
    return float(np.clip(height / width, 1 / MAX_STRETCH, MAX_STRETCH))


class Cut:
    """A scene sampled on the pixels of a window, with the ways to draw on it."""

    def __init__(self, scene: Scene, window: Window) -> None:
        self.scene = scene
        self.window = window
        grid = window.grid(PIXELS)
        self.probe = Probe(scene.mesh, grid)
        self._axes = [grid[axis] for axis in window.axes]
        self.is_inside = np.isfinite(self.probe.by_cell(scene.sets * 1.0))

    def mask(self, by_cell: np.ndarray) -> np.ndarray:
        """True for each pixel in one of the chosen cells."""
        return np.asarray(self.probe.by_cell(by_cell * 1.0) > 0)

    def frame(self, ax: Axes, title: str) -> None:
        """The axes, and the outlines of the domain and its materials."""
        window = self.window
        i, j = window.axes
        size = window.high - window.low
        margin = 0.02 * np.sqrt(size[i] * size[j]) * np.array([1, 1])
        margin[1] *= size[j] / size[i] / shape_of(window)
        ax.set_xlim(window.low[i] - margin[0], window.high[i] + margin[0])
        ax.set_ylim(window.low[j] - margin[1], window.high[j] + margin[1])
        ax.set_aspect(shape_of(window) * size[i] / size[j])
        flat = np.flatnonzero(size == 0)
        at = "".join(f", at ${'xyz'[axis]} = {window.low[axis]:.3g}$" for axis in flat)
        ax.set_title(title + at)
        if len(flat):
            ax.set(xlabel=f"${'xyz'[i]}$", ylabel=f"${'xyz'[j]}$")
        ax.grid(False)
        ax.spines[:].set_visible(False)
        ax.locator_params(nbins=5 if shape_of(window) < 3 else 2, axis="x")
        self.outline(ax, self.is_inside, linewidths=1.2)
        materials = self.scene.by_cell.get("material", np.empty(0))
        kinds = np.unique(materials)
        if len(kinds) <= MAX_MATERIALS:
            for material in kinds:
                self.outline(ax, self.mask(materials == material), linewidths=0.5)

    def image(self, ax: Axes, values: np.ndarray, scale: ScalarMappable) -> None:
        """Grey where the domain has no value."""
        extent = self.window.extent
        show = partial(ax.imshow, extent=extent, aspect=ax.get_aspect(), interpolation="nearest")
        xlim, ylim = ax.get_xlim(), ax.get_ylim()
        show(np.where(self.is_inside, 0.12, np.nan), "Greys", vmin=0, vmax=1)
        show(scale.to_rgba(values))
        ax.set(xlim=xlim, ylim=ylim)
        if scale.cmap.name == "RdBu_r":  # in grey, the two signs look alike
            self.contours(ax, values, np.array([-0.6, -0.2]) * scale.get_clim()[1], linewidths=0.5)

    def contours(self, ax: Axes, values: np.ndarray, levels: Any, **style: Any) -> Any:
        """Dashed by default. None if there is no such line."""
        known = values[np.isfinite(values)]
        if not any(known.min() < level < known.max() for level in levels if known.size):
            return None
        style = {"colors": "black", "linestyles": "dashed"} | style
        return ax.contour(*self._axes, np.ma.masked_invalid(values), levels, **style)

    def outline(self, ax: Axes, is_in: np.ndarray, **style: Any) -> Any:
        """Closed along the window's edge too."""
        x, y = (np.r_[2 * axis[0] - axis[1], axis, 2 * axis[-1] - axis[-2]] for axis in self._axes)
        if not is_in.any():
            return None
        if "hatches" in style:
            return ax.contourf(x, y, np.pad(is_in, 1), [0.5, 1.5], colors="none", **style)
        return ax.contour(x, y, np.pad(is_in, 1), [0.5], colors="black", **style)

    def regions(self, ax: Axes, *names: str) -> dict[str, Any]:
        """Outline those of these regions that the scene has. Returns their legend entries."""
        keys = {}
        for name in names:
            if name in self.scene.regions:
                mask = self.mask(self.scene.regions[name])
                if lines := self.outline(ax, mask, linestyles=[OUTLINES[name]], linewidths=1.2):
                    lines.set_path_effects(HALO)
                    keys[name] = Line2D(
                        [], [], color="black", linestyle=OUTLINES[name], linewidth=1.2
                    )
        return keys

    def _visible_sensors(self) -> np.ndarray:
        """Their numbers, with the farthest from the cut first."""
        window = self.window
        x = self.scene.sensors
        distances = np.abs(x - window.low) @ (window.high == window.low)
        order = np.argsort(-distances, kind="stable")
        if len(x) > MAX_SIGNED:
            return order
        flat = x[order][:, window.axes] / (window.high - window.low)[window.axes]
        is_close = np.linalg.norm(flat[:, None] - flat, axis=2) < HIDDEN
        is_nearer = distances[order] < distances[order][:, None]
        return np.asarray(order[~(is_close & is_nearer).any(axis=1)])

    def sensors(self, ax: Axes, values: np.ndarray, scale: ScalarMappable) -> None:
        """In 3D as seen along the cut's normal, where the nearest hides those behind it."""
        size = np.clip(4000 / max(len(values), 1), 3, 110)
        shown = self._visible_sensors()
        x, y = self.scene.sensors[shown][:, self.window.axes].T
        values = values[shown]
        dots = ax.scatter(x, y, size, scale.to_rgba(values), lw=0, zorder=4, clip_on=False)
        if size > 10:
            dots.set(edgecolor="black", linewidth=1, path_effects=HALO)
        if scale.cmap.name == "RdBu_r" and len(self.scene.sensors) <= MAX_SIGNED:
            for sign, has_it in ("+", values > 0), ("_", values < 0):
                ax.scatter(x[has_it], y[has_it], size / 3, "k", marker=sign, lw=0.9, zorder=5)
