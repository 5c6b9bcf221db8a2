"""Formulas in u: their derivatives, their parts, and their jumps."""

import numpy as np
import pytest

from adareg.settings.derivatives import Jet
from adareg.settings.expression import FUNCTIONS, parse
from adareg.settings.law import affine_parts, law_of

U = np.array([0.23, 0.41, 0.67])
X = np.array([[0.1, 0.6, 0.9]])
ARGUMENTS = {1: "(0.3*u + x*u^2)", 2: "(u^2 + x, 1.1 - u/3)", 3: "(u > 0.5, u^3, x/u)"}


def at(text, u):
    law = law_of(text, 1.0)
    return law(u, [parse(part)(X) for part in law.coefficients])


@pytest.mark.parametrize(
    "text",
    [
        *(name + ARGUMENTS[count] for name, (count, _) in FUNCTIONS.items()),
        "u^u - 2^u + u/(1 + u) - (u % 0.3)*u",
        "sin(pi*x) - 5*(u^4 - 3^4)",
    ],
)
def test_the_derivatives_are_those_of_the_values(text):
    jet = Jet.of(at(text, Jet.variable(U)))
    h = 1e-4
    below, here, above = (at(text, U + step) for step in (-h, 0, h))
    np.testing.assert_allclose(jet.value, here)
    np.testing.assert_allclose(jet.first, (above - below) / (2 * h), rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(jet.second, (above - 2 * here + below) / h**2, rtol=1e-5, atol=1e-4)


def test_a_branch_that_is_not_taken_does_no_harm():
    jet = at("where(u > 0, u^1.5, 0) + max(u, 0)^1.5", Jet.variable(np.array([-1.0, 4.0, 1.0])))
    assert [list(part) for part in (jet.value, jet.first, jet.second)] == [
        [0, 16, 2],
        [0, 6, 3],
        [0, 0.75, 1.5],
    ]


@pytest.mark.parametrize("text", ["-3*u", "x*(2 - u)/4 + sin(x)", "where(x < 0.5, u, 1 - 2*U)"])
def test_a_formula_that_is_linear_in_u_is_split(text):
    a, b = (parse(part)(X) for part in affine_parts(text))
    np.testing.assert_allclose(a + b * U, at(text, U))


def test_a_part_that_is_absent_is_a_plain_zero():
    assert affine_parts("-(1 + x)*u/2")[0] == "0"


@pytest.mark.parametrize("text", ["u*u", "1/u", "abs(u)", "where(u < 1, u, 0)", "x"])
def test_no_other_is(text):
    assert affine_parts(text) is None


@pytest.mark.parametrize(
    ("text", "jump"),
    [
        ("where(u > 0.3, 1, 0) + 50*u^2", 0.3),
        ("sign(u)", 0),
        ("where(u > 0.3, 9*(u - 0.3), 0)", None),
        ("sign(u)*abs(u)^0.5", None),
        ("u > 2", None),
    ],
)
def test_a_jump_is_told_from_a_kink(text, jump):
    found = law_of(text, 1.0).jump_between(-0.7, 0.9, np.empty((0, 1)))
    assert found == (jump if jump is None else pytest.approx(jump, abs=1e-9))
