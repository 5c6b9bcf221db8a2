"""Stated against true errors, for the tests' known optima, or those with these words."""

from functools import partial
from pathlib import Path
import sys
import time
import warnings

import numpy as np

import adareg

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "support"))

from awkward import QUICK, SLOW
from optima import true_control_error
from questions import FAMILIES, true_error_of_settings

QUESTIONS = {
    f"{name}, {dim}D, degree {degree}": partial(family, dim, degree)
    for name, family in FAMILIES.items()
    for dim, degree in [(1, 1), (1, 3), (2, 1), (2, 2), (3, 2)]
    if dim > 1 or "wall" not in name
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", adareg.NotConvergedWarning)
    print(
        "| problem | vertices | seconds | true error of J | stated / true | of f | stated / true |"
    )
    print("|---" * 7 + "|")
    of_cost, of_control = [], []
    for name, make in (QUICK | SLOW | QUESTIONS).items():
        if sys.argv[1:] and not any(word in name for word in sys.argv[1:]):
            continue
        known, started = make(), time.perf_counter()
        run = adareg.solve(known.case, progress=False)
        seconds = time.perf_counter() - started
        error = abs(float(run.cost) - known.cost)
        of_cost.append(float(run.cost_error) / error)
        status = "" if run.attrs["status"] == "converged" else f" ({run.attrs['status']})"
        row = f"| {name}{status} | {int(run.n_vertices[-1]):,} | {seconds:.1f} "
        row += f"| {error / known.cost:.1e} | {of_cost[-1]:.2f} |"
        has_settings = hasattr(known, "settings")
        if has_settings or (known.control and np.isfinite(run.control_error)):
            error = (true_error_of_settings if has_settings else true_control_error)(run, known)
            of_control.append(float(run.control_error) / error)
            row += f" {error:.1e} | {of_control[-1]:.2f} |"
        print(row, flush=True)
    for name, ratios in {"J": of_cost, "f": of_control}.items():
        if ratios:
            least, median, most = np.quantile(ratios, [0, 0.5, 1])
            print(f"\n{name}: least {least:.2f}, median {median:.2f}, most {most:.2f}")
