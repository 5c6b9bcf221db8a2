"""The errors of J and of the control, from which `stopping` decides what comes next.

gap_T = ∫_T p(F(z_h)) − p(F₀(z_h)), where F has α_h and F₀ has α. On this mesh, J exceeds its least
value by no more than Σ gap_T. `mesh_error` has what the mesh costs.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
import gc

from mpi4py import MPI
import numpy as np

from adareg.problems.general import mesh_error, stopping
from adareg.problems.general.enriched import Correction, EnrichedStep, NoStep
from adareg.problems.general.mesh_error import MeshError
from adareg.problems.general.newton import Iterate
from adareg.problems.general.sensor_effects import hidden_sources
from adareg.problems.general.stopping import ControlError, CostErrors, Verdict
from adareg.problems.general.stored_control import stored_control
from adareg.problems.general.system import System
from adareg.settings.case import Case
from pipeline_src.errors import Stopped
from pipeline_src.problem import Answer, Estimate, History, Indicator, finite
from pipeline_src.run.limits import stopping_without_memory

UNCHECKED = (
    "The stated errors may be too small: there was no memory for the solve that checks them. "
    "That matters most on stretched cells. Allow more memory, or compare with a coarser mesh."
)
UNKNOWN = "No errors are stated, as there was no memory to estimate them. Allow more memory."
NEARLY_DONE = 4
"""From so many times the tolerance on, α_h is lowered for the control's sake too."""
NO_CONTROL = 1e-12
"""A control that costs a smaller share of J is below what the linear solver can tell from 0."""
OF_WHOLE_STEP = ("richer_step", "cost_calibration", "control_calibration", "adjoint_change")
"""What the history keeps of a whole step, for the iterations that take only the local one."""

type AnyStep = EnrichedStep | NoStep


def if_there_is_room[T](comm: MPI.Comm, work: Callable[[], T]) -> T | None:
    """Its result, or None if the memory runs out. On several ranks, that still ends the run."""
    try:
        with stopping_without_memory(comm):
            return work()
    except Stopped as stop:
        if stop.status != "out_of_memory":
            raise
    gc.collect()  # the traceback held its arrays, in a cycle
    return None


@dataclass(frozen=True)
class CostEstimate(Estimate):
    """The estimators of a run that is judged by J. Their squares are errors of J."""

    excess: float
    """The error of J over what the run may stop at."""
    lack: float
    """What J lacks, as a penalty only stands in for the limits."""
    data_dominates: bool
    """True if much of that comes from jumps which the mesh does not follow."""
    answer: Answer | None
    """If the estimate has had to look at the control that would be stored."""
    needs_tuning: bool = False
    """True if α or γ has yet to change."""
    dead_end: Stopped | None = None
    """Why no further iteration could help, if that is so."""


