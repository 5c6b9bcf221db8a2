"""What the control can be: a function in the cells or on the boundary, or a few settings."""

from adareg.case.fields import ControlData
from adareg.general.controls.actuators import Actuators
from adareg.general.controls.distributed import Distributed
from adareg.general.controls.space import ControlSpace
from adareg.general.measures import Measures


def control_space(data: ControlData, measures: Measures) -> ControlSpace:
    return Actuators(data, measures) if data.actuators else Distributed(data, measures)
