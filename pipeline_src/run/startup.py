"""Starting MPI, whatever was imported first and whatever launcher's variables were inherited."""

from contextlib import suppress
from functools import cache
from importlib import import_module
import os
import re
import select
import stat
import sys

OF_PMI = ("PMI_", "MPI_LOCAL")
"""How the variables begin by which MPICH finds its launcher."""
_spent_launch: list[int] = []
"""The number of its tasks, if this process's launcher has served another program already."""

_ASK_MPI = """
import mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
print(MPI.Get_library_version())
"""


@cache
def _mpi_library() -> str:
    """What the MPI library says of itself. Another process asks, unless this one has loaded it."""
    if mpi := sys.modules.get("mpi4py.MPI"):
        return str(mpi.Get_library_version())
    import subprocess  # every job of a build imports this module, and few come here

    command = [sys.executable, "-P", "-c", _ASK_MPI]
    return subprocess.run(command, capture_output=True, text=True, errors="replace").stdout


def _speaks_pmix() -> bool:
    """Open MPI always does, and MPICH if it was configured so."""
    return bool(re.search(r"^Open MPI|--with-(pmix|pmi\w*=pmix)(?!=no)", _mpi_library()))


def srun() -> str:
    """The command by which Slurm starts tasks that this MPI can join."""
    return f"srun --mpi={'pmix' if _speaks_pmix() else 'pmi2'}"


def unjoined_message(tasks: int) -> str:
    """What to tell a user whose tasks MPI did not join."""
    return (
        f"{tasks} tasks were started, but MPI did not join them, "
        "so each would solve the whole problem. "
        f"Start them with `{srun()}` or this environment's `mpiexec`"
        f"{', once for each solve' if _spent_launch else ''}."
    )


def unjoined_tasks() -> int:
    """How many tasks Slurm or Open MPI started, if there are several and this one is alone."""
    names = ["SLURM_STEP_NUM_TASKS", "OMPI_COMM_WORLD_SIZE"]
    # A batch script has SLURM_NTASKS too, but it is task 0 of no step.
    if os.environ.get("SLURM_PROCID", "0") != "0":
        names.append("SLURM_NTASKS")
    counts = [int(count) for name in names if (count := os.environ.get(name, "")).isdigit()]
    alone = import_module("mpi4py.MPI").COMM_WORLD.size == 1
    return tasks if alone and (tasks := max([1, *counts, *_spent_launch])) > 1 else 0


def _is_socket(descriptor: str) -> bool:
    with suppress(OSError, ValueError, OverflowError):
        return stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode)
    return False


def _is_spent(descriptor: str) -> bool:
    """A launcher closes its end of the socket when a task's first MPI program has finished."""
    watch = select.poll()
    watch.register(int(descriptor), getattr(select, "POLLRDHUP", select.POLLHUP))
    return bool(watch.poll(0))


def _can_use_pmix() -> bool:
    """An MPICH that does not speak PMIx aborts at the sight of its variables."""
    has_server = any(name.startswith("PMIX_SERVER_URI") for name in os.environ)
    return has_server and (_speaks_pmix() or not _mpi_library().startswith("MPICH"))


def _forget(*prefixes: str) -> None:
    for name in [name for name in os.environ if name.startswith(prefixes)]:
        del os.environ[name]


def leave_launcher() -> None:
    """Keep MPI from joining this process to the other tasks of whatever launcher started it."""
    _forget(*OF_PMI, "PMIX_", "OMPI_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte")


def _forget_unusable_launchers() -> None:
    if descriptor := os.environ.get("PMI_FD"):
        if not _is_socket(descriptor):
            _forget(*OF_PMI)  # they were meant for a parent of this process
        elif _is_spent(descriptor):
            _spent_launch.append(int(os.environ.get("PMI_SIZE", "1")))
            _forget(*OF_PMI)
    if any(name.startswith("PMIX_") for name in os.environ) and not _can_use_pmix():
        _forget("PMIX_")


class _MpiFirst:
    """An import hook that finds nothing. It acts just before MPI is first needed.

    DOLFINx's wheel can load only after mpi4py. Importing that at once would instead start MPI in
    every process that merely reads a result, Snakemake included.
    """

    def find_spec(self, name: str, *_: object) -> None:
        if name == "mpi4py.MPI":
            _forget_unusable_launchers()
        elif name in ("dolfinx.cpp", "petsc4py.PETSc", "slepc4py.SLEPc"):
            import_module("mpi4py.MPI")


def install() -> None:
    """Have MPI started before any library that needs it is loaded."""
    sys.meta_path.insert(0, _MpiFirst())
