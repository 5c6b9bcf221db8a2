"""Types that accept values as people write them."""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field


def as_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false.")
    return value.replace("\u2212", "-") if isinstance(value, str) else value


def _whole_number(value: Any) -> Any:
    try:
        return float(as_number(value)) if isinstance(value, str) else as_number(value)
    except ValueError:
        return str(value)


def _existing_file(value: Any) -> str:
    if not isinstance(value, str | os.PathLike):
        raise ValueError("must be the path of a file.")
    path = (getattr(value, "folder", Path()) / os.path.expanduser(value)).absolute()
    if not os.path.isfile(path):
        raise ValueError(f"there is no file {path}. Paths are relative to the file that has them.")
    return str(path.parent.resolve() / path.name)


def lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


NUMBER = BeforeValidator(as_number)
WHOLE_NUMBER = BeforeValidator(_whole_number)
ANY_CASE = BeforeValidator(lower_case)
LISTED = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
Real = Annotated[float, NUMBER]
Positive = Annotated[float, Field(gt=0), NUMBER]
File = Annotated[str, BeforeValidator(_existing_file)]
