"""Where to sample the data: cells and facets are cut into pieces until the samples can be trusted.

This is the one search for what a plain rule would miss. A piece is cut again if some field is
unresolved on it, and if that could change the field's integral. A field is unresolved where

- its bounds (`settings.intervals`) say that it may jump,
- its bounds reach far beyond its samples, as around a narrow peak, or
- its samples are far from any polynomial that the rule integrates well.

Data from files and from Python has no bounds. Its pieces are as small as its survey found needful.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from adareg.case.fields import Data
from adareg.quadrature import reference
from adareg.quadrature.entities import Entities, densities
from pipeline_src.geometry.cells import is_simplex
from pipeline_src.parallel.reductions import AllRanks
from pipeline_src.parallel.root import together

ROUGH = 0.05
"""Samples are rough if a polynomial misses them by this share of their variation."""
HIDDEN = 4
"""Bounds that are so many times as wide as the samples' range may be hiding something."""
CONSTANT_FIELD = 1e-11
"""A variation below this share of a field's size is taken for rounding."""
INSET = 1e-9
"""Bounds are taken this far inside a piece, so that a jump along its edge does not count."""
MAX_POINTS = 2**22
"""The search adds at most so many points to a rule, beside as many as the mesh has anyway."""
SMALLEST = 1e-13
"""A piece whose width is this share of the largest coordinate is lost in rounding."""
BOUNDARY_PIECES = 2**11
"""The pieces of the whole boundary, for a field there that has no bounds."""
N_SCATTERED = 256
"""Sets of points, which together fill a piece evenly to about a thousandth."""
IRRATIONAL = np.sqrt([2, 3, 5])
"""Steps along each axis whose multiples never repeat."""
POINTS_PER_BATCH = 2**16
"""Keeps the temporaries in cache."""


@dataclass(frozen=True)
class Level:
    """The pieces of one size. They are the entities, or the pieces of those that were cut above."""

    is_unresolved: np.ndarray
    is_cut: np.ndarray
    entity: np.ndarray
    """This and the rest are of the pieces that are not cut."""
    weights: np.ndarray
    """(piece, point)"""
    samples: list[np.ndarray]
    """(piece, point) for each field."""


def inset(corners: np.ndarray) -> np.ndarray:
    """Corners (dim, corner, piece), moved towards their centre."""
    return np.asarray(corners + INSET * (corners.mean(axis=1, keepdims=True) - corners))


def scatter(corners: np.ndarray) -> np.ndarray:
    """A number in [0, 1) for each piece, as good as random, that depends on its position alone."""
    position = corners.mean(axis=1) / np.ptp(corners, axis=1).max(axis=0)
    return np.asarray((np.pi * IRRATIONAL[: len(corners)] @ position + np.e) % 1)


class _Findings:
    """What is known of one field on each piece of a level."""

    def __init__(self, n_pieces: int, n_points: int) -> None:
        self.samples = np.empty((n_pieces, n_points))
        self.may_jump = np.zeros(n_pieces, dtype=bool)
        self.width = np.zeros(n_pieces)
        """Between the bounds."""
        self.mean, self.variation, self.roughness = np.empty((3, n_pieces))

    def bound(self, batch: slice, data: Data, corners: np.ndarray) -> None:
        if data.bounds:
            bounds = data.bounds(inset(corners))
            low, high = bounds.range
            self.width[batch] = np.nan_to_num(high - low, posinf=np.inf)
            self.may_jump[batch] = bounds.may_jump

    def sample(self, batch: slice, data: Data, x: np.ndarray, misfit: np.ndarray) -> None:
        values = data(x.reshape(len(x), -1)).reshape(x.shape[1:])
        self.samples[batch] = values.T
        values = np.where(np.isfinite(values), values, 0)  # it need be finite only where it is used
        self.mean[batch] = values.mean(axis=0)
        self.variation[batch] = np.ptp(values, axis=0)
        self.roughness[batch] = np.abs(misfit @ values).max(axis=0)

    def uncertainty(self, width_above: np.ndarray | float, largest: float) -> np.ndarray:
        """How far the field may be from what the samples suggest; 0 if it is resolved."""
        # Bounds that are only too wide halve with the piece, while those around a peak do not.
        persists = (self.width > 0.7 * width_above) | (self.width > HIDDEN * largest)
        is_hidden = (self.width > HIDDEN * self.variation) & persists
        is_rough = self.roughness > ROUGH * self.variation
        uncertainty = np.where(self.may_jump | is_hidden, self.width, is_rough * self.roughness)
        return np.where(uncertainty > CONSTANT_FIELD * np.abs(self.mean), uncertainty, 0)


