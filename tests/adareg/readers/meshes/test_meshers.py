"""What Netgen, FreeFem, NGSolve, meshio and ParaView write, and advice on what is not read."""

import meshio
import netCDF4
import numpy as np
import pytest
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkIOXML import vtkXMLImageDataWriter
import xarray as xr

from adareg import InputError
from adareg.readers.data.files import read_data
from adareg.readers.data.support import everywhere
from adareg.readers.meshes.domain import domain_mesh
from pipeline_src.errors import keeping_warnings
from pipeline_src.geometry.cells import subdivide
from pipeline_src.geometry.shapes import unit_box

pytestmark = pytest.mark.quick

SQUARE = unit_box("triangle", 3)
POINTS = np.random.default_rng(0).random((2, 20))


def values(path, variable=None, axis=None, mesh=SQUARE, points=POINTS):
    return read_data(path, everywhere(mesh), variable, axis=axis).function(points)


def assert_whole(path, vertices):
    with keeping_warnings([]) as warnings:
        mesh = domain_mesh(path)
    assert (len(mesh.x), warnings) == (vertices, [])
    return mesh


def test_netgens_header_and_freefems_sections(tmp_path):
    mesh = meshio.Mesh(SQUARE.x, [("triangle", SQUARE.cells)])
    mesh.write(path := tmp_path / "a.msh", "gmsh22", binary=False)
    path.write_text(path.read_text().replace("2.2 0 8", "2.000000 0 8"))
    assert_whole(path, 16)
    mesh.write(path := tmp_path / "a.mesh")
    text = path.read_text()
    further = 'Geometry\n"a.gmsh"\nSubDomainFromGeom\n1\n2 1 1 0\nRequiredTriangles 1\n1\nEnd'
    path.write_text(text.replace("End", further))
    assert_whole(path, 16)
    path.write_text(text.replace("End", "TrianglesP2\n1\n1 2 3 4 5 6 0\nEnd"))
    with pytest.raises(InputError, match="TrianglesP2"):
        domain_mesh(path)


@pytest.mark.parametrize(("shape", "name"), [("triangle", "triangle"), ("tetrahedron", "tetra")])
@pytest.mark.parametrize("k", [1, 2, 4])
def test_elements_written_as_patches_are_joined(shape, name, k, tmp_path):
    mesh = unit_box(shape, 3)
    pieces = subdivide(shape, k)
    lattice, cells = np.unique(
        np.round(k * pieces).reshape(-1, mesh.dim), axis=0, return_inverse=True
    )
    corners = mesh.x[mesh.cells]
    x = (corners[:, :1] + lattice / k @ (corners[:, 1:] - corners[:, :1])).reshape(-1, mesh.dim)
    x += np.random.default_rng(k).uniform(-1e-7, 1e-7, x.shape)  # as text would round them
    cells = cells.reshape(len(pieces), -1) + len(lattice) * np.arange(len(corners))[:, None, None]
    meshio.write_points_cells(path := tmp_path / "a.vtu", x, [(name, np.vstack(cells))])
    assert_whole(path, (3 * k + 1) ** mesh.dim)


def test_bodies_that_only_touch_are_not_taken_for_patches(tmp_path):
    x = np.vstack([SQUARE.x + np.array([n, 0]) for n in range(3)])
    cells = np.vstack([SQUARE.cells + 16 * n for n in range(3)])
    meshio.write_points_cells(path := tmp_path / "a.vtu", x, [("triangle", cells)])
    with keeping_warnings([]) as warnings:
        assert len(domain_mesh(path).x) == 48
    assert warnings


@pytest.mark.parametrize(("change", "tags"), [(0, {"1", "2"}), (1, set())])
def test_what_a_series_repeats_is_a_tag(change, tags, tmp_path):
    material = 1 + np.arange(18) % 2
    with meshio.xdmf.TimeSeriesWriter(path := tmp_path / "a.xdmf", "XML") as series:
        series.write_points_cells(SQUARE.x, [("triangle", SQUARE.cells)])
        for time in range(3):
            series.write_data(time, cell_data={"material": [material + change * time]})
    labels = assert_whole(path, 16).labels.get("cell_label")
    assert {tag for own in (labels.tags if labels else []) for tag in own if tag.isdigit()} == tags


@pytest.mark.parametrize("name", ["velocity", "flux", "u"])
def test_a_vector_of_two_components_whatever_its_name_ends_in(name, tmp_path):
    meshio.write_points_cells(
        path := tmp_path / "a.xdmf", SQUARE.x, [("triangle", SQUARE.cells)], {name: SQUARE.x}
    )
    np.testing.assert_allclose([values(path, axis=axis) for axis in (0, 1)], POINTS)


def test_two_scalars_are_no_vector(tmp_path):
    (path := tmp_path / "a.csv").write_text("x,y,flux,density\n0,0,1,2\n1,0,1,2\n0,1,1,2\n1,1,1,2")
    with pytest.raises(InputError, match="must name one vector"):
        values(path, axis=0)


