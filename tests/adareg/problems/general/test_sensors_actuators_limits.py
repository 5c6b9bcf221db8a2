"""Sensors, α from the noise, actuators, limits on the state, and tensors."""

from mpi4py import MPI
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
from hypothesis import given, settings
from hypothesis import strategies as st
import numpy as np
from optima import box, true_control_error
import pytest
from questions import FAMILIES, limit, sensors, sine, true_error_of_settings
from scipy.optimize import minimize
import ufl
import xarray as xr

from adareg import InputError
from adareg.problems.general.controls.actuators import least_in_box

SQUARE = {"domain": box(2, 4), "alpha": 1e-3}
IN_3D = ["sensors", "actuators on a wall", "limit along a plane", "tensor"]


@pytest.mark.parametrize(
    ("name", "dim", "degree"),
    [
        *((name, 1, 1 + n % 3) for n, name in enumerate(FAMILIES) if "wall" not in name),
        *((name, 2, 1 + (n + 1) % 2) for n, name in enumerate(FAMILIES)),
        *((name, 3, 2) for name in IN_3D),
    ],
)
def test_the_stated_errors_are_true(name, dim, degree):
    known = FAMILIES[name](dim, degree)
    run = solve(known.case)
    assert (
        abs(run.cost - known.cost)
        <= run.cost_error
        <= 1.01 * (1e-2 if dim == 3 else 1e-3) * run.cost
    )
    if hasattr(known, "settings"):
        assert 0.7 <= run.control_error / true_error_of_settings(run, known) <= 4
    elif known.control:
        assert 0.7 <= run.control_error / true_control_error(run, known) <= 4
    if "state" in known.case:
        assert 0 < run.state_excess < 0.01 * np.ptp(run["final"].u_achieved.values)


@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_the_quadratic_programme_agrees_with_a_general_optimiser(seed):
    random = np.random.default_rng(seed)
    n = random.integers(1, 7)
    root = random.normal(size=(n + 2, n))
    H, g = root.T @ root, random.normal(size=n)
    lower = np.where(random.random(n) < 0.3, -np.inf, -random.random(n))
    upper = np.select(
        [random.random(n) < 0.3, random.random(n) < 0.2], [np.inf, lower.clip(-1)], 0.3
    )
    expected = minimize(
        lambda x: (x @ H @ x / 2 + g @ x, H @ x + g),
        np.clip(0, lower, upper),
        jac=True,
        bounds=np.column_stack([lower, upper]),
        tol=1e-14,
    ).x
    units = 10 ** random.uniform(-8, 8, n)
    price = 10 ** random.uniform(-20, 20)
    x = least_in_box(
        price * H * np.outer(units, units), price * g * units, lower / units, upper / units
    )
    assert x * units == pytest.approx(expected, abs=1e-5)


def test_alpha_from_the_noise_meets_it_and_is_stored():
    known = sensors(2, 2, noise=0.05)
    run = solve(known.case)
    readings = run["sensors"]
    misses = (readings.u - readings.value).values
    assert np.average(misses**2, weights=readings.weight) ** 0.5 == pytest.approx(0.05, rel=1e-3)
    again = solve(known.case | {"alpha": float(run.alpha)})
    assert again.alpha == run.alpha
    assert abs(again.cost - run.cost) <= again.cost_error + run.cost_error


def test_two_sensors_at_one_point_are_one_of_twice_the_weight():
    fixed = SQUARE | {"adapt": {"refine": "none", "strategy": "fixed"}}
    two = solve(fixed | {"sensors": {"points": [[0.5, 0.5, 1], [0.5, 0.5, 3]]}})
    one = solve(fixed | {"sensors": {"points": [[0.5, 0.5, 2, 2]]}})
    assert float(two.cost) == pytest.approx(float(one.cost) + 1)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,value,weight\n0.3,0.4,1.5,1\n0.6,0.5,2,4\n",
        "May\nWell;X (m);Y (m);Weight;c (mg/l);note\n1;0,3;0,4;1;1,5;dry\n\n2;0,6;0,5;4;2;\n",
    ],
)
def test_a_table_of_sensors_is_the_list(text, tmp_path):
    (tmp_path / "s.csv").write_text(text, encoding="utf-16")
    run = solve_short(
        SQUARE | {"sensors": {"file": tmp_path / "s.csv"}, "adapt": {"max_iterations": 0}}
    )
    readings = run["sensors"]
    found = np.column_stack([readings.x, readings.value, readings.weight])
    assert found.tolist() == [[0.3, 0.4, 1.5, 1], [0.6, 0.5, 2, 4]]


