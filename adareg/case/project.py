"""The modules of a user's project. Python imports them, but afresh and for one run alone.

Otherwise a notebook, or the byte code in `__pycache__`, would keep an edited module as it was.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, invalidate_caches
from importlib.machinery import EXTENSION_SUFFIXES, SourceFileLoader
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
import sys
from types import CodeType, ModuleType

from adareg.case.file_watch import FileWatch, is_installed
from adareg.settings.own_code import compiled

SHARED = {"__main__", "adareg", "pipeline_src", "basix", "dolfinx", "ffcx", "ufl"}
"""Never imported twice, even from a checkout, as their objects pass to the user's code."""

_cached_code = SourceFileLoader.get_code


def _fresh_code(loader: SourceFileLoader, name: str) -> CodeType | None:
    path = str(loader.path)
    return _cached_code(loader, name) if is_installed(path) else compiled(path)


def _locations(module: object) -> list[str]:
    """Its file, or else its folders. Asking for an attribute could wake a lazy module."""
    attributes = vars(module) if type(module) is ModuleType else {}
    file = attributes.get("__file__")
    return [file] if isinstance(file, str) else list(attributes.get("__path__", ()))


def _is_of_a_library(location: str) -> bool:
    """Compiled code counts as a library, as it cannot be loaded twice."""
    return is_installed(location) or location.endswith(tuple(EXTENSION_SUFFIXES))


class Project:
    """The import path and the modules of a user's code, and the files that it has read."""

    def __init__(self, folder: Path) -> None:
        """`folder` holds the code. So may a package around it, and any up to the working one."""
        around = [folder, *folder.parents]
        self._top = next((up for up in around if not (up / "__init__.py").is_file()), folder)
        above = [up for up in folder.parents if up.is_relative_to(Path.cwd())]
        self._path = list(map(str, [self._top, folder, *sys.path]))
        libraries = (n for n, entry in enumerate(self._path) if entry.endswith("-packages"))
        first_library = next(libraries, len(self._path))
        self._path[first_library:first_library] = map(str, above)
        self._modules: dict[str, ModuleType] = {}
        self._libraries = set(SHARED)
        self.watch = FileWatch([self._top, Path.cwd()])
        invalidate_caches()  # a module may be newer than Python's listing of its folder

    def _swap_modules(self, others: dict[str, ModuleType]) -> dict[str, ModuleType]:
        """Put these in the place of all modules that belong to no library, and return those."""
        packages = {name: name.partition(".")[0] for name in list(sys.modules)}
        unknown = (name for name in packages if packages[name] not in self._libraries)
        located = {name: found for name in unknown if (found := _locations(sys.modules[name]))}
        for name, locations in located.items():
            if any(map(_is_of_a_library, locations)):
                self._libraries.add(packages[name])
        own = (name for name in located if packages[name] not in self._libraries)
        taken = {name: sys.modules.pop(name) for name in own}
        sys.modules.update(others)
        return taken

    @contextmanager
    def active(self) -> Iterator[None]:
        """A context in which the project's code runs."""
        outer = self._swap_modules(self._modules), sys.path, SourceFileLoader.get_code
        sys.path = self._path
        SourceFileLoader.get_code = _fresh_code  # type: ignore[assignment]
        try:
            with self.watch.active():
                yield
        finally:
            self._path = sys.path
            self._modules = self._swap_modules(outer[0])
            sys.path, SourceFileLoader.get_code = outer[1:]  # type: ignore[method-assign]

    def module(self, file: Path) -> ModuleType:
        """Import a file of the project, which has to be active."""
        self.watch.read(file)
        parts = file.with_suffix("").relative_to(self._top).parts
        name = ".".join(parts).removesuffix(".__init__")
        if not any("." in part for part in parts) and _file_imported_as(name) == str(file):
            return import_module(name)
        # No import statement could reach it, as when a module of Python's has the same name.
        name = f"{'_'.join(parts).replace('.', '_')}_"
        if name not in sys.modules:
            loader = SourceFileLoader(name, str(file))
            spec = spec_from_file_location(name, file, loader=loader)
            assert spec
            sys.modules[name] = module_from_spec(spec)
            loader.exec_module(sys.modules[name])
        return sys.modules[name]


def _file_imported_as(name: str) -> str | None:
    """The file that `import NAME` would give. Any packages above it are imported."""
    if name == "__main__":  # the running program has that name
        return None
    parts = name.split(".")
    for depth in range(1, len(parts)):
        package = find_spec(".".join(parts[:depth]))
        if not (package and package.submodule_search_locations):
            return None
    spec = find_spec(name)
    return spec.origin if spec else None
