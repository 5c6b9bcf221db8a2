"""Jacobians of cells and facets. Their small axes come first, which makes NumPy quick."""

import numpy as np


def jacobians(slopes: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """∂x/∂X as (reference axis, dim, cell, point).

    Args:
        slopes: The derivatives (reference axis, point, corner) of the shape functions.
        corners: The coordinates (dim, corner, cell).
    """
    return np.stack([(along @ corners).transpose(0, 2, 1) for along in slopes])


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a × b along the first axis. NumPy's moves that to the end, and takes five times as long."""
    return np.stack([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


def determinants(J: np.ndarray) -> np.ndarray:
    """det J of square Jacobians, far quicker than NumPy's for such small ones."""
    if len(J) == 1:
        return np.asarray(J[0, 0])
    if len(J) == 2:
        return np.asarray(J[0, 0] * J[1, 1] - J[0, 1] * J[1, 0])
    return np.asarray((J[0] * cross(J[1], J[2])).sum(axis=0))


def cofactors(J: np.ndarray) -> np.ndarray:
    """det J times the gradient of each reference coordinate: (reference axis, dim, ...)."""
    if len(J) == 1:
        return np.ones_like(J)
    if len(J) == 2:
        return np.array([[J[1, 1], -J[1, 0]], [-J[0, 1], J[0, 0]]])
    return np.stack([cross(J[axis - 2], J[axis - 1]) for axis in range(3)])


def densities(J: np.ndarray) -> np.ndarray:
    """dx/dX, the ratio of sizes to the reference shape's, for facets as well as cells."""
    if J.shape[0] == J.shape[1]:
        return np.abs(determinants(J))
    spanned = J[0] if len(J) == 1 else cross(J[0], J[1])
    return np.asarray(np.linalg.norm(spanned, axis=0))
