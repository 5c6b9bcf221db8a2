"""The time, the memory and the work of large solves, beside those of another checkout.

    ./run python benchmarks/large.py [--beside FOLDER] [--repeats N] [CASE ...]

Both run on this environment's libraries. A unit is the whole time of the case `unit`. The work is
that of all linear solves, in solves on the last mesh. Of the repeats, the quickest counts.
"""

import argparse
from itertools import product
import json
import math
import os
from pathlib import Path
import subprocess
import sys
import tempfile
import time
from typing import Any

import netCDF4

PATIENCE = 150
"""The seconds after which a solve is ended."""
TIMED_OUT = 124
"""The exit code of `timeout` then."""
ONE_SOLVE = {"strategy": "fixed", "refine": "none"}


def sine(shape: str, cells: int, **keys: Any) -> dict[str, Any]:
    domain = {"shape": shape, "cells": cells}
    return {"domain": domain, "target": {"kind": "sine"}, "alpha": 1e-4, "adapt": ONE_SOLVE, **keys}


def heaters(n: int, profile: str) -> dict[str, Any]:
    """n × n actuators on 40 × 40 squares. The profile is in their centre a, b and their pitch p."""
    places = product([(i + 0.5) / n for i in range(n)], repeat=2)
    actuators = {
        f"h{number}": {"profile": profile.format(a=a, b=b, p=1 / n), "lower": 0}
        for number, (a, b) in enumerate(places)
    }
    return sine("square", 40, target=1, control={"actuators": actuators})


BOX = "abs(x - {a}) < {p}/2 and abs(y - {b}) < {p}/2"
GAUSSIAN = "exp(-2*((x - {a})^2 + (y - {b})^2)/{p}^2)"
BOARD = {
    "domain": {"shape": "box", "size": [0.1, 0.08, 0.01], "cells": [10, 8, 2]},
    "equation": {"diffusion": [[30, 0, 0], [0, 30, 0], [0, 0, 0.5]]},
    "boundary": [{"where": 1, "flux": 7325, "transfer": 25}],
    "target": 330,
    "alpha": 1e-12,
    "control": {
        "actuators": {
            f"h{number}": {"profile": f"{place} and z < 0.005", "lower": 0, "upper": 2e6}
            for number, place in enumerate(
                [
                    "0.01 < x < 0.03 and 0.01 < y < 0.03",
                    "0.06 < x < 0.09 and 0.02 < y < 0.04",
                    "0.03 < x < 0.06 and 0.05 < y < 0.07",
                ]
            )
        }
    },
}
"""A circuit board with three heaters, which conducts 60 times better along than across."""
BANG_BANG = {
    "domain": {"shape": "square", "cells": 16},
    "target": "max(abs(x - 0.5), abs(y - 0.5)) < 0.125",
    "alpha": 1e-12,
    "control": {"lower": -200, "upper": 200},
}
DISC = {"domain": {"shape": "square", "cells": 32}, "target": {"kind": "disc"}, "alpha": 1e-8}
PAPERS = {"theta": 0.2, "tol_alpha": 1e-5}
DISC_PAPER = DISC | {"adapt": {**PAPERS, "strategy": "paper", "tol_h": 1e-4}}
DISC_FIXED = DISC | {"adapt": {**PAPERS, "strategy": "fixed", "tol_h": 2.4e-5}}
REACTION = {"reaction": 1}
WAVE = {"target": "sin(2*pi*x)*sin(2*pi*y)", "alpha": 1e-6}
ADAPTIVE = {"rtol_cost": 5e-5}


def radiating(flux: str, transfer: float) -> dict[str, Any]:
    """A plate that is heated from below, on 160,000 vertices."""
    top = {"where": "y == 0.02", "flux": flux, "transfer": transfer}
    return {
        "domain": {"shape": "box", "size": [0.2, 0.02], "cells": [1250, 125]},
        "equation": {"diffusion": 20},
        "boundary": [top, {"where": 1, "flux": 0}],
        "target": "800 + 100*cos(5*pi*x)",
        "control": {"boundary": "y == 0"},
        "alpha": 1e-8,
        "adapt": ONE_SOLVE,
    }


