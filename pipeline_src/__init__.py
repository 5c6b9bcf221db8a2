"""Adaptive regularisation for PDE-constrained optimal control.

    import pipeline_src

    run = pipeline_src.solve(
        {"domain": {"shape": "square", "cells": 16}, "target": {"kind": "disc"}, "alpha": 1e-6}
    )
    run.cost, run["final"].f
    pipeline_src.plot(run)

The names in `__all__` are the public interface. The submodules are not part of it.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pipeline_src.run import startup as _startup

if TYPE_CHECKING:
    from pipeline_src.api import plot, read_iteration, solve, summary
    from pipeline_src.errors import InputError, NotConvergedWarning

__all__ = ["InputError", "NotConvergedWarning", "plot", "read_iteration", "solve", "summary"]


def __getattr__(name: str) -> Any:
    """Imported on first use, as each of the workflow's hundreds of jobs passes through here."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("pipeline_src.api"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_startup.install()
