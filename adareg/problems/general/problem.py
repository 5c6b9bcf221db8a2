"""The general problem on one mesh, with α_h in the cost and its errors measured in J."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from petsc4py import PETSc

from adareg.case.fields import Fields
from adareg.problems.base import CaseProblem
from adareg.problems.coarsening import since_coarsening
from adareg.problems.general import newton, refusals
from adareg.problems.general.advice import advice, rough_cost_warning
from adareg.problems.general.boundary import Conditions
from adareg.problems.general.controlled_wall import controlled_wall
from adareg.problems.general.correction import Corrector, NoCorrector, enriched_degree
from adareg.problems.general.errors import evidence_of
from adareg.problems.general.estimate import CostEstimate, estimate, estimate_of_gap
from adareg.problems.general.extras import extras_of
from adareg.problems.general.measures import Measures
from adareg.problems.general.memory import unless_out_of_memory
from adareg.problems.general.newton import Iterate, Trial
from adareg.problems.general.nonlinear import minimum, sqp
from adareg.problems.general.nonlinear.start import FirstState, first_state
from adareg.problems.general.solver import GeneralSolver
from adareg.problems.general.stopping import NEAR_ZERO, PENALTIES
from adareg.problems.general.stored_control import active_sets
from adareg.problems.general.system import System
from adareg.problems.general.tuning import noise, penalty
from adareg.quadrature import Entities, GivenPoints, region_edge
from adareg.quadrature.forms import product_degree, stiffness
from adareg.settings.case import Case
from adareg.storage.layout import GENERAL
from pipeline_src.fem import CellData, DistributedMesh, Space
from pipeline_src.linear.matrices import free_unused
from pipeline_src.parameters import SolverOptions
from pipeline_src.problem import Answer, History, Row, Solution, Start

LOOSEST_RTOL = 3e-2
"""A looser tolerance on J does not loosen the quadrature any further."""
QUADRATURE_MARGIN = 30
"""On the last meshes, the quadrature's accuracy is the tolerance on J over this."""
LOOSEST_ACCURACY = 1e-3
"""That of the quadrature on the first meshes, so that they do not mislead the marking."""


def quadrature_accuracy(case: Case, mesh: DistributedMesh) -> float:
    """As accurate as J can be on this mesh at best, but no more than its tolerance needs."""
    rtol = min(case.adapt.rtol_cost or np.inf, LOOSEST_RTOL)
    tightest = rtol / QUADRATURE_MARGIN
    if case.adapt.refine == "none":
        return tightest
    best_of_mesh = mesh.n_cells ** (-2 * case.degree / mesh.dim)
    return float(np.clip(best_of_mesh, tightest, max(min(rtol, LOOSEST_ACCURACY), tightest)))


