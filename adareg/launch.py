"""Settings for a solve or a spectrum that can only be made as its process starts."""

import gc
import os
from pathlib import Path
import shutil
import sys

from pipeline_src.errors import InputError

# Each pass frees and takes large blocks. Keeping them, in huge pages, saves about a tenth.
MALLOC = ":".join(
    f"glibc.malloc.{setting}" for setting in ("hugetlb=1", "mmap_max=0", f"trim_threshold={2**30}")
)
PREPARED = {"GLIBC_TUNABLES": MALLOC}
"""A process that has these need not start again."""
# Within a Slurm job, MPICH would otherwise try to start the ranks as a job step of their own.
ON_THIS_MACHINE = {"HYDRA_LAUNCHER": "fork", "HYDRA_RMK": "user"}
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def set_defaults() -> None:
    """Before the libraries are loaded."""
    # A job uses the threads it is given, and by default one.
    for variable in ONE_THREAD:
        os.environ.setdefault(variable, os.environ.get("OMP_NUM_THREADS", "1"))
    # We draw only into files, and Matplotlib refuses a notebook's backend that it cannot find.
    os.environ.pop("MPLBACKEND", None)
    # PETSc's handler takes every signal for a crash, and prints a page about it.
    os.environ["PETSC_OPTIONS"] = f"{os.environ.get('PETSC_OPTIONS', '')} -no_signal_handler"
    if not any(name.startswith("PMI") for name in os.environ):
        os.environ.setdefault("UCX_MEM_EVENTS", "no")  # slow to set up, and only for networks
    gc.set_threshold(100_000)  # imports would spend a sixth of their time on collecting


def relaunch(ranks: int) -> None:
    """Replace this process with the same command, if it needs MPI ranks or the malloc settings."""
    environment = PREPARED | dict(os.environ)
    command = [sys.executable, *sys.orig_argv[1:]]
    if ranks < 1:
        raise InputError(f"--ranks: must be 1 or more, not {ranks}.")
    if ranks > 1:
        folders = [str(Path(sys.executable).parent), *os.get_exec_path()]
        mpiexec = shutil.which("mpiexec", path=os.pathsep.join(folders))
        if mpiexec is None:
            raise InputError("--ranks: mpiexec was not found. Activate the environment.")
        command = [mpiexec, "-n", str(ranks), *command, "--ranks", "1"]
        os.execve(mpiexec, command, environment | ON_THIS_MACHINE | ONE_THREAD)
    if "GLIBC_TUNABLES" not in os.environ and "mpi4py.MPI" not in sys.modules:
        os.execve(sys.executable, command, environment)
