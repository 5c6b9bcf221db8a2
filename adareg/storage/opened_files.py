"""The files that a user's code opened during a run, kept as a compiler keeps a depfile.

Which files those are is known only afterwards. So the run file lists them, and the run is current
as long as its case is the same and each listed file still has the content that it had.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
import json
import os
from pathlib import Path
from typing import Any

from adareg.settings.own_code import source_text
from adareg.storage.provenance import digest, file_digest

ATTRIBUTE = "opened_files"

type OpenedFiles = dict[str, dict[str, str]]
"""For each key of `Case.own_folders`, the fingerprints of files by their paths from that folder."""


def content_digest(path: str) -> str:
    """A file's fingerprint, or nothing if it is missing. A module's encoding does not count."""
    if not os.path.isfile(path):
        return ""
    if path.lower().endswith(".py"):
        with suppress(OSError):
            return digest([source_text(path)])
    return file_digest(path)


def whole_path(folder: Path, name: str) -> str:
    """The path of a listed file."""
    return os.path.normpath(folder / name)


def stored_in(attributes: Mapping[str, Any]) -> OpenedFiles:
    """The list of a run file with these attributes. It is empty if there is none."""
    return dict(json.loads(attributes.get(ATTRIBUTE, "{}")))


def as_they_are_now(
    listed: OpenedFiles, folders: Mapping[str, Path], content: Callable[[str], str] = content_digest
) -> OpenedFiles:
    """The same files with their present fingerprints, for a case with these folders."""
    return {
        key: {name: content(whole_path(folder, name)) for name in listed.get(key, ())}
        for key, folder in folders.items()
    }


def whole_identity(of_case: str, opened: OpenedFiles) -> str:
    """A run's identity: what was known before it began, and then any files that it opened."""
    return f"{of_case}-{digest([json.dumps(opened, sort_keys=True)])}" if opened else of_case


def present_identity(
    of_case: str,
    stored: Mapping[str, Any],
    folders: Mapping[str, Path],
    content: Callable[[str], str] = content_digest,
) -> str:
    """The identity that a run with these stored attributes has to have, in order to be current."""
    return whole_identity(of_case, as_they_are_now(stored_in(stored), folders, content))


def case_identity(identity: str) -> str:
    """The part of a `whole_identity` that was known before the run began."""
    return identity.partition("-")[0]
