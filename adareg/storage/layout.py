"""The variables that the tool's files have beyond the paper's, with their long names."""

from pipeline_src.storage import layout

AT_LOWER = -1
FREE = 0
AT_UPPER = 1
AT_ZERO = 2
OUTSIDE = 3
"""The values of `active_set`."""

TOTALS = layout.FurtherVariables(
    history={
        **layout.PAPER_HISTORY,
        "coarsening": "1 if the run goes back to the starting mesh after this iteration",
    },
    results={
        "control_integral": ((), "∫ f over the control's region or boundary"),
        "state_min": ((), "least value of u_achieved at a node"),
        "state_max": ((), "largest value of u_achieved at a node"),
    },
)
WITH_OWN_ESTIMATOR = layout.FurtherVariables(
    history={
        **{
            name: text.replace("of η_h", "of eta_h_built_in")
            for name, text in TOTALS.history.items()
        },
        "eta_h_built_in": "the built-in η_h, which the user's estimator has replaced",
    },
    results=TOTALS.results,
)
# Released files have these long names. Their "whole step" is the global correction.
GENERAL = layout.FurtherVariables(
    history={
        **TOTALS.history,
        "J": "J of this iteration's control, where α_h is in the cost",
        "J_h": "J of the control F(z_h), before that is stored by its nodal values",
        "indicator_sum": "S, the sum of the local enriched step's indicators",
        "local_sum": "the same by the local step, where the whole step gave the indicators",
        "richer_dofs": "number of unknowns in the enriched space",
        "richer_step": "J* − J_h by the whole enriched step; NaN where that was not taken",
        "cost_calibration": "error of J by the whole enriched step, over indicator_sum",
        "control_calibration": "change of the control by the whole step, over the local one's",
        "adjoint_change": "relative change of z_h by the whole step, in the control region",
        "alpha_tried": "α of this iteration, where α is found from the noise",
        "next_alpha": "α that this iteration asks for",
        "rms_misfit": "weighted root mean square of the misfit, which has to equal the noise",
        "misfit_slope": "d log rms_misfit / d log α",
        "cost_change": "what next_alpha would change in J; NaN if it is far from alpha_tried",
        "gamma": "γ, the weight of the penalty on the state's excess over its limits",
        "next_gamma": "γ that this iteration asks for",
        "penalty": "½ γ ∫ excess²",
        "largest_excess": "largest excess of the state over its limits",
        "concavity": "share of J″ that a nonlinear equation takes away; NaN where not computed",
    },
    results={
        **TOTALS.results,
        "state_excess": ((), "largest excess of u_achieved over the state's limits"),
        "last_concavity": (
            (),
            "concavity at the end, if the equation is nonlinear; a minimum has < 1",
        ),
        "actuator": (("actuator",), "name of each actuator"),
        "q": (("actuator",), "setting of each actuator"),
        "actuator_x": (("actuator", "dim"), "centre of each actuator's profile"),
        "actuator_integral": (("actuator",), "each actuator's part of control_integral"),
        "sensors/name": (("sensor",), "name of each sensor, or else its number from 1"),
        "sensors/x": (("sensor", "dim"), "coordinates of each sensor"),
        "sensors/value": (("sensor",), "reading of each sensor"),
        "sensors/weight": (("sensor",), "weight of each sensor"),
        "sensors/u": (("sensor",), "u_achieved at each sensor"),
        "controlled/x": (("piece", "corner", "dim"), "flat pieces of the wall that f acts on"),
        "controlled/f": (("piece", "corner"), "f at their corners"),
        "observed/x": (("piece", "corner", "dim"), "flat pieces of the walls with a target"),
        "observed/u": (("piece", "corner"), "u_achieved at their corners"),
        "observed/target": (("piece", "corner"), "the target at their corners"),
    },
    cell_fields={
        "active_set": "where most of the cell's control is: −1 lower bound, 0 free, "
        "1 upper bound, 2 zero by sparsity, 3 outside its region",
        "at_limit": "whether u_achieved reaches a limit in the cell: −1 the lower, 0 none, "
        "1 the upper, 3 outside their region",
        "observe": "mean of the misfit's weight w over the cell",
        "material": "a number that cells with the same tags share",
    },
)
SCHEME = layout.FurtherVariables(
    history={
        **WITH_OWN_ESTIMATOR.history,
        "J": "the scheme's cost at this iteration's solution",
    }
)
DERIVED = (
    "estimator",
    "effectivity",
    "dim_V",
    "cumulative_unknowns",
    "unknowns_solved_for",
    "solves",
    "seconds",
    "work",
)
RESERVED = {
    *layout.HISTORY,
    *layout.SCALARS,
    *layout.SPECTRUM,
    *GENERAL.history,
    *GENERAL.results,
    *SCHEME.history,
    *DERIVED,
    *("h", "h_min", "run", "status", "vertices", "warnings", "experiment"),
} - {"error"}
"""The names that a run file, a table or a figure has a use for. A user may record an `error`."""
ALL_CELL_FIELDS = {**layout.CELL_FIELDS, **GENERAL.cell_fields}
LABELS = {
    "cell_label": "label of each cell; the attribute tags lists the tags of each label",
    "facet_label": "label of each facet of each cell, in Basix order",
}
