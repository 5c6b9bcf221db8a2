"""What was written with an earlier release still works. Never regenerate its files in data/."""

import json
import sys
import tarfile

from helpers import (
    ROOT,
    adareg,
    assert_same_run,
    case,
    command,
    conda_launcher,
    snakemake,
    write_yaml,
)
import numpy as np
import pytest
import warm
import xarray as xr

from adareg.storage.run import Run
import pipeline_src

DATA = ROOT / "tests" / "data"


def unpack_folder(release, folder):
    with tarfile.open(DATA / f"init-{release}.tar.gz") as archive:
        archive.extractall(folder, filter="data")


@pytest.mark.parametrize("release", [1, 2, 3, 4])
def test_a_folder_from_an_earlier_init_builds(release, tmp_path):
    unpack_folder(release, tmp_path)
    only = {"case": case("square", 4, rtol_h=1), "spectra": "final", "video": True, "ranks": 2}
    figures = {"f": {"kind": "comparison", "experiments": ["a"]}}
    config = {"claims": "config/published.yaml", "experiments": {"a": only}, "figures": figures}
    build = ["--configfile", write_yaml(tmp_path / "a.yaml", config)]
    # The first three do not say that a job may be a fork. The third is tried as it is.
    environment = {3: {}, 4: warm.as_forked_build()}.get(release, warm.as_forked_job())
    snakemake(*build, cwd=tmp_path, env=environment)
    assert "figures/f.png" in (tmp_path / "results" / "index.html").read_text()
    assert "Nothing to be done" in snakemake(*build, "--dry-run", cwd=tmp_path).output
    edited = ["--config", "experiments={a: {case: {alpha: 1}}}"]
    assert "rule solve:" in snakemake(*build, "--dry-run", *edited, cwd=tmp_path).output
    if release >= 3:
        snakemake(*build, *edited, "--until", "solve", cwd=tmp_path, env=warm.as_forked_job())
        snakemake(*build, cwd=tmp_path, env=warm.as_forked_job())
        assert xr.load_dataset(tmp_path / "results/runs/a/run.nc").alpha == only["case"]["alpha"]


def test_the_conda_launcher_of_an_earlier_init_finds_the_command(tmp_path):
    from pipeline_src.storage.provenance import PACKAGE

    unpack_folder(3, tmp_path)
    launcher = conda_launcher(tmp_path / "workflow", tmp_path)
    assert (
        "adareg 1." in command(launcher, "--version", env={"ADAREG_PACKAGE": str(PACKAGE)}).stdout
    )


def test_the_earlier_ways_to_start_the_command():
    version = adareg("--version").stdout
    assert command(sys.executable, "-m", "pipeline_src", "--version").stdout == version
    installed_script = "from pipeline_src.cli import main; main()"
    assert command(sys.executable, "-c", installed_script, "--version").stdout == version


@pytest.mark.parametrize(
    "name",
    [
        "release-2.general",
        "release-3.paper",
        "release-3.general",
        "release-3.energy",
        "release-4.function",
        "release-4.coarsen",
        "release-4.exact",
    ],
)
def test_a_run_of_a_later_release_opens_whole(name, tmp_path):
    stored = DATA / f"{name}.nc"
    tree = xr.open_datatree(stored)
    for number in range(tree.sizes["iteration"]):
        iteration = pipeline_src.read_iteration(stored, number)
        assert iteration.sizes["vertex"] == tree.n_vertices[number]
        assert np.linalg.norm(iteration.eta_h) == pytest.approx(float(tree.eta_h[number]), rel=1e-6)
    assert iteration.u.equals(tree["final"].u)
    summary = pipeline_src.summary(stored)
    assert f"J = {float(tree.cost):.7e} ± {float(tree.cost_error):.1e}" in summary
    assert ("projected control" in summary) != name.endswith(("general", "energy"))
    assert len(pipeline_src.plot(stored).axes) >= 3

    adareg("spectrum", stored, "-o", tmp_path / "spectrum.nc")
    spectra = map(xr.open_dataset, [tmp_path / "spectrum.nc", DATA / f"{name}.spectrum.nc"])
    xr.testing.assert_allclose(*spectra, 1e-3)

    settings = json.loads(tree.attrs["case"])
    if "own_code" in tree.attrs:
        (tmp_path / "idea.py").write_text(tree.attrs["own_code"])
        settings["adapt"]["strategy"] = f"{tmp_path}/idea.py:halve"
    again = pipeline_src.solve(settings)
    if name.startswith("release-4"):
        assert_same_run(tree, again, 1e-6)
    assert abs(again.cost - tree.cost) <= tree.cost_error + again.cost_error
    for group in tree.subtree:
        assert set(group.variables) <= set(again[group.path].variables)


