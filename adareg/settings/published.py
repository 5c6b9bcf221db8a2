"""Published numbers, and the settings that they hold for."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from adareg.settings.case import Case
from adareg.settings.config import Experiment, Name
from adareg.settings.document import read_yaml
from adareg.settings.sweep import combinations
from adareg.settings.types import NUMBER, Real
from adareg.settings.validation import Model, problem, suggestion, validate

OfRun = Literal["iterations", "vertices", "alpha_h_max", "effectivity"]
OfOrder = Literal["error_order", "eta_h_order"]
PowerOfH = Literal["lambda_min_power_of_h", "lambda_max_power_of_h", "condition_power_of_h"]
PowerOfAlpha = Literal[
    "lambda_min_power_of_alpha", "lambda_max_power_of_alpha", "condition_power_of_alpha"
]
OfTrend = Literal["lambda_min_late_slope", "share_with_fewer_vertices"]


class Claim(Model):
    """A published number, how to measure it, and how close counts as reproduced."""

    statement: str
    experiment: str
    measure: Literal[OfRun, OfOrder, PowerOfH, PowerOfAlpha, OfTrend]
    published: Real
    within: Annotated[float, Field(ge=0), NUMBER] | None = None
    """An absolute tolerance."""
    within_factor: Annotated[float, Field(ge=1), NUMBER] | None = None
    reason: str = ""
    """What is known of why it differs; shown only if it does."""

    @model_validator(mode="after")
    def _one_tolerance(self) -> Self:
        if (self.within is None) == (self.within_factor is None):
            raise problem("", "give exactly one of: within, within_factor.")
        return self


class Published(Model):
    """A file of claims, with the settings of the experiments that they speak of."""

    settings: dict[Name, Experiment]
    claims: dict[Name, Claim]


def read_published(path: Path) -> tuple[dict[str, Claim], dict[str, list[Case]]]:
    """The claims, and the cases of each experiment that they speak of."""
    document = read_yaml(path)
    published = validate(Published, document.data, document.error)
    for name, claim in published.claims.items():
        if claim.experiment not in published.settings:
            remedy = suggestion(claim.experiment, published.settings)
            raise document.error(("claims", name, "experiment"), f"has no settings. {remedy}")
    cases = {}
    for name, given in published.settings.items():
        runs = combinations(name, given, document, ("settings", name))
        cases[name] = [run.case for run in runs.values()]
    return published.claims, cases
