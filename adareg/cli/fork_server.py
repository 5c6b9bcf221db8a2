"""A process that imports the libraries once, and forks for each job of a local build.

Most jobs would spend longer on imports than on their work. A job is still Snakemake's own process,
`adareg`, whose fork takes over its arguments and streams, and is killed if it ends.
"""

from contextlib import suppress
import gc
from importlib import import_module
import json
import os
import select
import signal
import socket
import sys
import tempfile
import threading
from typing import Any, NoReturn
from unittest.mock import patch

from adareg.cli import program
from adareg.dolfinx_check import load_without_starting
from adareg.launch import set_defaults
from adareg.settings.case import Case
from adareg.settings.validation import Model
from adareg.storage.identity import stage_identity
from adareg.storage.provenance import STAGES, source_files
from adareg.workflow import fork_client
from pipeline_src.storage.versions import revision

ALSO_IMPORTED = ["matplotlib.backends.backend_agg", "matplotlib.backends.backend_pdf"]
"""Beside the modules of the stages."""
ALONE = {"UCX_TLS": "self", "HWLOC_COMPONENTS": "-linuxio,-pci,-x86"}
"""A fork is the only rank. Looking for networks and devices is two thirds of MPI's start."""


def _import_all() -> None:
    """Without starting MPI, whose threads and shared memory would not survive a fork."""
    set_defaults()
    load_without_starting()
    import_module("slepc4py.lib").ImportSLEPc()
    for module in ALSO_IMPORTED:
        import_module(module)
    for stage, modules in STAGES.items():
        for module in modules:
            import_module(module)
        stage_identity(stage)
    revision()
    import_module("adareg.plots.labels").typeset("$x$")  # its parser is slow to build
    for model in Model.__subclasses__():
        model.model_rebuild()  # or each fork would build its validators anew
    Case.model_rebuild()
    gc.freeze()  # or the collector of each fork would copy all pages


def _source_times() -> dict[str, int]:
    return {str(path): path.stat().st_ctime_ns for _, path in source_files()}


def _become(request: dict[str, Any], streams: list[int]) -> None:
    """Make this fork the process that sent the request."""
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
        os.close(stream)
    # Python's own streams remember what kind of file the server had.
    sys.stdout = os.fdopen(1, "w", closefd=False)
    sys.stderr = os.fdopen(2, "w", buffering=1, closefd=False)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    tempfile.tempdir = None
    sys.argv[:] = request["argv"]
    sys.orig_argv[:] = request["orig_argv"]
    if sys.argv[1] in ("solve", "spectrum"):
        set_defaults()
        with patch.dict(os.environ, ALONE | os.environ):
            import_module("mpi4py.MPI").Init_thread()
        import_module("petsc4py").init()
        import_module("slepc4py").init()


def _watch(job: socket.socket, pid: int) -> NoReturn:
    """Tell the job how its fork ended and what it used, or kill the fork if the job ends first."""

    def kill_with_job() -> None:
        with suppress(OSError):
            job.recv(1)
        os.kill(pid, signal.SIGKILL)

    threading.Thread(target=kill_with_job, daemon=True).start()
    _, status, usage = os.wait4(pid, 0)
    seconds = usage.ru_utime + usage.ru_stime
    ending = os.waitstatus_to_exitcode(status), usage.ru_maxrss / 1024, seconds
    with suppress(OSError):
        job.sendall(json.dumps(ending).encode() + b"\n")
    os._exit(0)


def _leave(code: object) -> NoReturn:
    """Python's own way out would take all modules apart, which takes longer than a short job."""
    sys.stdout.flush()
    sys.stderr.flush()
    mpi = import_module("mpi4py.MPI")
    if mpi.Is_initialized():
        mpi.Finalize()
    os._exit(code if isinstance(code, int) else 1)


def _take(job: socket.socket, setting: list[object], times: dict[str, int]) -> NoReturn:
    """A job is declined if a new process would not have imported the same as the server."""
    _, streams, _, _ = socket.recv_fds(job, 1, 3)
    request = json.loads(job.makefile("rb").readline())
    if request["setting"] != setting or _source_times() != times:
        os._exit(0)
    job.sendall(b"taken\n")
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if pid := os.fork():
        _watch(job, pid)
    _become(request, streams)
    try:
        program.run()
    except SystemExit as ending:
        _leave(ending.code)


def serve(listener: socket.socket) -> None:
    """Fork for each job that connects, until standard input closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    setting = fork_client.setting()
    times = _source_times()
    _import_all()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that ended forks need no waiting for
    while sys.stdin not in select.select([sys.stdin, listener], [], [])[0]:
        job, _ = listener.accept()
        if fork_client.is_own(job) and os.fork() == 0:
            listener.close()
            _take(job, setting, times)
        job.close()


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv[1])))
