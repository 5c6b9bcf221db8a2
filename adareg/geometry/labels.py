"""Tags as labels: made from what a file says, and passed on to the cells of other meshes."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from adareg.geometry.arrays import row_labels
from pipeline_src.geometry import cells
from pipeline_src.geometry.cells import Labels, Mesh, corner_weights, facet_corners

ON_A_FACET = 1e-2
"""In reference coordinates, far above the rounding of the smallest cell that a run allows."""
UNUSED = -1
"""The label of an inner facet on which no condition holds."""

LISTED_TAGS = 40
"""The most that a message lists."""
NO_TAGS = "If they are in another file, name that under `domain.tags`."

Tags = list[list[str]]
"""What each label of the cells or of the facets answers to."""
Tagged = tuple[list[str], np.ndarray]
"""What a tag is called, and the vertices of each cell or facet that has it."""


def labels_with(given: str, tags: Tags, kind: str) -> list[int]:
    """The labels of the cells or facets with a tag. Raises `ValueError` if that is not clear."""
    having = defaultdict(list)
    for label, names in enumerate(tags):
        for name in names:
            having[name].append(label)
    if given in having:
        return having[given]
    alike = [tag for tag in having if tag.lower() == given.lower()]
    alike = alike or [tag for tag in having if tag.endswith(f"={given}")]
    if len({tuple(having[tag]) for tag in alike}) > 1:
        raise ValueError(f"the {kind} tag `{given}` is ambiguous. Say {' or '.join(alike)}.")
    if not alike:
        known = sorted(having, key=lambda tag: (len(tag) * tag.isdigit(), tag))
        known = known if len(known) <= LISTED_TAGS else [*known[:LISTED_TAGS], "…"]
        listed = f"Its {kind} tags are: {', '.join(known)}." if known else f"It has none. {NO_TAGS}"
        raise ValueError(f"the mesh has no {kind} tag `{given}`. {listed}")
    return having[alike[0]]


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
    by_entity = renumbered.astype(np.int32).reshape(entities.shape[:-1])
    return Labels(by_entity, [tags[label] for label in used])


def facet_holding(cell_type: str, corners: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The facet of each cell that a point lies on, or −1."""
    weights = corner_weights(cell_type, cells.reference_points(cell_type, corners, x))
    distances = np.abs(1 - weights[:, facet_corners(cell_type)].sum(axis=2))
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
