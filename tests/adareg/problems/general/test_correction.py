"""On a large mesh the estimate does without the enriched matrix, and it never ends a run."""

from awkward import on
from helpers import solve, solve_short
import numpy as np
import pytest

from adareg.problems.general import correction
from adareg.problems.general.correction import Corrector
from adareg.problems.general.problem import GeneralProblem
from adareg.problems.general.smoothing import Jacobian

ONE_SOLVE = {"strategy": "fixed", "refine": "none"}
HEATERS = {"a": {"profile": "abs(x - 0.31) < 0.1"}, "b": {"profile": "x * y", "upper": 20}}
WALLS = [{"where": "x == 0", "value": "sin(5 * y)"}, {"where": "1", "flux": 0}]
STRETCHED = {"shape": "box", "size": [1, 1], "cells": [4, 400]}


def problem(dim=2, cells=24, alpha=1e-4, **keys):
    plain = on(dim, cells, alpha, target="1 + x", adapt=ONE_SOLVE, equation={"reaction": 1})
    return plain | keys


def without_its_matrix(monkeypatch):
    """Every mesh counts as large. The list gets an entry whenever the matrix is used after all."""
    calls = []
    with_matrix = Corrector.with_matrix
    monkeypatch.setattr(correction, "FEW_UNKNOWNS", 0)
    monkeypatch.setattr(Corrector, "with_matrix", lambda s: calls.append(1) or with_matrix(s))
    return calls


@pytest.mark.parametrize(
    ("settings", "needs_matrix"),
    [
        (problem(), False),
        (problem(3, 8), False),
        (problem(cells=12, degree=2), False),
        (problem(alpha=1e-10), False),
        (problem(alpha=1e-6, control={"upper": 50}), False),
        (problem(equation={"diffusion": 0.05, "velocity": [1, 0.5]}), False),
        (problem(equation={"reaction": -40}), False),
        (problem(equation={"diffusion": "1 + x*y"}), False),
        (problem(equation={"diffusion": [["1 + x*y", 0], [0, "1 + x*y"]]}), False),
        (problem(control={"actuators": HEATERS}), False),
        (problem(boundary=WALLS, control={"boundary": "x == 1"}), False),
        (problem(equation={"diffusion": "where(abs(x - 0.373) < 0.002, 1e-4, 1)"}), True),
        (problem(equation={"diffusion": [[1, 0], [0, 1e-4]]}), True),
        (problem(domain=STRETCHED), True),
    ],
)
def test_smoothing_states_the_errors_of_the_exact_correction_or_takes_the_matrix(
    monkeypatch, settings, needs_matrix
):
    exact = solve(settings)
    calls = without_its_matrix(monkeypatch)
    smoothed = solve(settings)
    assert bool(calls) == needs_matrix
    assert float(smoothed.cost_error) == pytest.approx(float(exact.cost_error), rel=0.05)
    assert float(smoothed.control_error) == pytest.approx(float(exact.control_error), rel=0.1)


def test_a_run_with_no_memory_for_the_global_correction_converges_and_says_so(monkeypatch, caplog):
    checked = solve(problem())
    assert np.isfinite(checked.richer_step).all()
    without_its_matrix(monkeypatch)
    monkeypatch.setattr(Corrector, "_fits_in_memory", lambda self, factor: False)
    unchecked = solve(problem())
    assert caplog.text.count("stated errors may be too small") == 1
    assert unchecked.cost == checked.cost
    assert np.isnan(unchecked.richer_step).all()


def test_memory_that_runs_out_on_stretched_cells_leaves_the_error_as_last_measured(monkeypatch):
    settings = problem(domain=STRETCHED, target="sin(pi*x) * sin(pi*y)", adapt={"rtol_cost": 0.2})
    optimum = 1 / 8 / (1 + 1 / (1e-4 * (2 * np.pi**2 + 1) ** 2))
    without_its_matrix(monkeypatch)
    global_correction = Corrector.global_correction

    def only_once(corrector):
        monkeypatch.setattr(Corrector, "global_correction", run_out)
        return global_correction(corrector)

    monkeypatch.setattr(Corrector, "global_correction", only_once)
    run = solve(settings)
    assert np.isfinite(run.richer_step).sum() == 1
    assert abs(run.cost - optimum) < run.cost_error


def run_out(*arguments):
    raise MemoryError


def test_an_adaptive_run_goes_on_if_the_memory_runs_out_in_the_global_correction(monkeypatch):
    monkeypatch.setattr(correction, "_newton_step", run_out)
    assert "may be too small" in solve(problem(adapt={"rtol_cost": 0.01})).attrs["warnings"]


def test_the_memory_may_run_out_within_petscs_iteration_too(monkeypatch):
    without_its_matrix(monkeypatch)
    monkeypatch.setattr(Jacobian, "__matmul__", run_out)
    assert "may be too small" in solve(problem()).attrs["warnings"]


def test_a_run_that_is_judged_by_j_cannot_converge_without_any_estimate(monkeypatch):
    monkeypatch.setattr(GeneralProblem, "enriched_system", run_out)
    for regularisation in ("l2", "energy"):
        settings = on(2, 4, 1e-2, target=1, adapt={"rtol_cost": 0.1}, regularisation=regularisation)
        assert solve_short(settings).attrs["status"] == "out_of_memory"


@pytest.mark.parametrize(
    "keys", [{}, {"equation": None}, {"equation": None, "regularisation": "energy"}]
)
def test_a_solve_with_no_memory_for_any_estimate_keeps_its_result(monkeypatch, caplog, keys):
    checked = solve(problem(**keys))
    monkeypatch.setattr(GeneralProblem, "enriched_system", run_out)
    unchecked = solve(problem(**keys))
    assert "No errors are stated" in caplog.text
    assert unchecked.cost == checked.cost
    assert np.isnan([unchecked.cost_error, unchecked.control_error]).all()


@pytest.mark.parametrize(("regularisation", "power"), [("l2", 2), ("energy", 1)])
def test_the_sample_of_the_papers_runs_reaches_across_stretched_cells(regularisation, power):
    settings = on(2, 4, 1e-4, target="sin(pi*x) * sin(pi*y)", adapt=ONE_SOLVE)
    domain = STRETCHED | {"cells": [4, 1500]}
    run = solve(settings | {"domain": domain, "regularisation": regularisation})
    optimum = 1 / 8 / (1 + 1 / (1e-4 * (2 * np.pi**2) ** power))
    assert abs(run.cost - optimum) < run.cost_error
