"""XML files, and the other files that they point to."""

from collections.abc import Iterator
from contextlib import suppress
import glob
from pathlib import Path
import re
from typing import Any

from adareg.errors import Unusable, damaged
from adareg.settings.text import decode

XDMF = (".xdmf", ".xmf")
VTK = (".vtu", ".pvtu", ".pvd")
APPENDED = b"<AppendedData"
ABAQUS_INCLUDE = re.compile(r"""(?im)^\*include\s*,\s*input\s*=\s*"?([^"\n]*?)"?[ \t]*$""")


def as_utf8(xml: bytes) -> bytes:
    """Without its declaration, which an editor does not update when it changes the encoding."""
    return re.sub(r"^\s*<\?xml[^>]*>", "", decode(xml), count=1).encode()


def parse_xml(data: bytes) -> Any:
    """The root element. The raw data at the end of a VTK file is no XML, and is left out."""
    from lxml import etree

    head, appended, _ = data.partition(APPENDED)
    head += b"</VTKFile>" if appended else b""
    parser = etree.XMLParser(resolve_entities="internal", huge_tree=True, remove_comments=True)
    with suppress(etree.XMLSyntaxError):
        return etree.fromstring(head, parser)
    try:
        return etree.fromstring(as_utf8(head), parser)
    except etree.XMLSyntaxError as error:
        raise damaged(f"it is not XML ({error.msg})") from None


def data_location(item: Any) -> tuple[str, str] | None:
    """The file and the dataset in it that an XDMF DataItem names."""
    kind = item.get("Format", "XML").upper()
    text = (item.text or "").strip()
    if kind == "XML" or item.get("Reference") or item.get("ItemType", "Uniform") != "Uniform":
        return None
    file, _, dataset = text.rpartition(":") if kind == "HDF" else (text, "", "")
    return file.strip(), dataset.strip()


def vtk_sources(root: Any) -> list[str]:
    """The files that a .pvtu or a .pvd names."""
    sources = root.xpath("/VTKFile/*/Piece/@Source | /VTKFile/Collection/DataSet/@file")
    return list(map(str, sources))


def abaqus_text(path: Path) -> str:
    """Without its comments and empty lines."""
    return re.sub(r"(?m)^[ \t]*(\*\*.*)?\n", "", decode(path.read_bytes()) + "\n")


def dolfin_siblings(path: Path) -> list[Path]:
    """Where dolfin-convert and meshio put the tags of a mesh, as in mesh_facet_region.xml."""
    stem = re.sub(r"(?i)\.xml(\.gz)?$", "", path.name)
    return sorted(path.parent.glob(f"{glob.escape(stem)}_*{path.name.removeprefix(stem)}"))


def _named(path: Path) -> Iterator[str]:
    with suppress(Unusable, OSError):  # the reader will say so
        if path.suffix.lower() in (*XDMF, ".pvtu", ".pvd"):
            root = parse_xml(path.read_bytes())
            yield from vtk_sources(root)
            locations = map(data_location, root.iter("DataItem"))
            yield from (file for file, _ in filter(None, locations))
        elif path.suffix.lower() == ".inp":
            yield from ABAQUS_INCLUDE.findall(abaqus_text(path))
        elif path.name.lower().endswith((".xml", ".xml.gz")):
            yield from (sibling.name for sibling in dolfin_siblings(path))


def files_of(path: Path) -> list[Path]:
    """The file, and all that reading it reads."""
    files = [path]
    for file in files:
        named = {(file.parent / name).resolve() for name in _named(file)}
        files += sorted(named - set(files))
    return files
