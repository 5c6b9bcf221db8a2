"""Jobs that a fork server runs, as in a local build."""

import os
import subprocess
import sys
import time

from helpers import ADAREG, adareg, assert_same_run, case, write_yaml
import psutil
import pytest
import xarray as xr

from adareg.launch import ONE_THREAD, PREPARED
from adareg.workflow import fork_client

pytestmark = pytest.mark.xdist_group("forks")

BUILD = f"""
import os, sys
from adareg.workflow.local import start_fork_server
start_fork_server()
print(os.environ["{fork_client.ADDRESS}"], flush=True)
sys.stdin.read()
"""
LONG = case(cells=30_000, alpha=1e-6, strategy="paper", refine="none", tol_alpha=1e-12)


def start_build():
    """A stand-in for Snakemake, and the environment of its jobs."""
    environment = PREPARED | ONE_THREAD
    build = subprocess.Popen(
        [sys.executable, "-c", BUILD],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
    )
    address = build.stdout.readline().strip()
    return build, environment | {fork_client.ADDRESS: address, fork_client.OWN_JOB: "1"}


@pytest.fixture(scope="module")
def environment():
    build, environment = start_build()
    with build:
        yield environment


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_fork_gives_the_same_numbers_and_its_own_memory(environment, tmp_path):
    settings = write_yaml(tmp_path / "a.yaml", case("square", 16, "disc", tol_h=3e-3))
    forked = adareg("solve", "a.yaml", "-o", "forked.nc", cwd=tmp_path, env=environment)
    alone = adareg("solve", settings, "-o", tmp_path / "alone.nc", env={})
    assert_same_run(tmp_path / "forked.nc", tmp_path / "alone.nc", 0)
    first, second = (xr.open_dataset(tmp_path / f"{name}.nc") for name in ("forked", "alone"))
    assert first.attrs["identity"] == second.attrs["identity"]
    assert "This job took" not in alone.output

    write_yaml(settings, case("square", 400, "sine", strategy="fixed", refine="none"))
    large = adareg("solve", settings, env=environment)
    megabytes = []
    for result in (forked, large):
        (tmp_path / "log").write_text(result.stderr)
        megabytes.append(fork_client.usage_in(tmp_path / "log")[0])
    assert megabytes[1] > megabytes[0] + 100


def test_a_fork_keeps_the_exit_code_and_the_message(environment, tmp_path):
    result = adareg("solve", tmp_path / "absent.yaml", env=environment, expect=2)
    assert "absent.yaml" in result.stderr
    assert "This job took" in result.stderr


@pytest.mark.parametrize("change", [{"MPLBACKEND": "pdf"}, {fork_client.ADDRESS: "adareg-gone"}])
def test_a_job_runs_by_itself_if_no_server_fits(change, environment, tmp_path):
    settings = write_yaml(tmp_path / "a.yaml", case())
    assert "This job took" not in adareg("mesh", settings, env=environment | change).stderr
    assert (tmp_path / "a.mesh.nc").is_file()


def test_killing_a_job_and_then_the_build_leaves_no_process(tmp_path):
    settings = write_yaml(tmp_path / "a.yaml", LONG)
    build, environment = start_build()
    with build, subprocess.Popen([*ADAREG, "solve", settings], env=os.environ | environment) as job:
        wait_until((tmp_path / "a.nc.partial" / "iteration-000001.nc").exists)
        server, *forks = psutil.Process(build.pid).children(recursive=True)
        assert forks
        job.kill()
        wait_until(lambda: all(map(is_gone, forks)))
        assert not (tmp_path / "a.nc").exists()
        assert not is_gone(server)
        build.kill()
        wait_until(lambda: is_gone(server))
