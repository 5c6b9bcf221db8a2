"""The names of actuators in a picture, placed so that none is printed over another."""

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox
import numpy as np

from adareg.plots.answer.cut import HALO

OFFSETS = (20, -20, 36, -36)
"""In points above its actuator: the places for a name, in the order in which they are tried."""


def _has_found_a_place(name: Annotation, taken: list[Bbox], renderer: RendererBase) -> bool:
    for offset in OFFSETS:
        name.xyann = (0, offset)
        if not (box := name.get_window_extent(renderer).padded(2)).count_overlaps(taken):
            taken.append(box)
            return True
    return False


class _Placer(Artist):
    """Moves the names just before they are drawn, as only then is the size of the picture known.

    If one finds no place, all are left out, as the others could be taken for it.
    """

    def __init__(self, names: list[Annotation]) -> None:
        super().__init__()
        self._names = names

    def draw(self, renderer: RendererBase) -> None:
        taken: list[Bbox] = []
        for name in self._names:
            name.set_visible(True)
        if not all(_has_found_a_place(name, taken, renderer) for name in self._names):
            for name in self._names:
                name.set_visible(False)


def add_names(ax: Axes, texts: list[str], centres: np.ndarray) -> None:
    """Write each text beside its centre (actuator, 2)."""
    names = []
    for text, centre in zip(texts, centres, strict=True):
        names.append(name := ax.annotate(text, centre, (0, 0), textcoords="offset points"))
        name.set(ha="center", va="center", path_effects=HALO, zorder=6, in_layout=False)
    ax.add_artist(_Placer(names))
