"""A case made ready to run: validated, with its mesh and its data loaded."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
import os
from pathlib import Path

from mpi4py import MPI

from adareg.case import supplied
from adareg.case.affine import folded
from adareg.case.evaluation import evaluator, fields_of
from adareg.case.fields import Fields
from adareg.case.files import Files, Request, read_files
from adareg.case.guards import guarded_by_cell, guarded_record
from adareg.case.own_functions import OwnCode
from adareg.case.supplied import PythonObjects
from adareg.settings.case import Case, CaseSource, case_document, check_own_functions, validate_case
from adareg.settings.document import Document
from adareg.settings.own_code import KEYS
from pipeline_src.errors import InputError, keeping_warnings, warn
from pipeline_src.geometry.cells import Labels, Mesh
from pipeline_src.parallel.root import (
    collectively,
    from_root,
    on_root,
    require_agreement,
    scatter_array,
)
from pipeline_src.run.limits import Limits


@dataclass(frozen=True)
class Job:
    """A case with its mesh and its fields, as every rank holds it."""

    case: Case
    block: Mesh
    """This rank's share of the starting mesh."""
    fields: Fields
    comm: MPI.Intracomm
    files: Files
    limits: Limits
    warnings: list[str]
    own_code: OwnCode


def _scattered(mesh: Mesh | None, files: Files, comm: MPI.Comm) -> Mesh:
    """This rank's block of the mesh that only rank 0 has."""
    x = scatter_array(comm, mesh.x if mesh else None)
    cells = scatter_array(comm, mesh.cells if mesh else None)
    labels = {
        name: Labels(scatter_array(comm, mesh.labels[name].numbers if mesh else None), tags)
        for name, tags in files.tags.items()
    }
    return Mesh(files.cell_type, x, cells, labels)


def _request(source: CaseSource, mesh_file: Path | None, to_solve: bool) -> Request:
    if not isinstance(source, Mapping | str | os.PathLike | Document):
        raise InputError(f"case: must be a mapping or a path, not {type(source).__name__}.")
    objects = PythonObjects()
    if isinstance(source, Mapping):
        source, objects = supplied.without_objects(source)
    comm = objects.comm
    document = collectively(comm, lambda: case_document(source))
    case = collectively(comm, lambda: validate_case(document))
    require_agreement(comm, "cases", [case.to_json(), mesh_file and mesh_file.resolve()])
    unneeded = set() if to_solve else set(case.own_functions.values()) - {str(case.scheme)}
    on_root(comm, lambda: check_own_functions(case, document.error, unneeded))
    return Request(case, document, objects, mesh_file)


def _read_on_root(request: Request, limits: Limits) -> tuple[Files | None, Mesh | None]:
    if request.objects.comm.rank > 0:
        return None, None
    for key in request.case.ignored_keys:
        doubt = request.document.error(("adapt", key), "has no effect under `balanced`. Remove it.")
        warn(str(doubt))
    return read_files(request, limits)


def prepare(source: CaseSource, mesh_file: Path | None = None, to_solve: bool = True) -> Job:
    """The job of a case. Every rank has to call this.

    Args:
        source: The case's keys, or the path of its file.
        mesh_file: Its starting mesh, where `adareg mesh` has made that already.
        to_solve: False to run none of the user's functions but a scheme, which a matrix needs.
    """
    request = _request(source, mesh_file, to_solve)
    document = request.document
    objects = request.objects
    comm = objects.comm
    limits = Limits(comm)
    own_code = OwnCode(request.case, comm)

    with keeping_warnings([]) as warnings:
        keys = [key for key in request.case.own_functions if to_solve or key == "scheme"]
        collectively(comm, lambda: own_code.load(document, objects.functions, keys))
        own_code.noted()  # at once, so that the stored texts are those that ran
        found, mesh = collectively(comm, lambda: _read_on_root(request, limits))
    files = from_root(comm, found)
    block = _scattered(mesh, files, comm)

    case = request.case.completed_for(block.dim)
    posed = folded(case, files.box)
    evaluable = evaluator(posed, document, files.data | objects.fields, files.tags, files.box)
    own = own_code.functions
    fields = replace(
        fields_of(posed, evaluable, block.dim, files.sensors),
        functions={key: guarded_by_cell(own[key], key, comm) for key in KEYS if key in own},
        record=guarded_record(own["record"], comm) if "record" in own else None,
        scheme=own.get("scheme"),
        tags=files.tags,
    )
    return Job(case, block, fields, comm, files, limits, warnings, own_code)
