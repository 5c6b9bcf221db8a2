"""What each region and each boundary condition applies to on a mesh."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline_src.inputs.fields import Data
from pipeline_src.mesh.data.points import Points
from pipeline_src.mesh.data.projection import subdivisions
from pipeline_src.method.problem import Problem

CHECKED_PIECES = 2**16


def dense_points(problem: Problem) -> Points:
    cells, fields = problem.cells, problem.fields
    sampling = np.minimum(
        problem.whole.sum(cells.volumes) / CHECKED_PIECES,
        problem.heritage.sampling(*fields.in_forms[1:], *fields.control.given),
    )
    return Points(
        problem.V1, np.arange(cells.n_owned), subdivisions(cells.volumes, sampling, cells.dim)
    )


@dataclass(frozen=True)
class Match:
    """What a region or a condition applies to."""

    name: str
    data: Data | None
    on_boundary: bool
    share: np.ndarray
    """Of each cell or each boundary facet; for `observe`, of the largest weight."""
    count: int
    size: float


def matches(problem: Problem) -> Iterator[Match]:
    fields, boundary, whole = problem.fields, problem.boundary, problem.whole
    wall, inside = (
        boundary.points(problem.V, np.ones_like(boundary.is_fixed)),
        dense_points(problem),
    )

    def on_facets(name: str, data: Data | None, chosen: np.ndarray) -> Match:
        return Match(
            name,
            data,
            True,
            1.0 * chosen,
            int(whole.sum(chosen)),
            wall.integral(chosen[wall.entity]),
        )

    for number, condition in enumerate(fields.conditions):
        parts = {"value": condition.value, "flux": condition.flux, "transfer": condition.transfer}
        name = f"boundary.{number} ({', '.join(part for part, data in parts.items() if data)})"
        yield on_facets(name, condition.where, boundary.condition == number)
    yield on_facets("elsewhere (u = 0)", None, boundary.condition == len(fields.conditions))
    if region := fields.control.boundary:
        yield on_facets(region.name, region, boundary.controlled(region))
    for data in filter(None, [fields.control.where, fields.observe]):
        values = data(inside.x, problem.heritage.labels(inside.cell))
        sizes, weights = inside.by_cell(values > 0), inside.by_cell(values) / problem.cells.volumes
        yield Match(
            data.name,
            data,
            False,
            weights / (whole.max(weights) or 1),
            int(whole.sum(sizes > 0)),
            whole.sum(sizes),
        )
