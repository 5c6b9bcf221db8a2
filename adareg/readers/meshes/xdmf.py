"""XDMF, as DOLFINx, legacy FEniCS, meshio and ParaView write it."""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
import re
from typing import Any

from lxml import etree
import numpy as np

from adareg.errors import Unusable, damaged, parsing
from adareg.readers.meshes.pieces import (
    Array,
    Block,
    Piece,
    check_count,
    numbers_in,
    run_length,
    whole_number,
)
from adareg.readers.references import data_location, parse_xml
from pipeline_src.storage.groups import open_hdf5

# A topology's name, its number in a mixed topology, its shape, and its nodes if they are fixed.
TOPOLOGIES = [
    ("polyvertex", 1, "vertex", 0),
    ("polyline", 2, "polyline", 0),
    ("polygon", 3, "polygon", 0),
    ("triangle", 4, "triangle", 3),
    ("quadrilateral", 5, "quadrilateral", 4),
    ("tetrahedron", 6, "tetrahedron", 4),
    ("pyramid", 7, "pyramid", 5),
    ("wedge", 8, "prism", 6),
    ("hexahedron", 9, "hexahedron", 8),
    ("edge", 34, "interval", 3),
    ("quad", 35, "quadrilateral", 9),
    ("tri", 36, "triangle", 6),
    ("quad", 37, "quadrilateral", 8),
    ("tet", 38, "tetrahedron", 10),
    ("hex", 48, "hexahedron", 20),
    ("hex", 50, "hexahedron", 27),
]
CENTRES: dict[str, Any] = {"node": "points", "cell": "cells", "other": "cells"}
NUMBER_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}


def _selected(element: Any, xpath: str) -> list[Any]:
    try:
        found = element.xpath(xpath)
    except etree.XPathError:
        found = []
    if not isinstance(found, list) or not found:
        raise Unusable(f"refers to `{xpath}`, which is not in it. Save it as one whole file.")
    return found


def _resolved(element: Any) -> Any:
    reference = element.get("Reference")
    if reference is None:
        return element
    return _selected(element, (element.text or "").strip() if reference == "XML" else reference)[0]


def _children(parent: Any, tag: str) -> list[Any]:
    children = []
    for child in parent:
        if str(child.tag).endswith("include"):
            if child.get("href"):
                raise Unusable(f"includes {child.get('href')}. Save it as one whole file.")
            children += _selected(child, re.sub(r"^xpointer", "", child.get("xpointer", "")))
        else:
            children.append(child)
    return [_resolved(child) for child in children if child.tag == tag]


def _child(parent: Any, tag: str) -> Any:
    if not (children := _children(parent, tag)):
        raise damaged(f"a <{parent.tag}> has no <{tag}>")
    return children[0]


def _stored(item: Any, file: Path, dataset: str) -> np.ndarray:
    if not file.is_file():
        raise Unusable(f"keeps its data in {file}, which is missing. Copy that too.")
    if not dataset:
        kind = item.get("NumberType", item.get("DataType", "Float")).lower()
        size = item.get("Precision", "1" if "char" in kind else "4")
        order = ">" if item.get("Endian") == "Big" else "<"
        if kind not in NUMBER_TYPES or size not in ("1", "2", "4", "8"):
            raise damaged(f"it has numbers of the type {kind}, in {size} bytes")
        dtype = order + NUMBER_TYPES[kind] + size
        count = np.prod(_dimensions(item))
        return np.fromfile(file, dtype, count, offset=whole_number(item.get("Seek", "0")))
    try:
        with open_hdf5(file) as data:
            array = data[dataset]
            if array.is_virtual or array.external or array.file != data:
                raise Unusable(f"keeps `{dataset}` outside {file}. Repack it as one file.")
            return np.asarray(array)
    except (OSError, KeyError) as error:
        raise damaged(f"`{dataset}` cannot be read from {file} ({error})") from None


def _dimensions(item: Any) -> list[int]:
    return list(map(whole_number, item.get("Dimensions", "").split()))


def _array(folder: Path, item: Any) -> np.ndarray:
    kind = item.get("ItemType", "Uniform")
    location = data_location(item)
    if kind == "HyperSlab":
        parts = [_array(folder, child) for child in _children(item, "DataItem")]
        if len(parts) != 2 or parts[0].size != 3 * parts[1].ndim:
            raise damaged("a slab does not fit its array")
        slab, whole = parts
        starts, strides, counts = slab.astype(int).reshape(3, -1)
        values = whole[tuple(map(slice, starts, starts + strides * counts, strides))]
    elif kind != "Uniform":
        raise Unusable(f"has data of the kind {kind}, which is not read. Save it as VTU.")
    elif location:
        values = _stored(item, folder / location[0], location[1])
    else:
        with parsing():
            values = np.fromstring(item.text or "", sep=" ")
    if values.size != np.prod(shape := _dimensions(item) or values.shape):
        if location and "MeshTags" in location[1]:
            raise Unusable(
                "has two sets of tags that DOLFINx wrote over one another. Give each a `name`."
            )
        raise damaged(f"an array has {values.size} numbers, not the {np.prod(shape)} it declares")
    return values.reshape(shape)


def _in_rows(values: np.ndarray, width: int) -> np.ndarray:
    if width < 1 or values.size % width:
        raise damaged(f"an array has {values.size} numbers, which make no rows of {width}")
    return values.reshape(-1, width)


