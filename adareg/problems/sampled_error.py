"""The error of J for a run that stops on residual estimators, as the paper's do.

It decides nothing for such a run, so it has to be cheap. The error is a sum over the cells, and
the correction at a cell depends only on the cells around it. So on a large mesh the correction is
computed around a sample of the cells, which the run's own residuals choose.
"""

from mpi4py import MPI
import numpy as np

from adareg.case.fields import Fields
from adareg.problems.general.memory import unless_out_of_memory
from adareg.problems.general.mesh_error import SAFETY
from adareg.problems.general.problem import GeneralProblem
from adareg.problems.poisson import PoissonCase
from adareg.quadrature import Entities, Quadrature, TaggedCellData
from adareg.quadrature.sampling import CONSTANT_FIELD, HIDDEN, ROUGH, inset, pseudo_random
from pipeline_src.fem import DistributedMesh, Space
from pipeline_src.geometry.cells import Mesh
from pipeline_src.problem import Solution

SMALL = 8_000
"""Up to this number of enriched unknowns, all cells take a tenth of the time of starting up."""
SAMPLE = 100
"""Cells, whose mean is then known to about a tenth."""
MOST_ENTRIES = 300_000
"""In the element matrices of V_h around the sample. Their correction then takes a second."""
REGULAR = {1: 1, 2: 4, 3: 60}
"""h_T^dim / |T| of well-shaped cells. Half a square has 4, and a sixth of a cube 31."""


def sampled_error(
    problem: PoissonCase, fields: Fields, solution: Solution, expected: np.ndarray
) -> float:
    """The error of J, by a correction for these fields. `expected` is about its share by cell."""
    V = problem.V
    degree = problem.case.degree

    def estimate() -> float:
        weights = np.ones(problem.mesh.n_owned)
        if 2 * V.node_map.size_global * ((degree + 1) / degree) ** problem.mesh.dim > SMALL:
            weights = _sample(V, expected)
        of_mesh = _around(problem, fields, solution, weights)
        return of_mesh + SAFETY[degree] * _quadrature_error(problem, solution, of_mesh)

    decides = problem.case.adapt.rtol_cost
    error = estimate() if decides else unless_out_of_memory(V.comm, estimate)
    return np.nan if error is None else error


def _spread(V: Space, by_cell: np.ndarray) -> np.ndarray:
    """The mean over each cell's nodes of the means of the cells around those."""
    nodes = V.cell_dofs[: V.mesh.n_owned]
    at_nodes = V.combined(nodes, by_cell[:, None]) / V.combined(nodes, 1.0)
    return V.cell_sums(at_nodes) / nodes.shape[1]


def _sample(V: Space, expected: np.ndarray) -> np.ndarray:
    """How many cells each one stands for. Most get 0, the more so if little error is expected."""
    all_ranks = V.mesh.all_ranks
    expected = _spread(V, expected)
    chance = all_ranks.scaled(expected, SAMPLE).clip(0, 1)
    is_chosen = pseudo_random(V.mesh.corners.T) < chance
    weights = np.divide(1, chance, out=0 * chance, where=is_chosen)
    return np.asarray(weights * all_ranks.sum(expected) / (all_ranks.sum(weights * expected) or 1))


def _surroundings(V: Space, is_chosen: np.ndarray) -> np.ndarray:
    """True for the chosen cells and a few layers around them.

    Across stretched cells an error reaches about as far as they are long, which takes more layers.
    """
    mesh = V.mesh
    stretch = mesh.diameters[is_chosen] ** mesh.dim / mesh.volumes[is_chosen] / REGULAR[mesh.dim]
    least = 2 if V.degree == 1 and mesh.dim < 3 else 1
    most_cells = min(MOST_ENTRIES / V.cell_dofs.shape[1] ** 2, mesh.n_cells)
    is_near = is_chosen
    for layer in range(max(least, int(mesh.all_ranks.mean(stretch)))):
        if layer >= least and mesh.all_ranks.sum(is_near) >= most_cells:
            break
        is_near = V.cell_sums(V.combined(V.cell_dofs[np.flatnonzero(is_near)], 1.0)) > 0
    return is_near


def _around(problem: PoissonCase, fields: Fields, solution: Solution, weights: np.ndarray) -> float:
    """The error from the cells that have a weight and those around. Each rank copies them."""
    mesh = problem.mesh
    V = problem.V
    if not problem.all_ranks.any(weights > 0):
        return 0.0
    near = np.flatnonzero(_surroundings(V, weights > 0))

    def gathered(of_near: np.ndarray) -> np.ndarray:
        return np.concatenate(mesh.comm.allgather(of_near))

    corners = gathered(mesh.corners_of(near))
    numbers = gathered(mesh.block.cells[near])
    _, first, vertices = np.unique(numbers, return_index=True, return_inverse=True)
    x = corners.reshape(-1, mesh.dim)[first]
    part = DistributedMesh.of(Mesh(mesh.cell_type, x, vertices), MPI.COMM_SELF)

    def copied(by_cell: np.ndarray) -> np.ndarray:
        return part.from_input(gathered(by_cell[near]))

    cell_data = TaggedCellData({name: copied(v) for name, v in problem.cell_data.by_cell.items()})
    general = GeneralProblem(problem.case, fields, part, cell_data)
    u, z = general.V.function(), general.V.function()
    u.x.array[general.V.cell_dofs] = copied(V.on_cells(solution.u))
    z.x.array[general.V.cell_dofs] = copied(V.on_cells(solution.z))
    return problem.error_on_part(general, Solution(u, z), copied(weights))


def _quadrature_error(problem: PoissonCase, solution: Solution, of_mesh: float) -> float:
    """What the paper's rule misses of ½‖u − d‖², in the cells where d is not smooth."""
    d = problem.fields.target
    mesh = problem.mesh
    V = problem.V
    if not d.function:
        return 0.0
    projection = problem.d.function
    nodal = projection.x.array[projection.function_space.dofmap.list[: mesh.n_owned]]
    variation = np.ptp(np.ascontiguousarray(nodal.T), axis=0)
    smooth = (ROUGH * variation + CONSTANT_FIELD * np.abs(nodal[:, 0])) ** 2 * mesh.volumes
    is_rough = problem.d.remainder > smooth
    if d.bounds:
        bounds = d.bounds(inset(mesh.corners.T))
        low, high = bounds.range
        is_rough |= bounds.may_jump | (high - low > HIDDEN * variation)
    rough = Entities(mesh, problem.cell_data, chosen=np.flatnonzero(is_rough))
    at_stake = problem.all_ranks.sum(is_rough * problem.d.remainder)
    accuracy = float(np.clip(of_mesh / 5 / (at_stake or of_mesh or 1), 1e-5, 3e-3))
    dx = Quadrature(rough, 2 * V.degree + 3, [d], accuracy)
    u = dx.values(V, solution.u)
    projected = dx.polynomial(rough.taken(nodal, V), V.degree)
    change = dx.by_cell((u - dx.sample(d)) ** 2 - (u - projected) ** 2)
    change -= is_rough * problem.d.remainder
    return max(abs(problem.all_ranks.sum(change)), problem.all_ranks.norm(change)) / 2
