"""Multigrid levels from the nested meshes that the loop makes anyway.

A hierarchy is a list of scalar prolongations, finest first. Coarse operators are Galerkin
products, so the coarse meshes themselves are not kept.
"""

import numpy as np
from petsc4py import PETSc

from pipeline_src.inputs.cells import corner_weights
from pipeline_src.numerics.matrices import interpolation_matrix
from pipeline_src.numerics.refinement import Refinement, cell_containing
from pipeline_src.numerics.space import Space

COARSEST_SIZE = 400
DIRECT_SIZE = {1: np.inf, 2: 3000, 3: 1000}
"""By dimension, the unknowns per field up to which factorising is quicker than multigrid."""


def refinement_prolongation(coarse: Space, fine: Space, refinement: Refinement) -> PETSc.Mat:
    """Between the degree-1 spaces on a mesh and on its refinement."""
    geometry_node = np.empty(len(fine.unknown), dtype=np.int32)
    geometry_node[fine.cell_dofs] = fine.partition.mesh.geometry.dofmaps[0]
    nodes = geometry_node[fine.interior]
    corner_unknowns = coarse.partition.gather(coarse.unknown[coarse.cell_dofs])
    return interpolation_matrix(
        fine,
        coarse,
        corner_unknowns[refinement.vertex_parent[nodes]],
        refinement.vertex_weights[nodes],
    )


def degree_prolongation(linear: Space, space: Space) -> PETSc.Mat:
    """From degree 1 to a higher degree on the same mesh."""
    cell, place = (a[space.interior] for a in cell_containing(space.cell_dofs, len(space.unknown)))
    weights = corner_weights(space.partition.cell_type, space.reference_nodes)
    return interpolation_matrix(space, linear, linear.unknown[linear.cell_dofs[cell]], weights[place])


def extended(hierarchy: list[PETSc.Mat], step: PETSc.Mat, dim: int) -> list[PETSc.Mat]:
    """Put a refinement on top. It is merged with the last one while both together are slight."""
    if step.size[1] == 0:
        return []
    if step.size[1] <= COARSEST_SIZE or not hierarchy:
        return [step]
    if step.size[1] < 2 * hierarchy[0].size[1]:
        merged = step.matMult(hierarchy[0])
        # A column sum is the number of fine nodes that one coarse node stands for.
        ones, column_sums = merged.createVecLeft(), merged.createVecRight()
        ones.set(1)
        merged.multTranspose(ones, column_sums)
        if column_sums.max()[1] <= 1.25 * 4**dim:
            return [merged, *hierarchy[1:]]
    return [step, *hierarchy]


def aggregation_prolongations(stiffness: PETSc.Mat) -> list[PETSc.Mat]:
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


def coarsened(matrix: PETSc.Mat, hierarchy: list[PETSc.Mat]) -> list[PETSc.Mat]:
    """The matrix on every level, finest first."""
    levels = [matrix]
    for prolongation in hierarchy:
        levels.append(levels[-1].ptap(prolongation))
    return levels
