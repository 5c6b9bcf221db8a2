"""What a user's machine brings along: a locale, Matplotlib's settings, a file system, an ffmpeg."""

import shutil
import sys

from helpers import MPIEXEC, SNAKEMAKE, adareg, case, command, solve, spectrum_of, write_yaml
from petsc4py import PETSc
import pytest
import xarray as xr

from adareg.storage.run import Run

HEATED = {
    "domain": {"shape": "square", "cells": 4},
    "target": 1,
    "control": {"actuators": {"Süd $Ω_1": {"profile": "y < 0.5"}}},
    "alpha": 1e-3,
    "adapt": {"rtol_cost": 0.05},
}


@pytest.fixture(scope="module")
def run_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("heated") / "run.nc"
    solve(HEATED, path).close()
    return path


def test_a_build_from_a_notebook_in_a_latin_1_locale_into_a_folder_named_by_a_year(tmp_path):
    if not shutil.which("localedef"):
        pytest.skip("there is no localedef to make a locale with")
    # A locale of our own needs only the character map, and none of the system's languages.
    locale = tmp_path / "locales" / "latin1"
    locale.parent.mkdir()
    command("sh", "-c", f"localedef -c -i POSIX -f ISO-8859-1 '{locale}' || true")
    surroundings = {
        "LOCPATH": str(locale.parent),
        "LC_ALL": locale.name,
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
    }
    encoding = "import sys; print(sys.getfilesystemencoding())"
    if "8859" not in command(sys.executable, "-c", encoding, env=surroundings).stdout:
        pytest.skip("this system has no character map for Latin-1")
    adareg("init", tmp_path)
    write_yaml(tmp_path / "my.yaml", {"experiments": {"plate": {"case": HEATED}}})
    options = ["--configfile", "my.yaml", "--config", "results=2024"]
    command(*SNAKEMAKE, *options, cwd=tmp_path, env=surroundings)
    stored = xr.load_dataset(tmp_path / "2024" / "runs" / "plate" / "run.nc")
    assert stored.actuator.item() == "Süd $Ω_1"
    assert "Nothing to be done" in command(*SNAKEMAKE, *options, cwd=tmp_path).output


def test_a_matplotlibrc_cannot_break_a_picture(run_file, tmp_path):
    adareg("plot", run_file, "-o", tmp_path / "plain.png")
    settings = "figure.autolayout: True\ntext.usetex: True\ntext.parse_math: False\nbackend: TkAgg"
    (tmp_path / "matplotlibrc").write_text(settings)
    adareg("plot", run_file, "-o", "own.png", cwd=tmp_path, env={"MPLBACKEND": "no such"})
    assert (tmp_path / "own.png").read_bytes() == (tmp_path / "plain.png").read_bytes()


@pytest.mark.parametrize("script", ["echo Unknown encoder libx264 >&2; exit 1", None])
def test_an_unusable_ffmpeg_is_named_and_leaves_no_video(script, run_file, tmp_path):
    ffmpeg = tmp_path / "ffmpeg"
    if script:
        ffmpeg.write_text(f"#!/bin/sh\n{script}\n")
        ffmpeg.chmod(0o755)
    video = ["video", run_file, "-o", tmp_path / "a.mp4"]
    said = adareg(*video, expect=1, env={"IMAGEIO_FFMPEG_EXE": str(ffmpeg)}).stderr
    assert "an ffmpeg that has the encoder libx264" in said
    assert not list(tmp_path.glob("*mp4*"))


@pytest.mark.skipif(sys.platform != "linux", reason="it preloads a library")
@pytest.mark.parametrize("first", ["", "import xarray, netCDF4;", "import h5py;"])
def test_without_file_locks_python_solves_or_names_the_remedy(first, tmp_path):
    source = tmp_path / "no_locks.c"
    source.write_text("#include <errno.h>\nint flock(int f, int o) { errno = ENOLCK; return -1; }")
    command("cc", "-shared", "-fPIC", "-o", tmp_path / "no_locks.so", source)
    write_yaml(tmp_path / "case.yaml", HEATED)
    script = f"{first} import adareg; print(adareg.solve('case.yaml', 'run.nc').attrs['status'])"
    unset = ["env", "-u", "HDF5_USE_FILE_LOCKING", f"LD_PRELOAD={tmp_path / 'no_locks.so'}"]
    result = command(*unset, sys.executable, "-c", script.strip(), cwd=tmp_path, expect=bool(first))
    if first:  # HDF5 has read its settings by then
        assert "export HDF5_USE_FILE_LOCKING=FALSE" in result.stderr
    else:
        assert result.stdout == "converged\n"


def test_a_spectrum_leaves_nothing_in_petscs_options():
    run = Run(solve(case("square", 8, "sine", strategy="fixed", refine="none")))
    before = PETSc.Options().getAll()
    assert spectrum_of(run, [0]).converged.all()
    assert PETSc.Options().getAll() == before


def tasks(script, folder, count=2):
    """A shell script as the tasks of one launch. Task N has the case N.yaml."""
    for n in range(2):
        settings = case("square", 8, {"expression": 1 + 4 * n}, strategy="fixed", refine="none")
        write_yaml(folder / f"{n}.yaml", settings)
    script = script.replace("adareg", f"{sys.executable} -m adareg")
    return command(MPIEXEC[0], "-n", count, "sh", "-c", script, cwd=folder, expect=None)


def test_tasks_with_one_rank_each_solve_their_own_case(tmp_path):
    tasks("adareg solve $PMI_RANK.yaml --ranks 1", tmp_path)
    first, second = (xr.load_dataset(tmp_path / f"{n}.nc") for n in range(2))
    assert first.attrs["ranks"] == 1
    assert float(second.cost / first.cost) == pytest.approx(25)  # J is quadratic in the target


@pytest.mark.parametrize("arguments", ["$PMI_RANK.yaml -o a.nc", "0.yaml -o $PMI_RANK.nc"])
def test_joined_tasks_that_disagree_are_refused(arguments, tmp_path):
    result = tasks(f"adareg solve {arguments}", tmp_path)
    assert result.returncode == 2
    assert result.stderr.count("add `--ranks 1`") == 1
    assert not list(tmp_path.glob("*.nc"))


@pytest.mark.parametrize("count", [1, 2])
def test_a_second_solve_in_a_task_runs_alone_or_is_refused(count, tmp_path):
    result = tasks("adareg solve 0.yaml; adareg solve 1.yaml", tmp_path, count)
    assert (tmp_path / "1.nc").exists() == (count == 1)
    assert ("once for each solve" in result.stderr) == (count == 2)


def test_a_modules_flags_and_options_change_nothing(tmp_path):
    path = write_yaml(tmp_path / "c.yaml", case(strategy="fixed", refine="none"))
    of_module = {"CFLAGS": "-xHost", "LDFLAGS": "-lnothing", "XDG_CACHE_HOME": str(tmp_path)}
    of_module["PETSC_OPTIONS"] = "-options_file nowhere -use_gpu_aware_mpi 0 -fp_trap"
    said = adareg("solve", path, env=of_module).stderr
    assert "`-options_file nowhere -fp_trap` is ignored" in said
    assert xr.load_dataset(tmp_path / "c.nc").cost == solve(path).cost
    said = adareg("solve", path, env=of_module | {"CC": "false"}, expect=2).stderr
    assert "could not be compiled" in said
    assert "Unset CC" in said
