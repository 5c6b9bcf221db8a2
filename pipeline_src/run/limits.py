"""The limits on the size of a mesh: those of the parameters, and this machine's memory."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
import resource

from mpi4py import MPI
import numpy as np
import psutil

from pipeline_src.errors import Stopped, logger
from pipeline_src.fem import Refinement
from pipeline_src.linear.ksp import OUT_OF_MEMORY
from pipeline_src.problem import Problem
from pipeline_src.run.outcome import STOPPED_SHORT
from pipeline_src.run.size import MAX_ENTRIES, Size

SMALLEST_CELL = 1e-13
"""The least width, relative to a cell's coordinates, that leaves its shape three digits."""
OVERHEAD = 5e7
"""Bytes that a solve of any size takes on each rank."""
LEARNING_SHARE = 0.02
"""A problem that takes this share of the memory is large enough to learn from what is in use."""
REMEDY = "Use more memory or more nodes, a lower degree, or a coarser mesh or tolerance."


def _cgroup_limits() -> Iterator[int]:
    """Those of a container or a batch job, in either version of the kernel's interface."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    yield int(Path(f"/sys/fs/cgroup/{controllers}/{folder}/{name}").read_text())


def _free_bytes(ranks_here: int) -> float:
    """The bytes that this process may still take."""
    used = psutil.Process().memory_info()
    free = [min([psutil.virtual_memory().total, *_cgroup_limits()]) / ranks_here - used.rss]
    for limit, kind in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (cap := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
            free.append(cap - getattr(used, kind, 0))
    return float(min(free))


@contextmanager
def stopping_without_memory(comm: MPI.Comm) -> Iterator[None]:
    """A context in which a lack of memory stops the run as `out_of_memory`."""
    try:
        yield
    except Exception as error:
        if not (isinstance(error, MemoryError) or getattr(error, "ierr", 0) == OUT_OF_MEMORY):
            raise
        if comm.size == 1:
            raise Stopped("out_of_memory", f"the memory ran out. {REMEDY}") from None
        # The other ranks wait in a collective call, so there is no orderly way to end.
        logger.error("Rank %d ran out of memory. The same command resumes. %s", comm.rank, REMEDY)
        comm.Abort(STOPPED_SHORT)


class Limits:
    """The memory that a run may take, and its checks. Every rank comes to the same verdict."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm = comm
        names = comm.allgather(MPI.Get_processor_name())
        self._ranks_here = names.count(names[comm.rank])
        self._available = min(comm.allgather(_free_bytes(self._ranks_here))) * comm.size
        self._start = psutil.Process().memory_info().rss
        self._growth = 1.0

    def shortage(self, size: Size, more_bytes: float = 0) -> str | None:
        """Why a problem of this size cannot be solved here, or None if it may fit."""
        needed = self._growth * size.least_bytes + more_bytes
        if size.entries > MAX_ENTRIES * self._comm.size:
            return f"PETSc cannot index its matrix on {self._comm.size} rank(s)."
        if needed > self._available:
            return (
                f"it needs over {needed / 1e9:.2g} GB, "
                f"and this machine and its limits allow {self._available / 1e9:.2g} GB at most."
            )
        return None

    def _check_memory(self, size: Size) -> None:
        if shortage := self.shortage(size):
            raise Stopped(
                "out_of_memory",
                f"the next mesh has about {size.unknowns:,} unknowns, so {shortage} {REMEDY}",
            )

    def refine(self, problem: Problem, marked: np.ndarray) -> tuple[Problem, Refinement]:
        """`Problem.refined`, unless the result would be too large."""
        mesh = problem.mesh
        parameters = problem.parameters
        corners = mesh.corners_of(np.flatnonzero(marked))
        widths = np.ptp(corners, axis=1).max(axis=1)
        if problem.all_ranks.any(widths < SMALLEST_CELL * np.abs(corners).max(axis=(1, 2))):
            raise Stopped(
                "stalled",
                "the cells at a singularity are as small as double precision allows. Ask for no "
                "more accuracy than was reached, or move the singular point to the origin.",
            )
        size = Size(mesh.cell_type, parameters.degree, mesh.n_cells, problem.n_fields)
        if size.least_bytes > LEARNING_SHARE * self._available:
            taken = psutil.Process().memory_info().rss - self._start - OVERHEAD
            self._growth = max(1.0, problem.all_ranks.sum(taken) / size.least_bytes)
            self._available = (
                problem.all_ranks.min(_free_bytes(self._ranks_here) + taken) * self._comm.size
            )
        children = int(problem.all_ranks.sum(marked)) * (2**mesh.dim - 1)
        self._check_memory(replace(size, cells=mesh.n_cells + children))
        fine, refinement = problem.refined(marked)
        for what, number, limit in (
            ("vertices", fine.mesh.n_vertices, parameters.max_vertices),
            ("unknowns", fine.n_unknowns, parameters.max_unknowns),
        ):
            if number > limit:
                raise Stopped(
                    f"max_{what}",
                    f"the next mesh has {number:,} {what}, "
                    f"which is over adapt.max_{what} ({limit:,}).",
                )
        self._check_memory(replace(size, cells=fine.mesh.n_cells))
        return fine, refinement
