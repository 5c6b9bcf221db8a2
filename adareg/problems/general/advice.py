"""What to tell the owner of a run whose J is rough, or that has stopped at a limit."""

import math

from adareg.settings.case import DEFAULT_RTOL_CONTROL, Case
from pipeline_src.problem import Answer, History

MARGIN = 2
"""On a predicted mesh: one refinement can double it, and the limit has to allow that."""
ROUGH = 0.1
"""A converged run warns if its stated error is over this share of J."""


def rough_cost_warning(case: Case, answer: Answer) -> str:
    """The warning about a J that is rough, with the key to tighten, or else an empty text."""
    adapt = case.adapt
    cost = answer.control.cost
    if not answer.cost_error > ROUGH * cost > 0:
        return ""
    if adapt.refine == "none":
        remedy = "Use a finer mesh, or let adapt.refine refine it."
    elif adapt.levels:
        remedy = "Raise adapt.levels."
    elif adapt.rtol_cost:
        remedy = "Lower adapt.rtol_cost."
    elif case.has_energy_norm:
        remedy = "Set adapt.rtol_cost to the relative error that you need, such as 0.01."
    else:
        remedy = f"Lower adapt.{'tol_h' if adapt.tol_h else 'rtol_h'}."
    return f"J is rough: its stated error is {100 * answer.cost_error / cost:.3g}% of it. {remedy}"


def _rounded_up(value: float) -> float:
    """To one digit."""
    unit = 10.0 ** math.floor(math.log10(value))
    return math.ceil(value / unit) * unit


def _order(history: History, best: float) -> float:
    """How the error has fallen with the unknowns since they were a quarter as many."""
    last = history[-1]
    for row in reversed(history):
        if 0 < 4 * row["n_dofs"] <= last["n_dofs"] and row["eta_h"] > last["eta_h"] > 0:
            fall = 2 * math.log(row["eta_h"] / last["eta_h"])
            return min(fall / math.log(last["n_dofs"] / row["n_dofs"]), best)
    return best


def advice(case: Case, dim: int, answer: Answer, data_dominates: bool, history: History) -> str:
    """The errors that it did reach, and what would meet the tolerances."""
    adapt = case.adapt
    if not (answer.control.cost > 0 and adapt.rtol_cost):
        return ""
    reached = answer.cost_error / answer.control.cost
    of_control = answer.control_error
    text = f"It reached a numerical error of {reached:.1e} in J, and of {of_control:.1e} in f."
    if adapt.refine == "none" or history[-1]["eta_alpha"] > history[-1]["eta_h"]:
        return f"{text} α_h was still falling, so allow more iterations."
    if reached <= adapt.rtol_cost:
        if of_control <= (adapt.rtol_control or DEFAULT_RTOL_CONTROL[dim]):
            return f"{text} A finer mesh has to confirm that, so raise the limit."
        enough = _rounded_up(of_control)
        return (
            f"{text} J is good enough, but f is not. "
            f"Raise the limit, or set adapt.rtol_control to {enough:g}."
        )

    best = 2 * case.degree / dim
    order = _order(history, best)
    remedies = []
    if data_dominates:
        remedies.append("use a mesh that follows the jumps of the data, as tags do")
    elif adapt.refine == "uniform" and order < 0.75 * best:
        remedies.append("refine adaptively, on triangles or tetrahedra")
    elif case.degree < 3:
        remedies.append(f"use `degree: {case.degree + 1}`")
    growth = math.log10(reached / adapt.rtol_cost) / order
    if growth < 3:  # beyond that, no machine would hold it
        vertices = _rounded_up(MARGIN * history[-1]["n_vertices"] * 10**growth)
        remedies.append(f"allow about {vertices:,.0f} vertices")
    remedies.append(f"set adapt.rtol_cost to {_rounded_up(reached):g}")
    return f"{text} To converge, {', or '.join(remedies)}."
