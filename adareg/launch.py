"""Settings for a solve or a spectrum that can only be made as its process starts."""

import gc
import os
from pathlib import Path
import re
import shutil
import sys

from pipeline_src.errors import InputError
from pipeline_src.run.startup import leave_launcher

# Each pass frees and takes large blocks. Keeping them, in huge pages, saves about a tenth.
MALLOC = ":".join(
    f"glibc.malloc.{setting}" for setting in ("hugetlb=1", "mmap_max=0", f"trim_threshold={2**30}")
)
PREPARED = {"GLIBC_TUNABLES": MALLOC}
"""A process that has these need not start again."""
# Within a Slurm job, MPICH would otherwise try to start the ranks as a job step of their own.
ON_THIS_MACHINE = {"HYDRA_LAUNCHER": "fork", "HYDRA_RMK": "user"}
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
NO_HANDLER = "-no_signal_handler"
"""PETSc's handler takes every signal for a crash, and prints a page about it."""
HARMLESS = ("-log_", "-info", "-memory_view", "-use_gpu_aware_mpi", NO_HANDLER)
"""How the options of PETSC_OPTIONS begin that can change no result. No identity has the others."""


def _petsc_options(beginnings: tuple[str, ...] = ("",)) -> list[str]:
    """The options in PETSC_OPTIONS that begin so, each with its value."""
    options = re.split(r"\s+(?=-[A-Za-z])", os.environ.get("PETSC_OPTIONS", "").strip())
    return [option for option in options if option and option.startswith(beginnings)]


def ignored_petsc_options() -> list[str]:
    """Those in PETSC_OPTIONS that `set_defaults` is going to remove."""
    return [option for option in _petsc_options() if not option.startswith(HARMLESS)]


def set_defaults() -> None:
    """Before the libraries are loaded."""
    # A job uses the threads it is given, and by default one.
    for variable in ONE_THREAD:
        os.environ.setdefault(variable, os.environ.get("OMP_NUM_THREADS", "1"))
    # We draw only into files, and Matplotlib refuses a notebook's backend that it cannot find.
    os.environ.pop("MPLBACKEND", None)
    os.environ.pop("PETSC_OPTIONS_YAML", None)
    os.environ["PETSC_OPTIONS"] = " ".join(dict.fromkeys([*_petsc_options(HARMLESS), NO_HANDLER]))
    if not any(name.startswith("PMI") for name in os.environ):
        os.environ.setdefault("UCX_MEM_EVENTS", "no")  # slow to set up, and only for networks
    gc.set_threshold(100_000)  # imports would spend a sixth of their time on collecting


def relaunch(ranks: int | None) -> None:
    """Replace this process with the same command, if it needs MPI ranks or the malloc settings.

    Without a number of `ranks`, the command takes those of the launcher that started it, if any.
    """
    if ranks is not None:
        if ranks < 1:
            raise InputError(f"--ranks: must be 1 or more, not {ranks}.")
        leave_launcher()
    environment = PREPARED | dict(os.environ)
    command = [sys.executable, *sys.orig_argv[1:]]
    if ranks and ranks > 1:
        folders = [str(Path(sys.executable).parent), *os.get_exec_path()]
        mpiexec = shutil.which("mpiexec", path=os.pathsep.join(folders))
        if mpiexec is None:
            raise InputError("--ranks: mpiexec was not found. Activate the environment.")
        command = [mpiexec, "-n", str(ranks), *command, "--launched"]
        os.execve(mpiexec, command, environment | ON_THIS_MACHINE | ONE_THREAD)
    if "GLIBC_TUNABLES" not in os.environ and "mpi4py.MPI" not in sys.modules:
        os.execve(sys.executable, command, environment)
