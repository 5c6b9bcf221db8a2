"""Meshes and their tags as other programs write them, against one mesh built here."""

import gzip
import re

import h5py
from helpers import solve
import meshio
import netCDF4
import numpy as np
import pytest

from adareg import InputError
from adareg.geometry.labels import facet_sides
from adareg.readers.meshes.domain import domain_mesh
from adareg.storage.provenance import input_digest
from pipeline_src.geometry.cells import facet_corners, volumes
from pipeline_src.geometry.shapes import unit_box

pytestmark = pytest.mark.usefixtures("light_survey")


class Plate:
    """Material 2 fills x > ¾, and material 1 the rest. The wall x = 0 is 11, and y = 0 is 12."""

    def __init__(self, cell_type="triangle"):
        self.mesh = mesh = unit_box(cell_type, 4)
        self.x = np.pad(mesh.x, [(0, 0), (0, 3 - mesh.dim)])
        self.cells = mesh.cells
        self.materials = 1 + (mesh.x[mesh.cells].mean(axis=1)[:, 0] > 0.75)
        self.all_facets = mesh.cells[:, facet_corners(cell_type)]
        on_walls = [(mesh.x[self.all_facets][..., axis] == 0).all(axis=2) for axis in (0, 1)]
        self.wall_of = 11 * on_walls[0] + 12 * on_walls[1]
        self.facets = self.all_facets[self.wall_of > 0]
        self.walls = self.wall_of[self.wall_of > 0]
        self.names = {2: ("triangle", "line"), 3: ("tetra", "triangle")}[mesh.dim]

    def meshio(self, array, with_cells=True, with_facets=True):
        parts = [
            (self.names[0], self.cells, self.materials),
            (self.names[1], self.facets, self.walls),
        ]
        parts = [
            part for part, wanted in zip(parts, (with_cells, with_facets), strict=True) if wanted
        ]
        data = {array: [part[2] for part in parts]}
        return meshio.Mesh(self.x, [part[:2] for part in parts], cell_data=data)


def having(labels, tag):
    return np.array([tag.lower() in map(str.lower, names) for names in labels.tags])[labels.numbers]


def assert_is_the_plate(mesh, material="2", wall="11"):
    corners = mesh.x[mesh.cells]
    sizes = volumes(mesh.cell_type, corners)
    assert sizes.sum() == pytest.approx(1)
    is_hard = corners.mean(axis=1)[:, 0] > 0.75
    np.testing.assert_array_equal(having(mesh.labels["cell_label"], material), is_hard)
    on_wall = (corners[:, facet_corners(mesh.cell_type), 0] == 0).all(axis=2)
    np.testing.assert_array_equal(having(mesh.labels["facet_label"], wall), on_wall)


WRITERS = {
    "text.vtk": ("tags", lambda path, mesh: meshio.vtk.write(path, mesh, "4.2", binary=False)),
    "binary.VTK": ("tags", lambda path, mesh: meshio.vtk.write(path, mesh, "5.1", binary=True)),
    "m.mesh": ("medit:ref", meshio.medit.write),
    "m.meshb": ("medit:ref", meshio.medit.write),
    "m.med": ("cell_tags", meshio.med.write),
}


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
@pytest.mark.parametrize("name", WRITERS)
def test_what_meshio_writes_is_read_with_its_tags_and_refused_if_cut(name, cell_type, tmp_path):
    array, write = WRITERS[name]
    write(str(path := tmp_path / name), Plate(cell_type).meshio(array))
    assert_is_the_plate(domain_mesh(path))
    whole = path.read_bytes()
    for share in (0.3, 0.6, 0.97):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(InputError, match=r"domain\.file"):
            domain_mesh(path)


def test_the_groups_of_a_med_file_have_names(tmp_path):
    mesh = Plate().meshio("cell_tags")
    mesh.cell_tags = {2: ["hard", "all"], 1: ["all"], 11: ["inlet"]}
    mesh.write(tmp_path / "m.med")
    assert_is_the_plate(read := domain_mesh(tmp_path / "m.med"), "hard", "inlet")
    assert having(read.labels["cell_label"], "all").all()


def lines(rows, first=1):
    return "".join(f"{n}, {', '.join(map(str, row))},\n" for n, row in enumerate(rows, first))


