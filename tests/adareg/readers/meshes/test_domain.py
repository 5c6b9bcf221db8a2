import re
import sys

from helpers import MPIEXEC, case, command, single_solve, solve
import meshio
import numpy as np
import pytest
from vtkmodules.vtkCommonCore import vtkStringArray
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersCore import vtkAppendFilter
import vtkmodules.vtkIOXML as vtk_xml

from adareg import InputError
from adareg.geometry.arrays import VTK_ORDER
from adareg.readers.meshes.domain import domain_mesh
from adareg.storage.provenance import input_digest
from pipeline_src.geometry.cells import volumes
from pipeline_src.geometry.shapes import unit_box

pytestmark = pytest.mark.usefixtures("light_survey")

MESHIO_NAMES = {
    "interval": "line",
    "triangle": "triangle",
    "quadrilateral": "quad",
    "tetrahedron": "tetra",
    "hexahedron": "hexahedron",
}
FORMATS = {
    "2.2-text.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "2.2", binary=False),
    "2.2-binary.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "2.2", binary=True),
    "4.0-text.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "4.0", binary=False),
    "4.0-binary.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "4.0", binary=True),
    "4.1-text.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "4.1", binary=False),
    "4.1-binary.MSH": lambda path, mesh: meshio.gmsh.write(path, mesh, "4.1", binary=True),
    "mesh.xdmf": meshio.xdmf.write,
    "mesh.vtu": meshio.vtu.write,
}
SQUARE, CUBE = unit_box("triangle", 4), unit_box("hexahedron", 1)
# As Gmsh saves them: groups for some entities only, and a cell once for each of its groups.
PARTLY_TAGGED = {
    "4.1": """$MeshFormat\n4.1 0 8\n$EndMeshFormat
$Entities\n0 1 1 0\n1 0 0 0 1 0 0 1 7 0\n1 0 0 0 1 1 0 0 0\n$EndEntities
$Nodes\n1 4 1 40\n2 1 0 4\n1\n2\n3\n40\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n$EndNodes
$Elements\n2 3 1 3\n1 1 1 1\n1 1 2\n2 1 2 2\n2 1 2 3\n3 1 3 40\n$EndElements\n""",
    "2.2": """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n1\n2 5 "Körper"\n$EndPhysicalNames
$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n40 0 1 0\n$EndNodes
$Elements\n5\n1 15 0 1\n2 1 2 7 1 1 2\n3 2 2 5 1 1 2 3\n4 2 2 6 1 1 2 3\n5 2 0 1 3 40
$EndElements\n""",
}


def write(folder, name, x, *blocks):
    FORMATS[name](
        folder / name, meshio.Mesh(np.pad(x, [(0, 0), (0, 3 - x.shape[1])]), list(blocks))
    )
    return folder / name


def cost(domain):
    return float(single_solve(domain, None, {"expression": "x^2"}).cost)


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize(
    ("shape", "cell_type"),
    [
        ("interval", "interval"),
        ("square", "triangle"),
        ("square", "quadrilateral"),
        ("cube", "tetrahedron"),
    ],
)
def test_every_format_gives_the_built_in_shapes_result(shape, cell_type, name, tmp_path):
    box = unit_box(cell_type, 3)
    cells = box.cells[:, VTK_ORDER.get(cell_type, slice(None))]
    cells[::2] = cells[::2, ::-1]  # some clockwise
    path = write(
        tmp_path, name, np.vstack([box.x[:1] + 9, box.x]), (MESHIO_NAMES[cell_type], cells + 1)
    )
    expected = cost({"shape": shape, "cells": 3, "cell_type": cell_type})
    assert cost({"file": str(path)}) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("name", ["2.2-binary.msh", "mesh.xdmf", "mesh.vtu"])
