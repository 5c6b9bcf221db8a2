"""A solution that the case gives as formulas, and a given number of meshes."""

from helpers import case, slope, solve, solve_short
from hypothesis import given
from hypothesis import strategies as st
import numpy as np
import pytest

from adareg import InputError
from adareg.settings.expression import FUNCTIONS, parse

pytestmark = pytest.mark.quick

LEVELS = {"refine": "uniform", "levels": 3}


@pytest.mark.parametrize("name", [*FUNCTIONS, *"+-*/%^"])
@given(st.integers(0, 999))
def test_a_gradient_agrees_with_differences(name, seed):
    arguments = ["0.3 + x*y/2", "0.2 + y^2 * z", "-x"]
    if name in FUNCTIONS:
        text = f"{name}({', '.join(arguments[: FUNCTIONS[name][0]])})"
    else:
        text = f"({arguments[0]}) {name} ({arguments[1]})"
    formula = parse(f"{text} * where(x > 0.5, sqrt(x - 0.4), alpha)", alpha=3)
    x = np.random.default_rng(seed).random((3, 5))
    steps = 1e-7 * np.eye(3)[:, :, None]
    differences = [(formula(x + step) - formula(x - step)) / 2e-7 for step in steps]
    np.testing.assert_allclose(formula.gradient(x), differences, atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize(("shape", "dim"), [("interval", 1), ("square", 2), ("cube", 3)])
def test_the_sine_as_formulas_has_the_built_in_error(shape, dim):
    d = "*".join(f"sin(pi*{x})" for x in "xyz"[:dim])
    u = f"{d} / (1 + α*({dim}*pi^2)^2)"
    exact = {"exact": {"u": u, "z": f"alpha * {dim}*pi^2 * {u}"}}
    own = solve(case(shape, 2, {"expression": d}, **LEVELS) | exact)
    built_in = solve(case(shape, 2, "sine", **LEVELS))
    np.testing.assert_allclose(own.error, built_in.error, rtol=2e-3)
    np.testing.assert_allclose(own["final"].z_exact, built_in["final"].z_exact, atol=1e-12)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_polynomial_solution_with_a_constant_target_or_not(degree):
    u = "(x - 2*x^3 + x^4)"
    exact = {"u": u, "z": "12*alpha*x*(1 - x)"}
    target = {"expression": f"{u} + 24*alpha"}
    run = solve(case("interval", 16, target, 1e-2, degree, **LEVELS) | {"exact": exact})
    assert slope(1 / run.n_cells, run.error) == pytest.approx(degree, abs=0.02)
    at_rest = solve(case(target={"expression": 0}, **LEVELS) | {"exact": {"u": 0, "z": 0}})
    assert not at_rest.error.any()


@pytest.mark.parametrize("extra", [{}, {"regularisation": "energy"}, {"control": {"upper": 9}}])
def test_levels_solve_on_so_many_meshes_and_say_what_was_not_tested(extra):
    run = solve(case(cells=4, **LEVELS) | extra)
    assert list(run.n_cells) == [4, 8, 16]
    assert "No tolerance on the mesh was tested" in run.attrs["reason"]
    assert solve_short(case(max_vertices=40, **LEVELS) | extra).attrs["status"] == "max_vertices"


def test_alpha_h_meets_its_tolerance_on_each_level():
    run = solve(case(strategy="paper", **LEVELS))
    is_last_on_its_mesh = np.diff(run.n_cells, append=0) != 0
    assert is_last_on_its_mesh.sum() == 3
    assert (run.eta_alpha < run.tol_alpha)[is_last_on_its_mesh].all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"exact": {"u": "x", "z": "x"}, "control": {"upper": 1}}, "exact: .* judged by J"),
        ({"exact": {"u": "x", "z": "x"}, "regularisation": "energy"}, "exact: .*energy"),
        ({"exact": {"u": "x", "z": "y"}}, "exact.z: uses a coordinate"),
        ({"exact": {"u": "x"}}, "exact.z: is required"),
        ({"exact": {"u": "sqrt(x - 0.5)", "z": 0}}, "gradient of `exact`: is not finite"),
        ({"alpha": {"noise": 0.1}, "target": "alpha * x"}, "target: the formula depends on α"),
        ({"adapt": {"levels": 2}}, "levels: applies only to `refine: uniform`"),
        ({"adapt": LEVELS | {"tol_h": 1}}, "tol_h: applies only"),
        ({"adapt": LEVELS, "state": {"upper": 1}}, "adapt.levels"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        solve(case() | keys)


SOLVED = {"u": "sin(pi*x)", "z": "alpha*pi^2*sin(pi*x)"}
TARGET = {"expression": "(1 + alpha*pi^4)*sin(pi*x)"}


@pytest.mark.parametrize("alpha", [1e-10, 1e-4, 1])
@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({}, None),
        ({"z": "-alpha*pi^2*sin(pi*x)"}, "−Δu = z/α"),
        ({name: f"1.01*{text}" for name, text in SOLVED.items()}, "−Δz = d − u"),
        ({"u": "sin(pi*x) + x"}, "u = 0 on the boundary"),
    ],
)
def test_a_solution_that_is_none_gets_a_warning(change, fault, alpha):
    run = solve(case("interval", 64, TARGET, alpha, 2, **LEVELS) | {"exact": SOLVED | change})
    assert fault in run.attrs["warnings"] if fault else "exact" not in run.attrs["warnings"]


@pytest.mark.parametrize("u", ["log(x - 0.5)", "cosh((x - 0.5)/5e-4)/cosh(1000)", "1e200*x"])
def test_a_solution_that_is_not_finite_is_refused(u):
    with pytest.raises(InputError, match="`exact`: is not finite"):
        solve(case() | {"exact": {"u": u, "z": 0}})


def test_a_rough_cost_on_given_levels_advises_more_of_them():
    run = solve(case(cells=4, target="sine", alpha=1e-3, refine="uniform", levels=1))
    assert "Raise adapt.levels" in run.attrs["warnings"]
