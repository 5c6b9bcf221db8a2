"""Noting which files a user's code reads. An audit hook sees every file that Python opens."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
import os
from pathlib import Path
import sys
import sysconfig
from typing import Any

from adareg.storage.opened_files import content_digest
from adareg.storage.provenance import PACKAGES
from pipeline_src.fem.jit import cache_folder

CHANGED = "changed"
"""Stands for the fingerprint of a file that changed during the run. No file ever has it."""
SYSTEM = ("/dev", "/etc", "/proc", "/run", "/sys", "/usr")
OF_COMPILER = ("ffcx_options.json", "dolfinx_jit_options.json")
"""Whichever code compiles the first form of a process looks for these."""
WRITES = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
PATH_ARGUMENT = {"open": 0, "import": 1, "ctypes.dlopen": 0, "tempfile.mkdtemp": 0}
"""The audit events that name a file, and where. `import` does so for compiled modules alone."""

_watches: list["FileWatch"] = []
"""Those in force, the innermost last. They hold for all threads, as the code may start some."""
_is_noting = ContextVar("is_noting", default=False)


@cache
def _installation() -> tuple[str, ...]:
    """The folders of Python, of its environment and of adareg, which may lie within a project."""
    folders = [Path(sysconfig.get_path("stdlib")), *PACKAGES.values()]
    folders += [Path(sys.prefix, name) for name in ("bin", "conda-meta", "etc", "lib", "share")]
    spellings = {spelled(f) for f in folders for spelled in (os.path.abspath, os.path.realpath)}
    return tuple(os.path.join(folder, "") for folder in spellings)


def is_installed(path: str) -> bool:
    """True for a file of Python, of an installed library or of adareg."""
    return (
        path.startswith(_installation()) or "/site-packages/" in path or "/dist-packages/" in path
    )


def _signature(path: Path) -> tuple[int, ...]:
    """Changes whenever the content may have."""
    if not os.path.isfile(path):
        return ()
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


class FileWatch:
    """The files that were read while it was active, but for installed ones and those it wrote."""

    def __init__(self, project: list[Path]) -> None:
        """Within the folders of the `project`, a file counts even if it was sought in vain."""
        self._project = [folder for folder in project if folder != folder.parent]
        self._elsewhere = [*map(Path, SYSTEM), Path.home() / ".config", cache_folder().parents[1]]
        self._outputs = {Path(os.path.abspath(path)) for path in (cache_folder(), *OF_COMPILER)}
        self._signatures: dict[Path, tuple[int, ...]] = {}
        self._digests: dict[Path, str] = {}

    @contextmanager
    def active(self) -> Iterator[None]:
        """A context in which files are noted."""
        _install_hook()
        _watches.append(self)
        try:
            yield
        finally:
            _watches.remove(self)

    def ignore(self, output: Path) -> None:
        """Take this file, or all in this folder, for an output."""
        self._outputs.add(Path(os.path.abspath(output)))

    def read(self, path: Path) -> None:
        """Note a file that is about to be opened."""
        if not self._counts(path) or self._signatures.get(path) == (now := _signature(path)):
            return
        self._signatures[path] = now
        content = content_digest(str(path))
        if self._digests.setdefault(path, content) != content:
            self._digests[path] = CHANGED

    @property
    def digests(self) -> dict[Path, str]:
        """The fingerprint that each file had when it was read."""
        return {path: found for path, found in self._digests.items() if not self._is_output(path)}

    def _is_output(self, path: Path) -> bool:
        return not self._outputs.isdisjoint([path, *path.parents])

    def _counts(self, path: Path) -> bool:
        if is_installed(str(path)) or self._is_output(path) or os.path.isdir(path):
            return False
        if any(map(path.is_relative_to, self._project)):
            return True
        return os.path.isfile(path) and not any(map(path.is_relative_to, self._elsewhere))


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watches or event not in PATH_ARGUMENT or _is_noting.get():
        return
    given = arguments[PATH_ARGUMENT[event]]
    if not isinstance(given, str | bytes | os.PathLike):  # as for a file that is open already
        return
    name = os.fsdecode(given)
    # Only a link can tell where `..` leads. Any other link stays, as it may be pointed elsewhere.
    path = Path(os.path.realpath(name) if ".." in Path(name).parts else os.path.abspath(name))
    token = _is_noting.set(True)
    try:
        if event == "tempfile.mkdtemp" or (event == "open" and arguments[2] & WRITES):
            _watches[-1].ignore(path)
        else:
            _watches[-1].read(path)
    finally:
        _is_noting.reset(token)


@cache
def _install_hook() -> None:
    """Once, as Python cannot remove it again."""
    sys.addaudithook(_audit)
