import sys

from helpers import (
    ADAREG,
    MPIEXEC,
    ROOT,
    adareg,
    assert_same_run,
    case,
    command,
    kill_when,
    on_two_ranks,
    solve,
    write_yaml,
)
import numpy as np
import pytest
import xarray as xr

QUADRILATERALS = {"shape": "square", "cells": 4, "cell_type": "quadrilateral"}
CASES = {
    "interval from one cell": case(cells=1),
    "off-centre disc": case(
        "square", 16, {"kind": "disc", "centre": [0.2, 0.3]}, 1e-7, rtol_h=0.35
    ),
    "degree 2": case("lshape", 4, degree=2),
    "ball": case("cube", 3, {"kind": "disc", "centre": [0.4, 0.5, 0.6], "radius": 0.3}, 1e-3),
    "quadrilaterals": case(QUADRILATERALS, None, "sine", refine="uniform"),
    "Dörfler": case("lshape", 8, strategy="paper", marking="doerfler", rtol_alpha=0.3, rtol_h=0.5),
    "bounds": case("square", 8, {"expression": "x * sin(7 * y)"}, 1e-7, rtol_cost=3e-3)
    | {"control": {"lower": -20, "upper": "30 + x", "sparsity": 1e-3, "where": "x + y < 1.4"}},
    "general": case("cube", 2, {"expression": "x"}, 1e-2, 2, rtol_cost=0.1)
    | {
        "equation": {"diffusion": "1 + 3 * (z > 0.6)", "velocity": [1, "x", 0]},
        "boundary": [{"where": "x == 0", "value": "y"}, {"where": "z == 0", "transfer": 2}],
        "control": {"boundary": "z == 0", "upper": 1},
    },
    "contacts that end inside facets": case("square", 8, 1, 0.1, rtol_cost=1e-2)
    | {
        "boundary": [
            {"where": "y == 0 and (0.1 < x < 0.4 or 0.7 < x < 0.8)", "value": 1},
            {"where": "y < 1", "flux": 0},
        ]
    },
    "fine start, with a step by smoothing": case(
        "square", 64, "sine", strategy="fixed", refine="none"
    )
    | {"equation": {"reaction": 1}},
    "refined in the metric of a tensor": case("square", 6, 1, 1e-3, rtol_cost=1e-2)
    | {"equation": {"diffusion": [["1 + x", 0.1], [0.1, 0.04]]}},
    "fine start": case("square", 64, "disc", refine="none"),
}


@pytest.mark.parametrize("name", CASES)
def test_two_ranks_give_the_serial_file(name, tmp_path):
    printed = on_two_ranks("solve", write_yaml(tmp_path / "c.yaml", CASES[name])).stdout
    assert printed.count("Converged") == 1
    parallel = xr.open_datatree(tmp_path / "c.nc")
    assert parallel.attrs["ranks"] == 2
    assert "fallback" not in parallel.solver
    assert_same_run(solve(CASES[name]), parallel, 1e-5)


def test_children_lie_inside_their_parents_and_the_load_is_rebalanced():
    script = ROOT / "tests" / "support" / "refinement_check.py"
    command(*MPIEXEC[:-1], 3, sys.executable, "-m", "mpi4py", script)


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
import adareg
from pipeline_src import marking
if MPI.COMM_WORLD.rank == 1:
    marking.MARKINGS["maximum"] = lambda *arguments: 1 / 0
adareg.solve({case(strategy="fixed")!r})
"""
    command(*MPIEXEC, sys.executable, "-c", script, expect=1)


def test_python_objects_on_two_ranks():
    script = """
from mpi4py import MPI
import adareg, dolfinx, ufl
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 32, 32)
x, y = ufl.SpatialCoordinate(mesh)
adapt = {"strategy": "fixed", "refine": "none"}
d = 10*x*(1-x)*y*(1-y)
run = adareg.solve({"domain": mesh, "target": d, "alpha": 1e-5, "adapt": adapt})
assert abs(run.cost / 0.0002337096 - 1) < 1e-5 and run["final"].sizes["vertex"] == 33**2
"""
    command(*MPIEXEC, sys.executable, "-c", script)


def test_a_run_resumes_on_another_number_of_ranks_a_piece_at_a_time(tmp_path):
    x = np.linspace(0, 1, 5)
    np.savetxt(tmp_path / "d.txt", [[a, b, a * b] for a in x for b in x**2])
    target = {"file": str(tmp_path / "d.txt")}
    settings = case("square", 6, target, 1e-7, 2, rtol_cost=2e-2) | {
        "control": {"upper": 40, "where": "x < 0.9"}
    }
    script = """
import adareg.cli, pipeline_src.parallel.root as root, pipeline_src.storage.checkpoint
root.PIECE_ROWS, pipeline_src.storage.checkpoint.PART_BYTES = 200, 9000
adareg.cli.main()
"""
    arguments = [sys.executable, "-c", script, "solve", write_yaml(tmp_path / "c.yaml", settings)]
    for launcher, number in (MPIEXEC, 2), ([], 5):
        kill_when(
            [*launcher, *arguments], (tmp_path / f"c.nc.partial/iteration-{number:06}.nc").exists
        )
    assert "Resuming from" in command(*MPIEXEC[:-1], 3, *arguments).stderr
    assert_same_run(solve(settings), tmp_path / "c.nc", 1e-5)


@pytest.mark.parametrize("variable", ["SLURM_STEP_NUM_TASKS", "OMPI_COMM_WORLD_SIZE"])
def test_tasks_that_mpi_did_not_join_are_told_the_remedy(variable, tmp_path):
    path, tasks = write_yaml(tmp_path / "c.yaml", case()), {variable: "4", "PMIX_RANK": "2"}
    assert "srun --mpi=pmi2" in adareg("solve", path, env=tasks, expect=2).stderr
    adareg("solve", path, "--ranks", "1", env=tasks)
