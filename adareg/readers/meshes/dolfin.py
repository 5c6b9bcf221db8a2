"""The XML of legacy DOLFIN: its mesh through meshio, and its tags from wherever they are kept."""

from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
import gzip
from pathlib import Path
from typing import Any

from lxml import etree
import meshio
import numpy as np

from adareg.errors import Unusable, damaged
from adareg.readers.meshes.meshio_files import blocks_of, through_meshio
from adareg.readers.meshes.pieces import Array, Block, Piece, check_count, numbers_in, whole_number
from adareg.readers.references import dolfin_siblings, parse_xml
from pipeline_src.geometry.cells import SIMPLICES, facet_corners


def _root(path: Path) -> Any:
    data = path.read_bytes()
    try:
        root = parse_xml(gzip.decompress(data) if path.suffix.lower() == ".gz" else data)
    except (EOFError, gzip.BadGzipFile) as error:
        raise damaged(str(error)) from None
    if root.tag != "dolfin":
        raise Unusable(f"is XML, but not DOLFIN's: it starts with <{root.tag}>. Save it as .vtu.")
    return root


def _numbered_facets(
    facets: np.ndarray, is_tagged: np.ndarray, materials: np.ndarray
) -> np.ndarray:
    """The facets in DOLFIN's order, which the file does not hold, and which its versions differ in.

    An order is accepted if it puts every tag on the boundary or between two materials.
    """
    facets, first, number = np.unique(facets, axis=0, return_index=True, return_inverse=True)
    check_count("facets", len(is_tagged), len(facets))
    materials = materials.repeat(len(number) // len(materials))
    is_border = np.bincount(number) == 1
    is_border[number[materials != materials[first[number]]]] = True
    for order in (np.arange(len(facets)), np.argsort(first)):
        if is_border[order][is_tagged].all():
            return np.asarray(facets[order])
    raise Unusable("has facet tags in an order that only DOLFIN knows. Save them from it as XDMF.")


def _tags(element: Any, name: str, mesh: Piece, materials: np.ndarray) -> Iterator[Piece]:
    """From a <mesh_function> or a <mesh_value_collection>."""
    cells = np.sort(mesh.blocks[0].nodes, axis=1)  # DOLFIN's facet i is opposite vertex i of these
    facets = cells[:, facet_corners(SIMPLICES[mesh.dim])]
    dim = whole_number(element.get("dim"))
    values = numbers_in(element.xpath("*/@value"), float)
    check_count("values", whole_number(element.get("size")), len(values))
    rows = numbers_in(element.xpath("*/@index | */@cell_index"))
    if dim == mesh.dim:
        nodes = cells[rows]
        materials[rows] = values
    elif dim != mesh.dim - 1:
        return
    elif element.tag == "mesh_value_collection":
        nodes = facets[rows, numbers_in(element.xpath("*/@local_entity"))]
    else:
        numbers, uses = np.unique(values, return_counts=True)
        is_tagged = (values != numbers[uses.argmax()])[np.argsort(rows)]
        nodes = _numbered_facets(facets.reshape(-1, mesh.dim), is_tagged, materials)[rows]
    block = Block(SIMPLICES[dim], nodes, np.arange(len(nodes)))
    yield Piece(mesh.points, [block], [Array(name, "cells", values.copy)])


def _mesh(root: Any) -> Piece:
    if root.find("mesh") is None:
        raise Unusable("has no <mesh>. If it holds tags, name it under `tags`, beside its mesh.")
    for part in root.xpath("mesh/vertices | mesh/cells"):  # meshio leaves the rest uninitialised
        check_count(part.tag, whole_number(part.get("size")), len(set(part.xpath("*/@index"))))
    bare = deepcopy(root)
    etree.strip_elements(bare, "domains", "data")
    mesh, _ = through_meshio(meshio.dolfin.read, etree.tostring(bare), ".xml")
    return Piece(mesh.points, blocks_of(mesh))


def read_dolfin(path: Path, mesh: Piece | None) -> Iterator[Piece]:
    """The mesh and its tags. A file with tags alone needs the `mesh` that they belong to."""
    roots = {path: _root(path)}
    if mesh is None or roots[path].find("mesh") is not None:
        yield (mesh := _mesh(roots[path]))
        for sibling in dolfin_siblings(path):
            with suppress(Unusable):  # it may be anything, such as another mesh
                if (root := _root(sibling)).find("mesh") is None:
                    roots[sibling] = root
    materials = np.zeros(len(mesh.blocks[0].rows))
    of_tags = "//mesh_value_collection | //mesh_function[entity]"
    found = [(file, element) for file, root in roots.items() for element in root.xpath(of_tags)]
    for file, element in sorted(found, key=lambda pair: -whole_number(pair[1].get("dim"))):
        try:
            yield from _tags(element, file.name.partition(".")[0], mesh, materials)
        except Unusable as problem:
            if file == path:
                raise
            mesh.warnings.append(f"the tags beside it are left out, as {file.name} {problem}")
