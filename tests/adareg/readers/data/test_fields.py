"""Series, vectors, placed images, and data for a part of the domain."""

import struct

import h5py
from helpers import case, solve
import meshio
import numpy as np
import pytest
import tifffile
import xarray as xr

from adareg import InputError, read_iteration
from adareg.readers.data.files import read_data
from adareg.readers.data.support import everywhere, in_region
from pipeline_src.geometry.cells import Mesh
from pipeline_src.geometry.shapes import unit_box

pytestmark = pytest.mark.usefixtures("light_survey")

SQUARE = unit_box("triangle", 2)
X = np.array([[0.3, 0.8], [0.6, 0.1]])
"""Two points, as columns."""


def read(path, variable=None, **keywords):
    return read_data(path, everywhere(SQUARE), variable, **keywords).function(X)


def item(values, kind="Float"):
    values = np.asarray(values)
    numbers = " ".join(map(str, values.ravel()))
    shape = " ".join(map(str, values.shape))
    return f'<DataItem NumberType="{kind}" Dimensions="{shape}">{numbers}</DataItem>'


def xdmf_series(path, of_collection="", of_steps=("", "", "")):
    """Step n holds (n + 1) x."""
    mesh = f'<Topology Type="Triangle">{item(SQUARE.cells, "Int")}</Topology>'
    mesh += f'<Geometry Type="XY">{item(SQUARE.x)}</Geometry>'
    grids = "".join(
        f'<Grid>{time}{mesh}<Attribute Name="u">{item(n * SQUARE.x[:, 0])}</Attribute></Grid>'
        for n, time in enumerate(of_steps, 1)
    )
    head = '<Grid GridType="Collection" CollectionType="Temporal">'
    path.write_text(f"<Xdmf><Domain>{head}{of_collection}{grids}</Grid></Domain></Xdmf>")
    return path


def gmsh_series(path, steps, section="NodeData", binary=False):
    """Likewise, for pairs of a step's number and its time."""
    mesh = meshio.Mesh(np.pad(SQUARE.x, [(0, 0), (0, 1)]), [("triangle", SQUARE.cells)])
    meshio.gmsh.write(path, mesh, "2.2", binary=binary)
    with path.open("ab") as file:
        for n, (step, time) in enumerate(steps, 1):
            x = n * SQUARE.x[:, 0]
            rows = [[v] for v in x] if section == "NodeData" else [[3, *v] for v in x[SQUARE.cells]]
            file.write(f'${section}\n1\n"u"\n1\n{time}\n3\n{step}\n1\n{len(rows)}\n'.encode())
            for tag, row in enumerate(rows, 1):
                text = " ".join(map(str, [tag, *row])).encode() + b"\n"
                layout = "=id" if section == "NodeData" else "=ii3d"
                file.write(struct.pack(layout, tag, *row) if binary else text)
            file.write(f"\n$End{section}\n".encode())
    return path


def times(*values):
    return [f'<Time Value="{value}"/>' for value in values]


@pytest.mark.parametrize(
    ("of_collection", "of_steps", "labels"),
    [
        (f'<Time TimeType="List">{item([0, 0.5, 1])}</Time>', [""] * 3, ["0", "5e-1", "1.0"]),
        (f'<Time TimeType="HyperSlab">{item([1, 2, 3])}</Time>', [""] * 3, ["1", "3", "5"]),
        ("", times(1, 1.0000001, 1 / 3), ["1", "1.0000001", "0.333333"]),
        ("", times(1e6, 1e6 + 1, 1e6 + 2), ["1e6", "1000001", "1000002"]),
        ("", times(1, 2, 2), ["1", "2#1", "2#2"]),
        ("", [""] * 3, ["0", "1", "2"]),
    ],
)
def test_each_step_of_an_xdmf_series_has_its_own_label(of_collection, of_steps, labels, tmp_path):
    path = xdmf_series(tmp_path / "u.xdmf", of_collection, of_steps)
    for n, label in enumerate(labels, 1):
        assert read(path, f"u@{label}") == pytest.approx(n * X[0])
    with pytest.raises(InputError, match="set it to one of: u@"):
        read(path, "u")


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("section", ["NodeData", "ElementNodeData"])
def test_the_steps_of_a_gmsh_view_are_never_mixed(section, binary, tmp_path):
    path = tmp_path / "u.msh"
    for steps, label in ([(0, 0), (1, 0)], "u@1"), ([(0, 1), (0, 2.5)], "u@2.5"):
        assert read(gmsh_series(path, steps, section, binary), label) == pytest.approx(2 * X[0])
    with pytest.raises(InputError, match="has two values near"):
        read(gmsh_series(path, [(0, 0), (0, 0)], section, binary))


