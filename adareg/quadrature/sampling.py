"""Where to sample the data: cells and facets are cut into pieces until the samples can be trusted.

This is the one search for what a plain rule would miss. A piece is cut again if some field is
unresolved on it, and if that could change the field's integral. A field is unresolved where

- its bounds (`settings.intervals`) say that it may jump,
- its bounds reach far beyond its samples, as around a narrow peak, or
- its samples are far from any polynomial that the rule integrates well.

Data from files and from Python has no bounds. Its pieces are as small as its survey found needful.
A local field is followed only on the pieces where its bounds do not say that it vanishes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from adareg.case.fields import Data
from adareg.quadrature import reference
from adareg.quadrature.entities import Entities, densities_at
from pipeline_src.geometry.cells import is_simplex
from pipeline_src.parallel.reductions import AllRanks
from pipeline_src.parallel.root import collectively

ROUGH = 0.05
"""Samples are rough if a polynomial misses them by this share of their variation."""
HIDDEN = 4
"""Bounds that are wider than the samples' range by this factor may be hiding something."""
CONSTANT_FIELD = 1e-11
"""A variation below this share of a field's size is taken for rounding."""
VANISHING = 1e-12
"""A local field is taken for 0 where it stays below this share of its largest value."""
INSET = 1e-9
"""Bounds are taken this far inside a piece, so that a jump along its edge does not count."""
MAX_POINTS = 2**22
"""The most points that the search adds to a rule, beside as many as the mesh has anyway."""
SMALLEST = 1e-13
"""A piece whose width is this share of the largest coordinate is lost in rounding."""
BOUNDARY_PIECES = 2**11
"""The pieces of the whole boundary, for a field there that has no bounds."""
N_SCATTERED = 4096
"""Sets of points. Together they have to fill even a thin layer of a piece evenly, as their error
there is the same in every piece, and so never averages out."""
IRRATIONAL = np.sqrt([2, 3, 5])
"""Steps along each axis whose multiples never repeat."""
POINTS_PER_BATCH = 2**16
PIECES_PER_BATCH = 2**13
"""These keep the temporaries in cache."""


class Samples(NamedTuple):
    """A field at the points of some pieces. It is 0 on the others."""

    pieces: np.ndarray
    values: np.ndarray
    """(piece, point)"""


@dataclass(frozen=True)
class Level:
    """The pieces of one size. They are the entities, or the pieces of those that were cut above."""

    is_unresolved: np.ndarray
    is_cut: np.ndarray
    entity: np.ndarray
    """This and the rest are of the pieces that are not cut."""
    weights: np.ndarray
    """(piece, point)"""
    samples: list[Samples]
    """Those of each field."""


def inset(corners: np.ndarray) -> np.ndarray:
    """Corners (dim, corner, piece), moved towards their centre."""
    return np.asarray(corners + INSET * (corners.mean(axis=1, keepdims=True) - corners))


def pseudo_random(corners: np.ndarray) -> np.ndarray:
    """A number in [0, 1) for each piece, as good as random, that depends on its position alone."""
    position = corners.mean(axis=1) / np.ptp(corners, axis=1).max(axis=0)
    return np.asarray((np.pi * IRRATIONAL[: len(corners)] @ position + np.e) % 1)


