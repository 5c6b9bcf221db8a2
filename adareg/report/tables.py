"""CSV in which text stays text."""

from collections.abc import Container, Mapping, Sequence
import csv
import io
import math
from pathlib import Path
from typing import Any

from pipeline_src.storage.files import write_text


def number(value: float) -> str:
    """A number for a table, to five digits. It is empty unless it is finite."""
    if not math.isfinite(value):
        return ""
    return f"{value:.0f}" if float(value).is_integer() and abs(value) < 1e7 else f"{value:.5g}"


def write_csv(
    path: Path, columns: list[str], rows: Sequence[Mapping[str, Any]], exact: Container[str] = ()
) -> None:
    """Numbers are rounded to five digits, except in the `exact` columns."""

    def cell(value: str | float, is_exact: bool = True) -> str:
        if not isinstance(value, str):
            return str(value) if is_exact else number(value)
        # A spreadsheet would take these for formulas.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value

    text = io.StringIO()
    table = [[cell(row.get(name, ""), name in exact) for name in columns] for row in rows]
    csv.writer(text, lineterminator="\n").writerows([map(cell, columns), *table])
    write_text(path, text.getvalue())