def test_steps_of_a_pvd_without_times_are_not_laid_over_one_another(tmp_path):
    for n in (1, 2):
        x = np.pad(SQUARE.x, [(0, 0), (0, 1)])
        meshio.Mesh(x, [("triangle", SQUARE.cells)], {"u": n * x[:, 0]}).write(
            tmp_path / f"{n}.vtu"
        )
    sets = "".join(f'<DataSet timestep="0" file="{n}.vtu"/>' for n in (1, 2))
    (path := tmp_path / "u.pvd").write_text(
        f'<VTKFile type="Collection"><Collection>{sets}</Collection></VTKFile>'
    )
    with pytest.raises(InputError, match="has two values near"):
        read(path)


def test_xdmf_with_entities_and_slabs_as_petsc_writes_it(tmp_path):
    with h5py.File(tmp_path / "heavy.h5", "w") as file:
        file["u"] = np.multiply.outer([1, 2], SQUARE.x[:, :1])
    whole = '<DataItem Format="HDF" Dimensions="2 9 1">&Heavy;:/u</DataItem>'
    slab = item([[1, 0, 0], [1, 1, 1], [1, 9, 1]], "Int")
    path = xdmf_series(tmp_path / "u.xdmf", of_steps=[""])
    text = path.read_text().replace(
        item(SQUARE.x[:, 0]),
        f'<DataItem ItemType="HyperSlab" Dimensions="1 9 1">{slab}{whole}</DataItem>',
    )
    path.write_text(f'<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" [<!ENTITY Heavy "heavy.h5">]>{text}')
    assert read(path) == pytest.approx(2 * X[0])
    path.write_text(f'<!DOCTYPE Xdmf [<!ENTITY Heavy SYSTEM "heavy.h5">]>{text}')
    with pytest.raises(InputError):
        read(path)


HEADERS = {
    "fluent": ("nodenumber, x-coordinate, y-coordinate, x-velocity, y-velocity", "velocity"),
    "paraview": ('"id","Points:0","Points:1","U:0","U:1"', "U"),
    "star": (
        '"p (Pa)","Position[X] (m)","Position[Y] (m)","Velocity[i] (m/s)","Velocity[j] (m/s)"',
        "Velocity",
    ),
    "cfx": (
        "[Data]\nT [K], X [ m ], Y [ m ], Velocity u [ m s^-1 ], Velocity v [ m s^-1 ]",
        "Velocity",
    ),
    "openfoam": ("# U POINT_DATA 9\n# p x y U_x U_y", "U"),
    "tecplot": (
        'TITLE = "flow"\nVARIABLES = "p" "CoordinateX" "CoordinateY" "VelocityX" "VelocityY"\nZONE',
        None,
    ),
}


@pytest.mark.parametrize("form", [*HEADERS, "m.vtu", "m.xdmf", "m.vtk", "apart.nc", "stacked.nc"])
def test_a_velocity_is_read_from_one_file(form, tmp_path):
    x, y = SQUARE.x.T
    path = tmp_path / form
    variable = "U"
    if form in HEADERS:
        header, variable = HEADERS[form]
        rows = np.column_stack([0 * x, x, y, 2 * y, -x])
        np.savetxt(path := tmp_path / "u.csv", rows, "%g", ",", header=header, comments="")
    elif form.endswith(".nc"):
        grid = {"x": [0, 0.5, 1], "y": [0, 0.5, 1]}
        U = np.reshape([2 * y, -x], (2, 3, 3))
        apart = {"U_x": (("y", "x"), U[0]), "U_y": (("y", "x"), U[1])}
        xr.Dataset(apart if form == "apart.nc" else {"U": (("c", "y", "x"), U)}, grid).to_netcdf(
            path
        )
    else:
        data = {"U": np.column_stack([2 * y, -x, 0 * x]), "p": x}
        meshio.Mesh(np.column_stack([x, y, 0 * x]), [("triangle", SQUARE.cells)], data).write(path)
    assert read(path, variable, axis=0) == pytest.approx(2 * X[1])
    assert read(path, variable, axis=1) == pytest.approx(-X[0])
    with pytest.raises(InputError, match="variable"):
        read(path, "p", axis=0)


