"""Equations that depend on u, against closed forms and SciPy's solvers."""

from awkward import on
from helpers import (
    ADAREG,
    adareg,
    assert_same_run,
    kill_when,
    on_two_ranks,
    solve,
    solve_short,
    write_yaml,
)
import numpy as np
import pytest
from scipy.integrate import quad, solve_bvp
from scipy.optimize import minimize_scalar
import xarray as xr

from adareg import InputError
from adareg.problems.general.controls import actuators
from adareg.problems.general.nonlinear import minimum

INSULATED = {"where": 1, "flux": 0}
SIGMA = 0.8 * 5.670374419e-8
MONOTONE = [
    ("{u}^3", "3*{u}^2", lambda u: 3 * u**2),
    ("sinh({u})", "cosh({u})", np.cosh),
    ("exp({u})", "exp({u})", np.exp),
    ("atan(3*{u})", "3/(1 + 9*{u}^2)", lambda u: 3 / (1 + 9 * u**2)),
]
"""Terms n(u) with their derivatives."""


def manufactured(seed):
    """−Δu + c n(u) = f + g, with u = a s and f = b s for a product s of sines, and its J."""
    random = np.random.default_rng(seed)
    dim, degree = 1 + seed % 2, 1 + seed % 3
    n, slope, slope_of = MONOTONE[random.integers(len(MONOTONE))]
    a, b, c = random.uniform([0.5, 2, 1], [2, 10, 20]).tolist()
    alpha = 10 ** random.uniform(-5, -3)
    s = "*".join(f"sin(pi*{x})" for x in "xy"[:dim])
    u = f"({a}*{s})"
    source = f"{dim}*pi^2*{u} + {c}*{n.format(u=u)} - {b}*{s} - {c}*{n.format(u='u')}"
    target = f"{u} + {alpha * b}*{s}*({dim}*pi^2 + {c}*{slope.format(u=u)})"
    wave = np.sin(np.pi * (np.arange(400) + 0.5) / 400)
    S = np.outer(wave, wave) if dim == 2 else wave
    miss = alpha * b * S * (dim * np.pi**2 + c * slope_of(a * S))
    J = np.mean(miss**2 + alpha * (b * S) ** 2) / 2
    keys = {"equation": {"source": source}, "target": target, "adapt": {"rtol_cost": 3e-3}}
    return J, on(dim, 6, alpha, degree, **keys)


@pytest.mark.parametrize("seed", range(9))
def test_the_stated_error_holds_for_a_random_monotone_term(seed):
    J, case = manufactured(seed)
    run = solve(case)
    assert abs(run.cost - J) <= run.cost_error <= 3e-3 * run.cost


def two_point_optimum(kappa, slope, g, g_slope, target, alpha, guess=0.0):
    """Of −(κ(u) u′)′ = f + g(u) with u = 0 at both ends, by collocation."""

    def rates(x, y):
        u, flux, z, w = y
        du, dz = flux / kappa(u), w / kappa(u)
        return [du, -z / alpha - g(u), dz, u - target(x) + slope(u) * du * dz - g_slope(u) * z]

    x = np.linspace(0, 1, 101)
    start = guess * np.array([np.sin(np.pi * x), np.pi * np.cos(np.pi * x), 0 * x, 0 * x])
    found = solve_bvp(
        rates, lambda a, b: [a[0], a[2], b[0], b[2]], x, start, tol=1e-7, max_nodes=1e5
    )
    assert found.success
    u, _, z, _ = found.sol(x := (np.arange(4000) + 0.5) / 4000)
    return np.mean((u - target(x)) ** 2 + z**2 / alpha) / 2


def wave(x):
    return np.sin(np.pi * x)


@pytest.mark.parametrize(
    ("dim", "degree", "kappa"),
    [(1, 3, "1 + 10*u^2"), (2, 1, [["1 + 10*u^2", 0], [0, "2 + u"]]), (3, 2, "1 + 10*u^2")],
)
def test_a_conductivity_that_depends_on_u(dim, degree, kappa):
    none = np.zeros_like
    J = two_point_optimum(lambda u: 1 + 10 * u**2, lambda u: 20 * u, none, none, wave, 1e-3, 0.5)
    sides = [{"where": "0 < x < 1", "flux": 0}] if dim > 1 else None
    keys = {"equation": {"diffusion": kappa}, "boundary": sides, "target": "sin(pi*x)"}
    run = solve(on(dim, 4, 1e-3, degree, **keys))
    assert abs(run.cost - J) <= run.cost_error


