"""Where a field is used, and so where its data has to have values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from adareg.geometry.arrays import FACET_SHAPES
from adareg.geometry.labels import facet_holding, facet_sides
from adareg.geometry.search import IN_THE_CELL, Locator
from pipeline_src.geometry import cells
from pipeline_src.geometry.cells import DIMENSIONS, Mesh, corner_weights, facet_corners

SAMPLES = 2**16
"""The samples of the cells, where a region decides. The boundary gets an eighth as many."""

type Region = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""A function of points (dim, n) and their cells' or facets' labels: not 0 where it holds."""


@dataclass(frozen=True)
class Support:
    """The part of the mesh where a field is used."""

    places: np.ndarray
    """Points (point, dim) at which to check that there is data."""
    weights: np.ndarray
    """How much each of them stands for."""
    contains: Callable[[np.ndarray], np.ndarray]
    """True for each of some points (point, dim) at which the field is used."""
    box: np.ndarray
    """The bounding box (low and high, dim) of the whole mesh."""
    name: str = "the domain"
    on_boundary: bool = False

    @property
    def dim(self) -> int:
        """The number of coordinates."""
        return int(self.box.shape[1])

    @property
    def is_whole(self) -> bool:
        """True if it is all of the domain."""
        return self.name == Support.name

    def constant_coordinate(self, axis: int) -> float | None:
        """The coordinate of a wall that is normal to this axis. Its data need not give it."""
        x = self.places[:, axis]
        is_flat = self.on_boundary and np.ptp(x) <= IN_THE_CELL * np.ptp(self.box, axis=0).max()
        return float(x[0]) if is_flat else None

    def within(self, origin: np.ndarray, axes: np.ndarray) -> "Support":
        """In the coordinates of a line or a plane that holds it, with these axes (axis, dim)."""
        places = (self.places - origin) @ axes.T
        half = np.linalg.norm(np.ptp(self.box, axis=0))
        box = np.stack([places.min(axis=0) - half, places.max(axis=0) + half])
        flat = replace(self, places=places, box=box, on_boundary=False)
        return replace(flat, contains=lambda x: self.contains(origin + x @ axes))


def everywhere(mesh: Mesh) -> Support:
    """The support of a field that is used in all cells."""
    corners = mesh.x[mesh.cells]
    locator = cache(partial(Locator, mesh))
    return Support(
        places=np.vstack([mesh.x, corners.mean(axis=1)]),
        weights=np.concatenate([np.zeros(len(mesh.x)), cells.volumes(mesh.cell_type, corners)]),
        contains=lambda x: locator().contains(x),
        box=np.stack([mesh.x.min(axis=0), mesh.x.max(axis=0)]),
    )


def _samples(shape: str, corners: np.ndarray, count: int) -> np.ndarray:
    """About `count` points in all (entity, point, dim), none of them on an edge."""
    if shape == "point":
        return corners
    per_side = round((count / len(corners)) ** (1 / DIMENSIONS[shape]))
    centres = cells.subdivide(shape, max(per_side, 1)).mean(axis=1)
    return np.asarray(corner_weights(shape, centres) @ corners)


def in_region(mesh: Mesh, region: Region, on_boundary: bool) -> Support:
    """The support in a region of the cells, or of the facets that can have a condition."""
    whole = everywhere(mesh)
    locator = cache(partial(Locator, mesh))
    local = facet_corners(mesh.cell_type)
    tagged = mesh.labels.get("facet_label" if on_boundary else "cell_label")
    if on_boundary:
        labels = tagged.numbers if tagged else np.where(facet_sides(mesh) == 0, 0, -1)
        shape = FACET_SHAPES[local.shape[1]]
        x = _samples(shape, mesh.x[mesh.cells[:, local][labels >= 0]], SAMPLES // 8)
    else:
        labels = tagged.numbers if tagged else np.zeros(len(mesh.cells), dtype=int)
        x = _samples(mesh.cell_type, mesh.x[mesh.cells], SAMPLES)
    places = x.reshape(-1, mesh.dim)
    is_used = region(places.T, labels[labels >= 0].repeat(x.shape[1])) != 0
    if not is_used.any() or (is_used.all() and not on_boundary):
        return whole

    def contains(x: np.ndarray) -> np.ndarray:
        cells, _, gaps = locator().nearest(x)
        found = labels[cells]
        if on_boundary:
            sides = facet_holding(mesh.cell_type, mesh.x[mesh.cells[cells]], x)
            found = np.where(sides >= 0, found[np.arange(len(x)), sides], -1)
        return (gaps <= IN_THE_CELL) & (found >= 0) & (region(x.T, found.clip(0)) != 0)

    name = f"the {'boundary' if on_boundary else 'region'} where it is used"
    return Support(places[is_used], np.ones(is_used.sum()), contains, whole.box, name, on_boundary)
