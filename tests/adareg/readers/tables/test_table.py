"""Tables as loggers and people write them: the same numbers, a warning or a refusal."""

from zipfile import ZIP_DEFLATED, ZipFile

from helpers import adareg, case, solve, write_yaml
from hypothesis import given, settings
from hypothesis import strategies as st
import numpy as np
import openpyxl
import pytest

from adareg import InputError
from adareg.errors import Unusable
from adareg.readers.data.support import everywhere
from adareg.readers.tables import table
from adareg.readers.tables.points import read_sensor_table, read_table
from pipeline_src.errors import keeping_warnings
from pipeline_src.geometry.shapes import unit_box

pytestmark = pytest.mark.quick

ROWS = [
    [0.25, 0.3, 21.5],
    [0.7, 0.2, 18.2],
    [0.5, 0.55, 30.4],
    [0.2, 0.8, 15.1],
    [0.85, 0.65, 17.8],
    [0.6, 0.9, 12.6],
]
BOX = np.array([[0, 0], [1, 1]])


def lines(pattern="{x},{y},{v}", rows=ROWS):
    return "".join(pattern.format(n=n, x=x, y=y, v=v) + "\n" for n, (x, y, v) in enumerate(rows, 1))


CLEAN = "x,y,T\n" + lines()
SPACED = lines("{x} {y} {v}")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """The rows and the warnings of a table, which have to be the same for sensors and a field."""
    path = tmp_path_factory.mktemp("tables") / "t.csv"

    def as_read(text, variable=None, box=BOX, **columns):
        path.write_text(text)
        with keeping_warnings([]) as warnings:
            rows = read_sensor_table(path, variable, columns, box)[0][:, :3]
        with keeping_warnings([]):
            points, _ = read_table(
                path, everywhere(unit_box("triangle", 1)), variable, None, columns
            )
        of_field = np.column_stack([points.x, points.values])
        np.testing.assert_array_equal(of_field[np.isfinite(points.values)], rows)
        return rows.tolist(), " ".join(warnings)

    return as_read


