"""The starting mesh of a case."""

from collections.abc import Callable, Sequence
from pathlib import Path

from pipeline_src.errors import InputError, WriteError, keeping_warnings, reading
from pipeline_src.geometry.cells import Mesh
from pipeline_src.geometry.shapes import box, l_shape
from pipeline_src.settings.domain import Domain
from pipeline_src.storage.identity import mesh_identity
from pipeline_src.storage.meshes import StartingMesh
from pipeline_src.storage.provenance import digest, input_digest


def read_mesh_file(path: Path) -> Mesh:
    from pipeline_src.inputs.meshfiles.domain import domain_mesh  # its libraries are slow to import

    with reading(path, "domain"):
        return domain_mesh(path)


def starting_mesh(domain: Domain) -> Mesh:
    if domain.file is not None:
        return read_mesh_file(Path(domain.file))
    if domain.cell_type is None or domain.cells is None:
        raise InputError("domain: stood for a Python object. Pass the mesh itself again.")
    if domain.shape == "lshape":
        return l_shape(domain.cell_type, domain.cells[0])
    return box(domain.cell_type, domain.divisions, domain.size or [1.0] * len(domain.divisions))


def unchanged[T](files: Sequence[str | None], read: Callable[[], T]) -> tuple[T, list[str]]:
    """What was read, and the fingerprints of the files that it really came from."""
    before = list(map(input_digest, files))
    result = read()
    for file, fingerprint in zip(files, before, strict=True):
        if input_digest(file) != fingerprint:
            raise WriteError(f"{file}: changed while it was read. Run the same command again.")
    return result, before


def read_domain(domain: Domain) -> StartingMesh:
    with keeping_warnings([]) as warnings:
        mesh, [file] = unchanged([domain.file], lambda: starting_mesh(domain))
    source = digest([domain.to_json(), file])
    return StartingMesh(mesh, source, mesh_identity(source), warnings)
