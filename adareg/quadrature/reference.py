"""Tables on the reference cell: Lagrange bases, quadrature rules, and the cell cut into pieces.

A shape is a cell type, or `point` for the end of an interval.
"""

from functools import cache

import numpy as np

from pipeline_src.fem import basis, lagrange, rule
from pipeline_src.geometry.cells import DIMENSIONS, subdivide


def dimension(shape: str) -> int:
    """The dimension of a shape."""
    return DIMENSIONS.get(shape, 0)


@cache
def nodes(shape: str, degree: int) -> np.ndarray:
    """The Lagrange nodes (node, dim). Those of degree 1 are the corners."""
    if shape == "point":
        return np.empty((1, 0))
    return np.asarray(lagrange(shape, degree, broken=True).basix_element.points)


def derivatives(shape: str, degree: int, points: np.ndarray) -> np.ndarray:
    """The derivatives (axis, point, node) of the Lagrange basis."""
    element = lagrange(shape, degree, broken=True).basix_element
    return np.asarray(element.tabulate(1, np.ascontiguousarray(points))[1:, :, :, 0])


@cache
def basis_on_rule(shape: str, degree: int, exactness: int) -> np.ndarray:
    """The Lagrange basis (point, node) at the points of a rule."""
    return basis(shape, degree, rule(shape, exactness)[0])


@cache
def inverse_mass(shape: str, degree: int) -> np.ndarray:
    """The inverse mass matrix of the Lagrange basis, on a cell of size 1."""
    table = basis_on_rule(shape, degree, 2 * degree)
    weights = rule(shape, 2 * degree)[1]
    return np.asarray(np.linalg.inv(table.T * (weights / weights.sum()) @ table))


@cache
def pieces(shape: str) -> np.ndarray:
    """The corners (piece, corner, dim) of the equal pieces that a quadrature cuts a cell into."""
    # Many pieces are cheap on a line, and then fewer levels reach a given size.
    return subdivide(shape, 16 if shape == "interval" else 2)


@cache
def restriction(shape: str, degree: int) -> np.ndarray:
    """The map (piece · node, node) from a polynomial's nodal values to those on its pieces."""
    on_pieces = basis(shape, 1, nodes(shape, degree)) @ pieces(shape)
    return basis(shape, degree, on_pieces.reshape(-1, dimension(shape)))
