"""What there is to show of a run's answer. Files of earlier releases have less of it."""

from functools import cached_property

import numpy as np

from adareg.geometry.labels import facet_sides
from adareg.plots.answer.walls import Wall
from adareg.storage.layout import AT_LOWER, AT_UPPER, AT_ZERO, FREE, OUTSIDE
from adareg.storage.linear_fields import linearised
from adareg.storage.run import Run
from pipeline_src.geometry.cells import facet_corners

HELD = {
    AT_LOWER: ("$f$ at its lower bound", ".."),
    AT_UPPER: ("$f$ at its upper bound", "////"),
    AT_ZERO: ("$f$ held at 0 by sparsity", "\\\\"),
}
"""For each way of being held, its name and its hatching."""
AT_LIMIT = "$u$ at its limit"
LIMIT_COLOUR = "#d5008f"
NOTHING = 1e-4
"""A control below this share of its largest value is only rounding."""


class Scene:
    """The fields and regions of a run's answer, ready to draw."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.results = run.results
        fields = linearised(run, run.final)
        self.mesh = fields.mesh
        self.by_cell = fields.by_cell
        self.f = fields.by_vertex["f"]
        self.u = fields.by_vertex.get("u_achieved", fields.by_vertex["u"])
        self.d = None if "u_1" in fields.by_vertex else fields.by_vertex.get("target")
        self.z = fields.by_vertex["z"] if run.traits.has_own_forms and self.d is None else None
        """The adjoint, if it stands in the place of a miss that only the scheme could tell."""
        self.symbols = {n: f"$|{n}|$" if f"{n}_1" in fields.by_vertex else f"${n}$" for n in "uzf"}
        """A vector is shown by its magnitude."""
        self.on_boundary = "boundary" in run.case.get("control", {})
        self.sensors = self.results.get("sensors/x", np.empty((0, run.dim)))
        self.readings = self.results.get("sensors/value", np.empty(0))
        self.misses = self.results.get("sensors/u", np.empty(0)) - self.readings

    @cached_property
    def sets(self) -> np.ndarray:
        """The active sets. Earlier releases call a control free where it is 0 but for rounding."""
        sets = self.by_cell.get("active_set", np.full(len(self.mesh.cells), FREE))
        f = np.abs(self.f[self.mesh.cells]).max(axis=1)
        is_nothing = f <= NOTHING * f.max()
        for side in (AT_LOWER, AT_UPPER):
            if self.run.case.get("control", {}).get("lower" if side < 0 else "upper") == 0:
                sets = np.where(is_nothing & (sets == FREE), side, sets)
        return np.asarray(sets)

    @cached_property
    def regions(self) -> dict[str, np.ndarray]:
        """The cells of each region, by its name. One that is the whole domain is left out."""
        regions = {}
        if not self.on_boundary:
            regions["actuators" if "q" in self.results else "control region"] = self.sets != OUTSIDE
        if (w := self.by_cell.get("observe")) is not None:
            regions["observed" if w.min() == 0 else "weighted more"] = w > (w.min() + w.max()) / 2
        if (at_limit := self.by_cell.get("at_limit")) is not None:
            regions["region of the limits"] = at_limit != OUTSIDE
        return {name: cells for name, cells in regions.items() if cells.any() and not cells.all()}

    @cached_property
    def at_limit(self) -> np.ndarray:
        """True for each cell in which the state reaches a limit."""
        return np.isin(self.by_cell.get("at_limit", 0 * self.sets), [AT_LOWER, AT_UPPER])

    @cached_property
    def is_observed(self) -> np.ndarray:
        """True for each cell in which the misfit has a weight."""
        return np.asarray(self.by_cell.get("observe", np.ones(len(self.sets))) > 0)

    @cached_property
    def controlled(self) -> tuple[Wall, np.ndarray]:
        """The wall that a boundary control acts on, and f at the corners of its pieces."""
        if "controlled/x" in self.results:
            return Wall(self.results["controlled/x"]), self.results["controlled/f"]
        # Earlier releases store only its cells. One in a corner has a facet on the next wall too,
        # where f soon ends.
        cells, local = np.nonzero((facet_sides(self.mesh) == 0) & (self.sets != OUTSIDE)[:, None])
        vertices = self.mesh.cells[cells[:, None], facet_corners(self.mesh.cell_type)[local]]
        count = np.count_nonzero(self.f[vertices], axis=1)
        most = np.zeros(len(self.sets), dtype=int)
        np.maximum.at(most, cells, count)
        vertices = vertices[count == most[cells]]
        return Wall(self.mesh.x[vertices]), self.f[vertices]

    @cached_property
    def observed(self) -> Wall | None:
        """The walls that have a target."""
        x = self.results.get("observed/x", np.empty(0))
        return Wall(x) if x.size else None

    @property
    def wall_misses(self) -> np.ndarray:
        """u − d at the corners of their pieces."""
        if self.observed is None:
            return np.empty(0)
        return np.asarray(self.results["observed/u"] - self.results["observed/target"])

    @cached_property
    def focus(self) -> np.ndarray:
        """The middle of where the control is strongest."""
        f = np.abs(np.nan_to_num(self.f))
        strong = self.mesh.x[f >= f.max() / 2]
        return np.asarray(strong[np.abs(strong - np.median(strong, axis=0)).sum(axis=1).argmin()])
