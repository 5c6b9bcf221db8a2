"""The starting mesh of a case, and the file in which it passes from `adareg mesh` to a solve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
import json
from pathlib import Path

import netCDF4

from adareg.geometry.arrays import l_shape
from adareg.settings.domain import Domain
from adareg.storage.identity import mesh_identity, mesh_source
from adareg.storage.layout import LABELS
from adareg.storage.provenance import file_digest, input_digest
from pipeline_src.errors import InputError, WriteError, keeping_warnings, raised_in
from pipeline_src.geometry.cells import Labels, Mesh
from pipeline_src.geometry.shapes import box
from pipeline_src.storage.files import replacing
from pipeline_src.storage.layout import FORMAT_VERSION, MESH
from pipeline_src.storage.variables import add_variable


@dataclass(frozen=True)
class StartingMesh:
    """A case's first mesh, with where it came from."""

    mesh: Mesh
    source: str
    """The fingerprint of the domain's settings and files; empty if that is not known."""
    identity: str
    warnings: list[str]
    file: str = ""
    """The one from `adareg mesh` that it was read from, if any."""


def write_mesh(start: StartingMesh, path: Path) -> None:
    """Write the file that `adareg mesh` makes."""
    mesh = start.mesh
    with replacing(path) as unfinished, netCDF4.Dataset(unfinished, "w") as file:
        file.setncatts({"format_version": FORMAT_VERSION, "cell_type": mesh.cell_type})
        file.setncatts({"source": start.source, "identity": start.identity})
        file.warnings = "\n".join(start.warnings)
        add_variable(file, "x", ("vertex", "dim"), mesh.x, MESH["x"])
        add_variable(file, "cells", ("cell", "corner"), mesh.cells, MESH["cells"])
        for name, labels in mesh.labels.items():
            along = ("cell", "facet")[: labels.numbers.ndim]
            add_variable(file, name, along, labels.numbers, LABELS[name])
            file[name].tags = json.dumps(labels.tags)


def read_mesh(path: Path) -> StartingMesh:
    """The starting mesh in a file from `adareg mesh`."""
    try:
        with netCDF4.Dataset(path) as file:
            file.set_auto_mask(False)
            stored = file.__dict__
            having = (name for name in LABELS if name in file.variables)
            labels = {name: Labels(file[name][:], json.loads(file[name].tags)) for name in having}
            mesh = Mesh(file.cell_type, file["x"][:], file["cells"][:], labels)
            identity = stored.get("identity") or file_digest(path)
            warnings = stored.get("warnings", "").splitlines()
            return StartingMesh(mesh, stored.get("source", ""), identity, warnings, str(path))
    except (OSError, AttributeError, IndexError) as error:
        if not raised_in(error, "netCDF4"):
            raise
        raise InputError(f"{path}: is not a file from `adareg mesh`. Make it again.") from None


def starting_mesh(domain: Domain) -> Mesh:
    """The mesh of a built-in shape, or that in the user's file."""
    if domain.file is not None:
        from adareg.readers.meshes.domain import domain_mesh  # its libraries are slow to import

        file, *tags = map(Path, domain.files)
        mesh = domain_mesh(file, tags)
        return replace(mesh, x=(domain.scale or 1) * mesh.x)
    if domain.cell_type is None or domain.cells is None:
        raise InputError("domain: stood for a Python object. Pass the mesh itself again.")
    if domain.shape == "lshape":
        return l_shape(domain.cell_type, domain.cells[0])
    return box(domain.cell_type, domain.divisions, domain.size or [1.0] * len(domain.divisions))


def unchanged[T](files: Sequence[str], read: Callable[[], T]) -> tuple[T, list[str]]:
    """What was read, and the fingerprints of the files that it really came from."""
    before = list(map(input_digest, files))
    result = read()
    for file, fingerprint in zip(files, before, strict=True):
        if input_digest(file) != fingerprint:
            raise WriteError(f"{file}: changed while it was read. Run the same command again.")
    return result, before


def read_domain(domain: Domain) -> StartingMesh:
    """The starting mesh with its fingerprints and the warnings of its reader."""
    with keeping_warnings([]) as warnings:
        mesh, contents = unchanged(domain.files, lambda: starting_mesh(domain))
    source = mesh_source(domain, contents)
    return StartingMesh(mesh, source, mesh_identity(domain, source), warnings)
