"""What the mesh costs in J, by cell: η_u,T η_z,T / C², and the terms which that product misses."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pipeline_src.method.control import ControlLaw
from pipeline_src.method.data_error import data_error
from pipeline_src.method.estimators import Residuals, residuals
from pipeline_src.method.optimality import Solution
from pipeline_src.method.problem import Problem

EFFECTIVITY = {
    "interval": (4.9, 7.7, 14),
    "triangle": (5.6, 8.3, 13),
    "quadrilateral": (7.7, 11, 21),
    "tetrahedron": (6.3, 10, 13),
    "hexahedron": (11, 14, 27),
}
"""C, by degree."""
PEAK = 4
BATCH = 2**15


def from_residuals(
    problem: Problem, r: Residuals, gain: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """`gain` gives by cell how much a control could gain if z were off by so much.

    The two squares are of higher order. They keep a run going in which u_h or z_h has no residual
    only because the mesh is too coarse for any control to act.
    """
    data, degree = problem.data, problem.case.degree
    C = EFFECTIVITY[problem.cells.cell_type][degree - 1]
    kappa, w = (data.kappa.mean if data.kappa else 1), (data.w.mean if data.w else 1)
    e_u, e_z = (r.R_u + r.J_u) / C**2, (r.R_z + r.J_z) / C**2  # the squared errors in energy
    reach = (problem.cells.diameters / (4 * degree)) ** 2 / kappa  # the L² error over that
    if data.c:
        reach = reach / (1 + reach * np.abs(data.c.mean))
    # At its peak, z is off by some times its mean error, which may cross a threshold of F.
    z_is_off = gain(PEAK * np.sqrt(reach * e_z / problem.cells.volumes)) / PEAK**2
    whole_misfit = np.divide(e_z, 2 * w * reach, out=np.full_like(e_z, np.inf), where=w * reach > 0)
    return np.asarray(np.sqrt(e_u * e_z) + w * reach * e_u / 2 + np.minimum(z_is_off, whole_misfit))


def _with_oscillation(problem: Problem, solution: Solution, f: np.ndarray) -> Residuals:
    """The residuals with what the forms do not see of the data, in Verfürth's weights."""
    data, cells, law, V = problem.data, problem.cells, problem.law, problem.V
    in_cells = not problem.fields.control.boundary
    nodal, unseen_u = law.points.projected(f) if in_cells else (np.zeros((1, 1)), 0 * cells.volumes)
    r = residuals(
        problem, solution, cells.function(problem.forms.f.ufl_element(), nodal[:, :, None])
    )
    unseen_u, unseen_z = unseen_u + (data.g.remainder if data.g else 0), 0 * cells.volumes
    for b in data.b:
        unseen_u += b.remainder * r.grad_u / cells.volumes
        unseen_z += b.remainder * r.grad_z / cells.volumes
    if data.c:
        unseen_u += data.c.remainder * (V.on_cells(solution.u) ** 2).mean(axis=1)
        unseen_z += data.c.remainder * (V.on_cells(solution.z) ** 2).mean(axis=1)
    if data.e and data.w:
        unseen_z += data.w.remainder * (V.on_cells(solution.u).mean(axis=1) - data.d.mean) ** 2
    weight, cap = cells.diameters**2 / (data.kappa.mean if data.kappa else 1), np.ones(1)
    if data.c:  # where reaction dominates, the weight is 1/c and not h²/κ
        C = EFFECTIVITY[cells.cell_type][problem.case.degree - 1]
        cap = 1 / np.maximum(1, weight * data.c.mean / C**2)
    R_z, R_u = cap * (r.R_z + weight * unseen_z), cap * (r.R_u + weight * unseen_u)
    return replace(r, R_z=R_z, R_u=R_u, J_z=np.sqrt(cap) * r.J_z, J_u=np.sqrt(cap) * r.J_u)


def _boundary_terms(
    problem: Problem, solution: Solution, f: np.ndarray, r: Residuals
) -> np.ndarray:
    """Adds the residuals of the conditions to `r`, and returns what their data is off by in J."""
    data, u, z, fixed = problem.data, solution.u, solution.z, problem.boundary.is_fixed
    weight = problem.cells.diameters / (data.kappa.mean if data.kappa else 1)

    wall, at = problem.natural, problem.natural.points
    kappa = at.values(data.kappa.function) if data.kappa else 1
    outflow = sum(at.values(b.function) * n for b, n in zip(data.b, at.normals, strict=False))
    flux = wall.flux - wall.transfer * at.values(u)
    control = f if problem.fields.control.boundary else 0
    r.J_u[:] += weight * at.by_cell((flux + control - kappa * at.normal_derivative(u)) ** 2)
    r.J_z[:] += weight * at.by_cell(
        ((wall.transfer + outflow) * at.values(z) + kappa * at.normal_derivative(z)) ** 2
    )
    used = at.by_cell(flux * at.values(z))

    wall = problem.boundary.data(problem.V, ~fixed, closely=True)
    at = wall.points
    of_fluxes = at.by_cell((wall.flux - wall.transfer * at.values(u)) * at.values(z)) - used

    wall = problem.boundary.data(problem.V, fixed, closely=True)
    at = wall.points
    kappa, miss = at.values(data.kappa.function) if data.kappa else 1, wall.value - at.values(u)
    r.J_u[:] += at.by_cell(miss**2) / weight
    return np.asarray(
        np.abs(of_fluxes) + np.abs(at.by_cell(miss * kappa * at.normal_derivative(z)))
    )


def _control_quadrature(problem: Problem, solution: Solution, alpha_h: np.ndarray) -> np.ndarray:
    """What the control's rule misses of kinks and jumps, by comparison with a finer one."""

    def integral(law: ControlLaw) -> np.ndarray:
        return law.points.by_cell(
            law.least_p(law.points.values(solution.z), alpha_h[law.points.cell])
        )

    points, control = problem.law.points, problem.fields.control
    difference = integral(problem.law)
    for start in range(0, len(points.cells), BATCH):
        finer = points.subset(slice(start, start + BATCH), finer=1)
        difference -= integral(ControlLaw.at(finer, control, problem.heritage))
    return np.abs(difference)


def mesh_error(
    problem: Problem, solution: Solution, alpha_h: np.ndarray, f: np.ndarray
) -> tuple[np.ndarray, Residuals]:
    law, alpha, data = problem.law, problem.case.alpha, problem.data
    r, z = _with_oscillation(problem, solution, f), law.points.values(solution.z)
    of_data = _boundary_terms(problem, solution, f, r) if problem.fields.conditions else 0 * alpha_h
    if problem.fields.control.given:
        of_data += _control_quadrature(problem, solution, alpha_h)
    if data.kappa and problem.terms.diffusion:
        # A jump of κ in a cell moves no more energy than the cells around it hold.
        volumes, gradients = problem.cells.volumes, np.sqrt(r.grad_u * r.grad_z)
        nearby = problem.V.largest_nearby(data.kappa.mean * gradients / volumes) * volumes
        of_data += np.minimum(data.resistance * gradients, nearby)

    def gain(shift: np.ndarray) -> np.ndarray:
        dz = shift[law.points.cell]
        mean = (law.least_p(z + dz, alpha) + law.least_p(z - dz, alpha)) / 2
        return law.points.by_cell(law.least_p(z, alpha) - mean).clip(0)

    return from_residuals(problem, r, gain) + of_data + data_error(problem, solution), r
