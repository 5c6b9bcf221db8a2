"""What was written with an earlier release still works. Never regenerate its files in data/."""

import tarfile

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, SNAKEMAKE, adareg, case, command, write_yaml

import pipeline_src
from pipeline_src.storage.reader import Run

DATA = ROOT / "tests" / "data"


@pytest.mark.parametrize("release", [1, 2])
def test_a_folder_from_an_earlier_init_builds(release, tmp_path):
    with tarfile.open(DATA / f"init-{release}.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    only = {"case": case("square", 4, rtol_h=1), "spectra": "final", "video": True, "ranks": 2}
    figures = {"f": {"kind": "comparison", "experiments": ["a"]}}
    config = {"claims": "config/published.yaml", "experiments": {"a": only}, "figures": figures}
    build = [*SNAKEMAKE, "--configfile", write_yaml(tmp_path / "a.yaml", config)]
    command(*build, cwd=tmp_path)
    assert "figures/f.png" in (tmp_path / "results" / "index.html").read_text()
    assert "Nothing to be done" in command(*build, "--dry-run", cwd=tmp_path).output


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