@pytest.mark.parametrize("start", [None, "4*sin(pi*x)"])
def test_an_optimum_beyond_a_fold(start):
    """The state that Bratu's problem has without a control is below 0.15."""
    J = two_point_optimum(
        np.ones_like, np.zeros_like, np.exp, np.exp, lambda x: 4 * wave(x), 1e-2, 4
    )
    run = solve(
        on(1, 10, 1e-2, equation={"source": "exp(u)", "start": start}, target="4*sin(pi*x)")
    )
    assert abs(run.cost - J) <= run.cost_error


def radiating_rod(target, alpha, unit=1.0):
    """An even heater in a rod of 5 cm whose end radiates. u counts this many kelvin."""
    flux = f"-{SIGMA}*(({unit}*u)^4 - 300^4)"
    return {
        "domain": {"shape": "box", "size": [0.05], "cells": 8},
        "equation": {"diffusion": 20 * unit},
        "boundary": [{"where": "x == 0.05", "flux": flux}, INSULATED],
        "target": target / unit,
        "control": {"actuators": {"heater": {"profile": 1, "lower": 0, "upper": 1e6}}},
        "alpha": alpha / unit**2,
    }


def radiating_cost(q, target, alpha):
    def miss(x):
        return (300**4 + 0.05 * q / SIGMA) ** 0.25 + q * (0.05**2 - x**2) / 40 - target

    return (quad(lambda x: miss(x) ** 2, 0, 0.05)[0] + alpha * 0.05 * q**2) / 2


@pytest.mark.parametrize(
    ("target", "alpha", "unit"), [(900, 1e-9, 1), (900, 0, 1e6), (900, 1e-9, 1e-6), (-900, 1e-9, 1)]
)
def test_the_start_finds_the_physical_root_in_any_units(target, alpha, unit):
    best = minimize_scalar(radiating_cost, bounds=(0, 1e6), args=(target, alpha))
    run = solve(radiating_rod(target, alpha, unit))
    assert abs(run.cost * unit**2 - best.fun) <= run.cost_error * unit**2 + 1e-9 * best.fun
    assert run.state_min * unit >= 299.99


def test_the_cost_is_what_the_stored_control_achieves():
    """At degree 2 the state of an even heater is exact."""
    run = solve(radiating_rod(900, 1e-9) | {"degree": 2})
    assert float(run.cost) == pytest.approx(radiating_cost(run.q.item(), 900, 1e-9), rel=1e-8)


def test_an_equation_that_is_singular_without_a_control():
    """With q through one end and u⁴ through the other, u there is the fourth root of q."""
    walls = [{"where": "x == 1", "flux": "-u^4", "target": 2}, INSULATED]
    run = solve(on(1, 4, 1e-3, boundary=walls, control={"boundary": "x == 0", "lower": 0}))
    best = minimize_scalar(lambda q: ((q**0.25 - 2) ** 2 + 1e-3 * q**2) / 2, bounds=(0, 16))
    assert float(run.cost) == pytest.approx(best.fun, rel=1e-4)


def test_a_control_that_sets_the_value_of_a_wall():
    """Kirchhoff's transform u + u³/3 is linear in x."""

    def cost(f):
        def state(x):
            return 2 * np.sinh(np.arcsinh(1.5 * (f + f**3 / 3) * (1 - x)) / 3)

        return (quad(lambda x: (state(x) - 2) ** 2, 0, 1)[0] + 0.1 * f**2) / 2

    control = {"boundary": "x == 0", "sets": "value"}
    run = solve(on(1, 8, 0.1, equation={"diffusion": "1 + u^2"}, target=2, control=control))
    assert abs(run.cost - minimize_scalar(cost, bounds=(0, 5)).fun) <= run.cost_error


def test_the_noise_is_met_through_the_nonlinear_equation():
    sensors = {"points": [[0.25, 1], [0.5, 0.4], [0.8, 1.5]]}
    run = solve(on(1, 10, {"noise": 0.1}, equation={"source": "-20*u^3"}, sensors=sensors))
    misses = run["sensors"].u - run["sensors"].value
    assert float((misses**2).mean() ** 0.5) == pytest.approx(0.1, rel=5e-3)


def test_a_term_that_is_linear_in_u_gives_the_linear_case():
    def case(equation, wall):
        keys = {"equation": equation, "boundary": [{"where": "x == 0", **wall}], "target": 1}
        return on(2, 4, 1e-3, adapt={"rtol_cost": 1e-2}, **keys)

    with_u = solve(case({"source": "-3*u"}, {"flux": "-(1 + y)*(u - 2)"}))
    linear = solve(case({"reaction": 3}, {"flux": "2*(1 + y)", "transfer": "1 + y"}))
    assert_same_run(with_u, linear, 1e-10)


