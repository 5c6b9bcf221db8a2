"""What a run ends with beside J: its further results, and what its owner should know."""

import math
from typing import Any

from dolfinx import fem
import numpy as np

from adareg.problems.general.controls.actuators import Actuators
from adareg.problems.general.newton import Iterate
from adareg.problems.general.system import System
from adareg.problems.general.tuning.penalty import excess_of
from adareg.settings.case import DEFAULT_RTOL_CONTROL, Case
from adareg.storage.layout import OUTSIDE
from pipeline_src.fem import Space
from pipeline_src.problem import Answer, EvaluatedControl, History

MARGIN = 2
"""On a predicted mesh: one refinement can double it, and the limit has to allow that."""
ROUGH = 0.1
"""A converged run warns if its stated error is over this share of J."""


def state_range(V: Space, u: fem.Function) -> dict[str, Any]:
    """The least and the largest value at the nodes, by their names in the file."""
    all_ranks = V.mesh.all_ranks
    return {"state_min": all_ranks.min(V.values(u)), "state_max": all_ranks.max(V.values(u))}


def extras_of(system: System, solution: Iterate, stored: EvaluatedControl) -> dict[str, Any]:
    """The further results by their names in the file."""
    fields = system.fields
    measures = system.measures
    controls = system.controls
    u = stored.state
    extras = state_range(system.V, u)
    extras["control_integral"] = controls.dx.integral(controls.stored_as(system.V, stored.f))
    if isinstance(controls, Actuators):
        extras["actuator_integral"] = controls.integrals
        extras["actuator"] = list(fields.control.actuators)
        extras["actuator_x"] = controls.centres
        extras["q"] = solution.settings
    if (sensors := fields.sensors) and measures.at_sensors:
        extras |= {
            "sensors/name": sensors.names,
            "sensors/x": sensors.x,
            "sensors/value": sensors.value,
            "sensors/weight": sensors.weight,
            "sensors/u": measures.at_sensors.at_every_point(system.V, u),
        }
    if fields.state:
        excess = excess_of(system, fields.state, u)
        is_near = excess.is_limited | (excess.by_cell != 0)
        extras["state_excess"] = excess.largest
        extras["at_limit"] = np.where(is_near, np.sign(excess.by_cell), OUTSIDE).astype(np.int8)
    if fields.observe:
        dx = measures.rough().dx(fields.observe)
        extras["observe"] = dx.means(dx.sample(fields.observe))
    if "cell_label" in measures.cells.cell_data.by_cell:
        extras["material"] = measures.cells.labels
    return extras


def rough_cost_warning(case: Case, answer: Answer) -> str:
    """The warning about a J that is rough, with the key to tighten, or else an empty text."""
    adapt = case.adapt
    cost = answer.control.cost
    if not answer.cost_error > ROUGH * cost > 0:
        return ""
    if adapt.refine == "none":
        remedy = "Use a finer mesh, or let adapt.refine refine it."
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
    text = f"It reached a numerical error of {reached:.1e} in J, and of "
    text += f"{answer.control_error:.1e} in f."
    if adapt.refine == "none" or history[-1]["eta_alpha"] > history[-1]["eta_h"]:
        return f"{text} α_h was still falling, so allow more iterations."
    if reached <= adapt.rtol_cost:
        if answer.control_error <= (adapt.rtol_control or DEFAULT_RTOL_CONTROL[dim]):
            return f"{text} A finer mesh has to confirm that, so raise the limit."
        enough = _rounded_up(answer.control_error)
        remedy = f"Raise the limit, or set adapt.rtol_control to {enough:g}."
        return f"{text} J is good enough, but f is not. {remedy}"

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
