"""A mesh spread over the ranks, with its functions and forms.

Arrays by cell hold the cells that this rank owns, in DOLFINx's order.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from typing import Any

from mpi4py import MPI
import basix.ufl
import dolfinx
from dolfinx import fem, la
from dolfinx.common import IndexMap
import numpy as np
import ufl
from ufl.algorithms.analysis import has_type

from pipeline_src.fem.balancing import balancing_partitioner
from pipeline_src.fem.jit import bound_form, compile_form
from pipeline_src.fem.reference import Element, lagrange
from pipeline_src.geometry.cells import Mesh, facet_corners, gathered, sweep_key, volumes
from pipeline_src.parallel.exchange import Lookup, Ordering, inverse
from pipeline_src.parallel.reductions import AllRanks

INDEX_TAG = 2504
"""The MPI tag for building an index map. Any number that DOLFINx does not use will do."""

Values = Mapping[Any, Any]
"""For each symbol of a form: a function, an array by cell, or a number."""


def global_indices(index_map: IndexMap) -> np.ndarray:
    """The global numbers of the owned entries, then those of the ghosts."""
    return np.concatenate([np.arange(*index_map.local_range), index_map.ghosts])


def with_ghosts(index_map: IndexMap, owned: np.ndarray) -> np.ndarray:
    """Values of the owned entries, followed by those that their owners have for the ghosts."""
    if index_map.comm.size == 1:
        return owned
    vector = la.vector(index_map, dtype=np.float64 if owned.dtype.kind == "f" else np.int64)
    vector.array[: len(owned)] = owned
    vector.scatter_forward()
    return np.asarray(vector.array).astype(owned.dtype)


def index_map(comm: MPI.Comm, starts: np.ndarray, ghosts: np.ndarray) -> IndexMap:
    """An index map from each rank's first entry, and the global numbers of this rank's ghosts."""
    owners = (np.searchsorted(starts, ghosts, "right") - 1).astype(np.int32)
    return IndexMap(comm, np.diff(starts)[comm.rank], ghosts.astype(np.int64), owners, INDEX_TAG)


def mesh_in_place(
    local: Mesh, vertex_map: IndexMap, cell_map: IndexMap, origin: np.ndarray | None = None
) -> dolfinx.mesh.Mesh:
    """A mesh of a rank's own cells and ghosts, as they are. `create_mesh` takes far longer."""
    cells = np.ascontiguousarray(local.cells, np.int32)
    cpp = dolfinx.cpp
    element = lagrange(local.cell_type, 1, (local.dim,))
    adjacency = cpp.graph.AdjacencyList_int32(cells)
    shape = cpp.mesh.to_type(local.cell_type)
    topology = cpp.mesh.Topology(shape, vertex_map, cell_map, adjacency, origin)
    mapping = fem.coordinate_element(element.basix_element)
    numbers = global_indices(vertex_map)
    geometry = dolfinx.mesh.create_geometry(vertex_map, cells, mapping, local.x, numbers)
    mesh = cpp.mesh.Mesh_float64(vertex_map.comm, topology, geometry._cpp_object)
    return dolfinx.mesh.Mesh(mesh, ufl.Mesh(element))


@dataclass(frozen=True)
class Facets:
    """Some facets of the owned cells."""

    numbers: np.ndarray
    cells: np.ndarray
    local: np.ndarray
    """Which facet of its cell each is."""
    corners: np.ndarray


