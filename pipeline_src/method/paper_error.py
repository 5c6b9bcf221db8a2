"""The error of J for a run that stops on the paper's estimators.

It decides nothing for such a run, so it has to be cheap. The error is a sum over the cells, and
the richer step at a cell depends only on the cells around it. So on a large mesh the step is taken
around a sample of the cells, which the paper's own residuals choose.
"""

from mpi4py import MPI

import numpy as np

from pipeline_src.fem.entities import Entities
from pipeline_src.fem.quadrature import Quadrature
from pipeline_src.fem.sampling import HIDDEN, ROUGH, ROUNDING, inset, scatter
from pipeline_src.mesh.cells import Mesh
from pipeline_src.mesh.data.heritage import Heritage
from pipeline_src.mesh.partition import Partition
from pipeline_src.method.general.mesh_error import SAFETY, combined, of_step
from pipeline_src.method.general.problem import GeneralProblem
from pipeline_src.method.paper.estimators import Residuals
from pipeline_src.method.paper.problem import PaperProblem
from pipeline_src.method.problem import Solution

SMALL = 8_000
"""So many unknowns in the richer space take about a tenth of the time of starting up."""
SAMPLE = 100
"""Cells, whose mean is then known to about a tenth."""


class PaperProblemWithError(PaperProblem):
    def cost_error(self, solution: Solution, residuals: Residuals) -> float:
        degree, dim = self.case.degree, self.cells.dim
        weights = np.ones(self.cells.n_owned)
        if 2 * self.V.node_map.size_global * ((degree + 1) / degree) ** dim > SMALL:
            weights = self._sample(residuals)
        of_mesh = self._richer_step(solution, weights)
        return of_mesh + SAFETY[degree] * self._quadrature_error(solution, of_mesh)

    def _spread(self, by_cell: np.ndarray) -> np.ndarray:
        """The mean over each cell's nodes of the means of the cells around those."""
        V = self.V
        nodes = V.cell_dofs[: self.cells.n_owned]
        at_nodes = V.combined(nodes, by_cell[:, None]) / V.combined(nodes, 1.0)
        return np.asarray(
            V.on_cells(V.function(at_nodes)) @ np.full(nodes.shape[1], 1 / nodes.shape[1])
        )

    def _sample(self, r: Residuals) -> np.ndarray:
        """How many cells each one stands for. Most get 0, the more so if η_u,T η_z,T is small."""
        expected = self._spread(np.sqrt((r.R_u + r.J_u) * (r.R_z + r.J_z)))
        chance = self.whole.scaled(expected, SAMPLE).clip(0, 1)
        is_chosen = scatter(self.cells.corners_by_axis.T) < chance
        weights = np.divide(1, chance, out=0 * chance, where=is_chosen)
        return weights * self.whole.sum(expected) / (self.whole.sum(weights * expected) or 1)

    def _richer_step(self, solution: Solution, weights: np.ndarray) -> float:
        """On the cells that have a weight and those around, which every rank takes a copy of."""
        case, cells, V = self.case, self.cells, self.V
        is_near = weights > 0
        for _ in range(2 if case.degree == 1 and cells.dim < 3 else 1):
            is_near = self._spread(1.0 * is_near) > 0
        if not self.whole.any(is_near):
            return 0.0
        near = np.flatnonzero(is_near)

        def gathered(of_near: np.ndarray) -> np.ndarray:
            return np.concatenate(cells.comm.allgather(of_near))

        corners = gathered(cells.corners_of(near))
        numbers = gathered(cells.block.cells[near])
        _, first, vertices = np.unique(numbers, return_index=True, return_inverse=True)
        x = corners.reshape(-1, cells.dim)[first]
        part = Partition.of(Mesh(cells.cell_type, x, vertices), MPI.COMM_SELF)

        def copied(by_cell: np.ndarray) -> np.ndarray:
            return part.from_input(gathered(by_cell[near]))

        heritage = Heritage(
            {name: copied(values) for name, values in self.heritage.by_cell.items()}
        )
        problem = GeneralProblem(case, self.fields, part, heritage)
        u, z = problem.V.function(), problem.V.function()
        u.x.array[problem.V.cell_dofs] = copied(V.on_cells(solution.u))
        z.x.array[problem.V.cell_dofs] = copied(V.on_cells(solution.z))
        step = problem.richer_step(
            Solution(u, z, solution.report), np.full(part.n_owned, case.alpha)
        )
        weights, whole_step = copied(weights), step.whole()
        seen = of_step(weights @ whole_step.with_signs, weights @ whole_step.without_signs)
        return combined(seen, weights @ step.of_oscillation, None, case.degree)

    def _quadrature_error(self, solution: Solution, of_mesh: float) -> float:
        """What the paper's rule misses of ½‖u − d‖², in the cells where d is not smooth."""
        d, cells, V = self.fields.target, self.cells, self.V
        if not d.function:
            return 0.0
        projection = self.target.function
        nodal = projection.x.array[projection.function_space.dofmap.list[: cells.n_owned]]
        variation = np.ptp(np.ascontiguousarray(nodal.T), axis=0)
        is_rough = (
            self.target.remainder
            > (ROUGH * variation + ROUNDING * np.abs(nodal[:, 0])) ** 2 * cells.volumes
        )
        if d.bounds:
            bounds = d.bounds(inset(cells.corners_by_axis.T))
            low, high = bounds.range
            is_rough |= bounds.may_jump | (high - low > HIDDEN * variation)
        rough = Entities(cells, self.heritage, chosen=np.flatnonzero(is_rough))
        at_stake = self.whole.sum(is_rough * self.target.remainder)
        accuracy = float(np.clip(of_mesh / 5 / (at_stake or of_mesh or 1), 1e-5, 3e-3))
        dx = Quadrature(rough, 2 * V.degree + 3, [d], accuracy)
        u = dx.values(V, solution.u)
        projected = dx.polynomial(rough.taken(nodal, V), V.degree)
        change = (
            dx.by_cell((u - dx.sample(d)) ** 2 - (u - projected) ** 2)
            - is_rough * self.target.remainder
        )
        return max(abs(self.whole.sum(change)), self.whole.norm(change)) / 2
