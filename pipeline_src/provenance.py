"""What a result was made from: fingerprints of sources, libraries and input files."""

import hashlib
import json
import re
import subprocess
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

PACKAGE = Path(__file__).parent

_MESHING = ["inputs/cells.py", "inputs/domains.py", "inputs/meshfile.py"]
_STACK = "dolfinx-solver-real fenics-dolfinx fenics-basix fenics-ffcx fenics-ufl mpi4py mpich"
_READING = ["storage/reader.py", "inputs/cells.py"]
# For each stage, the sources and the libraries that can change its output.
STAGES = {
    "mesh": ([*_MESHING, "storage/meshes.py", "storage/variables.py"], ["numpy", "meshio", "h5py"]),
    "solve": (
        [
            *("numerics/*.py", "inputs/*.py", "job.py", "runner.py"),
            *("settings/case.py", "settings/expression.py", "settings/text.py"),
            *("storage/layout.py", "storage/writer.py", "storage/checkpoint.py"),
            *("storage/appender.py", "storage/variables.py"),
        ],
        [*_STACK.split(), "numpy", "scipy", "netcdf4", "h5py", "isal", "meshio", "pillow"],
    ),
    "spectrum": (["conditioning/*.py", "numerics/*.py", *_READING], _STACK.split()),
    "plot": (
        ["plots/*.py", "plots/*.mplstyle", "storage/linear.py", *_READING],
        ["matplotlib", "imageio-ffmpeg"],
    ),
    "report": (["report/*.*", "settings/published.py", *_READING], ["jinja2"]),
}


def digest(parts: Iterable[object]) -> str:
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()[:16]


def file_digest(path: str | Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def input_digest(path: str | None) -> str:
    """Of a user's file, with the data files that an XDMF file points to."""
    if path is None:
        return ""
    files = [Path(path)]
    if files[0].suffix.lower() in (".xdmf", ".xmf"):
        names = re.findall(rb">\s*([^<>:\n]+\.(?:h5|hdf5?|bin))\b", files[0].read_bytes())
        files += [files[0].parent / name.decode(errors="replace") for name in sorted(set(names))]
    return digest(file_digest(file) for file in files if file.is_file())


@cache
def installed_version(library: str) -> str | None:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(library)
    return None


def locked_versions(lock: Path) -> dict[str, str]:
    text = lock.read_text(errors="replace") if lock.is_file() else ""
    return dict(re.findall(r"^([\w.-]+)==(\S+)", text.lower(), re.MULTILINE))


def stage_digest(stage: str, locked: dict[str, str] | None = None) -> str:
    """Changes with the content of what the stage runs on, and not with time stamps."""
    patterns, libraries = STAGES[stage]
    sources = sorted({path for pattern in patterns for path in PACKAGE.glob(pattern)})
    versions = [(installed_version(name), (locked or {}).get(name)) for name in libraries]
    return digest([*map(file_digest, sources), *versions])


def revision() -> str:
    """The git commit of the sources, where that is known; otherwise the package's version."""
    if (PACKAGE.parent / ".git").exists():
        with suppress(OSError, subprocess.CalledProcessError):
            git = ["git", "--no-optional-locks", "-C", str(PACKAGE)]
            commit, changes = (
                subprocess.run([*git, *command], capture_output=True, text=True, check=True).stdout
                for command in (["rev-parse", "HEAD"], ["status", "--porcelain", "."])
            )
            return commit.strip() + ("-modified" if changes else "")
    with suppress(metadata.PackageNotFoundError, KeyError):
        origin = metadata.distribution("adareg").read_text("direct_url.json") or "{}"
        return str(json.loads(origin)["vcs_info"]["commit_id"])
    return f"release {installed_version('adareg')}"
