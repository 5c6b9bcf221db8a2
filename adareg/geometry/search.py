"""Finding the cells that boxes overlap and that points lie in, for many at once."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from pipeline_src.geometry.cells import Mesh, corner_weights, reference_points

BATCH = 2**14
"""The boxes that are looked up at a time, which bounds the memory."""
IN_THE_CELL = 1e-6
"""A point within this share of a cell's width is in it, but for the rounding of a file."""
FAR = 1e100
"""Beyond any mesh, and yet the square of such a distance is finite."""


class BoxTree:
    """A balanced binary tree of boxes (box, dim), stored and searched a level at a time."""

    def __init__(self, low: np.ndarray, high: np.ndarray) -> None:
        n, dim = low.shape
        depth = (n - 1).bit_length()
        slots = np.arange(2**depth) * n // 2**depth  # some boxes twice, to fill the last level
        centres = (low + high).T[:, slots]
        order = np.arange(len(slots))
        for level in range(depth):
            nodes = centres[:, order].reshape(dim, 2**level, -1)
            widest = nodes[np.ptp(nodes, axis=2).argmax(axis=0), np.arange(2**level)]
            halves = np.argpartition(widest, widest.shape[1] // 2, axis=1)
            order = np.take_along_axis(order.reshape(halves.shape), halves, axis=1).ravel()
        self._boxes = slots[order]
        repeated = (np.diff(slots, prepend=-1) == 0)[order]
        self._levels = [np.where(repeated, np.inf, np.vstack([low.T, -high.T])[:, self._boxes])]
        for _ in range(depth):
            self._levels.insert(0, np.minimum(self._levels[0][:, ::2], self._levels[0][:, 1::2]))

    def overlapping(
        self, low: np.ndarray, high: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """In batches, the pairs of a given box and a box of the tree that overlap."""
        for start in range(0, len(low), BATCH):
            limits = np.vstack([high[start : start + BATCH].T, -low[start : start + BATCH].T])
            given = np.arange(limits.shape[1])
            node = np.zeros(limits.shape[1], dtype=int)
            for level, sides in enumerate(self._levels):
                if level:
                    given = given.repeat(2)
                    node = (2 * node[:, None] + [0, 1]).ravel()
                overlap = (sides.take(node, axis=1) <= limits.take(given, axis=1)).all(axis=0)
                given = given[overlap]
                node = node[overlap]
            yield start + given, self._boxes[node]


def closest_points(
    cell_type: str, corners: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The corner weights of a point of each cell that is near its x, and the distance."""
    weights = corner_weights(cell_type, reference_points(cell_type, corners, x)).clip(0)
    weights /= weights.sum(axis=1, keepdims=True)
    miss = np.einsum("pc,pcd->pd", weights, corners - x[:, None])
    return weights, np.linalg.norm(miss, axis=1)


def _first_by(group: np.ndarray, badness: np.ndarray) -> np.ndarray:
    """Where each group has its least bad entry."""
    order = np.lexsort([badness, group])
    return order[np.diff(group[order], prepend=-1) > 0]


class Locator:
    """Finds the cells of a mesh that points lie in."""

    def __init__(self, mesh: Mesh) -> None:
        self._type = mesh.cell_type
        self._corners = mesh.x[mesh.cells]
        self._widths = np.linalg.norm(np.ptp(self._corners, axis=1), axis=1)
        margin = IN_THE_CELL * self._widths[:, None]
        self._tree = BoxTree(self._corners.min(axis=1) - margin, self._corners.max(axis=1) + margin)

    def _within(self, cells: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Corner weights of a point of each cell close to x, and its distance in cell widths."""
        weights, distances = closest_points(self._type, self._corners[cells], x)
        return weights, distances / self._widths[cells]

    def contains(self, x: np.ndarray) -> np.ndarray:
        """True for each point (point, dim) that is in the mesh or on its boundary."""
        inside = np.zeros(len(x), dtype=bool)
        for points, cells in self._tree.overlapping(x, x):
            inside[points[self._within(cells, x[points])[1] <= IN_THE_CELL]] = True
        return inside

    @cached_property
    def _centres(self) -> Any:
        from scipy.spatial import KDTree  # slow to import

        return KDTree(self._corners.mean(axis=1))

    def nearest(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A cell for each point, the weights of its corners, and the distance in cell widths."""
        x = x.clip(-FAR, FAR)
        found = np.zeros(len(x), dtype=int)
        gaps = np.full(len(x), np.inf)
        found_weights = np.zeros((len(x), self._corners.shape[1]))

        def consider(points: np.ndarray, cells: np.ndarray) -> None:
            weights, gap = self._within(cells, x[points])
            best = _first_by(points, gap)
            best = best[gap[best] < gaps[points[best]]]
            at = points[best]
            found[at] = cells[best]
            found_weights[at] = weights[best]
            gaps[at] = gap[best]

        for pairs in self._tree.overlapping(x, x):
            consider(*pairs)
        if len(outside := np.flatnonzero(gaps > IN_THE_CELL)):
            count = min(8, len(self._corners))
            consider(outside.repeat(count), self._centres.query(x[outside], count)[1].ravel())
        return found, found_weights, gaps
