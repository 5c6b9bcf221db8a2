"""The data of a problem: fields, regions, the equation, its boundary conditions and the control."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Annotated, Any, ClassVar, Literal, Self

import pydantic
from pydantic import BeforeValidator, Field, field_validator, model_serializer, model_validator
from pydantic.json_schema import SkipJsonSchema

from adareg.settings.document import Key
from adareg.settings.expression import parse
from adareg.settings.types import ANY_CASE, LISTED, File, Positive, Real, Text
from adareg.settings.validation import Model, exactly_one, only_with, problem


def _formula(value: Any) -> Any:
    """A number or a formula stands for {expression: ...}. Equal numbers get equal text."""
    if isinstance(value, Mapping | Model | list | bool):
        return value
    with suppress(ValueError, TypeError):
        value = repr(float(str(value).replace("\u2212", "-")))
    return {"expression": value}


def _parses(text: str, allows_state: bool = False) -> str:
    if parse(text).has_state and not allows_state:
        raise ValueError(
            "cannot depend on the state `u`. That may stand only in the `diffusion`, `reaction` "
            "and `source` of `equation`, and in the `flux` and `transfer` of a wall."
        )
    return text


def _check_variable(settings: "FieldSettings | Sensors") -> None:
    is_open = "value" not in (settings.columns or {})
    only_with(settings, is_open, "a table without `columns.value`", "variable")


class Formula(Model):
    """What may be given as a formula."""

    expression: Text | None = None
    """A formula in x, y and z."""
    python: SkipJsonSchema[str | None] = None  # records that a Python object stood here
    allows_state: ClassVar[bool] = False

    @field_validator("expression")
    @classmethod
    def _parse(cls, text: str) -> str:
        return _parses(text, cls.allows_state)


class Brief(Formula):
    """What is written back as its bare number or formula, if it is one."""

    @model_serializer(mode="wrap")
    def _as_written(self, in_full: Any) -> Any:
        with suppress(ValueError, TypeError):
            return float(self.expression)  # type: ignore[arg-type]
        return self.expression or in_full(self)


class FieldSettings(Formula):
    """A function on the domain."""

    kind: Annotated[Literal["gaussian", "boundary_layer", "disc", "sine"], ANY_CASE] | None = None
    """A built-in target."""
    centre: list[Real] | None = None
    """The centre of the disc (a ball in 3D); 0.5 in every coordinate by default."""
    radius: Positive | None = None
    """The radius of the disc; 0.1 by default."""
    file: File | None = None
    """Data: NetCDF, a table, a greyscale image, or a field on a mesh."""
    variable: str | None = None
    """The variable, column or field, where the file has several."""
    columns: dict[Literal["x", "y", "z", "value"], Text] | None = None
    """Which column of a table is which, by its name or by its number from 1."""
    extent: Annotated[list[Real], Field(min_length=4, max_length=4)] | None = None
    """[left, right, bottom, top] of an image; the domain's bounding box by default."""
    tags: Annotated[dict[Text, Real], Field(min_length=1)] | None = None
    """A value for each of the mesh's tags, by name or number."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        ways = ("kind", "expression", "file", "tags", "tag")
        exactly_one(self, *(way for way in ways if way in type(self).model_fields))
        only_with(self, self.kind == "disc", "`kind: disc`", "centre", "radius")
        only_with(self, self.file is not None, "a `file`", "variable", "extent", "columns")
        _check_variable(self)
        if self.kind == "disc" and self.radius is None:
            self.radius = 0.1
        if (box := self.extent) and not (box[0] < box[1] and box[2] < box[3]):
            raise problem("extent", "must be [left, right, bottom, top], each pair increasing.")
        return self


class Coefficient(Brief, FieldSettings):
    """A number, a formula, or any other function on the domain."""


class StateCoefficient(Coefficient):
    """A coefficient whose formula may depend on the state u."""

    allows_state = True


class Region(Brief):
    """Where a formula is not 0, or the cells or facets with a tag."""

    tag: Annotated[list[Text], Field(min_length=1), LISTED] | None = None
    """A name or a number, or a list of them."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        exactly_one(self, "expression", "tag")
        return self


class Profile(Coefficient):
    """A field, or 1 on the cells or facets with a tag and 0 elsewhere."""

    tag: Annotated[list[Text], Field(min_length=1), LISTED] | None = None
    """A name or a number, or a list of them."""


def _or_formula(model: type[Formula]) -> BeforeValidator:
    return BeforeValidator(_formula, json_schema_input_type=model | float | str)


AnyTarget = Annotated[FieldSettings, _or_formula(FieldSettings)]
AnyField = Annotated[Coefficient, _or_formula(FieldSettings)]
AnyLaw = Annotated[StateCoefficient, _or_formula(FieldSettings)]
AnyRegion = Annotated[Region, _or_formula(Region)]
AnyProfile = Annotated[Profile, _or_formula(Profile)]
FieldOrTensor = Annotated[
    Annotated[AnyLaw, pydantic.Tag("<field>")]
    | Annotated[list[list[AnyLaw]], pydantic.Tag("<tensor>")],
    pydantic.Discriminator(lambda v: "<tensor>" if isinstance(v, list | tuple) else "<field>"),
]


