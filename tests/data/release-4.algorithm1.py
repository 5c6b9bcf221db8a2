"""Algorithm 1 of Power and Pryer on their boundary layer, with the core package alone.

    ./run python docs/algorithm1.py
    ./run adareg plot layer.nc

It minimises ½‖u − 1‖² + ½α‖f‖², where −u″ = f on (0, 1) and u(0) = u(1) = 0.
docs/architecture.md follows it through the code.
"""

import logging
import sys

from pipeline_src.geometry.shapes import unit_box
from pipeline_src.paper.problem import PaperProblem
from pipeline_src.paper.targets import boundary_layer
from pipeline_src.parameters import Parameters
from pipeline_src.run.runner import run

logging.basicConfig(level=logging.INFO, format="%(message)s")  # a line for each iteration

parameters = Parameters(
    alpha=1e-6,
    strategy="paper",  # α_h ← α + (α_h − α)(1 + r (ρ − 1)), with r from 0 to 1 by η_α,T
    rho=0.5,
    marking="maximum",  # refine where η_h,T ≥ θ max η_h,T
    theta=0.5,
    tol_alpha=1e-6,
    tol_h=1e-5,
)
mesh = unit_box("interval", 128)
target = boundary_layer(parameters.alpha, mesh.dim)
problem = PaperProblem.starting_from(mesh, target, parameters)

outcome = run(problem, "layer.nc")
if not outcome.converged:
    sys.exit(f"NOT CONVERGED ({outcome.status}): {outcome.reason}")

last = outcome.history
print(f"{last['iteration']} iterations, {last['n_vertices']:,} vertices")
print(f"J = {outcome.results['cost']:.7e}, and the error in the X-norm is {last['error']:.2e}")
