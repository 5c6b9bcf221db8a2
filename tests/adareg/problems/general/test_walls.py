"""Targets on walls and Dirichlet control, against closed forms for one cosine along the wall."""

from awkward import on
from helpers import ADAREG, adareg, assert_same_run, kill_when, on_two_ranks, solve, write_yaml
import numpy as np
import pytest
from scipy.integrate import quad

from adareg import InputError
from adareg.problems.general import controlled_wall

INSULATED = {"where": 1, "flux": 0}
ENDS = [{"where": "x == 0 or x == 1", "value": 0}, INSULATED]
DIRICHLET = {"boundary": "x == 0", "sets": "value"}
MODES = {1: "1", 2: "cos(pi*y)", 3: "cos(pi*y)*cos(pi*z)"}


def least(alpha, dim, effect, overlap):
    """The least of ½‖q s − 1‖² + ½αq² for one mode, where ‖s‖² = effect and (s, 1) = overlap."""
    return (1 - overlap**2 / (effect + alpha)) / 2**dim


def dirichlet(dim, degree=1, alpha=1e-2, **more):
    k = np.pi * (dim - 1) ** 0.5 or 1e-6
    s = [quad(lambda x, n=n: (np.sinh(k * x) / np.sinh(k)) ** n, 0, 1)[0] for n in (2, 1)]
    keys = {"boundary": ENDS[:dim], "control": DIRICHLET, "target": MODES[dim]} | more
    return least(alpha, dim, *s), on(dim, 4, alpha, degree, **keys)


def opposite_wall(dim, degree=1, control=None, alpha=1e-3):
    """The far wall has the transfer 2 and the weight 3."""
    k = np.pi * (dim - 1) ** 0.5 or 1e-6
    s = 1 / (k * np.sinh(k) + 2 * np.cosh(k))
    near = {"where": "x == 0", "flux": 0}
    if control:
        s, near = 1 / (np.cosh(k) + 2 * np.sinh(k) / k), {"where": "x == 0", "value": 0}
    far = {"where": "x == 1", "transfer": 2, "target": MODES[dim], "observe": 3}
    keys = {
        "boundary": [near, far, INSULATED][: dim + 1],
        "control": control or {"boundary": "x == 0"},
    }
    return 3 * least(alpha / 3, dim, s**2, s), on(dim, 4, alpha, degree, **keys)


def in_si_units():
    """A centimetre of copper at 300 K, where J is (100 K · 1 cm)² times that of the unit square."""
    J, case = dirichlet(2)
    return J, case | {
        "domain": {"shape": "box", "size": [0.01, 0.01], "cells": 4},
        "equation": {"diffusion": 400},
        "boundary": [{"where": "x == 0 or x == 0.01", "value": 300}, INSULATED],
        "target": "300 + 100*cos(100*pi*y)",
        "alpha": 1e-4,
    }


ACTUATORS = {"mode": {"profile": MODES[2]}, "idle": {"profile": 1, "lower": 0}}
PROBLEMS = {
    **{f"value, {d}D, degree {k}": dirichlet(d, k) for d, k in [(1, 1), (2, 1), (2, 3), (3, 2)]},
    **{f"far wall, {d}D, degree {k}": opposite_wall(d, k) for d, k in [(1, 3), (2, 1), (3, 2)]},
    "both": opposite_wall(2, 2, DIRICHLET),
    "in SI units": in_si_units(),
    "a tiny diffusion": dirichlet(2, equation={"diffusion": 1e-9}),
    "a tensor": dirichlet(2, 2, equation={"diffusion": [[7, 0], [0, 7]]}),
    "a tight tolerance": dirichlet(2, 3, adapt={"rtol_cost": 1e-7}),
    "actuators": dirichlet(2, control=DIRICHLET | {"actuators": ACTUATORS}),
    "by multigrid": dirichlet(2, solver={"method": "multigrid", "fallback": False}),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_stated_error_covers_the_true_one(name):
    J, case = PROBLEMS[name]
    run = solve(case)
    assert abs(run.cost - J) <= run.cost_error + 1e-11 * J
    assert run.control_error < 0.2
    assert not run.attrs["warnings"]


def test_the_slack_of_the_wall_is_part_of_the_stated_error(monkeypatch):
    """In 1D the mesh is exact, so that is all of it."""
    monkeypatch.setattr(controlled_wall, "MOST_CONTRAST", 100)
    J, case = opposite_wall(1, control=DIRICHLET)
    run = solve(case | {"adapt": {"refine": "none", "strategy": "fixed"}})
    assert 1e-3 * J < abs(run.cost - J) < run.cost_error < 3 * abs(run.cost - J)


def test_a_limit_on_the_state_is_a_bound_on_a_value_by_the_maximum_principle():
    bounded = solve(dirichlet(2, control=DIRICHLET | {"upper": 1})[1])
    limited = solve(dirichlet(2, state={"upper": 1})[1])
    assert abs(bounded.cost - limited.cost) <= bounded.cost_error + limited.cost_error
    assert bounded.cost > 1.03 * dirichlet(2)[0]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"control": {"boundary": "y == 0", "sets": "value"}}, "have a flux, and so no value"),
        ({"control": {"boundary": "x == 0"}}, "with `control.sets: value`"),
        ({"control": {"sets": "value"}}, "control.sets: applies only to a control with `boundary`"),
        ({"sensors": {"points": [[0, 0.3, 1]]}}, "a reading on its own wall"),
        ({"boundary": [INSULATED | {"observe": 2}]}, "observe: applies only to a wall with a"),
        (
            {"boundary": [{"where": "y == 0", "flux": 0, "target": 1, "observe": "x - 0.5"}]},
            "observe: is .* must not be negative",
        ),
        (
            {"target": None, "boundary": [{"where": "x == 1", "value": 0, "target": 1}]},
            "boundary.0.target: no control can change its misfit",
        ),
    ],
)
def test_what_makes_no_problem_is_refused_by_name(keys, said):
    with pytest.raises(InputError, match=said):
        solve(dirichlet(2)[1] | keys)


def test_all_at_once_on_two_ranks_resumed_and_in_every_command(tmp_path):
    _, case = opposite_wall(2, 2, {"boundary": "x == 0 and y < 0.6", "sets": "value"})
    case["control"] |= {"lower": -1, "upper": "2 + y"}
    case |= {"alpha": 0, "sensors": {"points": [[0.4, 0.3, 0.5]]}}
    path = write_yaml(tmp_path / "case.yaml", case)
    kill_when([*ADAREG, "solve", path], (tmp_path / "case.nc.partial/iteration-000002.nc").exists)
    assert "Resuming from" in on_two_ranks("solve", path).stderr
    assert_same_run(solve(path), tmp_path / "case.nc", 1e-3)
    words = adareg("check", "--words", path).stdout
    assert "on the wall where x == 1 (4 facets, length 1)" in words
    assert "added to the value where x == 0 and y < 0.6 (3 facets, length 0.6" in words
    assert "On the observed wall" in adareg("info", tmp_path / "case.nc").stdout
    adareg("plot", tmp_path / "case.nc", "--iteration", "1")
    assert "wall's stiffness" in adareg("spectrum", tmp_path / "case.nc", expect=2).stderr
