"""A row of panels that shows any iteration on the same axes, for stills and videos."""

from dataclasses import dataclass
from typing import Any

from matplotlib.artist import Artist
from matplotlib.figure import Figure
import numpy as np

from adareg.plots import views
from adareg.plots.fields import TARGET_LINE, columns
from adareg.plots.history import TIGHT
from adareg.plots.probe import Probe
from adareg.plots.style import WIDTH, log_scale, panels, positive
from adareg.plots.views import MeshLines
from adareg.report.quantities import quantity
from adareg.storage.linear_fields import LinearFields, linearised
from adareg.storage.run import Run

PIXELS = 360
"""Along the longer side of a picture in a frame."""
SMALLEST_CELL = 1 / 70
"""The edges of cells below this share of a picture's width would change its colours."""
DECADES_BELOW = 5
"""How far below the last iteration's largest cell estimator the scale reaches."""


@dataclass(frozen=True)
class AxisRanges:
    """Ranges that hold for all the iterations shown."""

    alpha_h: tuple[float, float]
    eta: tuple[float, float]
    u: tuple[float, float]
    estimators: list[str]
    final: LinearFields

    @classmethod
    def of(cls, run: Run, iterations: list[int]) -> "AxisRanges":
        """The ranges of these iterations of a run."""
        final = linearised(run, run.final)
        is_refined = run.case["adapt"]["refine"] != "none"
        estimators = ["eta_h", "eta_alpha"] if is_refined else ["eta_alpha"]
        peaks, troughs = [], []
        curves = ("target", "u_exact") if run.dim == 1 else ()
        u = [final.by_vertex[name] for name in curves if name in final.by_vertex]
        for number in iterations:
            etas = np.concatenate([run.field(name, number) for name in estimators])
            peaks.append(etas.max())
            troughs.append(etas[etas > 0].min(initial=np.inf))
            state = run.field("u", number)
            u.append(np.array([state.min(), state.max()]))
        peaks = [peak for peak in peaks if peak > 0] or [1.0]
        values = np.concatenate(u)
        values = values[np.isfinite(values)]
        alpha_h = (
            min(run.alpha or np.inf, run.history.alpha_h_min.min()),
            run.history.alpha_h_max.max(),
        )
        # A curve has to stay on its axis. In a picture, the last colour stands for all below it.
        lowest = min(*troughs, min(peaks) / 10) if run.dim == 1 else min(peaks) / 10**DECADES_BELOW
        eta = lowest, max(peaks)
        return cls(alpha_h, eta, (values.min(), values.max()), estimators, final)


class CurveFrame:
    """α_h, the estimators and u_h in 1D, as curves. A further panel gets the cells' widths."""

    def __init__(self, axes: np.ndarray, run: Run, limits: AxisRanges) -> None:
        self._run = run
        left, middle, right = axes[:3]
        if run.alpha:
            left.axhline(run.alpha, color="0.2", linestyle="--", linewidth=0.8, label=r"$\alpha$")
        labels = views.LABELS | {"h": "$h_T$"}
        homes = {"alpha_h": left, **dict.fromkeys(limits.estimators, middle), "u": right}
        for name in views.sets_of(run):
            homes[name] = axes[3]
            views.name_sets(axes[3])
        if len(axes) > columns(run):
            homes["h"] = axes[-1]
            h = quantity(run, "h_min").min(), quantity(run, "h").max()
            axes[-1].set_ylim(views.padded(*h, log=True))
            log_scale(axes[-1])
        self._lines = {n: ax.plot([], [], label=labels[n])[0] for n, ax in homes.items()}
        if "u_exact" in limits.final.by_vertex:
            exact = views.curve(limits.final, "u_exact")
            right.plot(*exact, color="C1", linestyle="--", label="$u$", zorder=3)
        if "target" in limits.final.by_vertex:
            right.plot(*views.curve(limits.final, "target"), **TARGET_LINE)
        self._lines["eta_alpha"].set_color("C1")
        for ax, span in ((left, limits.alpha_h), (middle, limits.eta)):
            ax.set_ylim(views.padded(*span, log=True))
            log_scale(ax)
        right.set_ylim(views.padded(*limits.u))
        for ax in axes:
            ax.set(xlabel="$x$", xlim=(limits.final.mesh.x.min(), limits.final.mesh.x.max()))
        self.artists: list[Artist] = list(self._lines.values())

    def show(self, iteration: int) -> None:
        """Put this iteration's data into the curves."""
        data = self._run.iteration(iteration, self._lines)
        fields = linearised(self._run, data)
        mesh = self._run.mesh(data)
        widths = LinearFields(mesh, {}, {"h": views.cell_sizes(mesh)})
        for name, line in self._lines.items():
            x, y = views.curve(widths if name == "h" else fields, name)
            line.set_data(x, y if name in ("u", "active_set") else positive(y))


