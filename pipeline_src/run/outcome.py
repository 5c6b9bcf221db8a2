"""How a solve ended, and the handing over of that to the workflow.

A cluster retries a failed job, and drops the outputs of all that shared its submission. So under
the workflow a solve fails only if another try could help. Otherwise it reports its outcome and
leaves its run beside the output, for `adareg accept` to put in place or to refuse.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipeline_src.errors import InputError
from pipeline_src.storage.files import write_text, writing
from pipeline_src.storage.identity import stored_attributes

STOPPED_SHORT = 3
"""The exit code of a run that has not met its tolerances."""


@dataclass
class Outcome:
    status: str = "converged"
    reason: str = ""
    remark: str = ""
    """What the reader of a converged run should know."""
    history: dict[str, Any] = field(default_factory=dict)
    """Of the last iteration."""
    results: dict[str, Any] = field(default_factory=dict)
    """The scalars and the small tables that the run ends with."""

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def is_at_a_limit(self) -> bool:
        """Whether nothing went wrong, but the run was not allowed to go on."""
        return self.status.startswith("max_") or self.status == "out_of_memory"

    @property
    def is_final(self) -> bool:
        """Whether the same job would end the same way anywhere."""
        return self.status != "out_of_memory"

    def complaint(self, kept_in: Path) -> str:
        return f"NOT CONVERGED ({self.status}): {self.reason}\nThe solves so far are in {kept_in}"


def held(output: Path) -> Path:
    return output.with_name(f"{output.name}.held")


def earlier_outcome(identity: str, *paths: Path) -> Outcome | None:
    """Of the same job, if one of these files holds it already."""
    for stored in map(stored_attributes, paths):
        if stored.get("identity") == identity:
            outcome = Outcome(stored["status"], stored["reason"])
            return outcome if outcome.is_final else None
    return None


def report_outcome(path: Path, code: int, message: str = "") -> None:
    write_text(path, json.dumps({"code": code, "message": message}, ensure_ascii=False) + "\n")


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
