"""Quadrature at points of our own, for integrands that are no polynomials: in cells or on facets.

Every weight is positive, and every rule is symmetric, so that the numbering does not show.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import basix
import numpy as np
from dolfinx import fem

from pipeline_src.mesh.cells import (
    DIMENSIONS,
    corner_slopes,
    corner_weights,
    facet_corners,
    is_simplex,
    jacobians,
    reference_corners,
    subdivide,
    sweep_key,
)
from pipeline_src.mesh.labels import reference_normals
from pipeline_src.mesh.partition import tabulate
from pipeline_src.mesh.space import Space

FACET_TYPES = {
    "triangle": "interval",
    "quadrilateral": "interval",
    "tetrahedron": "triangle",
    "hexahedron": "quadrilateral",
}


@cache
def _rule(cell_type: str | None, degree: int, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Points as weights of the corners, and their own weights, which sum to 1. Exact for a mass."""
    if cell_type is None:  # the end of an interval
        return np.ones((1, 1)), np.ones(1)
    points, weights = basix.make_quadrature(basix.CellType[cell_type], 2 * degree)
    pieces = subdivide(cell_type, 2**level)
    points = (corner_weights(cell_type, points) @ pieces).reshape(-1, DIMENSIONS[cell_type])
    return corner_weights(cell_type, points), np.tile(weights / weights.sum(), len(pieces)) / len(
        pieces
    )


@dataclass(frozen=True)
class _Group:
    """Entities that have their points at the same places of the reference cell."""

    entities: np.ndarray
    cells: np.ndarray
    reference: np.ndarray
    rule: np.ndarray
    facet: int | None


