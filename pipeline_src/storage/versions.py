"""The versions of the sources and of the libraries, which a run file records."""

from contextlib import suppress
from functools import cache
from importlib import import_module
import json
import os
from pathlib import Path
import re
import subprocess
import sys

ROOT = Path(__file__).parents[2]
"""The folder that holds the package: a checkout, or where it is installed."""


@cache
def _installed() -> dict[str, str]:
    """Read from the names of the packages' records, as `importlib.metadata` takes far longer."""
    versions: dict[str, str] = {}
    for folder in filter(os.path.isdir, sys.path):
        for entry in os.listdir(folder):
            if found := re.fullmatch(r"([^-]+)-([^-]+)(-py.*)?\.(dist|egg)-info", entry):
                versions.setdefault(found[1].lower().replace(".", "_"), found[2])
    return versions


def installed_version(library: str) -> str | None:
    """The version of a distribution, found without importing it."""
    return _installed().get(re.sub(r"[-.]", "_", library.lower()))


def library_versions() -> dict[str, str]:
    """The attributes `*_version` of a run file."""
    libraries = ["adareg", "fenics-basix", "fenics-ffcx", "fenics-ufl", "numpy", "netCDF4"]
    versions = {name.removeprefix("fenics-"): installed_version(name) for name in libraries}
    versions["dolfinx"] = import_module("dolfinx").__version__
    versions["petsc"] = import_module("petsc4py").__version__
    return {f"{name}_version": version or "unknown" for name, version in versions.items()}


@cache
def revision() -> str:
    """The git commit of the sources, where that is known; otherwise the package's version."""
    if (ROOT / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            git = ["git", "--no-optional-locks", "-C", str(ROOT)]
            status = ["status", "--porcelain", "--", "pipeline_src", "adareg"]
            commit, changes = (
                subprocess.run([*git, *command], capture_output=True, text=True, check=True).stdout
                for command in (["rev-parse", "HEAD"], status)
            )
            return commit.strip() + ("-modified" if changes else "")
    from importlib import metadata

    with suppress(metadata.PackageNotFoundError, KeyError):
        origin = metadata.distribution("adareg").read_text("direct_url.json") or "{}"
        return str(json.loads(origin)["vcs_info"]["commit_id"])
    return f"release {installed_version('adareg') or 'unknown'}"
