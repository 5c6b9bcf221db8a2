"""The keys of a case, and what kind of problem they pose."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeFloat, PrivateAttr

from adareg.settings import fields, types
from adareg.settings.adapt import Adapt, function_choice
from adareg.settings.domain import Domain
from adareg.settings.fields import Control, Equation, Sensors, State
from adareg.settings.types import ANY_CASE, LISTED, WHOLE_NUMBER, Positive
from adareg.settings.validation import Model
from pipeline_src.parameters import Parameters, SolverMethod, SolverOptions

LEAST_ALPHA, MOST_ALPHA = 1e-30, 1e30
"""Squares of α and of its inverse do not overflow in double precision."""
FOR_NO_ALPHA = 1e-100
"""Stands for α = 0 wherever that is divided by. It can change no digit of J."""
GENERAL_KEYS = ("equation", "boundary", "observe", "control", "sensors", "state")


def _option_value(value: Any) -> str:
    if isinstance(value, Mapping | list):
        raise ValueError("must be a single value.")
    return "" if value is None else str(value)


OptionName = Annotated[str, Field(pattern=r"^-?[A-Za-z]\w*$")]


OptionValue = Annotated[str, BeforeValidator(_option_value)]


class Solver(Model):
    """The linear solver."""

    method: Annotated[SolverMethod, ANY_CASE] = SolverOptions.method
    """`auto` is direct in 1D, on small meshes and for waves, and multigrid otherwise."""
    fallback: bool = SolverOptions.fallback
    """True if a solve that fails its residual check is repeated with MUMPS LU."""
    petsc_options: dict[OptionName, OptionValue] = Field(default_factory=dict)
    """Options for the KSP of the optimality system, such as {ksp_type: bcgs}."""


class Noise(Model):
    """α is found in the run, such that the state misses the data by its noise."""

    noise: Positive
    """σ, the weighted root mean square of u − y over the sensors, or else over the target."""


def _zero_or_usable(alpha: float) -> float:
    if 0 < alpha < LEAST_ALPHA:
        raise ValueError(f"must be 0, or at least {LEAST_ALPHA:g}.")
    return abs(alpha)


class CaseKeys(Model):
    """The keys of a case, each valid by itself."""

    domain: Domain
    target: fields.AnyTarget | None = None
    """The desired state d. It may be left out if there are sensors, or a wall has one."""
    alpha: Annotated[
        float,
        Field(ge=0, le=MOST_ALPHA),
        AfterValidator(_zero_or_usable),
        BeforeValidator(types.as_number, json_schema_input_type=NonNegativeFloat | Noise),
    ]
    """The regularisation parameter α, or the noise to find it from. 0 needs a bounded control."""
    degree: Annotated[int, Field(ge=1, le=3), WHOLE_NUMBER] = Parameters.degree
    """The degree of the Lagrange elements."""
    exact: fields.Exact | None = None
    """The true solution, from which the error and the effectivity follow."""
    regularisation: Annotated[Literal["l2", "energy"], ANY_CASE] | None = None
    """The norm of f in the cost: L² by default, or that of H⁻¹, which is ‖∇u‖."""
    equation: Equation | None = None
    boundary: Annotated[list[fields.Condition], LISTED] | None = None
    """The first match wins, and other facets keep u = 0."""
    observe: fields.AnyField | None = None
    """The weight w in ½∫ w (u − d)²; 1 by default."""
    control: Control | None = None
    sensors: Sensors | None = None
    state: State | None = None
    scheme: Annotated[str, function_choice()] | None = None
    """Your own optimality system and estimators in UFL, as FILE.py:NAME."""
    record: Annotated[str, function_choice()] | None = None
    """Your function of a step that gives further numbers for the history, as FILE.py:NAME."""
    adapt: Adapt = Field(default_factory=Adapt)
    solver: Solver = Field(default_factory=Solver)
    _noise: float | None = PrivateAttr(None)

    @property
    def noise(self) -> float | None:
        """σ, if α is to be found from it. `alpha` is then what is being tried, and at first 1."""
        return self._noise

    @property
    def actuators(self) -> dict[str, fields.Actuator]:
        """Its actuators by name, if it has any."""
        return (self.control and self.control.actuators) or {}

    @property
    def general_keys(self) -> list[str]:
        """The keys that make it a general problem. A scheme has a use of its own for `boundary`."""
        given = [key for key in GENERAL_KEYS if getattr(self, key) is not None]
        given = [key for key in given if not (self.scheme and key == "boundary")]
        return [*given, "alpha.noise"] if self.noise else given

    @property
    def has_energy_norm(self) -> bool:
        """True if the control's cost is ½α‖∇u‖², so that u is the only unknown."""
        return self.regularisation == "energy"

    @property
    def is_judged_by_cost(self) -> bool:
        """True if α_h is in the cost, and the run stops on the error of J."""
        asks_for_it = bool(self.keys_of_cost) or self.adapt.strategy == "balanced"
        return asks_for_it and not self.has_energy_norm

    @property
    def keys_of_cost(self) -> list[str]:
        """The keys that have it judged by J."""
        tolerances = [key for key in ("rtol_cost", "rtol_control") if getattr(self.adapt, key)]
        return self.general_keys + tolerances

    @property
    def positive_alpha(self) -> float:
        """α, or in the place of 0 a number that is as good as 0."""
        return self.alpha or FOR_NO_ALPHA

    @property
    def has_wall_target(self) -> bool:
        """True if an entry of `boundary` has a target."""
        return any(condition.target for condition in self.boundary or [])

    @property
    def why_no_spectrum(self) -> str:
        """Empty if it has one."""
        if self.actuators:
            return "with `actuators` there is no coupled matrix, and so no spectrum."
        if self.control and self.control.sets == "value":
            return "with `control.sets: value`, the spectrum would only show the wall's stiffness."
        return ""
