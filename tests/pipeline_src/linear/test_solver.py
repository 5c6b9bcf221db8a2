from helpers import assert_same_run, case, solve, solve_short
import numpy as np
import pytest

from adareg.case.job import prepare
from adareg.run.start import starting_problem

pytestmark = pytest.mark.quick

DISC = case("square", 32, "disc", 1e-8, theta=0.2, tol_alpha=1e-5, tol_h=3e-4)


@pytest.mark.parametrize(
    "settings",
    [
        DISC,
        case("square", 32, "disc", 1e-8, strategy="fixed", theta=0.2, tol_h=3e-4),
        case("cube", 6, "sine", 1e-4, 2, strategy="fixed", refine="none"),
        case("square", 8, "disc", 1e-6, 2),
        case("cube", 4, {"kind": "disc", "radius": 0.3}, 1e-3),
    ],
)
def test_multigrid_gives_the_direct_solvers_answers(settings):
    automatic, direct = solve(settings), solve(settings | {"solver": {"method": "direct"}})
    assert automatic.solver[-1] == "multigrid"
    assert set(direct.solver.values) == {"direct"}
    assert automatic.solver_iterations.max() < 25
    np.testing.assert_allclose(automatic.eta_h, direct.eta_h, rtol=1e-6)
    np.testing.assert_allclose(automatic.eta_alpha, direct.eta_alpha, rtol=1e-6)
    assert_same_run(automatic, direct, 1e-5)


@pytest.mark.parametrize("refinements", [0, 2])
@pytest.mark.parametrize("alpha", [1e-4, 1e-12])
def test_multigrid_copes_with_alpha_h_over_many_decades(alpha, refinements):
    """With aggregation on a fine starting mesh, and with the refinements' own levels."""
    job = prepare(
        case("square", 64 >> refinements, "disc", alpha) | {"solver": {"fallback": False}}
    )
    problem = starting_problem(job)
    for _ in range(refinements):
        problem, _ = problem.refined(np.ones(problem.mesh.n_owned, dtype=bool))
    x, y = problem.mesh.corners.mean(axis=1).T
    report = problem.solve(alpha ** (np.sin(9 * x) * np.sin(7 * y)) ** 2).report
    assert report.method == "multigrid"
    assert report.iterations < 40


@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "none", "ksp_max_it": 2},
        {"pc_type": "jacobi", "ksp_type": "preonly"},  # PETSc itself calls this converged
        {"pc_type": "no_such_thing"},
    ],
)
def test_a_failed_solve_falls_back_and_says_so(options, caplog):
    settings = case("square", 8, strategy="fixed", refine="none")
    run = solve(settings | {"solver": {"petsc_options": options}})
    assert run.solver[0] == "fallback"
    assert "falling back to MUMPS LU" in caplog.text
    assert_same_run(run, solve(settings), 1e-9)

    stopped = solve_short(settings | {"solver": {"petsc_options": options, "fallback": False}})
    assert stopped.attrs["status"] == "linear_solve_failed"


def test_a_failed_presb_solve_falls_back_too():
    settings = case("square", 8, strategy="fixed", refine="none")
    solver = {"method": "multigrid", "petsc_options": {"ksp_max_it": 1}}
    run = solve(settings | {"solver": solver})
    assert run.solver[0] == "fallback"
    assert_same_run(run, solve(settings), 1e-9)


def test_petsc_options_are_used_and_a_misspelt_one_is_reported(caplog):
    options = {"pc_type": "ilu", "ksp_type": "bcgs", "ksp_typo": 1}
    run = solve(
        case("square", 8, strategy="fixed", refine="none") | {"solver": {"petsc_options": options}}
    )
    assert run.solver[0] == "custom"
    assert run.solver_iterations[0] > 2
    assert "did not use: ksp_typo." in caplog.text


def test_mumps_gets_more_workspace_where_it_has_to_pivot():
    settings = case("square", 48, {"expression": "1"}, 1e-2, strategy="fixed", refine="none")
    settings["equation"] = {"diffusion": 1e-6, "velocity": [1, 0.5]}
    run = solve(settings | {"solver": {"method": "direct", "fallback": False}})
    assert run.solver_residual[-1] < 1e-8


def stretched(size, cells, degree, equation=None):
    return {
        "domain": {"shape": "box", "size": size, "cells": cells},
        "degree": degree,
        "equation": {"reaction": 1} | (equation or {}),
        "target": "x",
        "alpha": 1e-4 * min(size) ** 2,
        "adapt": {"refine": "none"},
        "solver": {"fallback": False},
    }


FIBRES = {"diffusion": [[5.05, -4.95], [-4.95, 5.05]]}


@pytest.mark.parametrize(
    "settings",
    [
        stretched([1, 0.1], 50, 2),
        stretched([1, 0.01], 100, 1),
        stretched([1, 0.01], 50, 2),
        stretched([1, 1], 100, 1, FIBRES),
        stretched([1, 1], 50, 2, FIBRES),
        stretched([1, 1, 0.01], 7, 2),
        stretched([1, 0.01, 0.01], 14, 1),
    ],
)
def test_multigrid_holds_on_stretched_cells_and_fibres(settings):
    solutions = {}
    for method in ("auto", "direct"):
        job = prepare(settings | {"solver": {"method": method, "fallback": False}})
        problem = starting_problem(job, checked=False)
        solutions[method] = problem.solve(np.full(problem.mesh.n_owned, settings["alpha"]))
    multigrid, direct = solutions.values()
    assert multigrid.report.method == "multigrid"
    assert multigrid.report.iterations <= 60
    np.testing.assert_allclose(multigrid.u.x.array, direct.u.x.array, atol=1e-6)


def test_what_has_failed_is_not_tried_again_in_a_run(caplog):
    settings = case("square", 8, strategy="fixed", max_iterations=3, tol_h=1e-9)
    options = {"pc_type": "none", "ksp_max_it": 2}
    run = solve_short(settings | {"solver": {"petsc_options": options}})
    assert list(run.solver.values) == ["fallback"] * 4
    assert caplog.text.count("falling back to MUMPS LU") == 1


@pytest.mark.parametrize(("reaction", "method"), [(-2000, "direct"), (-10, "multigrid")])
def test_waves_go_to_the_direct_solver_without_a_warning(reaction, method):
    """The unit square has about k²/4π modes below k², and none below 2π²."""
    settings = stretched([1, 1], 64, 1, {"reaction": reaction})
    run = solve(settings)
    assert run.solver[0] == method
    assert "MUMPS" not in run.attrs["warnings"]


@pytest.mark.parametrize("cells", [8, 64])
@pytest.mark.parametrize("extra", [{}, {"control": {"upper": 20}}])
@pytest.mark.parametrize("kind", ["additive", "multiplicative", "schur"])
def test_fieldsplit_separates_u_from_z(kind, extra, cells):
    settings = case("square", cells, "sine", 1e-2, strategy="fixed", refine="none") | extra
    options = {"pc_type": "fieldsplit", "pc_fieldsplit_type": kind}
    options |= {f"fieldsplit_{field}_pc_type": "lu" for field in range(2)}
    run = solve(settings | {"solver": {"fallback": False, "petsc_options": options}})
    assert list(run.solver) == ["custom"]
    assert float(run.cost) == pytest.approx(float(solve(settings).cost), rel=1e-7)
