"""The core by itself, as docs/algorithm1.py uses it."""

import json
import shutil
import sys

from helpers import MPIEXEC, ROOT, adareg, assert_same_run, case, command, paper_case, solve
import numpy as np
import pytest
import xarray as xr

from adareg import InputError, read_iteration
from adareg.storage.layout import TOTALS
from pipeline_src.conditioning.spectrum import spectrum
from pipeline_src.geometry.shapes import unit_box
from pipeline_src.loop import iterate
from pipeline_src.paper.problem import PaperProblem
from pipeline_src.paper.targets import disc
from pipeline_src.parameters import Parameters
from pipeline_src.run.runner import run
from pipeline_src.storage.reader import RunFile
from pipeline_src.target import FunctionTarget

SCRIPT = ROOT / "docs" / "algorithm1.py"
NOT_NEEDED = "adareg pydantic yaml matplotlib snakemake xarray meshio vtkmodules lxml PIL tifffile"
ALONE = f"""
import runpy, sys
sys.modules.update(dict.fromkeys({NOT_NEEDED.split()}))  # importing one of them now fails
runpy.run_path({str(SCRIPT)!r})
import pipeline_src.conditioning.spectrum
"""


def test_algorithm_1_runs_without_the_tool_and_the_tool_opens_its_file(tmp_path):
    assert "70 iterations" in command(sys.executable, "-c", ALONE, cwd=tmp_path).stdout
    [stored] = tmp_path.iterdir()
    of_core, of_tool = xr.open_datatree(stored), solve(paper_case("layer_full"))
    assert np.isnan(of_core.cost_error)
    of_tool["cost_error"] = of_core.cost_error
    for total in TOTALS.results:
        del of_tool[total]
    assert_same_run(of_core, of_tool, 0)
    assert of_core.attrs.keys() == of_tool.attrs.keys()

    assert read_iteration(stored, 70).u.equals(of_core["final"].u)
    assert "iterations  70" in adareg("info", stored).stdout
    adareg("plot", stored)
    adareg("plot", stored, "--iteration", 3)
    adareg("spectrum", stored, "--iterations", "final")
    with RunFile.open(stored) as opened:
        condition = spectrum(opened, [70]).condition
    assert xr.open_dataset(tmp_path / "layer.spectrum.nc").condition == pytest.approx(condition)


def test_algorithm_1_on_two_ranks(tmp_path):
    shutil.copy(SCRIPT, tmp_path)
    assert "70 iterations" in command(*MPIEXEC, sys.executable, SCRIPT.name, cwd=tmp_path).stdout


def test_the_case_that_the_core_writes_is_the_one_that_it_solved(tmp_path):
    parameters = Parameters(alpha=1e-3, degree=2, marking="doerfler", rtol_h=0.3, rtol_alpha=0.1)
    problem = PaperProblem.starting_from(unit_box("triangle", 4), disc([0.4, 0.5], 0.2), parameters)
    outcome = run(problem, tmp_path / "a.nc")
    written = json.loads(xr.open_dataset(tmp_path / "a.nc").attrs["case"])
    again = solve(written | {"domain": {"shape": "square", "cells": 4}})
    assert outcome.results["cost"] == again.cost


def test_the_loop_needs_no_file_and_takes_any_function():
    parameters = Parameters(alpha=1e-4, rtol_h=0.01, rtol_alpha=0.01)
    target = FunctionTarget(lambda x: x[0] ** 2)
    *_, last = iterate(PaperProblem.starting_from(unit_box("interval", 16), target, parameters))
    same = solve(case(target={"expression": "x^2"}))
    np.testing.assert_allclose([row["eta_h"] for row in last.history], same.eta_h)


@pytest.mark.parametrize(
    ("given", "key"),
    [
        ({"strategy": "Paper"}, "strategy"),
        ({"refine": "unifrom"}, "refine"),
        ({"refine": print}, "refine"),
        ({"alpha0": 1e-9}, "alpha"),
        ({"theta": 2}, "theta"),
        ({"tol_h": None}, "tol_h"),
        ({"tol_alpha": None}, "tol_alpha"),
    ],
)
def test_unusable_parameters_are_refused_by_name(given, key):
    with pytest.raises(InputError, match=key):
        parameters = Parameters(**{"alpha": 1e-4, "tol_h": 1, "tol_alpha": 1} | given)
        PaperProblem.starting_from(unit_box("interval", 4), disc([0.5], 0.2), parameters)
