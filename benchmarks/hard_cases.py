"""Krylov iterations on hard problems, refined to at least 300,000 vertices."""

import warnings

import adareg

SMALL_REGIONS = {
    "observe": "hypot(x - 0.7, y - 0.7) < 0.1",
    "control": {"where": "max(abs(x - 0.25), abs(y - 0.25)) < 0.0625"},
}
CASES = {
    "diffusion contrast 1e4": {
        "equation": {"diffusion": "where(hypot(x - 0.5, y - 0.5) < 0.25, 1e4, 1)"}
    },
    "Péclet number 1e3": {"equation": {"diffusion": 1e-3, "velocity": [0.8, 0.6]}, "alpha": 1e-2},
    "small regions, α = 1e-6": SMALL_REGIONS | {"alpha": 1e-6},
    "small regions, α = 1e-10": SMALL_REGIONS | {"alpha": 1e-10},
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", adareg.NotConvergedWarning)  # they stop at the size
    print("| problem | last mesh | iterations there | most on any mesh | fallbacks |")
    for name, extra in CASES.items():
        adapt = {"rtol_cost": 1e-12, "marking": "doerfler", "theta": 0.6, "max_vertices": 700_000}
        case = {
            "domain": {"shape": "square", "cells": 16},
            "target": "x",
            "alpha": 1e-4,
            "adapt": adapt,
        }
        run = adareg.solve(case | extra, progress=False)
        counts, fallbacks = run.solver_iterations.values, (run.solver == "fallback").sum()
        row = f"{int(run.n_vertices[-1]):,} | {counts[-1]} | {counts.max()} | {int(fallbacks)}"
        print(f"| {name} | {row} |", flush=True)
        run.close()