def acting(**profiles):
    return {"target": 1, "control": {"actuators": {k: {"profile": v} for k, v in profiles.items()}}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "target: is required. Add it, or `sensors`"),
        (
            {"sensors": {"points": [[0.5, 0.5, 1], [1.2, 0, 1]]}},
            r"points.1: .*\(1.2, 0\) is outside",
        ),
        (
            {"sensors": {"points": [[0.5, 0.5]]}},
            r"points.0: must have 2 coordinate\(s\), a reading",
        ),
        ({"sensors": {"points": [[0.5, 0.5, 1, -1]]}}, "weights must not be negative"),
        ({"sensors": {"points": [[0.5, 0.5, 1]]}, "observe": 2}, "observe: applies only to"),
        ({"sensors": "x,y,c\n0.5,0.5,1\n0.2,,1\n"}, r"s.csv:3: a value is missing"),
        ({"sensors": "x,y,c\n0.5,0.5,1\n\n2,2,1\n"}, r"s.csv:4: the sensor at \(2, 2\) is outside"),
        ({"sensors": "x,y,c,d\n0.5,0.5,1,2\n"}, "sensors.variable: set it to one of: c, d"),
        (acting(a="x > 2"), "actuators.a.profile: covers no cell"),
        (acting(a="x < 0.5", b="y", c="2*(x < 0.5)"), "c.profile: does nothing that `a` cannot"),
        (acting(a="log(x - 0.5)"), "a.profile: is not finite"),
        (acting(a=1) | {"adapt": {"alpha0": 1}}, "alpha0: has no use"),
        (
            {"target": 1, "control": acting(a=1)["control"] | {"sparsity": 1}},
            "makes no sense beside",
        ),
        (
            {"target": 1, "control": {"actuators": {"a": {"profile": 1, "lower": 2, "upper": 1}}}},
            "a.upper: must not be below",
        ),
        ({"target": 1, "state": {"lower": "x", "upper": 0.9}}, "state.upper: is 0.9 at .* below"),
        ({"target": 1, "state": {"upper": 1, "where": "x > 2"}}, "state.where: matches nothing"),
        ({"target": 1, "state": {"where": "x > 0.5"}}, "give a `lower` limit"),
        ({"target": 1, "alpha": {"noise": 0}}, "alpha.noise: must be greater than 0"),
        ({"target": 1, "alpha": {"nois": 1}}, "Did you mean `noise`"),
        (
            {"target": 1, "alpha": {"noise": 1}, "regularisation": "energy"},
            "takes no `alpha.noise`",
        ),
        ({"target": 1, "equation": {"diffusion": [[1, 0.5], [0, 1]]}}, "must be symmetric"),
        (
            {"target": 1, "equation": {"diffusion": [[1, "2*x"], ["2*x", 1]]}},
            r"at \(0.[5-9]\d*, .*must be positive definite",
        ),
        ({"target": 1, "equation": {"diffusion": [[1, 0]]}}, "must have 2 rows of 2"),
        ({"target": 1, "equation": {"diffusion": [[1, "x +"], [0, 1]]}}, r"diffusion\.0\.1"),
    ],
)
def test_bad_input_is_named(keys, message, tmp_path):
    if isinstance(keys.get("sensors"), str):
        (tmp_path / "s.csv").write_text(keys["sensors"])
        keys = {"sensors": {"file": tmp_path / "s.csv"}}
    with pytest.raises(InputError, match=message):
        solve(SQUARE | keys)


@pytest.mark.parametrize(
    ("keys", "status", "reason"),
    [
        (
            {"target": sine(2), "alpha": {"noise": 2}},
            "noise_not_met",
            "only 0.5, which is 0.25 times",
        ),
        (
            {"sensors": {"points": [[0.5, 0.5, 1], [0.5, 0.5, 3]]}, "alpha": {"noise": 0.5}},
            "noise_not_met",
            "falling, at 1, which is 2 times",
        ),
        ({"target": 1, "state": {"lower": 0.2}}, "infeasible", "boundary's own values pass"),
        (
            {
                "target": 0,
                "control": {"upper": 1},
                "state": {"lower": 0.2, "where": "hypot(x - 0.5, y - 0.5) < 0.2"},
            },
            "infeasible",
            "passes its limit by 0.1",
        ),
        (
            acting(a=1)
            | {
                "state": {
                    "lower": "x - 0.5",
                    "upper": "x - 0.4",
                    "where": "abs(y - 0.5) < 0.1 and abs(x - 0.5) < 0.3",
                }
            },
            "infeasible",
            "no control meets the limits",
        ),
    ],
)
def test_what_cannot_be_met_stops_the_run_and_says_why(keys, status, reason):
    run = solve_short(SQUARE | keys)
    assert run.attrs["status"] == status
    assert reason in run.attrs["reason"]
    assert np.isfinite(run["final"].f).all()


