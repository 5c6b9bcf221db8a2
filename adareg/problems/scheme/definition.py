"""What a scheme's function returns. Nothing here imports DOLFINx."""

from dataclasses import dataclass, field
import inspect
from typing import Any

from adareg.storage.identity import FUNCTION_FAILED
from pipeline_src.errors import Stopped


class Mistake(Stopped):
    """A fault in a user's scheme. The reason starts with the file and the line."""

    def __init__(self, reason: str) -> None:
        super().__init__(FUNCTION_FAILED, reason)


def _caller() -> str:
    """`FILE:LINE` of the call of `Scheme`."""
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") in (__name__, "dataclasses"):
        frame = frame.f_back
    return f"{frame.f_code.co_filename}:{frame.f_lineno}" if frame else "scheme"


@dataclass(frozen=True, kw_only=True)
class Scheme:
    """A discretisation of an optimal control problem on one mesh, with its estimators.

    docs/own-equation.md shows how to write one.
    """

    residual: Any
    """The optimality system, as a form that is linear in the test functions."""
    control: Any
    """An expression for f."""
    cost: Any
    """A form for J."""
    eta_h: Any = None
    """A form for η_h². Without one, there is no adaptive refinement."""
    eta_alpha: Any = None
    """A form for η_α². Without one, α_h = α."""
    error: Any = None
    """A form for the square of the true error, if that is known."""
    boundary_value: Any = None
    """An expression for the first field where it is fixed."""
    place: str = field(default_factory=_caller, init=False, repr=False)

    def mistake(self, part: str, problem: str) -> Mistake:
        """The error for a fault in one of its parts."""
        return Mistake(f"{self.place}: {part}: {problem}")
