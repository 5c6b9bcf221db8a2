"""What only some runs end with: settings, readings, and the regions that a picture outlines."""

from typing import Any

from dolfinx import fem
import numpy as np

from adareg.case.fields import Fields
from adareg.general.controls.actuators import Actuators
from adareg.general.newton import Iterate
from adareg.general.system import System
from adareg.general.tuning.penalty import excess_of
from adareg.storage.layout import OUTSIDE


def extras_of(system: System, fields: Fields, solution: Iterate, u: fem.Function) -> dict[str, Any]:
    """The further results by their names in the file. u is the stored control's state."""
    measures = system.measures
    extras: dict[str, Any] = {}
    if isinstance(system.controls, Actuators):
        extras["actuator"] = list(fields.control.actuators)
        extras["actuator_x"] = system.controls.centres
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
