"""The refusal of data that makes no problem, and warnings of data that may be a slip."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from adareg.case.fields import Data, Fields
from adareg.geometry.arrays import point_text
from adareg.problems.general.matches import Match, match, matches
from adareg.problems.general.measures import Measures, dense, require
from adareg.problems.general.sensor_effects import are_immovable, are_on
from adareg.problems.general.system import System
from adareg.problems.general.terms import TERMS
from adareg.quadrature import Values
from adareg.settings.case import Case
from pipeline_src.errors import InputError, Stopped, ignoring_warnings, warn
from pipeline_src.parallel.root import collectively

SINGULAR = 1e-14
"""A matrix that gives a smaller share of what its diagonal would is singular but for rounding."""
ANCHOR = "Add a `value` or a `transfer` to part of the boundary, or a `reaction`."
NO_FACET = "matches no part of the boundary. Correct it, or check the mesh's units."
HAS_VALUE = (
    "have a fixed value, where it cannot act. Give them a `flux` in `boundary`, "
    "or have it change their value with `control.sets: value`."
)
HAS_FLUX = "have a flux, and so no value to change. Give them a `value`, or remove `control.sets`."
NO_VOLUME = (
    "matches nothing. It needs a region with volume, so give a wall or a line a thin layer, as in "
    "`abs(x - 1) < 0.01`. To observe a wall, give its entry of `boundary` a `target`. "
    "Otherwise correct it, or check the mesh's units."
)


def check_data(case: Case, fields: Fields, measures: Measures) -> None:
    """Raise `InputError` for fields and regions from which no system can be made."""
    _check_equation(fields, measures)
    _check_control(fields, measures)
    if fields.conditions:
        _check_conditions(measures)
    if case.general_keys:
        for found in matches(fields, measures):
            _check_match(found, fields, measures)


def check_system(system: System, system_with: Callable[[Fields], System]) -> None:
    """Raise `InputError` if it has no unique solution. `system_with` makes one of other fields."""
    system.controls.check()
    if not system.is_nonlinear:
        _check_operator(system, system_with)
        if (start := system.fields.equation.get("start")) and system.V.comm.rank == 0:
            warn(str(start.error("has no effect, as the equation is linear. Remove it.")))
    _check_sensors(system)
    if any(condition.target for condition in system.fields.conditions):
        _check_wall_targets(system)


def _check_equation(fields: Fields, measures: Measures) -> None:
    mesh = measures.cells.mesh
    for data in fields.in_forms:
        dx = dense(measures, data)
        require(data, dx)
        is_zero = data.bounds and not mesh.all_ranks.any(dx.sample(data))
        if is_zero and data is not fields.observe and mesh.comm.rank == 0:
            warn(f"The {data.name} is zero on all of the domain. Check its formula.")
    for term in TERMS:
        if term.is_in(fields):
            term.check(fields, measures)


def _check_control(fields: Fields, measures: Measures) -> None:
    control = fields.control
    if control.boundary:
        conditions = measures.conditions_with(*control.given)
        dx = conditions.ds
        acts: Values = conditions.open_to(control)
    else:
        dx = dense(measures, *control.given)
        acts = dx.sample(control.where, 1.0)
    require(control.weight, dx, acts, lambda a: a > 0, "be positive")
    require(control.sparsity, dx, acts, lambda beta: beta >= 0, "not be negative")
    require(control.lower, dx, acts)
    for actuator in control.actuators.values():
        require(actuator.profile, dx, acts)
    least = dx.sample(control.lower, -np.inf)
    require(control.upper, dx, acts, lambda upper: upper >= least, "not be below control.lower")


def _check_conditions(measures: Measures) -> None:
    conditions = measures.conditions
    facets = conditions.facets
    positions = facets.positions(measures.degree)
    for number, condition in enumerate(conditions.given):
        holds = conditions.at_points == number
        require(condition.flux, conditions.ds, holds)
        require(condition.transfer, conditions.ds, holds, lambda h: h >= 0, "not be negative")
        require(condition.value, conditions.ds, holds)
        require(condition.observe, conditions.ds, holds, lambda w: w >= 0, "not be negative")
        require(condition.target, conditions.ds, holds * conditions.observed)
        if value := condition.value:
            chosen = conditions.by_facet == number
            x = positions[:, chosen].reshape(len(positions), -1)
            labels = facets.labels[chosen].repeat(positions.shape[2])
            collectively(facets.mesh.comm, partial(value.checked, x, labels))


def _check_match(found: Match, fields: Fields, measures: Measures) -> None:
    if (data := found.data) is None:
        return
    claimed = found.count
    if found.on_boundary:
        ds = measures.ds(data)
        on_boundary = ds.sample(data) * ~ds.entities.is_inner[ds.entity, None]
        claimed = max(match(data.name, data, ds, on_boundary).count, found.count)
    if not claimed:
        raise data.error(NO_FACET if found.on_boundary else NO_VOLUME)
    if data is fields.control.boundary and found.count < claimed:
        cause = HAS_FLUX if fields.control.sets_value else HAS_VALUE
        doubt = data.error(f"{claimed - found.count} of its {claimed} facets {cause}")
        if not found.count:
            raise doubt
    elif not found.count:
        doubt = data.error("has no effect, as earlier conditions take all of its facets.")
    else:
        return
    if measures.cells.mesh.comm.rank == 0:
        warn(str(doubt))


def _where_singular(system: System) -> str | None:
    """None if L can be inverted. Otherwise, words for where u is free, if that can be told."""
    V = system.V
    load = np.random.default_rng(0).uniform(1, 2, V.n_owned)
    try:
        with ignoring_warnings():
            u = system.response(load)
    except Stopped:
        return ""
    if system.matrices.solver.stiffness_ratio(system.matrices.L, u, load) > SINGULAR:
        return None
    sizes = np.abs(V.values(u))
    peaks = V.comm.allgather(V.nodes[sizes == system.all_ranks.max(sizes)])
    return f", most of all near {point_text(np.concatenate(peaks)[0])}"


def _check_operator(system: System, system_with: Callable[[Fields], System]) -> None:
    """Fluxes alone, a body that nothing holds, or a negative reaction can make L singular."""
    fields = system.fields
    measures = system.measures
    all_ranks = system.all_ranks
    c = fields.equation.get("reaction")
    if not (fields.conditions or (c and all_ranks.any(measures.dx(c).sample(c) < 0))):
        return
    place = (fields.conditions[0].where if fields.conditions else fields.in_forms[1]).place
    one = system.V.function(1.0)
    anchors = (form for term in system.terms for form in term.operator if form.is_symmetric)
    has_fixed_node = len(system.V.free) < system.V.n_owned
    if not all_ranks.any([has_fixed_node, *((form @ one).values.any() for form in anchors)]):
        raise InputError(
            f"{place}: boundary: gives only fluxes, which leave u free to shift. {ANCHOR}"
        )
    where = _where_singular(system)
    if where is None:
        return
    if kappa := fields.equation.get("diffusion"):  # a high contrast alone can look singular
        least = all_ranks.min(np.asarray(measures.dx(kappa).sample(kappa)))
        uniform = {**fields.equation, "diffusion": Data("diffusion", by_label=least)}
        if _where_singular(system_with(replace(fields, equation=uniform))) is None:
            return
    raise InputError(f"{place}: equation: has no unique solution{where}. {ANCHOR}")


def _has_one_misfit(system: System) -> bool:
    return sum(bool(term.hessian) for term in system.terms) == 1


def _check_sensors(system: System) -> None:
    if (sensors := system.fields.sensors) is None:
        return
    mesh = system.V.mesh
    control = system.fields.control
    counts = sensors.weight > 0
    immovable = counts & are_immovable(system)
    is_alone = _has_one_misfit(system)
    if (immovable == counts).all() and is_alone:
        raise sensors.error(
            immovable, "no control can change u there, nor at any other sensor. Move them inside."
        )
    doubts = {"no control can change u there, so it only adds a constant to J.": immovable}
    is_free = not (control.actuators or (control.lower and control.upper))
    dx = system.controls.dx
    if control.sets_value and not control.actuators and mesh.dim > 1:
        on_wall = counts & are_on(system, dx.entities, dx.by_entity(system.controls.inside) > 0)
        if on_wall.any():
            raise sensors.error(
                on_wall,
                "with `control.sets: value`, f can meet a reading on its own wall at no cost, "
                "so J has no optimum. Move the sensor inside, or use `actuators`.",
            )
    elif control.boundary and is_free and mesh.dim == 3:
        # There z goes as 1/r, whose square has no finite integral over the face.
        on_face = are_on(system, dx.entities, dx.by_entity(system.controls.inside) > 0)
        doubt = (
            "on the controlled face a reading can be met at no cost, so J may have no optimum. "
            "Move it inside, or bound f on both sides."
        )
        doubts[doubt] = counts & on_face
    for doubt, which in doubts.items():
        if which.any() and mesh.comm.rank == 0:
            warn(str(sensors.error(which, doubt)))


def _check_wall_targets(system: System) -> None:
    """Where u has a value, its misfit is a constant."""
    conditions = system.measures.conditions
    wall = system.measures.controlled_wall
    is_movable = ~conditions.has_value | (
        wall.facets[conditions.ds.entity, None] if wall else False
    )
    idle = {}
    for number, condition in enumerate(conditions.given):
        if target := condition.target:
            weight = conditions.observed * (conditions.at_points == number)
            idle[target.name] = target if not system.all_ranks.any(weight * is_movable) else None
    is_alone = _has_one_misfit(system)
    for target in filter(None, idle.values()):
        doubt = target.error(
            "no control can change its misfit, as the wall has a fixed value, or no weight. "
            "Give the wall a `flux`, or move the target."
        )
        if is_alone and all(idle.values()):
            raise doubt
        if system.V.comm.rank == 0:
            warn(str(doubt))
