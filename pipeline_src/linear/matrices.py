"""PETSc matrices from arrays: restricted to the unknowns, and combined into 2 × 2 blocks."""

from dataclasses import dataclass

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from pipeline_src.mesh.partition import global_indices, with_ghosts
from pipeline_src.mesh.space import Space

Layout = tuple[tuple[int, int], tuple[int, int]]


@dataclass(frozen=True)
class Pattern:
    """The locally owned rows of a sparse matrix, with global column numbers."""

    comm: MPI.Intracomm
    layout: Layout
    starts: np.ndarray
    columns: np.ndarray

    def diagonal(self) -> np.ndarray:
        """Where the diagonal entries are among the values."""
        n_rows = len(self.starts) - 1
        rows = np.arange(n_rows, dtype=self.columns.dtype) + (self.comm.exscan(n_rows) or 0)
        return np.flatnonzero(self.columns == rows.repeat(np.diff(self.starts)))

    def upwinded(self, values: np.ndarray, transposed: np.ndarray) -> np.ndarray:
        """The least diffusion that keeps convection from making an off-diagonal positive."""
        added = np.maximum(np.abs(values - transposed) + np.minimum(values + transposed, 0), 0) / 2
        rows = np.arange(len(self.starts) - 1).repeat(np.diff(self.starts))
        added[self.diagonal()] = 0
        added[self.diagonal()] = -np.bincount(rows, added, len(self.starts) - 1)
        return np.asarray(-added)

    def matrix(self, values: np.ndarray) -> PETSc.Mat:
        csr = (self.starts, self.columns, values)
        return PETSc.Mat().createAIJ(self.layout, csr=csr, comm=self.comm)

    def block_matrix(self, blocks: list[list[np.ndarray]]) -> PETSc.Mat:
        """Interleaves the two fields, so that smoothers treat (u, z) at a node together."""
        values = np.stack([block for row in blocks for block in row], axis=1).ravel()
        csr = (self.starts, self.columns, values)
        return PETSc.Mat().createBAIJ(self._doubled_layout, 2, csr=csr, comm=self.comm)

    def for_both_fields(self, values: np.ndarray) -> PETSc.Mat:
        """The matrix applied to each of two interleaved fields."""
        counts = np.diff(self.starts).repeat(2)
        second = np.tile([False, True], len(counts) // 2).repeat(counts)
        columns, entries = np.empty(len(second), self.columns.dtype), np.empty(len(second))
        for field, rows in enumerate((~second, second)):
            columns[rows], entries[rows] = 2 * self.columns + field, values
        return Pattern(self.comm, self._doubled_layout, row_starts(counts), columns).matrix(entries)

    @property
    def _doubled_layout(self) -> Layout:
        (rows, all_rows), (columns, all_columns) = self.layout
        return (2 * rows, 2 * all_rows), (2 * columns, 2 * all_columns)


def split(matrix: PETSc.Mat) -> tuple[Pattern, np.ndarray]:
    starts, columns, values = matrix.getValuesCSR()
    return Pattern(matrix.comm.tompi4py(), matrix.getSizes(), starts, columns), values


def row_starts(counts: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(counts)]).astype(PETSc.IntType)


class Assembler:
    """Assembles bilinear forms on V_h, sharing one sparsity pattern among them."""

    def __init__(self, space: Space, form: dolfinx.fem.Form) -> None:
        self._space = space
        self._csr = csr = dolfinx.fem.create_matrix(form)
        starts = csr.indptr[: space.n_owned + 1]
        self._n_entries = starts[-1]

        # Columns can include nodes that only a neighbouring rank has cells for.
        unknown = with_ghosts(csr.index_map(1), space.unknown[: space.n_owned])
        columns = unknown[csr.indices[: self._n_entries]]
        in_unknown_row = np.repeat(space.unknown[: space.n_owned] >= 0, np.diff(starts))
        self._kept = in_unknown_row & (columns >= 0)
        counts = np.diff(row_starts(self._kept)[starts])[space.free]
        layout = (space.layout, space.layout)
        self.pattern = Pattern(space.comm, layout, row_starts(counts), columns[self._kept])

    def _assemble(self, form: dolfinx.fem.Form) -> np.ndarray:
        self._csr.data[:] = 0
        dolfinx.fem.assemble_matrix(self._csr, form)
        self._csr.scatter_reverse()
        return np.asarray(self._csr.data[: self._n_entries])

    def values(self, form: dolfinx.fem.Form) -> np.ndarray:
        """The entries that go with `pattern`."""
        return np.asarray(self._assemble(form)[self._kept])

    def places(self, nodes: np.ndarray) -> np.ndarray:
        """Where the entries of matrices on some nodes (entity, node) go, for `added`."""
        csr, width = self._csr, self._csr.indices.max(initial=0) + np.int64(1)
        keys = np.arange(len(csr.indptr) - 1).repeat(np.diff(csr.indptr)) * width + csr.indices
        return np.searchsorted(keys, (nodes[:, :, None] * width + nodes[:, None]).ravel()).astype(
            np.int32
        )

    def added(self, places: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """Like `values`."""
        self._csr.data[:] = np.bincount(places, entries, len(self._csr.data))
        self._csr.scatter_reverse()
        return np.asarray(self._csr.data[: self._n_entries][self._kept])

    def matrix_with_boundary(self, form: dolfinx.fem.Form) -> PETSc.Mat:
        space, csr = self._space, self._csr
        index_map = csr.index_map(1)
        numbers = global_indices(index_map)
        columns = numbers.astype(PETSc.IntType)[csr.indices[: self._n_entries]]
        starts = csr.indptr[: space.n_owned + 1].astype(PETSc.IntType)
        layout = (space.n_owned, index_map.size_global)
        return Pattern(space.comm, (layout, layout), starts, columns).matrix(self._assemble(form))


def interpolation_matrix(
    comm: MPI.Intracomm, layout: Layout, columns: np.ndarray, weights: np.ndarray
) -> PETSc.Mat:
    """Each row as a weighted sum of some columns, of which those numbered −1 are left out."""
    kept = (columns >= 0) & (np.abs(weights) > 1e-12)
    pattern = Pattern(comm, layout, row_starts(kept.sum(axis=1)), columns[kept])
    return pattern.matrix(weights[kept].astype(float))
