"""A run's estimators, effectivity and α_h by iteration."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
import numpy as np

from adareg.plots.labels import ETA, ETA_ALPHA, ETA_H, quantity_label
from adareg.plots.style import effectivity_guide, letter, log_scale, panels, positive
from adareg.storage.run import Run

PARTS = ("R_z", "R_u", "J_z", "J_u")
"""Those of the paper's η_h, which other problems need not have."""
LINES = ["-", "--", "-.", ":", "-"]
TIGHT = {"columnspacing": 0.8, "handlelength": 1.6, "handletextpad": 0.4}


def _lines(ax: Axes, run: Run, title: str, curves: dict[str, np.ndarray]) -> None:
    marker = "." if run.n_solves < 30 else ""
    for (label, values), line in zip(curves.items(), LINES, strict=False):
        ax.plot(run.history.iteration, positive(values), line, marker=marker, label=label)
    ax.set(title=title, xlabel="Iteration")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    log_scale(ax)


def draw_errors(ax: Axes, run: Run) -> None:
    """The two estimators, or for a run that is judged by J the parts of its error."""
    history = run.history
    if run.traits.is_judged_by_cost:
        squares = {"mesh": "eta_h", "gap": "eta_alpha", "tolerance": "tol_h"}
        errors = {label: history[name] ** 2 for label, name in squares.items()}
        errors |= {"penalty": history.penalty} if "penalty" in history else {}
        _lines(ax, run, "Errors of $J$", {label: e for label, e in errors.items() if e.any()})
    else:
        _lines(ax, run, "Estimators", {ETA_H: history.eta_h, ETA_ALPHA: history.eta_alpha})


def draw_mesh_size(ax: Axes, run: Run) -> None:
    """The number of vertices."""
    _lines(ax, run, "Mesh", {"vertices": run.history.n_vertices})


def draw_ranges(ax: Axes, run: Run) -> None:
    """The least, the mean and the largest α_h, beside α."""
    history = run.history
    ranges = {rf"{name} $\alpha_h$": history[f"alpha_h_{name}"] for name in ("max", "mean", "min")}
    _lines(ax, run, "Parameter ranges", ranges)
    if run.alpha:
        ax.axhline(run.alpha, color="0.35", linestyle=":", linewidth=0.9, label=r"$\alpha$")


def draw_history(axes: np.ndarray, run: Run) -> None:
    """Into four panels."""
    history = run.history
    if "error" in history and not run.traits.is_judged_by_cost:
        error = quantity_label("error", [run])
        _lines(axes[0], run, "Error and estimator", {ETA: run.estimator, error: history.error})
        _lines(axes[1], run, "Effectivity", {f"{ETA} / {error}": run.effectivity})
        if run.dim == run.case["degree"] == 1 and not run.traits.has_own_forms:
            effectivity_guide(axes[1])
    else:
        draw_errors(axes[0], run)
        draw_mesh_size(axes[1], run)
    if run.traits.is_judged_by_cost:
        work = {"Newton steps": history.linear_solves}
        _lines(axes[2], run, "Work", work | {"Krylov iterations": history.solver_iterations})
    elif run.traits.has_own_forms:
        _lines(axes[2], run, "Cost", {"$J$": history.J})
    else:
        parts = {f"${name}$": history[name] for name in PARTS if name in history}
        has_own = run.case["adapt"].get("estimator")
        title = "Parts of the built-in estimator" if has_own else "Estimator components"
        _lines(axes[2], run, title, parts | {ETA_ALPHA: history.eta_alpha})
    draw_ranges(axes[3], run)
    for ax in axes[:2]:
        ax.legend()
    for ax in axes[2:]:  # crowded, so their legends get a strip of their own
        if ax.get_yscale() == "log":
            low, high = ax.get_ylim()
            ax.set_ylim(top=high * (high / low) ** 0.13)
        ax.legend(ncols=5, loc="upper center", **TIGHT)


def history(figure: Figure, run: Run) -> None:
    """The kind `history`."""
    axes = panels(figure, 2, 2, 2.25)
    draw_history(axes.ravel(), run)
    letter(axes)
