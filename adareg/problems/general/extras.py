"""The further results that a run stores beside J and the control."""

from typing import Any

from dolfinx import fem
import numpy as np

from adareg.problems.general import walls
from adareg.problems.general.controls.actuators import Actuators
from adareg.problems.general.newton import Iterate
from adareg.problems.general.system import System
from adareg.problems.general.tuning.excess import excess_of
from adareg.storage.layout import OUTSIDE
from pipeline_src.fem import Space
from pipeline_src.problem import EvaluatedControl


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
    if fields.control.boundary:
        extras |= walls.controlled(system, stored.f)
    if any(condition.target for condition in fields.conditions):
        extras |= walls.observed(system, u)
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
