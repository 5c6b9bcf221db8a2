"""Whatever has happened to a folder, a build that exits 0 equals a build from nothing."""

import ast
import csv
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time

from helpers import SNAKEMAKE, Project, adareg, assert_same_run, case, command, write_yaml
import meshio
import numpy as np
import pytest
import xarray as xr

from adareg.storage import provenance
from pipeline_src.geometry.shapes import unit_box
from pipeline_src.storage.files import lock

SEEDS = os.environ.get("ADAREG_TEST_SEEDS", "3").split()
START = {"alpha": 1e-2, "cells": 3, "slope": 1, "iterations": 50}
EDITS = {"alpha": 1e-3, "cells": 4, "slope": 2, "width": 3}
AS_ON_A_CLUSTER = ["--jobs", "2"]
FAULTS = [{"cells": None}, {"slope": "oops"}, {"iterations": 0}]


class Study(Project):
    def write(self, alpha, cells, slope, iterations, width=None):
        settings = case(
            {"file": "m.vtu"}, None, {"file": "d.csv"}, alpha, rtol_h=0.3, max_iterations=iterations
        )
        figures = {"f": {"kind": "history", "experiments": "a"}}
        write_yaml(
            self.folder / "a.yaml", {"experiments": {"a": {"case": settings}}, "figures": figures}
        )
        (self.folder / "d.csv").write_text(f"x,d\n0,1\n1,{slope}\n")
        if width:
            style = f"axes.titlesize: {5 + width}\nlines.dashed_pattern: {width}, 1"
            (self.folder / "matplotlibrc").write_text(style)
        if cells is None:
            (self.folder / "m.vtu").write_text("<VTKFile")
        else:
            mesh = unit_box("interval", cells)
            meshio.Mesh(np.pad(mesh.x, [(0, 0), (0, 2)]), [("line", mesh.cells)]).write(
                self.folder / "m.vtu"
            )

    def build(self, *arguments):
        return self.snakemake(*arguments, "--configfile", "a.yaml", expect=None).returncode

    def start(self, *arguments):
        return subprocess.Popen(
            [*SNAKEMAKE, *arguments, "--configfile", "a.yaml"],
            cwd=self.folder,
            env=os.environ | self.env,
            stderr=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )

    def interrupt(self, job, action, *options):
        """Act as soon as one of the jobs has started, if it has to run at all."""
        for log in (self.folder / "results" / "logs").glob(job):
            log.unlink()
        with self.start(*options) as process:
            while process.poll() is None and not any(self.folder.glob(f"results/logs/{job}")):
                time.sleep(0.005)
            if process.poll() is None:
                action(process)

    def assert_equals_a_fresh_build(self):
        built, fresh = self.folder / "results", self.folder / "fresh"
        shutil.rmtree(fresh, ignore_errors=True)
        assert self.build("--config", "results=fresh") == 0
        assert_same_run(built / "runs/a/run.nc", fresh / "runs/a/run.nc", 1e-5)
        assert (built / "figures/f.png").read_bytes() == (fresh / "figures/f.png").read_bytes()
        [row], [fresh_row] = (
            csv.DictReader((f / "runs.csv").read_text().splitlines()) for f in (built, fresh)
        )
        assert row | {"seconds": ""} == fresh_row | {"seconds": ""}
        page = (built / "index.html").read_text()
        assert row["cost"] in page
        assert "has only line cells" in page


@pytest.mark.parametrize("seed", SEEDS)
def test_random_edits_failures_and_kills(seed, tmp_path):
    start = START | {"width": 1}
    study, state, dice = Study(tmp_path), dict(start), random.Random(int(seed))
    study.env = {}  # the tests' fork server would not see the matplotlibrc
    study.write(**state)
    assert study.build() == 0
    jobs = ["meshes/*.log", "solves/*.log", "figures/*.log"]

    def edited():
        key = dice.choice(list(EDITS))
        return state | {key: EDITS[key] if state[key] == start[key] else start[key]}

    def fail():
        study.write(**state | dice.choice(FAULTS))
        assert [study.build(), study.build()] == [1, 1]

    def kill():
        study.interrupt(dice.choice(jobs), lambda process: os.killpg(process.pid, signal.SIGKILL))

    def edit_meanwhile():
        study.interrupt(dice.choice(jobs), lambda _: study.write(**edited()))

    def forget():
        shutil.rmtree(study.folder / ".snakemake", ignore_errors=True)

    def touch():
        study.build("--touch", "--forceall")

    for event in dice.sample([fail, kill, edit_meanwhile, forget, touch], 5):
        state = edited()
        study.write(**state)
        event()
    study.write(**state)
    assert study.build() == 0
    study.assert_equals_a_fresh_build()


@pytest.mark.parametrize("options", [[], ["--no-hooks"]])
def test_an_outcome_that_was_left_over_never_replaces_a_good_run(options, tmp_path):
    study = Study(tmp_path)
    for alpha, until in [(1e-2, []), (1e-3, ["--until", "solve"]), (1e-2, [])]:
        study.write(**START | {"alpha": alpha})
        assert study.build(*options, *until, *AS_ON_A_CLUSTER) == 0
    run = study.folder / "results" / "runs" / "a"
    assert xr.load_dataset(run / "run.nc").alpha == 1e-2
    assert {path.name for path in run.iterdir()} == {"case.yaml", "run.nc"}


