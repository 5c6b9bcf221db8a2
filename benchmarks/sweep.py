"""Time a sweep of short runs on two cores, beside a Python loop on one.

    ./run python benchmarks/sweep.py [--beside CHECKOUT] [--large]

`--large` builds 3,000 shorter runs instead, with at most 1,024 open files.
"""

import argparse
import csv
import json
from pathlib import Path
import resource
import subprocess
import tempfile
import time

import numpy as np

CASE = {"domain": {"shape": "interval", "cells": 16}, "target": 1, "alpha": 1e-4}
LOOP = """
import itertools, json, adareg
experiment = json.load(open("sweep.yaml"))["experiments"]["short"]
case = experiment["case"]
for rho, theta in itertools.product(*experiment["sweep"].values()):
    adareg.solve(case | {"adapt": case["adapt"] | {"rho": rho, "theta": theta}})
"""


def write_config(folder: Path, n_rho: int, n_theta: int, **adapt: float) -> None:
    sweep = {
        "adapt.rho": np.linspace(0.1, 0.48, n_rho).round(4).tolist(),
        "adapt.theta": np.linspace(0.1, 0.8, n_theta).round(4).tolist(),
    }
    experiment = {"case": CASE | {"adapt": {"strategy": "paper", **adapt}}, "sweep": sweep}
    (folder / "sweep.yaml").write_text(json.dumps({"experiments": {"short": experiment}}))


def seconds(checkout: Path, folder: Path, *command: str) -> float:
    started = time.perf_counter()
    subprocess.run([checkout / "run", *command], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started


def build(checkout: Path, folder: Path) -> float:
    seconds(checkout, folder, "adareg", "init", ".")
    return seconds(checkout, folder, "snakemake", "--cores", "2", "--configfile", "sweep.yaml")


def beside_a_loop(checkout: Path, folder: Path) -> None:
    write_config(folder, 20, 15)
    built = build(checkout, folder)
    loop = seconds(checkout, folder, "python", "-c", LOOP)
    print(f"{checkout}: the build {built:.0f} s, the loop {loop:.0f} s: {loop / built:.2f}×")


def large(checkout: Path, folder: Path) -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))
    for n_rho in 6, 60:
        write_config(folder, n_rho, 50, rtol_h=0.3, rtol_alpha=0.3)
        built, again = build(checkout, folder), build(checkout, folder)
        print(f"{50 * n_rho} runs: {built:.0f} s, and {again:.1f} s with nothing to do")
    for rule in "figure", "runs_table", "page":
        [path] = folder.glob(f"results/logs/benchmarks/{rule}/*.tsv")
        [job] = csv.DictReader(path.read_text().splitlines(), delimiter="\t")
        print(f"  {rule}: {float(job['s']):.0f} s, {float(job['max_rss']):.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, help="a checkout to measure too")
    parser.add_argument("--large", action="store_true")
    arguments = parser.parse_args()
    for checkout in Path(__file__).parents[1], *filter(None, [arguments.beside]):
        with tempfile.TemporaryDirectory() as folder:
            (large if arguments.large else beside_a_loop)(checkout.absolute(), Path(folder))


if __name__ == "__main__":
    main()