def test_the_fourth_releases_script_of_algorithm_1(tmp_path):
    printed = command(sys.executable, DATA / "release-4.algorithm1.py", cwd=tmp_path).stdout
    assert "70 iterations, 9,521 vertices" in printed


def test_a_subclass_of_the_fourth_releases_problem(tmp_path):
    printed = command(sys.executable, DATA / "release-4.subclass.py", cwd=tmp_path).stdout
    assert printed == "converged 4 True\n"
    then, now = DATA / "release-4.subclass.nc", tmp_path / "subclass.nc"
    assert_same_run(then, now, 1e-9)
    assert xr.load_dataset(now).peak.long_name == "largest value of u_h"
    for stored in then, now:
        assert "iterations  4" in pipeline_src.summary(stored)
        adareg("spectrum", stored, "-o", tmp_path / "spectrum.nc")
        spectra = tmp_path / "spectrum.nc", DATA / "release-4.subclass.spectrum.nc"
        xr.testing.assert_allclose(*map(xr.load_dataset, spectra), 1e-3)


def test_files_of_format_1_open(tmp_path):
    stored = DATA / "format-1.nc"
    with Run.open(stored) as run:
        last = run.iteration(-1)
        assert (run.status, run.case["degree"]) == ("converged", 2)
        np.testing.assert_array_equal(last.u_nodes, run.final.u_nodes)
        assert np.linalg.norm(last.eta_h) == pytest.approx(run.last("eta_h"), rel=1e-6)
        assert f"J = {float(run.history.cost):.7e}" in adareg("info", stored).stdout
    for name, output in [("plot", "a.png"), ("export", "a.pvd"), ("spectrum", "a.nc")]:
        adareg(name, stored, "-o", tmp_path / output)
    spectrum = DATA / "format-1.spectrum.nc"
    xr.testing.assert_allclose(xr.open_dataset(tmp_path / "a.nc"), xr.open_dataset(spectrum), 1e-3)
    adareg("table", "--experiment", "a", stored, "--spectra", spectrum, "-o", tmp_path / "a.csv")
    path = write_yaml(tmp_path / "case.yaml", case("lshape", 2))
    assert (
        adareg("solve", path, "--mesh", DATA / "format-1.mesh.nc").stdout
        == adareg("solve", path).stdout
    )


def test_a_script_against_the_first_python_interface(tmp_path):
    settings = {"domain": {"shape": "lshape", "cells": 4}, "target": {"expression": "x"}}
    run = pipeline_src.solve(
        case=settings | {"alpha": 1e-4, "degree": 2}, output=tmp_path / "a.nc", progress=False
    )
    # What that release gave.
    assert float(run.cost) == pytest.approx(0.04505851748634842, rel=1e-9)
    assert int(run.n_vertices[-1]) == 857
    for group in (first := xr.open_datatree(DATA / "format-1.nc")).subtree:
        for name, variable in group.variables.items():
            if "exact" not in name and name != "error":
                assert (run[group.path][name].dims, run[group.path][name].dtype.kind) == (
                    variable.dims,
                    variable.dtype.kind,
                )
    assert first.attrs.keys() <= run.attrs.keys()
    assert pipeline_src.read_iteration(run=run, iteration=-1).u.equals(run["final"].u)
    with pytest.raises(pipeline_src.InputError):
        pipeline_src.solve(settings)
    with pytest.warns(pipeline_src.NotConvergedWarning):
        pipeline_src.solve(case(max_iterations=0))
