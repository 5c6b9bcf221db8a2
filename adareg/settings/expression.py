"""Formulas in x, y and z, and perhaps u, parsed against an allow-list.

The text is never executed: its syntax tree is translated, node by node, into NumPy calls. The same
calls give its values at points, its gradient (`derivatives`) and its bounds on cells (`intervals`).
"""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from operator import itemgetter
import re
from typing import Any
import warnings

import numpy as np

from adareg.settings import derivatives, intervals
from adareg.settings.derivatives import Jet, WithGradient
from adareg.settings.intervals import Interval
from adareg.settings.validation import suggestion

MAX_LENGTH = 2000
MAX_DEPTH = 100
"""These two keep the parser and the translation within Python's stack."""

Evaluator = Callable[[Any], Any]
"""Maps the coordinates, as arrays or as intervals, to the same kind or to a number."""

COORDINATES = ("x", "y", "z")
STATE = "u"
CONSTANTS = {"pi": np.pi, "e": np.e}
_ONE_ARGUMENT = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign floor ceil"
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(np, name)) for name in _ONE_ARGUMENT.split()},
    "ln": (1, np.log),
    "atan2": (2, np.atan2),
    "hypot": (2, np.hypot),
    "pow": (2, np.power),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, np.where),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
}
# Replaced before parsing, because Python gives ^, & and | the wrong precedence for formulas.
_SPELLINGS = {
    "^": "**",
    "&&": " and ",
    "&": " and ",
    "||": " or ",
    "|": " or ",
    "π": "pi",
    "α": "alpha",
    "\u2212": "-",
}


@dataclass(frozen=True)
class Expression:
    """A parsed formula, which gives its values, its gradient and its bounds."""

    _evaluate: Evaluator
    dimension: int
    """The fewest space dimensions in which it makes sense."""
    is_constant: bool
    has_alpha: bool
    has_state: bool
    """True if it has u. Then only its `law.Law` can be evaluated."""

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Values at points of shape (dimension, n)."""
        with np.errstate(all="ignore"):
            return np.broadcast_to(self._evaluate(x), x.shape[1:])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """The gradient (dimension, n) at such points."""
        axes = list(map(WithGradient, x, np.eye(len(x))[:, :, None]))
        with np.errstate(all="ignore"):
            return np.broadcast_to(getattr(self._evaluate(axes), "gradient", 0.0), x.shape)

    def bounds(self, corners: np.ndarray) -> Interval:
        """On the cells or facets with these corners (dimension, corner, n)."""
        with np.errstate(all="ignore"):
            return Interval.of(self._evaluate([Interval(x, x) for x in corners]))


@dataclass(frozen=True)
class Rounding:
    """How close the two sides of a comparison must be to count as equal, in a region."""

    largest_coordinate: float
    """The mesh's largest coordinate."""
    width: float

    def snapped(self, left: Any, right: Any, is_coordinate: bool, is_equality: bool) -> Any:
        """Equality allows for single precision. `x > 1 - 1e-9` must keep its meaning."""
        tolerance = 1e-12 * (self.largest_coordinate if is_coordinate else np.abs(right))
        if is_equality:
            most = 1e-6 * self.width if is_coordinate else np.inf
            tolerance = tolerance + np.minimum(2e-7 * np.abs(right), most)
        return np.where(np.abs(left - right) <= tolerance, right, left)


def syntax_tree(text: str) -> ast.expr:
    """Raises ValueError, with the remedy, for a text that is no formula."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"is longer than {MAX_LENGTH} characters. Use gridded data instead.")
    text = text.lower()
    for spelling, meaning in _SPELLINGS.items():
        text = text.replace(spelling, meaning)
    text = " ".join(text.split())
    if stray := re.search(r"[^a-z0-9 .,()+\-*/%<>=!]", text):
        raise ValueError(f"the character {stray.group()!r} has no meaning in a formula. Remove it.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text, mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError("is not a formula. Check its brackets, and write 2*x for 2x.") from None


def names_in(tree: ast.AST) -> set[str]:
    """Those of its variables, constants and functions."""
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def _constant(value: float) -> Evaluator:
    return lambda x: value


def translated(
    tree: ast.expr, variables: dict[str, Evaluator], alpha: float, rounding: Rounding | None = None
) -> Evaluator:
    """The function of a formula. Each variable picks its value from that function's argument."""
    constants = {name: _constant(value) for name, value in (CONSTANTS | {"alpha": alpha}).items()}
    return _translate(tree, 0, rounding, variables | constants)


