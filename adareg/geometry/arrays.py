"""Helpers for meshes as users' files have them: other orders, spare vertices, rows to match."""

import numpy as np

from pipeline_src.geometry.cells import Mesh
from pipeline_src.geometry.shapes import unit_box

# VTK and Gmsh go round each face instead. Both permutations are their own inverses.
VTK_ORDER = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}
FACET_SHAPES = {1: "point", 2: "interval", 3: "triangle", 4: "quadrilateral"}
"""By the number of their corners."""


def without_unused_vertices(cell_type: str, x: np.ndarray, cells: np.ndarray) -> Mesh:
    """The mesh of these cells, renumbered without the vertices that none has."""
    used = np.zeros(len(x), dtype=bool)
    used[cells] = True
    return Mesh(cell_type, x[used], (np.cumsum(used) - 1)[cells])


def row_labels(rows: np.ndarray) -> np.ndarray:
    """A number for each row of vertex numbers, equal where the rows hold the same vertices."""
    base = int(rows.max(initial=0)) + 1
    labels = np.zeros(len(rows), dtype=np.int64)
    for column in np.sort(rows, axis=1).T:
        if int(labels.max(initial=0)) * base >= 2**62:
            labels = np.unique(labels, return_inverse=True)[1]
        labels = labels * base + column
    return labels


def in_3d(x: np.ndarray) -> np.ndarray:
    """Points (n, dim) as files have them: (n, 3), filled with zeros."""
    return np.pad(x, [(0, 0), (0, 3 - x.shape[1])])


def outlines(corners: np.ndarray) -> np.ndarray:
    """The corners (polygon, corner, ...) of triangles or quadrilaterals, in turn around each."""
    return corners[:, VTK_ORDER["quadrilateral"]] if corners.shape[1] == 4 else corners


def point_text(x: np.ndarray) -> str:
    """A point for a message, as in (0.5, 1)."""
    return f"({', '.join(f'{coordinate:.6g}' for coordinate in x)})"


def l_shape(cell_type: str, n: int) -> Mesh:
    """The unit square of n × n cells, without its upper right quarter."""
    square = unit_box(cell_type, n)
    upper_right = (square.x[square.cells].mean(axis=1) > 0.5).all(axis=1)
    return without_unused_vertices(cell_type, square.x, square.cells[~upper_right])
