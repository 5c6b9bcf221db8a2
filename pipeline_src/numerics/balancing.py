"""Which rank gets which cell. Each also gets the cells across its facets, for the jumps."""

from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from pipeline_src.mesh.cells import Mesh

GHOSTS = dolfinx.mesh.GhostMode.shared_facet


def bisect(points: np.ndarray, weights: np.ndarray, parts: int) -> np.ndarray:
    """The part of each point, by cutting across the widest axis again and again."""
    part = np.zeros(len(points), dtype=np.int32)
    if parts > 1 and len(points) > 1:
        order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
        total, first_parts = np.cumsum(weights[order]), parts // 2
        cut = np.searchsorted(total, total[-1] * first_parts / parts, "right")
        first, second = order[:cut], order[cut:]
        part[first] = bisect(points[first], weights[first], first_parts)
        part[second] = first_parts + bisect(points[second], weights[second], parts - first_parts)
    return part


def balancing_partitioner(mesh: Mesh, ranks: int, weights: np.ndarray | None) -> Any:
    """DOLFINx's own partitioners take no weights, and so cannot look ahead to a refinement."""
    centres = np.einsum("tcd->td", mesh.x[mesh.cells])
    owner = bisect(centres, np.ones(len(centres)) if weights is None else weights, ranks)

    def destinations(comm: MPI.Comm, parts: int, neighbours: Any, ghosting: bool) -> Any:
        """For each cell its owner, then the other ranks that own a neighbour of it."""
        own = np.array_split(owner, ranks)[comm.rank]
        cell = np.arange(len(own)).repeat(np.diff(neighbours.offsets))
        other = owner[neighbours.array]
        ghosted, holder = np.divmod(np.unique((cell * ranks + other)[other != own[cell]]), ranks)
        offsets = np.r_[0, np.cumsum(1 + np.bincount(ghosted, minlength=len(own)))]
        listed = np.insert(own, ghosted + 1, holder)
        return dolfinx.graph.adjacencylist(listed, offsets.astype(np.int32))._cpp_object

    return dolfinx.mesh.create_cell_partitioner(destinations, GHOSTS, 2)


def graph_partitioner() -> Any:
    return dolfinx.mesh.create_cell_partitioner(GHOSTS, 2)
