"""The terms of the general problem. Newton's method and the estimator know none by name."""

from adareg.general.terms.anisotropy import Anisotropy
from adareg.general.terms.convection import Convection
from adareg.general.terms.diffusion import Diffusion
from adareg.general.terms.flux import Flux
from adareg.general.terms.limits import LimitsOnEdge, LimitsWithin
from adareg.general.terms.misfit import SensorMisfit, Tracking
from adareg.general.terms.reaction import Reaction
from adareg.general.terms.source import Source
from adareg.general.terms.term import Term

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
