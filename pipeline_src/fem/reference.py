"""Lagrange elements and quadrature rules on a reference cell, or on a `point`."""

from functools import cache

import basix.ufl
import numpy as np

type Element = basix.ufl._ElementBase


@cache
def lagrange(
    cell_type: str, degree: int, shape: tuple[int, ...] | None = None, broken: bool = False
) -> Element:
    """The element with equispaced nodes. It is discontinuous if `broken`."""
    variant = basix.LagrangeVariant.equispaced
    return basix.ufl.element("P", cell_type, degree, variant, shape=shape, discontinuous=broken)


def basis(shape: str, degree: int, points: np.ndarray) -> np.ndarray:
    """The Lagrange basis (point, node) at points of the reference cell."""
    if shape == "point":
        return np.ones((len(points), 1))
    element = lagrange(shape, degree, broken=True).basix_element
    return np.asarray(element.tabulate(0, np.ascontiguousarray(points))[0, :, :, 0])


@cache
def rule(shape: str, exactness: int) -> tuple[np.ndarray, np.ndarray]:
    """Points (point, dim) and positive weights, exact for polynomials up to this degree."""
    if shape == "point":
        return np.empty((1, 0)), np.ones(1)
    # Xiao and Gimbutas's weights are positive, which the default rule's on tetrahedra are not.
    family = "xiao_gimbutas" if shape in ("triangle", "tetrahedron") else "gauss_jacobi"
    kind = basix.QuadratureType[family]
    points, weights = basix.make_quadrature(basix.CellType[shape], max(exactness, 1), kind)
    return np.asarray(points), np.asarray(weights)
