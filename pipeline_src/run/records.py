"""What is stored of an iteration and of a run. Arrays are this rank's block of the file's."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from pipeline_src.errors import Stopped
from pipeline_src.inputs.fields import Fields
from pipeline_src.method import balance
from pipeline_src.method.delivery import Control, active_sets, paper_controls
from pipeline_src.method.loop import Iteration
from pipeline_src.run.job import Job
from pipeline_src.run.limits import stopping_without_memory
from pipeline_src.run.outcome import Outcome
from pipeline_src.settings.case import Case
from pipeline_src.storage import provenance


def success(case: Case) -> str:
    if case.adapt.refine == "none" and case.adapts_to_cost:
        return "J is optimal on this mesh, which was not refined."
    return (
        "the error of J is within its tolerance."
        if case.adapts_to_cost
        else "both tolerances were met."
    )


def has_sets(fields: Fields) -> bool:
    """Whether the control can be anything but free."""
    return any(data is not fields.control.weight for data in fields.control.given)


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
        "linear_solves": report.solves,
        **{f"time_{step}": seconds for step, seconds in iteration.seconds.items()},
    }


def log_line(row: dict[str, Any]) -> str:
    line = (
        "iteration {iteration:3d}  vertices {n_vertices:8,d}  eta_h {eta_h:.4e}  "
        "eta_alpha {eta_alpha:.4e}  alpha_h {alpha_h_min:.1e} to {alpha_h_max:.1e}  "
        "{solver} ({solver_iterations})"
    ).format_map(row)
    if "J" in row:
        return f"{line}  J {row['J']:.5e} ± {row['eta_h'] ** 2 + row['eta_alpha'] ** 2:.1e}"
    return line + (f"  error {row['error']:.4e}" if "error" in row else "")


def arrays(iteration: Iteration, with_mesh: bool) -> dict[str, np.ndarray]:
    problem, V, errors = iteration.problem, iteration.problem.V, iteration.estimate
    by_node = {"u": V.values(iteration.solution.u), "z": V.values(iteration.solution.z)}
    by_cell = {
        "alpha_h": iteration.alpha_h,
        "eta_h": errors.eta_h.by_cell.astype(np.float32),
        "eta_alpha": errors.eta_alpha.by_cell.astype(np.float32),
    }
    if has_sets(problem.fields):
        by_cell["active_set"] = active_sets(problem, iteration.solution, iteration.alpha_h)
    if with_mesh:
        by_node["nodes"] = V.nodes
        by_cell |= {"cell_nodes": V.cell_nodes, **problem.heritage.by_cell}
    result = {name: V.ordering.sorted(values) for name, values in by_node.items()}
    return result | {
        name: problem.cells.ordering.sorted(values) for name, values in by_cell.items()
    }


def _controls(last: Iteration) -> tuple[Control, Control]:
    problem, errors = last.problem, last.estimate
    if not problem.case.adapts_to_cost:
        return paper_controls(problem, last.alpha_h, last.solution, errors.residuals)
    if errors.delivered is None:
        errors = balance.estimate(problem, last.solution, last.alpha_h, deliver=True)
    control = replace(errors.delivered, error=errors.eta_h.total**2 + errors.eta_alpha.total**2)
    return control, control


def final_arrays(last: Iteration, outcome: Outcome) -> dict[str, np.ndarray]:
    """Also completes the outcome: the costs, or the reason why there are none."""
    problem, V, started = last.problem, last.problem.V, perf_counter()
    try:
        with stopping_without_memory(V.comm):
            optimum, projected = _controls(last)
    except Stopped as stop:
        if outcome.converged:
            outcome.status, outcome.reason = stop.status, f"for the control, {stop.reason}"
        fields = dict.fromkeys(["f", "f_projected"], V.function(np.nan))
    else:
        fields = {"f": optimum.f, "f_projected": projected.f, "u_achieved": optimum.state}
        outcome.scalars = {
            "cost": optimum.cost,
            "cost_error": optimum.error,
            "misfit": optimum.misfit,
            "control_norm": optimum.norm,
            "cost_projected": projected.cost,
            "time_control": perf_counter() - started,
        }
        adapt = problem.case.adapt
        if (
            outcome.converged
            and adapt.refine != "none"
            and optimum.error > (adapt.rtol_cost or np.inf) * optimum.cost * 1.5
        ):
            outcome.reason = "J is too close to 0 for a relative error, and within an absolute one."
    problem.release()
    final = arrays(last, with_mesh=True)
    target = problem.fields.target
    if target.function:
        final["target"] = target(final["nodes"].T)
    else:
        by_cell = np.broadcast_to(
            target.of_labels(problem.heritage.cell_label), problem.cells.n_owned
        )
        largest = V.combined(V.cell_dofs[: len(by_cell)], by_cell[:, None], np.maximum, -np.inf)
        final["target"] = V.ordering.sorted(largest)
    if target.exact:
        final["u_exact"], final["z_exact"] = target.exact.values(final["nodes"].T)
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
        "identity": job.files.identity,
        "source": job.files.source,
        "warnings": "\n".join(job.warnings),
        "revision": provenance.revision(),
        "ranks": job.comm.size,
        **{f"{name}_version": version or "unknown" for name, version in versions.items()},
    }
