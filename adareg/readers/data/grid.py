"""Data on a rectilinear grid, interpolated linearly between its points."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.ndimage import distance_transform_edt

from adareg.errors import Unusable
from adareg.interpolant import Interpolant
from adareg.readers.data import common
from adareg.readers.data.support import Support
from pipeline_src.errors import warn

ROUNDED_AXIS = 0.02
"""Coordinates may be off by this share of the spacing, as they are often stored with few digits."""
NOTICEABLE_SHARE = 0.05
"""If filled-in values decide a larger share of the domain, there is a warning."""


@dataclass(frozen=True)
class Grid:
    """Values on a rectilinear grid."""

    axes: list[np.ndarray]
    values: np.ndarray
    """Indexed by x, then y, then z; NaN where missing."""
    has_edges: bool = False
    """True if its outer points are known to be the edge of the data, not centres of cells."""

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The outer values hold beyond the grid."""
        low, high = ([axis[end] for axis in self.axes] for end in (0, -1))
        return np.asarray(RegularGridInterpolator(self.axes, self.values)(x.T.clip(low, high)))

    def missing(self) -> np.ndarray:
        """The points (point, dim) that have no value."""
        indices = np.nonzero(~np.isfinite(self.values))
        return np.column_stack([axis[i] for axis, i in zip(self.axes, indices, strict=True)])


def _over(grid: Grid, support: Support) -> Grid:
    """The part over the mesh's bounding box, with ascending axes."""
    axes = []
    values = grid.values
    for index, (name, axis, x) in enumerate(zip("xyz", grid.axes, support.places.T, strict=False)):
        order = np.argsort(axis)
        axis = axis[order]
        low, high = support.box[:, index]
        tolerance = 1e-6 * (high - low)
        if len(axis) < 2 or not (np.diff(axis) > 0).all():
            raise Unusable(f"{name} needs two or more values, all distinct and none missing.")
        # In spacings: 0 for a grid of points, and a half for one of the centres of cells.
        gaps = np.array([axis[0] - x.min(), x.max() - axis[-1]]) / np.diff(axis)[[0, -1]]
        if gaps.max() > ROUNDED_AXIS + (0 if grid.has_edges else 0.5):
            raise Unusable(
                f"the grid does not cover {support.name}. Its {name} runs from {axis[0]:g} to "
                f"{axis[-1]:g}, and is needed from {x.min():.4g} to {x.max():.4g}. Extend the "
                "grid, or check the units."
            )
        is_of_centres = np.abs(gaps - 0.5).max() <= ROUNDED_AXIS
        if support.is_whole and gaps.max() > ROUNDED_AXIS and not is_of_centres:
            farthest = [x.argmin(), x.argmax()][gaps.argmax()]
            common.warn_of_extension(support, support.places[farthest])
        start = np.clip(np.searchsorted(axis, low + tolerance, "right") - 1, 0, len(axis) - 2)
        needed = slice(start, max(np.searchsorted(axis, high - tolerance) + 1, start + 2))
        axes.append(axis[needed])
        values = values.take(order[needed], axis=index)
    return Grid(axes, values)


def _filled(grid: Grid, support: Support, explain: common.Explain | None) -> Grid:
    """A point outside the domain may lack its value, and then takes the nearest."""
    if not (missing := ~np.isfinite(grid.values)).any():
        return grid
    common.refuse_missing_inside(grid.missing(), support, explain)
    reliance = Grid(grid.axes, missing * 1.0)(support.places.T)
    share = np.average(reliance, weights=support.weights)
    if share > 0.5:
        raise common.not_covering(support, support.places[reliance.argmax()])
    if share > NOTICEABLE_SHARE:
        warn(
            f"values are missing just outside {support.name}, "
            f"and the nearest stand in for {share:.0%} of it."
        )
    nearest = distance_transform_edt(missing, return_distances=False, return_indices=True)
    return Grid(grid.axes, grid.values[tuple(nearest)])


def on_grid(grid: Grid, support: Support, explain: common.Explain | None = None) -> Interpolant:
    """A grid as a field, if it covers the support. `explain` says where a value is missing."""
    used = _filled(_over(grid, support), support, explain)
    common.check_units(np.array([np.ptp(axis) for axis in grid.axes]), support)
    return Interpolant(used, max(2**20, 4 * used.values.size))