SAME = {
    "a footer": CLEAN + "\nEnd of file\n6 rows\nExported 2024 05 by logger 3",
    "a padded footer": CLEAN + ",,\nEnd,,\nSigned,A. N.,Lab",
    "names with #": "sensor,x,y,T\n" + lines("#{n},{x},{y},{v}"),
    "GSLIB": "Survey\n3\nT\ny\nx\n" + lines("{v} {y} {x}"),
    "eastings": "Well,Northing,Easting,Head\n" + lines("W{n},{y},{x},{v}"),
    "lat and long": "lat,long,value\n" + lines("{y},{x},{v}"),
    "units as suffixes": "x_m,y_m,temp_C\n" + lines(),
    "a title with numbers": "Plate 3 12\nx y T\n" + SPACED,
    "a long preamble": "Gain 1 2\n" * 300 + "x y T\n" + SPACED,
    "a long preamble of comments": "# 1,2,3\n" * 300 + CLEAN,
    "TOA5": '"TOA5","4711","2815"\n"TS","RECORD","x","y","T"\n'
    + '"TS","RN","m","m","C"\n"","","Smp","Smp","Avg"\n'
    + lines('"2024-05-01 12:0{n}:00",{n},{x},{y},{v}'),
    "R's row names": '"x" "y" "T"\n' + lines('"{n}" {x} {y} {v}'),
    "R's named rows": "x\ty\tT\n" + lines("s{n}\t{x}\t{y}\t{v}"),
    "pandas' index": ",x,y,T\n" + lines("{n},{x},{y},{v}"),
    "the unit 1": "s,x,y,T\n,m,m,1\n" + lines("S{n},{x},{y},{v}"),
    "units in the cells": "Channel,x,y,T\n" + lines("10{n},{x},{y},{v} °C"),
    "units in a header with spaces": "x (m) y (m) T (K)\n" + SPACED,
    "Fortran's exponents": lines("{x}D+00 {y}D+00 {v}D-00"),
    "a repeated header": "x,y,T\nm,m,K\n"
    + lines(rows=ROWS[:2])
    + "x,y,T\nm,m,K\n"
    + lines(rows=ROWS[2:]),
    "remarks in some rows": "x,y,T,remark\n" + lines().replace("18.2", "18.2,moved"),
    "codes as names": "tag,x,y,T\n" + lines("{n}A,{x},{y},{v}").replace("2A", "2B"),
    "a count of missing values": "# missing values: 0\n" + CLEAN,
    "comments between the rows": CLEAN.replace("0.5,0.55", "# y = 0.55\n\n0.5,0.55"),
    "names after a colon": "# columns: T y x\n" + lines("{v} {y} {x}"),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_the_same_numbers_without_a_warning(text, read):
    assert read(text) == (ROWS, "")


WARNED = {
    "line 4: has no reading": "p x y T volts\n"
    + lines("P{n} {x} {y} {v} 3.6").replace("P3", "Q 0.1 0.1   3.6\nP3"),
    "line 2: has no reading": "x,y,T\n0.1,0.1,\n" + lines(),
    "line 9: has no reading": "# missing_value: -999\n" + CLEAN + "0.4,0.1,-999.0",
    "line 10: has no reading": "\n-99.9 = no data\n" + CLEAN + "0.4,0.1,-99.9",
    "line 8: has too few cells": CLEAN + "0.4,0.1",
    "line 2: has the shape of the data": "s,x,y,T\n#2 Supply,0.1,0.1,5\n"
    + lines("W{n},{x},{y},{v}"),
    "line 8: seems to sum up": "s,x,y,T\n" + lines("W{n},{x},{y},{v}") + "Average,0.52,0.57,19.3",
    "line 8, 9: seems to sum up": "s,x,y,T\n" + lines("W{n},{x},{y},{v}") + "Min,0,0,1\nMax,1,1,9",
    "line 9, 10: looks like data": CLEAN + "x,y,U\n" + lines(rows=ROWS[:2]),
    "line 8: looks like data": CLEAN + "0.4,n.a.,defect",
    "line 4: has no numbers": CLEAN.replace("0.5,0.55", "north side\n0.5,0.55"),
    "in km and m": "x (km),y (m),T\n" + lines(),
}


@pytest.mark.parametrize(("warning", "text"), WARNED.items(), ids=WARNED)
def test_the_same_numbers_with_a_warning(warning, text, read):
    rows, warnings = read(text, "T")
    assert rows == ROWS
    assert warning in warnings
    assert warnings.count("is passed over") <= 1


@pytest.mark.parametrize(
    ("text", "scale", "warning"),
    [
        (CLEAN + "0.4,0.1,-9999", 1, "line 8: has -9999, far from"),
        (CLEAN + "0.4,0.1,9.96921e36", 1, "line 8: has 9.96921e+36, far from"),
        (CLEAN + "0.517,0.567,19.27", 1, "line 8: is the mean"),
        ("x,y,T\nkm,km,C\n" + lines(), 1000, "in km, and they would fit the mesh"),
        ("x_m,y_m,T\n" + lines(), 1000, "1000 times as large"),
    ],
)
def test_a_doubtful_number_is_kept_with_a_warning(text, scale, warning, read):
    assert warning in read(text, box=scale * BOX)[1]


UNCLEAR = {
    "Nummer, T": ("Nummer,x,y,T\n" + lines("{n},{x},{y},{v} mg/l"), {"value": "T"}),
    "fid, Z": ("fid,X,Y,Z\n" + lines("{n},{x},{y},{v}"), {"value": "Z"}),
    "Code, z": ("Code,x,y,z\n" + lines("{n}0,{x},{y},{v}"), {"value": "4"}),
    r"T \(C\), T \(F\)": ("x,y,T (C),T (F)\n" + lines("{x},{y},{v},70"), {"value": "T (C)"}),
    "columns: {x": ("Hoch;Rechts;Wert\n" + lines("{y};{x};{v}"), {"x": "rechts", "y": "Hoch"}),
    "Say which": (
        "# col 1: T\n# col 2: x\n# col 3: y\n#\n" + lines("{v} {x} {y}"),
        {"x": "2", "y": "3", "value": "1"},
    ),
    "no header that names": (lines("{n},{x},{y},{v},7"), {"x": "2", "y": "3", "value": "4"}),
    "P=1, h=5": (
        "% X   Y   T (K) @ P=1, h=5 T (K) @ P=2, h=5\n" + lines("{x} {y} {v} 1"),
        {"value": "T (K) @ P=1, h=5"},
    ),
}


@pytest.mark.parametrize("message", UNCLEAR)
def test_what_has_two_readings_is_refused_until_the_user_says(message, read):
    text, columns = UNCLEAR[message]
    with pytest.raises(Unusable, match=message):
        read(text)
    assert read(text, **columns) == (ROWS, "")


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (CLEAN.replace("0.5,0.55,30.4", "0.5,0.55,30,4"), 4),
        (CLEAN + "0.5,0.55,30,4", 8),
        (CLEAN.replace("0.25", "#DIV/0!"), 2),
        (CLEAN.replace("0.7,0.2,18.2", "a,b,c"), 3),
        (CLEAN.replace("0.85,0.65,17.8", "a,b,c"), 6),
        (CLEAN.replace("0.3,21.5", "b,c"), 2),
        ("s,x,y,T\n" + lines("S{n},{x},{y},{v}").replace(".", ",", 1), 2),
        ("x,y,T\n" + lines("{x},{y},{v} mV").replace("18.2 mV", "1.2 V"), 2),
    ],
)
def test_a_broken_row_is_refused_with_its_line(text, line, read):
    with pytest.raises(Unusable) as refusal:
        read(text)
    assert refusal.value.line == line


