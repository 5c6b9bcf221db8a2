"""One pass of the adaptive loop, and its row in the history."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline_src.problem import Estimate, History, Problem, Row, Solution


@dataclass(frozen=True)
class Iteration:
    """A solution with its mesh, its α_h and its estimators."""

    problem: Problem
    alpha_h: np.ndarray
    solution: Solution
    estimate: Estimate
    earlier: History
    """The rows of the iterations before it."""

    @property
    def number(self) -> int:
        """The number of updates so far."""
        return len(self.earlier)

    @property
    def needs_lowering(self) -> bool:
        """True if η_α ≥ tol_α."""
        return self.estimate.eta_alpha.is_too_large

    @property
    def needs_refining(self) -> bool:
        """True if η_h ≥ tol_h, and the mesh may be refined."""
        return self.estimate.eta_h.is_too_large and self.problem.parameters.refine != "none"

    @property
    def is_last(self) -> bool:
        """True if nothing is left to do, so that the run has converged."""
        return not (self.needs_lowering or self.needs_refining or self.estimate.detour)

    @property
    def history(self) -> History:
        """The rows of all iterations up to this one."""
        return [*self.earlier, self.row]

    @cached_property
    def row(self) -> Row:
        """Its numbers for the history, by name. Every rank has to ask for them."""
        problem = self.problem
        parameters = problem.parameters
        estimate = self.estimate
        all_ranks = problem.all_ranks
        volumes = problem.mesh.volumes
        report = self.solution.report
        row: dict[str, object] = {}
        if problem.exact:
            row["error"] = problem.exact.error(self.solution.u, self.solution.z, parameters.alpha)
        return row | {
            "iteration": self.number,
            "eta_h": estimate.eta_h.total,
            "eta_alpha": estimate.eta_alpha.total,
            **estimate.details,
            "tol_h": estimate.eta_h.tolerance if parameters.refine != "none" else np.inf,
            "tol_alpha": estimate.eta_alpha.tolerance,
            "n_vertices": problem.mesh.n_vertices,
            "n_cells": problem.mesh.n_cells,
            "n_dofs": problem.n_unknowns,
            "alpha_h_min": all_ranks.min(self.alpha_h),
            "alpha_h_max": all_ranks.max(self.alpha_h),
            "alpha_h_mean": all_ranks.sum(self.alpha_h * volumes) / all_ranks.sum(volumes),
            "solver": report.method,
            "solver_iterations": report.iterations,
            "solver_residual": report.residual,
            "linear_solves": report.solves,
        }
