"""Which keys of a case go together, and the defaults that follow from other keys."""

from adareg.settings.adapt import PAPER_STRATEGIES
from adareg.settings.case_keys import CaseKeys
from adareg.settings.expression import parse
from adareg.settings.fields import Actuator, Control, formulas
from adareg.settings.validation import only_with, problem

IN_A_SCHEME = {
    "equation": "Write the equation in its residual.",
    "observe": "Write the weight in its residual and its cost.",
    "control": "Write the control in its residual, and any bounds with max_value and min_value.",
    "sensors": "Write a misfit over small regions in its residual and its cost.",
    "state": "Write a penalty in its residual.",
    "alpha.noise": "Give α as a number.",
    "regularisation": "Write the control's cost in its residual and its cost.",
}
"""What a scheme does in the place of each key that it does not take."""


def _check_energy(case: CaseKeys) -> None:
    beyond = [key for key in case.keys_of_cost if key != "rtol_cost"]
    if case.adapt.strategy == "balanced":
        beyond.append("strategy: balanced")
    if beyond:
        raise problem(
            "regularisation",
            f"`energy` keeps to the paper's problem, and takes no `{beyond[0]}`. "
            "Remove one of the two.",
        )


def _check_scheme(case: CaseKeys) -> None:
    """Its forms take the place of all that describes a problem."""
    if keys := [*case.general_keys, *(["regularisation"] if case.regularisation else [])]:
        raise problem(keys[0], f"does not apply to a `scheme`. {IN_A_SCHEME[keys[0]]}")
    if case.exact:
        raise problem("exact", "does not apply to a `scheme`. Give the scheme an `error`.")
    if case.adapt.strategy == "balanced" or case.keys_of_cost or case.adapt.lowering:
        key = next(iter(case.keys_of_cost), "lowering" if case.adapt.lowering else "strategy")
        raise problem(
            f"adapt.{key}",
            "needs the error of J, which a `scheme` does not state. "
            "Use one of the paper's strategies, with tol_h and tol_alpha.",
        )
    for number, condition in enumerate(case.boundary or []):
        if condition.target:
            remedy = "Write the misfit in its residual and its cost, with p.ds."
            raise problem(f"boundary.{number}.target", f"does not apply to a `scheme`. {remedy}")
        for key in ("flux", "transfer"):
            given = getattr(condition, key)
            if given and (key == "transfer" or given.expression not in ("0", "0.0")):
                raise problem(
                    f"boundary.{number}.{key}",
                    "does not apply to a `scheme`. Write `flux: 0` to leave the wall to its "
                    "forms, and put the term there with p.ds.",
                )


def _check_strategy(case: CaseKeys) -> None:
    adapt = case.adapt
    if case.scheme:  # the default depends on its estimators
        _check_scheme(case)
        adapt.strategy = adapt.strategy or ("fixed" if adapt.levels else None)
        return
    if case.has_energy_norm:
        _check_energy(case)
    by_cost = case.is_judged_by_cost
    default = (
        "fixed" if adapt.levels and case.alpha else "balanced" if by_cost else "equidistribute"
    )
    adapt.strategy = adapt.strategy or default
    if case.exact and (by_cost or case.has_energy_norm):
        other = "a run that is judged by J" if by_cost else "`energy`"
        raise problem("exact", f"is for the paper's problem, and not for {other}. Remove it.")
    if adapt.levels and (case.noise or case.state):
        raise problem(
            "adapt.levels",
            "With `state` or `noise`, the run has to choose its mesh. Remove it.",
        )
    if adapt.lowering and adapt.strategy != "balanced":
        raise problem("adapt.lowering", "applies only to `strategy: balanced`. Remove it.")
    if not by_cost:
        adapt.alpha0 = adapt.alpha0 or max(1.0, case.alpha)
        return
    if adapt.strategy in PAPER_STRATEGIES:
        raise problem(
            "adapt.strategy",
            f"`{adapt.strategy}` keeps to the paper's problem and tolerances, and takes no "
            f"`{case.keys_of_cost[0]}`. Use `balanced` or `fixed`.",
        )
    if in_norm := adapt.model_fields_set & {"tol_h", "rtol_h", "tol_alpha", "rtol_alpha"}:
        raise problem(
            f"adapt.{min(in_norm)}",
            "is in the paper's norm, but this run is judged by J. Use rtol_cost.",
        )


def _check_data(case: CaseKeys) -> None:
    if case.target is None and case.sensors is None and not case.has_wall_target:
        raise problem("target", "is required. Add it, or `sensors`, or a wall's `target`.")
    only_with(case, case.target is not None, "a case with a `target`", "observe")
    if case.noise or case.actuators:
        for key in ("alpha0", "lowering"):
            if getattr(case.adapt, key):
                raise problem(
                    f"adapt.{key}",
                    "has no use, as with actuators, or with α from the noise, "
                    "α_h is α throughout. Remove it.",
                )
    if case.noise:
        for place, field in formulas(case):
            is_gaussian = getattr(field, "kind", None) == "gaussian"
            if is_gaussian or (field.expression and parse(field.expression).has_alpha):
                what = "`gaussian`" if is_gaussian else "the formula"
                name = ".".join(map(str, place))
                raise problem(name, f"{what} depends on α, so α cannot come from the noise.")


def _check_without_alpha(case: CaseKeys) -> None:
    limited: list[Actuator | Control] = [*case.actuators.values()] or [case.control or Control()]
    if case.scheme or any(keys.lower is None or keys.upper is None for keys in limited):
        bounds = "every actuator" if case.actuators else "the `control`"
        raise problem(
            "alpha",
            "can be 0 only for a control with two bounds. Without them, J may have no optimum, as "
            f"f can grow without limit. Give {bounds} a `lower` and an `upper`, or use α > 0.",
        )
    if case.adapt.strategy == "fixed" and not case.actuators:
        raise problem(
            "adapt.strategy",
            "`fixed` solves with α_h = α, which cannot be done for α = 0. Use `balanced`.",
        )
    for place, field in formulas(case):
        if getattr(field, "kind", None) == "boundary_layer":
            raise problem(".".join(map(str, place)), "`boundary_layer` needs α > 0. Write 1.")


def check_and_complete(case: CaseKeys) -> None:
    """Raise for keys that do not go together, and fill in the strategy and its start."""
    if not case.scheme:
        _check_data(case)
    if case.alpha == 0:
        _check_without_alpha(case)
    _check_strategy(case)
