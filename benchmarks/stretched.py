"""Iterations and time of one linear solve on stretched cells, at two sizes ten times apart."""

import time

from mpi4py import MPI
import numpy as np

from adareg.case.job import prepare
from adareg.run.start import starting_problem

FIBRES = {"diffusion": [[5.05, -4.95], [-4.95, 5.05]]}
"""A hundred times larger along the diagonal that the mesh's edges do not follow."""
CASES = {  # the box's size, the degree, the equation, and the cells along a side
    "strip 10:1": ([1, 0.1], 2, {}, (80, 252)),
    "strip 100:1, degree 1": ([1, 0.01], 1, {}, (160, 504)),
    "strip 100:1": ([1, 0.01], 2, {}, (80, 252)),
    "fibres, degree 1": ([1, 1], 1, FIBRES, (160, 504)),
    "fibres": ([1, 1], 2, FIBRES, (80, 252)),
    "plate 100:1, degree 1": ([1, 1, 0.01], 1, {}, (24, 51)),
    "plate 100:1": ([1, 1, 0.01], 2, {}, (12, 25)),
    "rod 100:1, degree 1": ([1, 0.01, 0.01], 1, {}, (24, 51)),
    "rod 10:1": ([1, 0.1, 0.1], 2, {}, (12, 25)),
}


def measured(size: list[float], degree: int, equation: dict, cells: int) -> str:
    alpha = 1e-4 * min(size) ** 2
    case = {
        "domain": {"shape": "box", "size": size, "cells": cells},
        "degree": degree,
        "equation": {"reaction": 1} | equation,
        "target": "x",
        "alpha": alpha,
        "solver": {"fallback": False},
    }
    problem = starting_problem(prepare(case), checked=False)
    started = time.perf_counter()
    report = problem.solve(np.full(problem.mesh.n_owned, alpha)).report
    seconds = time.perf_counter() - started
    return f"{problem.V.size:,} | {report.iterations} | {1e6 * seconds / problem.V.size:.0f}"


if __name__ == "__main__":
    for name, (size, degree, equation, sizes) in CASES.items():
        row = " | ".join(measured(size, degree, equation, cells) for cells in sizes)
        if MPI.COMM_WORLD.rank == 0:
            print(f"| {name} | {row} |", flush=True)
