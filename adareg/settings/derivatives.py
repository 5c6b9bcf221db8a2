"""The gradient of a formula, by the chain rule at each node of its syntax tree."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

PARTIALS: dict[Callable[..., Any], Callable[..., list[Any]]] = {
    np.add: lambda a, b: [1, 1],
    np.subtract: lambda a, b: [1, -1],
    np.multiply: lambda a, b: [b, a],
    np.divide: lambda a, b: [1 / b, -a / b**2],
    np.mod: lambda a, b: [1, -np.floor(a / b)],
    np.power: lambda a, b: [b * a ** (b - 1), a**b * np.log(a)],
    np.positive: lambda a: [1],
    np.negative: lambda a: [-1],
    np.sin: lambda a: [np.cos(a)],
    np.cos: lambda a: [-np.sin(a)],
    np.tan: lambda a: [np.cos(a) ** -2],
    np.asin: lambda a: [(1 - a**2) ** -0.5],
    np.acos: lambda a: [-((1 - a**2) ** -0.5)],
    np.atan: lambda a: [1 / (1 + a**2)],
    np.sinh: lambda a: [np.cosh(a)],
    np.cosh: lambda a: [np.sinh(a)],
    np.tanh: lambda a: [np.cosh(a) ** -2],
    np.exp: lambda a: [np.exp(a)],
    np.log: lambda a: [1 / a],
    np.log10: lambda a: [1 / (a * np.log(10))],
    np.sqrt: lambda a: [0.5 * a**-0.5],
    np.abs: lambda a: [np.sign(a)],
    np.atan2: lambda y, x: [x / (x**2 + y**2), -y / (x**2 + y**2)],
    np.hypot: lambda a, b: [a / np.hypot(a, b), b / np.hypot(a, b)],
    np.minimum: lambda a, b: [a <= b, a > b],
    np.maximum: lambda a, b: [a >= b, a < b],
    np.where: lambda test, a, b: [0, test != 0, test == 0],
}
"""The derivatives of each function by its arguments. All other functions are constant in pieces."""


@dataclass(frozen=True)
class WithGradient:
    """Values at points, with their gradient (dim, n)."""

    value: np.ndarray
    gradient: np.ndarray


def apply(function: Callable[..., Any], *arguments: Any) -> Any:
    """A function of arguments, of which some have a gradient."""
    values = [np.asarray(getattr(argument, "value", argument), float) for argument in arguments]
    value = np.asarray(function(*values), dtype=float)
    if function not in PARTIALS:
        return value
    # A factor of 0 wins over one that is not finite, as in the branch of `where` that is not taken.
    terms = (
        np.where((partial == 0) | (argument.gradient == 0), 0, partial * argument.gradient)
        for partial, argument in zip(PARTIALS[function](*values), arguments, strict=True)
        if isinstance(argument, WithGradient)
    )
    return WithGradient(value, np.asarray(sum(terms)))
