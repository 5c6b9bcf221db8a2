"""How a solve hands its run to the workflow, and takes one that exists already.

A finished run waits beside the output until it is accepted, either by the solve itself or by
`adareg accept`. workflow/rules/solves.smk says why a cluster needs that second step.
"""

from contextlib import suppress
import json
import os
from pathlib import Path
import shutil
from typing import TYPE_CHECKING

from adareg.storage.identity import FUNCTION_FAILED, stored_attributes
from pipeline_src.errors import InputError
from pipeline_src.run.outcome import STOPPED_SHORT, Outcome
from pipeline_src.storage.files import replacing, write_text, writing

if TYPE_CHECKING:
    from adareg.settings.case import Case


def held(output: Path) -> Path:
    """Where a converged run waits to be accepted."""
    return output.with_name(f"{output.name}.held")


def outcome_file(output: Path) -> Path:
    """Where the rules have a solve report its outcome."""
    return output.with_name("outcome.json")


def offer(solved: Path, path: Path) -> None:
    """Put a run of another name where `earlier_outcome` looks. A link takes no space."""
    with replacing(path) as unfinished:
        unfinished.unlink(missing_ok=True)
        try:
            os.link(solved, unfinished)
        except OSError:
            shutil.copyfile(solved, unfinished)


def earlier_outcome(case: "Case", identity: str, *paths: Path) -> Outcome | None:
    """The outcome of the same job, if one of these files holds it and another try would too."""
    from adareg.storage.opened_files import present_identity  # `accept` starts faster without

    for stored in map(stored_attributes, paths):
        if stored.get("identity") == present_identity(identity, stored, case.own_folders):
            outcome = Outcome(stored["status"], stored["reason"])
            return outcome if outcome.is_final and outcome.status != FUNCTION_FAILED else None
    return None


def report_outcome(path: Path, code: int, message: str, identity: str) -> None:
    """Write how the solve of this identity ended. Bad input has none."""
    report = {"code": code, "message": message, "identity": identity}
    write_text(path, json.dumps(report, ensure_ascii=False) + "\n")


def is_foreign(report: Path, identity: str) -> bool:
    """True if there is a report, and it is not known to be of the solve with this identity."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return bool(json.loads(report.read_bytes())["identity"] != identity)
    return report.exists()


def put_in_place(code: int, output: Path, stopped: Path | None) -> bool:
    """Accept the run of a solve with this exit code. False if it has none that is to be kept."""
    if not (run := {0: held(output), STOPPED_SHORT: stopped}.get(code)):
        return False
    if not run.is_file():
        raise InputError(f"{run}: is missing. Solve again.")
    with writing(output):
        run.replace(output)
        # If a report stayed, a forced job would come for the run again, and find it gone.
        outcome_file(output).unlink(missing_ok=True)
    return True


def accept(report: Path, output: Path, stopped: Path | None = None) -> tuple[int, str]:
    """The exit code and the message of the solve. If it stopped short, `stopped` may stand in."""
    try:
        outcome = json.loads(report.read_bytes())
        code = int(outcome["code"])
        message = str(outcome["message"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{report}: is not from `adareg solve --outcome`. Solve again.") from None
    if not put_in_place(code, output, stopped):
        return code, message
    report.unlink(missing_ok=True)
    return 0, message.partition("\n")[0]
