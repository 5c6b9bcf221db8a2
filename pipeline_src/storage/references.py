"""XML files, and the other files that they point to."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline_src.errors import Unusable
from pipeline_src.settings.text import decode

XDMF = (".xdmf", ".xmf")
VTK = (".vtu", ".pvtu", ".pvd")
APPENDED = b"<AppendedData"


def as_utf8(xml: bytes) -> bytes:
    """Without its declaration, which an editor does not update when it changes the encoding."""
    return re.sub(r"^\s*<\?xml[^>]*>", "", decode(xml), count=1).encode()


def parse_xml(data: bytes) -> Any:
    """The root element. The raw data at the end of a VTK file is no XML, and is left out."""
    from lxml import etree

    head, appended, _ = data.partition(APPENDED)
    head += b"</VTKFile>" if appended else b""
    parser = etree.XMLParser(resolve_entities=False, huge_tree=True, remove_comments=True)
    with suppress(etree.XMLSyntaxError):
        return etree.fromstring(head, parser)
    try:
        return etree.fromstring(as_utf8(head), parser)
    except etree.XMLSyntaxError as error:
        raise Unusable(
            f"is truncated or damaged: it is not XML ({error.msg}). Save or copy it again."
        ) from None


def data_location(item: Any) -> tuple[str, str] | None:
    """The file and the dataset in it that an XDMF DataItem names."""
    kind = item.get("Format", "XML").upper()
    text = (item.text or "").strip()
    if kind == "XML" or item.get("Reference") or item.get("ItemType", "Uniform") != "Uniform":
        return None
    file, _, dataset = text.rpartition(":") if kind == "HDF" else (text, "", "")
    return file.strip(), dataset.strip()


def vtk_sources(root: Any) -> list[str]:
    return list(
        map(str, root.xpath("/VTKFile/*/Piece/@Source | /VTKFile/Collection/DataSet/@file"))
    )


def _named(path: Path) -> Iterator[str]:
    with suppress(Unusable, OSError):  # the reader will say so
        root = parse_xml(path.read_bytes())
        yield from vtk_sources(root)
        yield from (found[0] for item in root.iter("DataItem") if (found := data_location(item)))


def files_of(path: Path) -> list[Path]:
    """The file, and all that reading it reads."""
    files = [path]
    for file in files:
        if file.suffix.lower() in (*XDMF, ".pvtu", ".pvd"):
            named = {(file.parent / name).resolve() for name in _named(file)}
            files += sorted(named - set(files))
    return files