@pytest.mark.parametrize(
    ("east", "north"),
    [
        ({"units": "degrees_east"}, {"units": "degree_N"}),
        (
            {"standard_name": "projection_x_coordinate"},
            {"standard_name": "projection_y_coordinate"},
        ),
    ],
)
def test_netcdf_axes_are_known_as_cf_identifies_them(east, north, tmp_path):
    axis = np.linspace(0, 1, 3)
    coordinates = {"a": ("a", axis, north), "b": ("b", axis, east)}
    xr.Dataset({"d": (("a", "b"), axis + 5 * axis[:, None])}, coordinates).to_netcdf(
        tmp_path / "d.nc"
    )
    assert read(tmp_path / "d.nc") == pytest.approx(X[0] + 5 * X[1])


@pytest.mark.parametrize("placing", ["tie point", "matrix", "pixel is point"])
def test_a_geotiff_lies_where_it_says_and_has_its_scale(placing, tmp_path, caplog):
    centres = np.arange(6) / 2 - 0.75  # on [−1, 2]
    stored = np.int16(100 * (centres + 4 * centres[::-1, None]))
    band = '<Item name="SCALE" sample="0" role="scale">0.01</Item>'
    band += '<Item name="OFFSET" sample="0" role="offset">7</Item>'
    tags = [(42112, "s", 0, f"<GDALMetadata>{band}</GDALMetadata>")]
    if placing == "matrix":
        tags.append((34264, "d", 16, [0.5, 0, 0, -1, 0, -0.5, 0, 2, *[0] * 7, 1]))
    else:
        is_point = placing == "pixel is point"
        tags.append((33550, "d", 3, [0.5, 0.5, 0]))
        tags.append((33922, "d", 6, [0, 0, 0, *([-0.75, 1.75] if is_point else [-1, 2]), 0]))
        tags.append((34735, "H", 8, [1, 1, 0, 1, 1025, 0, 1, 1 + is_point]))
    tifffile.imwrite(path := tmp_path / "d.tif", stored, extratags=tags)
    assert read(path, extent=[-1, 2, -1, 2]) == pytest.approx(7 + X[0] + 4 * X[1])
    assert not caplog.text
    assert read(path) == pytest.approx(7 + X[0] + 4 * X[1])
    assert "lies on [-1, 2, -1, 2]" in caplog.text


@pytest.mark.parametrize("unit", [1, 257])
def test_a_tiffs_colour_map_may_have_8_or_16_bits(unit, tmp_path):
    colours = np.tile(np.arange(256, dtype=np.uint16) * unit, (3, 1))
    tifffile.imwrite(tmp_path / "d.tif", np.full((2, 2), 51, np.uint8), colormap=colours)
    assert read(tmp_path / "d.tif") == pytest.approx(0.2)


def table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return {"file": path}


def cost(shape="square", **settings):
    fixed = case(shape, 4, {"expression": "1"}, 1e-2, refine="none", strategy="fixed")
    run = solve(fixed | settings)
    assert all(line.startswith("J is rough") for line in run.attrs["warnings"].splitlines())
    return float(run.cost)


def on_the_wall(value, where="x == 1", kind="value"):
    return [{"where": where, kind: value}, {"where": 1, "flux": 0, "transfer": 1}]


