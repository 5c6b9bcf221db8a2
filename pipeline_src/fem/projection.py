"""Cell-wise L² projection of a function that is known only pointwise.

For any polynomial p of degree k, (d, p) = (Πd, p) and ‖d − p‖² = ‖Πd − p‖² + ‖d − Πd‖². So the
target is integrated once per mesh, here, and the forms see only polynomials.

A cell is integrated on equal pieces, and its `sampling` is the largest volume a piece may have.
The module `survey` finds that before the loop starts.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations

import numpy as np

from pipeline_src.fem import reference
from pipeline_src.fem.mesh import DistributedMesh
from pipeline_src.fem.reference import lagrange
from pipeline_src.geometry import cells
from pipeline_src.geometry.cells import PointFunction, corner_weights, is_simplex, sweep_key
from pipeline_src.geometry.jacobians import densities, jacobians

POINTS_PER_BATCH = 2**15  # keeps the temporaries in cache


@dataclass(frozen=True)
class Projection:
    """Πd, the polynomials that are closest to d on each cell, and what they miss."""

    coefficients: np.ndarray
    """(component, cell, local node)"""
    remainder: np.ndarray
    """‖d − Πd‖² on each cell: (component, cell)."""


@dataclass(frozen=True)
class _Rule:
    points: np.ndarray
    weights: np.ndarray
    """They sum to 1."""
    geometry: np.ndarray
    basis: np.ndarray
    projector: np.ndarray
    """Maps values at the points to coefficients, on any affine cell."""
    slopes: np.ndarray
    """The derivatives (axis, point, corner) of `geometry`, for cells that need not be affine."""


@lru_cache(maxsize=32)
def _rule(cell_type: str, degree: int, pieces_per_side: int) -> _Rule:
    exactness = 2 * degree + (7 if cell_type == "interval" else 2)
    points, weights = reference.rule(cell_type, exactness)
    pieces = cells.subdivide(cell_type, pieces_per_side)
    points = (corner_weights(cell_type, points) @ pieces).reshape(-1, points.shape[1])
    weights = np.tile(weights / weights.sum(), len(pieces)) / len(pieces)
    basis = reference.basis(cell_type, degree, points)
    weighted = basis * weights[:, None]
    projector = weighted @ np.linalg.inv(basis.T @ weighted)
    slopes = cells.corner_slopes(cell_type, points[: 0 if is_simplex(cell_type) else None])
    slopes = np.ascontiguousarray(slopes.swapaxes(0, 1))
    return _Rule(points, weights, corner_weights(cell_type, points), basis, projector, slopes)


def points_per_piece(cell_type: str, degree: int) -> int:
    """The number of samples that a projection takes on each piece of a cell."""
    return len(_rule(cell_type, degree, 1).points)


def _fit(values: np.ndarray, weights: np.ndarray, rule: _Rule) -> np.ndarray:
    if weights.ndim == 1:
        return np.asarray(values @ rule.projector)
    mass = (rule.basis.T * weights[:, None]) @ rule.basis
    return np.linalg.solve(mass, ((values * weights) @ rule.basis)[..., None])[..., 0]


def _project_batch(
    field: PointFunction, cell_type: str, corners: np.ndarray, rule: _Rule
) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and the mean square of the remainder."""
    x = np.ascontiguousarray(corners.transpose(2, 0, 1)) @ rule.geometry.T
    values = np.asarray(field(x.reshape(len(x), -1)), dtype=float).reshape(-1, *x.shape[1:])
    weights = rule.weights
    if not is_simplex(cell_type):
        weights = densities(jacobians(rule.slopes, corners.T)) * weights
        weights /= weights.sum(axis=1, keepdims=True)
    coefficients = _fit(values, weights, rule)
    squares = (values - coefficients @ rule.basis.T) ** 2
    return coefficients, squares @ weights if weights.ndim == 1 else (squares * weights).sum(axis=2)


def _sort_corners(degree: int, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tetrahedra with their corners in geometric order, and where that moves each node.

    Their rules are not symmetric, so otherwise the numbering would show in a rough target.
    """
    order = np.argsort(sweep_key(corners), axis=1)
    nodes = corner_weights("tetrahedron", lagrange("tetrahedron", degree).basix_element.points)
    moves = np.zeros((4, 4, 4, 4, len(nodes)), dtype=np.int8)
    for permutation in permutations(range(4)):
        moves[permutation] = cells.nearest_nodes(nodes[:, permutation], nodes)
    return np.take_along_axis(corners, order[:, :, None], axis=1), moves[tuple(order.T)]


def projection(
    field: PointFunction,
    mesh: DistributedMesh,
    degree: int,
    sampling: np.ndarray | float,
    n_components: int = 1,
    chosen: np.ndarray | slice = slice(None),
) -> Projection:
    """The projection of a field on the owned cells, or on the `chosen` ones."""
    cell_type = mesh.cell_type
    corners = mesh.corners[chosen]
    volumes = mesh.volumes[chosen]
    # How often to halve the sides, so that no piece is larger than the sampling.
    levels = np.ceil(np.log2(np.maximum(volumes / sampling, 1)) / mesh.dim - 1e-6).astype(int)
    moves = None
    if cell_type == "tetrahedron":
        corners, moves = _sort_corners(degree, corners)
    coefficients = np.empty((n_components, len(corners), lagrange(cell_type, degree).dim))
    remainder = np.empty((n_components, len(corners)))
    for level in np.flatnonzero(np.bincount(levels)):
        rule = _rule(cell_type, degree, 2 ** int(level))
        cells = np.flatnonzero(levels == level)
        batch_size = max(1, POINTS_PER_BATCH // len(rule.points))
        for batch in np.split(cells, range(batch_size, len(cells), batch_size)):
            with np.errstate(all="ignore"):
                result = _project_batch(field, cell_type, corners[batch], rule)
            coefficients[:, batch], remainder[:, batch] = result
    if moves is not None:
        coefficients = np.take_along_axis(coefficients, moves[None], axis=2)
    return Projection(coefficients, remainder * volumes)
