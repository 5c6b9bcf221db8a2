"""The parameters of the method, with their defaults. docs/method.md gives their formulas."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, get_args

from pipeline_src.errors import InputError
from pipeline_src.marking import MARKINGS
from pipeline_src.regularisation import UPDATES

Exclude = Literal["while_lowering", "always", "never"]
Refine = Literal["adaptive", "uniform", "none"]
SolverMethod = Literal["auto", "direct", "multigrid"]


@dataclass(frozen=True, kw_only=True)
class SolverOptions:
    """The choice of the linear solver."""

    method: SolverMethod = "auto"
    fallback: bool = True
    """True to repeat a solve that fails its residual check with MUMPS LU."""
    petsc_options: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """All that Algorithm 1 takes, apart from the starting mesh and the target."""

    alpha: float
    degree: int = 1
    strategy: str | Callable[..., Any] = "equidistribute"
    """The name of an update of α_h in `regularisation`, or your own function of a `Step`."""
    marking: str | Callable[..., Any] = "maximum"
    """The name of a function in `marking`, or your own."""
    options: Mapping[str, float] = field(default_factory=dict)
    """Numbers that a `Step` passes on to such a function."""
    refine: Refine = "adaptive"
    exclude: Exclude = "while_lowering"
    """When a cell with η_h,T < η_α,T is left unmarked."""
    alpha0: float | None = None
    """α_h at the start. By default the problem chooses it."""
    rho: float = 0.5
    theta: float = 0.5
    tol_alpha: float | None = None
    tol_h: float | None = None
    rtol_alpha: float | None = None
    """The tolerance relative to the solution's norm, if there is no `tol_alpha`."""
    rtol_h: float | None = None
    """The same for `tol_h`."""
    max_iterations: int = 1000
    max_vertices: int = 2_000_000
    max_unknowns: int = 50_000_000
    solver: SolverOptions = field(default_factory=SolverOptions)

    def __post_init__(self) -> None:
        for name, value, choices in [
            ("degree", self.degree, (1, 2, 3)),
            ("strategy", self.strategy, tuple(UPDATES)),
            ("marking", self.marking, tuple(MARKINGS)),
            ("refine", self.refine, get_args(Refine)),
            ("exclude", self.exclude, get_args(Exclude)),
            ("solver.method", self.solver.method, get_args(SolverMethod)),
        ]:
            is_own = callable(value) and name in ("strategy", "marking")
            if value not in choices and not is_own:
                raise InputError(f"{name}: must be one of {choices}, not {value!r}.")
        if not 0 < self.alpha <= (self.alpha0 or self.alpha):
            raise InputError("alpha: must be positive, and no larger than alpha0.")
        if not (0 <= self.rho <= 1 and 0 <= self.theta <= 1):
            raise InputError("rho, theta: must each be between 0 and 1.")

    def as_case(self) -> dict[str, Any]:
        """The parameters under the keys that a case file has for them."""
        adapt = {
            name: f"python:{getattr(value, '__name__', 'function')}" if callable(value) else value
            for name, value in vars(self).items()
            if value not in (None, {})
        }
        outer = {name: adapt.pop(name) for name in ("alpha", "degree", "solver")}
        return outer | {"solver": asdict(self.solver), "adapt": adapt}
