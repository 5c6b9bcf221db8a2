"""Energy regularisation, against its closed forms."""

from helpers import (
    adareg,
    assert_same_run,
    case,
    slope,
    solve,
    solve_short,
    spectrum_of,
    write_yaml,
)
import numpy as np
import pytest
import xarray as xr

from adareg import InputError
from adareg.storage.run import Run

SHAPES = {1: "interval", 2: "square", 3: "cube"}
ENERGY = {"regularisation": "energy"}
ON_THIS_MESH = {"strategy": "fixed", "refine": "none"}


def on_a_wave(dim, cells, alpha, degree=1):
    """The run, and its true error: J exceeds its least value by half of that error's square."""
    run = solve(case(SHAPES[dim], cells, "sine", alpha, degree, **ON_THIS_MESH) | ENERGY)
    s = dim * np.pi**2 * alpha
    return run, np.sqrt(2 * (float(run.cost) - s / (1 + s) / 2 ** (dim + 1)))


@pytest.mark.parametrize(("dim", "degree"), [(1, 1), (1, 2), (1, 3), (2, 1), (2, 2), (3, 1)])
@pytest.mark.parametrize(("alpha", "extra_order"), [(1, 0), (1e-12, 1)])
@pytest.mark.usefixtures("light_survey")
def test_orders_of_convergence(dim, degree, alpha, extra_order):
    """Order k in the energy. At a tiny α the norm is that of L², where the order is k + 1."""
    cells = np.array([8, 16]) if degree == 1 else np.array([6, 12])
    runs, errors = zip(*(on_a_wave(dim, int(n), alpha, degree) for n in cells), strict=True)
    assert slope(1 / cells, errors) == pytest.approx(degree + extra_order, abs=0.25)
    estimators = [run.eta_h[-1] for run in runs]
    assert slope(1 / cells, estimators) == pytest.approx(degree + extra_order, abs=0.25)


@pytest.mark.parametrize(("dim", "cells"), [(1, 32), (2, 16), (3, 8)])
@pytest.mark.usefixtures("light_survey")
def test_the_effectivity_and_the_stated_error_do_not_depend_on_alpha(dim, cells):
    for alpha in np.logspace(0, -12, 7):
        run, error = on_a_wave(dim, cells, float(alpha))
        assert 0.95 < run.eta_h[-1] / error < 8
        assert 1 < run.cost_error / (error**2 / 2) < 4


@pytest.mark.parametrize("strategy", ["equidistribute", "paper", "uniform", "fixed"])
@pytest.mark.parametrize("alpha", [1e-2, 1e-12])
def test_every_strategy_resolves_the_boundary_layer(strategy, alpha):
    tolerances = {"rtol_h": 0.3 * alpha**0.25, "rtol_alpha": 0.1 * alpha**0.25}
    run = solve(case(alpha=alpha, strategy=strategy, **tolerances) | ENERGY)
    least = alpha**0.5 * np.tanh(0.5 / alpha**0.5)
    assert 0 < run.cost - least < run.cost_error < 0.05 * least


def test_the_stored_control_and_adjoint():
    run, _ = on_a_wave(2, 16, 1e-2, 2)
    final, eigenvalue = run["final"], 2 * np.pi**2
    f = eigenvalue / (1 + 1e-2 * eigenvalue) * final.target
    np.testing.assert_allclose(final.f, f, atol=5e-3 * eigenvalue)
    np.testing.assert_allclose(final.z, 1e-2 * final.u)


def test_the_spectrum_on_a_uniform_line():
    run, _ = on_a_wave(1, 20, 1e-2)
    angles = np.pi * np.arange(1, 20) / 20
    eigenvalues = 1e-2 * 80 * np.sin(angles / 2) ** 2 + (2 + np.cos(angles)) / 60
    found = spectrum_of(Run(run), [0])
    assert found.condition[0] == pytest.approx(eigenvalues.max() / eigenvalues.min(), rel=1e-2)


def test_two_ranks_and_every_command(tmp_path):
    settings = case("square", 48, "disc", 1e-4, rtol_h=0.3) | ENERGY
    printed = adareg("solve", write_yaml(tmp_path / "c.yaml", settings), "--ranks", 2).stdout
    assert "½α‖∇u‖²" in printed
    assert xr.open_dataset(tmp_path / "c.nc").attrs["formulation"] == "energy"
    assert_same_run(solve(settings), tmp_path / "c.nc", 1e-5)
    for name in ("info", "plot", "export"):
        adareg(name, tmp_path / "c.nc")
    stopped = solve_short(settings | {"adapt": {"max_iterations": 0}})
    assert "It reached η_h" in stopped.attrs["reason"]


@pytest.mark.parametrize(
    "extra",
    [
        {"control": {"lower": 0}},
        {"adapt": {"rtol_control": 0.1}},
        {"adapt": {"strategy": "balanced"}},
    ],
)
def test_the_keys_of_the_general_problem_are_refused(extra):
    with pytest.raises(InputError, match=r"regularisation: `energy` keeps to the paper's problem"):
        solve(case() | ENERGY | extra)


@pytest.mark.parametrize(("dim", "degree", "rtol"), [(1, 1, 1e-4), (1, 3, 1e-6), (2, 2, 0.03)])
def test_rtol_cost_refines_until_the_stated_error_meets_it(dim, degree, rtol):
    """With d = 1, J = √α tanh(1/(2√α)) on a line. On a square it is 2√α − 8α/π, by its series."""
    alpha = 1e-5
    J = np.sqrt(alpha) if dim == 1 else 2 * np.sqrt(alpha) - 8 * alpha / np.pi
    run = solve(case(SHAPES[dim], 4, 1, alpha, degree, rtol_cost=rtol) | ENERGY | {"target": 1})
    assert 0 < run.cost - J <= run.cost_error <= rtol * run.cost
    assert run.eta_h[-1] <= run.tol_h[-1]


def test_a_tolerance_on_eta_h_holds_beside_rtol_cost():
    run = solve(case("interval", 4, "sine", 1e-2, rtol_cost=0.1, tol_h=1e-3) | ENERGY)
    assert run.eta_h[-1] < 1e-3


def test_only_u_counts_as_unknowns():
    settings = case("interval", 100, "sine", 1e-2, max_unknowns=110, **ON_THIS_MESH)
    run = Run(solve(settings | ENERGY))
    assert run.dim_V() == run.history.n_dofs == 99
    with pytest.raises(InputError, match="max_unknowns"):
        solve(settings)
