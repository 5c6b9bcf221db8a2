"""Meshes of the built-in shapes."""

import numpy as np

from pipeline_src.mesh.cells import (
    DIMENSIONS,
    Mesh,
    box_pieces,
    grid_indices,
    without_unused_vertices,
)


def unit_box(cell_type: str, n: int) -> Mesh:
    """n cells per side. Triangles have the diagonals that rise to the right."""
    dim = DIMENSIONS[cell_type]
    strides = (n + 1) ** np.arange(dim)
    offsets = (grid_indices(2, dim) @ strides)[box_pieces(cell_type)]
    cells = (grid_indices(n, dim) @ strides)[:, None, None] + offsets
    return Mesh(cell_type, grid_indices(n + 1, dim) / n, cells.reshape(-1, offsets.shape[1]))


def l_shape(cell_type: str, n: int) -> Mesh:
    square = unit_box(cell_type, n)
    upper_right = (square.x[square.cells].mean(axis=1) > 0.5).all(axis=1)
    return without_unused_vertices(cell_type, square.x, square.cells[~upper_right])
