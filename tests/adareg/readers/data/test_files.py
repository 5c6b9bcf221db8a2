"""Gridded data, and targets and meshes from Python."""

from mpi4py import MPI
import dolfinx
from helpers import single_solve
import imagecodecs
import meshio
import netCDF4
import numpy as np
from PIL import Image, ImageOps
import pytest
import tifffile
import ufl
import xarray as xr

from adareg import InputError
from adareg.geometry.arrays import l_shape
from adareg.readers.data.files import read_data
from adareg.readers.data.support import everywhere
from adareg.readers.tables.table import Table
from pipeline_src.geometry.shapes import unit_box

X, Y = np.array([0, 0.25, 1]), np.array([-0.5, 0.5, 1.5])
DATA = xr.DataArray(1000.5 + X[:, None] * (1 + 2 * Y), {"x": X, "y": Y}, name="dose")
ROWS = [f"{x},{y},{DATA.sel(x=x, y=y).item()}" for x in X for y in Y]
CLEAN = "\n".join(["x,y,dose", *ROWS])
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
POINTS = np.random.default_rng(0).random((2, 50))
SQUARE = unit_box("triangle", 1)
SPACED = "\n".join(ROWS).replace(",", "    ")
COMSOL = "% Model: a.mph\n% Date: Jan 5 2026, 10:00\n% Dimension: 2\n% Nodes: 9\n"
SPREADSHEETS = {
    "NumPy": "# x y dose\n" + SPACED,
    "NumPy, commas in the header alone": "# a remark\n# x, y, dose\n" + SPACED,
    "NumPy, no header": "# 3 by 3 points\n" + SPACED,
    "COMSOL text": COMSOL + "% x       y      T (K) @ t=1\n" + SPACED,
    "COMSOL CSV": COMSOL + CLEAN.replace("x,y,dose", "% X,Y,T (K)"),
    "ParaView": '"Points:0","Points:1","dose","Points:2","vtkValidPointMask"\n'
    + ",0,1\n".join([*ROWS, ""]),
    "lon and lat": CLEAN.replace("x,y", "Longitude,Latitude"),
    "rounded coordinates": CLEAN.replace("\n0.25,0.5", "\n0.25000000000000006,0.4999999999999999"),
    "no value outside the domain": CLEAN + "\n0,2.5,NaN\n0.25,2.5,\n1,2.5,#N/A",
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


def values(path, variable=None, extent=None, points=POINTS, mesh=SQUARE):
    return read_data(path, everywhere(mesh), variable, extent).function(points)


@pytest.mark.parametrize(
    ("usual", "late", "expected"),
    [("0,5", "1.234", 1234), ("0.5", "1.234", 1.234), ("0,5", "1,234", 1.234), ("5", "1,5", 1.5)],
)
def test_the_decimal_mark_of_a_late_row_is_read_as_in_a_short_table(
    usual, late, expected, tmp_path
):
    (path := tmp_path / "d.csv").write_text("x;d\n" + f"0;{usual}\n" * 1300 + f"1;{late}\n")
    assert Table(path).numbers([1])[-1, 0] == expected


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
        DATA.rename(x="lon", y="lat").T,
        DATA.stack(point=["x", "y"]).reset_index("point"),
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
        (DATA.where(DATA.x < 1), r"1 value\(s\) are missing, the first at \(1, 0.5\)"),
        (DATA[:2], "does not cover"),
        (DATA.rename(x="a"), "has the dimensions"),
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


@pytest.mark.parametrize("length", [0, 400, 1000, 5000])
def test_a_small_classic_netcdf_with_a_long_header(length, tmp_path):
    DATA.assign_attrs(history="a" * length).to_netcdf(
        path := tmp_path / "d.nc", format="NETCDF3_CLASSIC"
    )
    assert_is_the_bilinear_target(path)
    path.write_bytes(path.read_bytes()[:-8])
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


def grid_file(path, dtype, spoil=None, **attributes):
    """d = x + y on 5 × 5 points. `spoil` is stored in the middle; `...` leaves that unwritten."""
    x = np.linspace(0, 1, 5)
    with netCDF4.Dataset(path, "w") as file:
        for name in "xy":
            file.createVariable(name, "f4", [file.createDimension(name, 5)])[:] = x
        variable = file.createVariable(
            "d", dtype, ["x", "y"], fill_value=attributes.pop("fill", None)
        )
        variable.setncatts(attributes)
        variable.set_auto_maskandscale(False)
        packed = (x + x[:, None] - attributes.get("add_offset", 0)) / attributes.get(
            "scale_factor", 1
        )
        for index in np.ndindex(5, 5):
            value = spoil if index == (2, 2) and spoil is not None else packed[index]
            if value is not ...:
                variable[index] = (
                    np.array(value).astype("i8" if dtype[0] != "f" else dtype).astype(dtype)
                )
    return path


PACKED = {"scale_factor": 2.0**-6, "add_offset": -1.0}


@pytest.mark.parametrize(
    ("dtype", "spoil", "attributes"),
    [
        ("f8", ..., {}),
        ("f4", ..., {}),
        ("i2", ..., PACKED),
        ("u2", ..., PACKED),
        ("i4", -7, PACKED | {"fill": -7}),
        ("f4", -99.9, {"missing_value": [1e20, -99.9]}),
        ("f4", 2.5, {"valid_range": [0.0, 2.0]}),
        ("f8", -1, {"valid_min": 0}),
        ("i2", 193, PACKED | {"valid_range": np.int16([64, 192])}),
        ("i2", 200, PACKED | {"valid_range": [0.0, 2.0]}),
        ("i1", 250, PACKED | {"_Unsigned": "true", "valid_max": np.int8(-56)}),
    ],
)
def test_netcdfs_ways_to_say_missing(dtype, spoil, attributes, tmp_path):
    whole = grid_file(tmp_path / "whole.nc", dtype, **attributes)
    np.testing.assert_allclose(values(whole), POINTS.sum(axis=0))
    with pytest.raises(InputError, match=r"1 value\(s\) are missing, the first at \(0.5, 0.5\)"):
        values(grid_file(tmp_path / "d.nc", dtype, spoil, **attributes))


def linear_grid(path, x, mask=lambda x, y: True):
    data = xr.DataArray(x[:, None] + 2 * x, {"x": x, "y": x}, name="d")
    data.where(mask(data.x, data.y)).to_netcdf(path)
    return path


@pytest.mark.parametrize(
    ("x", "warning"),
    [
        ((np.arange(10) + 0.5) / 10, None),
        (np.linspace(0, 0.9999, 11), None),
        (np.linspace(0, 0.97, 11), "stops short"),
        (np.linspace(0, 1000, 11), "1e+03 times as wide"),
    ],
)
def test_grids_that_do_not_end_on_the_boundary(x, warning, tmp_path, caplog):
    held = POINTS.clip(x[0], x[-1])
    np.testing.assert_allclose(values(linear_grid(tmp_path / "d.nc", x)), held[0] + 2 * held[1])
    assert warning in caplog.text if warning else not caplog.text


def test_values_may_be_missing_only_outside_the_domain(tmp_path, caplog):
    x, points = np.linspace(0, 1, 41), POINTS[:, POINTS.min(axis=0) < 0.5]
    path = linear_grid(tmp_path / "d.nc", x, lambda x, y: (x < 0.51) | (y < 0.51))
    found = values(path, points=points, mesh=l_shape("quadrilateral", 2))
    np.testing.assert_allclose(found, points[0] + 2 * points[1])
    assert not caplog.text
    with pytest.raises(InputError, match=r"400 value\(s\) are missing"):
        values(path)


@pytest.mark.parametrize("cell_type", ["interval", "triangle", "tetrahedron"])
def test_scattered_points_of_a_linear_function(cell_type, tmp_path, caplog):
    mesh, random = unit_box(cell_type, 1), np.random.default_rng(1)
    x, slopes = np.vstack([mesh.x, random.random((300, mesh.dim))]), [1, 2, 3][: mesh.dim]
    np.savetxt(path := tmp_path / "d.txt", np.c_[x, x @ slopes])
    points = random.random((mesh.dim, 40))
    np.testing.assert_allclose(values(path, points=points, mesh=mesh), slopes @ points)
    assert not caplog.text
    np.savetxt(path, np.c_[x / 5, x @ slopes])
    with pytest.raises(InputError, match="does not cover"):
        values(path, mesh=mesh)


@pytest.mark.parametrize("name", ["d.vtu", "d.xdmf", "d.msh"])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_a_field_on_a_mesh_of_its_own(cell_type, name, tmp_path):
    box = unit_box(cell_type, 4)
    x = box.x + [0, 0.08] * np.sin(np.pi * box.x).prod(axis=1, keepdims=True)
    cells = (
        ("triangle", box.cells) if cell_type == "triangle" else ("quad", box.cells[:, [0, 1, 3, 2]])
    )
    left = x[box.cells].mean(axis=1)[:, 0] < 0.5

    def write(scale):
        mesh = meshio.Mesh(
            np.c_[scale * x, 0 * x[:, 0]], [cells], {"d": x @ [1, 2]}, {"left": [left * 1.0]}
        )
        mesh.write(tmp_path / name, "gmsh" if name == "d.msh" else None)
        return tmp_path / name

    np.testing.assert_allclose(values(write(1), "d"), [1, 2] @ POINTS)
    np.testing.assert_allclose(values(write(1), "left"), POINTS[0] < 0.5)
    with pytest.raises(InputError, match="does not cover"):
        values(write(0.7), "d")


GREYS = np.array([[1, 0], [0.2, 0.6]])
CENTRES = np.array([[0.25, 0.75], [0.75, 0.75], [0.25, 0.25], [0.75, 0.25]]).T


@pytest.mark.parametrize(
    "dtype", ["u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8"]
)
def test_tiffs_of_every_type(dtype, tmp_path):
    path, white = tmp_path / "d.tif", 1 if dtype[0] == "f" else np.iinfo(dtype).max
    pixels = (GREYS * 0.999 * white).astype(dtype)
    tifffile.imwrite(path, pixels, compression="lzw", byteorder=">")
    np.testing.assert_allclose(values(path, points=CENTRES), GREYS.ravel(), atol=0.01)
    if dtype[0] == "u":
        tifffile.imwrite(path, pixels, photometric="miniswhite")
        np.testing.assert_allclose(values(path, points=CENTRES), 1 - GREYS.ravel(), atol=0.01)
    tifffile.imwrite(path, pixels, extratags=[(42113, "s", 0, "0")])
    with pytest.raises(InputError, match="missing"):
        values(path)
    path.write_bytes(path.read_bytes()[:-3])
    with pytest.raises(InputError, match="not a whole image"):
        values(path)


@pytest.mark.parametrize("channels", [2, 4])
@pytest.mark.parametrize("name", ["d.png", "d.tif"])
def test_16_bits_with_transparency(name, channels, tmp_path):
    pixels = np.full((2, 2, channels), 2**16 - 1, np.uint16)
    pixels[..., :-1] = [[[300]]]

    def write():
        options = {"photometric": "rgb" if channels == 4 else "minisblack", "extrasamples": [2]}
        imagecodecs.imwrite(tmp_path / name, pixels) if name == "d.png" else tifffile.imwrite(
            tmp_path / name, pixels, **options
        )
        return tmp_path / name

    np.testing.assert_allclose(values(write()), 300 / 65535)
    pixels[0, 0, -1] -= 1
    with pytest.raises(InputError, match="missing"):
        values(write())


def test_a_16_bit_grey_that_stands_for_transparent(tmp_path):
    Image.fromarray(np.uint16([[300, 9]])).save(tmp_path / "d.png", transparency=300)
    with pytest.raises(InputError, match="missing"):
        values(tmp_path / "d.png")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_an_images_orientation_is_that_of_pillow(orientation, tmp_path):
    image, exif = Image.fromarray(np.uint8(GREYS * 255)), Image.Exif()
    exif[274] = orientation
    image.save(tmp_path / "d.png", exif=exif)
    tifffile.imwrite(tmp_path / "d.tif", np.asarray(image), extratags=[(274, "H", 1, orientation)])
    expected = np.ravel(ImageOps.exif_transpose(Image.open(tmp_path / "d.png"))) / 255
    for name in ("d.png", "d.tif"):
        np.testing.assert_allclose(values(tmp_path / name, points=CENTRES), expected)
