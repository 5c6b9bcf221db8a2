"""Values at listed points: a grid where they form one, and otherwise a Delaunay triangulation."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree, QhullError

from adareg.errors import Unusable
from adareg.geometry.arrays import point_text
from adareg.interpolant import Interpolant
from adareg.readers.data import common
from adareg.readers.data.grid import Grid, on_grid
from adareg.readers.data.support import Support
from pipeline_src.errors import warn
from pipeline_src.geometry.cells import PointFunction

SAME = (0, 1e-12, 2e-7, 1e-5)
"""Relative differences within which coordinates may be one grid line, tried in turn."""
MAX_ABSENT = 0.2
"""A grid that lacks more of its points in the domain is scattered data, not a faulty grid."""
MAX_GAP = 4
"""In spacings of the nearest points."""
FLAT = 1e-4
"""Points within this share of their extent from a line or a plane lie in it."""


@dataclass(frozen=True)
class Points:
    """Values at points in any order."""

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


def _as_grid(points: Points, support: Support) -> Grid | None:
    for same in SAME:
        axes, indices = zip(*(_lines(c, same) for c in points.x.T), strict=True)
        shape = [len(axis) for axis in axes]
        if np.prod(shape, dtype=float) > 4 * len(points.x):
            continue
        values, absent = np.full((2, *shape), np.nan)
        values[indices] = points.values
        absent[indices] = 0
        holes = Grid(list(axes), absent).missing()
        inside = support.contains(holes).sum() if len(holes) else 0
        is_a_rim = support.on_boundary and len(holes) > MAX_ABSENT * absent.size
        if inside <= MAX_ABSENT * (inside + len(points.x)) and not is_a_rim:
            _refuse_clashes(points, values[indices])
            return Grid(list(axes), values)
    return None


def _on_nearest_face(tree: KDTree, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The dim points nearest to each x, and their weights at its foot on their line or plane."""
    nearest = tree.query(x, [*range(1, tree.m + 1)])[1]
    corners = tree.data[nearest]
    edges = corners[:, 1:] - corners[:, :1]
    along = np.einsum("pd,pde->pe", x - corners[:, 0], np.linalg.pinv(edges, FLAT))
    weights = np.column_stack([1 - along.sum(axis=1), along]).clip(0)
    return nearest, weights / weights.sum(axis=1, keepdims=True)


def _evaluate(
    linear: LinearNDInterpolator, tree: KDTree, origin: np.ndarray, on_boundary: bool, x: np.ndarray
) -> np.ndarray:
    values = linear.values.ravel()
    result = linear(x.T - origin)
    beyond = np.isnan(result)
    if on_boundary:  # a curved wall bulges out between its points
        nearest, weights = _on_nearest_face(tree, x.T[beyond])
        result[beyond] = (values[nearest] * weights).sum(axis=1)
    else:
        result[beyond] = values[tree.query(x.T[beyond])[1]]
    return np.asarray(result)


def _scattered(points: Points, support: Support, explain: common.Explain | None) -> Interpolant:
    _, first, again = np.unique(points.x, axis=0, return_index=True, return_inverse=True)
    _refuse_clashes(points, points.values[first][again.ravel()])
    known = np.isfinite(points.values[first])
    common.refuse_missing_inside(points.x[first[~known]], support, explain)
    x = points.x[first[known]]
    values = points.values[first[known]]
    origin = support.box.mean(axis=0)  # Qhull loses digits far from 0
    try:
        linear = LinearNDInterpolator(x - origin, values)
    except (QhullError, ValueError):
        raise Unusable("its points are too few, or lie in a line or a plane. Add more.") from None

    tree = KDTree(x)
    wanted = support.places
    distance, nearest = tree.query(wanted)
    spacing = tree.query(x[nearest], min(len(x), 2 * support.dim + 1))[0][:, -1]
    gaps = distance / spacing
    outside = np.isnan(linear(wanted - origin))
    beyond = gaps * outside
    if beyond.max() > MAX_GAP or (outside.all() and not support.on_boundary):
        raise common.not_covering(support, wanted[beyond.argmax()])
    if beyond.max() > (1 if support.on_boundary else 1e-3):
        common.warn_of_extension(support, wanted[beyond.argmax()])
    if gaps.max() > MAX_GAP:
        place = point_text(wanted[gaps.argmax()])
        warn(f"the points leave a gap around {place}, which is bridged linearly.")
    common.check_units(np.ptp(x, axis=0), support)
    function = partial(_evaluate, linear, tree, origin, support.on_boundary)
    return Interpolant(function, max(2**19, 8 * len(x)))


def _spanned(x: np.ndarray) -> np.ndarray:
    """Unit vectors (axis, dim) along the line or plane of some points; x, y or z where they fit."""
    extent = np.ptp(x, axis=0)
    _, spreads, directions = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    own = directions[spreads > FLAT * spreads[0]]
    plain = np.eye(len(extent))[extent > FLAT * extent.max()]
    return np.asarray(plain if len(plain) <= len(own) else own)


def _projected(
    function: PointFunction, origin: np.ndarray, axes: np.ndarray, x: np.ndarray
) -> np.ndarray:
    return function(axes @ (x - origin[:, None]))


def _on_a_wall(points: Points, axes: np.ndarray, support: Support) -> Interpolant:
    """Points on one flat wall are data of a lower dimension."""
    origin = points.x[0] - points.x[0] @ axes.T @ axes
    offsets = support.places - origin
    off_the_wall = np.linalg.norm(offsets - offsets @ axes.T @ axes, axis=1)
    if off_the_wall.max() > 10 * FLAT * np.ptp(support.box, axis=0).max():
        raise common.not_covering(support, support.places[off_the_wall.argmax()])
    if not len(axes):  # the end of an interval
        _refuse_clashes(points, points.values[:1])
        constant = Grid([np.array([0, 1])], points.values[[0, 0]])
        return Interpolant(partial(_projected, constant, origin, np.zeros((1, support.dim))))
    within = Points((points.x - origin) @ axes.T, points.values)
    flat = at_points(within, support.within(origin, axes))
    return replace(flat, function=partial(_projected, flat.function, origin, axes))


def at_points(
    points: Points, support: Support, explain: common.Explain | None = None
) -> Interpolant:
    """Values at points as a field, if they cover the support."""
    if not np.isfinite(points.x).all():
        raise Unusable("has points without finite coordinates. Remove them.")
    if support.on_boundary and len(axes := _spanned(points.x)) < support.dim:
        common.refuse_missing_inside(points.x[~np.isfinite(points.values)], support, explain)
        return _on_a_wall(points, axes, support)
    grid = _as_grid(points, support)
    return on_grid(grid, support, explain) if grid else _scattered(points, support, explain)
