import re

import meshio
import numpy as np
import pytest
from helpers import case, single_solve, solve

from pipeline_src import InputError
from pipeline_src.inputs.cells import MESHIO_NAMES, VTK_ORDER, volumes
from pipeline_src.inputs.domains import unit_box
from pipeline_src.inputs.meshfile import read_mesh_file

FORMATS = {
    "2.2-text.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "2.2", binary=False),
    "2.2-binary.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "2.2", binary=True),
    "4.1-text.msh": lambda path, mesh: meshio.gmsh.write(path, mesh, "4.1", binary=False),
    "4.1-binary.MSH": lambda path, mesh: meshio.gmsh.write(path, mesh, "4.1", binary=True),
    "mesh.xdmf": meshio.xdmf.write,
    "mesh.vtu": meshio.vtu.write,
}
SQUARE = unit_box("triangle", 4)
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
    mesh = read_mesh_file(tmp_path / "m.msh")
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
        (SQUARE.x, [("triangle", [[0, 1, 6]]), ("quad", [[1, 2, 7, 6]])], "mixed mesh"),
        (SQUARE.x, [("triangle", [*SQUARE.cells, [0, 6, 2]])], "more than two cells"),
        (SQUARE.x, [("triangle6", [[0, 2, 10, 1, 6, 5]])], "first-order"),
        (SQUARE.x, [("line", [[0, 1], [1, 6]])], "Mesh the inside too"),
        (np.c_[SQUARE.x, SQUARE.x[:, 0] ** 2], [("triangle", SQUARE.cells)], "do not lie in"),
        (SQUARE.x, [("vertex", [[0]])], "has no cells"),
    ],
)
def test_a_bad_mesh_is_told_its_cause(x, blocks, message, tmp_path):
    with pytest.raises(InputError, match=f"mesh.vtu: domain.file: .*{message}"):
        read_mesh_file(write(tmp_path, "mesh.vtu", x, *blocks))


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_cut_anywhere_is_refused(name, tmp_path):
    path = write(tmp_path, name, SQUARE.x, ("triangle", SQUARE.cells))
    whole = path.read_bytes()
    for size in range(20, len(re.sub(rb"\s+$", b"", whole)), len(whole) // 23):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated"):
            read_mesh_file(path)