CASES = {
    "unit": sine("square", 40),
    "boxes_36": heaters(6, BOX),
    "boxes_144": heaters(12, BOX),
    "gaussians_400": heaters(20, GAUSSIAN),
    "square_250": sine("square", 250, equation=REACTION),
    "cube_24": sine("cube", 24, equation=REACTION),
    "square_490": sine("square", 490, equation=REACTION),
    "linear_kappa": sine("square", 300, equation={"diffusion": "1 + x + y"}),
    "smooth_kappa": sine("square", 300, equation={"diffusion": "1 + x*y"}),
    "reaction": sine("square", 400, equation={"reaction": 30}, **WAVE),
    "reaction_of_u": sine("square", 400, equation={"reaction": "100*u^2"}, **WAVE),
    "adaptive": sine("square", 8, equation={"reaction": 30}, adapt=ADAPTIVE, **WAVE),
    "adaptive_of_u": sine("square", 8, equation={"reaction": "100*u^2"}, adapt=ADAPTIVE, **WAVE),
    "kappa": sine("square", 400, equation={"diffusion": "1 + x*y"}, **WAVE),
    "kappa_of_u": sine("square", 400, equation={"diffusion": "1 + u^2"}, **WAVE),
    "wall": radiating("58000", 103),
    "wall_of_u": radiating("3000 - 0.8*5.67e-8*(u^4 - 300^4)", 10),
    "thin_board": BOARD,
    "bang_bang": BANG_BANG,
    "disc_paper": DISC_PAPER,
    "disc_spectra": DISC_PAPER,
    "disc_fixed": DISC_FIXED,
    "disc_two_ranks": DISC_FIXED,
}


def measured(checkout: Path, name: str) -> tuple[float, float, float]:
    """The seconds, the peak megabytes of the largest process, and the work."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "case.yaml").write_text(json.dumps(CASES[name]))
        adareg = ["timeout", str(PATIENCE), sys.executable, "-m", "pipeline_src"]
        command = [*adareg, "solve", path, "--ranks", "2" if name.endswith("two_ranks") else "1"]
        silent: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if name.endswith("spectra"):
            subprocess.run(command, cwd=checkout, check=True, **silent)
            command = [*adareg, "spectrum", path.with_suffix(".nc")]
        started = time.perf_counter()
        _, status, usage = os.wait4(subprocess.Popen(command, cwd=checkout, **silent).pid, 0)
        seconds = time.perf_counter() - started
        if os.waitstatus_to_exitcode(status) == TIMED_OUT:
            return math.inf, usage.ru_maxrss / 1024, math.nan
        if status:
            sys.exit(f"{name} failed in {checkout}.")
        with netCDF4.Dataset(path.with_suffix(".nc")) as run:
            unknowns = run["n_dofs"][:]
            solves = run["linear_solves"][:] if "linear_solves" in run.variables else 1
            return seconds, usage.ru_maxrss / 1024, (unknowns * solves).sum() / unknowns[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, help="a checkout to measure too")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("cases", nargs="*", default=list(CASES)[1:])
    arguments = parser.parse_args()
    checkouts = [Path(__file__).parent.parent, *filter(None, [arguments.beside])]
    # The first call of each compiles its forms.
    [unit, *_] = [min(measured(folder, "unit") for _ in range(3))[0] for folder in checkouts]
    print(f"A unit is {unit:.2f} s.")
    for name in arguments.cases:
        turns = [[measured(at, name) for at in checkouts] for _ in range(arguments.repeats)]
        best = map(min, zip(*turns, strict=True))
        columns = (
            f"{seconds:6.1f} s {seconds / unit:6.1f} units {peak:6,.0f} MB  work {work:4.1f}"
            for seconds, peak, work in best
        )
        print(f"{name:15}", " | ".join(columns), flush=True)


if __name__ == "__main__":
    main()
