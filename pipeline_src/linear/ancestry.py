"""Multigrid levels from the refinements that the loop makes anyway.

The meshes of the loop themselves make poor levels, as each may differ little from the last. So
only the ancestry of the vertices is kept, and a coarser level undoes one bisection everywhere.
"""

from dataclasses import dataclass

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from pipeline_src.fem import Refinement, Space
from pipeline_src.geometry.cells import is_simplex
from pipeline_src.linear.matrices import interpolation_matrix
from pipeline_src.parallel.exchange import Lookup, block_starts

COARSEST_SIZE = 400
"""The unknowns below which a level is factorised and not coarsened again."""
MAX_BISECTIONS_PER_LEVEL = 2
"""Bisections that add few vertices are joined into one level, up to this number."""
LEAST_COARSENING = 3
"""A level is worth its own smoothing once it has this multiple of the next one's unknowns."""


@dataclass(frozen=True)
class Ancestry:
    """Each unknown vertex as the mean of those that it was made between."""

    comm: MPI.Intracomm
    parents: np.ndarray
    """(vertex, parent), filled with −1, which also stands for a parent on the boundary."""
    weight: np.ndarray
    """The weight of each parent; 0 for a vertex of the starting mesh."""


def _renumbered(comm: MPI.Comm, numbers: np.ndarray, parents: np.ndarray) -> np.ndarray:
    result = np.full_like(parents, -1)
    known = parents >= 0
    result[known] = Lookup(comm, len(numbers), parents[known])(numbers)
    return result


def ancestry_after(
    refinement: Refinement, coarse: Space, fine: Space, before: Ancestry | None
) -> Ancestry:
    """The ancestry on a refined mesh, from that `before`. Both spaces have degree 1."""
    comm = fine.comm
    mesh = coarse.mesh
    nodes = fine.geometry_nodes[fine.free]
    corners = refinement.at_vertices(coarse.unknown[coarse.cell_dofs[: mesh.n_owned]])[nodes]
    weights = refinement.vertex_weights[nodes]
    width = 2 if is_simplex(mesh.cell_type) else weights.shape[1]
    heaviest = np.argsort(-weights, axis=1)[:, :width]
    weights = np.take_along_axis(weights, heaviest, axis=1)
    parents = np.where(weights > 1e-6, np.take_along_axis(corners, heaviest, axis=1), -1)
    weight = weights[:, 0].copy()

    # A vertex near the end of a contact may have been fixed until now, and so has no ancestry.
    weight[(weight > 0.75) & (parents[:, 0] < 0)] = 0
    old = np.flatnonzero(weight > 0.75)
    same = Lookup(comm, len(coarse.free), parents[old, 0])
    numbers = np.full(len(coarse.free), -1, dtype=parents.dtype)
    same.assign(numbers, fine.unknown[fine.free[old]])
    parents[old], weight[old] = (same(before.parents), same(before.weight)) if before else (-1, 0)
    return Ancestry(comm, _renumbered(comm, numbers, parents), weight)


def _without_youngest(ancestry: Ancestry) -> tuple[PETSc.Mat, Ancestry] | None:
    """Drop the vertices that have parents and no children: the prolongation, and what is left."""
    comm = ancestry.comm
    parents = ancestry.parents
    weight = ancestry.weight
    kept = weight == 0
    is_parent = parents >= 0
    of_parents = Lookup(comm, len(kept), parents[is_parent])
    of_parents.assign(kept, np.ones(is_parent.sum(), dtype=bool))
    size = comm.allreduce(len(kept))
    starts = block_starts(comm, kept.sum())
    if starts[-1] == size:
        return None
    numbers = (starts[comm.rank] + np.cumsum(kept) - 1).astype(parents.dtype)
    columns = np.full_like(parents, -1)
    columns[is_parent] = of_parents(numbers)
    rest = Ancestry(comm, columns[kept], weight[kept])

    # A kept vertex takes its own value, and a dropped one the mean of its parents.
    columns[kept] = -1
    columns[kept, 0] = numbers[kept]
    weights = np.broadcast_to(np.where(kept, 1, weight)[:, None], columns.shape)
    layout = (len(kept), size), (len(rest.weight), int(starts[-1]))
    return interpolation_matrix(comm, layout, columns, weights), rest


def geometric_prolongations(ancestry: Ancestry | None) -> list[PETSc.Mat]:
    """The prolongations that undo the bisections, the finest first."""
    hierarchy: list[PETSc.Mat] = []
    bisections = MAX_BISECTIONS_PER_LEVEL
    while ancestry and ancestry.comm.allreduce(len(ancestry.weight)) > COARSEST_SIZE:
        if (coarser := _without_youngest(ancestry)) is None:
            break
        prolongation, ancestry = coarser
        may_join = bisections < MAX_BISECTIONS_PER_LEVEL
        if may_join and hierarchy[-1].size[0] < LEAST_COARSENING * prolongation.size[0]:
            hierarchy[-1] = hierarchy[-1].matMult(prolongation)
            bisections += 1
        else:
            hierarchy.append(prolongation)
            bisections = 1
    return hierarchy
