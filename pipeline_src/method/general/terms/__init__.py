"""The terms of the general problem. Newton's method and the estimator know none by name."""

from pipeline_src.method.general.terms.anisotropy import Anisotropy
from pipeline_src.method.general.terms.convection import Convection
from pipeline_src.method.general.terms.diffusion import Diffusion
from pipeline_src.method.general.terms.flux import Flux
from pipeline_src.method.general.terms.limits import LimitsOnEdge, LimitsWithin
from pipeline_src.method.general.terms.reaction import Reaction
from pipeline_src.method.general.terms.sensors import SensorMisfit
from pipeline_src.method.general.terms.source import Source
from pipeline_src.method.general.terms.term import Term
from pipeline_src.method.general.terms.tracking import Tracking

TERMS: list[type[Term]] = [
    Diffusion,
    Anisotropy,
    Convection,
    Reaction,
    Source,
    Flux,
    Tracking,
    SensorMisfit,
    LimitsWithin,
    LimitsOnEdge,
]
