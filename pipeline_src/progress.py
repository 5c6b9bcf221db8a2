"""What a person sees of a run: a line per iteration in the log, and bars on a terminal."""

import logging
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

logger = logging.getLogger("pipeline_src")

Row = Mapping[str, Any]


def log_line(row: Row) -> str:
    line = (
        "iteration {iteration:3d}  vertices {n_vertices:8,d}  eta_h {eta_h:.4e}  "
        "eta_alpha {eta_alpha:.4e}  alpha_h {alpha_h_min:.1e} to {alpha_h_max:.1e}  "
        "{solver} ({solver_iterations})"
    ).format_map(row)
    return line + (f"  error {row['error']:.4e}" if "error" in row else "")


def cost_lines(alpha: float, scalars: Row) -> str:
    misfit, norm = scalars["misfit"], scalars["control_norm"]
    return (
        f"J = {scalars['cost']:.7e}\n"
        f"  ½‖u − d‖² = {misfit * misfit / 2:.7e}\n"
        f"  ½α‖f‖²    = {alpha * norm * norm / 2:.7e}\n"
        f"‖u − d‖ = {misfit:.7e}\n"
        f"J of the paper's projected control = {scalars['cost_projected']:.7e}"
    )


def _fraction_done(start: float, eta: float, tolerance: float) -> float:
    """Progress in orders of magnitude."""
    if eta <= tolerance:
        return 1.0
    return math.log(start / eta) / math.log(start / tolerance) if tolerance > 0 else 0.0


@contextmanager
def reporting(estimators: list[str], display: bool) -> Iterator[Callable[[Row], None]]:
    """Yield a function to call with each iteration's history."""
    if not (display and sys.stderr.isatty()):
        yield lambda row: logger.info(log_line(row))
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns = ("{task.description}", BarColumn(20), "{task.fields[note]}")
    with Progress(*columns, TimeElapsedColumn(), console=Console(stderr=True)) as bars:
        overall = bars.add_task("iteration 0", total=None, note="")
        tasks = {name: bars.add_task(f"eta_{name}", total=1.001, note="") for name in estimators}
        largest = dict.fromkeys(estimators, 0.0)

        def report(row: Row) -> None:
            logger.info(log_line(row))
            vertices = f"{row['n_vertices']:,} vertices"
            bars.update(overall, description=f"iteration {row['iteration']}", note=vertices)
            for name, task in tasks.items():
                eta, tolerance = row[f"eta_{name}"], row[f"tol_{name}"]
                largest[name] = max(largest[name], eta)
                done = _fraction_done(largest[name], eta, tolerance)
                bars.update(task, completed=done, note=f"{eta:.2e}, tolerance {tolerance:.1e}")

        yield report
