"""Updates of α_h. Each keeps α ≤ α_h and never raises it."""

import numpy as np

# Values this close count as equal, so that rounding cannot break a symmetry.
TIE = 1e-7


def paper_update(alpha_h: np.ndarray, alpha: float, eta: np.ndarray, rho: float) -> np.ndarray:
    """α_h ← α + (α_h − α)(1 + r(ρ − 1)), with r = (η_α,T − min) / (max − min).

    Where all η_α,T are equal and positive, r = 1: the paper's r = 0 would never end.
    """
    spread = np.ptp(eta)
    r = (eta - eta.min()) / spread if spread > TIE * eta.max() else eta > 0
    return scaled_excess(alpha_h, alpha, 1 + r * (rho - 1))


def equidistribute_update(
    alpha_h: np.ndarray, alpha: float, eta: np.ndarray, volumes: np.ndarray, tolerance: float
) -> np.ndarray:
    """η_α,T is linear in α_h − α, so aim each cell at its share of a goal for η_α.

    The goal is half the tolerance, but no less than a hundredth of η_α. Aiming lower at once would
    flatten α_h wherever the early, smeared-out state has a gradient that the true one lacks.
    """
    goal = max(tolerance / 2, float(np.linalg.norm(eta)) / 100)
    share = goal * np.sqrt(volumes / volumes.sum())
    return scaled_excess(alpha_h, alpha, (share / np.maximum(eta, share)).clip(1e-3))


def scaled_excess(alpha_h: np.ndarray, alpha: float, factor: np.ndarray | float) -> np.ndarray:
    """α_h ← α + (α_h − α)·factor; a factor of 1 leaves α_h as it is, to the last bit."""
    return np.where(factor < 1, np.minimum(alpha + (alpha_h - alpha) * factor, alpha_h), alpha_h)
