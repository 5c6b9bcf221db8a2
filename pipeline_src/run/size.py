"""How large the problem on a mesh is, known before anything of that size is made."""

from dataclasses import dataclass
from math import comb

MAX_ENTRIES = 2**31 // 4
"""On one rank: PETSc's indices have 32 bits, and each entry is a 2 × 2 block."""
_ENTITIES = {
    "interval": (1, 1),
    "triangle": (1, 3, 2),
    "quadrilateral": (1, 2, 1),
    "tetrahedron": (1, 7, 12, 6),
    "hexahedron": (1, 3, 3, 1),
}
"""The vertices, edges, faces and cells for each vertex of a large, regular mesh."""


def _pairs_within(dim: int, degree: int) -> int:
    """The pairs of nodes of a simplex that lie on no common facet, by inclusion and exclusion."""
    return int(
        sum(
            (-1) ** (dim - d) * comb(dim + 1, d + 1) * comb(degree + d, d) ** 2
            for d in range(dim + 1)
        )
    )


@dataclass(frozen=True)
class Size:
    """The size of the optimality system on a large mesh with this number of cells."""

    cell_type: str
    degree: int
    cells: int
    n_fields: int = 2

    @property
    def _dim(self) -> int:
        return len(_ENTITIES[self.cell_type]) - 1

    @property
    def _vertices(self) -> float:
        return self.cells / _ENTITIES[self.cell_type][-1]

    @property
    def nodes(self) -> float:
        """dim V_h"""
        return float(self.cells * self.degree**self._dim / _ENTITIES[self.cell_type][-1])

    @property
    def unknowns(self) -> int:
        """The unknowns of all fields together."""
        return int(self.n_fields * self.nodes)

    @property
    def entries(self) -> float:
        """The 2 × 2 blocks of its matrix: one for each pair of nodes that share a cell."""
        if self.cell_type in ("quadrilateral", "hexahedron"):
            return float(self.nodes * (self.degree + 2) ** self._dim)
        entities = enumerate(_ENTITIES[self.cell_type])
        return self._vertices * sum(n * _pairs_within(dim, self.degree) for dim, n in entities)

    @property
    def least_bytes(self) -> float:
        """The memory for a solve. With α_h = α, measured peaks are 1 to 1.4 times this."""
        return 55 * self.entries + 250 * self.nodes + 250 * self._dim * self.cells
