"""The smoothers of multigrid, from the cheapest to the most robust.

On stretched cells, and where diffusion has a direction, an error can be smooth along the strong
direction and rough across it. Coarse levels cannot hold it, so the smoother has to solve along
that direction.
"""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

Smoother = Callable[[PETSc.KSP, int], None]
"""Configures the KSP of a level, counted from the finest."""

DAMPING = 0.85
"""ILU on each rank alone overshoots where the ranks meet."""
BLOCK_SIZE = {1: 4000, 2: 4000, 3: 2000}
"""The most nodes of a block, by dimension. On cells of 100 to 1, that is a line of over 400."""
OVERLAP = {1: 1, 2: 3, 3: 1}
"""The layers of cells, by dimension. Fibres across the edges need 3, which 3D cannot afford."""


def _configure(ksp: PETSc.KSP, name: str, **options: str | float) -> None:
    """Set options, as petsc4py cannot reach the solvers of blocks before they are factorised."""
    database = PETSc.Options(f"adareg_{name}_")
    for key, value in options.items():
        database[key] = value
    ksp.setOptionsPrefix(database.prefix)
    ksp.setFromOptions()


def ilu(ksp: PETSc.KSP, level: int) -> None:
    """ILU(0), in the order of the unknowns."""
    if ksp.comm.size == 1:
        ksp.pc.setType("ilu")
    else:
        _configure(ksp, "ilu", pc_type="bjacobi", ksp_richardson_scale=DAMPING)


def ilu_with_fill(dim: int, ksp: PETSc.KSP, level: int) -> None:
    """ILU(2), or ILU(1) in 3D, where fill costs more. The order runs along lines of nodes."""
    _configure(
        ksp,
        "fill",
        pc_type="bjacobi",
        sub_pc_type="ilu",
        sub_pc_factor_levels=2 if dim < 3 else 1,
        sub_pc_factor_mat_ordering_type="rcm",
        ksp_richardson_scale=1 if ksp.comm.size == 1 else DAMPING,
    )


def _bisected(x: np.ndarray, nodes: np.ndarray) -> list[np.ndarray]:
    """Blocks that are about as long as wide in space, and so are lines of stretched cells."""
    if len(nodes) <= BLOCK_SIZE[x.shape[1]]:
        return [np.sort(nodes)]
    longest = np.ptp(x[nodes], axis=0).argmax()
    halves = np.array_split(nodes[np.argsort(x[nodes, longest], kind="stable")], 2)
    return [block for half in halves for block in _bisected(x, half)]


def schwarz(nodes: list[np.ndarray], ksp: PETSc.KSP, level: int) -> None:
    """Exact solves on overlapping blocks, one after another. `nodes` are those of each level.

    It copes with the obtuse cells that bisection makes of stretched ones, on which ILU is unstable.
    """
    x = nodes[level]
    first, end = ksp.getOperators()[0].getOwnershipRange()
    unknowns = np.arange(first, end, dtype=PETSc.IntType)
    by_node = unknowns.reshape(len(x), -1) if len(x) else unknowns
    blocks = [
        PETSc.IS().createGeneral(by_node[block].ravel(), PETSc.COMM_SELF)
        for block in _bisected(x, np.arange(len(x)))
    ]
    _configure(ksp, "schwarz", pc_type="asm", pc_asm_local_type="multiplicative", sub_pc_type="lu")
    ksp.pc.setASMLocalSubdomains(len(blocks), blocks)
    ksp.pc.setASMOverlap(OVERLAP[x.shape[1]])  # last, as giving the blocks resets it
