"""The variables of a run file, with their long names. docs/file-format.md describes the whole."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
import re

import numpy as np

FORMAT_VERSION = 1

HISTORY = {
    "iteration": "number of updates so far",
    "eta_h": "discretisation estimator η_h",
    "eta_alpha": "regularisation estimator η_α",
    "error": "error ‖(u − u_h, z − z_h)‖_X",
    "tol_h": "tolerance on η_h",
    "tol_alpha": "tolerance on η_α",
    "n_vertices": "number of vertices",
    "n_cells": "number of cells",
    "n_dofs": "number of unknowns: dim V_h for each field that is solved for",
    "alpha_h_min": "smallest α_h",
    "alpha_h_max": "largest α_h",
    "alpha_h_mean": "mean of α_h over the domain, weighted by volume",
    "solver": "linear solver that gave the solution",
    "solver_iterations": "iterations of the linear solver",
    "solver_residual": "relative weighted residual of the linear system",
    "linear_solves": "number of coupled linear systems solved",
    "time_update": "seconds spent lowering α_h, marking and refining before this solve",
    "time_solve": "seconds spent assembling and solving, but not on compiling forms",
    "time_estimate": "seconds spent on the estimators and the error",
}
"""What the history of any problem has, though `error` only if the true solution is known."""
PAPER_HISTORY = {
    "R_z": "part of η_h: cell residual of the adjoint equation",
    "R_u": "part of η_h: cell residual of the state equation",
    "J_z": "part of η_h: jumps of the normal derivative of z_h",
    "J_u": "part of η_h: jumps of the normal derivative of u_h",
    "norm": "norm of the solution ‖(u_h, z_h)‖_X",
}
"""What the paper's estimators add to that."""
SCALARS = {
    "alpha": "α, as given or as found from the noise",
    "cost": "J that the control f achieves through the state equation",
    "cost_error": "estimate of the distance from cost to the least J",
    "control_error": "numerical error ‖f − f*‖ / ‖f*‖, estimated, where f* is the optimal control",
    "control_cost": "the part of cost that is not the misfit",
    "misfit": "‖u − d‖ that the control f achieves",
    "control_norm": "‖f‖",
    "cost_projected": "J that the control f_projected achieves through the state equation",
    "time_control": "seconds spent on the controls and their costs",
}
NODE_FIELDS = {
    "u": "state u_h",
    "z": "adjoint z_h",
    "f": "the control that the run delivers",
    "f_projected": "the paper's control: the α_h-weighted projection of z_h/α_h",
    "u_achieved": "state that the control f produces",
    "target": "target d",
    "u_exact": "exact state u",
    "z_exact": "exact adjoint z",
}
SYSTEM_FIELD = re.compile(r"(?P<whole>[uzf])_(?P<number>\d+)(?P<nodes>_nodes)?")
"""The name of one field of a system, such as `u_2`. It has an axis for its components."""
CELL_FIELDS = {
    "alpha_h": "regularisation parameter α_h",
    "eta_h": "discretisation estimator η_h,T",
    "eta_alpha": "regularisation estimator η_α,T",
}
MESH = {
    "x": "coordinates of the vertices",
    "cells": "vertices of each cell, from 0, in Basix order",
    "nodes": "coordinates of the Lagrange nodes, vertices first",
    "cell_nodes": "Lagrange nodes of each cell, from 0, in Basix order",
    "reference_nodes": "Lagrange nodes of the reference cell",
    "mesh": "mesh that each iteration used",
    "node_start": "first row of each entry along the dimension node",
    "cell_start": "first row of each entry along the dimension cell",
    "node_count": "number of nodes of each mesh",
    "cell_count": "number of cells of each mesh",
}
AT_NODES = {
    f"{name}_nodes": f"{text}, at every Lagrange node" for name, text in NODE_FIELDS.items()
}
LONG_NAMES = NODE_FIELDS | AT_NODES | CELL_FIELDS | MESH
SPECTRUM = {
    "iteration": HISTORY["iteration"],
    "n_dofs": HISTORY["n_dofs"],
    "lambda_min": "smallest modulus of an eigenvalue; NaN if not converged",
    "lambda_max": "largest modulus of an eigenvalue; NaN if not converged",
    "condition": "condition number, lambda_max / lambda_min",
    "converged": "whether SLEPc converged to both eigenvalues",
}


@dataclass(frozen=True)
class FurtherVariables:
    """What one kind of problem adds to a run file, with the long names."""

    history: Mapping[str, str] = field(default_factory=dict)
    """Numbers that are not listed here are stored too, with their own name as the long one."""
    results: Mapping[str, tuple[tuple[str, ...], str]] = field(default_factory=dict)
    """The dimensions and the long name of each scalar or small table, by its path in the file."""
    cell_fields: Mapping[str, str] = field(default_factory=dict)
    every_iteration: Mapping[str, str] = field(default_factory=dict)
    """The type of each cell field that is stored for all iterations, and not only the last."""
    node_fields: Mapping[str, int] = field(default_factory=dict)
    """The number of components of each `SYSTEM_FIELD`. A control is stored only at the end."""


def long_name_of(name: str, cell_fields: Mapping[str, str]) -> str:
    """The long name of a variable of `final`, or of one iteration."""
    if found := SYSTEM_FIELD.fullmatch(name):
        whole = {"u": "state", "z": "adjoint", "f": "control"}[found["whole"]]
        where = ", at every Lagrange node" if found["nodes"] else ""
        return f"field {found['number']} of the {whole}{where}"
    return cell_fields.get(name) or LONG_NAMES[name]


def components_of(name: str) -> str:
    """The dimension along the components of a `SYSTEM_FIELD`."""
    return f"{name.removesuffix('_nodes')}_component"


def dimensions(name: str, cell_fields: Container[str]) -> tuple[str, ...]:
    """The dimensions of a variable of `final`, or of one iteration."""
    of_mesh = {
        "x": ("vertex", "dim"),
        "cells": ("cell", "corner"),
        "nodes": ("node", "dim"),
        "cell_nodes": ("cell", "local_node"),
    }
    if found := SYSTEM_FIELD.fullmatch(name):
        return "node" if found["nodes"] else "vertex", components_of(name)
    along = "cell" if name in cell_fields else "node" if name in AT_NODES else "vertex"
    return of_mesh.get(name, (along,))


Pieces = Iterable[tuple[str, np.ndarray]]
"""Named arrays, each as some consecutive pieces of its rows."""


@dataclass(frozen=True)
class Rows:
    """An array that is never whole in memory."""

    shape: tuple[int, ...]
    dtype: np.dtype
    pieces: Callable[[], Iterator[np.ndarray]]