def abaqus(plate, kind):
    """With all that meshio alone gets wrong."""
    soft, hard = (plate.cells[plate.materials == number] + 1 for number in (1, 2))
    numbers = np.argsort(np.argsort(plate.materials, kind="stable")) + 1
    cell, facet = np.nonzero(plate.wall_of == 11)
    # Abaqus's face that lacks each corner.
    faces = np.array([2, 3, 1] if plate.mesh.dim == 2 else [3, 4, 2, 1])[facet]
    wall_nodes = np.flatnonzero(plate.x[:, 0] == 0) + 1
    return f"""*Heading
*Part, name=Plate
*Node
{lines(plate.x[:9])}** a comment among the nodes
{lines(plate.x[9:12], 10)}*NODE, NSET=Others
{lines(plate.x[12:], 13)}*Element, type={kind}
{lines(soft)}*Element, type={kind}, elset=Some
{lines(hard[:2], len(soft) + 1)}*Element, type={kind}
{lines(hard[2:], len(soft) + 3)}*Elset, elset=Hard, generate
{len(soft) + 3}, {len(plate.cells)}
*Elset, elset=HARD
Some
*Nset, nset="Left nodes"
{", ".join(map(str, wall_nodes))}
*End Part
*Assembly, name=A
*Instance, name=Plate-1, part=Plate
*End Instance
*Surface, type=ELEMENT, name=Left
{"".join(f"{n}, S{face}\n" for n, face in zip(numbers[cell], faces, strict=True))}*End Assembly
"""


@pytest.mark.parametrize(("cell_type", "kind"), [("triangle", "DC2D3"), ("tetrahedron", "dc3d4")])
def test_abaqus_sets_and_surfaces(cell_type, kind, tmp_path):
    text = abaqus(Plate(cell_type), kind)
    (path := tmp_path / "job.inp").write_text("*Include, input=mesh.inp\n")
    (tmp_path / "mesh.inp").write_text(text, encoding="utf-16", newline="\r\n")
    for wall in ("left", "left nodes"):
        assert_is_the_plate(domain_mesh(path), "hard", wall)
    before = input_digest(str(path))
    for old, new, message in [
        ("*End Instance", "1., 0., 0.\n*End Instance", r"builds its mesh with \*instance"),
        ("*End Assembly", "*Node\n1, 5., 5., 0.\n", "numbers nodes or elements twice"),
        (kind, "XYZ9", "Element type not available: XYZ9"),
    ]:
        (tmp_path / "mesh.inp").write_text(text.replace(old, new))
        with pytest.raises(InputError, match=message):
            domain_mesh(path)
    assert input_digest(str(path)) != before


def write_exodus(path, plate, format):
    """By the Exodus II manual, with two steps of a temperature."""
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.setncatts({"api_version": np.float32(6), "version": np.float32(6), "title": ""})
        file.setncatts({"floating_point_word_size": np.int32(8), "file_size": np.int32(1)})

        def add(name, dimensions, values):
            values = np.asarray(values)
            if values.dtype.kind == "U":
                values = values.astype("S33").view("S1").reshape(-1, 33)
                dimensions += " len_name"
            for dimension, size in zip(dimensions.split(), values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, None if dimension == "time_step" else size)
            kind = "i4" if values.dtype.kind == "i" else values.dtype
            variable = file.createVariable(name, kind, dimensions.split())
            variable[:] = values
            return variable

        for name, size in {"num_dim": 2, "num_elem": len(plate.cells), "len_string": 33}.items():
            file.createDimension(name, size)
        add("time_whole", "time_step", [0.5, 2.0])
        for axis, name in enumerate("xy"):
            add(f"coord{name}", "num_nodes", plate.x[:, axis])
        for kind, count, numbers, names in [
            ("eb", "num_el_blk", [1, 2], ["", "hard"]),
            ("ss", "num_side_sets", [11], ["left"]),
            ("ns", "num_node_sets", [11], ["left nodes"]),
        ]:
            add(f"{kind}_status", count, [1] * len(numbers))
            add(f"{kind}_prop1", count, numbers).setncattr("name", "ID")
            add(f"{kind}_names", count, names)
        for n in (1, 2):
            cells = plate.cells[plate.materials == n] + 1
            add(f"connect{n}", f"num_el_in_blk{n} num_nod_per_el{n}", cells).elem_type = "TRI3"
        numbers = np.argsort(np.argsort(plate.materials, kind="stable")) + 1
        cell, facet = np.nonzero(plate.wall_of == 11)
        add("elem_ss1", "num_side_ss1", numbers[cell])
        add("side_ss1", "num_side_ss1", np.array([2, 3, 1])[facet])
        add("node_ns1", "num_nod_ns1", np.flatnonzero(plate.x[:, 0] == 0) + 1)
        add("name_nod_var", "num_nod_var", ["T"])
        add("vals_nod_var1", "time_step num_nodes", np.outer([1, 3], plate.x[:, 0]))


