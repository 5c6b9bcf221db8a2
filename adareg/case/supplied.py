"""DOLFINx meshes and UFL expressions that a caller supplies, as arrays and plain functions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

from mpi4py import MPI
import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_type

from adareg.geometry.arrays import in_3d
from adareg.geometry.labels import Tagged, labelled
from adareg.interpolant import Interpolant
from adareg.settings import own_code
from adareg.settings.document import Key
from pipeline_src.errors import InputError
from pipeline_src.fem import DistributedMesh, global_indices, jit
from pipeline_src.geometry.cells import DIMENSIONS, Mesh, PointFunction, facet_corners

BATCH = 2**15
"""The points at which a UFL expression is evaluated at a time."""


@dataclass(frozen=True)
class PythonObjects:
    """What a caller has put into a case that no file could hold."""

    comm: MPI.Intracomm = field(default_factory=lambda: MPI.COMM_WORLD)
    """That of their mesh, if they gave one."""
    mesh: Mesh | None = None
    """On rank 0 alone."""
    fields: dict[Key, Interpolant] = field(default_factory=dict)
    functions: dict[str, Any] = field(default_factory=dict)
    """Their strategy, marking or estimator, by its key in `adapt`."""


def _parts(domain: Any) -> list[Any]:
    parts = domain.values() if isinstance(domain, Mapping) else domain
    return list(parts) if isinstance(domain, Mapping | tuple | list) else [domain]


def _mesh_in(domain: Any) -> dolfinx.mesh.Mesh | None:
    """`domain` may be a mesh, or a tuple or a mapping of a mesh and its tags."""
    return next((part for part in _parts(domain) if isinstance(part, dolfinx.mesh.Mesh)), None)


def _tagged(mesh: dolfinx.mesh.Mesh, domain: Any, dim: int) -> Iterator[Tagged]:
    names = {(g.dim, g.tag): name for name, g in getattr(domain, "physical_groups", {}).items()}
    numbers = global_indices(mesh.geometry.index_map())
    for tags in _parts(domain):
        if isinstance(tags, dolfinx.mesh.MeshTags) and tags.dim == dim:
            if tags.topology is not mesh.topology._cpp_object:
                raise InputError("domain: the tags belong to another mesh. Pass their own.")
            mesh.topology.create_connectivity(dim, mesh.topology.dim)
            vertices = numbers[dolfinx.mesh.entities_to_geometry(mesh, dim, tags.indices)]
            if gathered := mesh.comm.gather((vertices, tags.values)):
                vertices, values = map(np.concatenate, zip(*gathered, strict=True))
                for value in np.unique(values).tolist():
                    called = list(filter(None, [str(value), names.get((dim, value))]))
                    yield called, vertices[values == value]


def _mesh_arrays(domain: Any) -> Mesh | None:
    """The whole mesh on rank 0, as if it had read it from a file."""
    mesh: Any = _mesh_in(domain)
    cell_type = mesh.topology.cell_type.name
    dim = mesh.topology.dim
    geometry = mesh.geometry
    if cell_type not in DIMENSIONS or geometry.dim != dim or geometry.cmaps[0].degree != 1:
        raise InputError(
            f"domain: the mesh must have straight-sided cells ({', '.join(DIMENSIONS)}) and as "
            "many coordinates as its cells have dimensions."
        )
    of_cells, of_facets = (list(_tagged(mesh, domain, d)) for d in (dim, dim - 1))
    if not (blocks := mesh.comm.gather(DistributedMesh(mesh, mesh.comm).block)):
        return None
    x, cells = map(np.concatenate, zip(*((b.x, b.cells) for b in blocks), strict=True))
    labels = {"cell_label": labelled(cells, of_cells)} if of_cells else {}
    if of_facets:
        labels["facet_label"] = labelled(cells[:, facet_corners(cell_type)], of_facets)
    return Mesh(cell_type, x, cells, labels)


def _components(velocity: Any) -> list[Any]:
    if isinstance(velocity, ufl.core.expr.Expr):
        return list(velocity) if velocity.ufl_shape else [velocity]
    count = len(np.atleast_2d(velocity(np.zeros((3, 1)))))
    return [lambda x, i=i: np.atleast_2d(velocity(x))[i] for i in range(count)]


def without_objects(case: Mapping[str, Any]) -> tuple[Mapping[str, Any], PythonObjects]:
    """The case with each Python object only named, and those objects."""
    objects = PythonObjects()
    if isinstance(adapt := case.get("adapt"), Mapping):
        functions = {key: adapt[key] for key in own_code.KEYS if callable(adapt.get(key))}
        names = {key: f"{own_code.FROM_PYTHON}:{_name(own)}" for key, own in functions.items()}
        case = {**case, "adapt": {**adapt, **names}}
        objects = replace(objects, functions=functions)
    outer = {key: case[key] for key in own_code.OUTER_KEYS if callable(case.get(key))}
    case = {**case, **{key: f"{own_code.FROM_PYTHON}:{_name(own)}" for key, own in outer.items()}}
    objects = replace(objects, functions={**objects.functions, **outer})
    if (mesh := _mesh_in(case.get("domain"))) is not None:
        objects = replace(objects, comm=mesh.comm, mesh=_mesh_arrays(case["domain"]))
        case = {**case, "domain": {"python": "DOLFINx mesh"}}
    return _with_stand_ins(case, objects.fields), objects


def _name(function: Any) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def _with_stand_ins(value: Any, found: dict[Key, Interpolant], key: Key = ()) -> Any:
    """Settings in which each callable or UFL expression is only named. `found` gains those."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if callable(value) and key[-1:] == ("velocity",):
        value = _components(value)
    if key[-1:] == ("diffusion",) and len(getattr(value, "ufl_shape", ())) == 2:
        value = [list(value[row, :]) for row in range(value.ufl_shape[0])]
    if callable(value):
        found[key] = _function(value, ".".join(map(str, key)))
        return {"python": _name(value)}
    if isinstance(value, Mapping):
        return {name: _with_stand_ins(item, found, (*key, name)) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_with_stand_ins(item, found, (*key, i)) for i, item in enumerate(value)]
    return value


