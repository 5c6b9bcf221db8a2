"""Multigrid levels from the refinements that the loop makes anyway.

The meshes of the loop themselves make poor levels, as each may differ little from the last. So
only the ancestry of the vertices is kept, and a coarser level undoes one bisection everywhere.
A hierarchy is a list of scalar prolongations, finest first; coarse matrices are Galerkin products.
"""

from itertools import pairwise

import numpy as np
from petsc4py import PETSc

from pipeline_src.mesh.cells import corner_weights
from pipeline_src.numerics.matrices import Pattern, interpolation_matrix, row_starts, split
from pipeline_src.numerics.parallel import concatenate
from pipeline_src.numerics.refinement import Refinement, cell_containing
from pipeline_src.numerics.space import Space

COARSEST_SIZE = 400
DIRECT_SIZE = {1: np.inf, 2: 1500, 3: 700}
"""By dimension, the unknowns per field up to which factorising is quicker than multigrid."""
MAX_BISECTIONS_PER_LEVEL = 2


def ancestry_after(
    refinement: Refinement, coarse: Space, fine: Space, ancestry: PETSc.Mat | None
) -> PETSc.Mat:
    """Row i holds vertex i as the mean of those it was made between; it is empty for a first one.

    Both spaces have degree 1, and `ancestry` is that of the coarse one.
    """
    geometry_node = np.empty(len(fine.unknown), dtype=np.int32)
    geometry_node[fine.cell_dofs] = fine.partition.mesh.geometry.dofmaps[0]
    nodes = geometry_node[fine.interior]
    corner_unknowns = coarse.partition.gather(coarse.unknown[coarse.cell_dofs])
    unknowns = corner_unknowns.take(refinement.vertex_parent[nodes], axis=0)
    weights = refinement.vertex_weights.take(nodes, axis=0)
    old = interpolation_matrix(fine, coarse, unknowns, weights * (weights > 0.75))
    new = interpolation_matrix(fine, coarse, unknowns, weights * (weights < 0.75))
    if ancestry is not None:
        new.axpy(1.0, old.matMult(ancestry), PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
    return new.matMult(old.transpose(PETSc.Mat()))


def _without_youngest(ancestry: PETSc.Mat) -> tuple[PETSc.Mat, PETSc.Mat] | None:
    """Drop the vertices that have parents and no children: the prolongation, and what is left."""
    comm = ancestry.comm.tompi4py()
    ones, children = ancestry.createVecs()
    ones.set(1)
    ancestry.multTranspose(ones, children)
    starts, parents, weights = ancestry.getValuesCSR()
    n_parents = np.diff(starts)
    kept = (n_parents == 0) | (children.array > 0)
    everywhere = concatenate(comm, kept)
    if everywhere.all():
        return None
    renumbered = (np.cumsum(everywhere) - 1).astype(PETSc.IntType)
    layout, of_kept = (int(kept.sum()), int(everywhere.sum())), kept.repeat(n_parents)
    rest = Pattern(
        comm, (layout, layout), row_starts(n_parents[kept]), renumbered[parents[of_kept]]
    )

    # A kept vertex takes its own value, and a dropped one the mean of its parents.
    counts = np.where(kept, 1, n_parents)
    is_own = kept.repeat(counts)
    columns, values = np.empty(len(is_own), dtype=PETSc.IntType), np.ones(len(is_own))
    columns[is_own] = renumbered[slice(*ancestry.getOwnershipRange())][kept]
    columns[~is_own], values[~is_own] = renumbered[parents[~of_kept]], weights[~of_kept]
    prolongation = Pattern(comm, (ancestry.getSizes()[0], layout), row_starts(counts), columns)
    return prolongation.matrix(values), rest.matrix(weights[of_kept])


def _geometric_prolongations(ancestry: PETSc.Mat | None) -> list[PETSc.Mat]:
    hierarchy: list[PETSc.Mat] = []
    bisections = MAX_BISECTIONS_PER_LEVEL
    while ancestry is not None and ancestry.size[0] > COARSEST_SIZE:
        if (coarser := _without_youngest(ancestry)) is None:
            break
        step, ancestry = coarser
        if bisections < MAX_BISECTIONS_PER_LEVEL and hierarchy[-1].size[0] < 3 * step.size[0]:
            hierarchy[-1], bisections = hierarchy[-1].matMult(step), bisections + 1
        else:
            hierarchy, bisections = [*hierarchy, step], 1
    return hierarchy


def _degree_prolongation(linear: Space, space: Space) -> PETSc.Mat:
    """From degree 1 to a higher degree on the same mesh."""
    cell, place = (a[space.interior] for a in cell_containing(space.cell_dofs, len(space.unknown)))
    weights = corner_weights(space.partition.cell_type, space.reference_nodes)
    return interpolation_matrix(
        space, linear, linear.unknown[linear.cell_dofs[cell]], weights[place]
    )


def prolongations(space: Space, linear: Space, ancestry: PETSc.Mat | None) -> list[PETSc.Mat]:
    to_linear = [_degree_prolongation(linear, space)] if space.degree > 1 and linear.size else []
    return to_linear + _geometric_prolongations(ancestry)


def _aggregation_prolongations(stiffness: PETSc.Mat) -> list[PETSc.Mat]:
    """Levels below a mesh that has no coarser ancestor, by smoothed aggregation."""
    options = PETSc.Options("adareg_aggregation_")
    options["pc_gamg_coarse_eq_limit"] = COARSEST_SIZE
    options["pc_gamg_process_eq_limit"] = 1
    options["mg_levels_ksp_type"] = "richardson"  # only the prolongations are used
    options["mg_levels_pc_type"] = "none"
    stiffness.setOption(PETSc.Mat.Option.SPD, True)
    gamg = PETSc.PC().create(stiffness.comm)
    gamg.setOptionsPrefix(options.prefix)
    gamg.setOperators(stiffness)
    gamg.setType("gamg")
    gamg.setFromOptions()
    gamg.setUp()
    return [gamg.getMGInterpolation(level) for level in range(gamg.getMGLevels() - 1, 0, -1)]


class Coarsener:
    """Galerkin products of matrices that share a pattern. Their symbolic part is done once."""

    def __init__(
        self,
        pattern: Pattern,
        stiffness: np.ndarray,
        hierarchy: list[PETSc.Mat],
        direct_size: float,
    ) -> None:
        """Adds levels by aggregation if the coarsest one is too large to factorise."""
        self._pattern = pattern
        self.prolongations: list[PETSc.Mat] = []
        self._levels = [pattern.matrix(stiffness)]
        self._extend(hierarchy)
        if self._levels[-1].size[0] > direct_size:
            self._extend(_aggregation_prolongations(self._levels[-1]))
        self.stiffness = [split(level) for level in self._levels[1:]]
        """The pattern and the values of K on every coarse level."""

    def _extend(self, hierarchy: list[PETSc.Mat]) -> None:
        for prolongation in hierarchy:
            self.prolongations.append(prolongation)
            self._levels.append(self._levels[-1].ptap(prolongation))

    def __call__(self, values: np.ndarray) -> list[np.ndarray]:
        """The values on every coarse level."""
        self._levels[0].setValuesCSR(self._pattern.starts, self._pattern.columns, values)
        self._levels[0].assemble()
        for (fine, coarse), P in zip(pairwise(self._levels), self.prolongations, strict=True):
            fine.ptap(P, result=coarse)
        return [split(level)[1] for level in self._levels[1:]]