def test_the_boundary_comes_from_the_topology(name, tmp_path):
    interior_edge = ("line", np.array([[6, 7]]))
    path = write(tmp_path, name, SQUARE.x, interior_edge, ("triangle", SQUARE.cells))
    assert cost({"file": str(path)}) == pytest.approx(cost({"shape": "square", "cells": 4}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("version", PARTLY_TAGGED)
def test_physical_groups_and_encodings_make_no_difference(version, encoding, tmp_path):
    (tmp_path / "m.msh").write_text(PARTLY_TAGGED[version], encoding, newline="\r\n")
    mesh = domain_mesh(tmp_path / "m.msh")
    assert volumes("triangle", mesh.x[mesh.cells]).tolist() == [0.5, 0.5]


def test_skewed_quadrilaterals_converge(tmp_path):
    box = unit_box("quadrilateral", 4)
    x = box.x + 0.07 * np.sin(2 * np.pi * box.x).prod(axis=1, keepdims=True)
    path = write(tmp_path, "mesh.vtu", x, ("quad", box.cells[:, [0, 1, 3, 2]]))
    run = solve(case({"file": str(path)}, None, "sine", 1e-2, 2, refine="uniform", rtol_h=0.02))
    assert float(run.cost) == pytest.approx((1 - 1 / (1 + 0.04 * np.pi**4)) / 8, rel=1e-4)


@pytest.mark.parametrize(
    ("x", "blocks", "message"),
    [
        (SQUARE.x, [("triangle", [*SQUARE.cells, [0, 1, 2]])], "1 degenerate"),
        (SQUARE.x, [("quad", [[0, 1, 5, 6]])], "degenerate"),
        (
            CUBE.x,
            [("tetra", [[0, 1, 2, 4]]), ("hexahedron", [[0, 1, 3, 2, 4, 5, 7, 6]])],
            "mixed mesh",
        ),
        (CUBE.x, [("tetra", [[1, 3, 2, 7]]), ("wedge", [[0, 1, 2, 4, 5, 6]])], "1 prism cell"),
        (SQUARE.x, [("triangle", [[0, 1, 6]]), ("polygon", [[1, 2, 8, 12, 6]])], "1 polygon cell"),
        (SQUARE.x, [("triangle", [*SQUARE.cells, [0, 6, 2]])], "more than two cells"),
        (np.insert(SQUARE.x, 1, 2, axis=1), [("triangle", SQUARE.cells)], "lies in the x–z plane"),
        (np.c_[SQUARE.x, SQUARE.x[:, 0]], [("triangle", SQUARE.cells)], "plane normal to"),
        (SQUARE.x, [("line", [[0, 1], [1, 6]])], "Mesh the inside too"),
        (np.c_[SQUARE.x, SQUARE.x[:, 0] ** 2], [("triangle", SQUARE.cells)], "do not lie in"),
        (SQUARE.x, [("vertex", [[0]])], "has no cells"),
    ],
)
def test_a_bad_mesh_is_told_its_cause(x, blocks, message, tmp_path):
    with pytest.raises(InputError, match=f"mesh.vtu: domain.file: .*{message}"):
        domain_mesh(write(tmp_path, "mesh.vtu", x, *blocks))


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_cut_anywhere_is_refused(name, tmp_path):
    path = write(tmp_path, name, SQUARE.x, ("triangle", SQUARE.cells))
    whole = path.read_bytes()
    for size in range(20, len(re.sub(rb"\s+$", b"", whole)), len(whole) // 23):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated"):
            domain_mesh(path)


def measure(path):
    mesh = domain_mesh(path)
    return len(mesh.cells), len(mesh.x), round(volumes(mesh.cell_type, mesh.x[mesh.cells]).sum(), 9)


PARAMETRIC = {
    "2.2": """$ParametricNodes\n4\n1 0 0 0 0 1\n2 1 0 0 1 1 0.5\n3 1 1 0 2 1 0.5 0.5\n9 0 1 0 0 2
$EndParametricNodes\n$Elements\n1\n1 3 0 1 2 3 9\n$EndElements\n""",
    "4": """$Nodes\n2 4\n7 1 1 2\n1 0 0 0 0.1\n2 1 0 0 0.2\n1 2 1 2\n3 1 1 0 5 5\n9 0 1 0 6 6
$EndNodes\n$Elements\n1 1\n1 2 3 1\n1 1 2 3 9\n$EndElements\n""",
    "4.1": """$Nodes\n2 4 1 9\n1 7 1 2\n1\n2\n0 0 0 0.1\n1 0 0 0.2\n2 1 1 2\n3\n9
1 1 0 5 5\n0 1 0 6 6\n$EndNodes\n$Elements\n1 1 1 1\n2 1 3 1\n1 1 2 3 9\n$EndElements\n""",
}


@pytest.mark.parametrize("version", PARAMETRIC)
def test_parametric_nodes_and_cells_that_are_not_accounted_for(version, tmp_path):
    path, text = (
        tmp_path / "m.msh",
        f"$MeshFormat\n{version} 0 8\n$EndMeshFormat\n{PARAMETRIC[version]}",
    )
    path.write_text(text)
    assert measure(path) == (1, 4, 1)
    for wrong in (
        text.replace("3 9\n$End", "3 9\n2 3 0 1 2 3 9\n$End"),
        text.replace("3 9\n$End", "3 8\n$End"),
    ):
        path.write_text(wrong)
        with pytest.raises(InputError, match="damaged"):
            domain_mesh(path)


@pytest.mark.parametrize("name", ["2.2-text.msh", "2.2-binary.msh", "mesh.xdmf", "mesh.vtu"])
def test_quadrilaterals_among_triangles_are_split(name, tmp_path, caplog):
    quadrilaterals = unit_box("quadrilateral", 4).cells[:8, [0, 1, 3, 2]]
    path = write(
        tmp_path, name, SQUARE.x, ("quad", quadrilaterals), ("triangle", SQUARE.cells[16:])
    )
    assert cost({"file": str(path)}) == pytest.approx(cost({"shape": "square", "cells": 4}))
    dart = np.array([[0, 0], [1, -3], [0.5, 0], [1, 3], [-1, 3.0]])  # both diagonals cannot be used
    path = write(tmp_path, name, dart, ("quad", [[1, 2, 3, 0]]), ("triangle", [[0, 3, 4]]))
    assert measure(path) == (3, 5, 4.5)
    assert all(message.startswith("J is rough") for message in caplog.messages)


@pytest.mark.parametrize("name", ["4.1-binary.MSH", "mesh.xdmf", "mesh.vtu"])
@pytest.mark.parametrize("bulge", [0, 0.01])
def test_second_order_cells_give_their_corners(name, bulge, tmp_path, caplog):
    x = SQUARE.x.copy()
    x[1, 1] -= bulge
    path = write(tmp_path, name, x, ("triangle6", [[0, 2, 10, 1, 6, 5], [2, 12, 10, 7, 11, 6]]))
    assert measure(path) == (2, 4, 0.25)
    assert ("curved" in caplog.text) == bool(bulge)


def test_edges_that_bound_no_cell_are_reported(tmp_path, caplog):
    write(tmp_path, "mesh.vtu", SQUARE.x, ("triangle", SQUARE.cells[:8]), ("line", [[23, 24]]))
    assert measure(tmp_path / "mesh.vtu")[2] == 0.25
    assert "1 lower-dimensional cell(s) apart" in caplog.text


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4", "LZMA"])
@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended"])
@pytest.mark.parametrize("depth", [1, 3])
def test_vtks_own_pixels_and_voxels_with_a_text_field(depth, mode, compressor, tmp_path):
    image = vtkImageData(dimensions=(3, 3, depth), spacing=(0.5, 0.5, 0.5))
    remarks = vtkStringArray(name="remarks")
    remarks.InsertNextValue("made by a test")
    grid = vtkAppendFilter()(image)
    grid.field_data.AddArray(remarks)
    writer = vtk_xml.vtkXMLUnstructuredGridWriter(file_name=str(path := tmp_path / "m.vtu"))
    writer.SetInputData(grid)
    writer.EncodeAppendedDataOff()
    getattr(writer, f"SetDataModeTo{mode}")()
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.Write()
    assert measure(path) == ((4, 9, 1) if depth == 1 else (8, 27, 1))
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="truncated"):
        domain_mesh(path)


def test_damage_inside_compressed_data_is_a_message_and_no_crash(tmp_path):
    path, random = (
        write(tmp_path, "mesh.vtu", SQUARE.x, ("triangle", SQUARE.cells)),
        np.random.default_rng(0),
    )
    whole = path.read_bytes()
    for start in (found.end() for found in re.finditer(rb'"binary">\n', whole)):
        path.write_bytes(whole[:start] + b"/" * random.integers(4, 7) + whole[start + 6 :])
        with pytest.raises(InputError, match="damaged"):
            domain_mesh(path)


def vtu_text(*cell_sets, kind=5):
    def array(name, dtype, values, components=1):
        numbers = " ".join(map(str, np.ravel(values)))
        kind = f'type="{dtype}" NumberOfComponents="{components}" format="ascii"'
        return f'<DataArray Name="{name}" {kind}>{numbers}</DataArray>'

    pieces = []
    for cells in cell_sets:
        used, local = np.unique(cells, return_inverse=True)
        pieces += [
            f'<Piece NumberOfPoints="{len(used)}" NumberOfCells="{len(cells)}"><Points>',
            array("Körper", "Float64", np.pad(SQUARE.x[used], [(0, 0), (0, 1)]), 3),
            "</Points><Cells>",
            array("connectivity", "UInt32", local),
            array("offsets", "UInt32", 3 * np.arange(1, len(cells) + 1)),
            array("types", "UInt8", [5] * (len(cells) - 1) + [kind]),
            "</Cells></Piece>",
        ]
    head = (
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1"><UnstructuredGrid>'
    )
    return "\n".join([head, *pieces, "</UnstructuredGrid></VTKFile>"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_pieces_of_a_vtu_are_joined(encoding, tmp_path, caplog):
    path, cells = tmp_path / "m.vtu", SQUARE.cells
    path.write_text(vtu_text(cells[:9], cells[7:20], cells[20:]), encoding, newline="\r\n")
    assert measure(path) == (32, 25, 1)
    assert not caplog.text
    path.write_text(vtu_text(cells, kind=99), encoding)
    with pytest.raises(InputError, match="type 99"):
        domain_mesh(path)


DOLFINX_FILES = """
from mpi4py import MPI
import dolfinx, numpy as np
from dolfinx import fem, io
mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2)
mesh.topology.create_connectivity(2, 3)
spaces = {"u": ("P", 1), "quadratic": ("P", 2), "broken": ("DG", 1)}
functions = {k: fem.Function(fem.functionspace(mesh, e), name=k) for k, e in spaces.items()}
for name, function in functions.items():
    function.interpolate(lambda x: x[0] + 2 * x[2])
    with io.VTKFile(mesh.comm, f"{name}.pvd", "w") as file:
        file.write_function(function)
with io.XDMFFile(mesh.comm, "series.xdmf", "w") as file:
    file.write_mesh(mesh)
    for dim, which in (2, dolfinx.mesh.exterior_facet_indices(mesh.topology)), (3, np.arange(5)):
        tags = dolfinx.mesh.meshtags(mesh, dim, which, 7)
        tags.name = f"tags{dim}"
        file.write_meshtags(tags, mesh.geometry)
    for time in (0.5, 1):
        functions["u"].interpolate(lambda x: time * (x[0] + 2 * x[2]))
        file.write_function(functions["u"], time)
with io.XDMFFile(mesh.comm, "two.xdmf", "w") as file:
    file.write_mesh(mesh)
    other = dolfinx.mesh.create_unit_cube(MPI.COMM_WORLD, 1, 1, 1)
    other.name = "other"
    file.write_mesh(other)
"""


def test_what_dolfinx_writes_on_two_ranks(tmp_path, caplog):
    command(*MPIEXEC, sys.executable, "-c", DOLFINX_FILES, cwd=tmp_path)
    for name in ("series.xdmf", "u.pvd", "u000000.pvtu", "quadratic.pvd", "broken.pvd"):
        assert measure(tmp_path / name) == (48, 27, 1), name
    assert not caplog.text
    expected = float(single_solve("cube", 3, {"expression": "x + 2*z"}).cost)
    for name, variable in ("series.xdmf", "u@1"), ("broken.pvd", None), ("quadratic.pvd", None):
        target = {"file": tmp_path / name, "variable": variable}
        assert float(single_solve("cube", 3, target).cost) == pytest.approx(expected)
    assert caplog.text.count("only its values at the corners") == 1
    domain_mesh(tmp_path / "u_p0_000000.vtu")
    assert "is one of 2 pieces" in caplog.text
    with pytest.raises(InputError, match=r"one of: tags3, u@0\.5, u@1"):
        single_solve("cube", 3, {"file": tmp_path / "series.xdmf"})
    for lost, name, message in [
        (None, "two.xdmf", "2 different meshes"),
        ("u_p1_000000.vtu", "u.pvd", "u_p1_000000.vtu, which is missing"),
        ("series.h5", "series.xdmf", "series.h5, which is missing"),
    ]:
        if lost:
            (tmp_path / lost).unlink()
        with pytest.raises(InputError, match=message):
            domain_mesh(tmp_path / name)


def test_a_time_series_as_legacy_fenics_writes_it(tmp_path):
    SQUARE.x.tofile(tmp_path / "x.raw")
    mesh = f"""<Topology NumberOfElements="32" TopologyType="Triangle" NodesPerElement="3">
<DataItem Dimensions="32 3" NumberType="UInt" Format="XML">
{" ".join(map(str, SQUARE.cells.ravel()))}
</DataItem></Topology><Geometry GeometryType="XY">
<DataItem Dimensions="25 2" Precision="8" Format="Binary">x.raw</DataItem></Geometry>"""
    first = """<xi:include
xpointer="xpointer(//Grid[@Name=&quot;S&quot;]/Grid[1]/*[self::Topology or self::Geometry])"/>"""
    steps = "".join(
        f'<Grid>{body}<Time Value="{t}"/></Grid>' for t, body in enumerate([mesh, mesh, first])
    )
    (tmp_path / "m.xdmf").write_text(
        '<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain><Grid Name="S" '
        f'GridType="Collection" CollectionType="Temporal">{steps}</Grid></Domain></Xdmf>'
    )
    assert measure(tmp_path / "m.xdmf") == (32, 25, 1)
    before = input_digest(str(tmp_path / "m.xdmf"))
    (2 * SQUARE.x).tofile(tmp_path / "x.raw")
    assert input_digest(str(tmp_path / "m.xdmf")) != before
