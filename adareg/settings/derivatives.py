"""The derivatives of a formula, by the chain rule at each node of its syntax tree."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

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


@dataclass(frozen=True, eq=False)
class WithGradient(NDArrayOperatorsMixin):
    """Values at points, with their gradient (dim, n)."""

    value: np.ndarray
    gradient: np.ndarray

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any) -> Any:
        return apply(function, *arguments)


@dataclass(frozen=True, eq=False)
class Jet(NDArrayOperatorsMixin):
    """Values with their first two derivatives by one variable. NumPy's functions carry them on."""

    value: Any
    first: Any = 0.0
    second: Any = 0.0

    @classmethod
    def variable(cls, values: np.ndarray) -> "Jet":
        """The variable itself."""
        return cls(values, 1.0)

    @classmethod
    def of(cls, values: Any) -> "Jet":
        """A jet as it is, and anything else as a constant."""
        return values if isinstance(values, Jet) else cls(values)

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any) -> Any:
        return apply_twice(function, *arguments)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return apply_twice(function, *arguments) if function is np.where else NotImplemented


def _times(a: Any, b: Any) -> Any:
    """A factor of 0 wins over one that is not finite, as in the branch of `where` not taken."""
    for factor, other in ((a, b), (b, a)):
        if np.ndim(factor) == 0 and factor in (0, 1):
            return other if factor else 0.0
    product = np.multiply(a, b, dtype=float)
    return np.where((a == 0) | (b == 0), 0, product) if np.isnan(product).any() else product


def _sum(terms: list[Any]) -> Any:
    """Without a pass over an array for each term that is 0."""
    first, *others = [term for term in terms if np.ndim(term) or term] or [0.0]
    return sum(others, np.asarray(first, float))


def _partials(function: Callable[..., Any], values: list[Any], varies: list[bool]) -> list[Any]:
    if function is np.power and not varies[1]:  # which spares a power and a logarithm
        a, b = values
        return [b * a ** (b - 1), 0]
    return PARTIALS[function](*values)


def apply(function: Callable[..., Any], *arguments: Any) -> Any:
    """A function of arguments, of which some have a gradient."""
    values = [np.asarray(getattr(argument, "value", argument), float) for argument in arguments]
    value = np.asarray(function(*values), dtype=float)
    if function not in PARTIALS:
        return value
    varies = [isinstance(argument, WithGradient) for argument in arguments]
    pairs = compress(zip(_partials(function, values, varies), arguments, strict=True), varies)
    return WithGradient(value, _sum([_times(partial, a.gradient) for partial, a in pairs]))


def apply_twice(function: Callable[..., Any], *arguments: Any) -> Any:
    """A function of arguments, of which some are jets. `apply` differentiates the partials."""
    values = [np.asarray(getattr(argument, "value", argument), float) for argument in arguments]
    value = np.asarray(function(*values), dtype=float)
    if function not in PARTIALS:
        return value
    varies = [isinstance(argument, Jet) for argument in arguments]
    once = [
        WithGradient(plain, argument.first) if isinstance(argument, Jet) else plain
        for plain, argument in zip(values, arguments, strict=True)
    ]
    first, second = [], []
    pairs = compress(zip(_partials(function, once, varies), arguments, strict=True), varies)
    for partial, a in pairs:
        factor, slope = getattr(partial, "value", partial), getattr(partial, "gradient", 0)
        first.append(_times(factor, a.first))
        second += [_times(slope, a.first), _times(factor, a.second)]
    return Jet(value, _sum(first), _sum(second))
