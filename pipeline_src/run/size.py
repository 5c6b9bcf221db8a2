"""How large the problem on a mesh is, known before anything of that size is made."""

from dataclasses import dataclass

MAX_ENTRIES = 2**31 // 4
"""On one rank: PETSc's indices have 32 bits, and each entry is a 2 × 2 block."""
# The dimension, the cells for each vertex, and a row's entries at degrees 1 to 3, on large meshes.
_CELLS = {
    "interval": (1, 1, (3, 4, 5)),
    "triangle": (2, 2, (7, 11.5, 17)),
    "quadrilateral": (2, 1, (9, 16, 25)),
    "tetrahedron": (3, 6, (15, 28, 48)),
    "hexahedron": (3, 1, (27, 64, 125)),
}


@dataclass(frozen=True)
class Size:
    """The size of the optimality system on a large mesh with this number of cells."""

    cell_type: str
    degree: int
    cells: int
    n_fields: int = 2

    @property
    def nodes(self) -> float:
        """dim V_h"""
        dim, cells_per_vertex, _ = _CELLS[self.cell_type]
        return float(self.cells * self.degree**dim / cells_per_vertex)

    @property
    def unknowns(self) -> int:
        """The unknowns of all fields together."""
        return int(self.n_fields * self.nodes)

    @property
    def entries(self) -> float:
        """The 2 × 2 blocks of its matrix."""
        return self.nodes * _CELLS[self.cell_type][2][self.degree - 1]

    @property
    def least_bytes(self) -> float:
        """The memory for a solve. With α_h = α, measured peaks are 1 to 1.4 times this."""
        return 55 * self.entries + 250 * self.nodes + 250 * _CELLS[self.cell_type][0] * self.cells
