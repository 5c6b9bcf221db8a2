"""The default strategy, the delivered control, and convergence that is not false."""

import json

from helpers import case, paper_case, single_solve, solve
import numpy as np
import pytest

from adareg import InputError

pytestmark = pytest.mark.quick

OPTIMA = {"gaussian_full": 2.1546e-4, "layer_full": 2.23607e-2, "disc_full": 1.1153e-3}


@pytest.mark.parametrize(
    ("name", "most"), [("gaussian_full", 25), ("layer_full", 25), ("disc_full", 15)]
)
def test_equidistribute_is_quick_and_its_control_is_optimal(name, most):
    run = solve(paper_case(name, adapt={"strategy": None}))
    assert json.loads(run.attrs["case"])["adapt"]["strategy"] == "equidistribute"
    assert run.iteration[-1] <= most
    assert float(run.cost) == pytest.approx(OPTIMA[name], rel=0.005)
    assert run.cost <= run.cost_projected
    assert run.alpha_h_max[-1] > 1000 * run.alpha_h_min[-1]


@pytest.mark.parametrize("name", ["gaussian_full", "layer_full"])
def test_the_cost_is_what_the_control_achieves(name):
    """−u″ = f is integrated twice on a fine grid, with nothing from the solver but f."""
    settings = paper_case(name)
    run, x = solve(settings), np.linspace(0, 1, 400_001)
    final = run["final"]

    def integral(v):
        return np.r_[0, np.cumsum(v[1:] + v[:-1])] * x[1] / 2

    for control, cost in (("f", run.cost), ("f_projected", run.cost_projected)):
        f, d = (np.interp(x, final.x[:, 0], final[field]) for field in (control, "target"))
        u = -integral(integral(f))
        u -= x * u[-1]
        achieved = integral((u - d) ** 2 + float(settings["alpha"]) * f**2)[-1] / 2
        assert achieved == pytest.approx(float(cost), rel=1e-3)
    assert float(run.cost) == pytest.approx(OPTIMA[name], rel=0.005)


@pytest.mark.parametrize("cells", [1, 4096])
@pytest.mark.parametrize("alpha", [1, 1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("target", ["gaussian", "boundary_layer"])
def test_defaults_converge_for_every_alpha_and_start(target, alpha, cells):
    run = solve(case("interval", cells, target, alpha))
    assert run.iteration[-1] <= 25
    assert run.error[-1] < 0.015 * run.norm[-1]


def test_the_disc_is_found_from_a_single_square():
    coarse, fine = (solve(case("square", cells, "disc", 1e-6)) for cells in (1, 32))
    assert float(coarse.cost) == pytest.approx(float(fine.cost), rel=0.002)


def test_a_needle_between_all_quadrature_points_is_found():
    needle = {"expression": "exp(-((x - 0.37)^2 + (y - 0.81)^2) / 0.004^2)"}
    run = solve(case("square", 2, needle, 1e-2))
    # With so large an α the state barely moves, and J is close to ½‖d‖².
    assert float(run.cost) == pytest.approx(np.pi * 0.004**2 / 4, rel=0.01)
    assert run["final"].f.max() > 0


def test_a_disc_too_small_to_sample_is_refused():
    with pytest.raises(InputError, match="samples it only every"):
        solve(case("square", 1, {"kind": "disc", "radius": 1e-5}))


def test_a_zero_target_converges_at_once(caplog):
    run = solve(case("square", 4, {"expression": "0"}))
    assert (run.sizes["iteration"], run.cost) == (1, 0)
    assert not caplog.text
    solve(case("square", 4, {"expression": "x > 2"}))
    assert "zero wherever it was sampled" in caplog.text


def test_the_default_tolerances_do_not_depend_on_the_scale():
    one, other = (
        solve(case(target={"expression": f"{scale} * (x < 0.3)"})) for scale in (1, 2**30)
    )
    assert one.n_vertices.values.tolist() == other.n_vertices.values.tolist()
    assert float(other.cost) == pytest.approx(2**60 * float(one.cost))


def test_alpha_h_adapts_on_quadrilaterals():
    domain = {"shape": "square", "cells": 8, "cell_type": "quadrilateral"}
    run = solve(case(domain, None, "disc", 1e-5, refine="uniform", rtol_h=0.5))
    reference = single_solve("square", 64, "disc", 1e-5)
    assert run.alpha_h_max[-1] > 10 * run.alpha_h_min[-1]
    assert float(run.cost) == pytest.approx(float(reference.cost), rel=0.02)
    with pytest.raises(InputError, match=r"adapt\.refine: .* cannot be refined locally"):
        solve(case(domain))
