"""The paper's targets d and a smooth one, with the exact solutions where those are known."""

import numpy as np

from pipeline_src.exact import ExactSolution
from pipeline_src.target import FunctionTarget


def gaussian(alpha: float, dim: int) -> FunctionTarget:
    """The Gaussian: u = K₂eʸ with y = −K₁|x − ½|², z = −αΔu and d = u + αΔ²u."""
    K1 = 500
    K2 = 1 / (1 + 4 * dim * (dim + 2) * alpha * K1**2)

    def y_and_u(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        y = -K1 * ((x - 0.5) ** 2).sum(axis=0)
        return y, K2 * np.exp(y)

    def d(x: np.ndarray) -> np.ndarray:
        y, u = y_and_u(x)
        return (1 + 4 * alpha * K1**2 * (4 * y**2 + 4 * (dim + 2) * y + dim * (dim + 2))) * u

    def values(x: np.ndarray) -> np.ndarray:
        y, u = y_and_u(x)
        return np.stack([u, 2 * alpha * K1 * (2 * y + dim) * u])

    def gradients(x: np.ndarray) -> np.ndarray:
        y, u = y_and_u(x)
        grad_u = -2 * K1 * (x - 0.5) * u
        return np.concatenate([grad_u, 2 * alpha * K1 * (2 * y + dim + 2) * grad_u])

    exact = ExactSolution(values, gradients, K1**-0.5)
    return FunctionTarget(d, exact, settings={"kind": "gaussian"})


def boundary_layer(alpha: float, dim: int) -> FunctionTarget:
    """d = 1. In 1D, w = (u − 1) + iz/√α is a sum of two decaying exponentials."""
    omega = (4 * alpha) ** -0.25
    k = (1 + 1j) * omega

    def layers(x: np.ndarray) -> np.ndarray:
        return np.exp(-k * np.stack([x[0], 1 - x[0]])) / (1 + np.exp(-k))

    def values(x: np.ndarray) -> np.ndarray:
        w = -layers(x).sum(axis=0)
        return np.stack([1 + w.real, np.sqrt(alpha) * w.imag])

    def gradients(x: np.ndarray) -> np.ndarray:
        left, right = layers(x)
        dw = k * (left - right)
        return np.stack([dw.real, np.sqrt(alpha) * dw.imag])

    exact = ExactSolution(values, gradients, 1 / omega) if dim == 1 else None
    return FunctionTarget(lambda x: np.ones(x.shape[1]), exact, settings={"kind": "boundary_layer"})


def sine(alpha: float, dim: int) -> FunctionTarget:
    """d = Π sin πxᵢ, an eigenfunction of −Δ with λ = dim π²: u = d / (1 + αλ²), z = αλu."""
    eigenvalue = dim * np.pi**2
    amplitudes = np.array([1, alpha * eigenvalue]) / (1 + alpha * eigenvalue**2)

    def d(x: np.ndarray) -> np.ndarray:
        return np.sin(np.pi * x).prod(axis=0)

    def gradients(x: np.ndarray) -> np.ndarray:
        grad_d = np.stack([np.pi * d(x + shift[:, None]) for shift in np.eye(dim) / 2])
        return np.concatenate([amplitude * grad_d for amplitude in amplitudes])

    exact = ExactSolution(lambda x: amplitudes[:, None] * d(x), gradients, 0.5)
    return FunctionTarget(d, exact, settings={"kind": "sine"})


def disc(centre: list[float], radius: float) -> FunctionTarget:
    """d = 1 in a disc, or a ball in 3D, and 0 outside it."""

    def d(x: np.ndarray) -> np.ndarray:
        return np.asarray(sum((xi - c) ** 2 for xi, c in zip(x, centre, strict=True)) <= radius**2)

    settings = {"kind": "disc", "centre": centre, "radius": radius}
    return FunctionTarget(d, width=2 * radius, settings=settings)
