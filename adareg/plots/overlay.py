"""A 2D mesh drawn over a picture: white edges, and a white shade where they would run together."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from adareg.geometry.arrays import VTK_ORDER
from adareg.plots.probe import Probe
from adareg.plots.views import Window, picture
from pipeline_src.geometry.cells import Mesh, volumes

SMALLEST_CELL = 1 / 300
"""To be drawn, as a share of the panel's width."""
SHADE = ListedColormap([(1, 1, 1, 0.5)])


def cell_sizes(mesh: Mesh) -> np.ndarray:
    return np.asarray(np.sqrt(volumes(mesh.cell_type, mesh.x[mesh.cells])))


def _edges(mesh: Mesh, cells: np.ndarray) -> np.ndarray:
    """Each edge of these cells once, as one broken line (2, n)."""
    outline = mesh.cells[cells][:, VTK_ORDER.get(mesh.cell_type, slice(None))].astype(np.int64)
    ends = np.sort([outline.ravel(), np.roll(outline, 1, axis=1).ravel()], axis=0)
    x = mesh.x[np.column_stack(np.divmod(np.unique(ends[0] * len(mesh.x) + ends[1]), len(mesh.x)))]
    return np.concatenate([x, np.full_like(x[:, :1], np.nan)], axis=1).reshape(-1, 2).T


class MeshOverlay:
    def __init__(self, ax: Axes, window: Window, pixels: int) -> None:
        self._window = window
        self._pixels = pixels
        self._shade = picture(
            ax, window, np.full((2, 2), np.nan), {"cmap": SHADE, "vmin": 0, "vmax": 1}
        )
        [self._lines] = ax.plot(
            [], [], color="white", linewidth=0.14, alpha=0.9, snap=False, rasterized=True
        )
        self.artists = [self._shade, self._lines]

    def show(self, mesh: Mesh, probe: Probe | None = None) -> None:
        window = self._window
        corners = mesh.x[mesh.cells.T.copy()]
        small = cell_sizes(mesh) < SMALLEST_CELL * (window.high - window.low).max()
        inside = ((corners.max(axis=0) >= window.low) & (corners.min(axis=0) <= window.high)).all(
            axis=1
        )
        probe = probe or Probe(mesh, window.grid(self._pixels))
        self._shade.set_data(probe.by_cell(np.where(small, 1, np.nan)))
        self._lines.set_data(*_edges(mesh, inside & ~small))
