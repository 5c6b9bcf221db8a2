"""The identity of a result: a fingerprint of all that made it, stored with it.

A command works it out from what it really read, and the workflow from the config, with the same
functions. A NetCDF file holds its identity. Other files get a receipt, which also holds their
checksums, so that it vouches for no other content.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cache
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from adareg.storage.provenance import digest, file_digest, stage_digest
from pipeline_src.storage.files import write_text

if TYPE_CHECKING:
    from adareg.settings.case import Case
    from adareg.settings.domain import Domain

stage_identity = cache(stage_digest)

FUNCTION_FAILED = "function_failed"
"""The status of a run in which the user's code failed, perhaps for a cause in no identity."""


type NamedRun = tuple[str, str, dict[str, float | str]]
"""A run's name, its identity, and the labels of its swept keys."""


def mesh_source(domain: "Domain", contents: Iterable[str]) -> str:
    """The fingerprint of a domain's settings and of its files' contents, wherever those are."""
    return digest([domain.to_json(with_folders=False), *contents])


def located_source(domain: str, contents: Sequence[str]) -> str:
    """What the first releases stored in its place, from the domain's JSON with its folders."""
    return digest([domain, "".join(contents)])


def mesh_stages(domain: "Domain") -> list[str]:
    """The stages whose code can change a domain's starting mesh."""
    return ["mesh", "mesh_file"] if domain.files else ["mesh"]


def run_stages(case: "Case") -> list[str]:
    """The stages whose code can change a run, beyond those of its mesh."""
    return ["solve", "data_file"] if case.data_files else ["solve"]


def mesh_identity(domain: "Domain", source: str) -> str:
    """The identity of a starting mesh, from its `mesh_source`."""
    return digest([*map(stage_identity, mesh_stages(domain)), source])


def run_identity(case: "Case", mesh: str, data: Sequence[str]) -> str:
    """The identity of a run, from that of its mesh and the fingerprints of its data files.

    If it has code of the user's, `opened_files.whole_identity` adds that once it has run.
    """
    code = map(stage_identity, run_stages(case))
    return digest([*code, case.to_json(with_folders=False), mesh, *data])


def spectrum_identity(run: str, iterations: str) -> str:
    """The identity of a spectrum, from that of its run and its choice of iterations."""
    return digest([stage_identity("spectrum"), run, iterations])


def summary_identity(
    stage: str, settings: str, runs: Mapping[str, list[NamedRun]], spectra: list[str]
) -> str:
    """The identity of a figure, a video or a table, from its settings and its runs."""
    return digest(
        [stage_identity(stage), settings, json.dumps(list(runs.items()), sort_keys=True), spectra]
    )


def claims_digest(claims: Mapping[str, object], cases: Mapping[str, object]) -> str:
    """The fingerprint of some claims and of the cases that they speak of."""
    return digest([sorted(claims.items()), sorted(cases.items())])


def page_identity(contents: str, folder: Path) -> str:
    """The page holds the text of its tables, and only links to the rest."""
    shown = json.loads(contents)
    on_page = (f for f in shown["figures"] if f["table"] or not f.get("picture", True))
    tables = [f"tables/{figure['name']}.csv" for figure in on_page]
    tables += ["runs.csv", "claims.csv"] if shown["claims"] else ["runs.csv"]
    return digest([stage_identity("report"), shown, *(file_digest(folder / t) for t in tables)])


def stored_attributes(path: str | Path) -> dict[str, Any]:
    """The attributes of a NetCDF-4 file; none if it is missing or not whole."""
    from pipeline_src.storage.groups import attributes, open_hdf5

    with suppress(OSError), open_hdf5(path) as file:
        return attributes(file)
    return {}


def write_receipt(receipt: Path | None, identity: str, outputs: Sequence[Path]) -> None:
    """Record an identity with the checksums of these outputs, if a receipt is asked for."""
    if receipt is not None:
        files = {os.path.relpath(path, receipt.parent): file_digest(path) for path in outputs}
        write_text(receipt, json.dumps({"identity": identity, "files": files}, indent=1) + "\n")


def receipt_identity(receipt: Path) -> str | None:
    """None unless the files are still those that the receipt was written for."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        stored = json.loads(receipt.read_bytes())
        paths = {os.path.normpath(receipt.parent / name): s for name, s in stored["files"].items()}
        if all(file_digest(path) == checksum for path, checksum in paths.items()):
            return str(stored["identity"])
    return None
