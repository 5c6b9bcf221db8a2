"""The parameters that a script gives to the core."""

import json

from helpers import solve
import pytest
import xarray as xr

from adareg import InputError
from pipeline_src.geometry.shapes import unit_box
from pipeline_src.paper.problem import PaperProblem
from pipeline_src.paper.targets import disc
from pipeline_src.parameters import Parameters
from pipeline_src.run.runner import run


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


def test_the_case_that_the_core_writes_is_the_one_that_it_solved(tmp_path):
    parameters = Parameters(alpha=1e-3, degree=2, marking="doerfler", rtol_h=0.3, rtol_alpha=0.1)
    problem = PaperProblem.starting_from(unit_box("triangle", 4), disc([0.4, 0.5], 0.2), parameters)
    outcome = run(problem, tmp_path / "a.nc")
    written = json.loads(xr.open_dataset(tmp_path / "a.nc").attrs["case"])
    again = solve(written | {"domain": {"shape": "square", "cells": 4}})
    assert outcome.results["cost"] == again.cost