def _mixed(records: np.ndarray) -> Iterator[Block]:
    kinds = {number: (shape, n) for _, number, shape, n in TOPOLOGIES}
    at = 0
    row = 0
    while at < len(records):
        if records[at] not in kinds:
            raise Unusable(f"has cells of XDMF's type {records[at]}, which is not read. Remesh it.")
        shape, n_nodes = kinds[records[at]]
        header = [0] if n_nodes else [0, 1]
        stride = len(header) + int(n_nodes or records[at + 1])
        length = run_length(records, at, stride, header)
        nodes = records[at : at + length * stride].reshape(length, stride)[:, len(header) :]
        yield Block(shape, nodes, row + np.arange(length))
        at += length * stride
        row += length


def _blocks(folder: Path, topology: Any) -> list[Block]:
    kind = topology.get("TopologyType", topology.get("Type", ""))
    name, _, count = kind.lower().partition("_")
    known = [(shape, n_nodes) for other, _, shape, n_nodes in TOPOLOGIES if other == name]
    if not known and name != "mixed":
        raise Unusable(f"has a topology of the type {kind}, which is not read. Save it as VTU.")
    data = _array(folder, _child(topology, "DataItem")).astype(np.int64)
    if known:
        declared = count or topology.get("NodesPerElement")
        n_nodes = whole_number(declared) if declared else known[0][1] or data.shape[-1]
        nodes = _in_rows(data, n_nodes) - whole_number(topology.get("BaseOffset", "0"))
        blocks = [Block(known[0][0], nodes, np.arange(len(nodes)))]
    else:
        blocks = list(_mixed(data.ravel()))
    found = sum(len(block.rows) for block in blocks)
    check_count("cells", whole_number(topology.get("NumberOfElements", str(found))), found)
    return blocks


def _points(folder: Path, geometry: Any) -> np.ndarray:
    axes = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if axes not in ("X", "XY", "XYZ", "X_Y", "X_Y_Z"):
        raise Unusable(f"has a geometry of the type {axes}, which is not read. Save it as VTU.")
    arrays = [_array(folder, item) for item in _children(geometry, "DataItem")]
    if len({array.size for array in arrays}) != 1:
        raise damaged("its geometry lacks coordinates")
    return np.column_stack([_in_rows(array, len(axes.split("_")[0])) for array in arrays])


def _values(folder: Path, attribute: Any) -> np.ndarray:
    if attribute.get("ItemType") == "FiniteElementFunction":
        raise Unusable("holds that function as a checkpoint. Save it with `write` instead.")
    values = _array(folder, _child(attribute, "DataItem"))
    return values[0] if values.ndim == 3 and len(values) == 1 else values  # one step of a slab


def _times(folder: Path, grid: Any) -> list[float]:
    """One of its own, or one for each of its grids, or none."""
    if not (elements := _children(grid, "Time")):
        return []
    time = elements[0]
    kind = time.get("TimeType", time.get("Type", "Single")).lower()
    items = [_array(folder, item).ravel() for item in _children(time, "DataItem")]
    values = items[0] if items else numbers_in(time.get("Value", "").split(), float)
    if kind == "hyperslab":
        check_count("numbers for a slab of times", 3, len(values))
        start, stride, count = values
        values = start + stride * np.arange(count)
    return [] if kind == "range" else values.tolist()


def _grids(
    folder: Path, parent: Any, scene: Any = None, time: float | None = None
) -> Iterator[tuple[Any, Any, float | None]]:
    """Each grid with cells, the spatial collection that it is part of or itself, and its time."""
    grids = _children(parent, "Grid")
    listed = _times(folder, parent)
    for number, grid in enumerate(grids):
        own = _times(folder, grid)
        if len(own) == 1:
            now: float | None = own[0]
        else:
            now = listed[number] if len(listed) >= len(grids) else time
        is_series = grid.get("CollectionType", "").lower() == "temporal" or len(own) > 1
        within = None if is_series else grid if scene is None else scene
        if _children(grid, "Grid"):
            yield from _grids(folder, grid, within, now)
        else:
            yield grid, grid if scene is None else scene, now


def read_xdmf(path: Path, mesh: Piece | None) -> Iterator[Piece]:
    """A piece for each grid. A file with tags alone takes its points from the `mesh`."""
    root = parse_xml(path.read_bytes())
    folder = path.parent
    # DOLFINx can write tags without their mesh, to which they then refer in vain.
    if is_bare := mesh is not None and root.find(".//Geometry") is None:
        etree.strip_elements(root, "{*}include")
    grids = [found for domain in root.iter("Domain") for found in _grids(folder, domain)]
    scenes = {scene: number for number, (_, scene, _) in enumerate(grids)}
    distinct: dict[bytes, np.ndarray] = {}  # legacy FEniCS writes the mesh again for each step
    blocks = cache(partial(_blocks, folder))

    @cache
    def points(geometry: Any) -> np.ndarray:
        x = _points(folder, geometry)
        return distinct.setdefault(x.tobytes(), x)

    for grid, scene, time in grids:
        arrays = []
        for attribute in _children(grid, "Attribute"):
            if at := CENTRES.get(attribute.get("Center", "Node").lower()):
                load = partial(_values, folder, attribute)
                arrays.append(Array(attribute.get("Name", ""), at, load, scenes[scene], time))
        x = mesh.points if mesh and is_bare else points(_child(grid, "Geometry"))
        yield Piece(x, blocks(_child(grid, "Topology")), arrays, scene=scenes[scene])
