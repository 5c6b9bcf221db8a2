"""The balanced method: its stated error, its duality gap, and controls with bounds."""

from helpers import adareg, assert_same_run, case, solve, solve_short, write_yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from manufactured import manufactured
import numpy as np
import pytest
from scipy.linalg import solve as solve_dense
import xarray as xr

from adareg import InputError, read_iteration
from adareg.problems.general import newton
from adareg.storage.run import Run
from pipeline_src.geometry.cells import DIMENSIONS, is_simplex

SHAPES = {1: "interval", 2: "square", 3: "cube"}
BANG_BANG = case("square", 16, {"expression": "max(abs(x - 0.5), abs(y - 0.5)) < 0.125"}, 1e-12) | {
    "control": {"lower": -200, "upper": 200}
}


def assert_error_is_known(run, optimum, at_most=30):
    true = abs(float(run.cost) - optimum)
    assert true / 3 <= float(run.cost_error) <= at_most * true


def sine_cost(dim, alpha):
    damping = alpha * (dim * np.pi**2) ** 2
    return damping / (1 + damping) / 2 ** (dim + 1)


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("cell_type", DIMENSIONS)
@pytest.mark.usefixtures("light_survey")
def test_the_stated_error_for_every_cell_and_degree(cell_type, degree):
    dim, refine = DIMENSIONS[cell_type], "adaptive" if is_simplex(cell_type) else "uniform"
    domain = {"shape": SHAPES[dim], "cells": 2, "cell_type": cell_type}
    rtol = [3e-2, 3e-3, 3e-4][degree - 1] / (1 if dim == 3 else 10)
    run = solve(case(domain, None, "sine", 1e-3, degree, refine=refine, rtol_cost=rtol))
    assert run.cost_error <= rtol * run.cost
    assert float(run.cost_error) == pytest.approx(
        float(run.eta_h[-1] ** 2 + run.eta_alpha[-1] ** 2)
    )
    assert_error_is_known(run, sine_cost(dim, 1e-3))


@pytest.mark.parametrize("strategy", ["equidistribute", "paper", "fixed", "uniform"])
@pytest.mark.parametrize(("shape", "dim", "alpha"), [("interval", 1, 1e-7), ("square", 2, 1e-3)])
def test_the_papers_strategies_state_their_error_too(strategy, shape, dim, alpha):
    run = solve(
        case(
            shape, 4, "sine", alpha, strategy=strategy, rtol_alpha=0.1, rtol_h=0.4 / 10 ** (2 - dim)
        )
    )
    assert_error_is_known(run, sine_cost(dim, alpha))


@pytest.mark.parametrize(
    ("cell_type", "degree", "terms"),
    [
        ("interval", 1, {"bounds", "sparsity"}),
        ("interval", 3, {"bounds", "weight", "region"}),
        ("triangle", 1, {"bounds", "sparsity", "weight", "region"}),
        ("triangle", 2, {"bounds", "sparsity"}),
        ("tetrahedron", 1, {"bounds", "sparsity"}),
    ],
)
def test_closed_forms_with_active_bounds(cell_type, degree, terms):
    made = manufactured(cell_type, terms)
    run = solve(
        made.case
        | {"degree": degree, "adapt": {"rtol_cost": 0.05 if cell_type == "tetrahedron" else 1e-3}}
    )
    assert_error_is_known(run, made.cost, np.inf)
    final = run["final"]
    assert (final.f >= -1.5).all()
    assert (final.f <= 0.5 + final.x[:, 0]).all()
    assert (final.f == 0.5 + final.x[:, 0]).any()
    assert {1, 2 if "sparsity" in terms else 3} <= set(final.active_set.values.tolist())
    assert "region" not in terms or not final.f[final.x[:, 0] > 0.6].any()


@pytest.mark.parametrize("cells", [1, 2])
def test_a_mesh_too_coarse_for_any_control_does_not_pass(cells):
    settings = case("square", cells, alpha=1e-6) | {"control": {"sparsity": 0.07}}
    assert solve(settings).cost < 0.4998  # f = 0 costs a half


def random_problem(seed):
    """In 1D with 12 cells, and its J from dense matrices, for a control at Gauss's points."""
    random = np.random.default_rng(seed)
    alpha, beta, slope = (
        10 ** random.uniform(-7, -2),
        random.choice([0, 0.01]),
        random.uniform(-4, 4),
    )
    lower, upper = -random.uniform(0, 9), random.uniform(1, 20)
    control = {"lower": lower, "upper": upper, "sparsity": beta, "weight": 2}
    settings = case(cells=12, target={"expression": f"1 + {slope} * x"}, alpha=alpha, refine="none")
    x, h = np.linspace(0, 1, 13), 1 / 12
    points = (x[:-1, None] + h * (0.5 + np.array([-1, 1]) / 12**0.5)).ravel()
    hats = np.maximum(0, 1 - np.abs(points[:, None] - x) / h)
    K = (2 * np.eye(11) - np.eye(11, k=1) - np.eye(11, k=-1)) / h

    def cost(f):
        u = hats[:, 1:-1] @ solve_dense(K, hats[:, 1:-1].T @ f * h / 2)
        return h / 2 * ((u - 1 - slope * points) ** 2 / 2 + alpha * f**2 + beta * np.abs(f)).sum()

    return settings | {"control": control}, cost, hats


