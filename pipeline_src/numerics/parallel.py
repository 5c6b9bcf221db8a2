"""The few collective operations that the rest is written with."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mpi4py import MPI

import numpy as np

from pipeline_src.errors import InputError, WriteError


def concatenate(comm: MPI.Comm, local: np.ndarray) -> np.ndarray:
    """The rows of all ranks, in rank order, on every rank."""
    if comm.size == 1:
        return local
    rows = np.array(comm.allgather(len(local)))
    whole = np.empty((rows.sum(), *local.shape[1:]), dtype=local.dtype)
    comm.Allgatherv(np.ascontiguousarray(local), [whole, rows * int(np.prod(local.shape[1:]))])
    return whole


def together[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do work that does not communicate; if it fails on one rank, it fails on all."""
    try:
        result = work()
    except Exception as error:
        comm.allgather(error)
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            raise failure
    return result


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do work on rank 0 alone, and share its result or its failure."""
    result = together(comm, lambda: work() if comm.rank == 0 else None)
    return result if comm.size == 1 else comm.bcast(result)  # type: ignore[return-value]


@contextmanager
def aborting_on_bugs(comm: MPI.Comm) -> Iterator[None]:
    """End all ranks on an unforeseen error, which may have struck only one of them.

    The package's own errors are raised through `together`, so every rank has them already.
    """
    try:
        yield
    except Exception as error:
        if comm.size > 1 and not isinstance(error, InputError | WriteError):
            traceback.print_exc()
            comm.Abort(1)
        raise
