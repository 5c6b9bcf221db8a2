"""A user's own code for one run: its functions, and the files that it turns out to depend on."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
import inspect
import json
import os
from pathlib import Path
import traceback
from typing import Any

from mpi4py import MPI

from adareg.case.file_watch import CHANGED, is_installed
from adareg.case.project import Project
from adareg.settings.case import PYTHON_IN_PETSC, Case
from adareg.settings.document import Document, key_of
from adareg.settings.own_code import file_of, source_text
from adareg.storage import opened_files
from adareg.storage.opened_files import OpenedFiles, as_they_are_now, whole_identity, whole_path
from pipeline_src.errors import InputError, warn
from pipeline_src.run.recorder import Dependencies


def cause_of(error: BaseException) -> str:
    """The exception, at the last line of the user's code that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    own = (f for f in frames if not (is_installed(f.filename) or f.filename.startswith("<frozen")))
    frame = [frames[-1], *own][-1]
    place = f"{frame.filename}:{frame.lineno}"
    if isinstance(error, SyntaxError) and os.path.isfile(error.filename or ""):
        return f"{error.filename}:{error.lineno or 1}: is not valid Python ({error.msg})"
    cause = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
    return f"{place}: {cause[:500]}"


@dataclass(frozen=True)
class OwnFunction:
    """A user's function, which runs within its project if it came from a file."""

    function: Callable[..., Any]
    project: Project | None

    def __call__(self, *arguments: Any) -> Any:
        with self.project.active() if self.project else nullcontext():
            return self.function(*arguments)

    @property
    def place(self) -> str:
        """`FILE:LINE: ` of its definition, if it has one."""
        code = getattr(self.function, "__code__", None)
        return f"{code.co_filename}:{code.co_firstlineno}: " if code else ""


def _loaded(project: Project, file: Path, name: str, key: str) -> Callable[..., Any]:
    try:
        with project.active():
            function = getattr(project.module(file), name, None)
    except (Exception, SystemExit) as error:
        raise InputError(f"{cause_of(error)} ({key})") from None
    if not callable(function):
        raise InputError(f"{file}: {key}: has no function `{name}`. Define it there.")
    return function


class OwnCode(Dependencies):
    """The functions that a case names, and what they have read on all ranks."""

    def __init__(self, case: Case, comm: MPI.Comm) -> None:
        self._case = case
        self._comm = comm
        self._folders = case.own_folders
        self._projects: dict[str, Project] = {}
        self._opened: OpenedFiles = {key: {} for key in self._folders}
        self._texts: dict[str, str] = {}
        self.functions: dict[str, OwnFunction] = {}
        """By the last part of their key, such as `strategy`."""
        if PYTHON_IN_PETSC in self._folders:
            self._projects[PYTHON_IN_PETSC] = Project(self._folders[PYTHON_IN_PETSC])

    def load(self, document: Document, objects: Mapping[str, Any], keys: list[str]) -> None:
        """Run the files of the functions with these keys. `objects` are those given from Python."""
        by_file: dict[Path, Project] = {}  # the functions of one file share its variables
        for key in keys:
            choice = self._case.own_functions[key]
            kind = key.rpartition(".")[2]
            if file := file_of(choice):
                if file not in by_file:
                    by_file[file] = Project(file.parent)
                project = self._projects[key] = by_file[file]
                function = _loaded(project, file, choice.rpartition(":")[2], key)
                self.functions[kind] = OwnFunction(function, project)
            elif kind in objects:
                self.functions[kind] = OwnFunction(objects[kind], None)
                with suppress(OSError, TypeError):  # it may have no source
                    self._texts[key] = inspect.getsource(objects[kind])
            else:
                problem = "stood for a Python function. Pass the function itself again."
                raise document.error(key_of(key), problem)

    @contextmanager
    def in_petsc(self, checkpoints: Path) -> Iterator[None]:
        """A context for the whole run, as PETSc may call a user's module at any time."""
        if project := self._projects.get(PYTHON_IN_PETSC):
            project.watch.ignore(checkpoints)
        with project.active() if project else nullcontext():
            yield

    def _add(self, opened: OpenedFiles) -> None:
        for key, files in opened.items():
            for name, content in files.items():
                if self._opened[key].setdefault(name, content) != content:
                    self._opened[key][name] = CHANGED
                path = whole_path(self._folders[key], name)
                if path.lower().endswith(".py") and path not in self._texts:
                    with suppress(OSError):
                        self._texts[path] = source_text(path)

    def noted(self) -> OpenedFiles:
        if not self._projects:
            return {}
        own = {}
        for key, project in self._projects.items():
            digests = project.watch.digests
            own[key] = {os.path.relpath(f, self._folders[key]): digests[f] for f in digests}
        for opened in self._comm.allgather(own):
            self._add(opened)
        return self._opened

    def resumes(self, noted: OpenedFiles) -> bool:
        if noted != as_they_are_now(noted, self._folders):
            return False
        self._add(noted)
        return True

    def attributes(self, identity: str) -> dict[str, str]:
        opened = self.noted()
        attributes = {"identity": whole_identity(identity, opened)}
        if opened:
            attributes[opened_files.ATTRIBUTE] = json.dumps(opened, sort_keys=True)
        if texts := [f"# ---- {name}\n{text}" for name, text in self._texts.items() if text]:
            attributes["own_code"] = "\n".join(texts)
        if self._comm.rank == 0:
            for key, files in opened.items():
                for name in (name for name in files if files[name] == CHANGED):
                    warn(f"{name}: changed while {key} was using it. Solve again.")
        return attributes
