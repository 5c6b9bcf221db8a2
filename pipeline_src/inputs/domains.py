"""The starting mesh of a case."""

from pathlib import Path

import numpy as np

from pipeline_src.errors import InputError
from pipeline_src.inputs.cells import (
    DIMENSIONS,
    Mesh,
    box_pieces,
    grid_indices,
    without_unused_vertices,
)
from pipeline_src.settings.case import Domain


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


def starting_mesh(domain: Domain) -> Mesh:
    if domain.file is not None:
        from pipeline_src.inputs.meshfile import read_mesh_file  # meshio is slow to import

        return read_mesh_file(Path(domain.file))
    if domain.cell_type is None or domain.cells is None:
        raise InputError("domain: stood for a Python object. Pass the mesh itself again.")
    return (l_shape if domain.shape == "lshape" else unit_box)(domain.cell_type, domain.cells)
