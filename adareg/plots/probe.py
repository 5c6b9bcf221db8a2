"""Fields sampled on a grid of points: the pixels of a picture, of a slice, or of a line."""

from collections.abc import Sequence

import numpy as np

from pipeline_src.geometry.cells import SIMPLICES, Mesh, box_pieces, is_simplex


class Probe:
    """Finds the cell of every grid point once, so that any number of fields can be sampled."""

    def __init__(self, mesh: Mesh, axes: Sequence[np.ndarray]) -> None:
        """`axes` are the ascending coordinates along each axis: one value for a slice."""
        pieces = box_pieces(SIMPLICES[mesh.dim])
        simplices = mesh.cells if is_simplex(mesh.cell_type) else mesh.cells[:, pieces]
        per_cell = 1 if is_simplex(mesh.cell_type) else len(pieces)
        simplices = simplices.reshape(-1, mesh.dim + 1)

        # Candidates are the grid points in each simplex's bounding box.
        # NumPy is slow along short axes
        first = []
        counts = []
        by_corner = simplices.T.copy()
        for coordinates, axis in zip(mesh.x.T, axes, strict=True):
            first.append(np.searchsorted(axis, coordinates, "left")[by_corner].min(axis=0))
            counts.append(
                np.searchsorted(axis, coordinates, "right")[by_corner].max(axis=0) - first[-1]
            )
        totals = np.prod(counts, axis=0)
        hit = np.flatnonzero(totals)
        owner = np.arange(len(hit)).repeat(totals[hit])
        rest = np.arange(len(owner)) - (np.cumsum(totals[hit]) - totals[hit])[owner]
        indices = []
        for start, count in zip(first, counts, strict=True):
            rest, offset = np.divmod(rest, count[hit][owner])
            indices.append(start[hit][owner] + offset)

        corners = mesh.x[simplices[hit]]
        points = np.column_stack([axis[index] for axis, index in zip(axes, indices, strict=True)])
        inverses = np.linalg.inv(corners[:, 1:] - corners[:, :1])
        local = np.einsum("pi,pij->pj", points - corners[owner, 0], inverses[owner])
        weights = np.stack([1 - sum(local.T), *local.T])
        inside = weights.min(axis=0) >= -1e-9

        self._shape = [len(axis) for axis in axes]
        self._points = tuple(index[inside] for index in indices)
        found = hit[owner[inside]]
        self._cells = found // per_cell
        self._vertices = simplices[found]
        self._weights = weights.T[inside]

    def _image(self, values: np.ndarray) -> np.ndarray:
        """Rows run along the later axis; points outside the mesh are NaN."""
        image = np.full(self._shape, np.nan)
        image[self._points] = values
        return image.squeeze().T

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        return self._image(values[self._cells])

    def by_vertex(self, values: np.ndarray) -> np.ndarray:
        return self._image(np.einsum("pc,pc->p", values[self._vertices], self._weights))
