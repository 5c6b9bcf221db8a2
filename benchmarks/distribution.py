"""The peak memory of the largest rank, over an even share of the serial run's.

    ./run python benchmarks/distribution.py [--cases disc ball] [--ranks 2 4 8 16]

Both are net of start-up, which is the peak of a tiny solve on as many ranks. The ranks may
outnumber the cores, so no time is measured.
"""

import argparse
import json
import os
from pathlib import Path
import subprocess
import sys
import tempfile

from adareg.launch import MALLOC, ONE_THREAD

CASES = {
    "disc": ("square", 32, 0.1, 1e-8, {"theta": 0.2, "tol_h": 2.4e-5}),
    "ball": ("cube", 8, 0.25, 1e-6, {"rtol_h": 0.6}),
}
# Runs `adareg solve`, then prints every rank's peak and its ghost nodes on the last mesh.
REPORTING = """
import atexit, json, resource, adareg.cli
from mpi4py import MPI
from pipeline_src.run import recorder

def arrays(iteration, with_mesh, original=recorder.arrays_of):
    global ghosts, vertices
    ghosts, vertices = iteration.problem.V.node_map.num_ghosts, iteration.problem.mesh.n_vertices
    return original(iteration, with_mesh)

def report():
    ranks = MPI.COMM_WORLD.gather([resource.getrusage(0).ru_maxrss / 1024, ghosts, vertices])
    if ranks:
        print(json.dumps(list(map(max, zip(*ranks)))))

recorder.arrays_of = arrays
atexit.register(report)
adareg.cli.main()
"""


def largest_rank(ranks: int, name: str, tiny: bool = False) -> list[float]:
    shape, cells, radius, alpha, adapt = CASES[name]
    case = {
        "domain": {"shape": shape, "cells": 4 if tiny else cells},
        "target": {"expression": "1"} if tiny else {"kind": "disc", "radius": radius},
        "alpha": alpha,
        "adapt": {"strategy": "fixed", **({"refine": "none"} if tiny else adapt)},
    }
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "case.yaml").write_text(json.dumps(case))
        (script := Path(folder) / "reporting.py").write_text(REPORTING)
        printed = subprocess.run(
            ["mpiexec", "-n", str(ranks), sys.executable, script, "solve", path],
            env={"GLIBC_TUNABLES": MALLOC, "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1"}
            | ONE_THREAD
            | dict(os.environ),
            capture_output=True,
            text=True,
            check=True,
        )
    return json.loads(printed.stdout.splitlines()[-1])


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--ranks", nargs="+", type=int, default=[2, 4, 8, 16])
    arguments = parser.parse_args()
    print("| case | ranks | vertices | start-up MB | net MB | even shares | ghost nodes |")
    for name in arguments.cases:
        largest_rank(1, name, tiny=True)  # compiles the forms
        for ranks in [1, *arguments.ranks]:
            start_up = largest_rank(ranks, name, tiny=True)[0]
            peak, ghosts, vertices = largest_rank(ranks, name)
            if ranks == 1:
                serial = peak - start_up
            row = f"{vertices:,} | {start_up:.0f} | {peak - start_up:.0f}"
            shares = (peak - start_up) * ranks / serial
            print(f"| {name} | {ranks} | {row} | {shares:.2f} | {ghosts:,} |", flush=True)


if __name__ == "__main__":
    main()
