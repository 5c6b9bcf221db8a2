"""Copies the workflow out of the package, for `adareg init`."""

from pathlib import Path
import shutil

from adareg.storage.provenance import PACKAGE
from pipeline_src.errors import InputError
from pipeline_src.storage.files import replacing

PARTS = ("Snakefile", "workflow", "profiles", "config", "environment.yml")


def copy_workflow(folder: Path) -> None:
    """Never overwrites: a file that is there already must be the same as the package's."""
    root = PACKAGE / "workflow_files"  # in a wheel; a checkout has them beside the package
    root = root if root.is_dir() else PACKAGE.parent
    sources = [path for part in PARTS for path in [root / part, *(root / part).rglob("*")]]
    copies = {
        folder / path.relative_to(root): path
        for path in sources
        if path.is_file() and path.suffix != ".pyc"
    }
    for copy, source in copies.items():
        if copy.exists() and (not copy.is_file() or copy.read_bytes() != source.read_bytes()):
            raise InputError(f"{copy}: exists and would be overwritten. Choose an empty folder.")
    for copy, source in copies.items():
        with replacing(copy) as unfinished:
            shutil.copyfile(source, unfinished)
