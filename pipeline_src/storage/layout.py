"""The variables of a run file, with their long names. docs/file-format.md describes the whole."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

FORMAT_VERSION = 1
AT_LOWER = -1
FREE = 0
AT_UPPER = 1
AT_ZERO = 2
OUTSIDE = 3
"""The values of `active_set`."""

HISTORY = {
    "iteration": "number of updates so far",
    "eta_h": "discretisation estimator η_h",
    "eta_alpha": "regularisation estimator η_α",
    "R_z": "part of η_h: cell residual of the adjoint equation",
    "R_u": "part of η_h: cell residual of the state equation",
    "J_z": "part of η_h: jumps of the normal derivative of z_h",
    "J_u": "part of η_h: jumps of the normal derivative of u_h",
    "error": "error ‖(u − u_h, z − z_h)‖_X",
    "norm": "norm of the solution ‖(u_h, z_h)‖_X",
    "tol_h": "tolerance on η_h",
    "tol_alpha": "tolerance on η_α",
    "n_vertices": "number of vertices",
    "n_cells": "number of cells",
    "n_dofs": "number of unknowns of u_h and z_h together, 2 dim V_h",
    "alpha_h_min": "smallest α_h",
    "alpha_h_max": "largest α_h",
    "alpha_h_mean": "mean of α_h over the domain, weighted by volume",
    "solver": "linear solver that gave the solution",
    "solver_iterations": "iterations of the linear solver",
    "solver_residual": "relative weighted residual of the linear system",
    "linear_solves": "number of coupled linear systems solved",
    "J": "J of this iteration's control, where α_h is in the cost",
    "J_h": "J of the control F(z_h), before that is stored by its nodal values",
    "indicator_sum": "S, the sum of the local richer step's indicators",
    "local_sum": "the same by the local step, where the whole step had to give the indicators",
    "richer_dofs": "number of unknowns in the richer space",
    "richer_step": "J* − J_h as the whole richer step estimates it; NaN where that was not taken",
    "cost_calibration": "error of J by the whole richer step, over indicator_sum",
    "control_calibration": "change of the control by the whole richer step, over the local one's",
    "adjoint_change": "relative change of z_h by the whole richer step, in the control region",
    "alpha_tried": "α of this iteration, where α is found from the noise",
    "next_alpha": "α that this iteration asks for",
    "rms_misfit": "weighted root mean square of the misfit, which has to equal the noise",
    "misfit_slope": "d log rms_misfit / d log α",
    "cost_change": "what next_alpha would change in J; NaN if it is far from alpha_tried",
    "gamma": "γ, the weight of the penalty on the state's excess over its limits",
    "next_gamma": "γ that this iteration asks for",
    "penalty": "½ γ ∫ excess²",
    "largest_excess": "largest excess of the state over its limits",
    "time_update": "seconds spent lowering α_h, marking and refining before this solve",
    "time_solve": "seconds spent assembling and solving",
    "time_estimate": "seconds spent on the estimators and the error",
}
_NAMES = list(HISTORY)
OPTIONAL = ("error", *_NAMES[_NAMES.index("J") : _NAMES.index("time_update")])
"""Of the history, what only some runs have."""
SCALARS = {
    "alpha": "α, as given or as found from the noise",
    "cost": "J that the control f achieves through the state equation",
    "cost_error": "estimate of the distance from cost to the least J",
    "control_error": "estimate of ‖f − f*‖ / ‖f*‖, where f* is the optimal control",
    "control_cost": "the part of cost that is not the misfit",
    "misfit": "‖u − d‖ that the control f achieves",
    "control_norm": "‖f‖",
    "cost_projected": "J that the control f_projected achieves through the state equation",
    "time_control": "seconds spent on the controls and their costs",
}
EXTRAS = {
    "state_excess": ((), "largest excess of u_achieved over the state's limits"),
    "actuator": (("actuator",), "name of each actuator"),
    "q": (("actuator",), "setting of each actuator"),
    "actuator_x": (("actuator", "dim"), "centre of each actuator's profile"),
    "sensors/x": (("sensor", "dim"), "coordinates of each sensor"),
    "sensors/value": (("sensor",), "reading of each sensor"),
    "sensors/weight": (("sensor",), "weight of each sensor"),
    "sensors/u": (("sensor",), "u_achieved at each sensor"),
}
"""What only some runs end with, with its dimensions."""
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
CELL_FIELDS = {
    "alpha_h": "regularisation parameter α_h",
    "eta_h": "discretisation estimator η_h,T",
    "eta_alpha": "regularisation estimator η_α,T",
    "active_set": "where most of the cell's control is: −1 lower bound, 0 free, "
    "1 upper bound, 2 zero by sparsity, 3 outside its region",
    "at_limit": "whether u_achieved reaches a limit in the cell: −1 the lower, 0 none, "
    "1 the upper, 3 outside their region",
    "observe": "mean of the misfit's weight w over the cell",
    "material": "a number that cells with the same tags share",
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
LABELS = {
    "cell_label": "label of each cell; the attribute tags lists the tags of each label",
    "facet_label": "label of each facet of each cell, in Basix order",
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


def dimensions(name: str) -> tuple[str, ...]:
    """Of a variable of `final`, or of one iteration."""
    of_mesh = {
        "x": ("vertex", "dim"),
        "cells": ("cell", "corner"),
        "nodes": ("node", "dim"),
        "cell_nodes": ("cell", "local_node"),
    }
    along = "cell" if name in CELL_FIELDS else "node" if name in AT_NODES else "vertex"
    return of_mesh.get(name, (along,))


Pieces = Iterable[tuple[str, np.ndarray]]
"""Named arrays, each as some consecutive pieces of its rows."""


@dataclass(frozen=True)
class Rows:
    """An array that is never whole in memory."""

    shape: tuple[int, ...]
    dtype: np.dtype
    pieces: Callable[[], Iterator[np.ndarray]]
