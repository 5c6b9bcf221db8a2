import sys
from pathlib import Path

import pytest
import xarray as xr
from helpers import ADAREG, MPIEXEC, assert_same_run, case, command, solve, write_yaml

QUADRILATERALS = {"shape": "square", "cells": 4, "cell_type": "quadrilateral"}
CASES = {
    "interval from one cell": case(cells=1),
    "off-centre disc": case(
        "square", 16, {"kind": "disc", "centre": [0.2, 0.3]}, 1e-7, rtol_h=0.35
    ),
    "degree 2": case("lshape", 4, degree=2),
    "ball": case("cube", 3, {"kind": "disc", "centre": [0.4, 0.5, 0.6], "radius": 0.3}, 1e-3),
    "quadrilaterals": case(QUADRILATERALS, None, "sine", refine="uniform"),
    "fine start": case("square", 64, "disc", refine="none"),
}


@pytest.mark.parametrize("name", CASES)
def test_two_ranks_give_the_serial_file(name, tmp_path):
    settings = write_yaml(tmp_path / "case.yaml", CASES[name])
    result = command(*MPIEXEC, *ADAREG, "solve", settings, "-o", tmp_path / "run.nc")
    assert result.stdout.count("Converged") == 1
    parallel = xr.open_datatree(tmp_path / "run.nc")
    assert parallel.attrs["ranks"] == 2
    assert "fallback" not in parallel.solver
    assert_same_run(solve(CASES[name]), parallel, 1e-5)


def test_children_lie_inside_their_parents_and_the_load_is_rebalanced():
    command(
        *MPIEXEC, sys.executable, "-m", "mpi4py", Path(__file__).with_name("refinement_check.py")
    )


@pytest.mark.parametrize(
    ("settings", "code", "message"),
    [
        (case("square", 8, {"expression": "log(x + y - 0.2)"}), 2, "not finite at"),
        (case(max_iterations=1), 3, "NOT CONVERGED"),
    ],
)
def test_failures_are_reported_once_with_their_exit_code(settings, code, message, tmp_path):
    path = write_yaml(tmp_path / "case.yaml", settings)
    assert command(*MPIEXEC, *ADAREG, "solve", path, expect=code).output.count(message) == 1


def test_a_crash_on_one_rank_ends_both():
    script = f"""
from mpi4py import MPI
import pipeline_src
from pipeline_src.numerics import marking
if MPI.COMM_WORLD.rank == 1:
    marking.MARKINGS["maximum"] = lambda *arguments: 1 / 0
pipeline_src.solve({case(strategy="fixed")!r})
"""
    command(*MPIEXEC, sys.executable, "-c", script, expect=1)


def test_python_objects_on_two_ranks():
    script = """
from mpi4py import MPI
import dolfinx, pipeline_src, ufl
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 32, 32)
x, y = ufl.SpatialCoordinate(mesh)
adapt = {"strategy": "fixed", "refine": "none"}
d = 10*x*(1-x)*y*(1-y)
run = pipeline_src.solve({"domain": mesh, "target": d, "alpha": 1e-5, "adapt": adapt})
assert abs(run.cost / 0.0002337096 - 1) < 1e-5 and run["final"].sizes["vertex"] == 33**2
"""
    command(*MPIEXEC, sys.executable, "-c", script)