def test_a_limit_that_is_never_reached_changes_nothing():
    as_with_limits = {"strategy": "balanced", "marking": "doerfler"}
    free = solve(SQUARE | {"target": sine(2), "adapt": as_with_limits})
    limited = solve(SQUARE | {"target": sine(2), "state": {"lower": -1, "upper": 2}})
    assert limited.state_excess == 0
    assert float(limited.cost) == pytest.approx(float(free.cost), rel=1e-6)


def test_a_tensor_from_python_and_a_multiple_of_the_identity():
    import dolfinx

    mesh = dolfinx.mesh.create_unit_square(
        MPI.COMM_WORLD, 4, 4, dolfinx.mesh.CellType.quadrilateral
    )
    kappa = 1 + ufl.SpatialCoordinate(mesh)[0]
    keys = {"domain": mesh, "target": 1, "alpha": 1e-3, "adapt": {"refine": "none"}}
    scalar = solve(keys | {"equation": {"diffusion": "1 + x"}})
    tensor = solve(keys | {"equation": {"diffusion": kappa * ufl.Identity(2)}})
    assert float(tensor.cost) == pytest.approx(float(scalar.cost), rel=1e-10)


ALL_AT_ONCE = {
    "domain": box(2, 4),
    "equation": {"diffusion": [[2, "y/2"], ["y/2", 1]], "velocity": [1, 0]},
    "sensors": {"points": [[0.5, 0.5, 1], [0.25, 0.6, 0.5, 2], [0.8, 0.3, 0.6], [0.7, 0.75, 0.2]]},
    "state": {"upper": 0.9, "where": "x > 0.4"},
    "alpha": {"noise": 0.2},
    "degree": 2,
}
HEATERS = {
    "a $b/c": {"profile": "x < 0.5", "lower": 3, "upper": 3.5},
    "süd": {"profile": "(x > 0.5) * (y < 0.5)"},
    "middle": {"profile": "hypot(x - 0.5, y - 0.5) < 0.2"},
}


@pytest.mark.parametrize("control", [{"lower": 0}, {"actuators": HEATERS}], ids=["field", "few"])
def test_all_at_once_on_two_ranks_resumed_and_in_every_command(control, tmp_path):
    keys = ALL_AT_ONCE | {"control": control}
    path = write_yaml(tmp_path / "case.yaml", keys)
    run = tmp_path / "case.nc"
    piece = tmp_path / "case.nc.partial" / "iteration-000002.nc"
    kill_when([*ADAREG, "solve", path], piece.exists)
    resumed = on_two_ranks("solve", path)
    assert "Resuming from" in resumed.stderr
    assert_same_run(solve(path), run, 1e-3)

    summary = resumed.stdout.partition("\n")[2].partition("Wrote")[0]
    assert summary in adareg("info", run).stdout
    xr.open_datatree(run).to_netcdf(tmp_path / "again.nc")
    assert summary in adareg("info", tmp_path / "again.nc").stdout
    assert "state.where" in adareg("check", path).stdout
    adareg("plot", run)
    adareg("export", run)
    if "actuators" in control:
        assert "a $b/c = 3.5  (at its upper bound)" in summary
        assert "no spectrum" in adareg("spectrum", run, expect=2).stderr
    else:
        adareg("spectrum", run, "--iterations", "final")
        assert xr.load_dataset(tmp_path / "case.spectrum.nc").converged.all()


def test_limits_on_a_fixed_mesh():
    known = limit(2, 2)
    run = solve(known.case | {"adapt": {"refine": "none"}})
    assert abs(run.cost - known.cost) <= run.cost_error


@pytest.mark.parametrize("names", [(1, 2), ("W1", "W2")])
def test_the_sensors_names_are_not_taken_for_missing_readings(names, tmp_path):
    table = tmp_path / "wells.csv"
    table.write_text("well,x,y\n{},0.3,0.4\n{},0.7,0.6\n".format(*names))
    settings = {"domain": {"shape": "square", "cells": 4}, "alpha": 1e-3}
    with pytest.raises(InputError, match="no column of readings"):
        solve(settings | {"sensors": {"file": str(table)}})
