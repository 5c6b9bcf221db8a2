"""Small cases, and ways to run the product as its users do."""

from contextlib import contextmanager, nullcontext, suppress
import fcntl
import os
from pathlib import Path
import re
import shutil
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import psutil
import warm
import xarray as xr
import yaml

from adareg import NotConvergedWarning, api
from adareg.run.stored import problems_of
from adareg.settings.document import merge
from adareg.workflow.fork_client import USAGE
from pipeline_src.conditioning.spectrum import spectrum

ROOT = Path(__file__).parents[2]
ADAREG = [sys.executable, "-m", "adareg"]
MPIEXEC = [str(Path(sys.executable).with_name("mpiexec")), "-n", "2"]
SNAKEMAKE = [sys.executable, "-m", "snakemake", "--cores", "2"]
PAPER = yaml.safe_load((ROOT / "config" / "config.yaml").read_text())["experiments"]


def case(shape="interval", cells=16, target="boundary_layer", alpha=1e-4, degree=1, **adapt):
    return {
        "domain": {"shape": shape, "cells": cells} if isinstance(shape, str) else shape,
        "target": {"kind": target} if isinstance(target, str) else target,
        "alpha": alpha,
        "degree": degree,
        "adapt": adapt,
    }


def code_blocks(page, language):
    """The examples on a page of the manual."""
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def paper_case(name, **overrides):
    return merge(PAPER[name]["case"], overrides)


def solve(settings, output=None):
    run = api.solve(settings, output)
    assert run.attrs["status"] == "converged"
    return run


def solve_short(settings, output=None):
    """For runs that are meant to stop at a limit."""
    with warnings.catch_warnings(action="ignore", category=NotConvergedWarning):
        return api.solve(settings, output)


def single_solve(*arguments, **keywords):
    return solve(case(*arguments, strategy="fixed", refine="none", **keywords))


def spectrum_of(run, iterations):
    return spectrum(run, iterations, problems_of(run))


def write_yaml(path, data):
    path.write_text(yaml.safe_dump(data))
    return path


def _ended(result, expect):
    result.output = result.stdout + result.stderr
    assert expect in (None, result.returncode), result.output[-4000:]
    return result


@contextmanager
def _turn_for_ranks():
    """A rank spins while it waits for another that has no core. So their runs go first, in turn."""
    with open(__file__) as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield ["nice", "-n", "-15"] if os.geteuid() == 0 else []


def command(*arguments, expect=0, env=None, **keywords):
    has_ranks = arguments[0] == MPIEXEC[0] or "--ranks" in arguments
    with _turn_for_ranks() if has_ranks else nullcontext([]) as ahead_of_other_tests:
        result = subprocess.run(
            list(map(str, [*ahead_of_other_tests, *arguments])),
            capture_output=True,
            text=True,
            timeout=600,
            env=os.environ | (env or {}),
            **keywords,
        )
    return _ended(result, expect)


def adareg(*arguments, expect=0, cwd=None, **of_process):
    """It is a fork, unless the test sets something about its process, such as `env`."""
    is_forked = not (of_process or {"--ranks", "check"} & {*arguments})  # no job starts MPI so
    of_process = {"env": warm.as_forked_job()} if is_forked else of_process
    result = command(*ADAREG, *arguments, expect=expect, cwd=cwd, **of_process)
    if is_forked:
        result.stderr = re.sub(USAGE.format(".*", ".*") + "\n$", "", result.stderr)
    assert "Traceback" not in result.output, result.output
    return _ended(result, expect)


def on_two_ranks(*arguments, expect=0):
    """`adareg` under MPI. A test of how the ranks start or end gives `command` its own."""
    with _turn_for_ranks() as ahead_of_other_tests:
        result = warm.on_two_ranks([*ahead_of_other_tests, *MPIEXEC], list(map(str, arguments)))
    return _ended(result, expect)


def snakemake(*arguments, cwd, expect=0, env=None):
    """Its jobs are forks of the tests' server, unless the test gives an `env`."""
    env = warm.as_forked_build() if env is None else env
    arguments = list(map(str, ["--cores", 2, *arguments]))
    return _ended(warm.snakemake(arguments, cwd, os.environ | env), expect)


def conda_launcher(workflow, prefix):
    """The `adareg` that a workflow's post-deploy script makes, with this Python as conda's."""
    python = prefix / "bin" / "python"
    python.parent.mkdir()
    python.write_text(f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    python.chmod(0o755)
    command("bash", workflow / "envs" / "adareg.post-deploy.sh", env={"CONDA_PREFIX": str(prefix)})
    return python.with_name("adareg")


def kill_when(arguments, condition, **keywords):
    with subprocess.Popen(
        arguments, stderr=subprocess.DEVNULL, start_new_session=True, **keywords
    ) as process:
        while not condition():
            assert process.poll() is None, "it ended before it could be killed"
            time.sleep(0.005)
        ranks = psutil.Process(process.pid).children(recursive=True)  # they leave its group
        os.killpg(process.pid, signal.SIGKILL)
        for rank in ranks:
            with suppress(psutil.NoSuchProcess):
                rank.kill()


class Project:
    """What `adareg init` writes, in a folder whose path has a space."""

    def __init__(self, folder, with_sources=False):
        self.folder = folder / "a project"
        adareg("init", self.folder)
        self.env = warm.as_forked_build()
        if with_sources:  # ahead of the installed packages on the path, so that they can be edited
            for package in ("pipeline_src", "adareg"):
                shutil.copytree(ROOT / package, self.folder / package)
            self.env = {"PYTHONPATH": str(self.folder)}

    def snakemake(self, *arguments, **keywords):
        return snakemake(*arguments, cwd=self.folder, env=self.env, **keywords)


def slope(x, y):
    return np.polyfit(np.log(np.asarray(x)), np.log(np.asarray(y)), 1)[0]


# These can be 0 but for rounding.
SIZED_BY = {
    "control_integral": "control_norm",
    "state_min": "final/u_achieved",
    "state_max": "final/u_achieved",
}


def assert_same_run(one, other, tolerance):
    """The same layout, and the same numbers relative to each variable's size."""
    one, other = (
        run if isinstance(run, xr.DataTree) else xr.open_datatree(run) for run in (one, other)
    )
    assert one.groups == other.groups
    for group in one.groups:
        assert set(one[group].variables) == set(other[group].variables)
        for name, variable in one[group].variables.items():
            if name.startswith(("time_", "solver")):
                continue
            first, second = variable.values, other[group][name].values
            if name.endswith(("cells", "cell_nodes")) and first.ndim == 2:
                first, second = np.sort(first, axis=1), np.sort(second, axis=1)
            if first.dtype.kind in "OU":
                assert list(first) == list(second)
                continue
            sized = one[SIZED_BY[name]].values if name in SIZED_BY else first
            size = np.abs(sized[np.isfinite(sized)]).max(initial=0)
            atol = tolerance * size if first.dtype.kind == "f" else 0
            np.testing.assert_allclose(first, second, rtol=0, atol=atol, err_msg=f"{group}/{name}")
