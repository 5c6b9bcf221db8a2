"""The settings of the adaptive loop. The defaults of the method are the core's."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, Field, model_validator

from adareg.settings import own_code
from adareg.settings.types import ANY_CASE, NUMBER, WHOLE_NUMBER, Positive, Real, Text, lower_case
from adareg.settings.validation import Model, only_with, problem
from pipeline_src.parameters import Exclude, Parameters, Refine

# Each has a function of its name.
Marking = Literal["maximum", "doerfler", "equidistribution"]
Strategy = Literal["equidistribute", "paper", "fixed", "uniform", "balanced"]
PAPER_STRATEGIES = ("equidistribute", "paper", "uniform")
"""These need the paper's η_α. Any other strategy serves the general problem too."""

Fraction = Annotated[float, Field(ge=0, le=1), NUMBER]
OwnFunction = Annotated[str, Field(pattern=r"\.py:\w+$")]


def function_choice(built_in: Any = None) -> BeforeValidator:
    """Takes one of the built-in names, or a function of the user's."""
    names = get_args(built_in)

    def checked(value: Any) -> str:
        if own_code.is_own(value):
            return own_code.located(value)
        name = "doerfler" if lower_case(value) in ("dorfler", "dörfler") else lower_case(value)
        if name not in names:
            choices = " or ".join(filter(None, [", ".join(map(repr, names)), "FILE.py:NAME"]))
            raise ValueError(f"must be {choices}, not `{str(value)[:60]}`.")
        return str(name)

    return BeforeValidator(checked, built_in | OwnFunction if built_in else OwnFunction)


class Adapt(Model):
    """The adaptive loop."""

    strategy: Annotated[str, function_choice(Strategy)] | None = None
    """How α_h is lowered: by default `balanced` for a general problem, else `equidistribute`."""
    lowering: Annotated[Literal["by_cell", "everywhere"], ANY_CASE] | None = None
    """Where `balanced` lowers α_h; by cell by default."""
    exclude: Annotated[Exclude, ANY_CASE] = Parameters.exclude
    """When the paper's strategies leave a cell with η_h,T < η_α,T unmarked."""
    refine: Annotated[Refine, ANY_CASE] = Parameters.refine
    """How the mesh is refined."""
    marking: Annotated[str, function_choice(Marking)] = "maximum"
    """Which cells adaptive refinement splits; with limits on the state, `doerfler` by default."""
    estimator: Annotated[str, function_choice()] | None = None
    """Your own η_h,T, as FILE.py:NAME. `strategy` and `marking` take such a function too."""
    options: dict[Text, Real] | None = None
    """Numbers for your own functions."""
    levels: Annotated[int, Field(ge=1, le=40), WHOLE_NUMBER] | None = None
    """With `refine: uniform`: the number of meshes to solve on, in place of a tolerance."""
    coarsen: bool | None = None
    """True to go back to the starting mesh, once, when η_α first meets its tolerance."""
    alpha0: Positive | None = None
    """α_h at the start; by default 1, or what `balanced` finds from the problem, or α if larger."""
    rho: Fraction = Parameters.rho
    """The reduction factor of the `paper` and `uniform` strategies."""
    theta: Fraction = Parameters.theta
    """The marking parameter."""
    tol_alpha: Positive | None = None
    """Absolute tolerance on η_α."""
    tol_h: Positive | None = None
    """Absolute tolerance on η_h."""
    rtol_alpha: Positive | None = None
    """Tolerance on η_α relative to the X-norm of the solution, used without tol_alpha."""
    rtol_h: Positive | None = None
    """Tolerance on η_h relative to the X-norm of the solution, used without tol_h."""
    rtol_cost: Positive | None = None
    """Tolerance on the error of J, relative to J, for `balanced`, `fixed` and `energy`."""
    rtol_control: Positive | None = None
    """Tolerance on the error of f in L², relative to f, for `balanced` and `fixed`."""
    max_iterations: Annotated[int, Field(ge=0, le=10**6), WHOLE_NUMBER] = Parameters.max_iterations
    """Stop after this many updates."""
    max_vertices: Annotated[int, Field(ge=1, le=10**9), WHOLE_NUMBER] = Parameters.max_vertices
    """Stop rather than solve on a larger mesh."""
    max_unknowns: Annotated[int, Field(ge=1, le=2**31 - 1), WHOLE_NUMBER] = Parameters.max_unknowns
    """Stop rather than solve for more unknowns: those of u_h, and of z_h unless with `energy`."""

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        only_with(self, self.tol_alpha is None, "a case without tol_alpha", "rtol_alpha")
        only_with(self, self.tol_h is None, "a case without tol_h", "rtol_h")
        only_with(self, self.refine == "uniform", "`refine: uniform`", "levels")
        only_with(self, self.levels is None, "a case without levels", "tol_h", "rtol_h")
        if self.levels and self.coarsen:
            raise problem("coarsen", "applies only to a case without levels. Remove it.")
        return self

    @property
    def own_functions(self) -> dict[str, str]:
        """The user's functions, by the key that names each."""
        choices = {key: getattr(self, key) for key in own_code.KEYS}
        return {key: choice for key, choice in choices.items() if own_code.is_own(choice)}
