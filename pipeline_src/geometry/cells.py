"""Meshes as arrays, and the geometry of their reference cells.

Corners are in Basix order: those of a quadrilateral or hexahedron count in binary, x fastest.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import combinations, permutations
from math import factorial

import numpy as np

from pipeline_src.geometry.jacobians import determinants, jacobians

DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}

NEWTON_STEPS = 6
"""To invert the map of a quadrilateral or a hexahedron. The digits double with each."""

PointFunction = Callable[[np.ndarray], np.ndarray]
"""Maps points (dim, n) to values (n,) or (component, n)."""


@dataclass(frozen=True)
class Labels:
    """Cells or facets with the same tags share a label."""

    numbers: np.ndarray
    """The label of each cell, or of each (cell, facet)."""
    tags: list[list[str]]
    """The names and numbers that each label answers to."""


@dataclass(frozen=True)
class Mesh:
    """A mesh as NumPy arrays, or one rank's block of their rows."""

    cell_type: str
    x: np.ndarray
    """(vertex, dim)"""
    cells: np.ndarray
    """(cell, corner)"""
    labels: dict[str, Labels] = field(default_factory=dict)
    """Under `cell_label` and `facet_label`, if it has tags."""

    @property
    def dim(self) -> int:
        """The dimension of the cells and of space."""
        return DIMENSIONS[self.cell_type]


def is_simplex(cell_type: str) -> bool:
    """True for intervals, triangles and tetrahedra."""
    return cell_type in SIMPLICES.values()


def grid_indices(size: int | np.ndarray, dim: int) -> np.ndarray:
    """All index tuples of a size^dim grid, the first index fastest."""
    return np.indices(np.broadcast_to(size, dim)[::-1].tolist())[::-1].reshape(dim, -1).T


def reference_corners(cell_type: str) -> np.ndarray:
    """The corners (corner, dim) of the reference cell."""
    dim = DIMENSIONS[cell_type]
    return np.eye(dim + 1, dim, -1) if is_simplex(cell_type) else grid_indices(2, dim) * 1.0


def gathered(x: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """`x[vertices]`, laid out so that arithmetic runs along the cells, which is far quicker."""
    return np.ascontiguousarray(x.T).take(vertices.T, axis=1).T


def corner_weights(cell_type: str, points: np.ndarray) -> np.ndarray:
    """The (multi)linear shape functions at reference points: (point, corner)."""
    if is_simplex(cell_type):
        return np.column_stack([1 - points.sum(axis=1), points])
    X = points[:, None]
    return np.where(reference_corners(cell_type), X, 1 - X).prod(axis=2)


def corner_slopes(cell_type: str, points: np.ndarray) -> np.ndarray:
    """The derivatives (point, axis, corner) of the shape functions at reference points."""
    # The shape functions are linear along each axis, so a unit difference is exact.
    weights = corner_weights(cell_type, points)
    steps = np.eye(DIMENSIONS[cell_type])
    return np.stack([corner_weights(cell_type, points + e) - weights for e in steps], axis=1)


def facet_corners(cell_type: str) -> np.ndarray:
    """The numbers (facet, corner) of each facet's corners within its cell, in Basix order."""
    corners = reference_corners(cell_type)
    dim = DIMENSIONS[cell_type]
    if is_simplex(cell_type) and dim > 1:
        return np.array(list(combinations(range(len(corners)), dim))[::-1])
    sides = (np.flatnonzero(column == side).tolist() for column in corners.T for side in (0, 1))
    return np.array(sorted(sides))


def signed_densities(cell_type: str, corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """det J (cell, point) at reference points. A simplex has the same at all: (cell, 1)."""
    points = np.zeros_like(points[:1]) if is_simplex(cell_type) else points
    return determinants(jacobians(corner_slopes(cell_type, points).swapaxes(0, 1), corners.T))


def nearest_nodes(points: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The number of the node (node, dim) at each of some points (..., dim) that are on one."""
    return np.asarray(np.abs(points[..., None, :] - nodes).sum(axis=-1).argmin(axis=-1))


def reference_points(cell_type: str, corners: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Where each point lies in its cell, by Newton's method. In a box it stops at the sides."""
    X = np.full(x.shape, 0.5)
    simplex = is_simplex(cell_type)
    steps = 1 if simplex else NEWTON_STEPS
    for _ in range(steps):
        miss = x - np.einsum("tc,tcd->td", corner_weights(cell_type, X), corners)
        J = (corner_slopes(cell_type, X) @ corners).transpose(0, 2, 1)
        X += np.linalg.solve(J, miss[:, :, None])[:, :, 0]
        X = X if simplex else X.clip(0, 1)
    return X


def volumes(cell_type: str, corners: np.ndarray) -> np.ndarray:
    """The sizes of the cells with these corners (cell, corner, dim)."""
    dim = DIMENSIONS[cell_type]
    gauss = 0.5 + (grid_indices(2, dim) - 0.5) / np.sqrt(3)
    reference_volume = 1 / factorial(dim) if is_simplex(cell_type) else 1
    return np.abs(signed_densities(cell_type, corners, gauss).mean(axis=1)) * reference_volume


def box_pieces(cell_type: str) -> np.ndarray:
    """The unit box as cells of this type, by corner number: itself, or Kuhn's simplices."""
    dim = DIMENSIONS[cell_type]
    if not is_simplex(cell_type):
        return np.arange(2**dim)[None]
    return np.array([np.cumsum([0, *steps]) for steps in permutations(2 ** np.arange(dim))])


def subdivide(cell_type: str, n: int) -> np.ndarray:
    """The reference cell cut into n^dim equal pieces: (piece, corner, dim)."""
    dim = DIMENSIONS[cell_type]
    offsets = grid_indices(2, dim)[box_pieces(cell_type)]
    pieces = (grid_indices(n, dim)[:, None, None] + offsets).reshape(-1, *offsets.shape[1:])
    if is_simplex(cell_type):
        # Kuhn's simplices tile the wedge x₁ ≥ x₂ ≥ x₃, and a shear maps it to the reference cell.
        pieces = -np.diff(pieces, axis=2, append=0)
        pieces = pieces[(pieces >= 0).all(axis=(1, 2))]
    return pieces / n


def cell_containing(cell_nodes: np.ndarray, n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """One cell around each node, and the node's place in that cell."""
    entry = np.empty(n_nodes, dtype=np.int64)
    entry[cell_nodes.ravel()] = np.arange(cell_nodes.size)
    return np.divmod(entry, cell_nodes.shape[1])


def sweep_key(x: np.ndarray) -> np.ndarray:
    """A number to sort points (..., dim) by, along a direction that no mesh line is normal to."""
    direction = (np.pi * 1e-7, np.e * 1e-4, 1.0)[-x.shape[-1] :]
    return np.asarray(sum(weight * x[..., axis] for axis, weight in enumerate(direction)))
