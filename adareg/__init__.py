"""Adaptive regularisation for PDE-constrained optimal control.

    import adareg

    run = adareg.solve(
        {"domain": {"shape": "square", "cells": 16}, "target": {"kind": "disc"}, "alpha": 1e-6}
    )
    run.cost, run["final"].f
    adareg.plot(run)

The names in `__all__` are the public interface. The submodules are not part of it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import pipeline_src as _core  # noqa: F401  it sees to it that MPI starts before DOLFINx

if TYPE_CHECKING:
    from adareg.api import open_experiment, plot, read_iteration, solve, summary
    from adareg.problems.scheme.definition import Scheme
    from pipeline_src.errors import InputError, NotConvergedWarning

__all__ = [
    "InputError",
    "NotConvergedWarning",
    "Scheme",
    "open_experiment",
    "plot",
    "read_iteration",
    "solve",
    "summary",
]


def __getattr__(name: str) -> Any:
    """Imported on first use, as each of the workflow's hundreds of jobs passes through here."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "adareg.problems.scheme.definition" if name == "Scheme" else "adareg.api"
    return getattr(import_module(module), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
