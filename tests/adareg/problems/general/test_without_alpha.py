"""α = 0 for a control with two bounds, against bounded least squares and a closed form."""

from awkward import on
from helpers import solve, solve_short
import numpy as np
import pytest
from scipy.optimize import lsq_linear

from adareg import InputError


def least_squares(target, bound, n=300):
    """Controls that are constant on each of n cells, through the Green's function of −u″."""
    x = (np.arange(n) + 0.5) / n
    green = np.minimum.outer(x, x) * (1 - np.maximum.outer(x, x)) / n - np.eye(n) / (8 * n**2)
    return lsq_linear(green, target(x), (-bound, bound), "bvls", tol=1e-14).cost / n


def rod(target, bound, alpha=0, degree=1):
    return on(1, 10, alpha, degree, target=target, control={"lower": -bound, "upper": bound})


def test_a_control_that_switches_once():
    run = solve(rod("sin(2*pi*x)", 15, degree=2))
    assert abs(run.cost - least_squares(lambda x: np.sin(2 * np.pi * x), 15)) <= run.cost_error
    assert run.alpha == 0 < run.alpha_h_min[-1]
    assert run.control_cost == 0


@pytest.mark.parametrize("alpha", [0, 1e-30, 1e-12])
def test_a_control_that_chatters_is_judged_by_its_cost(alpha):
    run = solve(rod(1, 50, alpha))
    assert abs(run.cost - least_squares(np.ones_like, 50)) <= run.cost_error <= 1e-3 * run.cost
    assert "hardly determines the control" in run.attrs["reason"]


def test_a_chequered_control():
    """z = sin 2πx sin 2πy / (8π²), so f is its sign, and u = sin πx sin πy."""
    u, wave = "sin(pi*x)*sin(pi*y)", "sin(2*pi*x)*sin(2*pi*y)"
    keys = {"equation": {"source": f"2*pi^2*{u} - sign({wave})"}, "target": f"{u} + {wave}"}
    run = solve(on(2, 8, 0, control={"lower": -1, "upper": 1}, **keys))
    assert abs(run.cost - 1 / 8) <= run.cost_error


def test_more_actuators_than_readings():
    """At full power they give u(½) = 20 · 0.3²/4 + 100 · 0.4²/4 = 4.45."""
    actuators = {
        "a": {"profile": "x < 0.3", "lower": 0, "upper": 20},
        "b": {"profile": "x > 0.6", "lower": 0, "upper": 100},
    }
    run = solve(on(1, 10, 0, sensors={"points": [[0.5, 9]]}, control={"actuators": actuators}))
    assert float(run.cost) == pytest.approx((9 - 4.45) ** 2 / 2)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"control": None}, "can be 0 only for a control with two bounds"),
        ({"control": {"lower": 0, "sparsity": 1}}, "Give the `control` a `lower` and an `upper`"),
        ({"control": {"actuators": {"a": {"profile": 1, "lower": 0}}}}, "Give every actuator"),
        ({"control": {"lower": 0, "upper": "1/0"}}, "control.upper: is not finite"),
        ({"adapt": {"strategy": "fixed"}}, "cannot be done for α = 0"),
        ({"alpha": 1e-40}, "must be 0, or at least 1e-30"),
    ],
)
def test_it_is_refused_without_two_finite_bounds(keys, said):
    with pytest.raises(InputError, match=said):
        solve(rod(1, 50) | keys)


def test_sparsity_alone_stops_at_a_tiny_alpha_and_advises():
    keys = {"target": "sin(2*pi*x)*sin(2*pi*y)", "control": {"sparsity": 5e-5}}
    run = solve_short(on(2, 8, 1e-30, **keys))
    assert (run.attrs["status"], run.sizes["iteration"] < 50) == ("stalled", True)
    assert "Use a larger α, or give it a `lower` and an `upper`" in run.attrs["reason"]
