"""The terms of the general problem. Newton's method and the estimator know none by name."""

from adareg.case.fields import NO_TARGET, Fields
from adareg.general.terms.convection import Convection
from adareg.general.terms.diffusion import Anisotropy, Diffusion
from adareg.general.terms.flux import Flux
from adareg.general.terms.limits import LimitsOnEdge, LimitsWithin
from adareg.general.terms.misfit import SensorMisfit, Tracking
from adareg.general.terms.reaction import Reaction
from adareg.general.terms.source import Source
from adareg.general.terms.term import Term


def terms_of(fields: Fields) -> list[type[Term]]:
    """The terms that a problem with these fields has."""
    is_given = {
        Diffusion: not fields.tensor,
        Anisotropy: fields.tensor,
        Convection: fields.velocity,
        Reaction: fields.reaction,
        Source: fields.source,
        Flux: fields.conditions,
        Tracking: fields.target is not NO_TARGET,
        SensorMisfit: fields.sensors,
        LimitsWithin: fields.state,
        LimitsOnEdge: fields.state,
    }
    return [term for term in is_given if is_given[term]]
