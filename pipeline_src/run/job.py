"""A case made ready to run: validated, with its mesh and its target loaded."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

from mpi4py import MPI

import numpy as np

from pipeline_src.errors import InputError, keeping_warnings, reading, warn
from pipeline_src.inputs import supplied
from pipeline_src.inputs.domains import read_domain, unchanged
from pipeline_src.inputs.references import files_of
from pipeline_src.inputs.targets import Target, built_in_target, target_from_file
from pipeline_src.mesh.cells import Mesh
from pipeline_src.mesh.parallel.root import deal, on_root, together
from pipeline_src.run.limits import Limits
from pipeline_src.settings.case import Case, Domain, case_document, validate_case
from pipeline_src.settings.document import Document
from pipeline_src.settings.size import Size
from pipeline_src.storage.identity import run_identity
from pipeline_src.storage.meshes import StartingMesh, read_mesh
from pipeline_src.storage.provenance import digest, input_digest


@dataclass(frozen=True)
class Job:
    case: Case
    block: Mesh
    """This rank's share of the starting mesh."""
    target: Target
    comm: MPI.Intracomm
    document: Document
    inputs: list[str]
    """The files that it was read from."""
    identity: str
    """Equal for two jobs only if one may resume the other."""
    limits: Limits
    warnings: list[str]


def _starting_mesh(domain: Domain, supplied: Mesh | None, file: Path | None) -> StartingMesh:
    if supplied:
        from pipeline_src.mesh.checks import check_geometry  # SciPy is slow to import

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
    source: Mapping[str, Any] | str | os.PathLike[str], mesh_file: Path | None = None
) -> Job:
    """`mesh_file` is the case's starting mesh, where `adareg mesh` has made it already."""
    if not isinstance(source, Mapping | str | os.PathLike):
        raise InputError(f"case: must be a mapping or a path, not {type(source).__name__}.")
    given: Any = source if isinstance(source, Mapping) else {}
    domain, target = given.get("domain"), given.get("target")
    comm, own_mesh, own_target = MPI.COMM_WORLD, None, None
    stand_ins = {}
    if supplied.is_mesh(domain):
        comm, own_mesh = domain.comm, supplied.mesh_arrays(domain)
        stand_ins["domain"] = {"python": "DOLFINx mesh"}
    if callable(target):
        own_target = supplied.target_from(target)
        stand_ins["target"] = {"python": getattr(target, "__name__", type(target).__name__)}

    def read_case() -> tuple[Document, Case]:
        document = case_document(source)
        document.data.update(stand_ins)
        return document, validate_case(document)

    document, case = together(comm, read_case)
    limits, place, read = Limits(comm), document.place(("domain",)), []

    def read_files() -> tuple[str, Target | None, str, list[str]]:
        """The cell type, the target if it is data, the identity, and the files that were read."""
        if shape := case.domain.cell_type:
            limits.check_start(Size(shape, case.degree, case.domain.total_cells), place)
        start = _starting_mesh(case.domain, own_mesh, mesh_file)
        read.append(mesh := start.mesh)
        warnings.extend(warning for warning in start.warnings if warning not in warnings)
        if conflict := case.conflict_with(mesh.cell_type, len(mesh.x), len(mesh.cells)):
            raise document.error(tuple(conflict[0].split(".")), conflict[1])
        limits.check_start(Size(mesh.cell_type, case.degree, len(mesh.cells)), place)
        data, digests = unchanged(
            case.data_files,
            lambda: target_from_file(case.target, mesh) if case.target.file else None,
        )
        # Nothing tells whether a Python object is the same as last time.
        identity = (
            uuid4().hex[:16] if stand_ins else run_identity(case.to_json(), start.identity, digests)
        )
        named = [case.domain.file, *case.data_files, str(mesh_file or ""), document.source]
        files = [file for path in filter(None, named) for file in files_of(Path(path))]
        return mesh.cell_type, data, identity, [str(file) for file in files if file.is_file()]

    with keeping_warnings([]) as warnings:
        cell_type, data, identity, inputs = on_root(comm, read_files)
    x, cells = (read[0].x, read[0].cells) if read else (np.empty(0), np.empty(0))
    block = Mesh(cell_type, deal(comm, [x], len(x)), deal(comm, [cells], len(cells)))
    case = case.completed_for(block.dim)
    target = own_target or data or built_in_target(case, block.dim)
    return Job(case, block, target, comm, document, inputs, identity, limits, warnings)
