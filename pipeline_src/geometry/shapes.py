"""Meshes of the built-in shapes."""

import numpy as np

from pipeline_src.geometry.cells import DIMENSIONS, Mesh, box_pieces, grid_indices


def box(cell_type: str, divisions: list[int], size: list[float]) -> Mesh:
    """A box with a corner at the origin. Triangles have the diagonals that rise to the right."""
    dim = DIMENSIONS[cell_type]
    n = np.array(divisions)
    strides = np.cumprod([1, *(n + 1)])[:-1]
    offsets = (grid_indices(2, dim) @ strides)[box_pieces(cell_type)]
    cells = (grid_indices(n, dim) @ strides)[:, None, None] + offsets
    return Mesh(cell_type, grid_indices(n + 1, dim) / n * size, cells.reshape(-1, offsets.shape[1]))


def unit_box(cell_type: str, n: int) -> Mesh:
    """The unit interval, square or cube, with n cells along each side."""
    dim = DIMENSIONS[cell_type]
    return box(cell_type, [n] * dim, [1.0] * dim)
