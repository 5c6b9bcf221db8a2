"""The starting mesh of a case."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from adareg.geometry.arrays import l_shape
from adareg.settings.domain import Domain
from adareg.storage.identity import mesh_identity, mesh_source
from adareg.storage.meshes import StartingMesh
from adareg.storage.provenance import input_digest
from pipeline_src.errors import InputError, WriteError, keeping_warnings
from pipeline_src.geometry.cells import Mesh
from pipeline_src.geometry.shapes import box


def read_mesh_file(path: Path, tags: Sequence[Path] = (), scale: float = 1) -> Mesh:
    from adareg.readers.meshes.domain import domain_mesh  # its libraries are slow to import

    mesh = domain_mesh(path, tags)
    return replace(mesh, x=scale * mesh.x)


def starting_mesh(domain: Domain) -> Mesh:
    if domain.file is not None:
        file, *tags = map(Path, domain.files)
        return read_mesh_file(file, tags, domain.scale or 1)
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
    with keeping_warnings([]) as warnings:
        mesh, contents = unchanged(domain.files, lambda: starting_mesh(domain))
    source = mesh_source(domain, contents)
    return StartingMesh(mesh, source, mesh_identity(domain, source), warnings)
