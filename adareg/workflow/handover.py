"""The handing over of a solve's outcome to the workflow.

A cluster retries a failed job, and drops the outputs of all that shared its submission. So under
the workflow a solve fails only if another try could help. Otherwise it reports its outcome and
leaves its run beside the output, for `adareg accept` to put in place or to refuse.
"""

from contextlib import suppress
import json
from pathlib import Path
from typing import TYPE_CHECKING

from adareg.storage.identity import FUNCTION_FAILED, stored_attributes
from pipeline_src.errors import InputError
from pipeline_src.run.outcome import STOPPED_SHORT, Outcome
from pipeline_src.storage.files import write_text, writing

if TYPE_CHECKING:
    from adareg.settings.case import Case


def held(output: Path) -> Path:
    """Where a converged run waits to be accepted."""
    return output.with_name(f"{output.name}.held")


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


def accept(report: Path, output: Path, stopped: Path | None = None) -> tuple[int, str]:
    """The exit code and the message of the solve. If it stopped short, `stopped` may stand in."""
    try:
        outcome = json.loads(report.read_bytes())
        code = int(outcome["code"])
        message = str(outcome["message"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{report}: is not from `adareg solve --outcome`. Solve again.") from None
    if run := {0: held(output), STOPPED_SHORT: stopped}.get(code):
        if not run.is_file():
            raise InputError(f"{run}: is missing. Solve again.")
        with writing(output):
            run.replace(output)
            # If it stayed, a forced job would come for the run again, and find it gone.
            report.unlink()
        return 0, message.partition("\n")[0]
    return code, message
