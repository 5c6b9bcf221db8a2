"""The optimality system with α_h in the cost, by a semismooth Newton method."""

from dataclasses import dataclass, field, replace
from itertools import count
from typing import Self

from dolfinx import fem
import numpy as np

from adareg.problems.general.controls.space import ControlSpace
from adareg.problems.general.solver import Pair
from adareg.problems.general.system import System
from adareg.settings.case import Case
from pipeline_src.errors import Stopped
from pipeline_src.linear.krylov import Report
from pipeline_src.problem import Solution

MAX_STEPS = 50
"""At the true α_h, before the run stops as `newton_failed`."""
FEW_UNKNOWNS = 20_000
LONG_PATIENCE = 10
"""On a smaller mesh, `balanced` takes this multiple of those steps for a convex problem. Near α = 0
a step may free only one more point from its bound, so hundreds can be needed."""
PATIENCE = 10
"""The steps after which `balanced` raises α_h."""
MAX_RAISES = 5
"""Each is a hundredfold."""
DEFECT = 1e-2
"""The share of the tolerance on J that Newton's method may leave."""
EXACT_DEFECT = 1e-6
"""Where the discrete optimum itself is the result, or its misfit decides α."""
LINEARISED = 1e3
"""The factor on the solver's tolerance for a linearised equation, which is less exact than that."""
MAX_MODELS = 100
"""Quadratic models of Φ on one mesh, before the run stops as `newton_failed`."""
SETTLED = 1e-5
"""If a penalty's model is within this share of it, the contact has hardly moved."""
LOST_COST = 1e-24
"""A cost below this share of ∫ w u² is lost in the rounding of u."""


@dataclass(frozen=True)
class Trial:
    """A state, the control that gives it, and their cost with α_h."""

    u: fem.Function
    f: np.ndarray
    cost: float


@dataclass(frozen=True)
class Iterate(Solution):
    """An iterate of Newton's method."""

    is_carried: bool = False
    """True if it is only a start, as from a coarser mesh, so that neither equation holds."""
    cost: float = np.nan
    """J of the control F(z), with any penalty."""
    defect: float = 0.0
    """What Newton's method leaves of the duality gap."""
    settings: np.ndarray | None = None
    """The actuators' settings, if there are any."""
    alpha_h: np.ndarray = field(default_factory=lambda: np.empty(0))
    achieved: Trial | None = None
    """For a nonlinear equation: a control whose true state on this mesh is known."""

    def as_guess(self, u: fem.Function, z: fem.Function) -> Self:
        return replace(self, u=u, z=z, is_carried=True, achieved=None)

    def at_points(self, system: System) -> Pair:
        """z_h and α_h at the points of the system's control."""
        controls = system.controls
        return controls.adjoint(system.V, self.z), self.alpha_h[controls.dx.cell]


def step_length(
    controls: ControlSpace, alpha: np.ndarray, z: np.ndarray, dz: np.ndarray, start: float
) -> float:
    """Minimises the convex dual function along the step, on which the adjoint equation holds.

    Its derivative is the state residual times dz, which is `start` at the beginning.
    """
    f = controls.F(z, alpha)
    linear = start + controls.dx.integral(controls.slope(z, alpha) * dz * dz)

    def derivative(t: float) -> float:
        return start + controls.dx.integral((controls.F(z + t * dz, alpha) - f) * dz) - t * linear

    if start >= 0 or derivative(1) <= 0.01 * abs(start):
        return 1.0
    from scipy.optimize import brentq  # slow to import

    return float(brentq(derivative, 0, 1, xtol=1e-14, rtol=1e-2))


def allowed_share(case: Case) -> float:
    """The share of J that a solve may leave."""
    is_exact = case.adapt.refine == "none" or case.noise
    return (EXACT_DEFECT if is_exact else DEFECT) * (case.adapt.rtol_cost or 0)


