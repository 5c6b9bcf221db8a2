"""What a person sees of a run on a terminal: a bar for each estimator."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
import math
import sys
from typing import Any

Row = Mapping[str, Any]


def _fraction_done(start: float, eta: float, tolerance: float) -> float:
    """Progress in orders of magnitude."""
    if eta <= tolerance:
        return 1.0
    return math.log(start / eta) / math.log(start / tolerance) if tolerance > 0 else 0.0


@contextmanager
def displaying(estimators: list[str]) -> Iterator[Callable[[Row], None]]:
    """Yield a function to call with each iteration's history."""
    if not sys.stderr.isatty():
        yield lambda row: None
        return

    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns = ("{task.description}", BarColumn(20), "{task.fields[note]}")
    with Progress(*columns, TimeElapsedColumn(), console=Console(stderr=True)) as bars:
        overall = bars.add_task("iteration 0", total=None, note="")
        tasks = {name: bars.add_task(f"eta_{name}", total=1.001, note="") for name in estimators}
        largest = dict.fromkeys(estimators, 0.0)

        def report(row: Row) -> None:
            vertices = f"{row['n_vertices']:,} vertices"
            bars.update(overall, description=f"iteration {row['iteration']}", note=vertices)
            for name, task in tasks.items():
                eta = row[f"eta_{name}"]
                tolerance = row[f"tol_{name}"]
                largest[name] = max(largest[name], eta)
                done = _fraction_done(largest[name], eta, tolerance)
                bars.update(task, completed=done, note=f"{eta:.2e}, tolerance {tolerance:.1e}")

        yield report
