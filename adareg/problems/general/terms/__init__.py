"""The terms of the general problem. Newton's method and the estimator know none by name."""

from adareg.problems.general.terms.conduction import Conduction
from adareg.problems.general.terms.convection import Convection
from adareg.problems.general.terms.diffusion import Anisotropy, Diffusion
from adareg.problems.general.terms.flux import Flux
from adareg.problems.general.terms.laws import NonlinearFlux, NonlinearReaction, NonlinearSource
from adareg.problems.general.terms.limits import LimitsOnEdge, LimitsWithin
from adareg.problems.general.terms.misfit import SensorMisfit, Tracking, WallMisfit
from adareg.problems.general.terms.reaction import Reaction
from adareg.problems.general.terms.source import Source
from adareg.problems.general.terms.term import Term
from adareg.problems.general.terms.wall_value import WallValue

TERMS: list[type[Term]] = [
    Diffusion,
    Anisotropy,
    Convection,
    Reaction,
    Source,
    Flux,
    WallValue,
    Conduction,
    NonlinearReaction,
    NonlinearSource,
    NonlinearFlux,
    Tracking,
    WallMisfit,
    SensorMisfit,
    LimitsWithin,
    LimitsOnEdge,
]
"""In the order in which they are added up."""
