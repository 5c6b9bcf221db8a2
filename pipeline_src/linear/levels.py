"""The levels of multigrid: degree 1, then the vertices' ancestry, then aggregation.

A hierarchy is a list of scalar prolongations, finest first; coarse matrices are Galerkin products.
"""

from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from petsc4py import PETSc

from pipeline_src.fem import Space
from pipeline_src.geometry.cells import cell_containing, corner_weights
from pipeline_src.linear.ancestry import COARSEST_SIZE, Ancestry, geometric_prolongations
from pipeline_src.linear.matrices import Pattern, free_unused, interpolation_matrix, split

DIRECT_SIZE = {1: np.inf, 2: 1500, 3: 700}
"""The unknowns per field up to which factorising is quicker than multigrid, by dimension."""


def _degree_prolongation(linear: Space, space: Space) -> PETSc.Mat:
    """From degree 1 to a higher degree on the same mesh."""
    cell, place = (a[space.free] for a in cell_containing(space.cell_dofs, space.n_local))
    weights = corner_weights(space.mesh.cell_type, space.reference_nodes)
    columns = linear.unknown[linear.cell_dofs[cell]]
    return interpolation_matrix(space.comm, (space.layout, linear.layout), columns, weights[place])


def prolongations(space: Space, linear: Space, ancestry: Ancestry | None) -> list[PETSc.Mat]:
    """The hierarchy of a space: down to degree 1, then along the vertices' ancestry."""
    to_linear = [_degree_prolongation(linear, space)] if space.degree > 1 and linear.size else []
    return to_linear + geometric_prolongations(ancestry)


def _aggregation_prolongations(stiffness: PETSc.Mat) -> list[PETSc.Mat]:
    """Levels below a mesh that has no coarser ancestor, by smoothed aggregation."""
    options = PETSc.Options("adareg_aggregation_")
    options["pc_gamg_coarse_eq_limit"] = COARSEST_SIZE
    options["pc_gamg_process_eq_limit"] = 1
    options["pc_gamg_threshold"] = 0  # right angles leave zeros, which are no connections
    options["pc_gamg_mis_k_minimum_degree_ordering"] = True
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


def _single_product(fine: PETSc.Mat, P: PETSc.Mat) -> PETSc.Mat:
    """PᵀAP without what PETSc keeps for the next one. On several ranks, that is far larger."""
    product = fine.ptap(P)
    coarse = product.copy()
    product.destroy()
    return coarse


def galerkin(finest: PETSc.Mat, hierarchy: list[PETSc.Mat], once: bool = False) -> list[PETSc.Mat]:
    """The matrix on every level, the finest first. Unless it is `once`, they can be renewed."""
    return list(accumulate(hierarchy, _single_product if once else PETSc.Mat.ptap, initial=finest))


class Coarsener:
    """Galerkin products of matrices that share a pattern. Their symbolic part is done once."""

    def __init__(
        self, pattern: Pattern, stiffness: np.ndarray, hierarchy: list[PETSc.Mat], dim: int
    ) -> None:
        """Adds levels by aggregation if the coarsest one is too large to factorise."""
        self._pattern = pattern
        self.prolongations = hierarchy
        self._levels: list[PETSc.Mat] = []
        self._values = stiffness
        """Those that the levels have, or get when they are first needed."""
        if (hierarchy[-1].size[1] if hierarchy else pattern.layout[0][1]) > DIRECT_SIZE[dim]:
            *finer, coarsest = self._matrices(stiffness)
            below = _aggregation_prolongations(coarsest)
            self.prolongations = hierarchy + below
            self._levels = finer + galerkin(coarsest, below)

    def _matrices(self, values: np.ndarray) -> list[PETSc.Mat]:
        if not self._levels:
            self._levels = galerkin(self._pattern.matrix(values), self.prolongations)
        elif values is not self._values:
            finest = self._pattern.matrix(values, may_share=True)
            finest.copy(self._levels[0], PETSc.Mat.Structure.SAME)
            for (fine, coarse), P in zip(pairwise(self._levels), self.prolongations, strict=True):
                fine.ptap(P, result=coarse)
        self._values = values
        return self._levels

    @cached_property
    def patterns(self) -> list[Pattern]:
        """Those of the coarse levels."""
        return [split(level)[0] for level in self._matrices(self._values)[1:]]

    def coarse_values(self, values: np.ndarray) -> list[np.ndarray]:
        """The values on every coarse level."""
        return [split(level)[1] for level in self._matrices(values)[1:]]

    def nodes(self, finest: np.ndarray) -> list[np.ndarray]:
        """The centres of the basis functions on every level but the coarsest."""
        levels = [finest]
        for P in self.prolongations[:-1]:
            pattern, values = split(P)
            weights = pattern.matrix(np.abs(values), may_share=True)
            coarse, fine = weights.createVecs()
            moments = []
            for moment in (np.ones(len(levels[-1])), *levels[-1].T):
                fine.array[:] = moment
                weights.multTranspose(fine, coarse)
                moments.append(coarse.array_r.copy())
            levels.append(np.column_stack(moments[1:]) / moments[0][:, None])
        return levels

    def forget(self) -> None:
        """Free the symbolic products, if none is likely to follow."""
        self._levels = []
        free_unused(self._pattern.comm)
