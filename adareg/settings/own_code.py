"""A user's own functions, named as FILE.py:NAME, and the sources that they need.

Nothing here runs any of them: their imports are found by parsing.
"""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from hashlib import sha256
import os
from pathlib import Path
import re
import sys
from typing import Any
import warnings

from adareg.settings.text import read_text
from adareg.settings.types import absolute_path
from adareg.settings.validation import suggestion
from pipeline_src.errors import InputError

KEYS = ("strategy", "marking", "estimator")
"""The keys of `adapt` that take one."""
FROM_PYTHON = "python"
"""Stands in the place of the file, for a function that was given as an object."""
MAX_BYTES = 10_000_000
"""Far beyond any source that was written by hand."""
RESERVED = {*sys.stdlib_module_names, "adareg", "pipeline_src"}
"""No file of a project can take the place of these modules."""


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


@dataclass(frozen=True)
class OwnModule:
    """A module of the user's project. A folder without `__init__.py` has no text."""

    path: Path
    text: str

    @property
    def is_package(self) -> bool:
        """True for a folder's `__init__.py`."""
        return self.path.name == "__init__.py"

    def parsed(self) -> ast.Module:
        """Its syntax tree. Raises `InputError` if it is not valid Python."""
        try:
            with warnings.catch_warnings(action="ignore"):
                return ast.parse(self.text, self.path)
        except SyntaxError as error:
            place = f"{self.path}:{error.lineno or 1}"
            raise InputError(f"{place}: is not valid Python ({error.msg}). Mend it.") from None


type Sources = Mapping[str, dict[str, OwnModule]]
"""The modules of each of the user's functions, by its key in `adapt`."""


def _imported(source: OwnModule, name: str) -> Iterator[str]:
    """The names of all that may be a module which it imports, inside functions too."""
    package = name.split(".")[: None if source.is_package else -1]
    for node in ast.walk(source.parsed()):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else []
            module = ".".join(filter(None, [*base, node.module]))
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def _modules_along(name: str, folders: list[Path]) -> Iterator[tuple[str, Path]]:
    """The module of this name and the packages above it, if one of the folders has it."""
    parts = name.split(".")
    if parts[0] in RESERVED or not all(parts):
        return
    for folder in folders:
        stem = folder.joinpath(*parts)
        for file in (stem / "__init__.py", Path(f"{stem}.py")):
            if file.is_file():
                for depth in range(1, len(parts)):
                    yield ".".join(parts[:depth]), folder.joinpath(*parts[:depth], "__init__.py")
                yield name, file
                return


def sources_of(choice: str) -> dict[str, OwnModule]:
    """The function's module, and then all of its project that it imports, by their names.

    Those are in the file's folder, any package around it, and the folders up to the working one.
    """
    file, _, function = choice.rpartition(":")
    if not os.path.isfile(path := Path(file)):
        raise ValueError(f"there is no file {file}. Paths are relative to the file that has them.")
    top = next((up for up in path.parents if not (up / "__init__.py").is_file()), path.parent)
    folders = [top, path.parent, *(up for up in path.parents if up.is_relative_to(Path.cwd()))]
    main = ".".join(part.replace(".", "_") for part in path.with_suffix("").relative_to(top).parts)
    main = f"{main.replace('.', '_')}_" if main.partition(".")[0] in RESERVED else main

    sources: dict[str, OwnModule] = {}
    pending = [(main, path), *_modules_along(main, [top])]
    for name, module in pending:
        if name not in sources:
            text = read_text(module, MAX_BYTES) if module.is_file() else ""
            sources[name] = OwnModule(module, text)
            for imported in _imported(sources[name], name):
                pending += _modules_along(imported, folders)
    text = sources[main].text
    if not re.search(rf"\b{function}\b|import\s+\*", text):
        defined = re.findall(r"(?m)^def (\w+)", text)
        remedy = suggestion(function, defined) if defined else "Define it there."
        raise ValueError(f"{file} has no function `{function}`. {remedy}")
    return sources


def digests(sources: Sources) -> list[str]:
    """A fingerprint for each function, of the texts of its modules."""
    texts = ([source.text for source in modules.values()] for modules in sources.values())
    return [sha256(repr(own).encode()).hexdigest() for own in texts]
