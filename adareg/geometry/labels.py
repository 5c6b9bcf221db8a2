"""Tags as labels: made from what a file says, and passed on to the cells of other meshes."""

from collections.abc import Sequence

import numpy as np

from adareg.geometry.arrays import row_labels
from pipeline_src.geometry import cells
from pipeline_src.geometry.cells import Labels, Mesh, facet_corners, reference_points

ON_A_FACET = 1e-2
"""In reference coordinates, far above the rounding of the smallest cell that a run allows."""
UNUSED = -1
"""The label of an inner facet on which no condition holds."""

Tagged = tuple[list[str], np.ndarray]
"""What a tag is called, and the vertices of each cell or facet that has it."""


def labelled(entities: np.ndarray, groups: Sequence[Tagged]) -> Labels:
    """`entities` are rows of vertices, of any leading shape."""
    rows = entities.reshape(-1, entities.shape[-1])
    keys = row_labels(np.vstack([rows, *(members for _, members in groups)]))
    keys, *members = np.split(keys, np.cumsum([len(rows), *(len(m) for _, m in groups)])[:-1])
    order = np.argsort(keys)
    keys = keys[order]
    numbers = np.zeros(len(rows), dtype=np.int32)
    tags: list[list[str]] = [[]]
    for (names, _), wanted in zip(groups, members, strict=True):
        # An inner facet is there once for each of its two cells.
        places = np.r_[np.searchsorted(keys, wanted), np.searchsorted(keys, wanted, "right") - 1]
        places = places.clip(0, len(keys) - 1)
        found = order[places[keys[places] == np.tile(wanted, 2)]]
        before, index = np.unique(numbers[found], return_inverse=True)
        numbers[found] = len(tags) + index
        tags += [sorted({*tags[label], *names}) for label in before]
    used, renumbered = np.unique(numbers, return_inverse=True)
    return Labels(
        renumbered.astype(np.int32).reshape(entities.shape[:-1]), [tags[label] for label in used]
    )


def reference_normals(cell_type: str) -> tuple[np.ndarray, np.ndarray]:
    """The centre of each facet, and its outward normal as long as the facet is large."""
    corners = cells.reference_corners(cell_type)
    facets = corners[facet_corners(cell_type)]
    edges = facets[:, 1:] - facets[:, :1]
    centres = facets.mean(axis=1)
    if corners.shape[1] == 3:
        normals = np.cross(edges[:, 0], edges[:, 1]) / (2 if facets.shape[1] == 3 else 1)
    else:
        normals = edges[:, 0, ::-1] * [1, -1] if edges.size else np.ones((2, 1))
    outward = np.sign(((centres - corners.mean(axis=0)) * normals).sum(axis=1, keepdims=True))
    return centres, normals * outward


def facet_holding(cell_type: str, corners: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The facet of each cell that a point lies on, or −1."""
    centres, normals = reference_normals(cell_type)
    offsets = reference_points(cell_type, corners, x)[:, None] - centres
    distances = np.abs((offsets * normals).sum(axis=2))
    return np.where(distances.min(axis=1) < ON_A_FACET, distances.argmin(axis=1), -1)


def facet_sides(mesh: Mesh) -> np.ndarray:
    """(cell, facet): 0 on the boundary, and 1 and 2 for the two sides of an inner facet."""
    facets = mesh.cells[:, facet_corners(mesh.cell_type)]
    keys = row_labels(facets.reshape(-1, facets.shape[2]))
    order = np.argsort(keys, kind="stable")
    pairs = np.flatnonzero(np.diff(keys[order]) == 0)
    sides = np.zeros(len(keys), dtype=np.int8)
    sides[order[pairs]] = 1
    sides[order[pairs + 1]] = 2
    return sides.reshape(facets.shape[:2])
