"""What is stored of an iteration and of a run. Arrays are this rank's block of the file's."""

from time import perf_counter
from typing import Any

import numpy as np

from pipeline_src.errors import Stopped
from pipeline_src.inputs.fields import NO_TARGET, Fields
from pipeline_src.method.general.estimate import PENALTIES
from pipeline_src.method.loop import Iteration
from pipeline_src.method.problem import History
from pipeline_src.run.job import Job
from pipeline_src.run.limits import stopping_without_memory
from pipeline_src.run.outcome import Outcome
from pipeline_src.settings.case import Case
from pipeline_src.storage import provenance
from pipeline_src.storage.layout import CELL_FIELDS


def success(case: Case) -> str:
    if case.adapt.rtol_cost is None:
        return "both tolerances were met."
    if case.adapt.refine == "none":
        return "J is optimal on this mesh, which was not refined."
    return "the error of J is within its tolerance."


def has_sets(fields: Fields) -> bool:
    """Whether the control can be anything but free."""
    return any(data is not fields.control.weight for data in fields.control.given)


def history(iteration: Iteration) -> dict[str, Any]:
    problem = iteration.problem
    alpha_h = iteration.alpha_h
    errors = iteration.estimate
    all_ranks = problem.all_ranks
    volumes = problem.cells.volumes
    report = iteration.solution.report
    u, z = iteration.solution.u, iteration.solution.z
    return {
        **({"error": problem.exact.error(u, z, problem.case.alpha)} if problem.exact else {}),
        "iteration": iteration.number,
        "eta_h": errors.eta_h.total,
        "eta_alpha": errors.eta_alpha.total,
        **errors.details,
        "tol_h": errors.eta_h.tolerance if problem.case.adapt.refine != "none" else np.inf,
        "tol_alpha": errors.eta_alpha.tolerance,
        "n_vertices": problem.cells.n_vertices,
        "n_cells": problem.cells.n_cells,
        "n_dofs": problem.n_fields * problem.V.size,
        "alpha_h_min": all_ranks.min(alpha_h),
        "alpha_h_max": all_ranks.max(alpha_h),
        "alpha_h_mean": all_ranks.sum(alpha_h * volumes) / all_ranks.sum(volumes),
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
        error = row["eta_h"] ** 2 + row["eta_alpha"] ** 2 + PENALTIES * row.get("penalty", 0)
        line += f"  J {row['J']:.5e} ± {error:.1e}"
        shown = {"rms_misfit": "misfit", "largest_excess": "excess"}
        return line + "".join(
            f"  {word} {row[key]:.3g}" for key, word in shown.items() if key in row
        )
    return line + (f"  error {row['error']:.4e}" if "error" in row else "")


def arrays(iteration: Iteration, with_mesh: bool) -> dict[str, np.ndarray]:
    problem = iteration.problem
    V = iteration.problem.V
    errors = iteration.estimate
    by_node = {"u": V.values(iteration.solution.u), "z": V.values(iteration.solution.z)}
    by_cell = {
        "alpha_h": iteration.alpha_h,
        "eta_h": errors.eta_h.by_cell.astype(np.float32),
        "eta_alpha": errors.eta_alpha.by_cell.astype(np.float32),
    }
    if has_sets(problem.fields):
        by_cell["active_set"] = problem.active_sets(iteration.solution, iteration.alpha_h)
    if with_mesh:
        by_node["nodes"] = V.nodes
        by_cell |= {"cell_nodes": V.cell_nodes, **problem.cell_data.by_cell}
    result = {name: V.ordering.sorted(values) for name, values in by_node.items()}
    return result | {
        name: problem.cells.ordering.sorted(values) for name, values in by_cell.items()
    }


def final_arrays(last: Iteration, outcome: Outcome, history: History) -> dict[str, np.ndarray]:
    """Also completes the outcome: the costs, or the reason why there are none."""
    problem = last.problem
    V = last.problem.V
    started = perf_counter()
    outcome.results["alpha"] = problem.case.alpha
    by_cell = {}
    try:
        with stopping_without_memory(V.comm):
            answer = problem.answer(last.solution, last.alpha_h, last.estimate, history)
    except Stopped as stop:
        if outcome.converged:
            outcome.status = stop.status
            outcome.reason = f"for the control, {stop.reason}"
        fields = dict.fromkeys(["f", "f_projected"], V.function(np.nan))
    else:
        control = answer.control
        projected = answer.projected
        fields = {"f": control.f, "f_projected": projected.f, "u_achieved": control.state}
        by_cell = {name: v for name, v in answer.extras.items() if name in CELL_FIELDS}
        outcome.results |= answer.extras | {
            "cost": control.cost,
            "cost_error": answer.cost_error,
            "control_error": answer.control_error,
            "control_cost": control.control_cost,
            "misfit": control.misfit,
            "control_norm": control.norm,
            "cost_projected": projected.cost,
            "time_control": perf_counter() - started,
        }
        if outcome.converged and answer.remark:
            outcome.reason = outcome.remark = answer.remark
        elif outcome.is_at_a_limit and answer.advice:
            outcome.reason += f" {answer.advice}"
    problem.release()
    final = arrays(last, with_mesh=True)
    final |= {name: problem.cells.ordering.sorted(values) for name, values in by_cell.items()}
    target = problem.fields.target
    if target.function:
        final["target"] = target(final["nodes"].T)
    elif target is not NO_TARGET:
        d = np.broadcast_to(target.of_labels(problem.cell_data.cell_label), problem.cells.n_owned)
        largest = V.combined(V.cell_dofs[: len(d)], d[:, None], np.maximum, -np.inf)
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
        "formulation": job.case.formulation,
        "cell_type": job.block.cell_type,
        "identity": job.files.identity,
        "source": job.files.source,
        "warnings": "\n".join(job.warnings),
        "revision": provenance.revision(),
        "ranks": job.comm.size,
        **{f"{name}_version": version or "unknown" for name, version in versions.items()},
    }
