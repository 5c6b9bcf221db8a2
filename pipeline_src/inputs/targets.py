"""The built-in targets d, and the exact solutions that are known for some of them."""

from dataclasses import dataclass

import numpy as np

from pipeline_src.geometry.cells import Field


@dataclass(frozen=True)
class ExactSolution:
    values: Field
    """u, then z."""
    gradients: Field
    """The components of ∇u, then those of ∇z."""
    width: float
    """Of its narrowest feature."""


@dataclass(frozen=True)
class BuiltInTarget:
    d: Field
    exact: ExactSolution | None = None
    width: float = np.inf
    """Of its narrowest feature, where that is known."""
    formula: str | None = None
    """The same function as text, from which its bounds on a cell follow."""


def gaussian(alpha: float, dim: int) -> BuiltInTarget:
    """u = K₂eʸ with y = −K₁|x − ½|², z = −αΔu and d = u + αΔ²u."""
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

    return BuiltInTarget(d, ExactSolution(values, gradients, K1**-0.5))


def boundary_layer(alpha: float, dim: int) -> BuiltInTarget:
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
    return BuiltInTarget(lambda x: np.ones(x.shape[1]), exact, formula="1")


def sine(alpha: float, dim: int) -> BuiltInTarget:
    """d = Π sin πxᵢ, an eigenfunction of −Δ with λ = dim π²: u = d / (1 + αλ²), z = αλu."""
    eigenvalue = dim * np.pi**2
    amplitudes = np.array([1, alpha * eigenvalue]) / (1 + alpha * eigenvalue**2)

    def d(x: np.ndarray) -> np.ndarray:
        return np.sin(np.pi * x).prod(axis=0)

    def gradients(x: np.ndarray) -> np.ndarray:
        grad_d = np.stack([np.pi * d(x + shift[:, None]) for shift in np.eye(dim) / 2])
        return np.concatenate([amplitude * grad_d for amplitude in amplitudes])

    return BuiltInTarget(d, ExactSolution(lambda x: amplitudes[:, None] * d(x), gradients, 0.5))


def disc(centre: list[float], radius: float) -> BuiltInTarget:
    def d(x: np.ndarray) -> np.ndarray:
        return np.asarray(sum((xi - c) ** 2 for xi, c in zip(x, centre, strict=True)) <= radius**2)

    squares = " + ".join(f"({x} - {c!r})^2" for x, c in zip("xyz", centre, strict=False))
    return BuiltInTarget(d, width=2 * radius, formula=f"{squares} <= {radius!r}^2")
