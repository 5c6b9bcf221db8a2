"""How densely a function has to be sampled, so that a coarse mesh cannot miss a narrow feature."""

import numpy as np

from pipeline_src.errors import InputError, warn
from pipeline_src.fem.mesh import DistributedMesh
from pipeline_src.fem.projection import points_per_piece, projection
from pipeline_src.geometry.cells import PointFunction
from pipeline_src.parallel.root import collectively

AGREEMENT = 1e-5
"""The share of the field's size by which a coarser rule may differ from the finest."""
MAX_POINTS = 2**22
"""The most samples of a formula, which take a fraction of a second."""
MAX_POINTS_1D = 2**17
"""On a line, these already resolve about 1e-5 of its length."""


def survey(
    field: PointFunction,
    mesh: DistributedMesh,
    degree: int,
    width: float = np.inf,
    points: float = MAX_POINTS,
    name: str = "target",
    place: str = "case",
) -> np.ndarray:
    """The sampling that each cell, and all its descendants, need to integrate a field.

    It is the coarsest from which every finer one agrees with the finest that the `points` allow.
    `width` is that of the narrowest feature. `name` and `place` are for messages.
    """
    dim = mesh.dim
    comm = mesh.comm
    volumes = mesh.volumes
    all_ranks = mesh.all_ranks
    budget = min(points, MAX_POINTS_1D if dim == 1 else np.inf)
    per_piece = points_per_piece(mesh.cell_type, degree)
    # Pieces come in powers of 2 per side, so at least 1/2^dim of the budget is used.
    finest = all_ranks.sum(volumes) * per_piece / budget * 2**dim
    spacing = (min(finest, all_ranks.max(volumes)) / per_piece) ** (1 / dim)
    if width < 2 * spacing:
        raise InputError(
            f"{place}: {name}: is {width:g} wide, "
            f"but this mesh samples it only every {spacing:.2g}. "
            "Start from a mesh that is finer around it."
        )

    dense = collectively(comm, lambda: projection(field, mesh, degree, finest))
    size = np.abs(dense.coefficients[0]).max(axis=1) + np.sqrt(dense.remainder[0] / volumes)
    scale = all_ranks.max(size)
    if scale == 0 and comm.rank == 0:
        warn(f"The {name} is zero wherever it was sampled, about every {spacing:.2g}.")

    def coarsest_sampling() -> np.ndarray:
        sampling = np.where(volumes > finest, finest, np.inf)
        cells = np.flatnonzero(volumes > finest)
        trial = finest
        while cells.size:
            trial *= 2**dim
            coarse = projection(field, mesh, degree, trial, chosen=cells)
            shift = np.abs(coarse.coefficients - dense.coefficients[:, cells])[0].max(axis=1)
            remainders = np.stack([coarse.remainder[0], dense.remainder[0, cells]])
            spread = np.sqrt(remainders / volumes[cells])
            cells = cells[shift + np.ptp(spread, axis=0) <= AGREEMENT * scale]
            sampling[cells] = np.where(volumes[cells] > trial, trial, np.inf)
            cells = cells[volumes[cells] > trial]
        return sampling

    return collectively(comm, coarsest_sampling)
