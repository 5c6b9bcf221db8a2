"""Which cells or facets each region, boundary condition and actuator of a case applies to."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from adareg.case.fields import Data, Fields
from adareg.problems.general.boundary import SLIVER
from adareg.problems.general.controls.space import ControlSpace
from adareg.problems.general.measures import Measures
from adareg.quadrature import Quadrature, Values


@dataclass(frozen=True)
class Match:
    """What a region or a condition applies to."""

    name: str
    data: Data | None
    on_boundary: bool
    share: np.ndarray
    """The part of each cell or boundary facet; for `observe`, that of the largest weight."""
    count: int
    size: float


def match(name: str, data: Data | None, dx: Quadrature, values: Values) -> Match:
    """Where the values are positive."""
    entities = dx.entities
    all_ranks = entities.mesh.all_ranks
    on_boundary = entities.dim < entities.mesh.dim
    means = dx.means(values)
    matched = means > SLIVER if on_boundary else means > 0
    share = means * matched / (1 if on_boundary else all_ranks.max(means) or 1)
    size = all_ranks.sum(dx.by_entity(np.greater(values, 0)) * matched)
    return Match(name, data, on_boundary, share, int(all_ranks.sum(matched)), size)


def matches(fields: Fields, measures: Measures) -> Iterator[Match]:
    """What each boundary condition applies to, then the rest of the boundary, then each region."""
    region = fields.control.boundary
    conditions = measures.conditions_with(region)
    ds = conditions.ds
    for number, condition in enumerate(fields.conditions):
        parts = {"value": condition.value, "flux": condition.flux, "transfer": condition.transfer}
        name = f"boundary.{number} ({', '.join(part for part, data in parts.items() if data)})"
        yield match(name, condition.where, ds, conditions.at_points == number)
    yield match("elsewhere (u = 0)", None, ds, conditions.at_points == len(fields.conditions))
    if region:
        yield match(region.name, region, ds, conditions.open_to(fields.control))
    for number, condition in enumerate(fields.conditions):
        if target := condition.target:
            weight = conditions.observed * (conditions.at_points == number)
            yield match(target.name, None, ds, weight > 0)
    regions = [fields.control.where, fields.observe, fields.state.where if fields.state else None]
    for data in filter(None, regions):
        dx = measures.dx(data)
        yield match(data.name, data, dx, dx.sample(data))


def actuator_matches(controls: ControlSpace) -> Iterator[Match]:
    """What the profile of each actuator covers."""
    for name, actuator in controls.data.actuators.items():
        covers = controls.inside * np.abs(controls.within(actuator.profile, 0.0))
        yield match(f"actuator {name}", None, controls.dx, covers)
