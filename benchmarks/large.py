"""The time and the memory of large single solves, beside those of another checkout.

    ./run python benchmarks/large.py [--beside FOLDER] [CASE ...]

Both run on this environment's libraries. A unit is the whole time of the case `unit`.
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

PATIENCE = 200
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
REACTION = {"reaction": 1}
CASES = {
    "unit": sine("square", 40),
    "boxes_36": heaters(6, BOX),
    "boxes_144": heaters(12, BOX),
    "gaussians_400": heaters(20, GAUSSIAN),
    "square_250": sine("square", 250, equation=REACTION),
    "cube_24": sine("cube", 24, equation=REACTION),
    "square_490": sine("square", 490, equation=REACTION),
    "thin_board": BOARD,
}


def measured(checkout: Path, case: dict[str, Any]) -> tuple[float, float]:
    """The seconds and the peak megabytes of the whole command."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "case.yaml").write_text(json.dumps(case))
        command = [
            "timeout",
            str(PATIENCE),
            sys.executable,
            "-m",
            "pipeline_src",
            "solve",
            str(path),
        ]
        started = time.perf_counter()
        silent: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        _, status, usage = os.wait4(subprocess.Popen(command, cwd=checkout, **silent).pid, 0)
        if os.waitstatus_to_exitcode(status) == TIMED_OUT:
            return math.inf, usage.ru_maxrss / 1024
        if status:
            sys.exit(f"A solve failed in {checkout}.")
        return time.perf_counter() - started, usage.ru_maxrss / 1024


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", type=Path, help="a checkout to measure too")
    parser.add_argument("cases", nargs="*", default=list(CASES)[1:])
    arguments = parser.parse_args()
    checkouts = [Path(__file__).parent.parent, *filter(None, [arguments.beside])]
    # The first call of each compiles its forms.
    units = [min(measured(folder, CASES["unit"])[0] for _ in range(3)) for folder in checkouts]
    print(f"A unit is {units[0]:.2f} s.")
    for name in arguments.cases:
        results = (measured(folder, CASES[name]) for folder in checkouts)
        columns = (f"{seconds / units[0]:6.1f} units {peak:6,.0f} MB" for seconds, peak in results)
        print(f"{name:15}", " | ".join(columns), flush=True)


if __name__ == "__main__":
    main()
