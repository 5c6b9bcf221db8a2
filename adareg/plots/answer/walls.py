"""Values on a wall: as a curve along it in 2D, and as a band or a face in a picture."""

from dataclasses import dataclass

from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
import numpy as np

from adareg.geometry.arrays import outlines
from adareg.plots.views import Window

FLAT = 1e-9
"""A wall that is thinner along an axis than this share of its width is normal to that axis."""


@dataclass(frozen=True)
class Wall:
    """Flat pieces of the boundary."""

    x: np.ndarray
    """(piece, corner, dim)"""

    @property
    def extent(self) -> np.ndarray:
        """Along each axis."""
        return np.ptp(self.x.reshape(-1, self.x.shape[2]), axis=0)

    @property
    def normal(self) -> int | None:
        """The axis that all of it is normal to, if there is one."""
        extent = self.extent
        return int(extent.argmin()) if extent.min() <= FLAT * extent.max() else None

    def along(self) -> tuple[np.ndarray, str]:
        """In 2D: a place (piece, corner) along it, and the name of that coordinate.

        A wall that bends is laid out straight, and its separate parts one after the other.
        """
        if (normal := self.normal) is not None:
            return self.x[:, :, 1 - normal], f"${'xy'[1 - normal]}$"
        from scipy.sparse import coo_array, csgraph  # slow to import

        rounded = (self.x.reshape(-1, 2) / (FLAT * self.extent.max())).round()
        points, ends = np.unique(rounded, axis=0, return_inverse=True)
        ends = ends.reshape(-1, 2)
        graph = coo_array((np.ones(len(ends)), tuple(ends.T)), (len(points),) * 2).tocsr()
        _, part = csgraph.connected_components(graph, directed=False)
        # Each part starts at a free end, or else at its leftmost point.
        by_start = np.lexsort([np.bincount(ends.ravel()), part])
        starts = by_start[np.unique(part[by_start], return_index=True)[1]]
        order = [csgraph.depth_first_order(graph, start, False, False) for start in starts]
        place = np.argsort(np.concatenate(order))[ends]
        closes_a_loop = np.ptp(place, axis=1) > 1
        rank = np.where(closes_a_loop, place.max(axis=1), place.min(axis=1))
        lengths = np.linalg.norm(self.x[:, 1] - self.x[:, 0], axis=1)
        before = np.empty(len(ends))
        before[np.argsort(rank)] = np.cumsum(lengths[np.argsort(rank)]) - lengths[np.argsort(rank)]
        first = self.x.reshape(-1, 2)[np.flatnonzero(ends.ravel() == starts[0])[0]]
        name = f"Distance along the wall from ({first[0]:.3g}, {first[1]:.3g})"
        return before[:, None] + lengths[:, None] * (place != rank[:, None]), name

    def curve(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In 2D: values (piece, corner) as one line, which is broken where the wall is."""
        s = self.along()[0]
        by_corner = np.argsort(s, axis=1)
        order = np.argsort(s.min(axis=1))
        s, values = (np.take_along_axis(v, by_corner, 1)[order].ravel() for v in (s, values))
        x = np.take_along_axis(self.x, by_corner[:, :, None], 1)[order]
        is_apart = np.abs(x[1:, 0] - x[:-1, 1]).max(axis=1) > 1e3 * FLAT * self.extent.max()
        gaps = 2 + 2 * np.flatnonzero(is_apart)
        return np.insert(s, gaps, np.nan), np.insert(values, gaps, np.nan)

    def show(self, ax: Axes, window: Window, values: np.ndarray, scale: ScalarMappable) -> None:
        """In 2D a band along it. In 3D its pieces as seen through the cut, the nearest on top."""
        colours = scale.to_rgba(values.mean(axis=1))
        if self.x.shape[2] == 2:
            lines = list(self.x)
            rim = LineCollection(lines, colors="black", linewidths=12)
            band = LineCollection(lines, colors=colours, linewidths=10, antialiaseds=False)
            for collection in rim, band:
                ax.add_collection(collection, False)
                collection.set(clip_on=False, zorder=3)
            return
        [normal] = np.setdiff1d(range(3), window.axes)
        order = np.argsort(-np.abs(self.x[:, :, normal].mean(axis=1) - window.low[normal]))
        flat = outlines(self.x)[order][:, :, window.axes]
        edge_on = np.ptp(flat, axis=1).min(axis=1) < FLAT * np.ptp(flat)
        widths = np.where(edge_on, 6, 0.7)
        ax.add_collection(
            PolyCollection(list(flat), color=colours[order], linewidths=widths), False
        )
