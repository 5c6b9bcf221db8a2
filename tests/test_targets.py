"""Gridded data, and targets and meshes from Python."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
import xarray as xr
from helpers import single_solve
from PIL import Image

from pipeline_src import InputError
from pipeline_src.inputs.domains import unit_box
from pipeline_src.inputs.grids import read_grid

X, Y = np.array([0, 0.25, 1]), np.array([-0.5, 0.5, 1.5])
DATA = xr.DataArray(1000.5 + X[:, None] * (1 + 2 * Y), {"x": X, "y": Y}, name="dose")
ROWS = [f"{x},{y},{DATA.sel(x=x, y=y).item()}" for x in X for y in Y]
CLEAN = "\n".join(["x,y,dose", *ROWS])
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
POINTS = np.random.default_rng(0).random((2, 50))
SPREADSHEETS = {
    "clean": CLEAN,
    "no header": "\n".join(ROWS),
    "no header, decimal commas": GERMAN.partition("\n")[2],
    "semicolons and decimal commas": GERMAN,
    "thousands separators": GERMAN.replace(";100", ";1.00"),
    "title and empty rows": "Plan für 2026;;\n;;\n" + GERMAN.replace("\n", "\n\n") + "\n;;\n",
    "a row of units": CLEAN.replace("dose", "dose\ncm,cm,Gy"),
    "a column of remarks": CLEAN.replace("\n", ",checked\n"),
    "separator line": "sep=;\n" + GERMAN,
    "any row order": "\n".join(["x,y,dose", *ROWS[::-2], *ROWS[1::2]]),
    "tabs, units and capitals": CLEAN.replace("x,y", "X (cm),Y [cm]").replace(",", "\t"),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"') + '"',
    "other column order": "\n".join(",".join(row.split(",")[::-1]) for row in CLEAN.split()),
}


def values(path, variable=None, extent=None, points=POINTS):
    return read_grid(path, unit_box("triangle", 1), variable, extent).interpolant()(points)


def assert_is_the_bilinear_target(path, variable=None):
    np.testing.assert_allclose(
        values(path, variable) - 1000.5, POINTS[0] * (1 + 2 * POINTS[1]), atol=1e-9
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("how", SPREADSHEETS)
def test_csv_as_spreadsheets_save_it(how, encoding, tmp_path):
    (tmp_path / "d.csv").write_text(SPREADSHEETS[how], encoding, newline="\r\n")
    assert_is_the_bilinear_target(tmp_path / "d.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace(ROWS[4], "0.25,0.5,"), r"d.csv:6: a value is missing"),
        (CLEAN.replace(ROWS[4], "0.25,0.5,#N/A"), r"d.csv:6: `#n/a` is not a number"),
        (CLEAN.replace(ROWS[4], ""), r"1 value\(s\) are missing, the first at \(0.25, 0.5\)"),
        (CLEAN + "\n0,0.5,7", r"comes again with another value"),
        (CLEAN.replace(".", ","), r"more than 3 columns"),
        (GERMAN.replace("0,25", "0.25"), r"has a decimal point, but"),
        ("x;y;d\n0;0;1.234\n0;1;1\n1;0;1\n1;1;1", r"d.csv:2: `1.234` could have"),
        (
            "\n".join(["x,y,dose", *ROWS[:6]]),
            r"does not cover the domain. Its x runs from 0 to 0.25",
        ),
        (CLEAN.replace("x,y", "a,b"), r"has no column x"),
        (
            CLEAN.replace("\n", ",1\n").replace("dose,1", "dose,other"),
            r"target.variable: set it to one of: dose, other",
        ),
        ("x,y,dose", r"no rows of numbers"),
    ],
)
def test_a_bad_csv_is_told_its_cause(text, message, tmp_path):
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        values(tmp_path / "d.csv")


@pytest.mark.parametrize(
    "data",
    [
        DATA,
        DATA.T,
        DATA[::-1, ::-1],
        DATA.rename(x="X").expand_dims(time=[0]),
        DATA.reindex(y=[*Y, 9]),
    ],
)
def test_netcdf_in_any_orientation(data, tmp_path):
    data.to_netcdf(tmp_path / "d.nc")
    assert_is_the_bilinear_target(tmp_path / "d.nc")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.where(DATA.x < 1), r"3 value\(s\) are missing"),
        (DATA[:2], "does not cover"),
        (DATA.rename(x="lon"), "has the dimensions"),
        (DATA.drop_vars("x"), "each with a coordinate variable"),
        (xr.Dataset({"a": DATA, "b": DATA}), "set it to one of: a, b"),
    ],
)
def test_a_bad_netcdf_is_told_its_cause(data, message, tmp_path):
    data.to_netcdf(tmp_path / "d.nc")
    with pytest.raises(InputError, match=message):
        values(tmp_path / "d.nc")


def test_a_truncated_classic_netcdf_is_not_read_as_zeros(tmp_path):
    path = tmp_path / "d.nc"
    DATA.interp(x=np.linspace(0, 1, 999)).to_netcdf(path, format="NETCDF3_CLASSIC")
    path.write_bytes(path.read_bytes()[:-9000])
    with pytest.raises(InputError, match="not a whole NetCDF file"):
        values(path)


@pytest.mark.parametrize("mode", ["L", "RGB", "I;16"])
def test_an_image_is_upright_with_white_as_one(mode, tmp_path):
    pixels = np.array([[255, 0], [51, 0]], dtype=np.uint8)
    image = (
        Image.fromarray(pixels.astype(np.uint16) * 257)
        if mode == "I;16"
        else Image.fromarray(pixels).convert(mode)
    )
    image.save(tmp_path / "d.png")
    points = np.array([[0, 1], [0.25, 0.25], [0.5, 0.75], [1, 1]]).T
    np.testing.assert_allclose(values(tmp_path / "d.png", points=points), [1, 0.2, 0.5, 0])
    np.testing.assert_allclose(values(tmp_path / "d.png", None, [0, 4, 0, 4], points), 0.2)


def test_a_colour_image_is_refused(tmp_path):
    Image.new("RGB", (2, 2), "red").save(tmp_path / "d.png")
    with pytest.raises(InputError, match="colour image"):
        values(tmp_path / "d.png")


def test_every_way_to_give_a_target_gives_the_same_cost(tmp_path):
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 6, 6)
    x, y = ufl.SpatialCoordinate(mesh)
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 2)))
    function.interpolate(lambda x: x[0] * x[1])
    (DATA - 1000.5).to_netcdf(tmp_path / "d.nc")
    expected = float(single_solve("square", 6, {"expression": "x * (1 + 2*y)"}).cost)
    for target in (
        {"file": tmp_path / "d.nc"},
        lambda x: x[0] * (1 + 2 * x[1]) + x[2],
        ufl.grad(x * (y + y**2))[1] * dolfinx.fem.Constant(mesh, 1.0),
        x + 2 * function,
    ):
        assert float(single_solve(mesh, None, target).cost) == pytest.approx(expected, rel=1e-9)
    for target, message in [
        (lambda x: x, "n real values"),
        (ufl.CellDiameter(mesh), "on the cells"),
    ]:
        with pytest.raises(InputError, match=message):
            single_solve(mesh, None, target)
