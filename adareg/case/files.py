"""What rank 0 reads of a case: its starting mesh and its data, with their fingerprints."""

from collections import ChainMap
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from uuid import uuid4

import numpy as np

from adareg.case.domains import StartingMesh, read_domain, read_mesh, unchanged
from adareg.case.evaluation import evaluator
from adareg.case.fields import Evaluable, Loaded, Readings
from adareg.case.inner_facets import with_inner_facets_chosen, with_inner_labels
from adareg.case.supplied import PythonObjects
from adareg.errors import INFERRED, NoMemory, reading
from adareg.geometry.labels import Tags
from adareg.interpolant import Interpolant
from adareg.readers.references import files_of
from adareg.settings import own_code
from adareg.settings.case import Case
from adareg.settings.document import Document, Key, key_of
from adareg.settings.domain import Domain
from adareg.settings.fields import formulas
from adareg.storage.identity import located_source, mesh_source, run_identity
from adareg.storage.provenance import digest, input_digest
from pipeline_src.errors import keep_warnings, warn
from pipeline_src.geometry.cells import Mesh
from pipeline_src.run.limits import REMEDY, Limits

COPIES = 3
"""The least number of copies of the actuators' responses that a Newton step holds."""


@dataclass(frozen=True)
class Files:
    """What rank 0 found in a case's files, but for the mesh's arrays."""

    paths: list[str]
    source: str
    """A fingerprint of their content."""
    identity: str
    """Equal for two jobs only if one may resume the other, as far as is known before they run."""
    cell_type: str
    box: np.ndarray
    tags: dict[str, Tags]
    data: dict[Key, Interpolant]
    sensors: Readings | None
    inferred: list[str]
    """For each table, the columns that the case does not name."""


@dataclass(frozen=True)
class Request:
    """A validated case, with all that came with it."""

    case: Case
    document: Document
    objects: PythonObjects
    mesh_file: Path | None
    """The starting mesh, where `adareg mesh` has made it already."""


def _check_size(request: Request, limits: Limits, cell_type: str, cells: int) -> None:
    case = request.case
    size = case.size(cell_type, cells)
    actuators = len(case.actuators)
    # Eight bytes for each response at each enriched node, and for each pair of actuators.
    of_actuators = 8 * COPIES * actuators * (2 * size.nodes + actuators)
    if shortage := limits.shortage(size, of_actuators):
        also = f" and {actuators:,} actuators" if actuators else ""
        raise NoMemory(
            f"{request.document.place(('domain',))}: domain: has about {size.unknowns:,} "
            f"unknowns{also}, so {shortage} {REMEDY}"
        )


def _starting_mesh(domain: Domain, supplied: Mesh | None, file: Path | None) -> StartingMesh:
    if supplied:
        from adareg.geometry.checks import check_geometry  # SciPy is slow to import

        with reading(None, "domain"):
            check_geometry(supplied)
        return StartingMesh(supplied, "", "", [])
    if file is None:
        start = read_domain(domain)
        keep_warnings(start.warnings)
        return start
    start = read_mesh(file)
    for warning in start.warnings:
        warn(warning)
    contents = list(map(input_digest, domain.files))
    known = ("", mesh_source(domain, contents), located_source(domain.to_json(), contents))
    if start.source not in known:
        warn(f"{file}: was made from another domain than the case has now. Make it again.")
    return start


def _read_data(
    request: Request, mesh: Mesh, evaluable: Evaluable, loaded: Loaded
) -> Readings | None:
    """Add the fields of the case's files to `loaded`, and return any sensors."""
    case = request.case
    # These imports are slow, and most cases need neither.
    if case.data_files:
        from adareg.case.loading import load_files

        load_files(case, mesh, evaluable, loaded)
    if not case.sensors:
        return None
    from adareg.case.sensors import read_sensors

    return read_sensors(case.sensors, mesh, request.document)


def _identity(request: Request, start: StartingMesh, digests: list[str]) -> str:
    case = request.case
    has_own_objects = not all(map(own_code.file_of, case.own_functions.values()))
    if has_own_objects or case.domain.python or any(field.python for _, field in formulas(case)):
        # Nothing tells whether a Python object is the same as last time.
        return uuid4().hex[:16]
    return run_identity(case, start.identity, digests)


def _input_paths(request: Request, start: StartingMesh) -> list[str]:
    case = request.case
    named = [*case.domain.files, *case.data_files, start.file, request.document.source]
    named += [choice.rpartition(":")[0] for choice in case.own_functions.values()]
    files = (file for path in filter(None, named) for file in files_of(Path(path)))
    return [str(file) for file in files if file.is_file()]


def read_files(request: Request, limits: Limits) -> tuple[Files, Mesh]:
    """All that a case's files hold, and its starting mesh. Rank 0 alone calls this."""
    case = request.case
    document = request.document
    if case.domain.cell_type:  # a shape can be refused before it is meshed
        _check_size(request, limits, case.domain.cell_type, case.domain.total_cells)
    start = _starting_mesh(case.domain, request.objects.mesh, request.mesh_file)
    mesh = start.mesh
    _check_size(request, limits, mesh.cell_type, len(mesh.cells))
    if conflict := case.conflict_with(mesh.cell_type, len(mesh.x), len(mesh.cells)):
        raise document.error(key_of(conflict[0]), conflict[1])
    if case.scheme:
        mesh = with_inner_labels(mesh)
    elif not any(getattr(f, "tag", None) or getattr(f, "tags", None) for _, f in formulas(case)):
        mesh = replace(mesh, labels={})

    tags = {name: labels.tags for name, labels in mesh.labels.items()}
    box = np.stack([mesh.x.min(axis=0), mesh.x.max(axis=0)])
    data: dict[Key, Interpolant] = {}
    loaded = ChainMap(data, request.objects.fields)
    evaluable = evaluator(case.completed_for(mesh.dim), document, loaded, tags, box)
    mesh = with_inner_facets_chosen(mesh, case, evaluable)
    read = partial(_read_data, request, mesh, evaluable, loaded)
    inferred: list[str] = []
    INFERRED.set(inferred)
    sensors, digests = unchanged(case.data_files, read)

    files = Files(
        paths=_input_paths(request, start),
        source=digest([start.source, *digests]),
        identity=_identity(request, start, digests),
        cell_type=mesh.cell_type,
        box=box,
        tags=tags,
        data=data,
        sensors=sensors,
        inferred=list(dict.fromkeys(inferred)),
    )
    return files, mesh
