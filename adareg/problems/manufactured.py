"""Whether the solution that a case gives as `exact` solves the paper's problem."""

import numpy as np

from adareg.case.fields import Data
from adareg.quadrature import TaggedCellData
from pipeline_src.errors import InputError, warn
from pipeline_src.exact import ExactSolution
from pipeline_src.fem import Space
from pipeline_src.parallel.root import collectively

N_POINTS = 2000
"""About this number of points on each rank are tested."""
STEP = 1e-6
"""That of the central differences of the exact gradient, relative to the domain's width."""
RTOL = 1e-3
"""A residual counts if it is over this share of the equation's terms. Differences lose far less."""
OUTLIERS = 0.02
"""The share of the points at which a kink, a singularity or a thin layer may spoil the test."""


def _points(V: Space) -> tuple[np.ndarray, np.ndarray]:
    """Some cells of this rank, and a point (dim, n) within each."""
    corners = V.mesh.corners
    cells = np.linspace(0, len(corners), N_POINTS if len(corners) else 0, endpoint=False).astype(
        int
    )
    weights = np.random.default_rng(0).dirichlet(np.ones(corners.shape[1]), len(cells))
    return cells, np.einsum("nc,ncd->dn", weights, corners[cells])


def _laplacians(exact: ExactSolution, x: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Δu and Δz, and the sizes of the second derivatives and of the rounding that make them up."""
    dim = len(x)
    second = []
    for axis, shift in enumerate(step * np.eye(dim)[:, :, None]):
        ahead, behind = (exact.gradients(x + s)[[axis, dim + axis]] for s in (shift, -shift))
        second.append([ahead - behind, np.abs(ahead - behind) + 1e-10 * np.abs(ahead)])
    laplacians, sizes = np.sum(second, axis=0) / (2 * step)
    return laplacians, sizes


def check_exact(V: Space, cell_data: TaggedCellData, d: Data, alpha: float) -> None:
    """Warn of any equation that the exact solution of this target does not satisfy."""
    exact = d.exact
    assert exact
    all_ranks = V.mesh.all_ranks
    cells, x = _points(V)
    width = max(all_ranks.max(axis) - all_ranks.min(axis) for axis in x)
    collectively(V.comm, lambda: exact.gradients(x))  # which refuses what is not finite
    try:
        laplacians, sizes = collectively(V.comm, lambda: _laplacians(exact, x, STEP * width))
    except InputError:  # a step has left the domain, outside which it need not be finite
        return
    u, z = exact.values(x)
    target = collectively(V.comm, lambda: d.checked(x, cell_data.labels(cells)))
    on_wall = np.nan_to_num(exact.values(np.delete(V.nodes, V.free, axis=0).T))

    faults = []
    equations = ("−Δu = z/α", z / alpha, 0), ("−Δz = d − u", target - u, np.abs(u))
    for (equation, right, other), laplacian, size in zip(equations, laplacians, sizes, strict=True):
        terms = size + np.abs(right) + 1e-9 * other
        allowed = RTOL * (terms + RTOL * all_ranks.mean(terms))
        if all_ranks.mean(np.abs(laplacian + right) > allowed) > OUTLIERS:
            faults.append(equation)
    for name, inside, outside in zip("uz", (u, z), on_wall, strict=True):
        if all_ranks.max(np.abs(outside)) > RTOL * all_ranks.max(np.abs(inside)):
            faults.append(f"{name} = 0 on the boundary")
    if faults and V.comm.rank == 0:
        warn(
            f"exact: does not satisfy {' or '.join(faults)}, so the stored error is not the true "
            "one. Check its signs and factors against the target."
        )
