"""Values at listed points: a grid where they form one, and otherwise a Delaunay triangulation."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from pipeline_src.errors import Unusable, warn
from pipeline_src.geometry.cells import Mesh, point_text
from pipeline_src.geometry.search import Locator
from pipeline_src.inputs.data.common import (
    Explain,
    Interpolant,
    check_units,
    not_covering,
    places,
    refuse_missing_inside,
    warn_of_extension,
)
from pipeline_src.inputs.data.grid import Grid, on_grid

SAME = (0, 1e-12, 2e-7, 1e-5)
"""Relative differences within which coordinates may be one grid line, tried in turn."""
MAX_ABSENT = 0.2
"""A grid that lacks more of its points in the domain is scattered data, not a faulty grid."""
MAX_GAP = 4
"""In spacings of the nearest points."""


@dataclass(frozen=True)
class Points:
    x: np.ndarray
    """(point, dim)"""
    values: np.ndarray
    """NaN where missing."""


def _lines(coordinates: np.ndarray, same: float) -> tuple[np.ndarray, np.ndarray]:
    """The grid lines of one axis, and the line that each point is on."""
    distinct, index = np.unique(coordinates, return_inverse=True)
    gaps = np.diff(distinct, prepend=-np.inf)
    starts = gaps > same * np.abs(distinct).max()
    if gaps[~starts].sum() > 0.1 * np.ptp(distinct):  # that is no rounding: they are far from 0
        starts[:] = True
    return distinct[starts], (np.cumsum(starts) - 1)[index]


def _refuse_clashes(points: Points, kept: np.ndarray) -> None:
    scale = np.abs(points.values[np.isfinite(points.values)]).max(initial=0)
    if (clash := ~np.isclose(kept, points.values, 0, 1e-9 * scale, equal_nan=True)).any():
        raise Unusable(
            f"the point {point_text(points.x[clash.argmax()])} comes again with another value. "
            f"Give each point of the {points.x.shape[1]}D domain once."
        )


def _as_grid(points: Points, mesh: Mesh) -> Grid | None:
    for same in SAME:
        axes, indices = zip(*(_lines(c, same) for c in points.x.T), strict=True)
        shape = [len(axis) for axis in axes]
        if np.prod(shape, dtype=float) > 4 * len(points.x):
            continue
        values = np.full(shape, np.nan)
        absent = np.zeros(shape)
        values[indices] = points.values
        absent[...] = np.nan
        absent[indices] = 0
        holes = Grid(list(axes), absent).missing()
        inside = Locator(mesh).contains(holes).sum() if len(holes) else 0
        if inside <= MAX_ABSENT * (inside + len(points.x)):
            _refuse_clashes(points, values[indices])
            return Grid(list(axes), values)
    return None


def _evaluate(
    linear: LinearNDInterpolator,
    tree: KDTree,
    values: np.ndarray,
    origin: np.ndarray,
    x: np.ndarray,
) -> np.ndarray:
    result = linear(x.T - origin)
    beyond = np.isnan(result)
    result[beyond] = values[tree.query(x.T[beyond])[1]]
    return np.asarray(result)


def _scattered(points: Points, mesh: Mesh, explain: Explain | None) -> Interpolant:
    _, first, again = np.unique(points.x, axis=0, return_index=True, return_inverse=True)
    _refuse_clashes(points, points.values[first][again.ravel()])
    known = np.isfinite(points.values[first])
    refuse_missing_inside(points.x[first[~known]], mesh, explain)
    x = points.x[first[known]]
    values = points.values[first[known]]
    origin = mesh.x.mean(axis=0)  # Qhull loses digits far from 0
    try:
        linear = LinearNDInterpolator(x - origin, values)
    except (QhullError, ValueError):
        raise Unusable("its points are too few, or lie in a line or a plane. Add more.") from None

    tree = KDTree(x)
    wanted = places(mesh)
    distance, nearest = tree.query(wanted)
    spacing = tree.query(x[nearest], min(len(x), 2 * mesh.dim + 1))[0][:, -1]
    gaps = distance / spacing
    outside = np.isnan(linear(wanted - origin))
    if (gaps * outside).max() > MAX_GAP or not (~outside).any():
        raise not_covering(wanted[(gaps * outside).argmax()])
    if (gaps * outside).max() > 1e-3:
        warn_of_extension(wanted[(gaps * outside).argmax()])
    if gaps.max() > MAX_GAP:
        warn(
            f"the points leave a gap around {point_text(wanted[gaps.argmax()])}, which is "
            "bridged linearly."
        )
    check_units(np.ptp(x, axis=0), mesh)
    return Interpolant(partial(_evaluate, linear, tree, values, origin), max(2**19, 8 * len(x)))


def at_points(points: Points, mesh: Mesh, explain: Explain | None = None) -> Interpolant:
    if not np.isfinite(points.x).all():
        raise Unusable("has points without finite coordinates. Remove them.")
    grid = _as_grid(points, mesh)
    return on_grid(grid, mesh, explain) if grid else _scattered(points, mesh, explain)
