"""The folder that `adareg init` writes: the workflow, and all that it takes to rebuild it."""

from base64 import urlsafe_b64encode
from contextlib import suppress
from hashlib import sha256
from importlib import metadata
from io import BytesIO
from pathlib import Path
import re
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

from adareg.storage.provenance import PACKAGE, source_files
from pipeline_src.errors import InputError
from pipeline_src.storage.files import replacing
from pipeline_src.storage.versions import installed_version, revision

WORKFLOW = ("Snakefile", "workflow", "profiles", "config", "environment.yml")
LOCKS = ("conda.lock", "conda-pypi.lock", "requirements.lock")
ENVIRONMENT = ("run", "scripts/build-environment", "scripts/install_conda.py", *LOCKS)
IGNORED = Path(__file__).with_name("project_gitignore")
README = Path(__file__).with_name("project_readme.md")
LINK_TO_MANUAL = re.compile(rb"\[([^]]*)\]\(\.\./(docs/[^)#]*)[^)]*\)")


def _packaged(parts: tuple[str, ...]) -> dict[str, bytes]:
    root = PACKAGE / "workflow_files"  # in a wheel; a checkout has them beside the package
    root = root if root.is_dir() else PACKAGE.parent
    paths = (path for part in parts for path in [root / part, *(root / part).rglob("*")])
    files = (path for path in paths if path.is_file() and path.suffix != ".pyc")
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in files}


def _wheel(version: str) -> bytes:
    """The sources that are running, as a wheel. The same sources give the same bytes."""
    files = {
        f"{package.replace('.', '/')}/{path.name}": path.read_bytes()
        for package, path in source_files()
        if not package.startswith("adareg.workflow_files")
    }
    packaged = _packaged(WORKFLOW + ENVIRONMENT)
    files |= {f"adareg/workflow_files/{name}": content for name, content in packaged.items()}
    description = None
    with suppress(metadata.PackageNotFoundError):
        description = metadata.distribution("adareg").read_text("METADATA")
    about = {
        "METADATA": description or f"Metadata-Version: 2.1\nName: adareg\nVersion: {version}\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "entry_points.txt": "[console_scripts]\nadareg = adareg.cli:main\n",
    }
    info = f"adareg-{version}.dist-info"
    files |= {f"{info}/{name}": text.encode() for name, text in about.items()}

    record = ""
    with ZipFile(stream := BytesIO(), "w") as wheel:
        for name, content in sorted(files.items()):
            wheel.writestr(ZipInfo(name), content, ZIP_DEFLATED)
            checksum = urlsafe_b64encode(sha256(content).digest()).decode().rstrip("=")
            record += f"{name},sha256={checksum},{len(content)}\n"
        wheel.writestr(ZipInfo(f"{info}/RECORD"), f"{record}{info}/RECORD,,\n")
    return stream.getvalue()


def _companions() -> dict[str, bytes]:
    """What a reader of the folder needs beside the workflow."""
    version = installed_version("adareg") or "0"
    wheel = f"adareg-{version}-py3-none-any.whl"
    readme = README.read_text(encoding="utf-8")
    return _packaged(ENVIRONMENT) | {
        wheel: _wheel(version),
        "README.md": readme.format(version=version, revision=revision(), wheel=wheel).encode(),
        ".gitignore": IGNORED.read_bytes(),
    }


def copy_workflow(folder: Path) -> list[Path]:
    """Never overwrites. Returns the files, such as a README, of which the folder has its own."""
    workflow = _packaged(WORKFLOW)
    workflow["config/README.md"] = LINK_TO_MANUAL.sub(rb"\1 (`\2`)", workflow["config/README.md"])
    files = {folder / name: content for name, content in (workflow | _companions()).items()}
    present = [path for path in files if path.exists()]
    kept = [path for path in present if not path.is_file() or path.read_bytes() != files[path]]
    if clash := next((folder / name for name in workflow if folder / name in kept), None):
        raise InputError(f"{clash}: exists and would be overwritten. Choose an empty folder.")
    for path in files.keys() - present:
        with replacing(path) as unfinished:
            unfinished.write_bytes(files[path])
            if files[path].startswith(b"#!"):
                mode = unfinished.stat().st_mode
                unfinished.chmod(mode | (mode & 0o444) >> 2)  # whoever may read it may run it
    return kept
