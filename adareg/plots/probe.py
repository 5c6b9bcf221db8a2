"""Fields sampled on a grid of points: the pixels of a picture, of a slice, or of a line."""

from collections.abc import Sequence

import numpy as np

from pipeline_src.geometry.cells import SIMPLICES, Mesh, box_pieces, is_simplex

MARGIN = 1e-9
"""A point is in a simplex if no corner's weight is below minus this."""


def _ranges(first: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All numbers in these ranges, end to end: the range that each is from, and the number."""
    counts = (end - first).clip(0)
    owner = np.arange(len(counts)).repeat(counts)
    return owner, np.arange(len(owner)) + (first + counts - counts.cumsum())[owner]


class Probe:
    """Finds the cell of every grid point once, so that any number of fields can be sampled."""

    def __init__(self, mesh: Mesh, axes: Sequence[np.ndarray]) -> None:
        """`axes` are the ascending coordinates along each axis: one value for a slice."""
        pieces = box_pieces(SIMPLICES[mesh.dim])
        simplices = mesh.cells if is_simplex(mesh.cell_type) else mesh.cells[:, pieces]
        per_cell = 1 if is_simplex(mesh.cell_type) else len(pieces)
        simplices = simplices.reshape(-1, mesh.dim + 1)

        self._shape = [len(axis) for axis in axes]
        order = np.argsort(np.negative(self._shape), stable=True)
        axes = [axes[number] for number in order]
        x = mesh.x[:, order]

        # The rows of the grid, along its longest axis, that pass each simplex's bounding box.
        by_corner = simplices.T.copy()  # NumPy is slow along short axes
        first, end = np.empty((2, mesh.dim, len(simplices)), dtype=int)
        for number, axis in enumerate(axes):
            first[number] = np.searchsorted(axis, x[:, number])[by_corner].min(axis=0)
            end[number] = np.searchsorted(axis, x[:, number], "right")[by_corner].max(axis=0)
        distinct = np.flatnonzero((first < end).all(axis=0))
        owner = np.arange(len(distinct))
        across: list[np.ndarray] = []
        for low, high in zip(first[1:, distinct], end[1:, distinct], strict=True):
            kept, index = _ranges(low[owner], high[owner])
            owner = owner[kept]
            across = [*(earlier[kept] for earlier in across), index]
        hit = distinct[owner]
        corners = x[simplices[distinct]]
        gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        gradients = np.dstack([-gradients.sum(axis=2), gradients])[owner]

        # Along a row, the corners' weights are linear. It is inside where none is negative.
        origin = corners[owner, 0]
        starts = np.column_stack([origin[:, 0], *map(np.take, axes[1:], across)])
        at_start = np.einsum("rd,rdc->cr", starts - origin, gradients)
        at_start[0] += 1
        slopes = gradients[:, 0].T + 0.0  # a slope of −0 would turn its end the wrong way
        with np.errstate(divide="ignore"):
            ends = origin[:, 0] - (at_start + MARGIN) / slopes
        low = np.where(slopes >= 0, ends, -np.inf).max(axis=0)
        high = np.where(slopes < 0, ends, np.inf).min(axis=0)
        row, along = _ranges(np.searchsorted(axes[0], low), np.searchsorted(axes[0], high, "right"))

        indices = [along, *(index[row] for index in across)]
        self._points = tuple(indices[number] for number in np.argsort(order))
        self._cells = hit[row] // per_cell
        self._vertices = simplices[hit[row]]
        self._weights = (at_start[:, row] + slopes[:, row] * (axes[0][along] - origin[row, 0])).T

    def _image(self, values: np.ndarray) -> np.ndarray:
        """Rows run along the later axis; points outside the mesh are NaN."""
        image = np.full(self._shape, np.nan)
        image[self._points] = values
        return image.squeeze().T

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """The image of a field with one value in each cell."""
        return self._image(values[self._cells])

    def by_vertex(self, values: np.ndarray) -> np.ndarray:
        """The image of a field that is linear between the vertices."""
        return self._image(np.einsum("pc,pc->p", values[self._vertices], self._weights))
