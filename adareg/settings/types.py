"""Types that accept values as people write them."""

import os
from pathlib import Path
import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field


def as_number(value: Any) -> Any:
    """A value made ready to be parsed as a number, which may have a typographic minus."""
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false.")
    return value.replace("\u2212", "-") if isinstance(value, str) else value


def _whole_number(value: Any) -> Any:
    try:
        return float(as_number(value)) if isinstance(value, str) else as_number(value)
    except ValueError:
        return str(value)


def absolute_path(path: str | os.PathLike[str]) -> str:
    """A path as a case holds it. A relative one starts from the file that it was written in."""
    whole = (getattr(path, "folder", Path()) / os.path.expanduser(path)).absolute()
    return os.path.join(os.path.realpath(whole.parent), whole.name)


def _existing_file(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise ValueError("must be the path of a file.")
    if not os.path.isfile(path := absolute_path(value)):
        raise ValueError(f"there is no file {path}. Paths are relative to the file that has them.")
    return path


def _text(value: Any) -> str:
    if found := re.search("[\0\ud800-\udfff]", str(value)):
        raise ValueError(f"has the character {found[0]!a}, which no file can hold. Remove it.")
    return str(value)


def lower_case(value: Any) -> Any:
    """A text in lower case, and anything else as it is."""
    return value.lower() if isinstance(value, str) else value


NUMBER = BeforeValidator(as_number)
WHOLE_NUMBER = BeforeValidator(_whole_number)
ANY_CASE = BeforeValidator(lower_case)
LISTED = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
Real = Annotated[float, NUMBER]
Positive = Annotated[float, Field(gt=0), NUMBER]
Text = Annotated[str, BeforeValidator(_text)]
File = Annotated[str, BeforeValidator(_existing_file)]
