"""Time the product beside the baseline, and print the ratios and the peak memory.

    ./run python benchmarks/compare.py [--repeats N] [PART ...]

Every measurement is a whole process, pinned to one core for each rank, with a warm form cache.
Contenders take turns, and the best time of each counts. Nothing else should be running.
"""

import argparse
from dataclasses import dataclass
from importlib.util import find_spec
import json
import os
from pathlib import Path
import subprocess
import sys
import tempfile
from time import perf_counter

import netCDF4
import numpy as np

from pipeline_src.geometry.shapes import unit_box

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
    if "mesh" in contender.command:
        return result
    if "adareg" not in contender.command:
        return result | json.loads(lines[-1])
    with netCDF4.Dataset("run.nc") as run:
        return result | {
            "iterations": int(run["iteration"][-1]),
            "vertices": int(run["n_vertices"][-1]),
            "cost": float(run["cost"][...]),
        }


def script(label: str, name: str, *arguments: str) -> Contender:
    return Contender(label, [sys.executable, str(HERE / name), *arguments])


def product(
    label: str,
    shape: str = "square",
    cells: int = 32,
    ranks: int = 1,
    extra: dict | None = None,
    **adapt: object,
) -> Contender:
    case = {
        "domain": {"shape": shape, "cells": cells},
        "target": {"kind": "disc"},
        "alpha": 1e-8,
        "adapt": adapt if "rtol_cost" in adapt else {"theta": 0.2, "tol_alpha": 1e-5, **adapt},
        **(extra or {}),
    }
    Path(f"{label}.yaml").write_text(json.dumps(case))
    arguments = ["solve", f"{label}.yaml", "-o", "run.nc", "--ranks", str(ranks)]
    return Contender(label, [sys.executable, "-m", "adareg", *arguments], ranks)


def race(
    title: str, contenders: list[Contender], repeats: int, optimum: float = 0
) -> list[dict[str, float]]:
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
            f"J off by {result['cost'] / optimum - 1:.1e}"
            if optimum
            else f"{result['iterations']} iterations"
        )
        print(f"{line}  {detail}", flush=True)
    return best


def paper(repeats: int) -> None:
    as_scheme = {"scheme": f"{HERE / 'paper_scheme.py'}:paper"}
    measure(product("warm-up", cells=4, extra=as_scheme, strategy="fixed", refine="none"))
    contenders = [
        script("baseline", "baseline.py", "paper", "1e-4"),
        product("paper", strategy="paper", tol_h=1e-4),
        product("the same as a scheme", extra=as_scheme, strategy="paper", tol_h=1e-4),
        product("default strategy", tol_h=1e-4),
    ]
    race("disc_full", contenders, repeats)


def large(repeats: int) -> None:
    peers = [
        script("NGSolve, lean", "peer.py", "2.4e-5", "lean"),
        script("NGSolve", "peer.py", "2.4e-5"),
    ]
    contenders = [
        *(peers if find_spec("ngsolve") else []),
        product("one rank", strategy="fixed", tol_h=2.4e-5),
        product("two ranks", ranks=2, strategy="fixed", tol_h=2.4e-5),
    ]
    race("The fixed run to the paper's size (memory of the largest process)", contenders, repeats)


def optimum(**extra: object) -> float:
    return measure(product("reference", extra={"degree": 2, **extra}, rtol_cost=3e-6))["cost"]


def accuracy(repeats: int) -> None:
    contenders = [
        script("baseline", "baseline.py", "fixed", "2.4e-5"),
        product("balanced, degree 2", cells=16, extra={"degree": 2}, rtol_cost=3e-5),
        product("the same, θ = 0.2", cells=16, extra={"degree": 2}, rtol_cost=3e-5, theta=0.2),
    ]
    race("The disc's J to 3e-5", contenders, repeats, optimum())


def bounded(repeats: int) -> None:
    control = {"control": {"lower": -500, "upper": 500}}
    contenders = [
        script("active set script", "active_set.py", "512"),
        product("balanced", cells=16, extra=control, rtol_cost=1e-3),
        product("balanced, degree 2", cells=16, extra=control | {"degree": 2}, rtol_cost=1e-3),
    ]
    race("The disc with |f| ≤ 500", contenders, repeats, optimum(**control))


def scaling(repeats: int) -> None:
    for shape, sizes in (("square", (792, 250)), ("cube", (53, 24))):
        once = {"strategy": "fixed", "refine": "none"}
        runs = [product(f"{n} cells a side", shape, n, **once) for n in sizes]
        # A constant target, as the survey of the disc on so few cells is no part of starting.
        runs.append(product("start-up", shape, 2, extra={"target": 1}, **once))
        large, small, start = (
            r["seconds"] for r in race(f"Ten times the vertices, {shape}", runs, repeats)
        )
        print(f"  Net of the last, the time grows {(large - start) / (small - start):.1f}-fold.")


def files(repeats: int) -> None:
    import meshio

    box = unit_box("triangle", 707)
    meshio.gmsh.write(
        "mesh.msh", meshio.Mesh(box.x, [("triangle", box.cells)]), "4.1", binary=False
    )
    x = unit_box("triangle", 999).x
    np.savetxt("d.csv", np.c_[x, x.prod(axis=1)], "%.9g", ",", header="x,y,d", comments="")
    table = product(
        "table", cells=8, extra={"target": {"file": "d.csv"}}, strategy="fixed", refine="none"
    )
    race("A solve with a CSV target of a million rows", [table], repeats)
    Path("mesh.yaml").write_text("domain: {file: mesh.msh}")
    reading = Contender("mesh", [sys.executable, "-m", "adareg", "mesh", "mesh.yaml"])
    seconds = min(measure(reading)["seconds"] for _ in range(repeats))
    print(f"A text Gmsh file of a million cells, read and checked: {seconds:.1f} s")


def hard(repeats: int) -> None:
    subprocess.run([sys.executable, HERE / "hard_cases.py"], check=True)


def robustness(repeats: int) -> None:
    print("\nMultigrid iterations against α", flush=True)
    subprocess.run([sys.executable, HERE / "robustness.py"], check=True)


def main() -> None:
    parts = {
        part.__name__: part
        for part in (paper, large, accuracy, bounded, scaling, files, robustness, hard)
    }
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
