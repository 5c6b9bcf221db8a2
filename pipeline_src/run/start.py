"""The problem on the starting mesh: its data surveyed, and checked before any solve."""

from dataclasses import replace
from functools import partial

import numpy as np

from pipeline_src.fem.cell_data import CellData, sampling_name
from pipeline_src.fem.parallel.exchange import Lookup
from pipeline_src.fem.parallel.root import together
from pipeline_src.fem.partition import Partition
from pipeline_src.fem.survey import survey
from pipeline_src.geometry.cells import Field, Mesh
from pipeline_src.method.formulations import FORMULATIONS
from pipeline_src.method.general.problem import GeneralProblem
from pipeline_src.method.problem import Problem
from pipeline_src.run.job import Job
from pipeline_src.run.refusals import check_problem

CONTROL_POINTS = 2**18
"""A lighter survey than the target's, as the control's points are visited at every Newton step."""
COEFFICIENT_POINTS = 2**20
"""The survey of any other field but the target."""


def distributed(
    block: Mesh, by_cell: dict[str, np.ndarray], job: Job
) -> tuple[Partition, CellData]:
    cells = Partition.of(block, job.comm)

    def corners() -> np.ndarray:
        return Lookup(job.comm, len(block.x), block.cells)(block.x)

    return cells, CellData(by_cell).passed_to(cells, cells.from_input, corners)


def _finite(function: Field, x: np.ndarray) -> np.ndarray:
    return np.asarray(np.nan_to_num(function(x), nan=0, posinf=0, neginf=0))


def starting_problem(job: Job, checked: bool = True) -> Problem:
    labels = {name: found.numbers for name, found in job.block.labels.items()}
    fields = job.fields
    cells, cell_data = distributed(job.block, labels, job)
    budgets = [
        (data, np.inf if data is fields.target else COEFFICIENT_POINTS) for data in fields.in_forms
    ]
    in_regions = [] if fields.control.boundary else fields.control.given
    for data in in_regions + (fields.state.given if fields.state else []):
        if function := data.function:  # it need be finite only in its region
            finite = replace(data, function=partial(_finite, function))
            budgets.append((finite, CONTROL_POINTS))
    for data, most in budgets:
        # The general problem finds the features of a formula by its bounds, on every mesh.
        if data.function and not (data.bounds and job.case.formulation == "general"):
            cell_data.by_cell[sampling_name(data)] = survey(data, cells, job.case.degree, most)
    problem = FORMULATIONS[job.case.formulation](job.case, fields, cells, cell_data)
    if checked and isinstance(problem, GeneralProblem):
        check_problem(problem)
    elif checked and not fields.target.function:  # the survey checks a function
        centres = cells.corners.mean(axis=1).T
        of_cells = cell_data.labels(np.arange(cells.n_owned))
        together(job.comm, lambda: fields.target.checked(centres, of_cells))
    return problem