@cache
def _misfit(shape: str, exactness: int) -> np.ndarray:
    """From samples to what a polynomial of less than half the rule's degree leaves of them."""
    # Two degrees are left on a line, so that neither an odd nor an even wave can hide.
    degree = exactness // 2 - (2 if shape == "interval" else 1)
    table = reference.basis_on_rule(shape, min(max(degree, 1), 3), exactness)
    return np.asarray(np.eye(len(table)) - table @ np.linalg.pinv(table))


@cache
def _scattered_sets(shape: str, n_points: int) -> np.ndarray:
    """Points of a Kronecker sequence, as weights of the corners: (corner, point, set)."""
    numbers = 1 + np.arange(N_SCATTERED * n_points)
    X = np.outer(numbers, IRRATIONAL[: reference.dimension(shape)]) % 1
    if is_simplex(shape):  # the gaps between sorted uniform numbers are uniform in the simplex
        X = np.diff(np.sort(X, axis=1), axis=1, prepend=0)
    return np.ascontiguousarray(reference.basis(shape, 1, X).reshape(N_SCATTERED, n_points, -1).T)


def _scattered(shape: str, corners: np.ndarray, n_points: int) -> np.ndarray:
    """Evenly spread points (dim, point, piece), which each piece picks by its position.

    With the rule's own points, a straight jump would make the same error in a whole row of pieces.
    With these, the errors cancel.
    """
    chosen = scatter(corners) * N_SCATTERED
    weights = _scattered_sets(shape, n_points).take(chosen.astype(int), axis=2, mode="clip")
    return np.asarray(np.einsum("dcp,cqp->dqp", corners, weights))


