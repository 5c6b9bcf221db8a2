"""A composite quadrature on cells or facets, which follows the data that it is given."""

from collections.abc import Iterable
from functools import cached_property

from dolfinx import fem
import numpy as np

from adareg.case.fields import Data
from adareg.quadrature import reference, sampling
from adareg.quadrature.entities import Entities
from adareg.quadrature.sampling import Samples
from pipeline_src.fem import Space

type Values = np.ndarray | float
"""At the points of a quadrature: anything that broadcasts to (piece, point)."""


class Quadrature:
    """Every weight is positive. A polynomial on the entities is integrated exactly."""

    def __init__(
        self,
        entities: Entities,
        exactness: int,
        fields: Iterable[Data | None] = (),
        accuracy: float = 1e-4,
        at_least: int = 1,
    ) -> None:
        """`accuracy` is wanted of the integral of each field, relative to that of its variation.

        If a field is a function, the entities are cut into `at_least` pieces in all.
        """
        self.entities = entities
        self.exactness = exactness
        parts = (part for data in fields if data for part in data.of_position)
        functions = {part.name: part for part in parts if part.function}
        followed = list(functions.values())
        with np.errstate(all="ignore"):
            levels = list(sampling.levels(entities, exactness, followed, accuracy, at_least))
        self.has_functions = bool(functions)
        self._cuts = [level.is_cut for level in levels]
        self.entity = _joined([level.entity for level in levels])
        """The entity of each piece."""
        self.weights = _joined([level.weights for level in levels])
        self.is_unresolved = levels[0].is_unresolved
        """True for each entity where a field jumps, or varies more than a polynomial would."""
        starts = np.cumsum([0, *(len(level.entity) for level in levels)])
        self._samples: dict[str, Samples] = {}
        for name in functions:
            own = [level.samples.pop(0) for level in levels]  # which frees them as it goes
            pieces = [start + part.pieces for start, part in zip(starts, own, strict=False)]
            self._samples[name] = Samples(_joined(pieces), _joined([part.values for part in own]))

    @cached_property
    def sizes(self) -> np.ndarray:
        """The size of each entity."""
        return self.by_entity(1.0)

    @property
    def cell(self) -> np.ndarray:
        """The cell of each piece, as a column: `by_cell[dx.cell]` gives values at the points."""
        return np.asarray(self.entities.cell[self.entity, None])

    def sample(self, data: Data | None, default: float = 0.0) -> Values:
        """A field that has no function, or one that this rule was made for, or else the default."""
        if data is None:
            return default
        if data.function:
            return self.spread(self._samples[data.name])
        if isinstance(data.by_label, np.ndarray):
            return data.of_labels(self.entities.labels[self.entity, None])
        return data.by_label

    def local_sample(self, data: Data) -> Samples:
        """The same on those pieces alone where it may not be 0."""
        if data.function:
            return self._samples[data.name]
        values = np.broadcast_to(self.sample(data), self.weights.shape)
        pieces = np.flatnonzero(values[:, 0])
        return Samples(pieces, values[pieces])

    def spread(self, samples: Samples) -> np.ndarray:
        """Their values at all points."""
        if len(samples.pieces) == len(self.weights):
            return samples.values
        values = np.zeros(self.weights.shape)
        values[samples.pieces] = samples.values
        return values

    def polynomial(self, nodal: np.ndarray, degree: int) -> np.ndarray:
        """The values of the polynomials that have these values (entity, node)."""
        on_pieces = []
        for is_cut in self._cuts[:-1]:
            on_pieces.append(nodal[~is_cut])
            by_parent = nodal[is_cut] @ reference.restriction(self.entities.shape, degree).T
            nodal = by_parent.reshape(-1, nodal.shape[1])
        table = reference.basis_on_rule(self.entities.shape, degree, self.exactness)
        return np.asarray(_joined([*on_pieces, nodal]) @ table.T)

    def values(self, V: Space, function: fem.Function) -> np.ndarray:
        """A function's values (piece, point)."""
        return self.polynomial(self.entities.nodal(V, function), V.degree)

    @property
    def x(self) -> np.ndarray:
        """The coordinates (dim, piece, point), to within a piece where the data jumps."""
        return np.stack([self.polynomial(corners.T, 1) for corners in self.entities.corners])

    def moments(self, values: Values, degree: int) -> np.ndarray:
        """∫ values · φ over each entity, for its Lagrange basis φ: (entity, node)."""
        table = reference.basis_on_rule(self.entities.shape, degree, self.exactness)
        on_pieces = (self.weights * values) @ table
        end = len(on_pieces) - len(self._cuts[-1])
        moments = on_pieces[end:]
        for is_cut in reversed(self._cuts[:-1]):
            restriction = reference.restriction(self.entities.shape, degree)
            of_pieces = moments.reshape(-1, len(restriction))
            start = end - int(np.count_nonzero(~is_cut))
            moments = np.empty((len(is_cut), table.shape[1]))
            moments[is_cut] = of_pieces @ restriction
            moments[~is_cut] = on_pieces[start:end]
            end = start
        return np.asarray(moments)

    def projection(self, values: Values, degree: int) -> np.ndarray:
        """The values (entity, node) of the closest polynomial, if the entity is affine."""
        moments = self.moments(values, degree) / self.sizes[:, None]
        return np.asarray(moments @ reference.inverse_mass(self.entities.shape, degree))

    def oscillation(self, values: Values, degree: int) -> np.ndarray:
        """The L¹ norm on each cell of what the closest polynomial misses."""
        miss = self.polynomial(self.projection(values, degree), degree)
        miss -= values
        return self.by_cell(np.abs(miss, out=miss))

    def condensed(self, values: Values, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """One rule for ∫ values · p on every entity, exact for polynomials p up to this degree.

        It returns the reference points (point, dim) and the weights (entity, point).
        """
        points = reference.rule(self.entities.shape, self.exactness)[0]
        nodes = reference.nodes(self.entities.shape, degree)
        if len(self._cuts) == 1 and len(points) <= len(nodes):
            is_one = np.ndim(values) == 0 and values == 1
            return points, self.weights if is_one else self.weights * values
        return nodes, self.moments(values, degree)

    def by_entity(self, values: Values) -> np.ndarray:
        """The integral over each entity."""
        on_pieces = np.einsum("pq,pq->p", self.weights, np.broadcast_to(values, self.weights.shape))
        return np.bincount(self.entity, on_pieces, len(self.entities)).astype(float)

    def means(self, values: Values) -> np.ndarray:
        """The mean on each entity."""
        return np.asarray(self.by_entity(values) / self.sizes)

    def by_cell(self, values: Values) -> np.ndarray:
        """The integral over each owned cell, or over its facets."""
        return self.entities.by_cell(self.by_entity(values))

    def integral(self, values: Values) -> float:
        """The integral over the entities of all ranks."""
        own = np.vdot(self.weights, np.broadcast_to(values, self.weights.shape))
        return self.entities.mesh.all_ranks.sum(own)


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
