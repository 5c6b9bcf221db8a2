"""How a run ended."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

STOPPED_SHORT = 3
"""The exit code of a run that has not met its tolerances."""


@dataclass(frozen=True)
class Outcome:
    """The status and the reason that a run file stores, with the run's last numbers."""

    status: str
    reason: str
    remark: str = ""
    """What the reader of a converged run should know."""
    history: Mapping[str, Any] = field(default_factory=dict)
    """The row of the last iteration."""
    results: dict[str, Any] = field(default_factory=dict)
    """The scalars and the small tables that the run ends with."""

    @property
    def converged(self) -> bool:
        """True if the run met its tolerances."""
        return self.status == "converged"

    @property
    def is_at_a_limit(self) -> bool:
        """True if nothing went wrong, but the run was not allowed to go on."""
        return self.status.startswith("max_") or self.status == "out_of_memory"

    @property
    def is_final(self) -> bool:
        """True if the same run would end the same way on any machine."""
        return self.status != "out_of_memory"
