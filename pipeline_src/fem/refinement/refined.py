"""A refined mesh, and how it relates to the coarse one."""

from dataclasses import dataclass

from dolfinx import fem
import numpy as np

from pipeline_src.fem.mesh import DistributedMesh, global_indices
from pipeline_src.fem.refinement.children import split
from pipeline_src.fem.space import Space
from pipeline_src.geometry.cells import cell_containing, reference_points
from pipeline_src.parallel.exchange import Lookup

MAX_IMBALANCE = 1.1
"""The largest rank's share of the cells over an even one, before they are shared out again."""


@dataclass(frozen=True)
class Refinement:
    """A refined mesh, and where its cells and vertices lie in the coarse one."""

    fine: DistributedMesh
    parent: np.ndarray
    """The global number of the parent of each local cell, ghosts included."""
    inherit: Lookup
    """Takes an array by coarse cell, and gives each fine cell its parent's value."""
    at_vertices: Lookup
    """The same for each local geometry node, and a coarse cell that it lies in."""
    vertex_weights: np.ndarray
    """The node as a combination of that cell's corners."""

    def prolonged(self, coarse: Space, fine: Space, *functions: fem.Function) -> list[fem.Function]:
        """The same functions, on the fine mesh."""
        mesh = coarse.mesh
        if fine.degree == 1:
            lookup = self.at_vertices
            rows = fine.geometry_nodes
            weights = self.vertex_weights[rows]
        else:
            containing = cell_containing(fine.cell_dofs, fine.n_local)[0][: fine.n_owned]
            lookup = Lookup(mesh.comm, mesh.n_owned, self.parent[containing])
            rows = np.arange(fine.n_owned)
            weights = fine.basis(reference_points(mesh.cell_type, lookup(mesh.corners), fine.nodes))
        by_cell = map(coarse.on_cells, functions)
        return [fine.function(np.einsum("nk,nk->n", lookup(v)[rows], weights)) for v in by_cell]


def refine(
    coarse: DistributedMesh, marked: np.ndarray, metric: np.ndarray | None = None
) -> Refinement:
    """Halve all edges of the marked cells; quadrilaterals and hexahedra all split.

    With a `metric` (cell, dim, dim), edges are measured in it, and those it shortens stay whole.
    """
    comm = coarse.comm
    expected_children = np.where(marked, 2**coarse.dim, 1)
    even = coarse
    numbers = global_indices(coarse.cell_map)
    if coarse.imbalance(expected_children) > MAX_IMBALANCE:
        # Children stay with their parent, so this is the cheap moment to even out the load.
        even = DistributedMesh.of(coarse.block, comm, expected_children)
        marked = even.from_input(marked)
        metric = None if metric is None else even.from_input(metric)
        numbers = even.dolfinx.topology.original_cell_index
    fine, parent, within, weights = split(even, marked, metric)
    inherit = Lookup(comm, coarse.n_owned, numbers[parent[: fine.n_owned]])
    at_vertices = Lookup(comm, coarse.n_owned, numbers[within])
    return Refinement(fine, numbers[parent], inherit, at_vertices, weights.astype(np.float32))
