"""Data that makes no problem, found before any solve and named with its place."""

from collections.abc import Callable

import numpy as np

from pipeline_src.errors import InputError, Stopped, keeping_warnings, warn
from pipeline_src.inputs.fields import Data
from pipeline_src.mesh.cells import point_text
from pipeline_src.mesh.parallel.root import together
from pipeline_src.method.newton import response
from pipeline_src.method.problem import Problem
from pipeline_src.run.matches import dense_points, matches

SINGULAR = 1e-14
ANCHOR = "Add a `value` or a `transfer` to part of the boundary, or a `reaction`."


def check_problem(problem: Problem) -> None:
    _check_values(problem)
    _check_matches(problem)
    _check_operator(problem)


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
    fields, boundary, control = problem.fields, problem.boundary, problem.fields.control
    if not problem.case.general_keys and (
        fields.target.function or np.isfinite(fields.target.by_label).all()
    ):
        return
    inside, wall = (
        dense_points(problem),
        boundary.points(problem.V, np.ones_like(boundary.is_fixed)),
    )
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
