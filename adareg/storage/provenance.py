"""Fingerprints of what results are made from: sources, libraries and input files.

A stage's sources and libraries are derived from its imports, so there is no list to keep up.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
import hashlib
from importlib import import_module
import os
from pathlib import Path
import re
import sys

from adareg.readers.references import files_of
from pipeline_src.storage.versions import ROOT, installed_version

PACKAGE = Path(__file__).parent.parent
"""The folder of the tool."""
PACKAGES = {"adareg": PACKAGE, "pipeline_src": ROOT / "pipeline_src"}

# The modules that do the work of each stage.
STAGES = {
    "mesh": ["adareg.case.domains"],
    "mesh_file": ["adareg.readers.meshes.domain"],
    "data_file": ["adareg.readers.data.files", "adareg.readers.tables.points"],
    "solve": ["adareg.run.solving"],
    "spectrum": ["adareg.run.stored"],
    "plot": ["adareg.plots.catalogue", "adareg.plots.video", "adareg.settings.config"],
    "report": [
        "adareg.report.claims",
        "adareg.report.manuscript",
        "adareg.report.orders",
        "adareg.report.page",
        "adareg.report.summary",
    ],
}
READERS = "adareg.readers"
"""They count for their own two stages alone, as they can change nothing without a file."""
# These only take arguments, print, name results or move files. They can change no result.
NEUTRAL = {
    "adareg",
    "adareg.errors",
    "adareg.run.progress",
    "adareg.storage.identity",
    "adareg.storage.provenance",
    "pipeline_src",
    "pipeline_src._forwarding",
    "pipeline_src.errors",
    "pipeline_src.run.outcome",
    "pipeline_src.run.startup",
    "pipeline_src.storage.files",
    "pipeline_src.storage.versions",
}
# Where a library is installed under another name, or leaves part of its work to others.
DISTRIBUTIONS = {
    "basix": "fenics-basix",
    "dolfinx": "dolfinx-solver-real fenics-dolfinx",
    "ffcx": "fenics-ffcx cffi",
    "imageio_ffmpeg": "imageio-ffmpeg",
    "jinja2": "jinja2 markupsafe",
    "matplotlib": "matplotlib contourpy fonttools kiwisolver pillow",
    "mpl_toolkits": "matplotlib",
    "mpi4py": "mpi4py mpich",
    "PIL": "pillow",
    "ufl": "fenics-ufl",
    "vtkmodules": "vtk",
    "yaml": "pyyaml",
}
_IMPORT = re.compile(r"^ *(?:import ([\w.]+)|from ([\w.]+) import (\([^)]*|.*))", re.MULTILINE)


def digest(parts: Iterable[object]) -> str:
    """A short fingerprint of some values."""
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()[:16]


def file_digest(path: str | Path) -> str:
    """Empty if the file cannot be read."""
    with suppress(OSError), open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return ""


def input_digest(path: str | None) -> str:
    """The fingerprint of a user's file, with all that it points to."""
    return digest(map(file_digest, files_of(Path(path)))) if path else ""


def locked_versions(lock: Path) -> dict[str, str]:
    """The version of each package in a lock file of pip's, if there is such a file."""
    text = lock.read_text(errors="replace") if lock.is_file() else ""
    return dict(re.findall(r"^([\w.-]+)==(\S+)", text.lower(), re.MULTILINE))


def source_files() -> Iterator[tuple[str, Path]]:
    """Every file of the two packages, with the dotted name of its folder."""
    for package, top in PACKAGES.items():
        for folder, folders, files in top.walk():
            folders[:] = set(folders) - {"__pycache__"}
            name = ".".join([package, *folder.relative_to(top).parts])
            yield from ((name, folder / file) for file in files)


@cache
def _modules() -> dict[str, Path]:
    sources = ((package, path) for package, path in source_files() if path.suffix == ".py")
    return {f"{package}.{path.stem}".removesuffix(".__init__"): path for package, path in sources}


def _imports(source: Path) -> Iterator[str]:
    """Those inside functions too. Python's own parser would take a tenth of a short solve."""
    for plain, module, names in _IMPORT.findall(source.read_text(encoding="utf-8")):
        yield plain or module
        yield from (f"{module}.{name}" for name in re.findall(r"\w+", names))


def stage_parts(stage: str) -> tuple[list[Path], list[str]]:
    """The sources and the libraries that can change a stage's output."""
    sources: set[Path] = set()
    libraries: set[str] = set()
    pending = list(STAGES[stage])
    for name in pending:
        top = name.partition(".")[0]
        if name.startswith(READERS) and not STAGES[stage][0].startswith(READERS):
            continue
        if top not in PACKAGES:
            libraries |= {top} - sys.stdlib_module_names
        elif name not in NEUTRAL and (source := _modules().get(name)) and source not in sources:
            sources.add(source)
            pending += [name.rpartition(".")[0], *_imports(source)]
    folder = _modules()[STAGES[stage][0]].parent
    sources |= {*folder.glob("*.mplstyle"), *folder.glob("*.html")}
    names = {name for top in libraries for name in DISTRIBUTIONS.get(top, top.lower()).split()}
    return sorted(sources), sorted(names)


def _matplotlibrc() -> Path:
    """The one in force. A notebook's MPLBACKEND is hidden, as it can make the import fail."""
    hidden = {name: os.environ.pop(name) for name in os.environ.keys() & {"MPLBACKEND"}}
    try:
        # An import statement would put Matplotlib into every stage.
        return Path(import_module("matplotlib").matplotlib_fname())
    finally:
        os.environ.update(hidden)


def stage_digest(stage: str, locked: dict[str, str] | None = None) -> str:
    """Changes with the content of what the stage runs on, and not with time stamps."""
    sources, libraries = stage_parts(stage)
    if stage == "plot":
        style = _matplotlibrc()
        if "mpl-data" not in style.parts:  # it is the user's own
            sources.append(style)
    versions = [(installed_version(name), (locked or {}).get(name)) for name in libraries]
    # Under `snakemake --sdm conda`, the workflow cannot see the versions that its jobs have.
    return digest([*map(file_digest, sources), os.environ.get("ADAREG_ENVIRONMENT", versions)])