SADDLE = on(
    1,
    10,
    1e-4,
    equation={"source": "40*tanh(u)^2*sin(2*pi*x)"},
    target="10*sin(2*pi*x)",
    control={"actuators": {"a": {"profile": "sin(pi*x)"}}},
)
"""By symmetry f = 0 is stationary, with J = 25. But the source is odd, as the target is."""


AT_A_POINT = SADDLE | {"control": {"where": "abs(x - 0.5) < 1e-6"}, "alpha": 1e-9}


@pytest.mark.parametrize("case", [SADDLE, AT_A_POINT])
def test_a_saddle_is_left(case, monkeypatch):
    monkeypatch.setattr(actuators, "CONVEX_MODELS", 1)  # or rounding alone would lead away
    run = solve(case)
    assert (run.concavity > 1).any()
    assert run.J[0] == pytest.approx(25, rel=1e-5)
    assert run.cost < 24
    assert run.last_concavity < 1


def test_a_saddle_that_cannot_be_left_is_not_converged(monkeypatch):
    monkeypatch.setattr(minimum, "MOST_SADDLES", 0)
    run = solve_short(AT_A_POINT | {"adapt": {"refine": "none"}})
    assert run.attrs["status"] == "not_a_minimum"
    assert run.last_concavity > 1


BOUNDED = {"lower": 0, "upper": 1}


@pytest.mark.parametrize(
    ("keys", "status", "said"),
    [
        ({"equation": {"source": "10*exp(u)"}, "control": BOUNDED}, "no_state", "finds no state"),
        ({"equation": {"diffusion": "1 - u"}}, "no_state", "equation.diffusion is not positive at"),
        ({"equation": {"diffusion": "1 + u^2"}, "boundary": [INSULATED]}, "no_state", "determine"),
        ({"equation": {"source": "log(u - 5)"}}, "non_finite", "equation.source is not finite at"),
        ({"equation": {"source": "-5*(u > 0.3)"}}, "not_differentiable", "jumps at u = 0.3,"),
        (
            {"equation": {"source": "-u^3"}, "control": BOUNDED}
            | {"state": {"lower": 0.5, "where": "0.4 < x < 0.6"}},
            "limits_not_met",
            "no control near the last one",
        ),
    ],
)
def test_a_run_stops_with_its_cause(keys, status, said):
    run = solve_short(on(1, 10, 1e-5, target=3, **keys))
    assert run.attrs["status"] == status
    assert said in run.attrs["reason"]


@pytest.mark.parametrize(
    "keys",
    [
        {"target": "u"},
        {"observe": "u^2"},
        {"equation": {"velocity": ["u"]}},
        {"equation": {"source": "-u^3", "start": "u"}},
        {"boundary": [{"where": "u > 0", "flux": 0}]},
        {"boundary": [{"where": 1, "value": "u"}]},
        {"control": {"upper": "U"}},
    ],
)
def test_u_is_refused_elsewhere(keys):
    with pytest.raises(InputError, match=r"may stand only in the `diffusion`.*of a wall"):
        solve(on(1, 4, 1e-3, target=1) | keys)


def test_on_two_ranks_with_multigrid_after_a_kill_and_its_spectrum(tmp_path):
    keys = {
        "equation": {"diffusion": "1 + u^2", "reaction": "10*x*u^2"},
        "boundary": [{"where": "x == 1", "flux": "1 - u^4"}],
        "target": "1 + y",
        "control": {"upper": 20},
        "solver": {"method": "multigrid"},
        "adapt": {"rtol_cost": 1e-2},
    }
    path = write_yaml(tmp_path / "case.yaml", on(2, 6, 1e-3, **keys))
    kill_when([*ADAREG, "solve", path], (tmp_path / "case.nc.partial/iteration-000002.nc").exists)
    assert "Resuming from" in on_two_ranks("solve", path).stderr
    resumed, whole = xr.load_dataset(tmp_path / "case.nc"), solve(path)
    assert abs(resumed.cost - whole.cost) < whole.cost_error
    assert "the optimum is a local one" in adareg("info", tmp_path / "case.nc").stdout
    adareg("spectrum", tmp_path / "case.nc", "--iterations", "final")
    spectrum = xr.load_dataset(tmp_path / "case.spectrum.nc")
    assert 0 < spectrum.lambda_min[-1] < spectrum.lambda_max[-1]
