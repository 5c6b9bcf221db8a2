"""Formulas in u, taken apart into what depends on the position and what depends on the state."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from adareg.settings.derivatives import Jet
from adareg.settings.expression import (
    COORDINATES,
    STATE,
    Evaluator,
    names_in,
    syntax_tree,
    translated,
)

SWITCHES = {"sign", "floor", "ceil", "where", "atan2"}
"""The functions that can jump."""
STRETCHES = 64
BISECTIONS = 50
"""The search for a jump cuts the range of u into stretches, and bisects the most suspect."""
LEAST_JUMP = 1e-4
"""Over the formula's range. After the bisections, even a cube root varies less."""


@dataclass(frozen=True)
class Law:
    """A function of u and of some coefficients."""

    coefficients: list[str]
    """The largest parts of the formula that depend on the position alone, as formulas."""
    _evaluate: Evaluator
    may_jump: bool

    def __call__(self, u: Any, coefficients: Sequence[Any]) -> Any:
        """Its values for an array u, or with their derivatives for a `Jet`."""
        with np.errstate(all="ignore"):
            return self._evaluate([u, *coefficients])

    def jump_between(self, low: float, high: float, coefficients: np.ndarray) -> float | None:
        """A u at which it jumps, if there is one for any of these (coefficient, sample)."""
        samples = np.arange(coefficients.shape[1])

        def most_suspect(u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The ends of the stretch whose slopes explain its rise least, and all values."""
            jet = Jet.of(self(Jet.variable(u), list(coefficients)))
            value, slope = (np.nan_to_num(part + 0 * u) for part in (jet.value, jet.first))
            with np.errstate(all="ignore"):
                rise = np.diff(u, axis=0) * (slope[1:] + slope[:-1]) / 2
                worst = np.abs(np.diff(value, axis=0) - rise).argmax(axis=0)
            return u[[worst, worst + 1], samples], value

        ends, values = most_suspect(np.linspace(low, high, STRETCHES + 1)[:, None] + 0 * samples)
        least = LEAST_JUMP * np.ptp(values, axis=0) + 1e-12 * np.abs(values).max(axis=0)
        for _ in range(BISECTIONS):
            ends, values = most_suspect(np.linspace(ends[0], ends[1], 3))
        jumps = ends[0, np.ptp(values, axis=0) > least]
        return float(jumps[0]) if len(jumps) else None


class _Hoisting(ast.NodeTransformer):
    """Puts a name in the place of each largest part that depends on the position alone."""

    def __init__(self) -> None:
        self.parts: list[str] = []

    def visit(self, node: ast.AST) -> ast.AST:
        names = names_in(node)
        if STATE in names or names.isdisjoint(COORDINATES):
            return self.generic_visit(node)
        self.parts.append(ast.unparse(node))
        return ast.Name(f"c{len(self.parts)}")


def _switches(node: ast.AST) -> bool:
    """True if it can jump as u changes."""
    match node:
        case ast.Call(func=ast.Name(id="where"), args=[test, *_]) | ast.IfExp(test=test):
            return STATE in names_in(test)
        case ast.Call(func=ast.Name(id=name)):
            return name in SWITCHES and STATE in names_in(node)
        case ast.Compare() | ast.BoolOp() | ast.BinOp(op=ast.Mod()) | ast.UnaryOp(op=ast.Not()):
            return STATE in names_in(node)
    return False


def law_of(text: str, alpha: float) -> Law:
    """The law of a valid formula."""
    hoisting = _Hoisting()
    tree = hoisting.visit(syntax_tree(text))
    assert isinstance(tree, ast.expr)
    names = [STATE, *(f"c{number + 1}" for number in range(len(hoisting.parts)))]
    variables: dict[str, Evaluator] = {name: itemgetter(i) for i, name in enumerate(names)}
    may_jump = any(map(_switches, ast.walk(tree)))
    return Law(hoisting.parts, translated(tree, variables, alpha), may_jump)


def _affine(node: ast.expr) -> tuple[str, str]:
    """The formulas a and b for which it is a + b u. Raises `ValueError` if it is not written so."""
    if STATE not in names_in(node):
        return ast.unparse(node), "0"

    def free(node: ast.expr) -> str:
        if STATE in names_in(node):
            raise ValueError
        return ast.unparse(node)

    def each(template: str, *nodes: ast.expr) -> tuple[str, str]:
        columns = zip(*map(_affine, nodes), strict=True)
        a, b = ("0" if set(parts) == {"0"} else template.format(*parts) for parts in columns)
        return a, b

    match node:
        case ast.Name():
            return "0", "1"
        case ast.UnaryOp(ast.USub(), operand):
            return each("-({})", operand)
        case ast.BinOp(left, ast.Add(), right):
            return each("({}) + ({})", left, right)
        case ast.BinOp(left, ast.Sub(), right):
            return each("({}) - ({})", left, right)
        case ast.BinOp(left, ast.Mult(), right):
            factor, other = (right, left) if STATE in names_in(left) else (left, right)
            return each(f"({free(factor)}) * ({{}})", other)
        case ast.BinOp(left, ast.Div(), right):
            return each(f"({{}}) / ({free(right)})", left)
        case ast.Call(func=ast.Name(id="where"), args=[test, a, b]) | ast.IfExp(test, a, b):
            return each(f"where({free(test)}, {{}}, {{}})", a, b)
    raise ValueError


def affine_parts(text: str) -> tuple[str, str] | None:
    """The formulas a and b without u, if a valid formula with u is written as a + b u."""
    tree = syntax_tree(text)
    try:
        parts = _affine(tree)
        a, b = (ast.unparse(syntax_tree(part)) for part in parts)
    except ValueError:
        return None
    return (a, b) if STATE in names_in(tree) else None