class Points:
    """Arrays by point are flat."""

    def __init__(
        self, V: Space, cells: np.ndarray, levels: np.ndarray, facets: np.ndarray | None = None
    ) -> None:
        """In these cells, or on one facet of each. Each is cut into 2^level pieces a side."""
        self.V, self._mesh = V, V.partition
        self.cells, self.levels, self.facets = cells, levels, facets
        self._groups = list(self._grouped())
        self._ends = np.cumsum([len(g.cells) * len(g.rule) for g in self._groups], dtype=int)
        self.entity = self._joined(
            [g.entities.astype(np.int32).repeat(len(g.rule)) for g in self._groups], np.int32
        )
        self.weights = self._joined(list(map(self._weights, self._groups)))

    def _grouped(self) -> Iterator[_Group]:
        cell_type, variant = self._mesh.cell_type, np.zeros(len(self.cells), dtype=int)
        corners = reference_corners(cell_type)
        if self.facets is not None:
            variant = self.facets
        elif cell_type == "tetrahedron":  # its subdivision is not symmetric: sort the corners
            cut = self.levels > 0
            order = np.argsort(sweep_key(self._mesh.corners_of(self.cells[cut])), axis=1)
            variant[cut] = order @ 4 ** np.arange(4)
        kinds = self.levels * 256 + variant
        for kind in np.flatnonzero(np.bincount(kinds)):
            level, which = divmod(int(kind), 256)
            if self.facets is not None:
                shape, own = FACET_TYPES.get(cell_type), facet_corners(cell_type)[which]
            else:
                shape, own = (
                    cell_type,
                    which // 4 ** np.arange(4) % 4 if which else np.arange(len(corners)),
                )
            (points, rule), entities = (
                _rule(shape, self.V.degree, level),
                np.flatnonzero(kinds == kind),
            )
            facet = None if self.facets is None else which
            yield _Group(entities, self.cells[entities], points @ corners[own], rule, facet)

    def _joined(self, parts: list[np.ndarray], dtype: type = float) -> np.ndarray:
        return (
            parts[0].ravel()
            if len(parts) == 1
            else np.concatenate([np.empty(0, dtype), *map(np.ravel, parts)])
        )

    def _split(self, values: np.ndarray) -> Iterator[tuple[_Group, np.ndarray]]:
        for group, part in zip(self._groups, np.split(values, self._ends), strict=False):
            yield group, part.reshape(len(group.cells), -1)

    def _frame(self, group: _Group) -> tuple[np.ndarray, np.ndarray]:
        """J⁻ᵀ, and the outward normal times the facet's size (Nanson's formula), at each point."""
        cell_type = self._mesh.cell_type
        J = corner_slopes(cell_type, group.reference) @ self._mesh.corners_of(group.cells)[:, None]
        inverse = np.linalg.inv(J)
        return inverse, np.abs(np.linalg.det(J))[..., None] * (
            inverse @ reference_normals(cell_type)[1][group.facet]
        )

    def _weights(self, group: _Group) -> np.ndarray:
        if group.facet is not None:
            sizes = np.linalg.norm(self._frame(group)[1], axis=2)
        elif is_simplex(self._mesh.cell_type):
            sizes = self._mesh.volumes[group.cells, None]
        else:
            sizes = np.abs(
                jacobians(self._mesh.cell_type, self._mesh.corners_of(group.cells), group.reference)
            )
        return np.asarray(sizes * group.rule)

    def subset(self, entities: np.ndarray | slice, finer: int = 0) -> "Points":
        facets = None if self.facets is None else self.facets[entities]
        return Points(self.V, self.cells[entities], self.levels[entities] + finer, facets)

    @cached_property
    def cell(self) -> np.ndarray:
        return self.cells[self.entity]

    @cached_property
    def x(self) -> np.ndarray:
        """(dim, point)"""
        corners = [self._mesh.corners_of(group.cells) for group in self._groups]
        weights = [
            corner_weights(self._mesh.cell_type, group.reference).T for group in self._groups
        ]
        pairs = list(zip(corners, weights, strict=True))
        return np.stack(
            [self._joined([c[..., axis] @ w for c, w in pairs]) for axis in range(self._mesh.dim)]
        )

    @cached_property
    def normals(self) -> np.ndarray:
        """(dim, point)"""
        parts = [self._frame(group)[1] for group in self._groups]
        normals = np.stack(
            [self._joined([part[..., axis] for part in parts]) for axis in range(self._mesh.dim)]
        )
        return np.asarray(normals / np.linalg.norm(normals, axis=0))

    def values(self, function: fem.Function) -> np.ndarray:
        """Of a scalar Lagrange function of any degree, continuous or not."""
        space, cell_type = function.function_space, self._mesh.cell_type
        tables = (
            tabulate(cell_type, space.ufl_element().degree, g.reference).T for g in self._groups
        )
        nodal = (
            function.x.array.take(space.dofmap.list.take(g.cells, axis=0)) for g in self._groups
        )
        return self._joined([values @ table for values, table in zip(nodal, tables, strict=True)])

    def normal_derivative(self, function: fem.Function) -> np.ndarray:
        element, parts = self.V.V.ufl_element().basix_element, []
        for group in self._groups:
            slopes = element.tabulate(1, np.ascontiguousarray(group.reference))[1:, :, :, 0]
            (inverse, normal), nodal = (
                self._frame(group),
                function.x.array[self.V.cell_dofs[group.cells]],
            )
            along = np.einsum("tqd,tqdr,rqn,tn->tq", normal, inverse, slopes, nodal, optimize=True)
            parts.append(along / np.linalg.norm(normal, axis=2))
        return self._joined(parts)

    def by_cell(self, values: np.ndarray | float) -> np.ndarray:
        """The integral over each owned cell's share of the points."""
        return np.bincount(self.cell, self.weights * values, self._mesh.n_owned).astype(float)

    def integral(self, values: np.ndarray | float) -> float:
        return self._mesh.whole.sum(self.weights * values)

    def load(self, values: np.ndarray | float, absolute: bool = False) -> np.ndarray:
        """∫ values · φ at each owned node, or with a bound on the row of a mass matrix for φ."""
        tables = (self.V.basis(group.reference) for group in self._groups)
        tables = (
            np.abs(t) * np.abs(t).sum(axis=1, keepdims=True) if absolute else t for t in tables
        )
        parts = [
            part @ table
            for (_, part), table in zip(self._split(self.weights * values), tables, strict=True)
        ]
        return self.V.combined(self.nodes, self._joined(parts).reshape(self.nodes.shape))

    @cached_property
    def nodes(self) -> np.ndarray:
        """(entity, local node), in the order of `masses`."""
        return np.asarray(self.V.cell_dofs[self._joined([g.cells for g in self._groups], np.int32)])

    def masses(self, values: np.ndarray) -> np.ndarray:
        """∫ values · φᵢφⱼ for each entity, flat."""
        parts = []
        for group, part in self._split(self.weights * values):
            table = self.V.basis(group.reference)
            parts.append(part @ (table[:, :, None] * table[:, None]).reshape(len(table), -1))
        return self._joined(parts)

    def projected(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A polynomial's values (cell, local node), and the squared norm of the rest by cell."""
        nodal, rest = np.zeros((self._mesh.n_owned, self.V.cell_dofs.shape[1])), []
        for group, part in self._split(values):
            table = self.V.basis(group.reference)
            weighted = table * group.rule[:, None]
            nodal[group.cells] = fit = part @ (weighted @ np.linalg.inv(table.T @ weighted))
            rest.append((part - fit @ table.T) ** 2)
        return nodal, self.by_cell(self._joined(rest))
