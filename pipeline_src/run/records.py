"""What is stored of an iteration and of a run. Arrays are this rank's block of the file's."""

from time import perf_counter
from typing import Any

import numpy as np

from pipeline_src.errors import Stopped
from pipeline_src.method.control import controls
from pipeline_src.method.loop import Iteration
from pipeline_src.run.job import Job
from pipeline_src.run.limits import stopping_without_memory
from pipeline_src.run.outcome import Outcome
from pipeline_src.storage import provenance


def history(iteration: Iteration) -> dict[str, Any]:
    problem, alpha_h, errors = iteration.problem, iteration.alpha_h, iteration.estimate
    whole, volumes, report = problem.whole, problem.cells.volumes, iteration.solution.report
    return {
        "iteration": iteration.number,
        "eta_h": errors.eta_h.total,
        "eta_alpha": errors.eta_alpha.total,
        **errors.details,
        "tol_h": errors.eta_h.tolerance if problem.case.adapt.refine != "none" else np.inf,
        "tol_alpha": errors.eta_alpha.tolerance,
        "n_vertices": problem.cells.n_vertices,
        "n_cells": problem.cells.n_cells,
        "n_dofs": 2 * problem.V.size,
        "alpha_h_min": whole.min(alpha_h),
        "alpha_h_max": whole.max(alpha_h),
        "alpha_h_mean": whole.sum(alpha_h * volumes) / whole.sum(volumes),
        "solver": report.method,
        "solver_iterations": report.iterations,
        "solver_residual": report.residual,
        **{f"time_{step}": seconds for step, seconds in iteration.seconds.items()},
    }


def log_line(row: dict[str, Any]) -> str:
    line = (
        "iteration {iteration:3d}  vertices {n_vertices:8,d}  eta_h {eta_h:.4e}  "
        "eta_alpha {eta_alpha:.4e}  alpha_h {alpha_h_min:.1e} to {alpha_h_max:.1e}  "
        "{solver} ({solver_iterations})"
    ).format_map(row)
    return line + (f"  error {row['error']:.4e}" if "error" in row else "")


def arrays(iteration: Iteration, with_mesh: bool) -> dict[str, np.ndarray]:
    problem, V, errors = iteration.problem, iteration.problem.V, iteration.estimate
    by_node = {"u": V.values(iteration.solution.u), "z": V.values(iteration.solution.z)}
    by_cell = {
        "alpha_h": iteration.alpha_h,
        "eta_h": errors.eta_h.by_cell.astype(np.float32),
        "eta_alpha": errors.eta_alpha.by_cell.astype(np.float32),
    }
    if with_mesh:
        by_node["nodes"] = V.nodes
        by_cell |= {"cell_nodes": V.cell_nodes, "sampling": problem.sampling}
    result = {name: V.ordering.sorted(values) for name, values in by_node.items()}
    return result | {
        name: problem.cells.ordering.sorted(values) for name, values in by_cell.items()
    }


def final_arrays(last: Iteration, outcome: Outcome) -> dict[str, np.ndarray]:
    """Also completes the outcome: the costs, or the reason why there are none."""
    problem, V, started = last.problem, last.problem.V, perf_counter()
    try:
        with stopping_without_memory(V.comm):
            optimum, projected = controls(problem, last.alpha_h, last.solution)
    except Stopped as stop:
        if outcome.converged:
            outcome.status, outcome.reason = stop.status, f"for the control, {stop.reason}"
        fields = dict.fromkeys(["f", "f_projected"], V.function(np.nan))
    else:
        fields = {"f": optimum.f, "f_projected": projected.f, "u_achieved": optimum.state}
        outcome.scalars = {
            "cost": optimum.cost,
            "misfit": optimum.misfit,
            "control_norm": optimum.norm,
            "cost_projected": projected.cost,
            "time_control": perf_counter() - started,
        }
    problem.release()
    final = arrays(last, with_mesh=True)
    final["target"] = np.asarray(problem.target.d(final["nodes"].T), dtype=float)
    if problem.target.exact:
        final["u_exact"], final["z_exact"] = problem.target.exact.values(final["nodes"].T)
    return final | {name: V.ordering.sorted(V.values(f)) for name, f in fields.items()}


def attributes(job: Job, outcome: Outcome) -> dict[str, Any]:
    from dolfinx import __version__ as dolfinx_version
    from petsc4py import __version__ as petsc_version

    libraries = ["adareg", "fenics-basix", "fenics-ffcx", "fenics-ufl", "numpy", "netCDF4"]
    versions = {
        name.removeprefix("fenics-"): provenance.installed_version(name) for name in libraries
    }
    versions |= {"dolfinx": dolfinx_version, "petsc": petsc_version}
    return {
        "status": outcome.status,
        "reason": outcome.reason,
        "case": job.case.to_json(),
        "cell_type": job.block.cell_type,
        "identity": job.identity,
        "warnings": "\n".join(job.warnings),
        "revision": provenance.revision(),
        "ranks": job.comm.size,
        **{f"{name}_version": version or "unknown" for name, version in versions.items()},
    }
