"""The general problem on one mesh, with α_h in the cost and its errors measured in J."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from petsc4py import PETSc

from pipeline_src.fem.entities import Entities
from pipeline_src.fem.forms import BilinearForm, product_degree, stiffness
from pipeline_src.fem.point_rule import GivenPoints
from pipeline_src.fem.region_edge import region_edge
from pipeline_src.fem.space import Space
from pipeline_src.linear.krylov import Report
from pipeline_src.linear.matrices import free_unused
from pipeline_src.linear.solver import LinearSolver
from pipeline_src.method.general import newton
from pipeline_src.method.general.advice import advice
from pipeline_src.method.general.boundary import Conditions
from pipeline_src.method.general.delivery import active_sets, deliver
from pipeline_src.method.general.estimate import CostEstimate, Estimator
from pipeline_src.method.general.extras import extras_of
from pipeline_src.method.general.measures import Measures
from pipeline_src.method.general.richer import RicherStep, richer_degree
from pipeline_src.method.general.system import System
from pipeline_src.method.general.tuning import noise, penalty
from pipeline_src.method.problem import Answer, History, Problem, Solution
from pipeline_src.settings.case import Solver as SolverSettings


class GeneralProblem(Problem[CostEstimate]):
    is_nonlinear = True
    has_comparable_estimators = False
    matrix_needs_data = True

    @cached_property
    def measures(self) -> Measures:
        """Far more accurate than the mesh can be, but no more than the tolerance needs."""
        mesh = self.cells
        degree = self.case.degree
        rtol = min(self.case.adapt.rtol_cost or np.inf, 3e-2)
        best_of_mesh = mesh.n_cells ** (-2 * degree / mesh.dim) * (self.case.adapt.refine != "none")
        at_sensors = None
        if sensors := self.fields.sensors:
            at_sensors = GivenPoints(mesh, self.cell_data, sensors.x, sensors.weight)
        cells = Entities(mesh, self.cell_data)
        edge = None
        if state := self.fields.state:
            edge = region_edge(
                cells, Space(mesh, 1, mesh.boundary.numbers), state.where, degree + 2
            )
        return Measures(
            cells=cells,
            facets=Entities(mesh, self.cell_data, on_boundary=True),
            given_conditions=self.fields.conditions,
            degree=degree,
            is_richer=False,
            accuracy=float(np.clip(best_of_mesh, rtol / 30, max(min(rtol, 1e-3), rtol / 30))),
            at_sensors=at_sensors,
            on_edge_of_limits=edge,
        )

    @property
    def conditions(self) -> Conditions | None:
        """None if u = 0 on all of the boundary."""
        return self.measures.conditions if self.fields.conditions else None

    @property
    def fixed_facets(self) -> np.ndarray:
        if self.conditions is None:
            return super().fixed_facets
        return np.asarray(self.conditions.facets.numbers[self.conditions.is_fixed])

    @cached_property
    def system(self) -> System:
        solver = partial(LinearSolver, self.V, self.V1, self.experience, settings=self.case.solver)
        return System(self.fields, self.V, self.measures, solver)

    def richer_step(self, solution: Solution, alpha_h: np.ndarray) -> RicherStep:
        """In a space of higher degree, with rules that have other points."""
        degree = richer_degree(self.cells, self.case.degree)
        W = Space(self.cells, degree, self.fixed_facets)
        measures = replace(self.measures, degree=degree, is_richer=True)

        def solver(principal: Sequence[BilinearForm]) -> LinearSolver:
            return LinearSolver(W, self.V1, self.experience, principal, SolverSettings())

        richer = System(self.fields, W, measures, solver)
        return RicherStep(
            self.system.at(solution.settings), richer, self.conditions, solution, alpha_h
        )

    def active_sets(self, solution: Solution, alpha_h: np.ndarray) -> np.ndarray:
        return active_sets(self.system.at(solution.settings), solution, alpha_h)

    def release(self) -> None:
        if "system" in vars(self):
            self.system.release()
        free_unused(self.cells.comm)

    def largest_alpha_h(self) -> float:
        if self.case.noise or not self.system.law.has_alpha_h:
            return self.case.alpha
        return max(self.case.alpha, newton.natural_alpha(self.system))

    def tuned(self, history: History, alpha_h: np.ndarray) -> tuple[Self, np.ndarray]:
        case = self.case
        fields = self.fields
        if case.noise:
            alpha = history[-1]["next_alpha"] if history else newton.natural_alpha(self.system) or 1
            case = case.model_copy(update={"alpha": alpha})
            alpha_h = np.full_like(alpha_h, alpha)
        if state := fields.state:
            gamma = (
                history[-1]["next_gamma"]
                if history
                else penalty.first_gamma(self.system, case.alpha)
            )
            if gamma != state.gamma:
                fields = replace(fields, state=replace(state, gamma=gamma))
        if case is self.case and fields is self.fields:
            return self, alpha_h
        problem = copy(self)
        problem.case = case
        if fields is not self.fields:
            problem.fields = fields
            vars(problem).pop("system", None)
        return problem, alpha_h

    def matrix(self, alpha_h: np.ndarray, solution: Solution) -> PETSc.Mat:
        """Newton's, with the state equation multiplied by α as it is in the paper."""
        system = self.system.about(solution.u)
        law = system.law
        alpha = self.case.alpha
        slope = law.slope(law.dx.values(self.V, solution.z), alpha_h[law.dx.cell])
        L, coupling, hessian, transpose = system.jacobian(slope)
        return system.matrices.solver.matrix(alpha * L, alpha * coupling, hessian, transpose)

    def solve(self, alpha_h: np.ndarray, guess: Solution | None = None) -> Solution:
        V = self.V
        start = guess or Solution(V.function(), V.function(), Report("", 0, 0), is_carried=True)
        if self.case.noise:  # its α has changed
            start = replace(start, is_carried=True)
        if self.conditions:
            # A facet in doubt may have been free on the coarser mesh.
            z = V.function(V.values(start.z) * ~V.is_on(self.fixed_facets))
            start = replace(start, u=self.conditions.interpolated(V, start.u), z=z)
        return newton.solve(self.system, self.case, alpha_h, start)

    def estimate(
        self, solution: Solution, alpha_h: np.ndarray, history: History, is_last: bool = False
    ) -> CostEstimate:
        """The last one always has an answer."""
        case = self.case
        state = self.fields.state
        system = self.system.at(solution.settings)
        discrepancy = noise.discrepancy(system, case, solution) if case.noise else None
        earlier = noise.comparable(history, discrepancy) if discrepancy else history
        earlier = penalty.comparable(earlier) if state else earlier
        step = self.richer_step(solution, alpha_h)
        delivery = partial(deliver, system, case, solution, alpha_h)
        estimator = Estimator(case, system, solution, alpha_h, earlier, step, delivery)
        estimate = estimator.estimate(is_last)
        if state:
            can_refine = case.adapt.refine != "none"
            estimate = penalty.judged(estimate, system, state, solution, history, can_refine)
        if discrepancy:
            estimate = noise.judged(estimate, discrepancy, system, case, solution, history)
        # The history has the parts of the paper's η_h, which this one is not made of.
        estimate.details.update(dict.fromkeys(["R_z", "R_u", "J_z", "J_u"], np.nan))
        estimate.details["norm"] = self._norm(solution)
        return estimate

    def _norm(self, solution: Solution) -> float:
        """The paper's ‖(u_h, z_h)‖_X"""
        K = stiffness(self.V, self.measures.dx(degree=product_degree(self.V, derivatives=2)), 1.0)
        of_u, of_z = (self.all_ranks.sum((K @ v).by_cell(v)) for v in (solution.u, solution.z))
        return float(np.sqrt(max(self.case.alpha * of_u + of_z, 0)))

    def answer(
        self,
        solution: Solution,
        alpha_h: np.ndarray,
        estimate: CostEstimate,
        history: History,
    ) -> Answer:
        if estimate.answer is None:  # the run has stopped short
            estimate = self.estimate(solution, alpha_h, history[:-1], is_last=True)
        assert estimate.answer is not None
        text = advice(self.case, self.cells.dim, estimate.answer, estimate.data_dominates, history)
        extras = extras_of(self.system, self.fields, solution, estimate.answer.control.state)
        of_control = estimate.answer.control_error
        if self.fields.state:
            of_control += penalty.control_change(self.system, solution, alpha_h)
        return replace(estimate.answer, control_error=of_control, advice=text, extras=extras)
