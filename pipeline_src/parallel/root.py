"""Work that rank 0 does for all, a bounded piece at a time, and failures that all have to share."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
import traceback

from mpi4py import MPI
import numpy as np

from pipeline_src.errors import InputError, WriteError
from pipeline_src.storage.layout import Rows

PIECE_ROWS = 2**16
"""The rows of an array that are sent to rank 0 at a time."""
TAG = 2503
"""The MPI tag for those pieces. Any number that DOLFINx does not use will do."""


def collectively[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do work that has no collective calls; if it fails on one rank, it fails on all."""
    try:
        result = work()
    except Exception as error:
        comm.allgather(error)
        raise
    for failure in comm.allgather(None):
        if failure is not None:
            raise failure
    return result


def from_root[T](comm: MPI.Comm, value: T | None) -> T:
    """The value that rank 0 has, on every rank."""
    return value if comm.size == 1 else comm.bcast(value)  # type: ignore[return-value]


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Do work on rank 0 alone, and share its result or its failure."""
    return from_root(comm, collectively(comm, lambda: work() if comm.rank == 0 else None))


def require_agreement(comm: MPI.Comm, what: str, value: object) -> None:
    """Refuse to go on if the ranks have different values, as they would mix their problems."""
    if any(other != value for other in comm.allgather(value)):
        raise InputError(
            f"MPI has joined {comm.size} tasks into one solve, but their {what} differ. "
            "For each to solve its own, add `--ranks 1` to the command, "
            "or in Python give each a mesh on MPI.COMM_SELF."
        )


def collecting(
    comm: MPI.Comm, blocks: Mapping[str, np.ndarray], work: Callable[[dict[str, Rows]], None]
) -> None:
    """Rank 0 does the work with whole arrays, of which it asks the others for a piece at a time."""
    lengths = comm.allgather({name: len(block) for name, block in blocks.items()})

    def pieces(name: str) -> Iterator[np.ndarray]:
        own = blocks[name]
        for rank, length in enumerate(by_name[name] for by_name in lengths):
            for start in range(0, length, PIECE_ROWS):
                if rank == 0:
                    yield own[start : start + PIECE_ROWS]
                    continue
                comm.send((name, start), rank, TAG)
                piece = np.empty((min(PIECE_ROWS, length - start), *own.shape[1:]), own.dtype)
                comm.Recv(piece, rank, TAG)
                yield piece

    def lead() -> None:
        shapes = {name: (sum(n[name] for n in lengths), *blocks[name].shape[1:]) for name in blocks}
        try:
            work({n: Rows(shapes[n], blocks[n].dtype, partial(pieces, n)) for n in blocks})
        finally:
            for rank in range(1, comm.size):
                comm.send(None, rank, TAG)

    def serve() -> None:
        while request := comm.recv(source=0, tag=TAG):
            name, start = request
            comm.Send(np.ascontiguousarray(blocks[name][start : start + PIECE_ROWS]), 0, TAG)

    collectively(comm, serve if comm.rank else lead)


def scatter_pieces(comm: MPI.Comm, pieces: Iterable[np.ndarray], n_rows: int) -> np.ndarray:
    """This rank's even block of the first `n_rows` of what rank 0 alone has, or reads."""
    bounds = np.arange(comm.size + 1) * comm.bcast(n_rows) // comm.size
    block = []
    if comm.rank == 0:
        for piece in pieces:
            block.append(comm.scatter(np.split(piece, bounds[1:].clip(0))[:-1]))
            bounds -= len(piece)
        comm.scatter([None] * comm.size)
    else:
        while (part := comm.scatter(None)) is not None:
            block.append(part)
    return np.concatenate(block)


def scatter_array(comm: MPI.Comm, rows: np.ndarray | None) -> np.ndarray:
    """This rank's even block of the rows that rank 0 passes."""
    return scatter_pieces(comm, [], 0) if rows is None else scatter_pieces(comm, [rows], len(rows))


@contextmanager
def aborting_on_bugs(comm: MPI.Comm) -> Iterator[None]:
    """End all ranks on an unforeseen error, which may have struck only one of them.

    The package's own errors are raised through `collectively`, so every rank has them already.
    """
    try:
        yield
    except Exception as error:
        if comm.size > 1 and not isinstance(error, InputError | WriteError):
            traceback.print_exc()
            comm.Abort(1)
        raise
