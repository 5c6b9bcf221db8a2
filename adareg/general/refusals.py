"""What the regions and conditions match, and the refusal of data that makes no problem."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from adareg.case.fields import NO_TARGET, Data
from adareg.general.boundary import SLIVER, Conditions, fields_in
from adareg.general.measures import dense, require
from adareg.general.sensor_effects import are_immovable, are_on
from adareg.general.terms import terms_of
from adareg.geometry.arrays import point_text
from adareg.quadrature import Quadrature, Values
from pipeline_src.errors import InputError, Stopped, ignoring_warnings, warn
from pipeline_src.parallel.root import together

if TYPE_CHECKING:
    from adareg.general.problem import GeneralProblem

SINGULAR = 1e-14
"""A matrix that gives a smaller share of what its diagonal would is singular but for rounding."""
ANCHOR = "Add a `value` or a `transfer` to part of the boundary, or a `reaction`."
NO_FACET = "matches no part of the boundary. Correct it, or check the mesh's units."
NO_VOLUME = (
    "matches nothing. It needs a region with volume, so give a wall or a line a thin layer, as in "
    "`abs(x - 1) < 0.01`. Otherwise correct it, or check the mesh's units."
)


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


def matches(problem: GeneralProblem) -> Iterator[Match]:
    fields = problem.fields
    region = fields.control.boundary
    ds = problem.measures.ds(region, *fields_in(fields.conditions))
    conditions = Conditions(fields.conditions, ds)
    for number, condition in enumerate(fields.conditions):
        parts = {"value": condition.value, "flux": condition.flux, "transfer": condition.transfer}
        name = f"boundary.{number} ({', '.join(part for part, data in parts.items() if data)})"
        yield match(name, condition.where, ds, conditions.at_points == number)
    yield match("elsewhere (u = 0)", None, ds, conditions.at_points == len(fields.conditions))
    if region:
        yield match(region.name, region, ds, ds.sample(region) * ~conditions.has_value)
    regions = [fields.control.where, fields.observe, fields.state.where if fields.state else None]
    for data in filter(None, regions):
        dx = problem.measures.dx(data)
        yield match(data.name, data, dx, dx.sample(data))
    controls = problem.system.controls
    for name, actuator in fields.control.actuators.items():
        covers = controls.inside * np.abs(controls.within(actuator.profile, 0.0))
        yield match(f"actuator {name}", None, controls.dx, covers)


def check_problem(problem: GeneralProblem) -> None:
    """Raise `InputError` for data that makes no problem, and warn of data that may be a slip."""
    _check_equation(problem)
    _check_control(problem)
    _check_conditions(problem)
    _check_matches(problem)
    problem.system.controls.check()
    _check_operator(problem)
    _check_sensors(problem)


def _check_equation(problem: GeneralProblem) -> None:
    for data in problem.fields.in_forms:
        dx = dense(problem.measures, data)
        require(data, dx)
        is_zero = data.bounds and not problem.all_ranks.any(dx.sample(data))
        if is_zero and data is not problem.fields.observe and problem.mesh.comm.rank == 0:
            warn(f"The {data.name} is zero on all of the domain. Check its formula.")
    for term in terms_of(problem.fields):
        term.check(problem.fields, problem.measures)


def _check_control(problem: GeneralProblem) -> None:
    control = problem.fields.control
    if control.boundary:
        dx = problem.measures.ds(*control.given, *fields_in(problem.fields.conditions))
        acts = dx.sample(control.boundary) * ~Conditions(problem.fields.conditions, dx).has_value
    else:
        dx = dense(problem.measures, *control.given)
        acts = dx.sample(control.where, 1.0)
    require(control.weight, dx, acts, lambda a: a > 0, "be positive")
    require(control.sparsity, dx, acts, lambda beta: beta >= 0, "not be negative")
    require(control.lower, dx, acts)
    for actuator in control.actuators.values():
        require(actuator.profile, dx, acts)
    least = dx.sample(control.lower, -np.inf)
    require(control.upper, dx, acts, lambda upper: upper >= least, "not be below control.lower")


def _check_conditions(problem: GeneralProblem) -> None:
    if (conditions := problem.conditions) is None:
        return
    facets = conditions.facets
    positions = facets.positions(problem.case.degree)
    for number, condition in enumerate(conditions.given):
        holds = conditions.at_points == number
        require(condition.flux, conditions.ds, holds)
        require(condition.transfer, conditions.ds, holds, lambda h: h >= 0, "not be negative")
        require(condition.value, conditions.ds, holds)
        if value := condition.value:
            chosen = conditions.by_facet == number
            x = positions[:, chosen].reshape(len(positions), -1)
            labels = facets.labels[chosen].repeat(positions.shape[2])
            together(problem.mesh.comm, partial(value.checked, x, labels))


def _check_matches(problem: GeneralProblem) -> None:
    for found in matches(problem) if problem.case.general_keys else []:
        if (data := found.data) is None:
            continue
        claimed = found.count
        if found.on_boundary:
            ds = problem.measures.ds(data)
            on_boundary = ds.sample(data) * ~ds.entities.is_inner[ds.entity, None]
            claimed = max(match(data.name, data, ds, on_boundary).count, found.count)
        if not claimed:
            raise data.error(NO_FACET if found.on_boundary else NO_VOLUME)
        if data is problem.fields.control.boundary and found.count < claimed:
            text = f"{claimed - found.count} of its {claimed} facets have a fixed value, where it "
            text += "cannot act. Give them a `flux` in `boundary`."
            if not found.count:
                raise data.error(text)
        elif not found.count:
            text = "has no effect, as earlier conditions take all of its facets."
        else:
            continue
        if problem.mesh.comm.rank == 0:
            warn(str(data.error(text)))


def _where_singular(problem: GeneralProblem) -> str | None:
    """None if L can be inverted. Otherwise, words for where u is free, if that can be told."""
    V = problem.V
    system = problem.system
    load = np.random.default_rng(0).uniform(1, 2, V.n_owned)
    try:
        with ignoring_warnings():
            u = system.response(load)
    except Stopped:
        return ""
    if system.matrices.solver.stiffness_ratio(system.matrices.L, u, load) > SINGULAR:
        return None
    sizes = np.abs(V.values(u))
    peaks = problem.mesh.comm.allgather(V.nodes[sizes == problem.all_ranks.max(sizes)])
    return f", most of all near {point_text(np.concatenate(peaks)[0])}"


def _check_operator(problem: GeneralProblem) -> None:
    """Fluxes alone, a body that nothing holds, or a negative reaction can make L singular."""
    fields = problem.fields
    all_ranks = problem.all_ranks
    c = fields.reaction
    if not (fields.conditions or (c and all_ranks.any(problem.measures.dx(c).sample(c) < 0))):
        return
    place = (fields.conditions[0].where if fields.conditions else fields.in_forms[1]).place
    one = problem.V.function(1.0)
    anchors = (form for term in problem.system.terms for form in term.operator if form.is_symmetric)
    holds = [problem.fixed_facets.size, *((form @ one).values.any() for form in anchors)]
    if not all_ranks.any(holds):
        fault = "gives only fluxes, which leave u free to shift"
        raise InputError(f"{place}: boundary: {fault}. {ANCHOR}")
    where = _where_singular(problem)
    if where is not None and fields.diffusion:  # a high contrast alone can look singular
        dx = problem.measures.dx(fields.diffusion)
        least = Data("diffusion", by_label=all_ranks.min(np.asarray(dx.sample(fields.diffusion))))
        uniform = replace(fields, diffusion=least)
        plain = type(problem)(problem.case, uniform, problem.mesh, problem.cell_data)
        if _where_singular(plain) is None:
            return
    if where is not None:
        raise InputError(f"{place}: equation: has no unique solution{where}. {ANCHOR}")


def _check_sensors(problem: GeneralProblem) -> None:
    if (sensors := problem.fields.sensors) is None:
        return
    system = problem.system
    control = problem.fields.control
    counts = sensors.weight > 0
    immovable = counts & are_immovable(system)
    if (immovable == counts).all() and problem.fields.target is NO_TARGET:
        text = "no control can change u there, nor at any other sensor. Move them inside."
        raise sensors.error(immovable, text)
    faults = [(immovable, "no control can change u there, so it only adds a constant to J.")]
    is_free = not (control.actuators or (control.lower and control.upper))
    if control.boundary and is_free and problem.mesh.dim == 3:
        # There z goes as 1/r, whose square has no finite integral over the face.
        dx = system.controls.dx
        on_face = are_on(system, dx.entities, dx.by_entity(system.controls.inside) > 0)
        text = "on the controlled face a reading can be met at no cost, so J may have no optimum."
        faults.append((counts & on_face, f"{text} Move it inside, or bound f on both sides."))
    for which, text in faults:
        if which.any() and problem.mesh.comm.rank == 0:
            warn(str(sensors.error(which, text)))
