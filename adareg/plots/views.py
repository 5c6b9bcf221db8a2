"""One field in one panel: a curve in 1D, a picture in 2D, a slice in 3D."""

from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.image import AxesImage
import numpy as np

from adareg.geometry.arrays import outlines
from adareg.plots.labels import ALPHA_H
from adareg.plots.probe import Probe
from adareg.storage.linear_fields import LinearFields
from adareg.storage.run import Run
from pipeline_src.geometry.cells import Mesh, volumes

LABELS = {
    "alpha_h": ALPHA_H,
    "eta_h": r"$\eta_{h,T}$",
    "eta_alpha": r"$\eta_{\alpha,T}$",
    "h": "$|T|^{1/2}$",
    "u": "$u_h$",
    "z": "$z_h$",
    "f": "$f$",
    "f_projected": "$f_h$",
    "target": "$d$",
    "active_set": "Bounds on $f$",
}
SETS = {
    "lower": "#0072b2",
    "free": "#f5f0d8",
    "upper": "#d55e00",
    "zero": "#9ad0c2",
    "none": "#d0d0d0",
}
"""The values of `active_set`, from −1 up."""
LOGARITHMIC = {"alpha_h": "viridis", "eta_h": "magma", "eta_alpha": "magma", "h": "bone"}
"""The colour maps of the fields that span decades."""
ONE_SIGN = 0.01
"""Values of the other sign within this share of the largest would not show in any colour."""


@dataclass(frozen=True)
class Window:
    """A box to sample. It is flat along the axes where `low` equals `high`."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def around(cls, mesh: Mesh) -> "Window":
        """The bounding box of a mesh."""
        return cls(mesh.x.min(axis=0), mesh.x.max(axis=0))

    def through(self, point: np.ndarray, *flat_axes: int) -> "Window":
        """The slice or the line through a point, which is flat along these axes."""
        flat = np.isin(np.arange(len(point)), flat_axes)
        return Window(np.where(flat, point, self.low), np.where(flat, point, self.high))

    @property
    def axes(self) -> np.ndarray:
        """The axes along which it is not flat."""
        return np.flatnonzero(self.high > self.low)

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top, if it has two axes."""
        i, j = self.axes
        return self.low[i], self.high[i], self.low[j], self.high[j]

    @property
    def caption(self) -> str:
        """Where a slice or a line lies, for a title."""
        flat = np.flatnonzero(self.high == self.low)
        return ", ".join(f"$x_{axis + 1} = {self.low[axis]:.3g}$" for axis in flat)

    def grid(self, pixels: int) -> list[np.ndarray]:
        """The centres of the pixels along each axis."""
        centres = (np.arange(pixels) + 0.5) / pixels
        sides = zip(self.low, self.high, strict=True)
        return [a + (b - a) * centres[: pixels if b > a else 1] for a, b in sides]


def focus(fields: LinearFields) -> np.ndarray:
    """Where slices go through: the middle, or the peak of |u| if little is there."""
    x = fields.mesh.x
    weight = np.abs(fields.by_vertex["u"])
    middle = (x.min(axis=0) + x.max(axis=0)) / 2
    at_middle = Probe(fields.mesh, list(middle[:, None])).by_vertex(weight)
    return np.asarray(middle if at_middle >= 0.25 * weight.max() else x[weight.argmax()])


def sample(probe: Probe, fields: LinearFields, name: str) -> np.ndarray:
    """The image of the field of this name."""
    if name in fields.by_cell:
        return probe.by_cell(fields.by_cell[name])
    return probe.by_vertex(fields.by_vertex[name])


def curve(fields: LinearFields, name: str) -> tuple[np.ndarray, np.ndarray]:
    """A 1D field as it is: a staircase if it is given by cell."""
    x = fields.mesh.x[:, 0]
    if name in fields.by_vertex:
        order = np.argsort(x)
        return x[order], fields.by_vertex[name][order]
    ends = np.sort(x[fields.mesh.cells], axis=1)
    order = np.argsort(ends[:, 0])
    return ends[order].ravel(), fields.by_cell[name][order].repeat(2)


def padded(low: float, high: float, log: bool = False) -> tuple[float, float]:
    """The limits of an axis for this range, with a margin."""
    if log:
        return low / 2, high * 2
    margin = 0.06 * (high - low) or 1.0
    return low - margin, high + margin


