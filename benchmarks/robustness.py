"""Multigrid iterations for α from 1 to 1e-12, with α_h varying over all of [α, 1]."""

import numpy as np

from adareg.case.job import prepare
from adareg.run.start import starting_problem
from pipeline_src.errors import Stopped

ALPHAS = [1, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12]
# α_h = α^exponent, by cell centre.
EXPONENTS = {
    "constant": lambda x, y: 1 + 0 * x,
    "smooth": lambda x, y: (np.sin(9 * x) * np.sin(7 * y)) ** 2,
    "chequered": lambda x, y: (np.floor(13 * x) + np.floor(13 * y)) % 2,
    "random": lambda x, y: np.random.default_rng(0).random(len(x)),
}


def iterations(alpha: float, pattern: str, refinements: int) -> str:
    """On 256 × 256 squares, reached by refinement or given at the start."""
    domain = {"shape": "square", "cells": 256 >> refinements}
    job = prepare(
        {
            "domain": domain,
            "target": {"kind": "disc"},
            "alpha": alpha,
            "solver": {"fallback": False},
        }
    )
    problem = starting_problem(job)
    for _ in range(refinements):
        problem, _ = problem.refined(np.ones(problem.mesh.n_owned, dtype=bool))
    centres = problem.mesh.corners.mean(axis=1)
    try:
        return str(problem.solve(alpha ** EXPONENTS[pattern](*centres.T)).report.iterations)
    except Stopped:
        return "direct"


if __name__ == "__main__":
    print("| α_h | levels | " + " | ".join(f"{alpha:g}" for alpha in ALPHAS) + " |")
    print("|---" * (len(ALPHAS) + 2) + "|")
    for levels, refinements in (("refinement", 3), ("aggregation", 0)):
        for pattern in EXPONENTS:
            counts = [iterations(alpha, pattern, refinements) for alpha in ALPHAS]
            print(f"| {pattern} | {levels} | {' | '.join(counts)} |", flush=True)
