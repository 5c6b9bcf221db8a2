"""Starting meshes as NetCDF, which pass from the workflow's mesh rule to its solves."""

from dataclasses import dataclass
import json
from pathlib import Path

import netCDF4

from adareg.storage.layout import LABELS
from adareg.storage.provenance import file_digest
from pipeline_src.errors import InputError
from pipeline_src.geometry.cells import Labels, Mesh
from pipeline_src.storage.files import replacing
from pipeline_src.storage.layout import FORMAT_VERSION, MESH
from pipeline_src.storage.variables import add_variable


@dataclass(frozen=True)
class StartingMesh:
    mesh: Mesh
    source: str
    """The fingerprint of the domain's settings and files; empty if that is not known."""
    identity: str
    warnings: list[str]


def write_mesh(start: StartingMesh, path: Path) -> None:
    mesh = start.mesh
    with replacing(path) as unfinished, netCDF4.Dataset(unfinished, "w") as file:
        file.setncatts({"format_version": FORMAT_VERSION, "cell_type": mesh.cell_type})
        file.setncatts({"source": start.source, "identity": start.identity})
        file.warnings = "\n".join(start.warnings)
        add_variable(file, "x", ("vertex", "dim"), mesh.x, MESH["x"])
        add_variable(file, "cells", ("cell", "corner"), mesh.cells, MESH["cells"])
        for name, labels in mesh.labels.items():
            add_variable(
                file, name, ("cell", "facet")[: labels.numbers.ndim], labels.numbers, LABELS[name]
            )
            file[name].tags = json.dumps(labels.tags)


def read_mesh(path: Path) -> StartingMesh:
    try:
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            stored = file.__dict__
            labels = {
                n: Labels(v[:], json.loads(v.tags))
                for n, v in file.variables.items()
                if n in LABELS
            }
            return StartingMesh(
                Mesh(file.cell_type, file["x"][:], file["cells"][:], labels),
                stored.get("source", ""),
                stored.get("identity") or file_digest(path),
                stored.get("warnings", "").splitlines(),
            )
    except (OSError, AttributeError, IndexError):
        raise InputError(f"{path}: is not a file from `adareg mesh`. Make it again.") from None
