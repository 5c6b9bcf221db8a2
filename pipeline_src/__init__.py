"""Adaptive regularisation for PDE-constrained optimal control.

    import pipeline_src

    run = pipeline_src.solve(
        {"domain": {"shape": "square", "cells": 16}, "target": {"kind": "disc"}, "alpha": 1e-6}
    )
    run.cost, run["final"].f
    pipeline_src.plot(run)

The names in `__all__` are the public interface. The submodules are not part of it.
"""

from pipeline_src.api import plot, read_iteration, solve, summary
from pipeline_src.errors import InputError, NotConvergedWarning
from pipeline_src.run import startup as _startup

__all__ = ["InputError", "NotConvergedWarning", "plot", "read_iteration", "solve", "summary"]

_startup.install()
