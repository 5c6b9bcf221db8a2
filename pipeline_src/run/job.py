"""A case made ready to run: validated, with its mesh and its data loaded."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

from mpi4py import MPI

import numpy as np

from pipeline_src.errors import InputError, keeping_warnings, reading, warn
from pipeline_src.fem import supplied
from pipeline_src.fem.parallel.root import deal, on_root, together
from pipeline_src.geometry.cells import Labels, Mesh
from pipeline_src.inputs.data.common import Interpolant
from pipeline_src.inputs.domains import read_domain, unchanged
from pipeline_src.inputs.fields import Fields, Tags, fields_of
from pipeline_src.run.limits import Limits
from pipeline_src.settings.case import Case, case_document, validate_case
from pipeline_src.settings.document import Document, Key
from pipeline_src.settings.domain import Domain
from pipeline_src.settings.fields import Target, formulas
from pipeline_src.settings.size import Size
from pipeline_src.storage.identity import run_identity
from pipeline_src.storage.meshes import StartingMesh, read_mesh
from pipeline_src.storage.provenance import digest, input_digest
from pipeline_src.storage.references import files_of


@dataclass(frozen=True)
class Job:
    case: Case
    block: Mesh
    """This rank's share of the starting mesh."""
    fields: Fields
    comm: MPI.Intracomm
    files: "Files"
    limits: Limits
    warnings: list[str]


@dataclass(frozen=True)
class Files:
    """What rank 0 found in a case's files, but for the mesh's arrays."""

    paths: list[str]
    source: str
    """A fingerprint of their content."""
    identity: str
    """Equal for two jobs only if one may resume the other."""
    cell_type: str
    box: np.ndarray
    tags: dict[str, Tags]
    data: dict[Key, Interpolant]


def _read_data(case: Case, mesh: Mesh) -> dict[Key, Interpolant]:
    given = {k: f for k, f in formulas(case) if isinstance(f, Target) and f.file}
    if not given:
        return {}
    from pipeline_src.inputs.data.files import read_data  # SciPy is slow to import

    return {
        key: read_data(Path(str(f.file)), mesh, f.variable, f.extent, ".".join(map(str, key)))
        for key, f in given.items()
    }


def _read_files(
    case: Case, document: Document, start: StartingMesh, mesh_file: Path | None
) -> Files:
    mesh = start.mesh
    if conflict := case.conflict_with(mesh.cell_type, len(mesh.x), len(mesh.cells)):
        raise document.error(tuple(conflict[0].split(".")), conflict[1])
    data, digests = unchanged(case.data_files, lambda: _read_data(case, mesh))
    identity = run_identity(case.to_json(), start.identity, digests)
    if case.domain.python or any(field.python for _, field in formulas(case)):
        identity = uuid4().hex[
            :16
        ]  # nothing tells whether a Python object is the same as last time
    named = [case.domain.file, *case.data_files, str(mesh_file or ""), document.source]
    paths = [str(f) for path in filter(None, named) for f in files_of(Path(path)) if f.is_file()]
    box = np.stack([mesh.x.min(axis=0), mesh.x.max(axis=0)])
    uses_tags = any(getattr(f, "tag", None) or getattr(f, "tags", None) for _, f in formulas(case))
    tags = {name: labels.tags for name, labels in mesh.labels.items() if uses_tags}
    return Files(paths, digest([start.source, *digests]), identity, mesh.cell_type, box, tags, data)


def _starting_mesh(domain: Domain, supplied: Mesh | None, file: Path | None) -> StartingMesh:
    if supplied:
        from pipeline_src.geometry.checks import check_geometry  # SciPy is slow to import

        with reading(None, "domain"):
            check_geometry(supplied)
        return StartingMesh(supplied, "", "", [])
    if file is None:
        return read_domain(domain)
    start = read_mesh(file)
    for warning in start.warnings:
        warn(warning)
    if start.source not in ("", digest([domain.to_json(), input_digest(domain.file)])):
        warn(f"{file}: was made from another domain than the case has now. Make it again.")
    return start


def prepare(
    source: Mapping[str, Any] | str | os.PathLike[str] | Document, mesh_file: Path | None = None
) -> Job:
    """`mesh_file` is the case's starting mesh, where `adareg mesh` has made it already."""
    if not isinstance(source, Mapping | str | os.PathLike | Document):
        raise InputError(f"case: must be a mapping or a path, not {type(source).__name__}.")
    comm = MPI.COMM_WORLD
    own_mesh = None
    own_fields: dict[Key, Interpolant] = {}
    if isinstance(source, Mapping):
        if (given := supplied.mesh_in(source.get("domain"))) is not None:
            comm = given.comm
            own_mesh = supplied.mesh_arrays(source["domain"])
            source = {**source, "domain": {"python": "DOLFINx mesh"}}
        source = supplied.with_stand_ins(source, own_fields)
    document = together(comm, lambda: case_document(source))
    case = together(comm, lambda: validate_case(document))
    limits = Limits(comm)
    place = document.place(("domain",))
    mesh = Mesh("interval", np.empty(0), np.empty(0))

    def read() -> Files:
        nonlocal mesh
        for key in case.ignored_keys:
            warn(str(document.error(("adapt", key), "has no effect under `balanced`. Remove it.")))
        if shape := case.domain.cell_type:
            limits.check_start(Size(shape, case.degree, case.domain.total_cells), place)
        start = _starting_mesh(case.domain, own_mesh, mesh_file)
        mesh = start.mesh
        warnings.extend(warning for warning in start.warnings if warning not in warnings)
        limits.check_start(Size(mesh.cell_type, case.degree, len(mesh.cells)), place)
        return _read_files(case, document, start, mesh_file)

    def dealt(array: np.ndarray) -> np.ndarray:
        return deal(comm, [array], len(array))

    with keeping_warnings([]) as warnings:
        files = on_root(comm, read)
    labels = {
        name: Labels(dealt(mesh.labels[name].numbers if comm.rank == 0 else mesh.cells), tags)
        for name, tags in files.tags.items()
    }
    block = Mesh(files.cell_type, dealt(mesh.x), dealt(mesh.cells), labels)
    case = case.completed_for(block.dim)
    fields = fields_of(case, document, files.data | own_fields, files.tags, files.box)
    return Job(case, block, fields, comm, files, limits, warnings)
