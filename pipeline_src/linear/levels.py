"""The levels of multigrid: degree 1, then the vertices' ancestry, then aggregation.

A hierarchy is a list of scalar prolongations, finest first; coarse matrices are Galerkin products.
"""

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
    return interpolation_matrix(
        space.comm,
        (space.layout, linear.layout),
        linear.unknown[linear.cell_dofs[cell]],
        weights[place],
    )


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
        self._levels = [pattern.matrix(stiffness.copy())]
        self._extend(hierarchy)
        if self._levels[-1].size[0] > direct_size:
            self._extend(_aggregation_prolongations(self._levels[-1]))
        coarse = [split(level) for level in self._levels[1:]]
        self.patterns = [pattern for pattern, _ in coarse]
        self.stiffness = [values for _, values in coarse]

    def _extend(self, hierarchy: list[PETSc.Mat]) -> None:
        for prolongation in hierarchy:
            self.prolongations.append(prolongation)
            self._levels.append(self._levels[-1].ptap(prolongation))

    def __call__(self, values: np.ndarray) -> list[np.ndarray]:
        """The values on every coarse level."""
        if self._levels:
            self._pattern.matrix(values).copy(self._levels[0], PETSc.Mat.Structure.SAME)
            for (fine, coarse), P in zip(pairwise(self._levels), self.prolongations, strict=True):
                fine.ptap(P, result=coarse)
        else:
            finest = self._pattern.matrix(values.copy())
            self._levels = list(accumulate(self.prolongations, PETSc.Mat.ptap, initial=finest))
        return [split(level)[1] for level in self._levels[1:]]

    def nodes(self, finest: np.ndarray) -> list[np.ndarray]:
        """The centres of the basis functions on every level but the coarsest."""
        levels = [finest]
        for P in self.prolongations[:-1]:
            pattern, values = split(P)
            weights = pattern.matrix(np.abs(values))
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