class Estimator:
    """The estimate of one iteration."""

    def __init__(
        self, case: Case, system: System, solution: Iterate, history: History, step: AnyStep
    ) -> None:
        self._case = case
        self._system = system
        self._solution = solution
        self._history = history
        self._step = step
        self._evaluated = cache(partial(stored_control, system, case, solution))
        self._can_refine = case.adapt.refine != "none"
        self._last_step = mesh_error.last_step(history)

        controls = system.controls
        z, alpha_h = solution.at_points(system)
        self._f = controls.F(z, alpha_h)
        f0 = controls.F(z, case.alpha)
        excess_p = controls.p(self._f, z, case.alpha) - controls.p(f0, z, case.alpha)
        self._gaps = controls.dx.by_cell(excess_p).clip(0)
        self._gap = system.all_ranks.sum(self._gaps)
        self._alpha_change = controls.distance(self._f, f0)
        self._penalty = system.penalty(solution.u)
        self._local = step.local()
        of_terms = sum(term.unseen(solution.u) for term in system.terms)
        for term in system.terms if not controls.is_linear else ():
            if (misses := term.misses(solution.u)) is not None:
                of_terms = of_terms + hidden_sources(system, z, case.alpha, misses)
        self._unseen = step.of_oscillation + step.mixed_facets() + of_terms
        self._local_sum = finite(system.all_ranks.sum(self._local.indicators), "an estimator")

    def estimate(self, is_last: bool = False) -> CostEstimate:
        """The estimate by the local step, or the whole one if due. The last has an answer."""
        last = self._last_step
        unknowns = self._step.unknowns
        if not mesh_error.needs_step(unknowns, last):
            cheap = self._judged(None, is_last)
            would_stop = is_last or not (cheap.eta_h.is_too_large or cheap.eta_alpha.is_too_large)
            excess = cheap.excess if self._can_refine else np.inf
            order = 2 * self._case.degree / self._system.V.mesh.dim
            jumps = self._system.jumps_in_cells
            if not mesh_error.wants_step(unknowns, order, excess, would_stop, jumps, self._history):
                return cheap
        whole_step = if_there_is_room(self._system.V.comm, self._step.solve)
        estimate = self._judged(whole_step, is_last)
        if whole_step or not (answer := estimate.answer):
            return estimate
        return replace(estimate, answer=replace(answer, warning=UNCHECKED))

    def without_errors(self, is_last: bool) -> CostEstimate:
        """The estimate by `NoStep`, which can only tell whether α_h is low enough."""
        estimate = self._judged(None, is_last)
        if answer := estimate.answer:
            answer = replace(answer, cost_error=np.nan, control_error=np.nan, warning=UNKNOWN)
        return replace(estimate, answer=answer, eta_h=replace(estimate.eta_h, total=np.nan))

    def _errors(self, mesh: MeshError) -> CostErrors:
        rtol = self._case.adapt.rtol_cost or 0
        J = self._solution.cost - self._penalty
        tolerance = stopping.cost_tolerance(self._system, rtol, J, self._gap + mesh.total)
        return CostErrors(self._gap, mesh, self._penalty, tolerance, self._can_refine)

    def _mesh_error(self, whole_step: Correction | None) -> MeshError:
        all_ranks = self._system.all_ranks
        solution = self._solution
        indicators = self._local.indicators
        if whole_step and mesh_error.is_blind(whole_step.cost, self._local_sum):
            indicators = whole_step.indicators
        S = all_ranks.sum(indicators)
        if whole_step:
            step = mesh_error.of_step(whole_step.cost, all_ranks.sum(whole_step.indicators))
        else:
            step = S * mesh_error.calibration(self._last_step)
        seen = float(np.hypot(step, self._step.noise))
        unseen = all_ranks.sum(self._unseen)
        from_history = mesh_error.extrapolated(solution.cost + self._penalty, S, self._history)
        total = mesh_error.combined(seen, unseen, from_history, self._case.degree) + solution.defect
        by_cell = all_ranks.scaled(all_ranks.scaled(indicators, seen) + self._unseen, total)
        return MeshError(by_cell, total, S, step, is_confirmed=from_history is not None)

    def _with_loss(self, mesh: MeshError) -> MeshError:
        """With what J loses when the control is stored by its nodal values."""
        controls = self._system.controls
        evaluated = self._evaluated()
        change = evaluated.cost - (self._solution.cost - self._penalty)
        # It can cost less by passing the state's limits a little further, which is an error too.
        loss = abs(change) if evaluated.penalty else max(change, 0)
        stored = controls.stored_as(self._system.V, evaluated.f)
        by_cell = self._system.all_ranks.scaled(controls.dx.by_cell((stored - self._f) ** 2), loss)
        return replace(mesh, by_cell=mesh.by_cell + by_cell, total=mesh.total + loss)

    def _control_error(self, whole_step: Correction | None, is_stored: bool) -> ControlError:
        """The error of the stored control, or else of F(z_h)."""
        evaluated = self._evaluated() if is_stored else None
        f = evaluated.f if evaluated else None
        change = local = self._step.control_change(self._local, f)
        calibration = self._last_step["control_calibration"] if self._last_step else 1.0
        # The local step cannot change a few settings, whose error falls as that of J does.
        guide = local.of_mesh or self._local_sum / (self._solution.cost or 1)
        of_mesh = calibration * guide
        if whole_step:
            change = self._step.control_change(whole_step, f)
            calibration = change.of_mesh / guide if guide else 1.0
            of_mesh = change.of_mesh
        is_negligible = bool(evaluated and evaluated.control_cost <= NO_CONTROL * evaluated.cost)
        return replace(
            change,
            of_mesh=mesh_error.SAFETY[self._case.degree] * of_mesh,
            of_alpha=self._alpha_change if self._gap else 0.0,
            vanishes=change.vanishes or is_negligible,
            calibration=calibration,
        )

    def _verdict(self, errors: CostErrors, control: ControlError | None) -> Verdict:
        adapt = self._case.adapt
        if control is None or errors.excess > 1:
            return stopping.short_of_cost(errors, control, self._system.controls.is_linear)
        if errors.tolerance > 1.5 * (adapt.rtol_cost or 0) * self._solution.cost:
            return Verdict(errors.small_gap, remark=stopping.NEAR_ZERO)
        return stopping.with_cost_met(errors, control, adapt, self._system.V, self._history)

    def _judged(self, whole_step: Correction | None, is_last: bool) -> CostEstimate:
        all_ranks = self._system.all_ranks
        gap = self._gap
        mesh = self._mesh_error(whole_step)
        errors = self._errors(mesh)
        allowed = errors.tolerance
        if is_ending := is_last or errors.excess <= 1:
            mesh = self._with_loss(mesh)
            errors = self._errors(mesh)
        control = None
        if is_ending or whole_step or errors.excess <= NEARLY_DONE:
            control = self._control_error(whole_step, is_ending or whole_step is not None)
        verdict = self._verdict(errors, control)

        by_cell = mesh.by_cell
        answer = None
        if control and is_ending:
            evaluated = self._evaluated()
            error = gap + mesh.total + errors.lack
            answer = Answer(evaluated, evaluated, error, control.total, verdict.remark)
            if verdict.refining and errors.excess <= 1:  # for the control's sake
                by_cell = (by_cell + all_ranks.scaled(control.by_cell, mesh.total)) / 2
        details = {
            "J": answer.control.cost if answer else self._solution.cost - self._penalty,
            "J_h": self._solution.cost + self._penalty,
            "indicator_sum": mesh.S,
            "local_sum": self._local_sum,
            "richer_dofs": self._step.unknowns,
            **dict.fromkeys(OF_WHOLE_STEP, np.nan),
        }
        if whole_step and control:
            ratio = mesh.of_step / mesh.S if mesh.S else 1.0
            found = whole_step.cost, ratio, control.calibration, control.of_adjoint
            details.update(zip(OF_WHOLE_STEP, found, strict=True))
        return CostEstimate(
            eta_h=Indicator(np.sqrt(by_cell), mesh.total**0.5, allowed**0.5, verdict.refining),
            eta_alpha=Indicator(np.sqrt(self._gaps), gap**0.5, verdict.goal**0.5, verdict.lowering),
            details=details,
            excess=errors.excess,
            lack=errors.lack,
            data_dominates=all_ranks.sum(self._unseen) + self._step.of_data > mesh.S / 4,
            answer=answer,
        )
