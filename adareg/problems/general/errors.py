"""The errors of J and of the control at one iteration.

gap_T = ∫_T p(F(z_h)) − p(F₀(z_h)), where F has α_h and F₀ has α. On this mesh, J exceeds its least
value by no more than Σ gap_T. What the mesh costs follows from a local or a global correction.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from dolfinx import fem
import numpy as np

from adareg.problems.general import mesh_error, stopping
from adareg.problems.general.correction import Correction, Corrector, NoCorrector
from adareg.problems.general.mesh_error import MeshError
from adareg.problems.general.newton import Iterate
from adareg.problems.general.sensor_effects import hidden_sources
from adareg.problems.general.stopping import ControlError, CostErrors
from adareg.problems.general.stored_control import PenalisedControl, stored_control
from adareg.problems.general.system import System
from adareg.quadrature import assemble
from adareg.settings.case import Case
from pipeline_src.problem import History, finite

NEARLY_DONE = 4
"""Once J is within this multiple of its tolerance, the control's error is estimated too."""
NO_CONTROL = 1e-12
"""A control that costs a smaller share of J is below what the linear solver can tell from 0."""


@dataclass(frozen=True)
class Gap:
    """What it costs to have α_h in the place of α."""

    by_cell: np.ndarray
    total: float
    control_change: float
    """The relative distance of F(z_h) from F₀(z_h)."""


@dataclass(frozen=True)
class Evidence:
    """An iteration's solution, and what can be said of its errors without a linear solve."""

    case: Case
    system: System
    solution: Iterate
    history: History
    corrector: Corrector | NoCorrector
    gap: Gap
    penalty: float
    local: Correction
    local_sum: float
    """The sum of the local correction's indicators."""
    unseen: np.ndarray
    """By cell, the part of the error of J that no correction would find."""
    through_alpha: Callable[[System, fem.Function], float] | None = None
    """If α is found in the run: what J would change by, were α found from a better state."""

    @property
    def cost(self) -> float:
        """J of the control F(z_h), without any penalty."""
        return self.solution.cost - self.penalty

    @cached_property
    def stored(self) -> PenalisedControl:
        """The control as the run would store it. That takes a solve."""
        return stored_control(self.system, self.case, self.solution)


@dataclass(frozen=True)
class Errors:
    """An iteration's errors, by the local correction alone or with the global one."""

    cost: CostErrors
    control: ControlError | None
    """None while J is far from its tolerance."""
    tolerance: float
    """That on the error of J, before the loss by storing the control was known."""
    is_of_stored: bool
    """True if they are those of the stored control, as they have to be if the run ends here."""


def _gap(system: System, solution: Iterate, alpha: float) -> Gap:
    controls = system.controls
    z, alpha_h = solution.at_points(system)
    f = controls.F(z, alpha_h)
    f0 = controls.F(z, alpha)
    by_cell = controls.dx.by_cell(controls.p(f, z, alpha) - controls.p(f0, z, alpha)).clip(0)
    return Gap(by_cell, system.all_ranks.sum(by_cell), controls.distance(f, f0))


def _slack_of_wall(system: System, solution: Iterate) -> np.ndarray:
    """What J would change by if σ were infinite: the flux through the wall times z there.

    That is its derivative by log σ. Where the value jumps, J converges as 1/√σ, so it counts twice.
    """
    V = system.V
    cells = V.cell_dofs[: V.mesh.n_owned]
    others = (term for term in system.terms if not term.imposes_value)
    flux = assemble(V, (form for term in others for form in term.imbalance(solution.u)))
    assert system.measures.controlled_wall
    on_wall = V.is_on(system.measures.facets.numbers[system.measures.controlled_wall.facets])
    return V.cell_sums(2 * on_wall * np.abs(flux * V.values(solution.z)) / V.combined(cells, 1.0))


def _unseen_of_terms(system: System, solution: Iterate, alpha: float) -> np.ndarray | float:
    unseen = sum(term.unseen(solution.u) for term in system.terms)
    if system.measures.controlled_wall:
        unseen = unseen + _slack_of_wall(system, solution)
    if system.controls.is_linear:
        return unseen
    for term in system.terms:
        if (misses := term.misses(solution.u)) is not None:
            z, _ = solution.at_points(system)
            unseen = unseen + hidden_sources(system, z, alpha, misses)
    return unseen


