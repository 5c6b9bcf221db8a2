"""The paper's optimality system, with α_h in the state equation:

(α_h ∇u, ∇φ) − (z, φ) + (∇z, ∇ψ) + (u, ψ) = (d, ψ)
"""

from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from pipeline_src.linear.krylov import Report
from pipeline_src.linear.operators import Blocks
from pipeline_src.method.problem import Problem


@dataclass(frozen=True)
class Solution:
    u: fem.Function
    z: fem.Function
    report: Report
    is_carried: bool = False
    """Whether it is only a start, as from a coarser mesh."""
    cost: float = np.nan
    """J of the control F(z), if α_h is in the cost."""
    defect: float = 0.0
    """What Newton's method leaves of the duality gap."""


def optimality_blocks(problem: Problem, alpha_h: np.ndarray) -> Blocks:
    """[[A, −M], [M, K]]"""
    solver, K, M = problem.matrices.solver, problem.matrices.L, problem.matrices.M
    if (least := problem.whole.min(alpha_h)) == problem.whole.max(alpha_h):
        return least * K, M, M, K
    forms = problem.forms
    return solver.assemble(problem.cells.bind(forms.stiffness, {forms.kappa: alpha_h})), M, M, K


def solve(problem: Problem, alpha_h: np.ndarray, guess: Solution | None = None) -> Solution:
    blocks, load = optimality_blocks(problem, alpha_h), problem.target_load
    start = (guess.u, guess.z) if guess else None
    return Solution(*problem.matrices.solver.solve_pair(blocks, (0 * load, load), start))