class _Survey:
    """What is known of one field on the pieces of a level, and a little of the earlier levels."""

    def __init__(self, data: Data, all_ranks: AllRanks, n_pieces: int) -> None:
        self._data = data
        self._all_ranks = all_ranks
        self.pieces = np.arange(n_pieces)
        """Those on which it is followed. Its other arrays are along these."""
        self._width_above = np.zeros(n_pieces)
        self._kept = np.empty((3, 0))
        """The size, the mean and the variation on each piece of the earlier levels."""
        self._largest = 0.0

    def bound(self, corners: np.ndarray, n_points: int) -> None:
        """Find its bounds on a new level, and allocate its samples."""
        self.may_jump = np.zeros(len(self.pieces), dtype=bool)
        low, high = np.zeros((2, len(self.pieces)))
        if bounds_on := self._data.bounds:
            for start in range(0, len(self.pieces), PIECES_PER_BATCH):
                batch = slice(start, start + PIECES_PER_BATCH)
                bounds = bounds_on(inset(corners.take(self.pieces[batch], axis=2)))
                low[batch], high[batch] = bounds.range
                self.may_jump[batch] = bounds.may_jump
        self._width = np.nan_to_num(high - low, posinf=np.inf)
        if bounds_on and self._data.is_local:
            counts = ~(np.maximum(-low, high) <= VANISHING * self._largest)
            for name in ("pieces", "may_jump", "_width", "_width_above"):
                setattr(self, name, getattr(self, name)[counts])
        self._values = np.empty((len(self.pieces), n_points))
        self._mean, self._variation, self._roughness = np.empty((3, len(self.pieces)))

    def sample(self, start: int, x: np.ndarray, misfit: np.ndarray) -> None:
        """At the points (dim, point, piece) of the level's pieces from `start` on."""
        own = slice(*np.searchsorted(self.pieces, [start, start + x.shape[2]]))
        if (count := own.stop - own.start) == 0:
            return
        x = x if count == x.shape[2] else x.take(self.pieces[own] - start, axis=2)
        values = self._data(x.reshape(len(x), -1)).reshape(x.shape[1:])
        self._values[own] = values.T
        values = np.where(np.isfinite(values), values, 0)  # it need be finite only where it is used
        self._mean[own] = values.mean(axis=0)
        self._variation[own] = np.ptp(values, axis=0)
        self._roughness[own] = np.abs(misfit @ values).max(axis=0)

    def _uncertainty(self) -> np.ndarray:
        """How far the field may be from what the samples suggest; 0 if it is resolved."""
        width = self._width
        # Bounds that are only too wide halve with the piece, while those around a peak do not.
        persists = (width > 0.7 * self._width_above) | (width > HIDDEN * self._largest)
        is_hidden = (width > HIDDEN * self._variation) & persists
        is_rough = self._roughness > ROUGH * self._variation
        uncertainty = np.where(self.may_jump | is_hidden, width, is_rough * self._roughness)
        return np.where(uncertainty > CONSTANT_FIELD * np.abs(self._mean), uncertainty, 0)

    def stakes(self, sizes: np.ndarray, whole: float) -> np.ndarray:
        """How much each of its pieces could change its integral, relative to its variation."""
        all_ranks = self._all_ranks
        sizes = sizes[self.pieces]
        size, mean, variation = np.hstack([self._kept, [sizes, self._mean, self._variation]])
        centre = all_ranks.sum(size * mean) / whole
        self._largest = all_ranks.max(np.abs(mean) + variation)
        # ∫ |field − its mean|, if the field is linear on each piece.
        spread = all_ranks.sum(size * (np.abs(mean - centre) + variation / 4))
        spread += abs(centre) * (whole - all_ranks.sum(size)) if self._data.is_local else 0
        return np.nan_to_num(self._uncertainty() * sizes / spread).clip(0, 1e30)

    def descend(self, sizes: np.ndarray, is_cut: np.ndarray, rank: np.ndarray, n: int) -> Samples:
        """Go to the next level, with n pieces for each that is cut, and give the others' samples.

        `rank` is each piece's number among those that are cut, or among those that are not.
        """
        cut = is_cut[self.pieces]
        kept = [values[~cut] for values in (sizes[self.pieces], self._mean, self._variation)]
        self._kept = np.hstack([self._kept, kept])
        values = self._values[~cut] if cut.any() else self._values
        samples = Samples(rank[self.pieces[~cut]], values)
        self._width_above = self._width[cut].repeat(n)
        self.pieces = (n * rank[self.pieces[cut], None] + np.arange(n)).ravel()
        del self._values
        return samples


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
    chosen = pseudo_random(corners) * N_SCATTERED
    weights = _scattered_sets(shape, n_points).take(chosen.astype(int), axis=2, mode="clip")
    return np.asarray(np.einsum("dcp,cqp->dqp", corners, weights))


