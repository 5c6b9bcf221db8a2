"""Energy regularisation on one mesh. It takes the paper's mesh, target, matrices and loop."""

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from adareg.energy.estimators import residuals
from adareg.general.mesh_error import saturation
from adareg.general.richer import STEP_RTOL, richer_degree
from adareg.poisson.problem import PoissonCase
from adareg.poisson.sampled_error import sampled_error
from adareg.quadrature.composite import Quadrature
from adareg.quadrature.entities import Entities
from adareg.quadrature.forms import assemble, load, mass, stiffness
from adareg.quadrature.tags import TaggedCellData
from pipeline_src.errors import ignoring_warnings
from pipeline_src.fem.partition import Partition
from pipeline_src.fem.space import Space
from pipeline_src.linear.operators import Operator
from pipeline_src.linear.solver import Experience, LinearSolver
from pipeline_src.paper.estimators import indicators
from pipeline_src.parameters import SolverOptions
from pipeline_src.problem import Answer, Delivered, Estimate, History, Solution, finite


class EnergyProblem(PoissonCase[Estimate]):
    """The one equation of energy regularisation, with its estimator and its controls."""

    formulation = "energy"
    n_fields = 1

    def _operator(self, alpha_h: np.ndarray) -> Operator:
        return self.system.blocks(alpha_h)[0] + self.system.M

    def matrix(self, alpha_h: np.ndarray, solution: Solution) -> PETSc.Mat:
        return self.system.solver.matrix(self._operator(alpha_h))

    def solve(self, alpha_h: np.ndarray, guess: Solution | None = None) -> Solution:
        start = guess.u if guess else None
        u, report = self.system.solver.solve_one(self._operator(alpha_h), self.d.load, start)
        return Solution(u, self.V.function(self.case.alpha * self.V.values(u)), report)

    def estimate(self, solution: Solution, alpha_h: np.ndarray, history: History) -> Estimate:
        alpha = self.case.alpha
        total = self.all_ranks.sum
        r = residuals(self.V, self.d, alpha, solution.u)
        norm = finite(alpha * total(r.grad_u) + total(r.u), "an estimator") ** 0.5
        eta_h, eta_alpha = indicators(
            self.parameters, r.R + r.J, r.grad_u, alpha_h, norm, self.all_ranks
        )
        parts = {"R_z": 0.0, "R_u": total(r.R) ** 0.5, "J_z": 0.0, "J_u": total(r.J) ** 0.5}
        return Estimate(eta_h, eta_alpha, parts | {"norm": norm})

    def _delivered(self, u: fem.Function, alpha_h: np.ndarray) -> Delivered:
        """f is the projection of (d − u)/α_h. With α_h = α, its discrete state is u itself."""
        V = self.V
        cells = self.cells
        forms = self.system.forms
        alpha = self.case.alpha
        miss = self.d.load - cells.assemble(forms.load, {forms.z: u})
        f = self.system.solver.project(cells.bind(forms.mass, {forms.weight: alpha_h}), miss)
        norm = self.all_ranks.sum(V.values(f) * cells.assemble(forms.load, {forms.z: f}))
        energy = self.all_ranks.sum(residuals(V, self.d, alpha, u).grad_u)
        misfit = finite(self.d.misfit(u), "the cost")
        return Delivered(f, u, misfit**0.5, norm**0.5, alpha * energy / 2)

    def answer(
        self, solution: Solution, alpha_h: np.ndarray, estimate: Estimate, history: History
    ) -> Answer:
        alpha = np.full_like(alpha_h, self.case.alpha)
        has_alpha = self.all_ranks.max(alpha_h) == self.case.alpha
        optimum = solution if has_alpha else self.solve(alpha, solution)
        control = self._delivered(optimum.u, alpha)
        projected = control if has_alpha else self._delivered(solution.u, alpha_h)
        r = residuals(self.V, self.d, self.case.alpha, optimum.u)
        self.release()
        error = sampled_error(self, optimum, r.R + r.J, self._richer_step)
        return self.with_advice(Answer(control, projected, error), estimate)

    def _richer_step(
        self, part: Partition, cell_data: TaggedCellData, solution: Solution, weights: np.ndarray
    ) -> float:
        """J exceeds its least value by half the error's square, which a richer space estimates."""
        degree = self.case.degree
        alpha = self.case.alpha
        d = self.fields.target
        fixed = part.boundary.numbers
        V, W, linear = (Space(part, k, fixed) for k in (degree, richer_degree(part, degree), 1))
        cells = Entities(part, cell_data)
        dx = Quadrature(cells, 2 * W.degree)
        for_d = Quadrature(cells, 2 * W.degree + 2, [d], accuracy=1e-3)
        forms = [stiffness(W, dx, alpha), mass(W, dx, 1.0)]
        u = W.interpolated(V, solution.u)
        residual = assemble(W, [load(W, for_d, for_d.sample(d)), *(-(a @ u) for a in forms)])
        solver = LinearSolver(
            W, linear, Experience(failed=self.experience.failed), forms, SolverOptions()
        )
        with ignoring_warnings():
            e = solver.solve(solver.stiffness, residual, slack=STEP_RTOL / solver.rtol)
        seen = sum((a @ e).by_cell(e) for a in forms)
        # What W cannot see of d is missed as well, unless it is too fine for α to follow.
        rest = for_d.sample(d) - for_d.polynomial(
            for_d.projection(for_d.sample(d), W.degree), W.degree
        )
        wave = alpha * (np.pi * (W.degree + 1) / part.diameters) ** 2
        unseen = for_d.by_cell(rest**2) / (1 + wave)
        # In a layer that the mesh does not resolve, a degree gains no more than at a crack.
        return float(weights @ (saturation(degree + 1) * seen + unseen)) / 2
