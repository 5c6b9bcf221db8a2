"""Which cells to refine. Each strategy marks the worst cell, and treats equal cells alike."""

import numpy as np

from pipeline_src.numerics.regularisation import TIE


def _at_least(eta: np.ndarray, threshold: float) -> np.ndarray:
    return eta >= threshold * (1 - TIE)


def maximum(eta: np.ndarray, theta: float) -> np.ndarray:
    """η_T ≥ θ max η_T"""
    return _at_least(eta, theta * eta.max())


def doerfler(eta: np.ndarray, theta: float) -> np.ndarray:
    """The fewest cells with Σ η_T² ≥ θη², and any that tie with the last of them."""
    descending = np.sort(eta)[::-1]
    bulk = np.cumsum(descending**2)
    return _at_least(eta, descending[np.searchsorted(bulk, theta * bulk[-1])])


def equidistribution(eta: np.ndarray, theta: float) -> np.ndarray:
    """η_T ≥ θη / √(number of cells)"""
    return _at_least(eta, theta * np.sqrt(np.mean(eta**2)))


MARKINGS = {"maximum": maximum, "doerfler": doerfler, "equidistribution": equidistribution}