class Exact(Model):
    """The true solution of the paper's problem, as formulas."""

    u: Text
    """The state."""
    z: Text
    """The adjoint, such that the control is f = z/α."""

    @field_validator("u", "z")
    @classmethod
    def _parse(cls, text: str) -> str:
        return _parses(text)


class Equation(Model):
    """−∇·(κ∇u) + b·∇u + cu = f + g, where the formulas of κ, c and g may depend on u."""

    diffusion: FieldOrTensor | None = None
    """κ: a field, or a symmetric tensor as a list of rows; 1 by default."""
    velocity: Annotated[list[AnyField], LISTED] | None = None
    """b: a component for each dimension, or one file of vectors."""
    reaction: AnyLaw | None = None
    """c"""
    source: AnyLaw | None = None
    """g"""
    start: AnyField | None = None
    """The u from which a nonlinear solve starts, if not from the level that the data suggests."""


class Condition(Model):
    """u = value, or κ ∂ₙu + transfer · u = flux. The formulas of those two may depend on u."""

    where: AnyRegion
    value: AnyField | None = None
    flux: AnyLaw | None = None
    transfer: AnyLaw | None = None
    target: AnyField | None = None
    """d on this wall, which adds ½ ∫ observe · (u − d)² there to the cost."""
    observe: AnyField | None = None
    """The weight of that misfit; 1 by default."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.value is None) == (self.flux is None and self.transfer is None):
            raise problem("", "give either a `value`, or a `flux` with or without a `transfer`.")
        only_with(self, self.target is not None, "a wall with a `target`", "observe")
        return self


class Actuator(Model):
    """Adds its setting q times its profile to the control."""

    profile: AnyProfile
    lower: Real | None = None
    """The least setting."""
    upper: Real | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.lower is not None and self.upper is not None and self.upper < self.lower:
            raise problem("upper", f"must not be below `lower`, which is {self.lower:g}.")
        return self


class Control(Model):
    """The control f costs ∫ ½ α · weight · f² + sparsity · |f|, and keeps within its bounds."""

    where: AnyRegion | None = None
    """The cells in which it acts; all by default."""
    boundary: AnyRegion | None = None
    """The facets on which it acts instead."""
    sets: Annotated[Literal["flux", "value"], ANY_CASE] | None = None
    """What it is added to on those facets; their flux by default."""
    weight: AnyField | None = None
    lower: AnyField | None = None
    upper: AnyField | None = None
    sparsity: AnyField | None = None
    actuators: Annotated[dict[Text, Actuator], Field(min_length=1)] | None = None
    """The actuators by name. The control is the sum of their settings times their profiles."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        only_with(self, self.boundary is None, "a control without `boundary`", "where")
        only_with(self, self.boundary is not None, "a control with `boundary`", "sets")
        if self.actuators:
            for key in ("where", "lower", "upper", "sparsity"):
                if getattr(self, key) is not None:
                    raise problem(
                        key,
                        "makes no sense beside `actuators`. "
                        "Remove it: each actuator has its own `profile`, `lower` and `upper`.",
                    )
        return self


class State(Model):
    """Limits on the state u."""

    lower: AnyField | None = None
    upper: AnyField | None = None
    where: AnyRegion | None = None
    """The cells in which they hold; all by default."""

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if self.lower is None and self.upper is None:
            raise problem("", "give a `lower` limit, an `upper` one, or both.")
        return self


class Sensors(Model):
    """Readings y at points x, which add ½ Σ weight · (u(x) − y)² to the cost."""

    file: File | None = None
    """A table with the coordinates, the reading, and perhaps a column `weight`."""
    variable: str | None = None
    """The column of the readings, where the table has several."""
    columns: dict[Literal["x", "y", "z", "value", "weight"], Text] | None = None
    """Which column is which, by its name or by its number from 1."""
    points: Annotated[list[list[Real]], Field(min_length=1)] | None = None
    """For each sensor its coordinates, its reading, and perhaps its weight."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        exactly_one(self, "file", "points")
        only_with(self, self.file is not None, "a `file`", "variable", "columns")
        _check_variable(self)
        return self


def formulas(value: Any, key: Key = ()) -> Iterator[tuple[Key, FieldSettings | Region]]:
    """Every field and region within some settings."""
    if isinstance(value, FieldSettings | Region):
        yield key, value
    elif isinstance(value, Model | list | dict) and not isinstance(value, Sensors):
        for name, item in enumerate(value) if isinstance(value, list) else dict(value).items():
            yield from formulas(item, (*key, name))
