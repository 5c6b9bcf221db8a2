"""A user's own functions, named as FILE.py:NAME. Nothing here runs any of them."""

from contextlib import suppress
from importlib.util import decode_source
import os
from pathlib import Path
import re
from types import CodeType
from typing import Any
import warnings

from adareg.settings.text import decode
from adareg.settings.types import absolute_path
from adareg.settings.validation import suggestion
from pipeline_src.errors import InputError

KEYS = ("strategy", "marking", "estimator")
"""The keys of `adapt` that take one."""
OUTER_KEYS = ("scheme", "record")
"""The keys of the case itself that do."""
FROM_PYTHON = "python"
"""Stands in the place of the file, for a function that was given as an object."""


def is_own(choice: Any) -> bool:
    """True for what is meant to name a user's function, and no built-in one."""
    return isinstance(choice, str) and (":" in choice or choice.lower().endswith(".py"))


def located(choice: str) -> str:
    """FILE.py:NAME with the whole path. The file need not exist, as a stored run names it too."""
    file, _, name = choice.rpartition(":")
    if file == FROM_PYTHON:
        return str(choice)
    if not (file.lower().endswith(".py") and name.isidentifier() and file.isprintable()):
        raise ValueError(f"must name a function as FILE.py:NAME, not `{choice[:60]}`.")
    return absolute_path(choice)


def file_of(choice: str) -> Path | None:
    """The file of FILE.py:NAME, or None for a function that was given as an object."""
    file = choice.rpartition(":")[0]
    return None if file == FROM_PYTHON else Path(file)


def source_text(path: str | Path) -> str:
    """The text of a module. Unlike Python, this also takes UTF-16, as some editors save it."""
    data = Path(path).read_bytes()
    with suppress(SyntaxError, UnicodeError):
        if b"\0" not in data:
            return decode_source(data)
    return decode(data)


def compiled(path: str | Path) -> CodeType:
    """The code of a module, from its text as it is now, and never from stored byte code."""
    return compile(source_text(path), path, "exec", dont_inherit=True)


def check(choice: str) -> None:
    """Raise `ValueError` if the file of FILE.py:NAME is plainly unusable."""
    if not (path := file_of(choice)):
        return
    if not os.path.isfile(path):
        raise ValueError(f"there is no file {path}. Paths are relative to the file that has them.")
    try:
        with warnings.catch_warnings(action="ignore"):
            compiled(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    except SyntaxError as error:
        place = f"{path}:{error.lineno or 1}"
        raise InputError(f"{place}: is not valid Python ({error.msg}). Mend it.") from None
    except (RecursionError, MemoryError):
        raise InputError(f"{path}: has an expression too long for Python. Split it.") from None
    text = source_text(path)
    function = choice.rpartition(":")[2]
    if not re.search(rf"\b{function}\b|import\s+\*", text):
        defined = re.findall(r"(?m)^def (\w+)", text)
        remedy = suggestion(function, defined) if defined else "Define it there."
        raise ValueError(f"{path} has no function `{function}`. {remedy}")
