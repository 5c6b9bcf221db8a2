"""What a cell passes on to its children, such as how densely the target is sampled in it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from mpi4py import MPI
import numpy as np

from pipeline_src.fem.mesh import DistributedMesh
from pipeline_src.geometry.cells import Mesh
from pipeline_src.parallel.exchange import Lookup

type Inherit = Callable[[np.ndarray], np.ndarray]
type Corners = Callable[[], np.ndarray]


def sampling_name(field: str) -> str:
    """The key of a field's sampling. It is fit for NetCDF, whatever the field is called."""
    return f"sampling_{field.encode().hex()}"


@dataclass(frozen=True)
class CellData:
    """Arrays by cell, which a checkpoint keeps with the mesh."""

    by_cell: dict[str, np.ndarray]

    def sampling(self, *fields: str) -> np.ndarray | float:
        """The largest piece of each cell that integrates all the fields of these names."""
        known = [self.by_cell[name] for name in map(sampling_name, fields) if name in self.by_cell]
        return np.min(known, axis=0) if known else np.inf

    def passed_to(self, mesh: DistributedMesh, inherit: Inherit, corners: Corners) -> Self:
        """The data for a mesh whose cells each lie in one of the present cells.

        `inherit` maps an array by present cell to that mesh. `corners` gives those of the present
        cells, for a subclass with data on facets.
        """
        return replace(self, by_cell={name: inherit(v) for name, v in self.by_cell.items()})

    def distributed(self, block: Mesh, comm: MPI.Intracomm) -> tuple[DistributedMesh, Self]:
        """The mesh and its data, from each rank's block of the mesh and the data for that."""
        mesh = DistributedMesh.of(block, comm)

        def corners() -> np.ndarray:
            return Lookup(comm, len(block.x), block.cells)(block.x)

        return mesh, self.passed_to(mesh, mesh.from_input, corners)
