"""What a workbook holds beyond its values: formulas, hidden sheets and formats."""

from zipfile import ZipFile

import numpy as np
import openpyxl
import pytest

from adareg.errors import Unusable
from adareg.readers.tables.points import read_sensor_table
from adareg.readers.tables.workbook import read_sheets
from pipeline_src.errors import keeping_warnings

pytestmark = pytest.mark.quick

POINTS = [[0.2, 0.3], [0.7, 0.2], [0.5, 0.8]]


def book(header, *columns):
    workbook = openpyxl.Workbook()
    for row in header, *([*x, *cells] for x, *cells in zip(POINTS, *columns, strict=True)):
        workbook.active.append(row)
    return workbook


@pytest.fixture
def read(tmp_path):
    def readings(workbook, stored=()):
        """`stored` has the values to store for its formulas."""
        workbook.save(written := tmp_path / "written.xlsx")
        with ZipFile(written) as source, ZipFile(path := tmp_path / "t.xlsx", "w") as target:
            for name in source.namelist():
                content = source.read(name).replace(b"<v />", b"<v></v>")
                for value in stored:
                    content = content.replace(b"<v></v>", f"<v>{value}</v>".encode(), 1)
                target.writestr(name, content)
        with keeping_warnings([]) as warnings:
            rows = read_sensor_table(path, None, {}, np.array([[0, 0], [1, 1]]))[0]
        return list(rows[:, 2]), " ".join(warnings)

    return readings


def test_a_formula_counts_only_with_a_calculated_value(read):
    formulas = book(["x", "y", "head"], ["=0", "=1", "=2"])
    assert read(formulas, stored=[0, 1, 2]) == ([0, 1, 2], "")
    for stored in [], [0, 0, 0], [0, 1]:
        with pytest.raises(Unusable, match="never calculated"):
            read(formulas, stored)


def test_formulas_without_values_could_be_the_readings(read):
    values, warnings = read(book(["x", "y", "depth", "head"], [3, 1, 2], ["=1", "=2", "=3"]))
    assert values == [3, 1, 2]
    assert "`depth` is taken as the value, but `head`" in warnings


def test_a_hidden_sheet_never_wins(read):
    workbook = book(["x", "y", "old"], [7, 9, 8])
    workbook.active.sheet_state = "hidden"
    workbook.active = visible = workbook.create_sheet()
    visible.append(["The readings are in the other sheet."])
    assert "only in the hidden sheet" in read(workbook)[1]
    for x, value in zip(POINTS, [3, 1, 2], strict=True):
        visible.append([*x, value])
    assert read(workbook) == ([3, 1, 2], "")


def test_empty_cells_with_a_format_are_not_there(tmp_path):
    workbook = book(["x", "y", "head"], [3, 1, 2])
    workbook.save(plain := tmp_path / "plain.xlsx")
    for row in 1, 2, 1_000_000:
        workbook.active.cell(row, 16384).number_format = "0.00"
    workbook.save(formatted := tmp_path / "formatted.xlsx")
    assert read_sheets(formatted) == read_sheets(plain)
