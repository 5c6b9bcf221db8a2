"""The problem on the starting mesh: its data surveyed, and checked before any solve."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from adareg.case.fields import Data
from adareg.case.job import Job
from adareg.problems.base import CaseProblem
from adareg.problems.catalogue import problem_for
from adareg.problems.coarsening import remembering
from adareg.quadrature import TaggedCellData
from pipeline_src.errors import ignoring_warnings
from pipeline_src.fem import DistributedMesh, sampling_name
from pipeline_src.fem.survey import survey
from pipeline_src.geometry.cells import PointFunction

TARGET_POINTS = np.inf
"""The survey of the target takes as many samples as its data needs."""
CONTROL_POINTS = 2**18
"""A lighter survey than the target's, as the control's points are visited at every Newton step."""
COEFFICIENT_POINTS = 2**20
"""The survey of any other field but the target."""


def _finite(function: PointFunction, x: np.ndarray) -> np.ndarray:
    return np.asarray(np.nan_to_num(function(x), nan=0, posinf=0, neginf=0))


def _surveyed(data: Data, mesh: DistributedMesh, degree: int, most: float) -> np.ndarray:
    points = min(data.survey_points, most)
    with ignoring_warnings() if data.is_region else nullcontext():  # a region may be empty
        return survey(data.checked, mesh, degree, data.width, points, data.name, data.place)


def starting_problem(job: Job, checked: bool = True) -> CaseProblem:
    """The job's problem on its starting mesh. If `checked`, unusable data is refused."""
    labels = {name: found.numbers for name, found in job.block.labels.items()}
    fields = job.fields
    mesh, cell_data = TaggedCellData(labels).distributed(job.block, job.comm)
    target, *coefficients = fields.in_forms
    budgets = [(target, TARGET_POINTS), *((data, COEFFICIENT_POINTS) for data in coefficients)]
    in_regions = [] if fields.control.boundary else fields.control.given
    if fields.state:
        in_regions += fields.state.given
    for data in in_regions:
        if function := data.function:  # it need be finite only in its region
            finite = replace(data, function=partial(_finite, function))
            budgets.append((finite, CONTROL_POINTS))
    kind = problem_for(job.case)
    for data, most in budgets:
        if data.function and not (data.bounds and kind.follows_bounds):
            sampling = _surveyed(data, mesh, job.case.degree, most)
            cell_data.by_cell[sampling_name(data.name)] = sampling
    if job.case.adapt.coarsen:
        cell_data = remembering(mesh, cell_data)
    problem = kind(job.case, fields, mesh, cell_data).settled()
    if checked:
        problem.check()
    return problem
