"""The problem on the starting mesh: its data surveyed, and checked before any solve."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pipeline_src.errors import InputError, Stopped, keeping_warnings, warn
from pipeline_src.inputs.fields import Data
from pipeline_src.mesh.cells import Field, Mesh, point_text
from pipeline_src.mesh.heritage import Heritage, sampling_name
from pipeline_src.mesh.parallel.exchange import Lookup
from pipeline_src.mesh.parallel.root import together
from pipeline_src.mesh.partition import Partition
from pipeline_src.mesh.points import Points
from pipeline_src.mesh.projection import subdivisions
from pipeline_src.mesh.survey import survey
from pipeline_src.method.newton import response
from pipeline_src.method.problem import Problem
from pipeline_src.run.job import Job

CONTROL_POINTS, COEFFICIENT_POINTS = 2**18, 2**20
"""Lighter surveys than the target's: the control's points are visited at every Newton step."""
CHECKED_PIECES = 2**16
SINGULAR = 1e-14
ANCHOR = "Add a `value` or a `transfer` to part of the boundary, or a `reaction`."


def distributed(
    block: Mesh, by_cell: dict[str, np.ndarray], job: Job
) -> tuple[Partition, Heritage]:
    cells = Partition.of(block, job.comm)

    def corners() -> np.ndarray:
        return Lookup(job.comm, len(block.x), block.cells)(block.x)

    return cells, Heritage(by_cell).passed_to(cells, cells.from_input, corners)


def _finite(function: Field, x: np.ndarray) -> np.ndarray:
    return np.asarray(np.nan_to_num(function(x), nan=0, posinf=0, neginf=0))


def starting_problem(job: Job, checked: bool = True) -> Problem:
    labels, fields = {name: found.numbers for name, found in job.block.labels.items()}, job.fields
    cells, heritage = distributed(job.block, labels, job)
    budgets = [
        (data, np.inf if data is fields.target else COEFFICIENT_POINTS) for data in fields.in_forms
    ]
    for data in [] if fields.control.boundary else fields.control.given:
        if function := data.function:  # it need be finite only in the control region
            finite = replace(data, function=partial(_finite, function))
            budgets.append((finite, CONTROL_POINTS))
    for data, most in budgets:
        if data.function:
            heritage.by_cell[sampling_name(data)] = survey(data, cells, job.case.degree, most)
    problem = Problem(job.case, fields, cells, heritage)
    if checked:
        _check_values(problem)
        _check_matches(problem)
        _check_operator(problem)
    return problem


def _in_cells(problem: Problem) -> Points:
    cells, fields = problem.cells, problem.fields
    sampling = np.minimum(
        problem.whole.sum(cells.volumes) / CHECKED_PIECES,
        problem.heritage.sampling(*fields.in_forms[1:], *fields.control.given),
    )
    return Points(
        problem.V1, np.arange(cells.n_owned), subdivisions(cells.volumes, sampling, cells.dim)
    )


def _require(
    data: Data | None,
    x: np.ndarray,
    labels: np.ndarray,
    test: Callable[[np.ndarray], np.ndarray] | None = None,
    rule: str = "",
) -> None:
    if data and len(labels):
        values = data.checked(x, labels)
        if test and not (good := test(values)).all():
            at = good.argmin()
            raise data.error(f"is {values[at]:.4g} at {point_text(x[:, at])}, but must {rule}.")


def _check_values(problem: Problem) -> None:
    fields, boundary, control, law = problem.fields, problem.boundary, problem.fields.control, None
    if not problem.case.general_keys and (
        fields.target.function or np.isfinite(fields.target.by_label).all()
    ):
        return
    inside, wall = _in_cells(problem), boundary.points(problem.V, np.ones_like(boundary.is_fixed))
    law = problem.law if control.boundary else None

    def check() -> None:
        x, labels = inside.x, problem.heritage.labels(inside.cell)
        for data in fields.in_forms:
            _require(data, x, labels)
        _require(fields.diffusion, x, labels, lambda v: v > 0, "be positive")
        _require(fields.observe, x, labels, lambda v: v >= 0, "not be negative")
        acts = control.where(x, labels) > 0 if control.where else slice(None)
        if law:
            x, acts = law.points.x, np.asarray(law.inside) > 0
            labels = problem.heritage.labels(law.points.cells, law.points.facets)[law.points.entity]
        x, labels = x[:, acts], labels[acts]
        _require(control.weight, x, labels, lambda v: v > 0, "be positive")
        _require(control.sparsity, x, labels, lambda v: v >= 0, "not be negative")
        _require(control.lower, x, labels)
        least = control.lower(x, labels) if control.lower else -np.inf
        _require(control.upper, x, labels, lambda v: v >= least, "not be below control.lower")
        for number, condition in enumerate(fields.conditions):
            chosen = boundary.condition == number
            x, labels = (
                wall.x[:, chosen[wall.entity]],
                boundary.labels[wall.entity[chosen[wall.entity]]],
            )
            _require(condition.flux, x, labels)
            _require(condition.transfer, x, labels, lambda v: v >= 0, "not be negative")
            x = problem.V.on_facets(chosen)[1]
            _require(
                condition.value,
                x.reshape(-1, x.shape[2]).T,
                boundary.labels[chosen].repeat(x.shape[1]),
            )

    together(problem.cells.comm, check)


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
    fields, boundary, whole, facets = (
        problem.fields,
        problem.boundary,
        problem.whole,
        problem.cells.boundary,
    )
    wall, inside = boundary.points(problem.V, np.ones_like(boundary.is_fixed)), _in_cells(problem)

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
        yield on_facets(
            region.name,
            region,
            (region(facets.midpoints.T, boundary.labels) > 0) & ~boundary.is_fixed,
        )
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


def _check_matches(problem: Problem) -> None:
    facets, control = problem.cells.boundary, problem.fields.control
    for match in matches(problem) if problem.case.general_keys else []:
        if (data := match.data) is None:
            continue
        claimed = match.count
        if match.on_boundary:
            claimed = int(problem.whole.sum(data(facets.midpoints.T, problem.boundary.labels) > 0))
        elif data is control.where:
            claimed *= problem.law.points.integral(problem.law.inside) > 0
        if not claimed:
            what = "no midpoint of a boundary facet" if match.on_boundary else "nothing"
            raise data.error(
                f"matches {what}. Correct it, or start from a mesh that is finer around it."
            )
        if data is control.boundary and match.count < claimed:
            text = f"{claimed - match.count} of its {claimed} facets have a fixed value, where it "
            text += "cannot act. Give them a `flux` in `boundary`."
            if not match.count:
                raise data.error(text)
        elif not match.count:
            text = "has no effect, as earlier conditions take all of its facets."
        else:
            continue
        if problem.cells.comm.rank == 0:
            warn(str(data.error(text)))


def _check_operator(problem: Problem) -> None:
    """Fluxes alone, a body that nothing holds, or a negative reaction can make L singular."""
    fields, whole, V = problem.fields, problem.whole, problem.V
    if not (fields.conditions or fields.reaction):
        return
    place = (fields.conditions[0].where if fields.conditions else fields.in_forms[1]).place
    reacts = problem.data.c is not None and whole.any(problem.data.c.mean != 0)
    if not any(
        [reacts, whole.any(problem.boundary.is_fixed), whole.any(problem.natural.transfer > 0)]
    ):
        raise InputError(
            f"{place}: boundary: gives only fluxes, which leave u free to shift. {ANCHOR}"
        )
    load = np.random.default_rng(0).uniform(1, 2, V.n_owned)
    try:
        with keeping_warnings([]):
            u = response(problem, load)
        if problem.matrices.solver.stiffness_ratio(problem.matrices.L, u, load) > SINGULAR:
            return
        sizes = np.abs(V.values(u))
        peaks = problem.cells.comm.allgather(V.nodes[sizes == whole.max(sizes)])
        where = f", most of all near {point_text(np.concatenate(peaks)[0])}"
    except Stopped:
        where = ""
    raise InputError(f"{place}: equation: has no unique solution{where}. {ANCHOR}")
