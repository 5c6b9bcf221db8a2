"""A case made ready to run: validated, with its mesh and its data loaded."""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
import os
from pathlib import Path
from typing import Any
from uuid import uuid4

from mpi4py import MPI
import numpy as np

from adareg.case import supplied
from adareg.case.domains import StartingMesh, read_domain, read_mesh, unchanged
from adareg.case.evaluation import Tags, evaluator, fields_of
from adareg.case.fields import Fields, Loaded, Readings
from adareg.case.inner_facets import with_inner_facets_chosen
from adareg.case.own_functions import rules_of, text_of
from adareg.errors import NoMemory, reading
from adareg.interpolant import Interpolant
from adareg.readers.references import files_of
from adareg.settings import own_code
from adareg.settings.case import Case, CaseSource, case_document, own_sources, validate_case
from adareg.settings.document import Document, Key, key_of
from adareg.settings.domain import Domain
from adareg.settings.fields import formulas
from adareg.settings.own_code import Sources
from adareg.storage.identity import located_source, mesh_source, run_identity
from adareg.storage.provenance import digest, input_digest
from pipeline_src.errors import InputError, keeping_warnings, warn
from pipeline_src.geometry.cells import Labels, Mesh
from pipeline_src.parallel.root import deal, on_root, together
from pipeline_src.run.limits import REMEDY, Limits

COPIES = 3
"""A step of the actuators holds their responses at least so many times."""


@dataclass(frozen=True)
class Job:
    """A case with its mesh and its fields, as every rank holds it."""

    case: Case
    block: Mesh
    """This rank's share of the starting mesh."""
    fields: Fields
    comm: MPI.Intracomm
    files: "Files"
    limits: Limits
    warnings: list[str]
    own_text: str = ""
    """The text of the user's functions."""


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
    sensors: Readings | None


def _read_files(
    case: Case, document: Document, start: StartingMesh, own_fields: Loaded, sources: Sources
) -> tuple[Files, Mesh]:
    mesh = start.mesh
    if conflict := case.conflict_with(mesh.cell_type, len(mesh.x), len(mesh.cells)):
        raise document.error(key_of(conflict[0]), conflict[1])
    if not any(getattr(f, "tag", None) or getattr(f, "tags", None) for _, f in formulas(case)):
        mesh = replace(mesh, labels={})
    tags = {name: labels.tags for name, labels in mesh.labels.items()}
    box = np.stack([mesh.x.min(axis=0), mesh.x.max(axis=0)])
    data: dict[Key, Interpolant] = {}
    loaded = ChainMap(data, own_fields)
    evaluable = evaluator(case.completed_for(mesh.dim), document, loaded, tags, box)
    mesh = with_inner_facets_chosen(mesh, case, evaluable)

    def read() -> Readings | None:
        # These imports are slow, and most cases need neither.
        if case.data_files:
            from adareg.case.loading import load_files

            load_files(case, mesh, evaluable, loaded)
        if not case.sensors:
            return None
        from adareg.case.sensors import read_sensors

        return read_sensors(case.sensors, mesh, document)

    sensors, digests = unchanged(case.data_files, read)
    identity = run_identity(case, start.identity, digests + own_code.digests(sources))
    has_objects = sources.keys() != case.adapt.own_functions.keys()
    if has_objects or case.domain.python or any(field.python for _, field in formulas(case)):
        # Nothing tells whether a Python object is the same as last time.
        identity = uuid4().hex[:16]
    named = [*case.domain.files, *case.data_files, start.file, document.source]
    named += [str(module.path) for modules in sources.values() for module in modules.values()]
    paths = [str(f) for path in filter(None, named) for f in files_of(Path(path)) if f.is_file()]
    source = digest([start.source, *digests])
    return Files(paths, source, identity, mesh.cell_type, box, tags, data, sensors), mesh