def _examine(
    shape: str, exactness: int, fields: Sequence[Data], corners: np.ndarray
) -> list[_Findings]:
    table = reference.basis_on_rule(shape, 1, exactness)
    found = [_Findings(corners.shape[2], len(table)) for _ in fields]
    step = max(POINTS_PER_BATCH // len(table), 1)
    for start in range(0, corners.shape[2], step):
        batch = slice(start, start + step)
        for findings, data in zip(found, fields, strict=True):
            findings.bound(batch, data, corners[:, :, batch])
        x = table @ corners[:, :, batch]
        if len(jumping := np.flatnonzero(sum(findings.may_jump[batch] for findings in found))):
            x[:, :, jumping] = _scattered(shape, corners.take(start + jumping, axis=2), len(table))
        for findings, data in zip(found, fields, strict=True):
            findings.sample(batch, data, x, _misfit(shape, exactness))
    return found


class _Stakes:
    """How much each piece could change the integral of one field, relative to its variation."""

    def __init__(self, all_ranks: AllRanks) -> None:
        self._all_ranks = all_ranks
        self._width_above: np.ndarray | float = 0.0
        self._kept = np.empty((3, 0))
        """The size, the mean and the variation on each piece of the earlier levels."""

    def of(self, findings: _Findings, sizes: np.ndarray) -> np.ndarray:
        all_ranks = self._all_ranks
        size, mean, variation = np.hstack([self._kept, [sizes, findings.mean, findings.variation]])
        centre = all_ranks.sum(size * mean) / all_ranks.sum(size)
        # ∫ |field − its mean|, if the field is linear on each piece.
        spread = all_ranks.sum(size * (np.abs(mean - centre) + variation / 4))
        uncertainty = findings.uncertainty(
            self._width_above, all_ranks.max(np.abs(mean) + variation)
        )
        return np.nan_to_num(uncertainty * sizes / spread).clip(0, 1e30)

    def descend(self, findings: _Findings, sizes: np.ndarray, is_cut: np.ndarray, n: int) -> None:
        """To the next level, with n pieces for each that is cut."""
        kept = [values[~is_cut] for values in (sizes, findings.mean, findings.variation)]
        self._kept = np.hstack([self._kept, kept])
        self._width_above = findings.width[is_cut].repeat(n)


def _largest_stake(dim: int, accuracy: float, along_jumps: float) -> float:
    """What one piece may have at stake, if the pieces along jumps have so much together.

    With a stake s, a plain region has s^−(dim−1)/dim pieces on its edge, and a thin one has more:
    `along_jumps` / s. Their errors are independent, and each is about a third of s.
    """
    plain = (3 * accuracy) ** (2 * dim / (dim + 1)) * (1e-3 if dim == 1 else 1)  # a line is cheap
    return float(min(plain, (3 * accuracy) ** 2 / np.clip(along_jumps, 1e-30, 1)))


def _needed_size(entities: Entities, fields: Sequence[Data]) -> np.ndarray:
    """The largest piece of each entity that the fields without bounds allow."""
    mesh = entities.mesh
    surveyed = [data.name for data in fields if not data.bounds]
    volumes = np.broadcast_to(entities.cell_data.sampling(*surveyed), mesh.n_owned)
    if entities.dim == mesh.dim or not surveyed:
        return np.asarray(volumes[entities.cell])
    boundary = mesh.all_ranks.sum(mesh.diameters[entities.cell] ** entities.dim)
    return np.full(len(entities), boundary / BOUNDARY_PIECES)


def levels(
    entities: Entities, exactness: int, fields: Sequence[Data], accuracy: float, at_least: int
) -> Iterator[Level]:
    """The pieces of a rule that integrates these functions to a relative accuracy, by size."""
    shape = entities.shape
    all_ranks = entities.mesh.all_ranks
    comm = entities.mesh.comm
    points, rule = reference.rule(shape, exactness)
    corners = entities.corners
    entity = np.arange(len(entities), dtype=np.int32)
    weights = densities(shape, corners, points) * rule
    if not fields or shape == "point" or not all_ranks.sum(len(entities)):
        samples = together(comm, lambda: [data(corners[:, 0])[:, None] for data in fields])
        none = np.zeros(len(entity), dtype=bool)
        yield Level(none, none, entity, weights, samples)
        return

    n_pieces = len(reference.pieces(shape))
    budget = (MAX_POINTS / len(rule) + all_ranks.sum(len(entities))) / n_pieces
    smallest = SMALLEST * all_ranks.max(np.abs(corners))
    needed = np.minimum(_needed_size(entities, fields), all_ranks.sum(weights) / at_least)
    stakes = [_Stakes(all_ranks) for _ in fields]
    along_jumps = 0.0
    while True:
        sizes = weights @ np.ones(len(rule))
        found = together(comm, partial(_examine, shape, exactness, fields, corners))
        stake = np.max([s.of(f, sizes) for s, f in zip(stakes, found, strict=True)], axis=0)
        stake *= np.ptp(corners, axis=1).max(axis=0) > smallest
        jumping = np.any([findings.may_jump for findings in found], axis=0) * stake.clip(0, 1)
        largest = _largest_stake(entities.dim, accuracy, along_jumps + all_ranks.sum(jumping))
        while all_ranks.sum(stake > largest) > budget / 2:
            largest *= 2
        budget -= all_ranks.sum(stake > largest)
        is_cut = (stake > largest) | (sizes > needed[entity] * (1 + 1e-6))
        goes_on = all_ranks.any(is_cut)
        kept = ~is_cut if goes_on else slice(None)
        yield Level(
            stake > 0, is_cut, entity[kept], weights[kept], [f.samples[kept] for f in found]
        )
        if not goes_on:
            return
        along_jumps += all_ranks.sum(jumping[kept])
        for of_field, findings in zip(stakes, found, strict=True):
            of_field.descend(findings, sizes, is_cut, n_pieces)
        entity = entity[is_cut].repeat(n_pieces)
        corners = _pieces_of(shape, corners.compress(is_cut, axis=2))
        weights = densities(shape, corners, points) * rule


def _pieces_of(shape: str, corners: np.ndarray) -> np.ndarray:
    """Their corners (dim, corner, piece), with the pieces of each parent side by side."""
    dim, n_corners, n_parents = corners.shape
    n_pieces = len(reference.pieces(shape))
    by_parent = (reference.restriction(shape, 1) @ corners).reshape(
        dim, n_pieces, n_corners, n_parents
    )
    return by_parent.transpose(0, 2, 3, 1).reshape(dim, n_corners, n_parents * n_pieces)