def test_without_hooks_a_build_still_waits_for_the_lock(tmp_path):
    study = Study(tmp_path)
    study.write(**START)
    held = lock(study.folder / "results" / ".lock")
    build = [*SNAKEMAKE, "--no-hooks", "--configfile", "a.yaml"]
    with subprocess.Popen(build, cwd=study.folder, stderr=subprocess.PIPE, text=True) as process:
        assert any("Waiting for another process" in line for line in process.stderr)
        assert not (study.folder / "results" / "meshes").exists()
        os.close(held)
        process.communicate()
    assert process.returncode == 0


@pytest.mark.parametrize("options", [[], ["--no-hooks"]])
def test_a_file_that_changes_during_the_build_fails_it(options, tmp_path):
    study = Study(tmp_path)
    study.write(**START)
    codes = []

    def edit(process):
        (study.folder / "d.csv").write_text("x,d\n0,5\n1,5\n")
        codes.append(process.wait())

    study.interrupt("figures/*.log", edit, *options)
    assert codes == [1]


def test_a_solve_whose_job_is_tried_again_is_not_repeated(tmp_path):
    arguments = ["--outcome", tmp_path / "o.json", "-o", run := tmp_path / "run.nc"]
    for settings, code in (case(max_iterations=1), 3), (case(), 0):
        path = write_yaml(tmp_path / "case.yaml", settings)
        assert "iteration   0" in adareg("solve", path, *arguments).stderr
        assert "iteration   0" not in adareg("solve", path, *arguments).stderr
        adareg("accept", tmp_path / "o.json", "-o", run, expect=code)
        assert run.exists() == (code == 0)


def test_each_stages_fingerprint_has_all_that_its_commands_load(tmp_path):
    write_yaml(tmp_path / "c.yaml", case())
    runs = ["--experiment", "a", "c.nc"]
    commands = [
        ("mesh", ["mesh", "c.yaml"]),
        ("solve", ["solve", "c.yaml", "--mesh", "c.mesh.nc"]),
        ("spectrum", ["spectrum", "c.nc", "--iterations", "final"]),
        ("plot", ["figure", '{"kind": "history", "experiments": ["a"]}', "-o", "f.png", *runs]),
        ("report", ["table", "-o", "t.csv", *runs]),
    ]
    script = """
import atexit, json, sys, mpi4py.MPI, adareg.cli
packages = "adareg", "pipeline_src"
own = lambda: [m.__file__ for name, m in sys.modules.items() if name.startswith(packages)]
atexit.register(lambda: print(json.dumps(own())))
adareg.cli.main()
"""
    printing = [
        "shadowing",
        "cli",
        "cli.arguments",
        "cli.commands",
        "cli.program",
        "cli.start",
        "report",
        "report.cost",
    ]
    moving = ["dolfinx_check", "launch", "workflow", "workflow.fork_client", "workflow.handover"]
    without_files = ["readers", "readers.references"]
    neutral = [*provenance.NEUTRAL, *(f"adareg.{n}" for n in printing + moving + without_files)]
    neutral.append("pipeline_src.run")
    for stage, arguments in commands:
        printed = command(sys.executable, "-c", script, *arguments, cwd=tmp_path).stdout
        sources = [*provenance.stage_parts(stage)[0], *map(provenance._modules().get, neutral)]
        assert set(json.loads(printed.splitlines()[-1])) <= set(map(str, sources))
    assert {"petsc4py", "slepc4py", "h5py", "netcdf4"} <= set(provenance.stage_parts("spectrum")[1])
    assert "petsc4py" in provenance.stage_parts("solve")[1]
    of_readers = {"vtk", "lxml", "meshio", "tifffile", "pillow"}
    assert of_readers <= set(provenance.stage_parts("data_file")[1])
    assert {"vtk", "lxml", "meshio"} <= set(provenance.stage_parts("mesh_file")[1])
    for stage in ("mesh", "solve", "spectrum"):
        assert not of_readers & set(provenance.stage_parts(stage)[1])


def test_every_reader_is_in_a_stage():
    staged = {path for stage in provenance.STAGES for path in provenance.stage_parts(stage)[0]}
    assert set((provenance.PACKAGE / "readers").rglob("*.py")) <= staged


def test_the_scan_for_imports_agrees_with_pythons_parser():
    for source in provenance._modules().values():
        expected = set()
        for node in ast.walk(ast.parse(source.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0)
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                expected |= {prefix + alias.name for alias in node.names}
        assert expected <= set(provenance._imports(source))


@pytest.mark.parametrize("stage", provenance.STAGES)
def test_every_library_of_a_stage_has_a_version(stage):
    unknown = {
        name for name in provenance.stage_parts(stage)[1] if not provenance.installed_version(name)
    }
    # These come inside one wheel, or apart under conda.
    assert unknown <= {"fenics-dolfinx", "petsc4py", "slepc4py", "dolfinx-solver-real", "mpich"}
