"""The estimate of one iteration, as the loop and the history take it.

`errors` works out the errors, and `stopping` decides what follows from them. This module says when
the global correction is worth its solve, and what is stored.
"""

from dataclasses import dataclass, replace

import numpy as np

from adareg.problems.general import mesh_error, stopping
from adareg.problems.general.correction import Correction
from adareg.problems.general.errors import Errors, Evidence, errors_of
from adareg.problems.general.memory import UNCHECKED, UNKNOWN, unless_out_of_memory
from adareg.problems.general.stopping import Verdict
from adareg.problems.general.stored_control import held_share
from pipeline_src.errors import Stopped
from pipeline_src.problem import Answer, Estimate, Indicator

DATA_SHARE = 0.25
"""If unresolved data causes over this share of S, the advice is a mesh that follows the data."""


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


def estimate(evidence: Evidence, is_last: bool) -> CostEstimate:
    """The estimate by the local correction, or by the global one if that is due.

    The last one of a run always has an answer.
    """
    last = mesh_error.last_global(evidence.history)
    if not mesh_error.needs_global(evidence.corrector.unknowns, last):
        cheap = _estimate_by(evidence, None, is_last)
        if not _is_global_due(evidence, cheap, is_last):
            return cheap
    comm = evidence.system.V.comm
    global_correction = unless_out_of_memory(comm, evidence.corrector.global_correction)
    found = _estimate_by(evidence, global_correction, is_last)
    if global_correction is None and found.answer:
        return replace(found, answer=replace(found.answer, warning=UNCHECKED))
    return found


def estimate_of_gap(evidence: Evidence, is_last: bool) -> CostEstimate:
    """The estimate without any correction, which can only tell whether α_h is low enough."""
    found = _estimate_by(evidence, None, is_last)
    if answer := found.answer:
        answer = replace(answer, cost_error=np.nan, control_error=np.nan, warning=UNKNOWN)
    return replace(found, answer=answer, eta_h=replace(found.eta_h, total=np.nan))


def _is_global_due(evidence: Evidence, cheap: CostEstimate, is_last: bool) -> bool:
    case = evidence.case
    return mesh_error.is_global_due(
        unknowns=evidence.corrector.unknowns,
        order=2 * case.degree / evidence.system.V.mesh.dim,
        excess=np.inf if case.adapt.refine == "none" else cheap.excess,
        would_stop=is_last or not (cheap.eta_h.is_too_large or cheap.eta_alpha.is_too_large),
        is_erratic=evidence.system.jumps_in_cells or evidence.through_alpha is not None,
        history=evidence.history,
    )


def _verdict(evidence: Evidence, errors: Errors) -> Verdict:
    system = evidence.system
    adapt = evidence.case.adapt
    is_unregularised = stopping.is_unregularised(system, evidence.case, errors.cost.tolerance)
    if errors.control is None or errors.cost.excess > 1:
        control = None if is_unregularised else errors.control
        return stopping.short_of_cost(errors.cost, control, system.controls.is_linear)
    if stopping.is_absolute(errors.cost.tolerance, adapt, evidence.solution.cost):
        return Verdict(errors.cost.small_gap, remark=stopping.NEAR_ZERO)
    if is_unregularised:
        held = held_share(system, evidence.solution)
        return stopping.without_alpha(errors.cost, errors.control, system.V.mesh.dim, held)
    return stopping.with_cost_met(errors.cost, errors.control, adapt, system.V, evidence.history)


def _details(
    evidence: Evidence, errors: Errors, global_correction: Correction | None
) -> dict[str, float]:
    """The numbers for the history. Later iterations calibrate their local correction by them."""
    mesh = errors.cost.mesh
    details = {
        "J": evidence.stored.cost if errors.is_of_stored else evidence.cost,
        "J_h": evidence.solution.cost + evidence.penalty,
        "indicator_sum": mesh.S,
        "local_sum": evidence.local_sum,
        "richer_dofs": evidence.corrector.unknowns,
        "richer_step": np.nan,
        "cost_calibration": np.nan,
        "control_calibration": np.nan,
        "adjoint_change": np.nan,
    }
    if global_correction and errors.control:
        details["richer_step"] = global_correction.cost
        details["cost_calibration"] = mesh.from_correction / mesh.S if mesh.S else 1.0
        details["control_calibration"] = errors.control.calibration
        details["adjoint_change"] = errors.control.of_adjoint
    return details


def _estimate_by(
    evidence: Evidence, global_correction: Correction | None, is_last: bool
) -> CostEstimate:
    all_ranks = evidence.system.all_ranks
    errors = errors_of(evidence, global_correction, is_last)
    verdict = _verdict(evidence, errors)
    gap = evidence.gap
    cost = errors.cost
    mesh = cost.mesh

    by_cell = mesh.by_cell
    answer = None
    if errors.is_of_stored and errors.control:
        stored = evidence.stored
        error = gap.total + mesh.total + cost.lack
        answer = Answer(stored, stored, error, errors.control.total, verdict.remark)
        if verdict.refining and cost.excess <= 1:  # for the control's sake
            by_cell = (by_cell + all_ranks.scaled(errors.control.by_cell, mesh.total)) / 2

    of_data = all_ranks.sum(evidence.unseen) + evidence.corrector.of_data
    return CostEstimate(
        eta_h=Indicator(np.sqrt(by_cell), mesh.total**0.5, errors.tolerance**0.5, verdict.refining),
        eta_alpha=Indicator(
            np.sqrt(gap.by_cell), gap.total**0.5, verdict.goal**0.5, verdict.lowering
        ),
        details=_details(evidence, errors, global_correction),
        excess=cost.excess,
        lack=cost.lack,
        data_dominates=of_data > DATA_SHARE * mesh.S,
        answer=answer,
        dead_end=stopping.swinging(evidence.history) if cost.excess > 1 else None,
    )
