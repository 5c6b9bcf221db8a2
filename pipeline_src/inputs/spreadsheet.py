"""Columns of numbers from a CSV file, as spreadsheets in any locale save it."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipeline_src.errors import InputError
from pipeline_src.settings.text import read_text

MAX_BYTES = 200_000_000
DELIMITERS = ",;\t| "
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (".,", ",.")
}
_SPACED_GROUPS = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    path: Path
    names: list[str] | None
    """In lower case and without units; None if there is no header."""
    rows: list[Row]
    """Each with its line number."""
    delimiter: str

    def numbers(self, columns: list[int]) -> np.ndarray:
        """(row, column). Other columns may hold anything."""
        cells = [(line, _tidy(row[column])) for line, row in self.rows for column in columns]
        for line, text in cells:
            if not _NUMBER.fullmatch(text):
                what = f"`{text[:30]}` is not a number" if text else "a value is missing"
                raise InputError(f"{self.path}:{line}: {what}. Give every grid point a value.")
        decimal = self._decimal_mark(cells)
        plain = str.maketrans({"," if decimal == "." else ".": None, decimal: "."})
        values = np.empty(len(cells))
        for index, (line, text) in enumerate(cells):
            try:
                values[index] = float(text.translate(plain))
            except ValueError:
                raise InputError(
                    f"{self.path}:{line}: `{text}` is not a number. Correct it."
                ) from None
        return values.reshape(-1, len(columns))

    def _decimal_mark(self, cells: list[tuple[int, str]]) -> str:
        """A mark is decimal if somewhere it cannot be a thousands separator."""
        marked = {mark: [cell for cell in cells if mark in cell[1]] for mark in ".,"}
        certain = {
            mark: proof
            for mark, found in marked.items()
            if (proof := next((c for c in found if not _GROUPED[mark].fullmatch(c[1])), None))
        }
        if len(certain) == 1:
            return next(iter(certain))
        if certain:
            (line, point), (other_line, comma) = certain.values()
            raise InputError(
                f"{self.path}:{line}: `{point}` has a decimal point, but `{comma}` on line "
                f"{other_line} has a decimal comma. Use one of them."
            )
        if doubtful := marked[","] or (self.delimiter == ";" and marked["."]):
            line, text = doubtful[0]
            raise InputError(
                f"{self.path}:{line}: `{text}` could have a decimal mark or a thousands "
                "separator. Save the file with another number of decimals."
            )
        return "."


def _tidy(text: str) -> str:
    return _SPACED_GROUPS.sub("", text.lower().replace("\u2212", "-"))


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(_tidy(text)))


def column_name(text: str) -> str:
    return re.sub(r"\s*[(\[].*", "", text.lower()).strip("# ")


def _rows(lines: list[str], delimiter: str) -> list[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    return [(line, row) for line, row in rows if any(row)]


def _is_data(row: list[str]) -> bool:
    return sum(map(is_number, row)) >= 2


def _is_header(row: list[str]) -> bool:
    return sum(map(bool, row)) >= 2 and "x" in map(column_name, row)


def read_table(path: Path) -> Table:
    """The header is the last row with a column `x` before the numbers; a title may precede it."""
    lines = read_text(path, MAX_BYTES).split("\n")
    try:
        samples = {delimiter: _rows(lines[:200], delimiter) for delimiter in DELIMITERS}
        # Without a header: a comma may be decimal, so every other delimiter comes first.
        candidates = [d for d in DELIMITERS if any(_is_header(row) for _, row in samples[d])]
        for delimiter in [*candidates, *";\t|, "]:
            if any(_is_data(row) for _, row in samples[delimiter]):
                break
        else:
            raise InputError(f"{path}: has no rows of numbers. Use the columns x, y and a value.")
        rows = _rows(lines, delimiter)
    except csv.Error as error:
        raise InputError(f"{path}: is not a CSV file ({error}). Save it as CSV.") from None
    first = next(index for index, (_, row) in enumerate(rows) if _is_data(row))
    header = max((index for index in range(first) if _is_header(rows[index][1])), default=None)
    if header is None and first and sum(map(bool, rows[first - 1][1])) > 1:
        raise InputError(
            f"{path}:{rows[first - 1][0]}: has no column x. Name the coordinates x, y, z."
        )
    names = None if header is None else list(map(column_name, rows[header][1]))
    # The line under the header may hold units, and any line a comment.
    body = rows[first if header is None else header + 1 :]
    if not any(map(is_number, body[0][1])):
        body = body[1:]
    rows = [(line, row) for line, row in body if _is_data(row) or not row[0].startswith("#")]
    width = len(names) if names else max(index + 1 for index, cell in enumerate(rows[0][1]) if cell)
    for line, row in rows:
        if any(row[width:]):
            raise InputError(
                f"{path}:{line}: has more than {width} columns. With decimal commas, separate "
                "the columns by semicolons."
            )
    return Table(
        path, names, [(line, (row + [""] * width)[:width]) for line, row in rows], delimiter
    )