@pytest.mark.parametrize("format", ["NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_exodus_blocks_sets_and_steps(format, tmp_path):
    write_exodus(path := tmp_path / "m.e", Plate(), format)
    mesh = domain_mesh(path)
    for material, wall in ("hard", "left"), ("2", "sideset=11"), ("block=2", "left nodes"):
        assert_is_the_plate(mesh, material, wall)
    settings = {"domain": {"file": path}, "alpha": 1e-2, "adapt": {"refine": "none"}}
    settings["boundary"] = [{"where": {"tag": 11}, "flux": 1}]
    costs = [
        float(solve(settings | {"target": target}).cost)
        for target in ({"file": path, "variable": "T@2"}, "3*x")
    ]
    assert costs[0] == pytest.approx(costs[1])
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="not a whole Exodus file"):
        domain_mesh(path)


def mesh_function(dim, values):
    entities = "".join(f'<entity index="{i}" value="{v}"/>' for i, v in enumerate(values))
    head = f'<mesh_function type="uint" dim="{dim}" size="{len(values)}">'
    return f"<dolfin>{head}{entities}</mesh_function></dolfin>"


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
@pytest.mark.parametrize("order", ["sorted", "as met", "by cell", "unknown"])
def test_dolfin_xml_with_its_tags_beside_it(cell_type, order, tmp_path, caplog):
    plate = Plate(cell_type)
    dim = plate.mesh.dim
    meshio.Mesh(plate.mesh.x, [(plate.names[0], plate.cells)]).write(path := tmp_path / "m.xml")
    (tmp_path / "m_physical_region.xml").write_text(mesh_function(dim, plate.materials))
    _, first = np.unique(plate.all_facets.reshape(-1, dim), axis=0, return_index=True)
    numbering = {"as met": np.sort(first), "unknown": np.roll(first, 3)}.get(order, first)
    text = mesh_function(dim - 1, plate.wall_of.ravel()[numbering])
    if order == "by cell":
        values = "".join(
            f'<value cell_index="{c}" local_entity="{f}" value="{plate.wall_of[c, f]}"/>'
            for c, f in np.argwhere(plate.wall_of)
        )
        head = f'<mesh_value_collection type="uint" dim="{dim - 1}" size="{len(plate.walls)}">'
        text = f"<mesh_function>{head}{values}</mesh_value_collection></mesh_function>"
        text = f"<dolfin>{text}</dolfin>"
    (tags := tmp_path / "m_facet_region.xml").write_text(text)
    if order == "unknown":
        assert "facet_label" not in domain_mesh(path).labels
        assert "an order that only DOLFIN knows" in caplog.text
        return
    assert_is_the_plate(domain_mesh(path))
    assert_is_the_plate(domain_mesh(path, [tags]))
    (tmp_path / "other.xml.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert_is_the_plate(
        domain_mesh(tmp_path / "other.xml.gz", [tags, tmp_path / "m_physical_region.xml"])
    )
    path.write_text(re.sub(r'<vertex index="3".*?>', "", path.read_text()))
    with pytest.raises(InputError, match="it declares"):
        domain_mesh(path)


@pytest.mark.parametrize("cell_type", ["triangle", "tetrahedron"])
@pytest.mark.parametrize("suffix", [".xdmf", ".vtu"])
def test_tags_in_a_second_file_are_matched_by_position(cell_type, suffix, tmp_path):
    plate = Plate(cell_type)
    plate.meshio("f", with_facets=False).write(path := tmp_path / "mesh.xdmf")
    tags = plate.meshio("f", with_cells=False)
    used, renumbered = np.unique(tags.cells[0].data, return_inverse=True)
    tags.points = plate.x[used].astype(np.float32)
    tags.cells[0].data = renumbered.reshape(plate.facets.shape)
    tags.write(file := tmp_path / f"facets{suffix}")
    assert_is_the_plate(domain_mesh(path, [file]))
    tags.points = tags.points * 0.9
    tags.write(file)
    with pytest.raises(InputError, match=r"domain\.tags: has \d+ facet\(s\) that the mesh lacks"):
        domain_mesh(path, [file])


def test_tags_that_dolfinx_wrote_with_or_without_their_mesh(tmp_path):
    from mpi4py import MPI
    import dolfinx

    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 4, 4)
    mesh.topology.create_connectivity(1, 2)
    tags = []
    for dim, where, number in (2, lambda x: x[0] > 0.7, 2), (1, lambda x: x[0] == 0, 11):
        tags.append(
            dolfinx.mesh.meshtags(mesh, dim, dolfinx.mesh.locate_entities(mesh, dim, where), number)
        )
    for name, with_mesh, some in ("all", True, tags), ("mesh", True, []), ("tags", False, tags):
        with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / f"{name}.xdmf", "w") as file:
            if with_mesh:
                file.write_mesh(mesh)
            for part in some:
                part.name = f"tags{part.dim}"
                file.write_meshtags(part, mesh.geometry)
    assert_is_the_plate(domain_mesh(tmp_path / "all.xdmf"))
    assert_is_the_plate(domain_mesh(tmp_path / "mesh.xdmf", [tmp_path / "tags.xdmf"]))
    text = re.sub(r'Name="tags\d"', 'Name="f"', (tmp_path / "all.xdmf").read_text())
    (tmp_path / "all.xdmf").write_text(text)  # as legacy FEniCS names them
    assert_is_the_plate(domain_mesh(tmp_path / "all.xdmf"))


