"""What each boundary condition and region matched on the starting mesh."""

from collections.abc import Mapping
from itertools import cycle, islice
from typing import Any

from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
import numpy as np

from adareg.geometry.arrays import outlines
from adareg.plots.labels import plain
from adareg.plots.style import WIDTH
from pipeline_src.geometry.cells import Mesh, facet_corners

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#f0e442"]


def _shapes(ax: Any, corners: np.ndarray, colours: Any, width: float = 0.2) -> None:
    """Facets, or cells in 1D and 2D."""
    style = {"facecolors": colours, "edgecolors": (0, 0, 0, 0.25), "linewidths": width}
    dim = corners.shape[2]
    n_corners = corners.shape[1]
    if dim == 3:
        ax.add_collection3d(Poly3DCollection(outlines(corners), **style))
    elif n_corners == 1:
        ax.scatter(corners[:, 0, 0], 0 * corners[:, 0, 0], 80, colours, zorder=3)
    elif n_corners == 2:
        lines = np.pad(corners, [(0, 0), (0, 0), (0, 2 - dim)])
        ax.add_collection(LineCollection(list(lines), colors=colours, linewidths=4, zorder=2))
    else:
        ax.add_collection(PolyCollection(list(outlines(corners)), **style))


def _panel(figure: Figure, place: tuple[int, int, int], mesh: Mesh, behind: bool) -> Any:
    ax: Any = figure.add_subplot(*place, projection="3d" if mesh.dim == 3 else None)
    low, high = mesh.x.min(axis=0), mesh.x.max(axis=0)
    for name, a, b in zip("xyz", low, high, strict=False):
        margin = 0.03 * (b - a)
        ax.set(**{f"{name}lim": (a - margin, b + margin), f"{name}label": f"${name}$"})
    ax.grid(False)
    if mesh.dim == 3:
        ax.set_box_aspect(high - low, zoom=0.85)
        ax.locator_params(nbins=3)
        ax.view_init(*((-25, 120) if behind else (25, -60)))
    else:
        ax.set(**({"aspect": "equal"} if mesh.dim == 2 else {"yticks": [], "ylim": (-1, 1)}))
        _shapes(ax, mesh.x[mesh.cells], "0.93")
    return ax


def regions(
    figure: Figure,
    mesh: Mesh,
    facets: np.ndarray,
    conditions: Mapping[str, np.ndarray],
    on_facets: Mapping[str, np.ndarray],
    in_cells: Mapping[str, np.ndarray],
) -> None:
    """`facets` are the boundary's corners. Each mapping gives shares of the facets or the cells."""
    sides = [False, True] if mesh.dim == 3 else [False]
    count = len(sides) * (1 + len(on_facets)) + len(in_cells)
    columns = min(count, 2)
    extent = np.ptp(mesh.x, axis=0)
    rows = -(-count // columns)
    aspect = [0.2, np.clip(extent[-1] / extent[0], 0.3, 1.2), 0.9][mesh.dim - 1]
    figure.set_size_inches(WIDTH, rows * (0.85 * aspect * WIDTH / max(columns, 1.5) + 0.7) + 0.5)
    places = ((rows, columns, number + 1) for number in range(count))
    palette = to_rgba_array([*islice(cycle(COLOURS), len(conditions) - 1), "0.6"])

    by_facet = {"Boundary conditions": palette[np.argmax(list(conditions.values()), axis=0)]}
    for name, share in on_facets.items():
        by_facet[name] = np.where(share[:, None], to_rgba(COLOURS[1]), to_rgba("0.8"))
    for title, colours in by_facet.items():
        for behind in sides:
            ax = _panel(figure, next(places), mesh, behind)
            _shapes(ax, facets, colours)
            ax.set_title(f"{plain(title)}, from behind" if behind else plain(title))
    for name, share in in_cells.items():
        ax = _panel(figure, next(places), mesh, False)
        corners = mesh.x[mesh.cells[share > 0]]
        colours = np.tile(to_rgba(COLOURS[1]), (len(corners), 1))
        colours[:, 3] = share[share > 0].clip(0.2, 1)
        if mesh.dim == 3:
            _shapes(ax, facets, (0, 0, 0, 0), 0.1)
            faces = corners[:, facet_corners(mesh.cell_type)]
            corners = faces.reshape(-1, *faces.shape[2:])
            colours = colours.repeat(faces.shape[1], axis=0)
        _shapes(ax, corners, colours)
        ax.set_title(plain(name))
    keys = zip(conditions, palette, strict=True)
    used = [Patch(color=c, label=plain(name)) for name, c in keys if conditions[name].any()]
    figure.legend(handles=used, loc="outside lower center", ncols=3)
