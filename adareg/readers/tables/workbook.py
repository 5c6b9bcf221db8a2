"""The sheets of an .xlsx workbook as text, with what a text cannot show."""

from collections.abc import Iterator
import csv
from dataclasses import dataclass
from io import BytesIO, StringIO
from pathlib import Path
import re
from typing import Any
import warnings
from zipfile import ZipFile

from adareg.errors import Unusable
from pipeline_src.errors import raised_in

MAX_BYTES = 200_000_000
"""A larger table is refused, as it is read into memory whole."""
_EMPTY_CELL = re.compile(rb'<((?:\w+:)?c) r="\w+"[^>]*(?:/>|></\1>)')
_EMPTY_ROW = re.compile(rb'<((?:\w+:)?row) r="\d+"[^>]*(?:/>|></\1>)')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_CALCULATE_ON_LOAD = re.compile(rb'fullCalcOnLoad="(1|true)"')

type Place = tuple[int, int]
"""A cell's line from 1, and its column from 0."""


@dataclass(frozen=True)
class Sheet:
    """One sheet of a workbook."""

    name: str
    text: str
    """Its values, with tabs between them."""
    is_visible: bool
    uncalculated: set[Place]
    """The formulas that have no value yet. They are empty in the text."""


def _without_empty_cells(path: Path) -> tuple[BytesIO, bool, bool]:
    """The workbook, whether it has formulas, and whether it asks to have them calculated.

    Formatting a whole row or column can store a million empty cells, which are slow to parse.
    """
    has_formulas = asks_for_it = False
    with ZipFile(path) as archive, ZipFile(slim := BytesIO(), "w") as copy:
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise Unusable(f"holds over the limit of {MAX_BYTES:,} bytes. Save a part of it.")
        for name in dict.fromkeys(archive.namelist()):
            content = archive.read(name)
            if "worksheets/" in name:
                content = _EMPTY_ROW.sub(b"", _EMPTY_CELL.sub(b"", content))
                has_formulas |= bool(_FORMULA.search(content))
            elif name.endswith("workbook.xml"):
                asks_for_it = bool(_CALCULATE_ON_LOAD.search(content))
            copy.writestr(name, content)
    return slim, has_formulas, asks_for_it


def _rows(sheet: Any) -> list[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs declare too few
    rows = []
    size = 0
    for row in sheet.iter_rows():
        if (size := size + len(row) + 1) > MAX_BYTES // 10:
            raise Unusable(f"has over {MAX_BYTES // 10:,} cells in one sheet. Save a part of it.")
        rows.append(row)
    return rows


def _uncalculated(values: Any, formulas: Any, has_stand_ins: bool) -> set[Place]:
    """A program that writes formulas stores no value for them, or else the stand-in 0."""
    found: dict[Place, Any] = {}
    for line, pair in enumerate(zip(values, _rows(formulas), strict=True), 1):
        for column, (cell, written) in enumerate(zip(*pair, strict=True)):
            if written.data_type == "f":
                is_empty_text = cell.value is None and cell.data_type != "n"
                found[line, column] = "" if is_empty_text else cell.value
    calculated = {column for (_, column), value in found.items() if value not in (None, 0)}
    return {
        (line, column)
        for (line, column), value in found.items()
        if value is None or (has_stand_ins and column not in calculated)
    }


def _text(rows: list[tuple[Any, ...]], blank: set[Place]) -> str:
    # As a spreadsheet's own export does, all rows get one width, though not a lone remark's.
    width = min(sorted(map(len, rows))[-2:], default=0)
    writer = csv.writer(text := StringIO(), delimiter="\t", lineterminator="\n")
    for line, row in enumerate(rows, 1):
        values = [None if (line, n) in blank else cell.value for n, cell in enumerate(row)]
        values += [None] * (width - len(row))
        writer.writerow(" ".join(v.split()) if isinstance(v, str) else v for v in values)
        if text.tell() > MAX_BYTES:
            raise Unusable(f"has over the limit of {MAX_BYTES:,} bytes in one sheet.")
    return text.getvalue()


def _sheets(path: Path) -> Iterator[Sheet]:
    import openpyxl  # slow to import

    slim, has_formulas, has_stand_ins = _without_empty_cells(path)
    formulas = openpyxl.load_workbook(slim, read_only=True) if has_formulas else None
    for sheet in openpyxl.load_workbook(slim, read_only=True, data_only=True).worksheets:
        rows = _rows(sheet)
        blank = _uncalculated(rows, formulas[sheet.title], has_stand_ins) if formulas else set()
        yield Sheet(sheet.title, _text(rows, blank), sheet.sheet_state == "visible", blank)


def read_sheets(path: Path) -> list[Sheet]:
    """All sheets of a workbook that have cells."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return list(_sheets(path))
    except Exception as error:  # they raise whatever their parsing runs into
        if not raised_in(error, "openpyxl", "zipfile"):
            raise
        raise Unusable(f"is not a whole .xlsx workbook ({error}). Save it again.") from None