def test_a_mesh_in_millimetres(tmp_path):
    plate = Plate()
    plate.x = 1000 * plate.x
    plate.meshio("tags").write(tmp_path / "m.vtu")
    settings = {"target": "x", "alpha": 1e-3, "adapt": {"refine": "none"}}
    scaled = solve(settings | {"domain": {"file": tmp_path / "m.vtu", "scale": "1e-3"}})
    built_in = solve(settings | {"domain": {"shape": "square", "cells": 4}})
    assert float(scaled.cost) == pytest.approx(float(built_in.cost))


@pytest.mark.parametrize("name", ["m.vtu", "m.xdmf", "m.vtk"])
@pytest.mark.parametrize("mark", ["hidden cell", "hidden point", "another's cell"])
def test_ghosts_are_left_out_in_every_format(name, mark, tmp_path, caplog):
    plate = Plate()
    mesh = meshio.Mesh(plate.x, [("triangle", plate.cells)])
    if mark == "hidden point":
        mesh.point_data["vtkGhostType"] = np.uint8(2) * (plate.x[:, 0] == 1)
    else:
        bit = np.uint8(32 if mark == "hidden cell" else 1)
        mesh.cell_data["vtkGhostType"] = [bit * (plate.materials == 2)]
    mesh.write(tmp_path / name)
    read = domain_mesh(tmp_path / name)
    assert (read.x[:, 0].max(), len(read.cells), read.labels) == (0.75, 24, {})
    assert ("may be a part of a mesh" in caplog.text) == (mark == "another's cell")


def gmsh_2(mesh, groups, names="", more_tags=(), after=""):
    nodes = "".join(f"{n} {x} {y} 0\n" for n, (x, y) in enumerate(mesh.x, 1))
    rows = [
        [n, 2, 2 + len(more_tags), group, 1, *more_tags, *cell]
        for n, (group, cell) in enumerate(zip(groups, mesh.cells + 1, strict=True), 1)
    ]
    elements = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    return (
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n{names}\n$EndPhysicalNames\n"
        f"$Nodes\n{len(mesh.x)}\n{nodes}$EndNodes\n"
        f"$Elements\n{len(rows)}\n{elements}$EndElements\n{after}"
    )


def test_gmsh_groups_by_the_thousand_from_zero_and_with_numbers_for_names(tmp_path):
    mesh = unit_box("triangle", 25)
    groups = np.arange(len(mesh.cells))
    (path := tmp_path / "m.msh").write_text(gmsh_2(mesh, groups, '2 0 "first"\n2 7 "8"'))
    labels = domain_mesh(path).labels["cell_label"]
    for tag, cell in {"first": 0, "0": 0, "1249": 1249, "name=8": 7, "number=8": 8}.items():
        assert np.flatnonzero(having(labels, tag)).tolist() == [cell]
    settings = {"domain": {"file": path}, "target": 1, "alpha": 1, "control": {"where": {"tag": 8}}}
    with pytest.raises(InputError, match=r"`8` is ambiguous\. Say name=8 or number=8"):
        solve(settings)


