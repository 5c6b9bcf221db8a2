from contextlib import suppress
import math

from hypothesis import given, settings
from hypothesis import strategies as st
import numpy as np
import pytest

from adareg.settings.expression import parse

pytestmark = pytest.mark.quick

POINT = np.array([[0.3], [0.5], [2.0]])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*x^2", 0.18),
        ("-z^2", -4),
        ("2^3**2", 512),
        ("SIN(Pi * y)\n + 1E-1", 1.1),
        ("0.2 < x < 0.4", 1),
        ("0.2 < y < 0.4", 0),
        ("x < 0.4 & y > 0.6 | z == 2", 1),
        ("(x > 0) + (y > 0) - (z > 0)", 1),
        ("not x > 1 and y <= 0.5", 1),
        ("where(x > 0.5, 1, max(y, z))", 2),
        ("7 if x != y else 8", 7),
        ("9^9^9", np.inf),
    ],
)
def test_values(text, value):
    assert parse(text)(POINT) == pytest.approx([value])


@pytest.mark.parametrize(
    "text",
    [
        *("__import__('os')", "x.real", "open(x)", "[x]", "lambda: 1", "(x for x in y)", "x if y"),
        *("sin", "sin(x, y)", "sin(x=1)", "sin(*x)", "2x", "0,5", "1j", "x in y", "x // 2", "..."),
        *("", "1e999", "9" * 400, "-" * 1500 + "x", "(" * 900 + "x" + ")" * 900, "x+" * 1001 + "x"),
    ],
)
def test_refusals(text):
    with pytest.raises(ValueError, match=r"\w+ .*[.?]$"):
        parse(text)


def combined(parts):
    pairs = st.tuples(parts, parts)
    return st.one_of(
        pairs.map(lambda p: (f"({p[0][0]} + {p[1][0]})", p[0][1] + p[1][1])),
        pairs.map(lambda p: (f"({p[0][0]} - {p[1][0]})", p[0][1] - p[1][1])),
        pairs.map(lambda p: (f"{p[0][0]}*{p[1][0]}", p[0][1] * p[1][1])),
        pairs.map(lambda p: (f"min({p[0][0]}, {p[1][0]})", min(p[0][1], p[1][1]))),
        parts.map(lambda p: (f"cos({p[0]})^2", math.cos(p[1]) ** 2)),
        parts.map(lambda p: (f"(-{p[0]})", -p[1])),
    )


LEAVES = st.sampled_from([("x", 0.3), ("y", 0.5), ("z", 2.0), ("pi", math.pi), ("1.5e-1", 0.15)])
TOKENS = "x y 1 2.5 e pi sin min ( ) , + - * / ^ ** < == and not if else . for in is % ="


@given(st.recursive(LEAVES, combined, max_leaves=12))
def test_generated_formulas_have_the_value_they_were_built_with(formula):
    text, value = formula
    assert parse(text)(POINT)[0] == pytest.approx(value, abs=1e-9)


@settings(max_examples=500)
@given(st.text() | st.lists(st.sampled_from(TOKENS.split()), max_size=7).map(" ".join))
def test_any_text_is_refused_or_gives_real_values(text):
    expression = None
    with suppress(ValueError):
        expression = parse(text)
    if expression is not None:
        values = expression(POINT.repeat(4, axis=1))
        assert (values.shape, values.dtype) == ((4,), float)
