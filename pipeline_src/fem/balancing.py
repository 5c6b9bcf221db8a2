"""Which rank gets which cell. Each also gets the cells across its facets, for the jumps."""

from typing import Any

from mpi4py import MPI
import dolfinx
import numpy as np

from pipeline_src.parallel.exchange import Lookup

GHOSTS = dolfinx.mesh.GhostMode.shared_facet
BINS = 256
"""The bins of the histogram in which a cut is looked for."""
ZOOMS = 3
"""How often the bin that holds the cut is divided again."""
SKEW = 1e-3
"""Tilts each cut, so that it can pass through a row of cells."""


def _first_shares(
    comm: MPI.Comm, group: np.ndarray, position: np.ndarray, weights: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """True for each point, at its position in [0, 1], that is within its group's share."""
    groups = np.arange(len(shares))
    first = np.zeros(len(group), dtype=bool)
    undecided = np.arange(len(group))
    wanted = None
    for _ in range(ZOOMS):
        bins = np.minimum(position * BINS, BINS - 1).astype(int)
        own = group[undecided]
        counts = 1.0 * np.bincount(own * BINS + bins, weights[undecided], len(shares) * BINS)
        comm.Allreduce(MPI.IN_PLACE, counts)
        below = np.pad(counts.reshape(-1, BINS).cumsum(axis=1), [(0, 0), (1, 0)])
        wanted = shares * below[:, -1] if wanted is None else wanted
        cut = (below <= wanted[:, None]).sum(axis=1) - 1
        wanted = wanted - below[groups, cut]
        first[undecided[bins < cut[own]]] = True
        undecided = undecided[bins == cut[own]]
        position = (position * BINS - bins)[bins == cut[own]]
    return first


def bisect(comm: MPI.Comm, points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A rank for each point, by cutting across the widest axis again and again."""
    rank = np.zeros(len(points), dtype=np.int32)
    parts = np.zeros(comm.size, dtype=np.int32)
    parts[0] = comm.size  # how many ranks share the points that have this rank so far
    while parts.max() > 1:
        low = np.full((2, points.shape[1], comm.size), np.inf)
        for side, axis in np.ndindex(low.shape[:2]):
            np.minimum.at(low[side, axis], rank, -points[:, axis] if side else points[:, axis])
        comm.Allreduce(MPI.IN_PLACE, low, MPI.MIN)
        widths = np.maximum(-low[1] - low[0], 1e-300).T
        tilt = np.where(np.arange(len(widths.T)) == widths.argmax(axis=1)[:, None], 1, SKEW)
        tilt = tilt / tilt.sum(axis=1, keepdims=True) / widths
        position = np.einsum("td,td->t", points - low[0].T[rank], tilt[rank])
        kept = (parts + 1) // 2
        first = _first_shares(comm, rank, position, weights, kept / np.maximum(parts, 1))
        rank += np.where(first | (parts[rank] == 1), 0, kept[rank]).astype(np.int32)
        split = np.flatnonzero(parts > 1)
        parts[split + kept[split]] = parts[split] - kept[split]
        parts[split] = kept[split]
    return rank


def balancing_partitioner(comm: MPI.Comm, centres: np.ndarray, weights: np.ndarray) -> Any:
    """A partitioner that evens out the weights. DOLFINx's own take none, so cannot look ahead."""
    own = bisect(comm, centres, weights)
    ranks = comm.size

    def destinations(_: MPI.Comm, parts: int, neighbours: Any, ghosting: bool) -> Any:
        """For each cell its owner, then the other ranks that own a neighbour of it."""
        cell = np.arange(len(own)).repeat(np.diff(neighbours.offsets))
        other = Lookup(comm, len(own), neighbours.array)(own)
        ghosted, holder = np.divmod(np.unique((cell * ranks + other)[other != own[cell]]), ranks)
        offsets = np.r_[0, np.cumsum(1 + np.bincount(ghosted, minlength=len(own)))]
        listed = np.insert(own, ghosted + 1, holder)
        return dolfinx.graph.adjacencylist(listed, offsets.astype(np.int32))._cpp_object

    return dolfinx.mesh.create_cell_partitioner(destinations, GHOSTS, 2)