def parse(text: str, rounding: Rounding | None = None, alpha: float = 1.0) -> Expression:
    """Raises ValueError, with the remedy, for anything outside the allow-list."""
    tree = syntax_tree(text)
    names = names_in(tree)
    used = [axis + 1 for axis, name in enumerate(COORDINATES) if name in names]
    variables: dict[str, Evaluator] = {name: itemgetter(i) for i, name in enumerate(COORDINATES)}
    state = {STATE: _constant(np.nan)} if STATE in names else {}
    evaluate = translated(tree, variables | state, alpha, rounding)
    return Expression(evaluate, max(used, default=1), not used, "alpha" in names, bool(state))


def _value(function: Callable[..., Any], *arguments: Any) -> Any:
    if any(isinstance(argument, Interval) for argument in arguments):
        return intervals.apply(function, *arguments)
    if any(isinstance(argument, WithGradient) for argument in arguments):
        return derivatives.apply(function, *arguments)
    if any(isinstance(argument, Jet) for argument in arguments):
        return derivatives.apply_twice(function, *arguments)
    # Truth values become 0 and 1 at once, so that (x > 0) + (y > 0) can be 2.
    return np.asarray(function(*arguments), dtype=float)


def _apply(function: Callable[..., Any], *operands: Evaluator) -> Evaluator:
    return lambda x: _value(function, *(operand(x) for operand in operands))


def _comparison(
    operator: ast.cmpop, sides: tuple[ast.expr, ast.expr], rounding: Rounding | None
) -> Callable[[Any, Any], Any]:
    has_coordinate = any(isinstance(side, ast.Name) and side.id in COORDINATES for side in sides)
    is_equality = isinstance(operator, ast.Eq | ast.NotEq)

    def holds(a: Any, b: Any) -> Any:
        if rounding:
            a = rounding.snapped(a, b, has_coordinate, is_equality)
        return _OPERATORS[type(operator)](a, b)

    def compare(a: Any, b: Any) -> Any:
        if isinstance(a, Interval) or isinstance(b, Interval):
            return intervals.compare(holds, a, b, is_equality)
        return _value(holds, a, b)

    return compare


def _translate(
    node: ast.expr, depth: int, rounding: Rounding | None, names: dict[str, Evaluator]
) -> Evaluator:
    if depth > MAX_DEPTH:
        raise ValueError(f"nests more than {MAX_DEPTH} operations. Simplify it.")

    def operands(*nodes: ast.expr) -> list[Evaluator]:
        return [_translate(child, depth + 1, rounding, names) for child in nodes]

    match node:
        case ast.Constant(value=int() | float() as number):
            if number > 1e308:
                raise ValueError("has a number too large for double precision. Rescale it.")
            return lambda x: float(number)
        case ast.Name(id=name) if name in names:
            return names[name]
        case ast.Name(id=name):
            raise ValueError(f"unknown name `{name}`. {suggestion(name, names)}")
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _apply(_OPERATORS[type(op)], *operands(operand))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _apply(_OPERATORS[type(op)], *operands(left, right))
        case ast.BoolOp(op, values):
            parts = operands(*values)
            return lambda x: reduce(partial(_value, _OPERATORS[type(op)]), (p(x) for p in parts))
        case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):
            sides = operands(left, *rest)
            links = list(map(partial(_comparison, rounding=rounding), ops, pairwise([left, *rest])))

            def chain(x: Any) -> Any:
                values = [side(x) for side in sides]
                results = (link(*pair) for link, pair in zip(links, pairwise(values), strict=True))
                return reduce(partial(_value, np.logical_and), results)

            return chain
        case ast.IfExp(test, body, orelse):
            return _apply(np.where, *operands(test, body, orelse))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in FUNCTIONS:
                raise ValueError(f"unknown function `{name}`. {suggestion(name, FUNCTIONS)}")
            expected, function = FUNCTIONS[name]
            if len(arguments) != expected:
                raise ValueError(f"`{name}` takes {expected} argument(s), not {len(arguments)}.")
            return _apply(function, *operands(*arguments))
    raise ValueError(
        "may hold only numbers (with a decimal point), x, y, z, arithmetic, "
        f"comparisons and these functions: {', '.join(FUNCTIONS)}."
    )
