"""Commands without the second that each would spend on importing libraries.

Most of the tests' time would go to that. A test of how a process starts does not come here.
"""

import atexit
from functools import cache
import json
import multiprocessing
import os
from pathlib import Path
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from unittest.mock import patch

LIBRARIES = [
    "h5py",
    "jinja2",
    "lxml.etree",
    "matplotlib",
    "netCDF4",
    "pydantic.main",
    "smart_open",
    "snakemake.cli",
    "snakemake.report",
    "snakemake.report.html_reporter",
    "snakemake.workflow",
    "snakemake_executor_plugin_slurm",
]
"""None of our own modules, so that a project's edited copy of those is still the one in use."""


@cache
def as_forked_job():
    """The variables under which `adareg` is a fork of the server that the workflow has too."""
    from adareg.workflow import fork_client  # Snakemake's forks import this module, and must not
    from adareg.workflow.local import start_fork_server

    with patch.dict(os.environ):
        start_fork_server()
        return {fork_client.ADDRESS: os.environ[fork_client.ADDRESS], fork_client.OWN_JOB: "1"}


def as_forked_build():
    """Those under which a build uses that server too, in place of starting one of its own."""
    from adareg.workflow.fork_client import ADDRESS

    return {ADDRESS: as_forked_job()[ADDRESS], "ADAREG_FORK": "0"}


@cache
def _two_ranks(*launcher):
    folder = Path(tempfile.mkdtemp())
    pipes = [folder / f"requests.{rank}" for rank in range(2)]
    for pipe in pipes:
        os.mkfifo(pipe)
    script = Path(__file__).with_name("ranks.py")
    process = subprocess.Popen([*launcher, sys.executable, "-m", "mpi4py", script, folder])
    requests = [pipe.open("w", buffering=1) for pipe in pipes]
    atexit.register(shutil.rmtree, folder)
    atexit.register(process.wait)
    for stream in requests:
        atexit.register(stream.close)
    return process, requests, folder / "codes"


def on_two_ranks(launcher, arguments):
    """As `subprocess.run` of `adareg` under MPI, on ranks that stay for the next command."""
    process, requests, codes = _two_ranks(*launcher)
    with tempfile.NamedTemporaryFile("r") as out, tempfile.NamedTemporaryFile("r") as err:
        for stream in requests:
            print(json.dumps([arguments, [out.name, err.name]]), file=stream)
        deadline = time.monotonic() + 600
        while not (codes.exists() and (text := codes.read_text())):
            if process.poll() is not None or time.monotonic() > deadline:
                process.terminate()
                _two_ranks.cache_clear()
                raise AssertionError(f"the ranks did not finish: {err.read()[-4000:]}")
            time.sleep(0.02)
        codes.unlink()
        [code] = set(json.loads(text))
        return subprocess.CompletedProcess(arguments, code, out.read(), err.read())


def _become_snakemake(arguments, folder, environment, streams):
    for number, path in enumerate(streams, 1):
        os.dup2(os.open(path, os.O_WRONLY), number)
    sys.stdout.reconfigure(line_buffering=True)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.path[:0] = filter(None, [folder, environment.get("PYTHONPATH")])
    sys.argv[1:] = arguments
    multiprocessing.current_process().daemon = False
    assert "adareg" not in sys.modules
    try:
        runpy.run_module("snakemake", run_name="__main__", alter_sys=True)
    finally:
        atexit._run_exitfuncs()


def snakemake(arguments, cwd, env):
    """As `subprocess.run` of `python -m snakemake`, with the output captured."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES)
    with tempfile.NamedTemporaryFile("r") as out, tempfile.NamedTemporaryFile("r") as err:
        job = arguments, str(cwd), env, [out.name, err.name]
        process = context.Process(target=_become_snakemake, args=job, daemon=True)
        process.start()
        process.join(600)
        return subprocess.CompletedProcess(arguments, process.exitcode, out.read(), err.read())
