"""What the control can be: a function in the cells or on the boundary, or a few settings."""

from pipeline_src.inputs.fields import ControlData
from pipeline_src.method.general.controls.actuators import Actuators
from pipeline_src.method.general.controls.distributed import Distributed
from pipeline_src.method.general.controls.law import ControlLaw
from pipeline_src.method.general.measures import Measures


def control_law(data: ControlData, measures: Measures) -> ControlLaw:
    return Actuators(data, measures) if data.actuators else Distributed(data, measures)
