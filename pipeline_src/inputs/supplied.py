"""DOLFINx meshes and UFL expressions that a caller supplies, as arrays and plain functions."""

from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients
from ufl.algorithms.analysis import extract_type

from pipeline_src.errors import InputError
from pipeline_src.inputs.targets import Target, from_callable, in_3d
from pipeline_src.mesh import jit
from pipeline_src.mesh.cells import DIMENSIONS, Field, Mesh
from pipeline_src.mesh.partition import Partition

BATCH = 2**15


def is_mesh(value: object) -> bool:
    return isinstance(value, dolfinx.mesh.Mesh)


def mesh_arrays(mesh: Any) -> Mesh | None:
    """The whole mesh on rank 0, as if it had read it from a file."""
    cell_type, dim, geometry = mesh.topology.cell_type.name, mesh.topology.dim, mesh.geometry
    if cell_type not in DIMENSIONS or geometry.dim != dim or geometry.cmaps[0].degree != 1:
        raise InputError(
            f"domain: the mesh must have straight-sided cells ({', '.join(DIMENSIONS)}) and as "
            "many coordinates as its cells have dimensions."
        )
    if blocks := mesh.comm.gather(Partition(mesh, mesh.comm).block):
        return Mesh(
            cell_type, *map(np.concatenate, zip(*((b.x, b.cells) for b in blocks), strict=True))
        )
    return None


def target_from(target: Any) -> Target:
    if not isinstance(target, ufl.core.expr.Expr):
        return from_callable(target)
    if target.ufl_shape:
        raise InputError(f"target: must be a scalar, not a UFL tensor of shape {target.ufl_shape}.")
    expression = expand_derivatives(target)
    geometry = extract_type(expression, ufl.geometry.GeometricQuantity)
    others = [term for term in geometry if not isinstance(term, ufl.SpatialCoordinate)]
    if others or any(extract_type(expression, kind) for kind in (ufl.classes.Grad, ufl.Argument)):
        raise InputError(
            "target: a UFL target may hold coordinates, constants and the values of functions, "
            "but nothing that depends on the cells. Interpolate such terms into a function first."
        )
    functions = extract_coefficients(expression)
    if any(function.function_space.mesh.comm.size > 1 for function in functions):
        raise InputError(
            "target: a function on a distributed mesh cannot be evaluated on other meshes. "
            "Define it on MPI.COMM_SELF, or use a callable or gridded data."
        )
    fields = {x: _coordinates(x.ufl_shape[0]) for x in geometry}
    fields |= {function: _point_values(function) for function in functions}
    # Finding the cell of each point is slow, so functions get a lighter survey.
    return Target(_evaluator(expression, fields), survey_points=2 ** (17 if functions else 22))


def _coordinates(dim: int) -> Field:
    return lambda x: in_3d(x)[:dim]


def _point_values(function: dolfinx.fem.Function) -> Field:
    mesh = function.function_space.mesh
    tree = dolfinx.geometry.bb_tree(mesh, mesh.topology.dim, padding=1e-10)

    def values(x: np.ndarray) -> np.ndarray:
        points = np.ascontiguousarray(in_3d(x).T, dtype=mesh.geometry.x.dtype)
        near = dolfinx.geometry.compute_collisions_points(tree, points)
        cells = dolfinx.geometry.compute_colliding_cells(mesh, near, points)
        found = np.diff(cells.offsets) > 0
        result = np.full((function.function_space.value_size, len(points)), np.nan)
        result[:, found] = function.eval(points[found], cells.array[cells.offsets[:-1][found]]).T
        return result

    return values


def _evaluator(expression: ufl.core.expr.Expr, fields: dict[Any, Field]) -> Field:
    """FFCx evaluates by cell, so each point becomes one cell of a scratch mesh."""
    scratch = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, BATCH)
    Function, space = dolfinx.fem.Function, dolfinx.fem.functionspace
    inputs = {term: Function(space(scratch, ("DG", 0, term.ufl_shape or None))) for term in fields}
    constants = {
        constant: dolfinx.fem.Constant(scratch, constant.value)
        for constant in extract_type(expression, ufl.Constant)
    }
    on_scratch = ufl.replace(expression, inputs | constants)
    compiled = jit.cached(
        (on_scratch * ufl.dx(scratch)).signature() + "at points",
        lambda options: dolfinx.fem.Expression(
            on_scratch, np.array([[0.5]]), MPI.COMM_SELF, jit_options=options
        ),
    )

    def batch(x: np.ndarray) -> np.ndarray:
        cells = np.arange(x.shape[1], dtype=np.int32)
        for term, function in inputs.items():
            dofs = function.function_space.dofmap.list[cells, 0]
            function.x.array.reshape(BATCH, -1)[dofs] = fields[term](x).T
        return np.ravel(compiled.eval(scratch, cells))

    def values(x: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [batch(part) for part in np.split(x, range(BATCH, x.shape[1], BATCH), 1)]
        )

    return values