@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended"])
def test_an_image_of_vtk(mode, tmp_path):
    image = vtkImageData(dimensions=(3, 2, 1), spacing=(1, 2, 1), origin=(-0.5, 0, 0))
    dose = numpy_to_vtk(np.add.outer([0, 4.0], [-0.5, 0.5, 1.5]).ravel())
    dose.SetName("dose")
    image.GetPointData().AddArray(dose)
    writer = vtkXMLImageDataWriter(file_name=str(path := tmp_path / "a.vti"), input_data=image)
    getattr(writer, f"SetDataModeTo{mode}")()
    writer.Write()
    np.testing.assert_allclose(values(path), POINTS[0] + 2 * POINTS[1])
    path.write_bytes(path.read_bytes()[:-60])
    with pytest.raises(InputError, match="truncated"):
        values(path)


def test_an_unsigned_value_is_not_the_signed_fill(tmp_path):
    xr.Dataset({"d": ("x", np.full(2, -32767, "i2"))}, {"x": [0.0, 1]}).to_netcdf(
        path := tmp_path / "a.nc"
    )
    with netCDF4.Dataset(path, "a") as file:
        file["d"].setncattr("_Unsigned", "true")
    assert values(path, mesh=unit_box("interval", 1), points=POINTS[:1]) == pytest.approx(32769)


def test_an_axis_that_points_down_is_refused(tmp_path):
    axes = {"x": [0.0, 1], "y": [0.0, 1], "depth": ("depth", [0.0, 1], {"positive": "DOWN"})}
    xr.Dataset({"d": (list(axes), np.ones((2, 2, 2)))}, axes).to_netcdf(path := tmp_path / "a.nc")
    with pytest.raises(InputError, match="`depth` has `positive: down`"):
        values(path, mesh=unit_box("tetrahedron", 1))


@pytest.mark.parametrize(
    ("name", "tool"),
    [
        ("a.vol.gz", "Netgen"),
        ("a.1.ele", "meshio"),
        ("a.mphtxt", "COMSOL"),
        ("a.msh", "FreeFem"),
        ("a.new", "the program that wrote it"),
    ],
)
def test_advice_names_a_tool_that_opens_the_file(name, tool, tmp_path):
    (path := tmp_path / name).write_text("4 2 4\n0 0 1\n")
    with pytest.raises(InputError, match=tool) as refusal:
        domain_mesh(path)
    assert "in Gmsh" not in str(refusal.value)


def image(path, whole, *pieces, origin="0 0 0", spacing="0.5 0.5 0.5"):
    """A .vti whose pieces are extents with the values of their cells."""
    array = '<CellData><DataArray type="Float64" Name="T" format="ascii">{}</DataArray></CellData>'
    parts = "".join(f'<Piece Extent="{at}">{array.format(data)}</Piece>' for at, data in pieces)
    grid = f'<ImageData WholeExtent="{whole}" Origin="{origin}" Spacing="{spacing}">'
    path.write_text(f'<VTKFile type="ImageData" version="1.0">{grid}{parts}</ImageData></VTKFile>')
    return path


def test_a_grid_keeps_double_precision(tmp_path):
    whole = "0 2 0 1 0 0"
    path = image(tmp_path / "a.vti", whole, (whole, "1 2"), origin="431200.1 5612400.2 0")
    np.testing.assert_allclose(domain_mesh(path).x.min(axis=0), [431200.1, 5612400.2], rtol=1e-15)


def test_an_image_is_only_as_large_as_its_pieces(tmp_path):
    lower, upper = ("0 2 0 1 0 0", "1 1"), ("0 2 1 2 0 0", "2 2")
    path = image(tmp_path / "a.vti", "0 2 0 2 0 0", lower, upper)
    np.testing.assert_allclose(values(path), 1 + (POINTS[1] > 0.5))
    with pytest.raises(InputError, match="do not fill its WholeExtent"):
        values(image(path, "0 2 0 3 0 0", lower, upper))
    with pytest.raises(InputError, match="does not cover"):
        values(image(path, "0 2 0 2 0 0", upper))
    with keeping_warnings([]) as warnings:
        assert domain_mesh(path).x[:, 1].min() == 0.5
    assert "only a part of its WholeExtent" in warnings[0]


def test_cell_data_that_is_one_cell_thick_is_flat(tmp_path):
    path = image(tmp_path / "a.vti", "0 2 0 2 0 1", ("0 2 0 2 0 1", "0 1 2 3"))
    np.testing.assert_allclose(values(path), [1, 2] @ (POINTS > 0.5), atol=1e-12)
    with pytest.raises(InputError, match="has a 3D mesh"):
        values(image(path, "0 2 0 2 0 2", ("0 2 0 2 0 2", "0 1 2 3 4 5 6 7")))
