"""Tags on facets inside the mesh. A `value` holds on them, as in FEniCS, and nothing else does."""

from dataclasses import replace

import numpy as np

from adareg.case.fields import Evaluable
from adareg.geometry.labels import UNUSED, facet_sides
from adareg.settings.case import Case
from adareg.settings.fields import formulas
from pipeline_src.errors import warn
from pipeline_src.geometry.cells import Mesh

FEW = 4
"""So few facets may be most of a tiny mesh's, and still be meant."""


def with_inner_labels(mesh: Mesh) -> Mesh:
    """The mesh with `inner_label`, which has the tagged inner facets for a scheme's p.dS."""
    if (labels := mesh.labels.get("facet_label")) is None:
        return mesh
    has_tags = np.array(list(map(bool, labels.tags)))[labels.numbers]
    numbers = np.where(has_tags & (facet_sides(mesh) > 0), labels.numbers, UNUSED)
    return replace(mesh, labels=mesh.labels | {"inner_label": replace(labels, numbers=numbers)})


def with_inner_facets_chosen(mesh: Mesh, case: Case, evaluable: Evaluable) -> Mesh:
    """An inner facet keeps its label, in one of its two cells, only if a value holds on it."""
    if (labels := mesh.labels.get("facet_label")) is None:
        return mesh
    sides = facet_sides(mesh)
    is_inner = sides == 1
    is_used = sides == 0
    for key, region in formulas(case):
        acts_on_facets = case.control and case.control.boundary and key[0] == "control"
        if not ((key[0] == "boundary" or acts_on_facets) and getattr(region, "tag", None)):
            continue
        where = evaluable(key)
        has_tag = is_inner & (where.of_labels(labels.numbers) != 0)
        count = has_tag.sum()
        if not count:
            continue
        if case.scheme and not (case.boundary or [])[int(key[1])].value:
            continue  # its forms may use them
        if not (case.boundary and key[0] == "boundary" and case.boundary[int(key[1])].value):
            reason = "Only a `value` can hold inside the mesh"
        elif count > max(is_inner.sum() / 2, FEW):
            reason = "They are most of all, as when one number fills the gaps between the tags"
        else:
            is_used |= has_tag
            continue
        warn(str(where.error(f"has {count} inner facet(s). {reason}, so they are left out.")))
    chosen = replace(labels, numbers=np.where(is_used, labels.numbers, UNUSED))
    return replace(mesh, labels=mesh.labels | {"facet_label": chosen})
