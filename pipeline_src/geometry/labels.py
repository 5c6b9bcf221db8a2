"""Tags as labels: made from what a file says, and passed on to the cells of other meshes."""

from collections.abc import Sequence

import numpy as np

from pipeline_src.geometry.cells import (
    Labels,
    facet_corners,
    reference_corners,
    reference_points,
    row_labels,
)

Group = tuple[list[str], np.ndarray]
"""What a tag is called, and the vertices of each cell or facet that has it."""


def labelled(entities: np.ndarray, groups: Sequence[Group]) -> Labels:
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
    """For each facet, its centre, and its outward normal as long as the facet is large."""
    corners = reference_corners(cell_type)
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
    """The facet of each cell that a point lies on."""
    centres, normals = reference_normals(cell_type)
    offsets = reference_points(cell_type, corners, x)[:, None] - centres
    return np.asarray(np.abs((offsets * normals).sum(axis=2)).argmin(axis=1))