@pytest.mark.parametrize(
    ("keywords", "warning"),
    [
        ({"more_tags": (1, 2)}, "only the partition(s) 2"),
        ({"after": "$Periodic\n1\n1 2 4\n1\n1 3\n$EndPeriodic\n"}, "periodic"),
        ({"after": "$Periodic\n0\n$EndPeriodic\n"}, ""),
    ],
)
def test_what_a_gmsh_mesh_may_not_be_meant_as(keywords, warning, tmp_path, caplog):
    (tmp_path / "m.msh").write_text(gmsh_2(unit_box("triangle", 2), [1] * 8, **keywords))
    domain_mesh(tmp_path / "m.msh")
    assert warning in caplog.text
    assert bool(caplog.text) == bool(warning)


def test_a_rarer_format_is_refused_with_a_way_to_convert_it(tmp_path):
    (tmp_path / "m.unv").write_text("-1\n")
    with pytest.raises(InputError, match="Open it in Gmsh"):
        domain_mesh(tmp_path / "m.unv")


def with_a_blade(folder, cell_type):
    """Tag 5 is on all facets in the plane x = ½, and 0 on all others."""
    plate = Plate(cell_type)
    plate.facets = plate.all_facets[facet_sides(plate.mesh) < 2]
    plate.walls = 5 * (plate.x[plate.facets][..., 0] == 0.5).all(axis=1)
    plate.meshio("tags").write(folder / "m.vtu")
    return {"domain": {"file": folder / "m.vtu"}, "target": 0, "alpha": 1e6}


@pytest.mark.parametrize(("cell_type", "degree"), [("triangle", 1), ("tetrahedron", 2)])
def test_a_value_holds_on_inner_facets_through_refinement(cell_type, degree, tmp_path):
    # Hardly controlled, u = sinh 2s / sinh 1, with s the distance from the nearer of x = 0 and 1.
    conditions = [
        {"where": "x == 0 or x == 1", "value": 0},
        {"where": 1, "flux": 0},
        {"where": {"tag": 5}, "value": 1},
    ]
    settings = with_a_blade(tmp_path, cell_type) | {"boundary": conditions, "degree": degree}
    run = solve(settings | {"equation": {"reaction": 4}, "adapt": {"rtol_cost": 1e-3}})
    assert run.n_cells[-1] > run.n_cells[0]
    assert abs(run.cost - (np.sinh(2) / 8 - 1 / 4) / np.sinh(1) ** 2) <= run.cost_error
    final = run["final"]
    np.testing.assert_allclose(final.u[final.x[:, 0] == 0.5], 1)


def test_only_a_value_that_can_be_meant_holds_inside(tmp_path):
    settings = with_a_blade(tmp_path, "triangle") | {"target": 1, "alpha": 1e-2}
    plain = float(solve(settings | {"boundary": [{"where": 1, "value": 0}]}).cost)
    filler = solve(settings | {"boundary": [{"where": {"tag": 0}, "value": 0}]})
    assert float(filler.cost) == pytest.approx(plain)
    assert "36 inner facet(s). They are most of all" in filler.attrs["warnings"]
    flux = solve(settings | {"boundary": [{"where": {"tag": 0}, "flux": 0, "transfer": 1}]})
    assert "Only a `value` can hold inside" in flux.attrs["warnings"]


def test_a_med_family_need_be_in_no_group(tmp_path):
    mesh = Plate().meshio("cell_tags")
    mesh.cell_tags = {2: ["hard"], 1: ["soft"], 11: ["inlet"]}
    mesh.write(path := tmp_path / "m.med")
    with h5py.File(path, "r+") as file:
        families = file["FAS/mesh/ELEME"]
        del families[next(name for name in families if "hard" in name)]["GRO"]
    assert_is_the_plate(domain_mesh(path), "2", "inlet")


def test_abaqus_sets_of_the_part_and_of_the_assembly_stay_apart(tmp_path):
    plate = Plate()
    (path := tmp_path / "m.inp").write_text(
        f"*Part, name=P\n*Node\n{lines(plate.x)}\n"
        f"*Element, type=DC2D3, elset=Set-1\n{lines(plate.cells + 1)}\n"
        "*Elset, elset=Pair\n2, 3\n*End Part\n*Assembly\n*Instance, name=P-1, part=P\n"
        "*End Instance\n*Elset, elset=Set-1, instance=P-1\n1\n"
        "*Elset, elset=Three\nSet-1, P-1.Pair\n*End Assembly\n"
    )
    labels = domain_mesh(path).labels["cell_label"]
    counts = {"P-1.SET-1": 32, "ASSEMBLY.SET-1": 1, "THREE": 3, "SET-1": 0}
    assert {tag: having(labels, tag).sum() for tag in counts} == counts