def _steps(
    system: System, case: Case, alpha_h: np.ndarray, start: Iterate, most: int
) -> tuple[Iterate, bool]:
    """The iterate after at most `most` steps, and whether it has converged."""
    V = system.V
    controls = system.controls
    u = start.u
    z = start.z
    report = start.report
    settings = None
    alpha = alpha_h[controls.dx.cell]
    rtol = allowed_share(case)
    adjoint_holds = not (start.is_carried or controls.is_linear)
    for taken in count():
        z_points = controls.adjoint(V, z)
        f = controls.at(settings).F(z_points, alpha)
        if controls.is_linear and taken:
            J = system.cost(u, f, case.alpha)
            return Iterate(u, z, report, cost=J, settings=settings, alpha_h=alpha_h), True
        residual = system.state_residual(u, f)
        if adjoint_holds:
            # The rest of the duality gap is ½ ∫ w (u − the state of F(z))².
            shift = system.response(residual, rtol_factor=1e3)
            defect = (system.observed(shift) + system.bent(shift)) / 2
            J = system.cost(V.plus(u, shift), f, case.alpha)
            converged = defect <= rtol * J or defect <= LOST_COST * system.observed(u)
            if converged or taken == most:
                break
        residuals = residual, system.adjoint_residual(u, z)
        is_small = system.matrices.solver.has_ancestry or report.solves
        rtol_factor = LINEARISED if system.origin else 100 if is_small else 1
        step = controls.step(system, z_points, alpha, residuals, rtol_factor)
        du, dz, settings = step.du, step.dz, step.settings
        report += step.report
        length = 1.0
        if adjoint_holds:
            slope = system.all_ranks.sum(residual * V.values(dz))
            length = step_length(controls, alpha, z_points, controls.adjoint(V, dz), slope)
        u = V.plus(u, du, length)
        z = V.plus(z, dz, length)
        adjoint_holds = True
    return Iterate(u, z, report, cost=J, defect=max(defect, 0), alpha_h=alpha_h), converged


def _best_mixture(system: System, alpha: np.ndarray, old: Trial, new: Trial) -> Trial:
    from scipy.optimize import minimize_scalar  # slow to import

    V = system.V

    def mixed(logarithm: float) -> Trial:
        t = np.exp(logarithm)
        u = V.function((1 - t) * V.values(old.u) + t * V.values(new.u))
        f = (1 - t) * old.f + t * new.f
        return Trial(u, f, system.cost(u, f, alpha))

    if new.cost < old.cost:
        return new
    # A stiff penalty can make the best share of the new pair tiny.
    bounds = np.log(1e-10), 0
    found = minimize_scalar(lambda x: mixed(x).cost, bounds=bounds, options={"xatol": 0.05})
    return mixed(found.x)


def _for_quadratic(system: System, case: Case, alpha_h: np.ndarray, last: Iterate) -> Iterate:
    """If the steps crawl, `balanced` raises α_h until they do not, and brings it down again."""
    decades = 0
    if case.adapt.strategy != "fixed":
        for decades in range(0, 2 * MAX_RAISES + 1, 2):
            last, converged = _steps(system, case, alpha_h * 10.0**decades, last, PATIENCE)
            if converged:
                break
        if decades == 0:
            return last
    for lower in range(decades - 1, 0, -1):
        last, _ = _steps(system, case, alpha_h * 10.0**lower, last, PATIENCE)
    is_patient = decades and system.V.size < FEW_UNKNOWNS and not system.concave
    most = MAX_STEPS * (LONG_PATIENCE if is_patient else 1)
    last, converged = _steps(system, case, alpha_h, last, most)
    if not converged:
        remedy = "a finer starting mesh" if decades else "`strategy: balanced`"
        raise Stopped(
            "newton_failed",
            f"Newton's method left {last.defect / last.cost:.2%} of J after {last.report.solves} "
            f"steps. Use {remedy}, or a larger α.",
        )
    return last


def solve(system: System, case: Case, alpha_h: np.ndarray, start: Iterate) -> Iterate:
    """If Φ is not quadratic, it is replaced by its quadratic model about one state after another.

    A control and its state can be mixed with another pair. So the next state is the best mixture
    of the last one and the model's optimum.
    """
    last = replace(start, report=Report(system.matrices.solver.choice.method, 0, 0.0, solves=0))
    if system.is_quadratic:
        return _for_quadratic(system, case, alpha_h, last)
    alpha = alpha_h[system.controls.dx.cell]
    best = Trial(start.u, np.zeros(()), np.inf)
    for _ in range(MAX_MODELS):
        model = system.about(best.u, last.settings)
        last = _for_quadratic(model, case, alpha_h, replace(last, is_carried=True))
        f = system.controls.at(last.settings).F(*last.at_points(system))
        u = last.u if system.controls.is_linear else system.state_of(f, last.u, rtol_factor=1e3)
        found = Trial(u, f, system.cost(u, f, alpha))
        penalty = system.penalty(u)
        defect = system.all_ranks.sum(np.abs(system.of_state(u) - model.of_state(u)))
        allowed = allowed_share(case) * found.cost
        if defect <= SETTLED * penalty or max(defect, abs(best.cost - found.cost)) <= allowed:
            return replace(last, cost=system.cost(u, f, case.alpha), defect=last.defect + defect)
        best = _best_mixture(system, alpha, best, found) if best.cost < np.inf else found
    raise Stopped(
        "newton_failed",
        f"the contact with the limits still moved after {MAX_MODELS} steps. Use a larger α.",
    )


def natural_alpha(system: System) -> float:
    """The α at which a uniform control costs as much as its effect: a start in any units."""
    controls = system.controls
    cost = controls.dx.integral(controls.inside * controls.a)
    return system.observed(system.uniform_response()) / cost
