"""Running a user's own functions. Whatever goes wrong in one ends the run alike on all ranks."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.machinery import ModuleSpec
import inspect
from pathlib import Path
import sys
import traceback
from types import ModuleType
from typing import Any

from mpi4py import MPI
import numpy as np

from adareg.geometry.arrays import point_text
from adareg.settings.case import Case
from adareg.settings.document import Document
from adareg.settings.own_code import RESERVED, OwnModule, Sources
from pipeline_src.errors import InputError, Stopped, warn
from pipeline_src.parallel.reductions import AllRanks
from pipeline_src.step import FunctionOfStep, Step

FAILED = "function_failed"
"""The status of such a run."""
RETURNS = {"strategy": "the new α_h", "marking": "True or False", "estimator": "η_h,T ≥ 0"}
"""What each kind of function has to give for each cell."""
COPIED = ("alpha_h", "eta_h", "eta_alpha", "u", "z")
"""What the loop goes on to use, and a function might change in place."""


class Project:
    """Imports modules from the texts that a run's identity holds, and for that run alone.

    Python's own import would keep an edited module as it was, in a notebook or in its byte code.
    """

    def __init__(self, sources: dict[str, OwnModule]) -> None:
        self.sources = sources
        self.files = {str(source.path) for source in sources.values()}
        self._modules: dict[str, ModuleType] = {}

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """Claim a module for this importer, if it is one of the project's."""
        if not (source := self.sources.get(name)):
            return None
        loader: Any = self
        spec = ModuleSpec(name, loader, origin=str(source.path), is_package=source.is_package)
        spec.has_location = True
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's own kind of module will do."""

    def exec_module(self, module: ModuleType) -> None:
        """Run a module's text, as it was when the run began."""
        source = self.sources[module.__name__]
        exec(compile(source.text, source.path, "exec"), vars(module))

    @contextmanager
    def active(self) -> Iterator[None]:
        """A context in which its modules can be imported."""
        hidden = {name: sys.modules.pop(name) for name in self.sources if name in sys.modules}
        sys.modules.update(self._modules)
        known = {*sys.modules, *self.sources}
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            self._modules = {n: sys.modules.pop(n) for n in self.sources if n in sys.modules}
            if self.sources:
                for name in sorted(sys.modules.keys() - known):
                    _warn_if_unwatched(name)
            sys.modules.update(hidden)


def _warn_if_unwatched(module: str) -> None:
    file = Path(getattr(sys.modules[module], "__file__", None) or "")
    is_installed = module.partition(".")[0] in RESERVED or "-packages" in str(file)
    if file.suffix == ".py" and not is_installed and "." not in module:
        warn(
            f"{file}: is imported from outside the project, "
            "so editing it will not solve this run again. "
            "Put it beside your function's file, and name it in an `import`."
        )


def _cause(error: BaseException, files: set[str]) -> str:
    """The exception, at the last line of the user's code that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    frame = next((frame for frame in reversed(frames) if frame.filename in files), frames[-1])
    cause = " ".join(f"{type(error).__name__}: {error}".split()).removesuffix(":")
    return f"{frame.filename}:{frame.lineno}: {cause[:500]}"


def _loaded(project: Project, choice: str, key: str) -> Callable[[Step], Any]:
    """Run the file of FILE.py:NAME, and give that function."""
    file, _, name = choice.rpartition(":")
    try:
        with project.active():
            function = getattr(import_module(next(iter(project.sources))), name, None)
    except (Exception, SystemExit) as error:
        raise InputError(f"{_cause(error, project.files)} (adapt.{key})") from None
    if not callable(function):
        raise InputError(f"{file}: adapt.{key}: has no function `{name}`. Define it there.")
    return function


def load_functions(
    case: Case, document: Document, sources: Sources, objects: Mapping[str, Any], comm: MPI.Comm
) -> dict[str, FunctionOfStep]:
    """The user's functions, guarded for the loop, from their sources or as they were given."""
    functions: dict[str, FunctionOfStep] = {}
    projects: dict[str, Project] = {}  # functions of one file share its variables
    for key, choice in case.adapt.own_functions.items():
        if key not in sources and key not in objects:
            problem = "stood for a Python function. Pass the function itself again."
            raise document.error(("adapt", key), problem)
        project = projects.setdefault(choice.rpartition(":")[0], Project(sources.get(key, {})))
        function = objects[key] if key in objects else _loaded(project, choice, key)
        functions[key] = Guarded(function, key, comm, project)
    return functions


def text_of(sources: Sources, objects: Mapping[str, Any]) -> str:
    """What a run file keeps of the user's code."""
    texts = {str(s.path): s.text for modules in sources.values() for s in modules.values()}
    for key, function in objects.items():
        with suppress(OSError, TypeError):  # it may have no source
            texts[f"adapt.{key}"] = inspect.getsource(function)
    return "\n".join(f"# ---- {name}\n{text}" for name, text in texts.items() if text)


class _Watchful:
    """A communicator whose ranks learn at their next call that one has failed or is done."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self.size = comm.size
        self.failure: str | None = None

    def allgather(self, value: Any) -> list[Any]:
        """The value is that of `AllRanks`, or else the cause of a failure, or None at the end."""
        if self.failure is None:
            values = self._comm.allgather(value)
            self.failure = next((v for v in values if isinstance(v, str)), None)
            if self.failure is None and len({(v is None, np.ndim(v)) for v in values}) > 1:
                self.failure = "the ranks made different calls. Each has to make the same ones."
        if self.failure is not None:
            raise Stopped(FAILED, self.failure)
        return list(values)


@dataclass(frozen=True)
class Guarded:
    """A user's function, which gets a step of its own to work on, and whose result is checked."""

    function: Callable[[Step], Any]
    key: str
    comm: MPI.Comm
    project: Project

    def __call__(self, step: Step) -> np.ndarray:
        ranks = _Watchful(self.comm)
        arrays = {name: getattr(step, name).copy() for name in COPIED}
        own = replace(step, **arrays, options=dict(step.options), all_ranks=AllRanks(ranks))
        code = getattr(self.function, "__code__", None)
        try:
            with self.project.active():
                result = np.array(self.function(own))
        except MemoryError:
            raise
        except (Exception, SystemExit) as error:
            fault = _cause(error, {*self.project.files, code.co_filename if code else ""})
        else:
            place = f"{code.co_filename}:{code.co_firstlineno}: " if code else ""
            fault = (
                got := self._fault(result, step)
            ) and f"{place}it returned {got}. It has to return {RETURNS[self.key]} for each cell."
        try:
            ranks.allgather(fault or None)
        except Stopped:
            raise Stopped(
                FAILED, f"adapt.{self.key} failed at iteration {step.number}: {ranks.failure}"
            ) from None
        return result.astype(bool if self.key == "marking" else float)

    def _fault(self, result: np.ndarray, step: Step) -> str:
        """What is wrong with a result, if anything."""
        if result.dtype.kind not in "biuf":
            return "None" if result.shape == () and result.item() is None else "no real numbers"
        if result.shape != step.alpha_h.shape:
            return f"an array of shape {result.shape}, for {len(step.alpha_h):,} cells"
        is_bad = ~np.isfinite(result)
        if self.key == "marking":
            is_bad |= ~np.isin(result, [0, 1])
        elif self.key == "estimator":
            is_bad |= result < 0
        elif result.dtype == bool:
            return "True and False"
        if is_bad.any():
            value = str(result[is_bad][0]).replace("nan", "NaN")
            return f"{value} for the cell at {point_text(step.midpoints[is_bad][0])}"
        return ""
