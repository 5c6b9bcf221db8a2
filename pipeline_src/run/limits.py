"""Whether a mesh is too large to solve on: for the case's limits, and for this machine."""

import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import psutil

from pipeline_src.errors import NoMemory, Stopped
from pipeline_src.settings.case import Case
from pipeline_src.settings.size import MAX_ENTRIES, Size

PETSC_OUT_OF_MEMORY = 55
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


def _room(ranks_here: int) -> float:
    """The bytes that this process may still take."""
    used = psutil.Process().memory_info()
    room = [min([psutil.virtual_memory().total, *_cgroup_limits()]) / ranks_here - used.rss]
    for limit, kind in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (cap := resource.getrlimit(limit)[0]) != resource.RLIM_INFINITY:
            room.append(cap - getattr(used, kind, 0))
    return float(min(room))


def is_out_of_memory(error: BaseException) -> bool:
    return isinstance(error, MemoryError) or getattr(error, "ierr", 0) == PETSC_OUT_OF_MEMORY


class Limits:
    """Every rank comes to the same verdict."""

    def __init__(self, case: Case, comm: MPI.Intracomm) -> None:
        self._adapt, self._comm = case.adapt, comm
        names = comm.allgather(MPI.Get_processor_name())
        self._room = min(comm.allgather(_room(names.count(names[comm.rank])))) * comm.size
        self._start, self._growth = psutil.Process().memory_info().rss, 1.0

    def _shortage(self, size: Size) -> str | None:
        needed = self._growth * size.least_bytes
        if size.entries > MAX_ENTRIES * self._comm.size:
            return f"PETSc cannot index its matrix on {self._comm.size} rank(s)."
        if needed > self._room:
            return f"it needs over {needed / 1e9:.2g} GB, and {self._room / 1e9:.2g} GB are free."
        return None

    def check_start(self, size: Size, place: str) -> None:
        if shortage := self._shortage(size):
            raise NoMemory(
                f"{place}: domain: has about {size.unknowns:,} unknowns, so {shortage} {REMEDY}"
            )

    def learn(self, size: Size) -> None:
        """From the memory in use after a solve, once that is large enough to tell."""
        if size.least_bytes > self._room / 20:
            taken = self._comm.allreduce(psutil.Process().memory_info().rss - self._start)
            self._growth = max(1.0, (taken - size.OVERHEAD * self._comm.size) / size.least_bytes)

    def check_memory(self, size: Size) -> None:
        if shortage := self._shortage(size):
            raise Stopped(
                "out_of_memory",
                f"the next mesh has about {size.unknowns:,} unknowns, so {shortage} {REMEDY}",
            )

    def check(self, size: Size, n_vertices: int, n_unknowns: int) -> None:
        adapt = self._adapt
        for what, n, limit in (
            ("vertices", n_vertices, adapt.max_vertices),
            ("unknowns", n_unknowns, adapt.max_unknowns),
        ):
            if n > limit:
                reason = (
                    f"the next mesh has {n:,} {what}, which is over adapt.max_{what} ({limit:,})."
                )
                raise Stopped(f"max_{what}", reason)
        self.check_memory(size)