@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_the_gap_bounds_the_excess_cost_and_no_feasible_change_lowers_the_optimum(seed):
    settings, cost, hats = random_problem(seed)
    control, random = settings["control"], np.random.default_rng(seed)
    run = solve(settings | {"adapt": {"refine": "none", "rtol_cost": 1e-9}})
    assert float(run.cost) == pytest.approx(cost(hats @ run["final"].f.values), rel=1e-9)

    z = hats @ run["final"].z.values
    z = np.sign(z) * np.maximum(np.abs(z) - control["sparsity"], 0)
    f = np.clip(z / (2 * run["final"].alpha_h.values.repeat(2)), control["lower"], control["upper"])
    optimum = cost(f)
    for size in np.logspace(-4, 1, 30):
        changed = np.clip(f + size * random.normal(size=len(f)), control["lower"], control["upper"])
        assert cost(changed) >= optimum * (1 - 1e-9)
    assert (run.J[:-1] - optimum <= run.eta_alpha[:-1] ** 2 + 1e-9 * optimum).all()
    assert (run.J[:-1] >= optimum * (1 - 1e-9)).all()


@settings(max_examples=4)
@given(st.integers(-6, 6), st.integers(-6, 6))
def test_a_change_of_units_changes_nothing(length_exponent, state_exponent):
    def scaled(L, U):
        f = U / L**2
        control = {"lower": -10 * f, "upper": 30 * f, "sparsity": 2e-3 * U * L**2}
        domain = {"shape": "box", "size": [L, L], "cells": 4}
        target = {"expression": f"{U} * sin(5 * x / {L}) * y / {L}"}
        return solve(case(domain, None, target, 1e-6 * L**4, rtol_cost=1e-2) | {"control": control})

    L, U = 10.0**length_exponent, 10.0**state_exponent
    first, second = scaled(1, 1), scaled(L, U)
    np.testing.assert_array_equal(first.n_vertices, second.n_vertices)
    np.testing.assert_allclose(second.J / (U * L) ** 2, first.J, rtol=1e-6)
    np.testing.assert_allclose(second["final"].f * L**2 / U, first["final"].f, atol=1e-4)


def test_a_state_near_293_and_costs_near_zero():
    near, plain = (
        solve(
            case("square", 4, {"expression": f"{offset} + x"}, rtol_cost=1e-2)
            | {"boundary": [{"where": "1", "value": offset}]}
        )
        for offset in (293, 0)
    )
    np.testing.assert_allclose(near.J, plain.J, rtol=1e-5)
    assert solve(case(target=0, strategy="balanced")).cost == 0
    assert solve(case(target=293) | {"boundary": [{"where": "1", "value": 293}]}).cost < 1e-18
    run = solve(case(target="sine") | {"equation": {"source": "pi^2 * sin(pi*x)"}})
    assert "too close to 0" in run.attrs["reason"]
    assert run.cost / 3 < run.cost_error < 1e-9


def test_bang_bang_takes_little_work_and_no_fallback():
    run = solve(BANG_BANG | {"adapt": {"rtol_cost": 3e-3}})
    assert Run(run).work * run.n_dofs[-1] < 12 * 34_000  # twelve solves on 17,000 vertices
    assert run.solver[-1] == "multigrid"
    assert "fallback" not in run.solver
    assert (run["final"].f.min(), run["final"].f.max()) == (-200, 200)
    assert {-1, 1} <= set(read_iteration(run, -2).active_set.values.tolist())


def test_a_target_that_a_control_within_its_bounds_attains():
    """f = 2 gives d, and nearly every point is on the brink of a bound."""
    run = solve(
        case(cells=8, target={"expression": "x*(1 - x)"}, alpha=1e-10)
        | {"control": {"lower": 0, "upper": 3}}
    )
    assert float(run.cost) == pytest.approx(2e-10, rel=0.03, abs=float(run.cost_error))


def test_a_newton_solve_that_fails_says_so(monkeypatch):
    monkeypatch.setattr(newton, "MAX_STEPS", 5)
    run = solve_short(BANG_BANG | {"adapt": {"strategy": "fixed"}})
    assert run.attrs["status"] == "newton_failed"
    assert "strategy: balanced" in run.attrs["reason"]


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (
            {"control": {"lower": "4 * x", "upper": 3}},
            r"control.upper: is 3 at \(0.75.*below control.lower",
        ),
        (
            {"control": {"weight": "abs(x - 0.3) > 0.001"}},
            r"control.weight: is 0 at \(0.299.*positive",
        ),
        ({"control": {"sparsity": -1}}, "control.sparsity: is -1"),
        ({"control": {"where": "x > 2"}}, "control.where: matches nothing"),
        (
            {"control": {"lower": 0}, "adapt": {"strategy": "paper"}},
            "`paper` keeps to the paper's problem",
        ),
        ({"control": {"lower": 0}, "adapt": {"tol_h": 1}}, "adapt.tol_h: .*Use rtol_cost"),
    ],
)
def test_a_bad_control_is_refused_with_the_place(extra, message):
    with pytest.raises(InputError, match=message):
        solve(case() | extra)


def test_keys_that_balanced_ignores_get_a_warning():
    warnings = solve(case(strategy="balanced", rho=0.3, exclude="never")).attrs["warnings"]
    assert "adapt.rho: has no effect" in warnings
    assert "adapt.exclude: has no effect" in warnings


def test_the_sets_are_printed_drawn_filmed_and_exported(tmp_path):
    settings = BANG_BANG | {"alpha": 1e-6, "adapt": {"rtol_cost": 0.2}}
    printed = adareg("solve", write_yaml(tmp_path / "c.yaml", settings)).stdout
    assert f"± {float(xr.open_dataset(tmp_path / 'c.nc').cost_error):.1e}" in printed
    assert_same_run(solve(settings), tmp_path / "c.nc", 0)
    for name in ("plot", "video", "export"):
        adareg(name, tmp_path / "c.nc")
    assert "active_set" in (tmp_path / "c_vtu" / "iteration_0000.vtu").read_text()