def _examine(shape: str, exactness: int, surveys: list[_Survey], corners: np.ndarray) -> np.ndarray:
    """Bound and sample each field on a level. True for each piece on which any may jump."""
    table = reference.basis_on_rule(shape, 1, exactness)
    may_jump = np.zeros(corners.shape[2], dtype=bool)
    for survey in surveys:
        survey.bound(corners, len(table))
        may_jump[survey.pieces[survey.may_jump]] = True
    batch_size = max(POINTS_PER_BATCH // len(table), 1)
    for start in range(0, corners.shape[2], batch_size):
        x = table @ corners[:, :, start : start + batch_size]
        if len(jumping := np.flatnonzero(may_jump[start : start + batch_size])):
            x[:, :, jumping] = _scattered(shape, corners.take(start + jumping, axis=2), len(table))
        for survey in surveys:
            survey.sample(start, x, _misfit(shape, exactness))
    return may_jump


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
    weights = densities_at(shape, corners, points) * rule
    if not fields or shape == "point" or not all_ranks.sum(len(entities)):
        at_points = collectively(comm, lambda: [data(corners[:, 0])[:, None] for data in fields])
        none = np.zeros(len(entity), dtype=bool)
        yield Level(none, none, entity, weights, [Samples(entity, own) for own in at_points])
        return

    n_pieces = len(reference.pieces(shape))
    budget = (MAX_POINTS / len(rule) + all_ranks.sum(len(entities))) / n_pieces
    smallest = SMALLEST * all_ranks.max(np.abs(corners))
    whole = all_ranks.sum(weights)
    needed = np.minimum(_needed_size(entities, fields), whole / at_least)
    surveys = [_Survey(data, all_ranks, len(entities)) for data in fields]
    along_jumps = 0.0
    while True:
        sizes = weights @ np.ones(len(rule))
        may_jump = collectively(comm, partial(_examine, shape, exactness, surveys, corners))
        stake = np.zeros(len(sizes))
        for survey in surveys:
            stake[survey.pieces] = np.maximum(stake[survey.pieces], survey.stakes(sizes, whole))
        stake *= np.ptp(corners, axis=1).max(axis=0) > smallest
        jumping = may_jump * stake.clip(0, 1)
        largest = _largest_stake(entities.dim, accuracy, along_jumps + all_ranks.sum(jumping))
        while all_ranks.sum(stake > largest) > budget / 2:
            largest *= 2
        budget -= all_ranks.sum(stake > largest)
        is_cut = (stake > largest) | (sizes > needed[entity] * (1 + 1e-6))
        goes_on = all_ranks.any(is_cut)
        kept = ~is_cut if goes_on else slice(None)
        rank = np.where(is_cut, is_cut.cumsum(), (~is_cut).cumsum()) - 1
        samples = [survey.descend(sizes, is_cut, rank, n_pieces) for survey in surveys]
        yield Level(stake > 0, is_cut, entity[kept], weights[kept], samples)
        if not goes_on:
            return
        along_jumps += all_ranks.sum(jumping[kept])
        entity = entity[is_cut].repeat(n_pieces)
        corners = _pieces_of(shape, corners.compress(is_cut, axis=2))
        weights = densities_at(shape, corners, points) * rule


def _pieces_of(shape: str, corners: np.ndarray) -> np.ndarray:
    """Their corners (dim, corner, piece), with the pieces of each parent side by side."""
    dim, n_corners, n_parents = corners.shape
    n_pieces = len(reference.pieces(shape))
    by_parent = reference.restriction(shape, 1) @ corners
    by_parent = by_parent.reshape(dim, n_pieces, n_corners, n_parents)
    return by_parent.transpose(0, 2, 3, 1).reshape(dim, n_corners, n_parents * n_pieces)
