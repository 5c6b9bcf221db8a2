"""The problem that a stored run solved, made again for the matrices of its iterations."""

import json
from operator import itemgetter
from pathlib import Path

from adareg.case.fields import Fields
from adareg.case.job import Job, prepare
from adareg.geometry.search import Locator
from adareg.problems.catalogue import problem_with_matrix
from adareg.quadrature import TaggedCellData
from adareg.run.start import starting_problem
from adareg.settings.case import Case
from adareg.settings.validation import as_json, without_folders
from adareg.storage.identity import located_source
from adareg.storage.opened_files import as_they_are_now, stored_in
from adareg.storage.provenance import digest, input_digest
from adareg.storage.run import Run
from pipeline_src.conditioning.spectrum import ProblemOnMesh, unknown_matrix
from pipeline_src.errors import InputError
from pipeline_src.fem import DistributedMesh
from pipeline_src.problem import Problem


def _job(run: Run, case: Path | None) -> Job:
    """The run's own again. A `case` says where its files are now."""
    try:
        job = prepare(case or run.case, to_solve=False)
    except InputError as error:
        raise InputError(
            f"{run.path}: {error} If the run's files have moved, name its case with --case."
        ) from None
    stored = without_folders(run.case)
    given = json.loads(job.case.to_json(with_folders=False))
    if job.case.scheme:  # these defaults depend on its estimators
        given["adapt"] = {key: stored["adapt"].get(key) for key in ("strategy", "refine")} | given[
            "adapt"
        ]
    if given != stored and case:
        raise InputError(f"{case}: is not the case of {run.path}. Name that one.")
    opened = stored_in(run.attributes)
    if opened.get("scheme") != as_they_are_now(opened, job.case.own_folders).get("scheme"):
        raise InputError(f"{run.path}: its scheme has changed since. Solve it again.")
    of_domain = list(map(input_digest, job.case.domain.files))
    located = located_source(as_json(run.case["domain"]), of_domain)
    of_first_releases = digest([located, *map(input_digest, job.case.data_files)])
    if run.attributes["source"] not in (job.files.source, of_first_releases):
        raise InputError(f"{run.path}: its mesh or its data has changed since. Solve it again.")
    return job


def problems_of(run: Run, case_file: Path | None = None) -> ProblemOnMesh:
    """The run's problem on any of its meshes. Files are read only if its matrix depends on them."""
    kind = problem_with_matrix(run.traits.matrix)
    if kind is None:
        raise unknown_matrix(run)
    if not kind.has_data_in_matrix:
        case = Case.model_construct(alpha=run.case["alpha"], degree=run.case["degree"])
        return lambda mesh: kind(case, Fields(), mesh, TaggedCellData({}))
    if kind.has_own_forms and case_file is None:
        raise InputError(
            f"{run.path}: has the matrix of a scheme, which only its code can give. "
            "To have that code run, name the run's case with --case."
        )
    job = _job(run, case_file)
    if reason := job.case.why_no_spectrum:
        raise InputError(f"{run.path}: {reason}")
    first = starting_problem(job, checked=False)
    locator = Locator(first.mesh.block)

    def problem(mesh: DistributedMesh) -> Problem:
        roots = locator.nearest(mesh.corners.mean(axis=1))[0]
        cell_data = first.cell_data.passed_to(mesh, itemgetter(roots), lambda: first.mesh.corners)
        return first.like(mesh, cell_data)

    return problem
