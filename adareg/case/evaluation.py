"""From the settings of a case to its fields: formulas, tags, built-in targets and loaded data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from adareg.case import fields
from adareg.case.fields import Data, Evaluable, Fields, Loaded, Readings
from adareg.geometry.labels import Tags, labels_with
from adareg.settings import intervals
from adareg.settings.case import Case
from adareg.settings.document import Document, Key
from adareg.settings.expression import Expression, Rounding, parse
from adareg.settings.fields import FieldSettings, Profile, Region, formulas
from adareg.settings.intervals import Interval
from adareg.settings.law import law_of
from pipeline_src.exact import ExactSolution
from pipeline_src.paper import targets
from pipeline_src.target import FunctionTarget


def _by_tag(data: Data, values: Mapping[str, float], tags: Tags, kind: str) -> np.ndarray:
    table = np.full(len(tags), np.nan)
    for given, value in values.items():
        try:
            labels = labels_with(given, tags, kind)
        except ValueError as problem:
            raise data.error(str(problem)) from None
        if (clash := ~np.isnan(table[labels]) & (table[labels] != value)).any():
            both = ", ".join(tags[labels[clash.argmax()]])
            raise data.error(f"gives two values to the {kind}s with the tags {both}. Remove one.")
        table[labels] = value
    return table


def _built_in(settings: FieldSettings, case: Case, dim: int) -> FunctionTarget:
    if settings.centre is not None and settings.radius is not None:
        return targets.disc(settings.centre, settings.radius)
    target = getattr(targets, str(settings.kind))(case.alpha, dim)
    is_solved = case.domain.shape in ("interval", "square", "cube") and not case.general_keys
    is_solved &= not (case.has_energy_norm or case.scheme)
    return target if is_solved else replace(target, exact=None)


def _as_formula(built_in: FieldSettings) -> str | None:
    """The same function as text, from which its bounds on a cell follow."""
    if built_in.kind != "disc":
        return "1" if built_in.kind == "boundary_layer" else None
    centre = zip("xyz", built_in.centre or [], strict=False)
    return " + ".join(f"({x} - {c!r})^2" for x, c in centre) + f" <= {built_in.radius!r}^2"


def _from_formula(data: Data, formula: Expression, box: np.ndarray) -> Data:
    if formula.is_constant:
        return replace(data, by_label=replace(data, function=formula)(box.T)[0])

    def membership(corners: np.ndarray) -> Interval:
        return intervals.truth(formula.bounds(corners))

    return replace(data, function=formula, bounds=membership if data.is_region else formula.bounds)


def _from_law(data: Data, text: str, alpha: float, box: np.ndarray) -> Data:
    law = law_of(text, alpha)
    parts = (
        _from_formula(Data(f"{data.name}: `{part}`", data.place), parse(part, None, alpha), box)
        for part in law.coefficients
    )
    return replace(data, law=law, parts=tuple(parts))


def evaluator(
    case: Case, document: Document, loaded: Loaded, tags: Mapping[str, Tags], box: np.ndarray
) -> Evaluable:
    """A function from a key of the case to its field."""
    given = dict(formulas(case))
    rounding = Rounding(np.abs(box).max(), np.ptp(box, axis=0).max())
    on_boundary = case.control is not None and case.control.boundary is not None

    def evaluable(key: Key) -> Data:
        settings = given.get(key) or given[*key[:-1], 0]  # a vector's file has all its components
        is_region = isinstance(settings, Region)
        is_local = isinstance(settings, Profile)
        name = ".".join(map(str, key))
        data = Data(name, document.place(key), is_region=is_region, is_local=is_local)
        kind = "facet" if key[0] == "boundary" or (key[0] == "control" and on_boundary) else "cell"
        if key in loaded:
            return replace(data, **vars(loaded[key]))
        if settings.python:
            raise data.error("stood for a Python object. Pass the function itself again.")
        # A profile is mostly a region too, and is 0 where it says nothing.
        is_place = is_region or is_local
        if settings.expression:
            expression = parse(settings.expression, rounding if is_place else None, case.alpha)
            if expression.has_state:
                return _from_law(data, settings.expression, case.alpha, box)
            return _from_formula(data, expression, box)
        values = dict.fromkeys(getattr(settings, "tag", None) or [], 1.0)
        if values := values or getattr(settings, "tags", {}):
            table = _by_tag(data, values, tags.get(f"{kind}_label", [[]]), kind)
            return replace(data, by_label=np.nan_to_num(table) if is_place else table)
        assert isinstance(settings, FieldSettings)
        target = _built_in(settings, case, box.shape[1])
        formula = _as_formula(settings)
        data = replace(data, function=target.function, width=target.width, exact=target.exact)
        return replace(data, bounds=parse(formula).bounds) if formula else data

    return evaluable


def _manufactured(case: Case, place: str) -> ExactSolution | None:
    """The true solution, if the case gives it."""
    if case.exact is None:
        return None
    u, z = (parse(text, alpha=case.alpha) for text in (case.exact.u, case.exact.z))

    def gradients(x: np.ndarray) -> np.ndarray:
        values = np.concatenate([u.gradient(x), z.gradient(x)])
        # The chain rule can give a finite gradient where the value is none. Errors are squared.
        for name, rows in ("the gradient of `exact`", values), ("`exact`", np.stack([u(x), z(x)])):
            with np.errstate(over="ignore"):
                good = np.isfinite(rows**2).all(axis=0)
            if not good.all():
                raise Data(name, place).not_finite(x[:, good.argmin()])
        return values

    return ExactSolution(lambda x: np.stack([u(x), z(x)]), gradients, width=0)


def fields_of(case: Case, evaluable: Evaluable, dim: int, sensors: Readings | None) -> Fields:
    """All the fields of a case, sorted by what they are for."""
    keys = [part for key, _ in formulas(case) for part in case.components(key, dim)]
    made = {key: evaluable(key) for key in keys}
    if (d := made.get(("target",))) and (exact := _manufactured(case, d.place)):
        made["target",] = replace(d, exact=exact)

    def under(*key: str | int) -> dict[str, Any]:
        return {str(k[-1]): data for k, data in made.items() if k[:-1] == key}

    conditions = (under("boundary", index) for index in range(len(case.boundary or [])))
    actuators = {}
    for name, actuator in case.actuators.items():
        lower = -np.inf if actuator.lower is None else actuator.lower
        upper = np.inf if actuator.upper is None else actuator.upper
        profile = made["control", "actuators", name, "profile"]
        actuators[name] = fields.ActuatorData(profile, lower, upper)
    sets_value = case.control is not None and case.control.sets == "value"
    rows = (list(under("equation", "diffusion", row).values()) for row in range(dim))
    return Fields(
        **under(),
        equation=under("equation"),
        tensor=list(filter(None, rows)),
        velocity=list(under("equation", "velocity").values()),
        conditions=[fields.BoundaryCondition(**condition) for condition in conditions],
        control=fields.ControlData(**under("control"), actuators=actuators, sets_value=sets_value),
        sensors=sensors,
        state=fields.StateData(**under("state")) if case.state else None,
    )
