"""The control that a run stores, by its nodal values, and the cost that this really achieves."""

from dataclasses import dataclass, replace

import numpy as np
from dolfinx import fem

from pipeline_src.errors import Stopped
from pipeline_src.mesh.data.nodal import ControlNodes
from pipeline_src.method import newton, optimality
from pipeline_src.method.control import shrunk
from pipeline_src.method.data_error import data_error
from pipeline_src.method.estimators import Residuals, residuals
from pipeline_src.method.mesh_error import from_residuals
from pipeline_src.method.optimality import Solution
from pipeline_src.method.problem import Problem
from pipeline_src.storage.layout import AT_LOWER, AT_UPPER, AT_ZERO, FREE, OUTSIDE

SWEEPS = 12


@dataclass(frozen=True)
class Control:
    f: fem.Function
    state: fem.Function
    misfit: float
    """(∫ w (u − d)²)^½"""
    norm: float
    """‖f‖"""
    cost: float
    error: float = np.nan
    """An estimate of |cost − the least J of all|."""


def _achieved(problem: Problem, f: fem.Function, guess: fem.Function) -> Control:
    load = problem.cells.assemble(problem.forms.load, {problem.forms.z: f})
    u = problem.matrices.solver.solve(problem.matrices.L, load, guess, looser=100)
    misfit, norm = problem.misfit(u), problem.whole.sum(problem.V.values(f) * load)
    if not np.isfinite(cost := (misfit + problem.case.alpha * norm) / 2):
        raise Stopped("non_finite", "the cost is not finite. Rescale the problem.")
    return Control(f, u, float(np.sqrt(misfit)), float(np.sqrt(norm)), cost)


def paper_controls(
    problem: Problem, alpha_h: np.ndarray, last: Solution, r: Residuals
) -> tuple[Control, Control]:
    """The discrete optimum on the last mesh, and the paper's projected control."""
    alpha, V, forms, cells = problem.case.alpha, problem.V, problem.forms, problem.cells
    is_exact = problem.whole.max(alpha_h) == alpha
    exact = last if is_exact else optimality.solve(problem, np.full_like(alpha_h, alpha), last)
    r = r if is_exact else residuals(problem, exact)
    error = from_residuals(problem, r, lambda shift: shift**2 / (2 * alpha) * cells.volumes)
    optimum = _achieved(problem, V.function(V.values(exact.z) / alpha), exact.u)
    optimum = replace(optimum, error=problem.whole.sum(error + data_error(problem, exact)))
    if is_exact:
        return optimum, optimum
    # (α_h f, τ) = (z_h, τ) for every τ, those that do not vanish on the boundary too.
    mass, load = (
        cells.bind(forms.mass, {forms.w: alpha_h}),
        cells.assemble(forms.load, {forms.z: last.z}),
    )
    return optimum, _achieved(problem, problem.matrices.solver.project(mass, load), last.u)


def _nodal_law(problem: Problem, z: fem.Function, alpha_h: np.ndarray) -> tuple[np.ndarray, ...]:
    """F(z), and the bounds, at each node. Outside the closed control region all three are 0."""
    control = problem.fields.control
    nodes = ControlNodes(problem.V, control, problem.boundary, problem.heritage)
    a, beta = nodes.values(control.weight, 1), nodes.values(control.sparsity, 0)
    f = nodes.mean(shrunk(z.x.array[nodes.node], beta) / (alpha_h[nodes.cell] * a))
    lower = nodes.bound(control.lower, np.maximum, -np.inf)
    upper = nodes.bound(control.upper, np.minimum, np.inf)
    return f.clip(lower, upper), lower, upper


def _as_control(
    problem: Problem, u: fem.Function, f: np.ndarray, F: np.ndarray
) -> tuple[Control, np.ndarray]:
    points, function = problem.law.points, problem.V.function(f)
    values = problem.law.feasible(points.values(function))
    shift = newton.response(problem, newton.state_residual(problem, u, values), looser=100)
    u = newton.plus(problem, u, shift)
    sizes = problem.misfit(u) ** 0.5, points.integral(values**2) ** 0.5
    return Control(function, u, *sizes, newton.cost(problem, u, values)), points.by_cell(
        (values - F) ** 2
    )


def at_nodes(
    problem: Problem, solution: Solution, alpha_h: np.ndarray, F: np.ndarray
) -> tuple[Control, np.ndarray]:
    """F as a Lagrange function within the bounds, and their squared distance by cell.

    Its nodal values can misplace a switch between the bounds by half a cell. If that costs much,
    the function that is closest in L², weighted by a, is tried too.
    """
    V, law, points = problem.V, problem.law, problem.law.points
    f, lower, upper = _nodal_law(problem, solution.z, alpha_h)
    interpolated = _as_control(problem, solution.u, f, F)
    if interpolated[0].cost <= solution.cost * (1 + 0.1 * (problem.case.adapt.rtol_cost or 0)):
        return interpolated
    rows, acts = (
        points.load(law.inside * law.a, absolute=True),
        points.load(np.abs(F), absolute=True) > 0,
    )
    for _ in range(SWEEPS):  # projected Jacobi steps, which leave the zero set alone
        miss = points.load(law.a * (F - law.feasible(points.values(V.function(f)))))
        f = (f + np.divide(miss, rows, out=0 * f, where=acts)).clip(lower, upper)
    return min(interpolated, _as_control(problem, solution.u, f, F), key=lambda pair: pair[0].cost)


def active_sets(problem: Problem, solution: Solution, alpha_h: np.ndarray) -> np.ndarray:
    """For each cell, the piece of F that most of it is on."""
    law = problem.law
    state = law.state(law.points.values(solution.z), alpha_h[law.points.cell])
    kinds = np.array([OUTSIDE, FREE, AT_LOWER, AT_UPPER, AT_ZERO], dtype=np.int8)
    # Unequal weights settle ties alike on any number of ranks.
    shares = [
        law.points.by_cell(state == kind) * (1 + 1e-6 * index) for index, kind in enumerate(kinds)
    ]
    return kinds[np.argmax(shares, axis=0)]
