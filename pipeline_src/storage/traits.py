"""What a run file says about the kind of problem that it solved."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
import json
from typing import Any


@dataclass(frozen=True)
class Traits:
    """All that a reader has to know of a problem. The attributes of `Problem` explain them."""

    n_fields: int = 2
    is_judged_by_cost: bool = False
    has_projected_control: bool = False
    has_own_forms: bool = False
    control_term: str = "½α‖f‖²"
    matrix: str = ""
    """The problem's `matrix_name`, or empty if nobody but its author can rebuild its matrix."""

    def to_json(self) -> str:
        """The text of the attribute `traits`."""
        return json.dumps(asdict(self), ensure_ascii=False)


OF_EARLIER_FILES = {
    "paper": Traits(has_projected_control=True, matrix="paper"),
    "general": Traits(is_judged_by_cost=True, matrix="general"),
    "energy": Traits(n_fields=1, control_term="½α‖∇u‖²", matrix="energy"),
}
"""The first four releases stored at most the name of the formulation."""


def stored_traits(attributes: Mapping[str, Any], case: Mapping[str, Any]) -> Traits:
    """The traits of a run file with these attributes and this case."""
    if "traits" in attributes:
        stored = json.loads(attributes["traits"])
        known = stored.keys() & {trait.name for trait in fields(Traits)}
        return Traits(**{name: stored[name] for name in known})
    # The first two releases had no such attribute either, and no energy regularisation.
    by_case = "general" if "rtol_cost" in case["adapt"] else "paper"
    return OF_EARLIER_FILES.get(attributes.get("formulation", by_case), Traits())