def _from_callable(function: PointFunction, name: str, x: np.ndarray) -> np.ndarray:
    """A function of points (3, n), as DOLFINx's `interpolate` takes."""
    values = np.asarray(function(np.ascontiguousarray(in_3d(x.T).T)))
    if values.dtype.kind not in "biuf" or values.shape not in [(), x.shape[1:]]:
        raise InputError(
            f"{name}: the callable must map points of shape (3, n) to n real values, "
            f"but gave {values.dtype} of shape {values.shape} for n = {x.shape[1]}."
        )
    return np.broadcast_to(values, x.shape[1:])


def _function(given: Any, name: str) -> Interpolant:
    if not isinstance(given, ufl.core.expr.Expr):
        return Interpolant(partial(_from_callable, given, name))
    if given.ufl_shape:
        raise InputError(f"{name}: must be a scalar, not a UFL tensor of shape {given.ufl_shape}.")
    expression = expand_derivatives(given)
    geometry = extract_type(expression, ufl.geometry.GeometricQuantity)
    others = [term for term in geometry if not isinstance(term, ufl.SpatialCoordinate)]
    if others or any(extract_type(expression, kind) for kind in (ufl.classes.Grad, ufl.Argument)):
        raise InputError(
            f"{name}: a UFL field may hold coordinates, constants and the values of functions, "
            "but nothing that depends on the cells. Interpolate such terms into a function first."
        )
    functions = extract_coefficients(expression)
    if any(function.function_space.mesh.comm.size > 1 for function in functions):
        raise InputError(
            f"{name}: a function on a distributed mesh cannot be evaluated on other meshes. "
            "Define it on MPI.COMM_SELF, or use a callable or gridded data."
        )
    fields = {x: _coordinates(x.ufl_shape[0]) for x in geometry}
    fields |= {function: _point_values(function) for function in functions}
    if not (fields or extract_type(expression, ufl.Constant)):
        return Interpolant(lambda x: np.full(x.shape[1], float(expression)))
    # Finding the cell of each point is slow, so functions get a lighter survey.
    return Interpolant(_evaluator(expression, fields), 2 ** (17 if functions else 22))


def _coordinates(dim: int) -> PointFunction:
    return lambda x: in_3d(x.T).T[:dim]


def _point_values(function: dolfinx.fem.Function) -> PointFunction:
    mesh = function.function_space.mesh
    tree = dolfinx.geometry.bb_tree(mesh, mesh.topology.dim, padding=1e-10)

    def values(x: np.ndarray) -> np.ndarray:
        points = np.ascontiguousarray(in_3d(x.T), dtype=mesh.geometry.x.dtype)
        near = dolfinx.geometry.compute_collisions_points(tree, points)
        cells = dolfinx.geometry.compute_colliding_cells(mesh, near, points)
        found = np.diff(cells.offsets) > 0
        result = np.full((function.function_space.value_size, len(points)), np.nan)
        result[:, found] = function.eval(points[found], cells.array[cells.offsets[:-1][found]]).T
        return result

    return values


@cache
def _scratch_mesh() -> dolfinx.mesh.Mesh:
    return dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, BATCH)


def _evaluator(expression: ufl.core.expr.Expr, fields: dict[Any, PointFunction]) -> PointFunction:
    """FFCx evaluates by cell, so each point becomes one cell of a scratch mesh."""
    scratch = _scratch_mesh()
    Function = dolfinx.fem.Function
    space = dolfinx.fem.functionspace
    inputs = {term: Function(space(scratch, ("DG", 0, term.ufl_shape or None))) for term in fields}
    given = extract_type(expression, ufl.Constant)
    constants = {constant: dolfinx.fem.Constant(scratch, constant.value) for constant in given}
    on_scratch = ufl.replace(expression, inputs | constants)
    build = partial(dolfinx.fem.Expression, on_scratch, np.array([[0.5]]), MPI.COMM_SELF)
    compiled = jit.cached(on_scratch * ufl.dx(scratch), build, "at points")

    def batch(x: np.ndarray) -> np.ndarray:
        cells = np.arange(x.shape[1], dtype=np.int32)
        for term, function in inputs.items():
            dofs = function.function_space.dofmap.list[cells, 0]
            function.x.array.reshape(BATCH, -1)[dofs] = fields[term](x).T
        return np.ravel(compiled.eval(scratch, cells))

    def values(x: np.ndarray) -> np.ndarray:
        return np.hstack(list(map(batch, np.split(x, range(BATCH, x.shape[1], BATCH), axis=1))))

    return values
