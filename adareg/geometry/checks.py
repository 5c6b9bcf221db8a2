"""Checks that cells make a domain: none flat or folded, none overlapping, and all joined up.

If neighbours lie on opposite sides of each shared facet, the number of cells over a point changes
only across the boundary. So any overlap or unjoined contact shows at a boundary facet.
"""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from adareg.errors import Unusable
from adareg.geometry.arrays import point_text, row_labels
from adareg.geometry.search import BoxTree
from pipeline_src.errors import warn
from pipeline_src.geometry import cells
from pipeline_src.geometry.cells import Mesh, facet_corners, gathered, is_simplex, signed_densities

FLAT = 1e-10
"""A cell is flat if its size is below this share of a cube as wide as it is."""
# A probe is a facet, shrunk clear of its neighbours and moved a little into or out of its cell.
SHRINK = 0.02
SHIFT = 1e-4
"""A facet moves this share of the way to its cell's centre, to tell touching from overlapping."""
JOIN = "Join the bodies before meshing (in Gmsh: BooleanFragments or Coherence)."


def check_geometry(mesh: Mesh) -> None:
    """Raises `Unusable`, or warns where the mesh could be meant as it is."""
    corners = gathered(mesh.x, mesh.cells)
    check_cells(mesh.cell_type, corners)
    local = facet_corners(mesh.cell_type)
    facets = mesh.cells[:, local].reshape(-1, local.shape[1])
    centres = corners.mean(axis=1)
    labels = row_labels(facets)
    order = np.argsort(labels)
    shared = np.diff(labels[order]) == 0
    if (crowded := shared[1:] & shared[:-1]).any():
        where = point_text(mesh.x[facets[order[crowded.argmax()]]].mean(axis=0))
        raise Unusable(f"has a facet near {where} that more than two cells share. Mesh it again.")

    pairs = np.stack([order[:-1][shared], order[1:][shared]])
    neighbours = pairs // len(local)
    _check_sides(gathered(mesh.x, facets[pairs[0]]), gathered(centres, neighbours.T))
    boundary = np.delete(np.arange(len(facets)), pairs.ravel())
    touching = _check_boundary(mesh, corners, mesh.x[facets[boundary]], boundary // len(local))
    graph = coo_array((np.ones(pairs.shape[1]), neighbours), shape=(len(corners),) * 2)
    bodies, body = connected_components(graph, directed=False)
    if bodies > 1 and not touching:
        where = point_text(centres[body == np.bincount(body).argmin()][0])
        warn(f"has {bodies} bodies that are solved apart, the smallest at {where}. {JOIN}")


def check_cells(cell_type: str, corners: np.ndarray) -> None:
    """Raise `Unusable` if a cell (cell, corner, dim) is flat, folded or not finite."""
    if not np.isfinite(corners).all():
        raise Unusable("has coordinates that are not finite. Generate it again.")
    J = signed_densities(cell_type, corners, cells.reference_corners(cell_type))
    least = FLAT * np.ptp(corners, axis=1).max(axis=1, keepdims=True) ** corners.shape[2]
    degenerate = ~((least < J).all(axis=1) | (-least > J).all(axis=1))
    if degenerate.any():
        where = point_text(corners[degenerate.argmax()].mean(axis=0))
        raise Unusable(
            f"has {degenerate.sum()} degenerate (flat or folded) cell(s), the first near {where}. "
            "Mesh it again."
        )


def _normal(*edges: np.ndarray) -> np.ndarray:
    """The normal of dim − 1 vectors (n, dim)."""
    if len(edges) == 2:
        return np.cross(*edges)
    return edges[0][:, ::-1] * [1, -1] if edges else np.ones((1, 1))


def _check_sides(facets: np.ndarray, centres: np.ndarray) -> None:
    # The last corners pair with the first: a triangle's edges, or a quadrilateral's diagonals.
    ends = {1: [], 2: [(1, 0)], 3: [(2, 0), (2, 1)], 4: [(3, 0), (2, 1)]}[facets.shape[1]]
    normal = _normal(*(facets[:, i] - facets[:, j] for i, j in ends))
    middle = facets.mean(axis=1)
    first, second = (np.sign(((centres[:, side] - middle) * normal).sum(axis=1)) for side in (0, 1))
    if (folded := first == second).any():
        raise Unusable(
            f"has cells that overlap near {point_text(middle[folded.argmax()])}, "
            "where the mesh is folded over. Mesh it again."
        )


def _as_simplices(facets: np.ndarray) -> np.ndarray:
    """(..., corner, dim) as (..., piece, corner, dim): a warped face is four triangles."""
    if facets.shape[-2] < 4:
        return facets[..., None, :, :]
    with_centre = np.concatenate([facets, facets.mean(axis=-2, keepdims=True)], axis=-2)
    return with_centre[..., [[0, 1, 4], [1, 3, 4], [3, 2, 4], [2, 0, 4]], :]


def _solids(cell_type: str, corners: np.ndarray) -> np.ndarray:
    """Cells as simplices that fill them: (cell, piece, corner, dim)."""
    if is_simplex(cell_type):
        return corners[:, None]
    bases = _as_simplices(corners[:, facet_corners(cell_type)])
    bases = bases.reshape(len(corners), bases.shape[1] * bases.shape[2], *bases.shape[3:])
    apex = np.broadcast_to(corners.mean(axis=1)[:, None, None], bases[:, :, :1].shape)
    return np.concatenate([bases, apex], axis=2)


def _directions(dim: int) -> Iterator[list[tuple[int, int]]]:
    """Edges whose normal may separate a probe (corners 0 to dim − 1) from a simplex (the rest)."""
    probe = range(dim)
    solid = range(dim, 2 * dim + 1)
    for facet in (probe, *combinations(solid, dim)):
        yield [(corner, facet[0]) for corner in facet[1:]]
    if dim == 3:
        yield from map(list, product(combinations(probe, 2), combinations(solid, 2)))


def _intersecting(probes: np.ndarray, solids: np.ndarray) -> np.ndarray:
    """The numbers of the pairs that no axis separates."""
    dim = probes.shape[2]
    pairs = np.arange(len(probes))
    x = np.concatenate([probes, solids], axis=1) - probes[:, :1]
    for edges in _directions(dim):
        heights = (x * _normal(*(x[:, i] - x[:, j] for i, j in edges))[:, None]).sum(axis=2)
        first, second = heights[:, :dim], heights[:, dim:]
        overlap = (first.min(axis=1) <= second.max(axis=1)) & (
            second.min(axis=1) <= first.max(axis=1)
        )
        x = x[overlap]
        pairs = pairs[overlap]
    return pairs


def _check_boundary(mesh: Mesh, corners: np.ndarray, facets: np.ndarray, owner: np.ndarray) -> bool:
    """Refuses overlaps, and returns whether it has warned of a contact."""
    pieces = _as_simplices(facets)
    owner = owner.repeat(pieces.shape[1])
    pieces = pieces.reshape(-1, mesh.dim, mesh.dim)
    pieces = pieces + SHRINK * (pieces.mean(axis=1, keepdims=True) - pieces)
    inward = SHIFT * (corners[owner].mean(axis=1, keepdims=True) - pieces)

    # Few cells are near the boundary, and the search for those is done once for both sides.
    low, high = corners.min(axis=1), corners.max(axis=1)
    margins = np.abs(inward)
    tree = BoxTree((pieces - margins).min(axis=1), (pieces + margins).max(axis=1))
    near = [(c[c != owner[p]], p[c != owner[p]]) for c, p in tree.overlapping(low, high)]

    def covered(probes: np.ndarray) -> str | None:
        for cell, probe in near:
            for solids in _solids(mesh.cell_type, corners[cell]).swapaxes(0, 1):
                if len(hits := _intersecting(probes[probe], solids)):
                    return point_text(pieces[probe[hits[0]]].mean(axis=0).round(12))
        return None

    if where := covered(pieces + inward):
        raise Unusable(f"has cells that overlap near {where}. {JOIN}")
    if where := covered(pieces - inward):
        warn(
            f"has cells that touch without sharing their vertices near {where}, "
            f"so the mesh is slit there and the slit counts as boundary. {JOIN}"
        )
    return where is not None
