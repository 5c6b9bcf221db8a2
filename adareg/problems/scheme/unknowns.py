"""The fields that a scheme solves for: the states, and then an adjoint for each."""

from functools import cached_property

import basix
from dolfinx import fem
import numpy as np
import ufl

from pipeline_src.fem import DistributedMesh, Space, lagrange
from pipeline_src.fem.reference import Element

type Components = list[fem.Function]
"""A field's components, as functions of a scalar Lagrange space."""


def _check(element: object, mesh: DistributedMesh) -> None:
    if not isinstance(element, basix.ufl._ElementBase):
        raise TypeError(f"p.unknowns takes elements from basix.ufl.element, not {element!r:.60}.")
    if element.is_mixed:
        raise ValueError("p.unknowns takes no mixed element. Pass its parts one by one.")
    if element.cell_type.name != mesh.cell_type:
        raise ValueError(f"the mesh has {mesh.cell_type} cells, and so must each element.")
    if element.discontinuous or element.sobolev_space != ufl.H1:
        raise ValueError("p.unknowns takes only continuous elements.")
    if len(element.reference_value_shape) > 1:
        raise ValueError("p.unknowns takes scalars and vectors. Write a tensor as a vector.")


class Unknown:
    """One field. It is stored, and carried to the next mesh, as Lagrange functions."""

    def __init__(self, element: Element, mesh: DistributedMesh, fixed: np.ndarray) -> None:
        """`fixed` has the facets on which its value is given."""
        _check(element, mesh)
        self._mesh = mesh
        self._degree = element.embedded_superdegree
        shape = element.reference_value_shape
        self._carrier = lagrange(mesh.cell_type, self._degree, shape or None)
        self.is_lagrange = element.family_name in ("P", "Lagrange")
        # Any variant of a Lagrange element spans the same space as ours.
        V = (
            mesh.space(self._carrier)
            if self.is_lagrange
            else fem.functionspace(mesh.dolfinx, element)
        )
        self.function = fem.Function(V)
        self.width: int = element.reference_value_size
        self.n_owned: int = V.dofmap.index_map.size_local * V.dofmap.bs
        is_fixed = np.zeros_like(self.function.x.array, dtype=bool)
        mesh.dolfinx.topology.create_connectivity(mesh.dim - 1, mesh.dim)
        nodes = fem.locate_dofs_topological(V, mesh.dim - 1, fixed)
        is_fixed.reshape(-1, V.dofmap.bs)[nodes] = True
        self.free = np.flatnonzero(~is_fixed[: self.n_owned])
        """The owned coefficients that are solved for."""

    @cached_property
    def space(self) -> Space:
        """The scalar Lagrange space that holds each of its components."""
        return Space(self._mesh, self._degree, np.empty(0, dtype=np.int32))

    @property
    def values(self) -> np.ndarray:
        """Its free coefficients."""
        return np.asarray(self.function.x.array[self.free])

    @values.setter
    def values(self, values: np.ndarray | float) -> None:
        """Set them, and pass them on to the ranks that have ghosts of them."""
        self.function.x.array[self.free] = values
        self.function.x.scatter_forward()

    def components(self) -> Components:
        """Copies of its components."""
        carrier = self.function
        if not self.is_lagrange:
            carrier = fem.Function(self._mesh.space(self._carrier))
            carrier.interpolate(self.function)
        by_node = carrier.x.array.reshape(-1, self.width)[: self.space.n_owned]
        return [self.space.function(column) for column in by_node.T]

    def coefficients_of(self, components: Components) -> np.ndarray:
        """All of its local coefficients, for a field with these components."""
        carrier = fem.Function(self._mesh.space(self._carrier))
        carrier.x.array[:] = np.column_stack([part.x.array for part in components]).ravel()
        if self.is_lagrange:
            return np.asarray(carrier.x.array)
        function = fem.Function(self.function.function_space)
        function.interpolate(carrier)
        return np.asarray(function.x.array)

    def fix(self, coefficients: np.ndarray) -> None:
        """Take these local coefficients where the field is fixed, and keep the others."""
        free = self.values
        self.function.x.array[:] = coefficients
        self.values = free
