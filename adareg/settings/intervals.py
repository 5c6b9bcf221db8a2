"""Interval arithmetic: bounds that a formula keeps on a whole cell or facet, however it varies.

Sampling can miss a narrow well. Bounds cannot, so they tell the quadrature where to look closer.
They hold up to rounding, and may be wider than the formula's true range.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

type Bounds = tuple[Any, Any]


@dataclass(frozen=True)
class Interval:
    """Bounds of a function on some pieces of the domain.

    `low` and `high` are (corner, piece) for bounds that are linear on each piece, or else
    (1, piece). Linear bounds can tell that x < y on a triangle beside the diagonal.
    """

    low: np.ndarray
    high: np.ndarray
    may_jump: Any = False
    """True for each piece on which the function may be discontinuous."""

    @classmethod
    def of(cls, value: Any) -> "Interval":
        """An interval as it is, or the interval that holds one number."""
        if isinstance(value, Interval):
            return value
        number = np.reshape(value, (1, 1)).astype(float)
        return cls(number, number)

    @property
    def range(self) -> Bounds:
        """The least and the largest value on each piece."""
        return self.low.min(axis=0), self.high.max(axis=0)


def _monotone(function: Callable[..., Any], *arguments: Bounds) -> Bounds:
    """A function that is monotone in each argument has its extremes at their ends."""
    distinct = [ends[:1] if ends[0] is ends[1] else ends for ends in arguments]
    values = [function(*ends) for ends in product(*distinct)]
    return reduce(np.minimum, values), reduce(np.maximum, values)


def _unless(unknown: Any, bounds: Bounds, largest: float = np.inf) -> Bounds:
    return np.where(unknown, -largest, bounds[0]), np.where(unknown, largest, bounds[1])


def _has_zero(a: Bounds) -> Any:
    return (a[0] <= 0) & (a[1] >= 0)


def _absolute(a: Bounds) -> Bounds:
    low, high = _monotone(np.abs, a)
    return np.where(_has_zero(a), 0, low), high


def _within(least: float, most: float, function: Callable[..., Any], a: Bounds) -> Bounds:
    """A monotone function that is defined between two limits."""
    return _monotone(function, (np.clip(a[0], least, most), np.clip(a[1], least, most)))


def _passes(a: Bounds, point: float, period: float) -> Any:
    """True if the interval holds point + n · period for some whole n."""
    return np.floor((a[1] - point) / period) >= np.ceil((a[0] - point) / period)


def _wave(function: Callable[..., Any], crest: float, a: Bounds) -> Bounds:
    low, high = _monotone(function, a)
    low = np.where(_passes(a, crest + np.pi, 2 * np.pi), -1, low)
    return low, np.where(_passes(a, crest, 2 * np.pi), 1, high)


def _product(a: Bounds, b: Bounds) -> Bounds:
    # A factor that is exactly 0 wins over one that has no bound.
    return _monotone(lambda x, y: np.where((x == 0) | (y == 0), 0, x * y), a, b)


def _quotient(a: Bounds, b: Bounds) -> Bounds:
    return _product(a, _unless(_has_zero(b), _monotone(np.reciprocal, b)))


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    n = exponent[0]
    if np.all((n == exponent[1]) & (n % 2 == 0)):
        return _monotone(np.power, _absolute(base), exponent)
    is_fixed = n == exponent[1]
    is_whole = is_fixed & (n % 1 == 0)
    # Below 0, a fixed fraction of a power does not exist, and a changing one can be anything.
    usable = (np.where(is_whole, base[0], np.maximum(base[0], 0)), base[1])
    low, high = _monotone(np.power, usable, exponent)
    low = np.where(is_whole & (n % 2 == 0) & _has_zero(base), 0, low)
    return _unless((n < 0) & _has_zero(base) | ~is_fixed & (base[0] < 0), (low, high))


def _truth(a: Bounds) -> Bounds:
    """Two flags: that it is surely not 0, and that it is possibly not 0."""
    return 1.0 * ~_has_zero(a), 1.0 * ((a[0] != 0) | (a[1] != 0))


def _logical(function: Callable[..., Any], *arguments: Bounds) -> Bounds:
    return _monotone(function, *map(_truth, arguments))


def _where(test: Bounds, a: Bounds, b: Bounds) -> Bounds:
    surely, possibly = _truth(test)
    low = np.minimum(np.where(possibly, a[0], np.inf), np.where(surely, np.inf, b[0]))
    high = np.maximum(np.where(possibly, a[1], -np.inf), np.where(surely, -np.inf, b[1]))
    return low, high


def _crosses_cut(y: Bounds, x: Bounds) -> Any:
    """atan2 jumps from π to −π across the negative x axis."""
    return (y[0] < 0) & (y[1] >= 0) & (x[0] < 0)


def _wraps(a: Bounds, b: Bounds) -> Any:
    low, high = _monotone(np.floor, _quotient(a, b))
    return low != high


def _remainder(a: Bounds, b: Bounds) -> Bounds:
    low, high = _monotone(np.mod, a, b)
    wraps = _wraps(a, b)
    return np.where(wraps, np.minimum(b[0], 0), low), np.where(wraps, np.maximum(b[1], 0), high)


_LOGICAL = (np.logical_and, np.logical_or, np.logical_not)
# Every function that is not listed here is monotone in each argument.
_BOUNDS: dict[Callable[..., Any], Callable[..., Bounds]] = {
    np.multiply: _product,
    np.divide: _quotient,
    np.power: _power,
    np.mod: _remainder,
    np.abs: _absolute,
    np.sin: partial(_wave, np.sin, np.pi / 2),
    np.cos: partial(_wave, np.cos, 0),
    np.tan: lambda a: _unless(_passes(a, np.pi / 2, np.pi), _monotone(np.tan, a)),
    np.cosh: lambda a: _monotone(np.cosh, _absolute(a)),
    np.hypot: lambda a, b: _monotone(np.hypot, _absolute(a), _absolute(b)),
    np.atan2: lambda y, x: _unless(_crosses_cut(y, x), _monotone(np.atan2, y, x), np.pi),
    np.where: _where,
    **{f: partial(_within, -1, 1, f) for f in (np.asin, np.acos)},
    **{f: partial(_within, 0, np.inf, f) for f in (np.sqrt, np.log, np.log10)},
    **{f: partial(_logical, f) for f in _LOGICAL},
}
# Where a function may jump though its arguments do not. It cannot if its bounds are equal.
_JUMPS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.mod: _wraps,
    np.atan2: _crosses_cut,
    **dict.fromkeys((np.sign, np.floor, np.ceil, *_LOGICAL), lambda *arguments: True),
}


def _linear(function: Callable[..., Any], *arguments: Interval) -> Bounds | None:
    """Linear bounds, if the function is a sum, a difference or a product with a number."""
    are_numbers = [a.low.size == 1 and a.low is a.high for a in arguments]
    is_sum = function in (np.add, np.subtract, np.negative, np.positive)
    is_multiple = function is np.multiply and any(are_numbers)
    if is_sum or is_multiple or (function is np.divide and are_numbers[1]):
        return _monotone(function, *((argument.low, argument.high) for argument in arguments))
    return None


def apply(function: Callable[..., Any], *operands: Any) -> Interval:
    """Bounds of one of the NumPy functions that a formula may use."""
    arguments = [Interval.of(operand) for operand in operands]
    jumps = [argument.may_jump for argument in arguments]
    if linear := _linear(function, *arguments):
        low, high = linear
    else:
        ranges = [argument.range for argument in arguments]
        low, high = _BOUNDS.get(function, partial(_monotone, function))(*ranges)
        if function is np.where:  # a branch that is not taken does not count
            surely, possibly = _truth(ranges[0])
            jumps = [surely != possibly, jumps[1] & (possibly > 0), jumps[2] & (surely == 0)]
        elif function in _JUMPS:
            jumps.append(_JUMPS[function](*ranges))
    low = np.atleast_2d(np.where(np.isnan(low), -np.inf, low))
    high = np.atleast_2d(np.where(np.isnan(high), np.inf, high))
    return Interval(low, high, reduce(np.logical_or, jumps) & (low < high).any(axis=0))


def compare(holds: Callable[[Any, Any], Any], a: Any, b: Any, is_equality: bool) -> Interval:
    """Bounds of a comparison, which is 0 or 1.

    Two things count as equal only if they are on the whole piece: a crossing has no size.
    """
    a, b = Interval.of(a), Interval.of(b)
    outcomes = np.vstack(np.broadcast_arrays(holds(a.low, b.high), holds(a.high, b.low)))
    surely = outcomes.all(axis=0)
    possibly = outcomes.any(axis=0)
    if is_equality:
        steps = np.logical_or(a.may_jump, b.may_jump)
        # A function that is flat in part, such as max(x, 0), has that value as a bound.
        steps = steps | ((a.low == b.high) != (a.high == b.low)).any(axis=0)
        when_apart = holds(0.0, 1.0)
        verdict = surely | (possibly & when_apart)
        surely = verdict & ~steps
        possibly = verdict | steps
    return Interval(1.0 * surely[None], 1.0 * possibly[None], surely != possibly)


def truth(a: Interval) -> Interval:
    """Bounds of what is 1 where a is not 0, and 0 where it is."""
    return apply(np.logical_and, a, 1)
