"""The defaults of a case that depend on which estimators its scheme has."""

from adareg.problems.scheme.definition import Scheme
from adareg.settings.case import Case


def settled_case(case: Case, scheme: Scheme) -> Case:
    """The case with its strategy and its refinement. Raises `Mistake` if one lacks an estimator."""
    adapt = case.adapt.model_copy()
    if scheme.eta_alpha is not None:
        adapt.strategy = adapt.strategy or "equidistribute"
    elif adapt.strategy not in (None, "fixed"):
        problem = (
            f"is missing, and the strategy `{adapt.strategy}` needs it. Add it, or use `fixed`."
        )
        raise scheme.mistake("eta_alpha", problem)
    else:
        adapt.strategy = "fixed"

    is_asked = "refine" in adapt.model_fields_set or adapt.tol_h or adapt.coarsen
    adapt.refine = adapt.refine  # which makes it one of the keys that are given
    if scheme.eta_h is None and not (adapt.estimator or adapt.levels or adapt.refine == "none"):
        if is_asked:
            raise scheme.mistake(
                "eta_h",
                "is missing, and refining to a tolerance needs it. Add it, or set adapt.refine to "
                "`none`, or to `uniform` with adapt.levels.",
            )
        adapt.refine = "none"
    return case.model_copy(update={"adapt": adapt})
