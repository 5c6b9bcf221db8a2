"""Decoding of text files as editors and spreadsheets save them."""

import codecs
from pathlib import Path

from pipeline_src.errors import InputError

UNDECODED = "\ufffd"


def encoding_of(data: bytes) -> str:
    """The codec that a file's first bytes point to."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):  # one starts as UTF-16's does
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    head = data[:64]
    if head and head.count(0) >= len(head) // 3 > 0:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def decode(data: bytes) -> str:
    """Text with plain newlines.

    Bytes of a legacy code page become `UNDECODED` rather than a guess. That is harmless in a
    comment or a title, and readers refuse it in a value.
    """
    text = data.decode(encoding_of(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_text(path: Path, max_bytes: int) -> str:
    """The decoded text of a file. Raises `InputError` if it is unreadable or too large."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: is over the limit of {max_bytes:,} bytes for this kind of file.")
    return decode(data)