class GeneralProblem(CaseProblem[Iterate, CostEstimate]):
    """The sum of a case's terms with its control, solved by Newton's method."""

    formulation = "general"
    success = "the error of J is within its tolerance."
    matrix_name = "general"
    is_judged_by_cost = True
    is_nonlinear = True
    follows_bounds = True
    has_data_in_matrix = True

    def __init__(
        self, case: Case, fields: Fields, mesh: DistributedMesh, cell_data: CellData
    ) -> None:
        super().__init__(case, fields, mesh, cell_data)
        self._system: System | None = None
        self._first: FirstState | None = None
        self._model: tuple[Solution, System] | None = None
        if case.adapt.refine == "none":
            self.success = "J is optimal on this mesh, which was not refined."
        control = fields.control
        has_sets = any(data is not control.weight for data in control.given)
        growing = {"active_set": "i1"} if has_sets else {}
        self.further_variables = replace(GENERAL, every_iteration=growing)

    def check(self) -> None:
        refusals.check_data(self.case, self.fields, self.measures)
        refusals.check_system(self.system, self._system_with)

    def _system_with(self, fields: Fields) -> System:
        return type(self)(self.case, fields, self.mesh, self.cell_data).system

    @cached_property
    def measures(self) -> Measures:
        """The quadratures of V_h."""
        mesh = self.mesh
        degree = self.case.degree
        cells = Entities(mesh, self.cell_data)
        sensors = self.fields.sensors
        state = self.fields.state
        facets = Entities(mesh, self.cell_data, on_boundary=True)
        rtol = min(self.case.adapt.rtol_cost or np.inf, LOOSEST_RTOL)
        return Measures(
            cells=cells,
            facets=facets,
            given_conditions=self.fields.conditions,
            degree=degree,
            is_enriched=False,
            accuracy=quadrature_accuracy(self.case, mesh),
            at_sensors=GivenPoints(cells, sensors.x, sensors.weight) if sensors else None,
            on_edge_of_limits=region_edge(cells, state.where, degree + 2) if state else None,
            controlled_wall=controlled_wall(self.fields, cells, facets, rtol),
        )

    @property
    def conditions(self) -> Conditions | None:
        """None if u = 0 on all of the boundary."""
        return self.measures.conditions if self.fields.has_conditions else None

    @property
    def fixed_facets(self) -> np.ndarray:
        if self.conditions is None:
            return super().fixed_facets
        return np.asarray(self.conditions.facets.numbers[self.conditions.is_fixed])

    @property
    def system(self) -> System:
        """The optimality system in V_h."""
        if self._system is None:
            options = self.parameters.solver
            solver = partial(GeneralSolver, self.V, self.V1, self.solver_history, settings=options)
            self._system = System(self.fields, self.V, self.measures, solver)
        return self._system

    @property
    def first(self) -> FirstState:
        """Where the solve of a nonlinear equation starts, if it has no guess."""
        self._first = self._first or first_state(self.system)
        return self._first

    def _at_start(self) -> System:
        """The system with a linear equation, for the scales that a run starts with."""
        return self.system.linearised(self.first.u) if self.system.is_nonlinear else self.system

    def _at(self, solution: Iterate) -> System:
        """The system with a linear equation near this solution, and with its settings."""
        if self._model is None or self._model[0] is not solution:
            self._model = solution, self.system.linearised(solution.u, solution.z)
        return self._model[1].at(solution.settings)

    def enriched_system(self) -> System:
        """The optimality system in a space of higher degree, with rules that have other points."""
        degree = enriched_degree(self.mesh, self.case.degree)
        W = Space(self.mesh, degree, self.fixed_facets)
        measures = replace(self.measures, degree=degree, is_enriched=True)
        solver = partial(GeneralSolver, W, self.V1, self.solver_history, settings=SolverOptions())
        return System(self.fields, W, measures, solver)

    def corrector(self, solution: Iterate) -> Corrector:
        """What corrects this solution in the enriched space."""
        return Corrector(self._at(solution), self.enriched_system(), solution)

    def further_fields(self, solution: Iterate, alpha_h: np.ndarray) -> dict[str, np.ndarray]:
        if not self.further_variables.every_iteration:
            return {}
        return {"active_set": active_sets(self.system.at(solution.settings), solution)}

    def remark(self, row: Row) -> str:
        error = row["eta_h"] ** 2 + row["eta_alpha"] ** 2 + PENALTIES * row.get("penalty", 0)
        shown = {"rms_misfit": "misfit", "largest_excess": "excess"}
        others = (f"  {word} {row[key]:.3g}" for key, word in shown.items() if key in row)
        return f"  J {row['J']:.5e} ± {error:.1e}{''.join(others)}"

    def release(self) -> None:
        self._model = None
        if self._system:
            self._system.release()
        free_unused(self.mesh.comm)

    def metric(self) -> np.ndarray | None:
        is_adaptive = self.case.adapt.refine == "adaptive"
        metrics = (term.metric() for term in self.system.terms if is_adaptive)
        return next((metric for metric in metrics if metric is not None), None)

    def largest_alpha_h(self) -> float:
        if self.case.noise or not self.system.controls.has_alpha_h:
            return self.case.positive_alpha
        return max(self.case.positive_alpha, newton.natural_alpha(self._at_start()))

    def tuned(self, history: History) -> Self:
        case = self.case
        fields = self.fields
        if case.noise:
            if history:
                alpha = history[-1]["next_alpha"]
            else:
                alpha = newton.natural_alpha(self._at_start()) or 1
            case = case.model_copy(update={"alpha": alpha})
        if state := fields.state:
            if history:
                gamma = history[-1]["next_gamma"]
            else:
                gamma = penalty.first_gamma(self._at_start(), case.alpha)
            if gamma != state.gamma:
                fields = replace(fields, state=replace(state, gamma=gamma))
        if case is self.case and fields is self.fields:
            return self
        return self._on_same_mesh(case, fields)

    def _on_same_mesh(self, case: Case, fields: Fields) -> Self:
        """The problem with another α or γ. It keeps the rules and spaces, which need neither."""
        problem = type(self)(case, fields, self.mesh, self.cell_data)
        problem.solver_history = self.solver_history
        problem.memory = self.memory
        problem.measures = self.measures
        problem.V = self.V
        problem.V1 = self.V1
        problem._first = self._first
        if fields is self.fields:
            problem._system = self._system
        else:
            self.release()
        return problem

    def matrix(self, alpha_h: np.ndarray, solution: Solution) -> PETSc.Mat:
        """Newton's, with the state equation multiplied by α as in the paper, or else by α_h."""
        system = self.system.linearised(solution.u, solution.z).about(solution.u)
        controls = system.controls
        alpha = self.case.alpha or self.all_ranks.min(alpha_h)
        z = controls.adjoint(self.V, solution.z)
        of_control = controls.coupling(self.V, z, alpha_h[controls.dx.cell])
        L, coupling, hessian, transpose = system.jacobian(of_control)
        return system.matrices.solver.matrix(alpha * L, alpha * coupling, hessian, transpose)

    def solve(self, alpha_h: np.ndarray, guess: Solution | None = None) -> Iterate:
        V = self.V
        start = guess or Iterate(V.function(), V.function(), is_carried=True)
        if not isinstance(start, Iterate):  # it is from a checkpoint
            start = Iterate(start.u, start.z)
        if self.case.noise:  # its α has changed
            start = replace(start, is_carried=True)
        if self.conditions:
            # A facet in doubt may have been free on the coarser mesh.
            z = V.function(V.values(start.z) * ~V.is_on(self.fixed_facets))
            start = replace(start, u=self.conditions.interpolated(V, start.u, not guess), z=z)
        if not self.system.is_nonlinear:
            return newton.solve(self.system, self.case, alpha_h, start)
        self._model = None
        if guess is None:
            u, f = self.first.u, self.first.f
            start = replace(start, u=u, achieved=None if f is None else Trial(u, f, np.nan))
            self._first = None
        return sqp.solve(self.system, self.case, alpha_h, start)

    def estimate(
        self, solution: Iterate, alpha_h: np.ndarray, history: History, is_last: bool = False
    ) -> CostEstimate:
        """The last one always has an answer."""
        case = self.case
        system = self._at(solution)
        discrepancy = noise.discrepancy(system, case, solution) if case.noise else None
        earlier = since_coarsening(history)
        earlier = noise.comparable(earlier, discrepancy) if discrepancy else earlier
        earlier = penalty.comparable(earlier) if self.fields.state else earlier
        estimate = self._of_errors(system, solution, earlier, is_last, discrepancy)
        if self.fields.state:
            enriched = partial(self._enriched_at, solution)
            estimate = penalty.judged(estimate, system, enriched, case, solution, history)
        if discrepancy:
            estimate = noise.judged(estimate, discrepancy, system, case, history)
        # This η_h is not made of the paper's parts, but released files have them, as NaN.
        estimate.details.update(dict.fromkeys(["R_z", "R_u", "J_z", "J_u"], np.nan))
        estimate.details["norm"] = self._norm(solution)
        if estimate.dead_end or estimate.needs_tuning:
            estimate = replace(estimate, detour=partial(self._retuned, estimate))
        if is_last:
            return estimate
        estimate = self.as_asked(estimate, solution, alpha_h, history)
        return self._at_a_minimum(estimate, solution, history) if system.origin else estimate

    def _enriched_at(self, solution: Iterate) -> System:
        enriched = self.enriched_system()
        return enriched.linearised(enriched.V.interpolated(self.V, solution.u))

    def _at_a_minimum(
        self, estimate: CostEstimate, solution: Iterate, history: History
    ) -> CostEstimate:
        """A run that would end at a saddle goes on from a lower point."""
        if estimate.eta_h.is_too_large or estimate.eta_alpha.is_too_large or estimate.detour:
            return replace(estimate, details=estimate.details | {"concavity": np.nan})
        verdict = minimum.examined(self._at(solution), self.case, solution)
        estimate = replace(estimate, details=estimate.details | {"concavity": verdict.concavity})

        def downhill(start: Start) -> Start:
            minimum.give_up_after(history)
            return Start(self._on_same_mesh(self.case, self.fields), verdict.alpha_h, verdict.lower)

        return replace(estimate, detour=downhill) if verdict.lower else estimate

    def _retuned(self, estimate: CostEstimate, start: Start) -> Start:
        """The next start with the α and γ that an estimate asks for, unless none could help."""
        if estimate.dead_end:
            raise estimate.dead_end
        problem = self.tuned([estimate.details])
        if self.case.noise:  # α_h is α throughout
            return Start(problem, np.full_like(start.alpha_h, problem.case.alpha), start.guess)
        return Start(problem, start.alpha_h, start.guess)

    def _of_errors(
        self,
        system: System,
        solution: Iterate,
        history: History,
        is_last: bool,
        discrepancy: noise.Discrepancy | None,
    ) -> CostEstimate:
        """A run that does not refine can do without the mesh's error, if the memory runs out."""
        evidence = partial(evidence_of, self.case, system, solution, history)

        def in_full() -> CostEstimate:
            found = evidence(self.corrector(solution))
            if discrepancy:
                found = replace(found, through_alpha=discrepancy.mesh_error)
            return estimate(found, is_last)

        if self.case.adapt.refine != "none":
            return in_full()
        found = unless_out_of_memory(self.mesh.comm, in_full)
        return found or estimate_of_gap(evidence(NoCorrector(self.V)), is_last)

    def _norm(self, solution: Iterate) -> float:
        """The paper's ‖(u_h, z_h)‖_X"""
        K = stiffness(self.V, self.measures.dx(degree=product_degree(self.V, derivatives=2)), 1.0)
        of_u, of_z = (self.all_ranks.sum((K @ v).by_cell(v)) for v in (solution.u, solution.z))
        return float(np.sqrt(max(self.case.alpha * of_u + of_z, 0)))

    def answer(
        self, solution: Iterate, alpha_h: np.ndarray, estimate: CostEstimate, history: History
    ) -> Answer:
        if estimate.answer is None:  # the run has stopped short
            estimate = self.estimate(solution, alpha_h, history[:-1], is_last=True)
        answer = estimate.answer
        assert answer is not None
        of_control = answer.control_error
        if self.fields.state:
            of_control += penalty.control_change(self._at(solution), solution)
        rough = "" if answer.remark == NEAR_ZERO else rough_cost_warning(self.case, answer)
        extras = extras_of(self.system.at(solution.settings), solution, answer.control)
        if self.system.is_nonlinear:
            extras["last_concavity"] = history[-1]["concavity"]
        return replace(
            answer,
            control_error=of_control,
            remark="" if self.case.adapt.levels else answer.remark,
            warning=f"{rough} {answer.warning}".strip(),
            advice=advice(self.case, self.mesh.dim, answer, estimate.data_dominates, history),
            extras=extras | {"alpha": self.case.alpha},
        )