def test_a_mass_is_no_weight_unless_the_user_says(tmp_path):
    (path := tmp_path / "t.csv").write_text("x,y,Weight (g),Lead\n" + lines("{x},{y},2.5,{v}"))
    with pytest.raises(Unusable, match=r"Weight \(g\), Lead"):
        read_sensor_table(path, None, {}, BOX)
    assert set(read_sensor_table(path, "Lead", {}, BOX)[0][:, 3]) == {1}
    assert set(read_sensor_table(path, None, {"weight": "weight"}, BOX)[0][:, 3]) == {2.5}


@settings(max_examples=300)
@given(st.data())
def test_one_table_in_many_spellings_gives_its_numbers_or_a_refusal(read, data):
    def one_of(*choices):
        return data.draw(st.sampled_from(choices))

    delimiter = one_of(",", ";", "\t", "|", " ", "   ")
    mark = one_of(".", ",") if delimiter != "," else "."
    x, y = one_of(
        ("x", "y"), ("X [m]", "Y [m]"), ("Easting", "Northing"), ("x_m", "y_m"), ("a", "b")
    )
    columns = {x: "{x}", y: "{y}", one_of("T", "Z", "Head(m)"): one_of("{v}", "{v}K", "{v}e0")}
    spare = [
        ("id", "{n}"),
        ("name", "P{n}"),
        ("Kanal", "10{n}"),
        ("volts", "3.6"),
        ("day", "2024-05-0{n}"),
    ]
    columns |= dict(data.draw(st.lists(st.sampled_from(spare), max_size=2)))
    names = data.draw(st.permutations(list(columns)))
    body = lines(one_of("", '"{n}"' + delimiter) + delimiter.join(map(columns.get, names)))
    header = one_of("", "# ") + delimiter.join(names) + "\n"
    units = one_of("", delimiter.join("m" * len(names)) + "\n")
    preamble = one_of(
        "", "Run 3 of 12\n", "# made on 5 1 2026\n\n", f"gain{delimiter}1{delimiter}2\n"
    )
    footer = one_of("", "\nEnd\n", "# 6 rows\n", f"Total{delimiter}6\n")
    text = preamble + header + units + body.replace(".", mark) + footer
    try:
        rows, warnings = read(text)
    except Unusable:
        # It has to be read where nothing is in doubt.
        is_clear = x != "a" and "Z" not in names and not {"Kanal", "volts"} & set(names)
        assert not (is_clear and delimiter.strip(" ") and not body.startswith('"')), text
    else:
        assert rows == ROWS or "the column z varies" in warnings, text