class DistributedMesh:
    """A DOLFINx mesh with what the method asks of it: its geometry, its spaces and its forms."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, comm: MPI.Intracomm) -> None:
        self.dolfinx = mesh
        self.comm = comm
        self.all_ranks = AllRanks(comm)
        self.cell_type: str = mesh.topology.cell_type.name
        self.dim: int = mesh.topology.dim
        self.cell_map = mesh.topology.index_map(self.dim)
        self.n_owned: int = self.cell_map.size_local
        self.n_cells: int = self.cell_map.size_global
        self.n_vertices: int = mesh.topology.index_map(0).size_global
        self._spaces: dict[Element, fem.FunctionSpace] = {}

    @classmethod
    def of(
        cls, block: Mesh, comm: MPI.Intracomm, weights: np.ndarray | None = None
    ) -> "DistributedMesh":
        """A mesh from each rank's block of the vertices and cells, shared out by weight."""
        if comm.size == 1:
            keys = sweep_key(block.x)
            vertices = np.argsort(keys)
            order = np.argsort(keys[block.cells.T].sum(axis=0))
            cells = inverse(vertices).take(block.cells.take(order, axis=0))
            maps = IndexMap(comm, len(vertices)), IndexMap(comm, len(order))
            ordered = Mesh(block.cell_type, block.x.take(vertices, axis=0), cells)
            return cls(mesh_in_place(ordered, *maps, order), comm)
        element = lagrange(block.cell_type, 1, (block.dim,))
        centres = Lookup(comm, len(block.x), block.cells)(block.x).mean(axis=1)
        weights = np.ones(len(centres)) if weights is None else weights
        partitioner = balancing_partitioner(comm, centres, weights)
        return cls(dolfinx.mesh.create_mesh(comm, block.cells, element, block.x, partitioner), comm)

    def from_input(self, block: np.ndarray) -> np.ndarray:
        """An array by owned cell, from the values for the cells that `of` was called with."""
        wanted = self.dolfinx.topology.original_cell_index[: self.n_owned]
        return Lookup(self.comm, len(block), wanted)(block)

    @property
    def block(self) -> Mesh:
        """What this rank owns, as `of` takes it."""
        geometry = self.dolfinx.geometry
        x = geometry.x[: geometry.index_map().size_local, : self.dim].astype(float)
        cells = global_indices(geometry.index_map())[geometry.dofmaps[0][: self.n_owned]]
        return Mesh(self.cell_type, x, cells)

    def entities(self, dim: int) -> tuple[np.ndarray, IndexMap]:
        """The vertices, edges or faces (cell, entity) of the local cells, ghosts included."""
        topology = self.dolfinx.topology
        topology.create_connectivity(self.dim, dim)
        width = basix.cell.subentity_types(basix.CellType[self.cell_type])[dim]
        of_cells = topology.connectivity(self.dim, dim).array.reshape(-1, len(width))
        return of_cells, topology.index_map(dim)

    @cached_property
    def corners(self) -> np.ndarray:
        """The corners (cell, corner, dim) of the owned cells."""
        corners = self.corners_of(slice(self.n_owned))
        corners.flags.writeable = False
        return corners

    def corners_of(self, cells: np.ndarray | slice) -> np.ndarray:
        """The corners of some local cells, which may be ghosts."""
        geometry = self.dolfinx.geometry
        return gathered(geometry.x[:, : self.dim], geometry.dofmaps[0][cells])

    @cached_property
    def volumes(self) -> np.ndarray:
        """|T| for each owned cell."""
        return volumes(self.cell_type, self.corners)

    @cached_property
    def diameters(self) -> np.ndarray:
        """h_T for each owned cell."""
        pairs = combinations(self.corners.swapaxes(0, 1), 2)
        return np.asarray(np.sqrt(reduce(np.maximum, (((a - b) ** 2).sum(1) for a, b in pairs))))

    @cached_property
    def ordering(self) -> Ordering:
        """The cells' order by position, which keeps a file independent of the ranks."""
        return Ordering(self.comm, sweep_key(self.corners.sum(axis=1)))

    @cached_property
    def boundary(self) -> "Facets":
        """The owned facets on ∂Ω."""
        topology = self.dolfinx.topology
        topology.create_connectivity(self.dim - 1, self.dim)
        numbers = dolfinx.mesh.exterior_facet_indices(topology)
        pairs = fem.compute_integration_domains(fem.IntegralType.exterior_facet, topology, numbers)
        return self.facets(*pairs.reshape(-1, 2).T)

    def facets(self, cells: np.ndarray, local: np.ndarray) -> "Facets":
        """One facet of each of these cells, given by its number within the cell."""
        self.dolfinx.topology.create_connectivity(self.dim - 1, self.dim)
        corners = facet_corners(self.cell_type)[local]
        vertices = np.take_along_axis(self.dolfinx.geometry.dofmaps[0][cells], corners, 1)
        numbers = self.entities(self.dim - 1)[0][cells, local]
        return Facets(numbers, cells, local, self.dolfinx.geometry.x[:, : self.dim][vertices])

    def imbalance(self, weights: np.ndarray) -> float:
        """The largest rank's share of the cells' weights, over an even share."""
        largest = self.all_ranks.max(weights.sum() * 1.0)
        return largest * self.comm.size / self.all_ranks.sum(weights)

    def space(self, element: Element) -> fem.FunctionSpace:
        """The function space of an element, which is made once."""
        if element not in self._spaces:
            self._spaces[element] = self._new_space(element)
        return self._spaces[element]

    def _new_space(self, element: Element) -> fem.FunctionSpace:
        """Nodes that are just the cells or the vertices keep those numbers, which saves time."""
        if element.degree > 1 or (element.degree and element.discontinuous):
            return fem.functionspace(self.dolfinx, element)
        cpp = dolfinx.cpp
        nodes, node_map = self.entities(0 if element.degree else self.dim)
        compiled = fem.finiteelement(self.dolfinx.topology.cell_type, element, float)._cpp_object
        layout = cpp.fem.create_element_dof_layout(compiled, [])
        size = element.block_size
        dofmap = cpp.fem.DofMap(layout, node_map, size, cpp.graph.AdjacencyList_int32(nodes), size)
        space = cpp.fem.FunctionSpace_float64(self.dolfinx._cpp_object, compiled, dofmap)
        return fem.FunctionSpace(self.dolfinx, element, space)

    def function(self, element: Element, values: np.ndarray) -> fem.Function:
        """A discontinuous function, from its values (cell, node, component)."""
        function = fem.Function(V := self.space(element))
        function.x.array.reshape(-1, V.dofmap.bs)[V.dofmap.list[: self.n_owned]] = values
        function.x.scatter_forward()
        return function

    def bind(self, form: ufl.Form, values: Values) -> fem.Form:
        """A form of the abstract mesh, on this one. A form of this mesh needs no values."""
        if not values and form.ufl_domain() is self.dolfinx.ufl_domain():
            return bound_form(form)
        functions = {}
        for symbol in form.coefficients():
            functions[symbol] = value = values[symbol]
            if not isinstance(value, fem.Function):
                by_cell = np.reshape(value, (-1, 1, 1))
                functions[symbol] = self.function(symbol.ufl_element(), by_cell)
        constants = {c: fem.Constant(self.dolfinx, float(values[c])) for c in form.constants()}
        spaces = [self.space(argument.ufl_element()) for argument in form.arguments()]
        return fem.create_form(compile_form(form), spaces, self.dolfinx, {}, functions, constants)

    def integrate(self, form: ufl.Form, values: Values) -> float:
        """The value of a functional, summed over all ranks."""
        return self.all_ranks.sum(fem.assemble_scalar(self.bind(form, values)))

    def assemble(self, form: ufl.Form, values: Values) -> np.ndarray:
        """A linear form's value at each owned node."""
        vector = fem.assemble_vector(self.bind(form, values))
        vector.scatter_reverse(la.InsertMode.add)
        return np.asarray(vector.array[: vector.index_map.size_local * vector.block_size])

    def by_cell(self, form: ufl.Form, values: Values) -> np.ndarray:
        """The values (component, cell) of a form whose test function is constant by cell."""
        dofmap = self.space(form.arguments()[0].ufl_element()).dofmap
        rows = self.assemble(form, values).reshape(-1, dofmap.bs)
        return np.asarray(rows.T[:, dofmap.list[: self.n_owned, 0]])

    def integrals(self, integrand: ufl.core.expr.Expr) -> np.ndarray:
        """The integral of an expression over each cell, or with a jump over half its facets."""
        T = ufl.TestFunction(self.space(lagrange(self.cell_type, 0, broken=True)))
        if has_type(ufl.as_ufl(integrand), ufl.classes.Restricted):
            form = integrand * ufl.avg(T) * ufl.dS(self.dolfinx)
        else:
            form = integrand * T * ufl.dx(self.dolfinx)
        # UFL would drop a form that vanishes, as Δu_h does at degree 1.
        form += fem.Constant(self.dolfinx, 0.0) * T * ufl.dx(self.dolfinx)
        return np.asarray(self.by_cell(form, {})[0])