def test_data_for_one_wall_need_not_leave_it(tmp_path):
    y = np.linspace(0, 1, 7)
    edges = np.column_stack([np.arange(6), np.arange(1, 7)])
    points = np.column_stack([1 + 0 * y, y, 0 * y])
    meshio.Mesh(points, [("line", edges)], {"T": 2 + y}).write(tmp_path / "wall.vtu")
    xr.Dataset({"T": ("y", 2 + y)}, {"y": y}).to_netcdf(tmp_path / "wall.nc")
    profiles = [
        table(tmp_path / "a.csv", "x,y,T", 1 + 0 * y, y, 2 + y),
        table(tmp_path / "b.csv", "y,T", y, 2 + y),
        {"file": tmp_path / "wall.vtu"},
        {"file": tmp_path / "wall.nc"},
    ]
    for kind in ("value", "flux"):
        expected = cost(boundary=on_the_wall("2 + y", kind=kind))
        for profile in profiles:
            assert cost(boundary=on_the_wall(profile, kind=kind)) == pytest.approx(expected)
    for where in ("x == 0", "x == 1 or y == 0"):
        with pytest.raises(InputError, match="does not cover the boundary where it is used"):
            cost(boundary=on_the_wall(profiles[0], where))
    with pytest.raises(InputError, match="does not cover"):
        cost(boundary=on_the_wall(table(tmp_path / "c.csv", "y,T", y / 2, y)))


def test_data_for_walls_in_1d_and_3d_and_around_a_corner(tmp_path):
    y, z = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1]], np.random.default_rng(0).random((30, 2))]).T
    face = table(tmp_path / "a.csv", "x,y,z,T", 1 + 0 * y, y, z, y - 2 * z)
    end = table(tmp_path / "b.csv", "x,T", [1], [3])
    s = np.linspace(0, 1, 9)
    x, y = np.r_[s, 1 + 0 * s], np.r_[0 * s, s]
    corner = table(tmp_path / "c.csv", "x,y,T", x, y, x + y)
    for shape, where, data, formula in [
        ("cube", "x == 1", face, "y - 2*z"),
        ("interval", "x == 1", end, "3"),
        ("square", "x == 1 or y == 0", corner, "x + y"),
    ]:
        expected = cost(shape, boundary=on_the_wall(formula, where))
        assert cost(shape, boundary=on_the_wall(data, where)) == pytest.approx(expected)


def test_data_along_a_curved_wall_is_interpolated_along_it(tmp_path, caplog):
    angles = np.linspace(0, 2 * np.pi, 96, endpoint=False)
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    fan = np.column_stack([np.full(96, 96), np.arange(96), np.roll(np.arange(96), 1)])
    support = in_region(
        Mesh("triangle", np.vstack([rim, [0, 0]]), fan), lambda x, _: x[0] ** 0, True
    )
    table(tmp_path / "a.csv", "x,y,T", *rim[::3].T, rim[::3, 0])
    values = read_data(tmp_path / "a.csv", support).function(rim.T)
    assert values == pytest.approx(rim[:, 0], abs=5e-3)
    assert not caplog.text


@pytest.mark.parametrize("form", ["grid", "masked", "mesh"])
def test_a_target_and_a_bound_need_cover_only_their_region(form, tmp_path):
    x, y = (unit_box("triangle", 4).x / (1 if form == "masked" else 2)).T
    values = np.where((x <= 0.5) & (y <= 0.5), 1 + x + y, np.nan)
    data = table(tmp_path / "d.csv", "x,y,d", x, y, values)
    if form == "mesh":
        cells = [("triangle", unit_box("triangle", 4).cells)]
        data = {"file": tmp_path / "d.vtu"}
        meshio.Mesh(np.column_stack([x, y, 0 * x]), cells, {"d": values}).write(data["file"])

    def costs(field, window="x < 0.5 and y < 0.5"):
        bounded = {"where": window, "upper": field}
        return cost(target=field, observe=window), cost(control=bounded)

    assert costs(data) == pytest.approx(costs("1 + x + y"), rel=1e-5)
    with pytest.raises(InputError, match=r"region where it is used|Give every point"):
        costs(data, "x < 0.8 and y < 0.5")


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_run_that_is_open_in_h5py_can_be_read(mode, tmp_path):
    solve(case(), tmp_path / "run.nc").close()
    with h5py.File(tmp_path / "run.nc", mode) as file:
        last = read_iteration(tmp_path / "run.nc", -1)
        np.testing.assert_array_equal(last.u, file["final/u"])