def _starting_mesh(domain: Domain, supplied: Mesh | None, file: Path | None) -> StartingMesh:
    if supplied:
        from adareg.geometry.checks import check_geometry  # SciPy is slow to import

        with reading(None, "domain"):
            check_geometry(supplied)
        return StartingMesh(supplied, "", "", [])
    if file is None:
        return read_domain(domain)
    start = read_mesh(file)
    for warning in start.warnings:
        warn(warning)
    contents = list(map(input_digest, domain.files))
    known = ("", mesh_source(domain, contents), located_source(domain.to_json(), contents))
    if start.source not in known:
        warn(f"{file}: was made from another domain than the case has now. Make it again.")
    return start


def prepare(source: CaseSource, mesh_file: Path | None = None, to_solve: bool = True) -> Job:
    """`mesh_file` is the case's starting mesh, where `adareg mesh` has made it already.

    Only if it is `to_solve` are the files of the user's functions read and run.
    """
    if not isinstance(source, Mapping | str | os.PathLike | Document):
        raise InputError(f"case: must be a mapping or a path, not {type(source).__name__}.")
    comm = MPI.COMM_WORLD
    own_mesh = None
    own_fields: dict[Key, Interpolant] = {}
    objects: dict[str, Any] = {}
    if isinstance(source, Mapping):
        source, objects = supplied.without_rules(source)
        if (given := supplied.mesh_in(source.get("domain"))) is not None:
            comm = given.comm
            own_mesh = supplied.mesh_arrays(source["domain"])
            source = {**source, "domain": {"python": "DOLFINx mesh"}}
        source = supplied.with_stand_ins(source, own_fields)
    document = together(comm, lambda: case_document(source))
    case = together(comm, lambda: validate_case(document))
    sources = on_root(comm, lambda: own_sources(case, document.error)) if to_solve else {}
    limits = Limits(comm)
    place = document.place(("domain",))
    mesh = Mesh("interval", np.empty(0), np.empty(0))

    def check_size(cell_type: str, cells: int) -> None:
        size = case.size(cell_type, cells)
        actuators = len(case.actuators)
        # Eight bytes for each response at each enriched node, and for each pair of actuators.
        of_actuators = 8 * COPIES * actuators * (2 * size.nodes + actuators)
        if shortage := limits.shortage(size, of_actuators):
            unknowns = f"{size.unknowns:,} unknowns"
            if actuators:
                unknowns += f" and {actuators:,} actuators"
            raise NoMemory(f"{place}: domain: has about {unknowns}, so {shortage} {REMEDY}")

    def read() -> Files:
        nonlocal mesh
        for key in case.ignored_keys:
            warn(str(document.error(("adapt", key), "has no effect under `balanced`. Remove it.")))
        if shape := case.domain.cell_type:
            check_size(shape, case.domain.total_cells)
        start = _starting_mesh(case.domain, own_mesh, mesh_file)
        mesh = start.mesh
        warnings.extend(warning for warning in start.warnings if warning not in warnings)
        check_size(mesh.cell_type, len(mesh.cells))
        files, mesh = _read_files(case, document, start, own_fields, sources)
        return files

    def dealt(array: np.ndarray) -> np.ndarray:
        return deal(comm, [array], len(array))

    with keeping_warnings([]) as warnings:
        load_rules = partial(rules_of, case, document, sources, objects, comm)
        rules = together(comm, load_rules) if to_solve else {}
        files = on_root(comm, read)
    labels = {
        name: Labels(dealt(mesh.labels[name].numbers if comm.rank == 0 else mesh.cells), tags)
        for name, tags in files.tags.items()
    }
    block = Mesh(files.cell_type, dealt(mesh.x), dealt(mesh.cells), labels)
    case = case.completed_for(block.dim)
    evaluable = evaluator(case, document, files.data | own_fields, files.tags, files.box)
    fields = fields_of(case, evaluable, block.dim, files.sensors)
    fields = replace(fields, functions=rules)
    return Job(case, block, fields, comm, files, limits, warnings, text_of(sources, objects))
