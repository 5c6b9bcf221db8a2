"""A case made ready to run: validated, with its mesh and its target loaded."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

from mpi4py import MPI

from pipeline_src.errors import InputError
from pipeline_src.inputs.cells import Mesh
from pipeline_src.inputs.domains import starting_mesh
from pipeline_src.inputs.targets import Target, target_of
from pipeline_src.numerics import supplied
from pipeline_src.numerics.parallel import together
from pipeline_src.provenance import digest, input_digest, stage_digest
from pipeline_src.settings.case import Case, case_document, validate_case
from pipeline_src.settings.document import Document
from pipeline_src.storage.meshes import read_mesh


@dataclass(frozen=True)
class Job:
    case: Case
    mesh: Mesh
    target: Target
    comm: MPI.Intracomm
    document: Document
    inputs: list[str]
    """The files that it was read from."""
    identity: str
    """Equal for two jobs only if one may resume the other."""


def prepare(
    source: Mapping[str, Any] | str | os.PathLike[str], mesh_file: Path | None = None
) -> Job:
    """`mesh_file` is the case's starting mesh, where `adareg mesh` has made it already."""
    if not isinstance(source, Mapping | str | os.PathLike):
        raise InputError(f"case: must be a mapping or a path, not {type(source).__name__}.")
    given = source if isinstance(source, Mapping) else {}
    domain, target = given.get("domain"), given.get("target")
    comm, own_mesh, own_target = MPI.COMM_WORLD, None, None
    stand_ins = {}
    if supplied.is_mesh(domain):
        comm, own_mesh = supplied.mesh_arrays(domain)
        stand_ins["domain"] = {"python": "DOLFINx mesh"}
    if callable(target):
        own_target = supplied.target_from(target)
        stand_ins["target"] = {"python": getattr(target, "__name__", type(target).__name__)}

    def load() -> Job:
        document = case_document(source)
        document.data.update(stand_ins)
        case = validate_case(document)
        mesh = own_mesh or (read_mesh(mesh_file) if mesh_file else starting_mesh(case.domain))
        if conflict := case.conflict_with(mesh.cell_type, len(mesh.x)):
            raise document.error(tuple(conflict[0].split(".")), conflict[1])
        case = case.completed_for(mesh.dim)
        files = [case.domain.file, case.target.file, str(mesh_file) if mesh_file else None]
        identity = [case.to_json(), stage_digest("solve"), *map(input_digest, files)]
        if stand_ins:  # nothing tells whether a Python object is the same as last time
            identity.append(uuid4().hex)
        inputs = [path for path in [*files, document.source] if path and os.path.isfile(path)]
        target = own_target or target_of(case, mesh)
        return Job(case, mesh, target, comm, document, inputs, digest(identity))

    return together(comm, load)
