"""The fields and regions of a case, each as something that can be evaluated at points."""

from collections.abc import Callable, Mapping, MutableMapping
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from adareg.case.own_functions import OwnFunction
from adareg.geometry.arrays import point_text
from adareg.geometry.labels import Tags
from adareg.interpolant import Interpolant
from adareg.settings import intervals
from adareg.settings.document import Key
from adareg.settings.intervals import Interval
from adareg.settings.law import Law
from pipeline_src.errors import InputError
from pipeline_src.exact import ExactSolution
from pipeline_src.geometry.cells import PointFunction
from pipeline_src.step import FunctionOfStep, Step


@dataclass(frozen=True)
class Data:
    """A function of position, or else a value for each label, or one for all."""

    name: str
    place: str = ""
    function: PointFunction | None = None
    by_label: np.ndarray | float = np.nan
    is_region: bool = False
    is_local: bool = False
    """True if it is one of many that may each vanish on most of the domain, as a profile is."""
    survey_points: int = 2**22
    """How many samples may be spent on finding its features."""
    width: float = np.inf
    """The width of its narrowest feature, where that is known."""
    exact: ExactSolution | None = None
    bounds: Callable[[np.ndarray], Interval] | None = None
    """Its bounds on pieces with these corners (dim, corner, n), if it has a formula."""
    law: Law | None = None
    """Its formula, if that depends on u. It then has no values of its own."""
    parts: tuple["Data", ...] = ()
    """The coefficients of that law."""

    @property
    def of_position(self) -> tuple["Data", ...]:
        """What it has that depends on the position alone: itself, or its law's coefficients."""
        return self.parts if self.law else (self,)

    def __call__(self, x: np.ndarray, labels: np.ndarray | int = 0) -> np.ndarray:
        """At points (dim, n), in cells or on facets with these labels."""
        if self.function:
            values = np.asarray(self.function(x), dtype=float)
            return 1.0 * (np.abs(values) > 0) if self.is_region else values
        return np.broadcast_to(self.of_labels(labels), x.shape[1:])

    def on_each(self, x: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """At the points (dim, entity, point) of cells or facets, which each have a label."""
        return self(x.reshape(len(x), -1), labels.repeat(x.shape[2])).reshape(x.shape[1:])

    def of_labels(self, labels: np.ndarray | int) -> np.ndarray:
        """The values on cells or facets with these labels, if it has no function."""
        table = np.asarray(self.by_label)
        return np.asarray(table[labels]) if table.ndim else table

    def reciprocal(self) -> "Data":
        """1 / this field."""
        function = self.function
        bounds = self.bounds
        return replace(
            self,
            name=f"1 / {self.name}",
            function=function and (lambda x: 1 / function(x)),
            by_label=np.divide(1, self.by_label),
            bounds=bounds and (lambda corners: intervals.apply(np.divide, 1, bounds(corners))),
        )

    def error(self, problem: str) -> InputError:
        """An error that names this field and the place where it was given."""
        return InputError(f"{self.place}: {self.name}: {problem}")

    def not_finite(self, x: np.ndarray) -> InputError:
        """The error for a point at which it has no finite value."""
        point = point_text(x)
        if isinstance(self.by_label, np.ndarray):
            return self.error(f"has no value at {point}. Add the tag that the mesh has there.")
        return self.error(f"is not finite at {point}. Define it on the whole domain.")

    def checked(self, x: np.ndarray, labels: np.ndarray | int = 0) -> np.ndarray:
        """Its values at points. Raises `InputError` unless all are finite."""
        values = self(x, labels)
        if not (good := np.isfinite(values)).all():
            raise self.not_finite(x[:, good.argmin()])
        return values


type Loaded = MutableMapping[Key, Interpolant]
"""The fields that have no formula, by their keys."""
type Evaluable = Callable[[Key], Data]
"""Gives the field that a key of the case stands for."""

NO_TARGET = Data("target", by_label=0.0)
"""Stands in where only sensors or walls have one. Nothing is fitted to it."""


@dataclass(frozen=True)
class BoundaryCondition:
    """u = value, or κ ∂ₙu + transfer · u = flux, in a region of the boundary, with any target."""

    where: Data
    value: Data | None = None
    flux: Data | None = None
    transfer: Data | None = None
    target: Data | None = None
    observe: Data | None = None


@dataclass(frozen=True)
class ActuatorData:
    """An actuator's profile, and the bounds on its setting."""

    profile: Data
    lower: float
    upper: float


@dataclass(frozen=True)
class ControlData:
    """Where the control acts, what it costs, and its bounds."""

    where: Data | None = None
    boundary: Data | None = None
    weight: Data | None = None
    lower: Data | None = None
    upper: Data | None = None
    sparsity: Data | None = None
    actuators: dict[str, ActuatorData] = field(default_factory=dict)
    sets_value: bool = False
    """True if it is added to the value on its `boundary`, and not to the flux."""

    @property
    def given(self) -> list[Data]:
        """All of its fields that the case gives."""
        profiles = [actuator.profile for actuator in self.actuators.values()]
        return [data for data in vars(self).values() if isinstance(data, Data)] + profiles


@dataclass(frozen=True)
class StateData:
    """The limits on the state, and where they hold."""

    where: Data | None = None
    lower: Data | None = None
    upper: Data | None = None
    gamma: float = 0.0
    """The weight of the penalty on an excess, which a run raises as it goes."""

    @property
    def given(self) -> list[Data]:
        """All of its fields that the case gives."""
        return list(filter(None, [self.where, self.lower, self.upper]))


@dataclass(frozen=True)
class Readings:
    """The sensors' places, readings and weights."""

    x: np.ndarray
    """(sensor, dim)"""
    value: np.ndarray
    weight: np.ndarray
    names: list[str]
    """As their table has them, or else their numbers from 1."""
    place: str

    def error(self, which: np.ndarray, problem: str) -> InputError:
        """An error about the sensors for which the flag is set."""
        first, *others = np.flatnonzero(which)
        more = f" and {len(others)} more" if others else ""
        sensor = f"sensor {self.names[first]} at {point_text(self.x[first])}{more}"
        return InputError(f"{self.place}: sensors: {sensor}: {problem}")


@dataclass(frozen=True)
class Fields:
    """All the data of a problem. What is absent has its default."""

    target: Data = NO_TARGET
    equation: Mapping[str, Data] = field(default_factory=dict)
    """The scalar fields of the case's `equation`, by their keys."""
    tensor: list[list[Data]] = field(default_factory=list)
    """The diffusion, if it is no scalar."""
    velocity: list[Data] = field(default_factory=list)
    observe: Data | None = None
    conditions: list[BoundaryCondition] = field(default_factory=list)
    control: ControlData = field(default_factory=ControlData)
    sensors: Readings | None = None
    state: StateData | None = None
    functions: Mapping[str, FunctionOfStep] = field(default_factory=dict)
    """The user's own, by their keys in `adapt`. Only a run that is to be solved has them."""
    record: Callable[[Step], dict[str, float]] | None = None
    """The user's function that gives further numbers for the history."""
    scheme: OwnFunction | None = None
    tags: Mapping[str, Tags] = field(default_factory=dict)
    """Those of the mesh, by the name of the cell data that has their labels."""

    @property
    def has_conditions(self) -> bool:
        """False if u = 0 on all of the boundary."""
        return bool(self.conditions) or self.control.sets_value

    @property
    def has_nonlinear_diffusion(self) -> bool:
        """True if κ depends on u."""
        entries = [self.equation.get("diffusion"), *chain(*self.tensor)]
        return any(data.law for data in entries if data)

    @property
    def in_forms(self) -> list[Data]:
        """The fields that are integrated over the cells, the target first."""
        scalars = [self.target, *self.equation.values(), self.observe]
        given = [*filter(None, scalars), *self.velocity, *chain(*self.tensor)]
        return [part for data in given for part in data.of_position]
