"""The misfit to readings at points: ½ Σ wᵢ (u(xᵢ) − yᵢ)²."""

from adareg.case.fields import Fields
from adareg.general.measures import Measures
from adareg.general.terms.misfit import Misfit
from adareg.quadrature.forms import mass
from pipeline_src.fem.space import Space


class SensorMisfit(Misfit):
    @staticmethod
    def applies(fields: Fields) -> bool:
        return fields.sensors is not None

    def __init__(self, fields: Fields, V: Space, measures: Measures) -> None:
        assert fields.sensors and measures.at_sensors
        rule = measures.at_sensors
        super().__init__(mass(V, rule, 1.0), rule, 1.0, fields.sensors.value[rule.point, None])