def evidence_of(
    case: Case,
    system: System,
    solution: Iterate,
    history: History,
    corrector: Corrector | NoCorrector,
) -> Evidence:
    """The gap and the local correction of a solution. `history` has the earlier iterations."""
    local = corrector.local_correction()
    of_terms = _unseen_of_terms(system, solution, case.positive_alpha)
    return Evidence(
        case,
        system,
        solution,
        history,
        corrector,
        gap=_gap(system, solution, case.positive_alpha),
        penalty=system.penalty(solution.u),
        local=local,
        local_sum=finite(system.all_ranks.sum(local.indicators), "an estimator"),
        unseen=np.asarray(corrector.of_oscillation + corrector.mixed_facets() + of_terms),
    )


def _mesh_error(evidence: Evidence, global_correction: Correction | None) -> MeshError:
    all_ranks = evidence.system.all_ranks
    solution = evidence.solution
    indicators = evidence.local.indicators
    if global_correction and mesh_error.is_blind(global_correction.cost, evidence.local_sum):
        indicators = global_correction.indicators
    S = all_ranks.sum(indicators)
    if global_correction:
        without_signs = all_ranks.sum(global_correction.indicators)
        found = mesh_error.from_correction(global_correction.cost, without_signs)
        if evidence.through_alpha and isinstance(evidence.corrector, Corrector):
            found += evidence.through_alpha(evidence.corrector.enriched, global_correction.u)
    else:
        found = S * mesh_error.calibration(mesh_error.last_global(evidence.history))
    seen = float(np.hypot(found, evidence.corrector.noise))
    unseen = all_ranks.sum(evidence.unseen)
    from_history = mesh_error.extrapolated(solution.cost + evidence.penalty, S, evidence.history)
    total = mesh_error.combined(seen, unseen, from_history, evidence.case.degree) + solution.defect
    by_cell = all_ranks.scaled(all_ranks.scaled(indicators, seen) + evidence.unseen, total)
    return MeshError(by_cell, total, S, found, is_confirmed=from_history is not None)


def _with_loss(evidence: Evidence, mesh: MeshError) -> MeshError:
    """The mesh's error with what J loses when the control is stored by its nodal values."""
    system = evidence.system
    controls = system.controls
    stored = evidence.stored
    change = stored.cost - evidence.cost
    # It can cost less by passing the state's limits a little further, which is an error too.
    loss = abs(change) if stored.penalty else max(change, 0)
    f = controls.F(*evidence.solution.at_points(system))
    squares = controls.dx.by_cell((controls.stored_as(system.V, stored.f) - f) ** 2)
    by_cell = mesh.by_cell + system.all_ranks.scaled(squares, loss)
    return replace(mesh, by_cell=by_cell, total=mesh.total + loss)


def _cost_errors(evidence: Evidence, mesh: MeshError) -> CostErrors:
    adapt = evidence.case.adapt
    gap = evidence.gap.total
    rtol = adapt.rtol_cost or 0
    tolerance = stopping.cost_tolerance(evidence.system, rtol, evidence.cost, gap + mesh.total)
    return CostErrors(gap, mesh, evidence.penalty, tolerance, can_refine=adapt.refine != "none")


def _control_error(
    evidence: Evidence, global_correction: Correction | None, stored: PenalisedControl | None
) -> ControlError:
    """The error of the stored control, or else of F(z_h)."""
    f = stored.f if stored else None
    change = evidence.corrector.control_change(evidence.local, f)
    # The local correction cannot change a few settings, whose error falls as that of J does.
    by_local = change.of_mesh or evidence.local_sum / (evidence.solution.cost or 1)
    if global_correction:
        change = evidence.corrector.control_change(global_correction, f)
        calibration = change.of_mesh / by_local if by_local else 1.0
        of_mesh = change.of_mesh
    else:
        last = mesh_error.last_global(evidence.history)
        calibration = last["control_calibration"] if last else 1.0
        of_mesh = calibration * by_local
    is_negligible = bool(stored and stored.control_cost <= NO_CONTROL * stored.cost)
    return replace(
        change,
        of_mesh=mesh_error.SAFETY[evidence.case.degree] * of_mesh,
        of_alpha=evidence.gap.control_change if evidence.gap.total else 0.0,
        vanishes=change.vanishes or is_negligible,
        calibration=calibration,
    )


def errors_of(evidence: Evidence, global_correction: Correction | None, is_last: bool) -> Errors:
    """The errors, in as much detail as it takes to decide what comes next."""
    cost = _cost_errors(evidence, _mesh_error(evidence, global_correction))
    tolerance = cost.tolerance
    may_end = is_last or cost.excess <= 1
    if may_end:
        cost = _cost_errors(evidence, _with_loss(evidence, cost.mesh))
    control = None
    if may_end or global_correction:
        control = _control_error(evidence, global_correction, evidence.stored)
    elif cost.excess <= NEARLY_DONE:
        control = _control_error(evidence, None, None)
    return Errors(cost, control, tolerance, is_of_stored=may_end)