class PictureFrame:
    """α_h with the mesh, an estimator and u_h in 2D, or in a slice in 3D."""

    def __init__(self, axes: np.ndarray, run: Run, limits: AxisRanges) -> None:
        self._run = run
        self._mesh_number = -1
        self._window = views.Window.around(limits.final.mesh).through(views.focus(limits.final), 2)
        spans = {"alpha_h": limits.alpha_h, limits.estimators[0]: limits.eta, "u": limits.u}
        spans |= dict.fromkeys(views.sets_of(run), (0, 1))
        self._images = {}
        for ax, (name, span) in zip(axes, spans.items(), strict=True):
            scale = views.colour_scale(name, *span)
            image = views.picture(ax, self._window, np.ones((2, 2)), scale)
            image.set_interpolation_stage("data")  # the same picture, in half the time
            views.add_colour_bar(image)
            self._images[name] = image
            ax.set_title(", ".join(filter(None, [views.LABELS[name], self._window.caption])))
        self._overlay = MeshLines(axes[0], self._window, "white", SMALLEST_CELL)
        self.artists: list[Artist] = [*self._images.values(), self._overlay.artist]

    def show(self, iteration: int) -> None:
        """Put this iteration's data into the pictures."""
        data = self._run.iteration(iteration, self._images)
        fields = linearised(self._run, data)
        if self._run.mesh_number(iteration) != self._mesh_number:
            self._mesh_number = self._run.mesh_number(iteration)
            self._probe = Probe(fields.mesh, self._window.grid(PIXELS))
            if self._run.dim == 2:
                self._overlay.show(self._run.mesh(data))
        for name, image in self._images.items():
            image.set_data(views.sample(self._probe, fields, name))


def frame(axes: np.ndarray, run: Run, limits: AxisRanges) -> CurveFrame | PictureFrame:
    """The kind of frame that suits the run's dimension, still empty."""
    return (CurveFrame if run.dim == 1 else PictureFrame)(axes, run, limits)


def add_legends(axes: np.ndarray) -> None:
    """Put a legend above each panel that has labelled curves."""
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
    for ax in axes:
        if ax.get_legend_handles_labels()[1]:
            ax.legend(ncols=3, fontsize="medium", borderaxespad=0.1, **above, **TIGHT)


def stills(figure: Figure, run: Run, count: int) -> None:
    """Iterations spread evenly from early in the run to its end."""
    last = run.n_solves - 1
    iterations = sorted({round(last * share) for share in np.linspace(1, 0.1, count)})
    has_widths = run.dim == 1 and run.case["adapt"]["refine"] != "none"
    axes = panels(figure, len(iterations), columns(run) + has_widths, 1.45 if has_widths else 1.65)
    limits = AxisRanges.of(run, iterations)
    figure.set_figwidth(WIDTH * columns(run) / 3)
    for row, iteration in zip(axes, iterations, strict=True):
        frame(row, run, limits).show(iteration)
        row[0].set_ylabel(f"Iteration {iteration}")
    for ax in axes[:-1].flat:
        ax.set_xlabel("")
    add_legends(axes[0])