def signed_scale(low: float, high: float, largest: float) -> dict[str, Any]:
    """A scale from 0. It diverges only for values of both signs, as the others read in grey."""
    if low >= -ONE_SIGN * largest:
        return {"norm": Normalize(0, largest), "cmap": "YlOrRd"}
    if high <= ONE_SIGN * largest:
        return {"norm": Normalize(-largest, 0), "cmap": "Blues_r"}
    return {"norm": Normalize(-largest, largest), "cmap": "RdBu_r"}


def colour_scale(name: str, low: float, high: float) -> dict[str, Any]:
    """The arguments of `imshow` that suit the field of this name and its range."""
    if name == "active_set":
        colours = ListedColormap(list(SETS.values()), "sets")
        return {"norm": Normalize(-1.5, len(SETS) - 1.5), "cmap": colours}
    if name in LOGARITHMIC:
        low, high = (low, high) if high > 4 * low else padded(low, high, log=True)
        return {"norm": LogNorm(low, high, clip=True), "cmap": LOGARITHMIC[name]}
    if name == "u":
        return {"norm": Normalize(low, high), "cmap": "cividis"}
    return signed_scale(low, high, max(-low, high) or 1.0)


def frame_of(ax: Axes, window: Window) -> None:
    """Make the panel show this window."""
    i, j = window.axes + 1
    ax.set(xlabel=f"$x_{i}$", ylabel=f"$x_{j}$", xlim=window.extent[:2], ylim=window.extent[2:])
    ax.set_aspect("equal")
    ax.grid(False)


def picture(ax: Axes, window: Window, image: np.ndarray, scale: dict[str, Any]) -> AxesImage:
    """Show an image of the window in a panel."""
    frame_of(ax, window)
    return ax.imshow(image, extent=window.extent, interpolation="nearest", **scale)


def add_colour_bar(image: AxesImage) -> Colorbar:
    """Put a colour bar beside an image."""
    ax = image.axes
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.05, 1)))
    bar.ax.grid(False)
    bar.ax.yaxis.set_offset_position("left")
    if image.get_cmap().name == "sets":
        name_sets(bar.ax)
    return bar


def name_sets(ax: Axes) -> None:
    """Label the y-axis with the names of the active sets."""
    ax.set_yticks(np.arange(len(SETS)) - 1, list(SETS))
    ax.set_ylim(-1.5, len(SETS) - 1.5)


def sets_of(run: Run) -> list[str]:
    """The extra panel of a run whose control has bounds, sparsity or a region."""
    return ["active_set"] if "active_set" in run.final else []


def cell_sizes(mesh: Mesh) -> np.ndarray:
    """Each cell's length, or the square root of its area."""
    return np.asarray(volumes(mesh.cell_type, mesh.x[mesh.cells]) ** (1 / mesh.dim))


def _edges(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """Each edge of these cells once, as one broken line (2, n)."""
    outline = outlines(mesh.cells[cells]).astype(np.int64)
    ends = np.sort([outline.ravel(), np.roll(outline, 1, axis=1).ravel()], axis=0)
    x = mesh.x[np.column_stack(np.divmod(np.unique(ends[0] * len(mesh.x) + ends[1]), len(mesh.x)))]
    return np.concatenate([x, np.full_like(x[:, :1], np.nan)], axis=1).reshape(-1, 2).T


class MeshLines:
    """The edges of those cells that are at least the `smallest` share of a panel's width."""

    def __init__(self, ax: Axes, window: Window, colour: str, smallest: float) -> None:
        self._window = window
        self._smallest = smallest * (window.high - window.low).max()
        [self.artist] = ax.plot([], [], color=colour, linewidth=0.14, snap=False, rasterized=True)

    def show(self, mesh: Mesh) -> None:
        """Put this mesh's edges into the line."""
        corners = mesh.x[mesh.cells.T.copy()]
        window = self._window
        meets = (corners.max(axis=0) >= window.low) & (corners.min(axis=0) <= window.high)
        is_shown = meets.all(axis=1) & (cell_sizes(mesh) >= self._smallest)
        self.artist.set_data(*_edges(mesh, is_shown))
