"""Commands without the second that each would spend on importing libraries.

Most of the tests' time would go to that. A test of how a process starts does not come here.
"""

import atexit
from functools import cache
import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from unittest.mock import patch

LIBRARIES = ["snakemake.cli", "snakemake_executor_plugin_slurm", "matplotlib", "h5py", "pydantic"]
"""None of our own modules, so that a project's edited copy of those is still the one in use."""


@cache
def as_forked_job():
    """The variables under which `adareg` is a fork of the server that the workflow has too."""
    from adareg.workflow import fork_client  # Snakemake's forks import this module, and must not
    from adareg.workflow.local import start_fork_server

    with patch.dict(os.environ):
        start_fork_server()
        return {fork_client.ADDRESS: os.environ[fork_client.ADDRESS], fork_client.OWN_JOB: "1"}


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
