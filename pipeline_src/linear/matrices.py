"""PETSc matrices from arrays: restricted to the unknowns, and combined into 2 × 2 blocks."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from mpi4py import MPI
import dolfinx
import numpy as np
from petsc4py import PETSc

from pipeline_src.fem import Space, global_indices, with_ghosts

Layout = tuple[tuple[int, int], tuple[int, int]]
CSR = tuple[np.ndarray, np.ndarray]


class ElementMatrices(Protocol):
    """A bilinear form that is not compiled, and gives its matrix on some cells or facets."""

    @property
    def entities(self) -> Hashable:
        """The cells or facets. Forms that share them share the places of their entries."""

    @property
    def nodes(self) -> np.ndarray:
        """The local numbers (entity, node) of their nodes."""

    def matrices(self) -> np.ndarray:
        """The entries (entity, test node · trial node)."""


type AnyForm = dolfinx.fem.Form | ElementMatrices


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

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray, CSR, CSR]:
        """The entries in this rank's own columns and in the others, and the pattern of each."""
        n_columns = self.layout[1][0]
        columns = self.columns - (self.comm.exscan(n_columns) or 0)
        is_own = (columns >= 0) & (columns < n_columns)
        others = np.flatnonzero(~is_own)
        rows = np.searchsorted(self.starts, others, "right") - 1
        starts = self.starts - row_starts(np.bincount(rows, minlength=len(self.starts) - 1))
        others = others[np.lexsort([self.columns[others], rows])]
        of_others = self.starts - starts, self.columns[others]
        return is_own, others, (starts, columns[is_own]), of_others

    def matrix(self, values: np.ndarray, block_size: int = 1, may_share: bool = False) -> PETSc.Mat:
        """It copies the values, unless it may share them. A row's own columns must be in order."""
        if self.comm.size == 1:
            csr: tuple = self.starts, self.columns, values if may_share else values.copy()
        else:
            is_own, others, own, (starts, columns) = self._parts
            csr = (*own, values[is_own]), (starts, columns.copy(), values[others])
        return PETSc.Mat().createAIJWithArrays(self.layout, csr, block_size, self.comm)

    def _rows_twice(self) -> tuple[np.ndarray, np.ndarray]:
        """With each row repeated: their lengths, and whether an entry is in the upper of two."""
        counts = np.diff(self.starts).repeat(2)
        return counts, np.tile([True, False], len(counts) // 2).repeat(counts)

    @cached_property
    def _interleaved(self) -> tuple[np.ndarray, "Pattern"]:
        """The pairs of entries that are in an upper row, and the pattern of 2 × 2 blocks."""
        counts, is_upper = self._rows_twice()
        columns = np.empty(len(is_upper), self.columns.dtype)
        columns[is_upper] = columns[~is_upper] = 2 * self.columns
        columns = np.stack([columns, columns + 1], axis=1).ravel()
        return is_upper, Pattern(self.comm, self._doubled_layout, row_starts(2 * counts), columns)

    def pair_matrix(self, A: np.ndarray, B: np.ndarray, C: np.ndarray, D: np.ndarray) -> PETSc.Mat:
        """[[A, −B], [C, D]], interleaved so that smoothers treat (u, z) at a node together."""
        is_upper, pattern = self._interleaved
        # A complex number is two entries side by side, which NumPy then moves as one.
        pairs = np.empty(len(is_upper), complex)
        row = np.empty(len(A), complex)
        for rows, left, right in ((is_upper, A, -B), (~is_upper, C, D)):
            row.real = left
            row.imag = right
            pairs[rows] = row
        matrix = pattern.matrix(pairs.view(float), block_size=2, may_share=True)
        # PETSc's kernels for blocks prefetch past the cache, and took three times as long.
        matrix.setOption(PETSc.Mat.Option.USE_INODES, False)
        return matrix

    def for_both_fields(self, values: np.ndarray) -> PETSc.Mat:
        """The matrix applied to each of two interleaved fields."""
        counts, is_upper = self._rows_twice()
        columns = np.empty(len(is_upper), self.columns.dtype)
        entries = np.empty(len(is_upper))
        for field, rows in enumerate((is_upper, ~is_upper)):
            columns[rows] = 2 * self.columns + field
            entries[rows] = values
        pattern = Pattern(self.comm, self._doubled_layout, row_starts(counts), columns)
        return pattern.matrix(entries, may_share=True)

    @property
    def _doubled_layout(self) -> Layout:
        (rows, all_rows), (columns, all_columns) = self.layout
        return (2 * rows, 2 * all_rows), (2 * columns, 2 * all_columns)


def split(matrix: PETSc.Mat) -> tuple[Pattern, np.ndarray]:
    """The pattern and the values of a matrix."""
    starts, columns, values = matrix.getValuesCSR()
    return Pattern(matrix.comm.tompi4py(), matrix.getSizes(), starts, columns), values


def row_starts(counts: np.ndarray) -> np.ndarray:
    """The start of each row among the entries, from the rows' lengths."""
    starts = np.zeros(len(counts) + 1, dtype=PETSc.IntType)
    np.cumsum(counts, dtype=starts.dtype, out=starts[1:])
    return starts


def _matrix_on_cells(space: Space) -> dolfinx.la.MatrixCSR:
    """With an entry for any two nodes of a cell. A form without a kernel gives that pattern."""
    cells = np.arange(space.mesh.n_owned, dtype=np.int32)
    integrals = {dolfinx.fem.IntegralType.cell: [(0, 0, cells, np.empty(0, dtype=np.int8))]}
    spaces = [space.V._cpp_object] * 2
    mesh = space.mesh.dolfinx._cpp_object
    form = dolfinx.cpp.fem.Form_float64(spaces, integrals, [], [], False, [], mesh)
    return dolfinx.fem.create_matrix(dolfinx.fem.Form(form))


class Assembler:
    """Assembles bilinear forms on V_h, sharing one sparsity pattern among them."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._places: dict[Hashable, np.ndarray] = {}
        self._csr = csr = _matrix_on_cells(space)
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

    def _assemble(self, *forms: AnyForm) -> np.ndarray:
        self._csr.data[:] = 0
        for form in forms:
            if isinstance(form, dolfinx.fem.Form):
                dolfinx.fem.assemble_matrix(self._csr, form)
            else:
                np.add.at(self._csr.data, self._places_of(form), form.matrices().ravel())
        self._csr.scatter_reverse()
        return np.asarray(self._csr.data[: self._n_entries])

    def values(self, *forms: AnyForm) -> np.ndarray:
        """The entries of the forms' sum that go with `pattern`."""
        return np.asarray(self._assemble(*forms)[self._kept])

    def _places_of(self, form: ElementMatrices) -> np.ndarray:
        """Where each entry of the entities' own matrices goes."""
        if (entities := form.entities) not in self._places:
            csr = self._csr
            nodes = form.nodes
            width = csr.indices.max(initial=0) + np.int64(1)
            keys = np.arange(len(csr.indptr) - 1).repeat(np.diff(csr.indptr)) * width + csr.indices
            wanted = (nodes[:, :, None] * width + nodes[:, None]).ravel()
            self._places[entities] = np.searchsorted(keys, wanted).astype(np.int32)
        return self._places[entities]

    def matrix_with_boundary(self, form: dolfinx.fem.Form) -> PETSc.Mat:
        """The matrix of a form on all nodes, those with a fixed value too."""
        space = self._space
        csr = self._csr
        index_map = csr.index_map(1)
        numbers = global_indices(index_map)
        columns = numbers.astype(PETSc.IntType)[csr.indices[: self._n_entries]]
        starts = csr.indptr[: space.n_owned + 1].astype(PETSc.IntType)
        layout = (space.n_owned, index_map.size_global)
        return Pattern(space.comm, (layout, layout), starts, columns).matrix(self._assemble(form))


def interpolation_matrix(
    comm: MPI.Intracomm, layout: Layout, columns: np.ndarray, weights: np.ndarray
) -> PETSc.Mat:
    """A matrix whose rows weigh some columns each. Columns numbered −1 are left out."""
    kept = (columns >= 0) & (np.abs(weights) > 1e-12)
    rows = np.nonzero(kept)[0]
    columns = columns[kept]
    order = np.argsort(rows * layout[1][1] + columns, kind="stable")  # it is nearly sorted
    starts = row_starts(np.bincount(rows, minlength=len(kept)))
    return Pattern(comm, layout, starts, columns[order]).matrix(weights[kept][order].astype(float))


def free_unused(comm: MPI.Comm) -> None:
    """Free PETSc's garbage. On several ranks, it goes only when all of them ask together."""
    PETSc.garbage_cleanup(comm)


def vector_like(like: PETSc.Mat, values: np.ndarray | float) -> PETSc.Vec:
    """A vector with these values, laid out as the rows of the matrix are."""
    vector = like.createVecLeft()
    vector.array[:] = values
    return vector


def scaled(matrix: PETSc.Mat, weights: np.ndarray) -> PETSc.Mat:
    """The matrix, divided by the weights on both sides in place."""
    inverse = vector_like(matrix, 1 / weights)
    matrix.diagonalScale(inverse, inverse)
    return matrix


def to_scaled(prolongations: list[PETSc.Mat], weights: np.ndarray) -> list[PETSc.Mat]:
    """The hierarchy for a finest level that is `scaled`. The coarse levels stay as they are."""
    if not prolongations:
        return []
    finest = prolongations[0].copy()
    finest.diagonalScale(L=vector_like(finest, weights))
    return [finest, *prolongations[1:]]