def test_a_long_table_is_read_whole_with_or_without_a_footer(read):
    rows = np.random.default_rng(0).integers(1, 99, (1500, 3)) / 128
    for footer in "", "End\n":
        assert read("x,y,T\n" + lines(rows=rows) + footer) == (rows.tolist(), "")
    assert "line 1502: has -9999" in read("x,y,T\n" + lines(rows=rows) + "0,0,-9999")[1]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook(tmp_path, monkeypatch):
    data = [["Survey", 2026], [], [None, "x", "y", "T\n(°C)"], *([None, *row] for row in ROWS)]
    path = workbook(tmp_path / "t.XLSX", notes=[["gain", 1, 2]], data=data)
    assert read_sensor_table(path, None, {}, BOX)[0][:, :3].tolist() == ROWS
    with pytest.raises(Unusable, match="each of May, June"):
        table.Table(workbook(path, May=data, June=data))
    path.write_bytes(path.read_bytes()[:-99])
    with pytest.raises(Unusable, match="is not a whole"):
        table.Table(path)
    with ZipFile(path, "w", ZIP_DEFLATED) as archive:
        archive.writestr("large", bytes(10**6))
    monkeypatch.setattr("adareg.readers.tables.workbook.MAX_BYTES", 10**5)
    with pytest.raises(Unusable, match="over the limit"):
        table.Table(path)


def test_check_says_what_was_read_and_a_solve_takes_it(tmp_path):
    (tmp_path / "t.csv").write_text("Survey\nHoch,Rechts,T\n" + lines("{y},{x},{v}") + "End")
    keys = case("square", 8, alpha=1e-3, degree=2) | {"target": None}
    sensors = {"file": str(tmp_path / "t.csv"), "columns": {"x": "Rechts", "y": 1}}
    said = adareg("check", write_yaml(tmp_path / "c.yaml", keys | {"sensors": sensors})).stdout
    assert "x from `Rechts`, y from `Hoch`, value from `T`; 6 rows from line 3 on" in said
    assert "lines passed over: 1, 9" in said
    assert (
        solve(keys | {"sensors": sensors}).cost == solve(keys | {"sensors": {"points": ROWS}}).cost
    )
    with pytest.raises(InputError, match=r"sensors.columns.y: there is no column `9`"):
        solve(keys | {"sensors": sensors | {"columns": {"x": "Rechts", "y": 9}}})


@pytest.mark.parametrize(
    ("name", "cell", "is_rival"),
    [
        ("nitrate", "{v} ± 0.5", True),
        ("nitrate", "{v} (estimated by eye)", True),
        ("", "{v}", True),
        ("date", "2024-05-0{n}", False),
        ("date", "{n} May 2024", False),
        ("time", "12:0{n}", False),
        ("remark", "dry", False),
        ("", "", False),
    ],
)
def test_a_column_that_could_be_the_value_too_is_named(name, cell, is_rival, read):
    text = f"x;y;{name};depth\n" + lines(f"{{x}};{{y}};{cell};{{v}}")
    rows, warnings = read(text)
    assert rows == ROWS
    assert bool(warnings) == is_rival
    assert not is_rival or all(word in warnings for word in ("`depth`", name, "`columns`"))
    assert read(text, value="depth") == (ROWS, "")


def test_a_unit_that_is_a_number_is_no_reading(read):
    assert read("lon,lat,salinity\ndegrees_east,degrees_north,1e-3\n" + lines()) == (ROWS, "")


def test_the_summary_names_the_columns_that_were_inferred(tmp_path):
    (tmp_path / "t.csv").write_text("lon,lat,head\n" + lines())
    sensors = {"file": "t.csv", "columns": {"x": "lon"}}
    settings = {"domain": {"shape": "square", "cells": 4}, "sensors": sensors, "alpha": 1}
    path = write_yaml(tmp_path / "c.yaml", settings)
    for arguments in ("solve", path), ("info", tmp_path / "c.nc"):
        assert "t.csv: took y from `lat`, value from `head`" in adareg(*arguments).stdout
