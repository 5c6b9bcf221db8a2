"""Kills, full disks, cold caches and runs that stop short."""

import os
import subprocess
import sys

from helpers import ADAREG, adareg, assert_same_run, case, command, kill_when, solve, write_yaml
import numpy as np
import pytest
import xarray as xr

from adareg import NotConvergedWarning, api

LONG = case("square", 8, "disc", 1e-6, strategy="paper", rtol_h=1.2)


def kill_at_iteration(folder, number):
    piece = folder / "case.nc.partial" / f"iteration-{number:06}.nc"
    kill_when([*ADAREG, "solve", folder / "case.yaml"], piece.exists)
    return piece


@pytest.mark.parametrize(
    "settings",
    [LONG, case("cube", 2, {"kind": "disc", "radius": 0.3}, 1e-4, strategy="paper", rtol_h=5)],
)
def test_a_killed_solve_resumes_to_the_same_result_and_spares_the_old_output(settings, tmp_path):
    path, output = write_yaml(tmp_path / "case.yaml", settings), tmp_path / "case.nc"
    output.write_text("an earlier result")
    kill_at_iteration(tmp_path, 3)
    piece = kill_at_iteration(tmp_path, 15)
    assert output.read_text() == "an earlier result"
    piece.write_bytes(piece.read_bytes()[:-500])  # as after a power cut
    assert "Resuming from iteration 14." in adareg("solve", path).stderr
    assert_same_run(solve(settings), output, 1e-5)
    assert sorted(tmp_path.iterdir()) == [output, path]


def test_it_never_resumes_under_other_settings_or_code(tmp_path, monkeypatch, caplog):
    path = write_yaml(tmp_path / "case.yaml", LONG)
    kill_at_iteration(tmp_path, 3)
    write_yaml(path, LONG | {"alpha": 1e-5})
    assert "Resuming" not in adareg("solve", path).stderr
    kill_at_iteration(tmp_path, 3)
    monkeypatch.setattr("adareg.storage.identity.stage_identity", lambda stage: "edited")
    solve(path, tmp_path / "case.nc")
    assert "Resuming" not in caplog.text


@pytest.fixture(scope="module")
def expected():
    return solve(LONG)


@pytest.mark.xdist_group("full disk")
@pytest.mark.parametrize("room", [2_000, 60_000, 900_000])
def test_a_full_disk_damages_nothing_and_the_same_command_finishes(room, expected, tmp_path):
    path, output = write_yaml(tmp_path / "case.yaml", LONG), tmp_path / "case.nc"
    output.write_text("an earlier result")

    # A limit on file size makes writes fail as a full disk does. MPI has to start before it.
    script = f"""
import mpi4py.MPI, resource, adareg.cli
resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))
adareg.cli.main()
"""
    result = command(sys.executable, "-c", script, "solve", path, expect=1)
    assert "could not be written" in result.stderr
    assert "Traceback" not in result.stderr
    assert output.read_text() == "an earlier result"
    adareg("solve", path)
    assert_same_run(expected, output, 1e-5)


def test_eight_jobs_on_a_cold_cache_after_a_killed_compile(tmp_path):
    path = write_yaml(tmp_path / "case.yaml", case())
    cold = os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cold cache")}
    kill_when([*ADAREG, "solve", path], lambda: any(tmp_path.rglob("*.c")), env=cold)
    jobs = [
        subprocess.Popen([*ADAREG, "solve", path, "-o", tmp_path / f"{n}.nc"], env=cold)
        for n in range(8)
    ]
    assert [job.wait(300) for job in jobs] == [0] * 8
    assert_same_run(tmp_path / "0.nc", tmp_path / "7.nc", 0)


BROKEN_SOLVER = {"petsc_options": {"pc_type": "none", "ksp_max_it": 1}, "fallback": False}


@pytest.mark.parametrize(
    ("settings", "status", "solves"),
    [
        (case(strategy="uniform", rho=1, refine="none"), "stalled", 1),
        (case(max_iterations=2), "max_iterations", 3),
        (case(strategy="fixed", refine="uniform", max_vertices=40), "max_vertices", 2),
        (case(strategy="fixed", refine="uniform", max_unknowns=70), "max_unknowns", 2),
        (case(cells=1) | {"solver": BROKEN_SOLVER}, "linear_solve_failed", 1),
        (case(target={"expression": "1e200"}), "non_finite", 0),
    ],
)
def test_stopping_short_exits_3_with_the_reason_and_keeps_the_iterations(
    settings, status, solves, tmp_path
):
    result = adareg("solve", write_yaml(tmp_path / "case.yaml", settings), expect=3)
    assert f"NOT CONVERGED ({status})" in result.stderr
    assert "J =" not in result.stdout
    run = xr.open_datatree(tmp_path / "case.nc")
    assert (run.attrs["status"], run.sizes["iteration"]) == (status, solves)
    assert f"NOT CONVERGED ({status})" in adareg("info", tmp_path / "case.nc").stdout
    with pytest.warns(NotConvergedWarning, match=status):
        api.solve(settings)


def test_two_runs_give_the_same_numbers_to_the_last_bit():
    settings = case("square", 16, "disc", 1e-6)
    assert_same_run(solve(settings), solve(settings), 0)


def test_memory_is_flat_over_2000_iterations(tmp_path):
    settings = case(cells=2000, strategy="uniform", refine="none", rho=0.999, max_iterations=2000)
    script = f"""
import adareg, logging, psutil
class Watch(logging.Handler):
    def emit(self, record):
        print(psutil.Process().memory_info().rss / 1e6)
logger = logging.getLogger("pipeline_src")
logger.setLevel(logging.INFO)
logger.addHandler(Watch())
adareg.solve({settings!r}, "run.nc")
"""
    megabytes = np.array(command(sys.executable, "-c", script, cwd=tmp_path).stdout.split(), float)
    assert len(megabytes) == 2001
    assert megabytes[-1] - megabytes[200] < 10  # keeping the fields would take 120
