"""Linear and bilinear forms in a Lagrange space of any degree, kept by cell or by facet.

Their coefficients are values at the points of a quadrature, so nothing has to be compiled.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
import operator

from dolfinx import fem
import numpy as np

from adareg.quadrature import reference
from adareg.quadrature.composite import Quadrature, Values
from adareg.quadrature.entities import Entities, jacobians_at
from adareg.quadrature.point_rule import PointRule
from adareg.quadrature.sampling import POINTS_PER_BATCH
from pipeline_src.fem import Space
from pipeline_src.geometry.cells import is_simplex
from pipeline_src.geometry.jacobians import cofactors


@dataclass(frozen=True)
class LinearForm:
    """A linear form, as its values on each cell or facet."""

    V: Space
    entities: Entities
    values: np.ndarray
    """For each basis function on each entity: (entity, node)."""

    def __neg__(self) -> "LinearForm":
        return replace(self, values=-self.values)

    def sums(self) -> np.ndarray:
        """Over the basis functions on each cell."""
        return self.entities.by_cell(self.values @ np.ones(self.values.shape[1]))

    def by_cell(self, v: fem.Function) -> np.ndarray:
        """Its value for v, as the share of each cell."""
        nodal = self.entities.nodal(self.V, v)
        return self.entities.by_cell(np.einsum("en,en->e", self.values, nodal))


def assemble(V: Space, forms: Iterable[LinearForm]) -> np.ndarray:
    """Their sum, for the basis function of each owned node."""
    total = np.zeros(V.n_owned)
    for form in forms:
        total += V.combined(form.entities.nodes(V), form.values)
    return total


@dataclass(frozen=True)
class BilinearForm:
    """a(u, v) = Σ weights · factors[a, b] · (trial[a] u) (test[b] v), over a, b and some points.

    `trial` and `test` are tables (a, point, node): the reference basis, or its derivatives.
    """

    V: Space
    entities: Entities
    weights: np.ndarray
    """(entity, point)"""
    trial: np.ndarray
    test: np.ndarray
    factors: np.ndarray | None = None
    """(a, b, entity, point), from the geometry. On a simplex, one point stands for all."""

    @property
    def nodes(self) -> np.ndarray:
        """The local numbers (entity, node) of the nodes."""
        return self.entities.nodes(self.V)

    @property
    def is_symmetric(self) -> bool:
        """True if a(u, v) = a(v, u)."""
        return self.trial is self.test

    @cached_property
    def differentiates(self) -> bool:
        """True if it takes derivatives of u. Those of a basis sum to 0, and its values to 1."""
        return bool(abs(self.trial[0, 0].sum()) < 0.5)

    @property
    def transposed(self) -> "BilinearForm":
        """The form with u and v swapped."""
        factors = None if self.factors is None else self.factors.swapaxes(0, 1)
        return replace(self, trial=self.test, test=self.trial, factors=factors)

    def times(self, nodal: np.ndarray) -> LinearForm:
        """a(u, ·), for a u with these values (entity, node)."""
        values = np.empty_like(nodal)
        test = self.test.reshape(-1, nodal.shape[1])
        batch_size = max(POINTS_PER_BATCH // len(test), 1)
        for batch in (
            slice(start, start + batch_size) for start in range(0, len(nodal), batch_size)
        ):
            u = nodal[batch].T
            if self.differentiates:  # a constant has no gradient, not even from rounding
                u = u - u[0]
            at_points = (self.trial @ u) * self.weights[batch].T
            if self.factors is not None:
                factors = self.factors[:, :, batch].swapaxes(2, 3)
                at_points = sum(row * part for row, part in zip(factors, at_points, strict=True))
            values[batch] = at_points.reshape(len(test), -1).T @ test
        return LinearForm(self.V, self.entities, values)

    def __matmul__(self, u: fem.Function) -> LinearForm:
        return self.times(self.entities.nodal(self.V, u))

    def _summed(self, table: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """Σ weights · factors[a, b] @ table(trial[a], test[b])"""
        if self.factors is None:
            return np.asarray(self.weights @ table(self.trial[0], self.test[0]))
        parts = (
            np.hstack([self.weights * factor for factor in row])
            @ np.vstack([table(trial, test) for test in self.test])
            for row, trial in zip(self.factors, self.trial, strict=True)
        )
        return np.asarray(reduce(operator.iadd, parts))

    def matrices(self) -> np.ndarray:
        """(entity, test node · trial node)"""
        return self._summed(lambda A, B: (B[:, :, None] * A[:, None]).reshape(len(A), -1))

    @property
    def row_magnitudes(self) -> LinearForm:
        """Σⱼ |a(φⱼ, φᵢ)| on each entity."""
        n_nodes = self.test.shape[2]
        values = np.abs(self.matrices()).reshape(-1, n_nodes) @ np.ones(n_nodes)
        return LinearForm(self.V, self.entities, values.reshape(-1, n_nodes))

    @property
    def strength(self) -> LinearForm:
        """a(φ, φ) for each basis function.

        For convection that is 0. Half the sum of the row's magnitudes stands in, which is what
        upwinding would put on the diagonal.
        """
        values = self._summed(np.multiply) if self.is_symmetric else self.row_magnitudes.values / 2
        return LinearForm(self.V, self.entities, values)


def load(V: Space, dx: Quadrature | PointRule, g: Values) -> LinearForm:
    """∫ g v"""
    return LinearForm(V, dx.entities, dx.moments(g, V.degree))


def mass(V: Space, dx: Quadrature | PointRule, c: Values) -> BilinearForm:
    """∫ c u v"""
    points, weights = dx.condensed(c, 2 * V.degree)
    basis = reference.basis(dx.entities.shape, V.degree, points)[None]
    return BilinearForm(V, dx.entities, weights, basis, basis)


def product_degree(V: Space, derivatives: int) -> int:
    """The degree of a product of two basis functions, with this number of derivatives in all."""
    return 2 * V.degree - derivatives * is_simplex(V.mesh.cell_type)


def _inverse_jacobians(cells: Entities, points: np.ndarray) -> np.ndarray:
    """∂X/∂x as (reference axis, dim, cell, point)."""
    J = jacobians_at(cells.shape, cells.corners, points)
    scaled = cofactors(J)
    return np.asarray(scaled / (scaled[0] * J[0]).sum(axis=0))


def stiffness(V: Space, dx: Quadrature, kappa: Values) -> BilinearForm:
    """∫ κ ∇u · ∇v"""
    points, weights = dx.condensed(kappa, product_degree(V, derivatives=2))
    slopes = reference.derivatives(dx.entities.shape, V.degree, points)
    K = _inverse_jacobians(dx.entities, points)
    metric = np.einsum("adcp,bdcp->abcp", K, K)
    return BilinearForm(V, dx.entities, weights, slopes, slopes, metric)


def tensor_stiffness(V: Space, dx: Quadrature, kappa: np.ndarray) -> BilinearForm:
    """∫ (κ ∇u) · ∇v, for a symmetric κ with the values (i, j, piece, point)."""
    degree = product_degree(V, derivatives=2)
    rules = [[dx.condensed(entry, degree) for entry in row] for row in kappa]
    points = rules[0][0][0]
    weighted = np.array([[weights for _, weights in row] for row in rules])
    slopes = reference.derivatives(dx.entities.shape, V.degree, points)
    K = _inverse_jacobians(dx.entities, points)
    metric = np.einsum("aicp,ibcp->abcp", K, np.einsum("ijcp,bjcp->ibcp", weighted, K))
    return BilinearForm(V, dx.entities, np.ones(metric.shape[2:]), slopes, slopes, metric)


def advection(V: Space, dx: Quadrature, b: Values, axis: int) -> BilinearForm:
    """∫ b (∂u/∂x) v, along one axis."""
    points, weights = dx.condensed(b, product_degree(V, derivatives=1))
    slopes = reference.derivatives(dx.entities.shape, V.degree, points)
    basis = reference.basis(dx.entities.shape, V.degree, points)
    K = _inverse_jacobians(dx.entities, points)
    return BilinearForm(V, dx.entities, weights, slopes, basis[None], K[:, [axis]])


def transport(V: Space, dx: Quadrature, b: np.ndarray) -> BilinearForm:
    """∫ (b · ∇u) v, for a b with the values (dim, piece, point)."""
    rules = [dx.condensed(along, product_degree(V, derivatives=1)) for along in b]
    points = rules[0][0]
    slopes = reference.derivatives(dx.entities.shape, V.degree, points)
    basis = reference.basis(dx.entities.shape, V.degree, points)
    K = _inverse_jacobians(dx.entities, points)
    factors = sum(K[:, [axis]] * weights for axis, (_, weights) in enumerate(rules))
    ones = np.broadcast_to(1.0, rules[0][1].shape)
    return BilinearForm(V, dx.entities, ones, slopes, basis[None], np.asarray(factors))


def gradient(V: Space, dx: Quadrature, u: fem.Function) -> np.ndarray:
    """∇u at the points (dim, piece, point), from its values at the nodes of each cell."""
    cells = dx.entities
    points = reference.nodes(cells.shape, V.degree)
    is_constant = product_degree(V, derivatives=2) == 0
    points = points[:1] if is_constant else points
    nodal = cells.nodal(V, u)
    slopes = (nodal - nodal[:, :1]) @ reference.derivatives(cells.shape, V.degree, points).mT
    at_nodes = (_inverse_jacobians(cells, points) * slopes[:, None]).sum(axis=0)
    if is_constant:  # one value stands for all points of a piece
        return np.asarray(at_nodes[:, dx.entity])
    return np.stack([dx.polynomial(along, V.degree) for along in at_nodes])
