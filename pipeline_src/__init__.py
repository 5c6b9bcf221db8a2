"""The method of Power and Pryer: the solver, the estimators and the storage of iterations.

docs/algorithm1.py runs it, and docs/architecture.md walks through its files. An array by cell
holds the cells that this process owns.

The names in `__all__` belong to the tool `adareg`. They are forwarded for earlier programs.
"""

from importlib import import_module
import os as _os
from typing import Any

from pipeline_src import _forwarding
from pipeline_src.run import startup as _startup

__all__ = ["InputError", "NotConvergedWarning", "plot", "read_iteration", "solve", "summary"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("adareg"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_startup.install()
_forwarding.install()
# HDF5 reads this once. Its locks fail on some clusters, and our files appear whole, by renaming.
_os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
