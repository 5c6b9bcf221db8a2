"""Time the product beside the baseline, and print the ratios and the peak memory.

    ./run python benchmarks/compare.py [--repeats N] [paper large solve scaling robustness]

Every measurement is a whole process, pinned to one core for each rank, with a warm form cache.
Contenders take turns, and the best time of each counts. Nothing else should be running.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from time import perf_counter

import netCDF4

HERE = Path(__file__).absolute().parent


@dataclass(frozen=True)
class Contender:
    label: str
    command: list[str]
    ranks: int = 1


def measure(contender: Contender) -> dict[str, float]:
    cores = sorted(os.sched_getaffinity(0))[: contender.ranks]
    started = perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(
            contender.command,
            stdout=log,
            stderr=log,
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            preexec_fn=lambda: os.sched_setaffinity(0, cores),
        )
        _, status, usage = os.wait4(process.pid, 0)
        result = {"seconds": perf_counter() - started, "megabytes": usage.ru_maxrss / 1024}
        log.seek(0)
        lines = log.readlines()
    if status:
        sys.exit(f"{contender.label} failed:\n{''.join(lines[-20:])}")
    if "pipeline_src" not in contender.command:
        return result | json.loads(lines[-1])
    with netCDF4.Dataset("run.nc") as run:
        return result | {
            "iterations": int(run["iteration"][-1]),
            "vertices": int(run["n_vertices"][-1]),
        }


def script(label: str, name: str, *arguments: str) -> Contender:
    return Contender(label, [sys.executable, str(HERE / name), *arguments])


def product(
    label: str, shape: str = "square", cells: int = 32, ranks: int = 1, **adapt: object
) -> Contender:
    case = {
        "domain": {"shape": shape, "cells": cells},
        "target": {"kind": "disc"},
        "alpha": 1e-8,
        "adapt": {"theta": 0.2, "tol_alpha": 1e-5, **adapt},
    }
    Path(f"{label}.yaml").write_text(json.dumps(case))
    arguments = ["solve", f"{label}.yaml", "-o", "run.nc", "--ranks", str(ranks)]
    return Contender(label, [sys.executable, "-m", "pipeline_src", *arguments], ranks)


def race(title: str, contenders: list[Contender], repeats: int) -> None:
    """The ratios are those of the first contender to each of the others."""
    rounds = [[measure(contender) for contender in contenders] for _ in range(repeats)]
    best = [
        min(results, key=lambda result: result["seconds"]) for results in zip(*rounds, strict=True)
    ]
    print(f"\n{title}")
    for contender, result in zip(contenders, best, strict=True):
        time, memory = (best[0][key] / result[key] for key in ("seconds", "megabytes"))
        line = (
            f"  {contender.label:28}{result['seconds']:7.2f} s {time:6.2f}×"
            f"{result['megabytes']:7.0f} MB {memory:6.2f}×{result['vertices']:9,d} vertices"
        )
        detail = (
            f"norm {result['norm']:.7e}"
            if "norm" in result
            else f"{result['iterations']} iterations"
        )
        print(f"{line}  {detail}", flush=True)


def paper(repeats: int) -> None:
    contenders = [
        script("baseline", "baseline.py", "paper", "1e-4"),
        product("paper", strategy="paper", tol_h=1e-4),
        product("default strategy", tol_h=1e-4),
    ]
    race("disc_full", contenders, repeats)


def large(repeats: int) -> None:
    contenders = [
        script("baseline", "baseline.py", "fixed", "2.4e-5"),
        product("one rank", strategy="fixed", tol_h=2.4e-5),
        product("two ranks", ranks=2, strategy="fixed", tol_h=2.4e-5),
    ]
    race("The fixed run to the paper's size (memory of the largest process)", contenders, repeats)


def solve(repeats: int) -> None:
    names = ["multigrid", "aggregation", "mumps", *(["ngsolve"] if find_spec("ngsolve") else [])]
    solvers = [script(name, "single_solve.py", name, "mesh.npz") for name in names]
    measure(solvers[0])  # makes the mesh
    race("One linear solve (memory of the whole process)", solvers[2:] + solvers[:2], repeats)
    if "ngsolve" not in names:
        print("  NGSolve was left out. Add it with: ./run uv pip install ngsolve")


def scaling(repeats: int) -> None:
    for shape, sizes in (("square", (792, 250)), ("cube", (53, 24))):
        pair = [
            product(f"{n} cells a side", shape, n, strategy="fixed", refine="none") for n in sizes
        ]
        race(f"Ten times the vertices, {shape}", pair, repeats)


def robustness(repeats: int) -> None:
    print("\nMultigrid iterations against α", flush=True)
    subprocess.run([sys.executable, HERE / "robustness.py"], check=True)


def main() -> None:
    parts = {part.__name__: part for part in (paper, large, solve, scaling, robustness)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of: {', '.join(parts)}")
    parser.add_argument("--repeats", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()}")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        measure(script("warm-up", "baseline.py", "fixed", "1"))
        for shape in ("square", "cube"):
            measure(product("warm-up", shape, 4, strategy="fixed", refine="none"))
        for name in arguments.parts or parts:
            parts[name](arguments.repeats)


if __name__ == "__main__":
    main()
