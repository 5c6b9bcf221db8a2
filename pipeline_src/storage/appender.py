"""Compressed variables that grow by rows.

zlib would take a tenth of a run's time. ISA-L writes the same format eight times as fast, so the
chunks are shuffled and deflated here, and handed to HDF5 ready-made. Readers see no difference.
"""

from typing import Any

import h5py
from isal import isal_zlib
import numpy as np

CHUNK_ROWS = 2**14
"""The rows of an array that HDF5 compresses at a time."""


def declare(group: Any, name: str, dtype: str, along: tuple[str, ...]) -> Any:
    """A netCDF4 variable that `Appender` can fill. A chunk is one column: those compress well."""
    chunk = (CHUNK_ROWS, *[1] * (len(along) - 1))
    filters = {"compression": "zlib", "complevel": 1, "shuffle": True}
    return group.createVariable(name, dtype, along, chunksizes=chunk, fill_value=False, **filters)


class Appender:
    """The growing end of a variable that `declare` has made."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset = dataset
        self._pending = np.empty((0, *dataset.shape[1:]), dataset.dtype)
        self._written = 0

    def __len__(self) -> int:
        return self._written + len(self._pending)

    def append(self, rows: np.ndarray) -> None:
        """Add rows, and write the chunks that they fill."""
        self._pending = np.concatenate([self._pending, rows], dtype=self._pending.dtype)
        self._write(len(self._pending) // CHUNK_ROWS * CHUNK_ROWS)

    def finish(self) -> None:
        """Write the last chunk, however short it is."""
        self._write(len(self._pending))

    def _write(self, n_rows: int) -> None:
        if n_rows == 0:
            return
        rows = self._pending[:n_rows]
        self._dataset.resize(self._written + n_rows, axis=0)
        for start in range(0, n_rows, CHUNK_ROWS):
            for column in np.ndindex(rows.shape[1:]):
                values = rows[start : start + CHUNK_ROWS, *column]
                chunk = np.zeros(CHUNK_ROWS, rows.dtype)
                chunk[: len(values)] = values
                shuffled = chunk.view(np.uint8).reshape(CHUNK_ROWS, -1).T.tobytes()
                offset = (self._written + start, *column)
                self._dataset.id.write_direct_chunk(offset, isal_zlib.compress(shuffled, 1))
        self._pending = self._pending[n_rows:].copy()
        self._written += n_rows
