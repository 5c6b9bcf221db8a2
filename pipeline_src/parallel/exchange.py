"""Arrays that are spread over the ranks in consecutive blocks: looking rows up, and sorting."""

from functools import cached_property

from mpi4py import MPI
import numpy as np

SAMPLES_PER_RANK = 4
"""The keys from which a parallel sort picks where each rank's block starts."""


def block_starts(comm: MPI.Comm, n_rows: int) -> np.ndarray:
    """The first row of each rank, then the total."""
    return np.cumsum([0, *comm.allgather(n_rows)])


def inverse(order: np.ndarray) -> np.ndarray:
    """The inverse of a permutation."""
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


class Exchange:
    """Sends each row to its rank, and answers back along the same way."""

    def __init__(self, comm: MPI.Comm, ranks: np.ndarray) -> None:
        self._comm = comm
        self._order = np.argsort(ranks.astype(np.uint16), kind="stable")
        self._sent = np.bincount(ranks, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)

    def _swap(self, rows: np.ndarray, sent: np.ndarray, received: np.ndarray) -> np.ndarray:
        width = int(np.prod(rows.shape[1:]))
        result = np.empty((received.sum(), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv([np.ascontiguousarray(rows), sent * width], [result, received * width])
        return result

    def send(self, rows: np.ndarray) -> np.ndarray:
        """The rows that this rank receives, as each rank sends its own."""
        return self._swap(rows.take(self._order, axis=0), self._sent, self._received)

    def answer(self, rows: np.ndarray) -> np.ndarray:
        """The answers to the rows that this rank sent, given its own to those it received."""
        answers = self._swap(rows, self._received, self._sent)
        result = np.empty_like(answers)
        result[self._order] = answers
        return result


class Lookup:
    """`array[wanted]`, for any array of which this rank holds `n_rows`."""

    def __init__(self, comm: MPI.Comm, n_rows: int, wanted: np.ndarray) -> None:
        self._shape = wanted.shape
        self._local = wanted.ravel()
        self._exchange = None
        if comm.size > 1:
            starts = block_starts(comm, n_rows)
            self._local = self._local - starts[comm.rank]
            self._remote = np.flatnonzero((self._local < 0) | (self._local >= n_rows))
            remote = wanted.ravel()[self._remote]
            self._exchange = Exchange(comm, np.searchsorted(starts, remote, "right") - 1)
            self._asked = self._exchange.send(remote) - starts[comm.rank]

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if len(rows):
            result = rows.take(self._local, axis=0, mode="clip")
        else:
            result = np.empty((len(self._local), *rows.shape[1:]), rows.dtype)
        if self._exchange:
            result[self._remote] = self._exchange.answer(rows.take(self._asked, axis=0))
        return result.reshape(*self._shape, *rows.shape[1:])

    def assign(self, rows: np.ndarray, values: np.ndarray) -> None:
        """Do `array[wanted] = values`, where `rows` is this rank's block of the array."""
        if self._exchange:
            rows[self._asked] = self._exchange.send(values[self._remote])
            rows[np.delete(self._local, self._remote)] = np.delete(values, self._remote)
        else:
            rows[self._local] = values

    def combine(self, rows: np.ndarray, values: np.ndarray, operation: np.ufunc) -> None:
        """`operation.at(array, wanted, values)`, for rows that are all on other ranks."""
        if self._exchange:
            operation.at(rows, self._asked, self._exchange.send(values))


class Ordering:
    """A sort of the rows of all ranks by a key. Each rank gets about an even block of it."""

    def __init__(self, comm: MPI.Comm, keys: np.ndarray) -> None:
        self._comm = comm
        self._exchange = None
        if comm.size > 1:
            self._exchange = Exchange(comm, np.searchsorted(self._splitters(keys), keys))
            keys = self._exchange.send(keys)
        self._order = np.argsort(keys).astype(np.int32)

    def _splitters(self, keys: np.ndarray) -> np.ndarray:
        ranks = self._comm.size
        n_samples = min(len(keys), 64 + SAMPLES_PER_RANK * ranks)
        middles = (np.arange(n_samples) + 0.5) * len(keys) / max(n_samples, 1)
        own = np.sort(keys)[middles.astype(int)]
        shares = np.full(n_samples, len(keys) / max(n_samples, 1))
        samples, weights = np.concatenate(self._comm.allgather(np.stack([own, shares])), axis=1)
        order = np.argsort(samples)
        below = np.cumsum(weights[order])
        return samples[order][np.searchsorted(below, below[-1] * np.arange(1, ranks) / ranks)]

    def sorted(self, rows: np.ndarray) -> np.ndarray:
        """This rank's block of the sorted array."""
        return (self._exchange.send(rows) if self._exchange else rows).take(self._order, axis=0)

    @cached_property
    def places(self) -> np.ndarray:
        """Where each of this rank's rows is in the sorted whole."""
        places = inverse(self._order)
        places += block_starts(self._comm, len(places))[self._comm.rank]
        return self._exchange.answer(places) if self._exchange else places
