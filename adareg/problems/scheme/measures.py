"""UFL's measures dx, ds and dS, which here also take the name or the number of a tag."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import dolfinx
import numpy as np
import ufl

from adareg.geometry.labels import UNUSED, Tags, labels_with
from adareg.quadrature import TaggedCellData
from pipeline_src.fem import DistributedMesh

LABELS = {"cell": "cell_label", "exterior_facet": "facet_label", "interior_facet": "inner_label"}
"""The cell data that has the labels of each type of integral."""
PLACES = {"cell": "cell", "exterior_facet": "boundary facet", "interior_facet": "inner facet"}

type Subdomain = Callable[[Any], tuple[tuple[int, ...], dolfinx.mesh.MeshTags]]
"""Gives the labels that one or several tags stand for, and the entities' labels."""


class TaggedMeasure(ufl.Measure):
    """A measure whose subdomains are the mesh's tags."""

    subdomain: Subdomain

    def __call__(self, subdomain_id: Any = None, *others: Any, **keywords: Any) -> ufl.Measure:
        is_tag = isinstance(subdomain_id, str | int | np.integer | tuple | list)
        if is_tag and subdomain_id != "everywhere" and "subdomain_data" not in keywords:
            subdomain_id, keywords["subdomain_data"] = self.subdomain(subdomain_id)
        plain = super().__call__(subdomain_id, *others, **keywords)
        return _tagged(plain, self.subdomain)


def _tagged(plain: ufl.Measure, subdomain: Subdomain) -> TaggedMeasure:
    where = plain.ufl_domain(), plain.subdomain_id(), plain.metadata(), plain.subdomain_data()
    measure = TaggedMeasure(plain.integral_type(), *where)
    measure.subdomain = subdomain
    return measure


def _labelled(mesh: DistributedMesh, cell_data: TaggedCellData, kind: str) -> dolfinx.mesh.MeshTags:
    labels = cell_data.by_cell[LABELS[kind]]
    if kind == "cell":
        cells = np.arange(mesh.n_owned, dtype=np.int32)
        return dolfinx.mesh.meshtags(mesh.dolfinx, mesh.dim, cells, labels.astype(np.int32))
    if kind == "exterior_facet":
        facets = mesh.boundary
    else:
        facets = mesh.facets(*np.nonzero(labels != UNUSED))
    numbers, first = np.unique(facets.numbers, return_index=True)
    values = labels[facets.cells, facets.local][first].astype(np.int32)
    return dolfinx.mesh.meshtags(mesh.dolfinx, mesh.dim - 1, numbers, values)


def measure(
    kind: str, mesh: DistributedMesh, cell_data: TaggedCellData, tags: Mapping[str, Tags]
) -> TaggedMeasure:
    """The measure of this type of integral on a mesh."""
    labelled = cache(lambda: _labelled(mesh, cell_data, kind))

    def subdomain(given: Any) -> tuple[tuple[int, ...], dolfinx.mesh.MeshTags]:
        chosen: set[int] = set()
        for tag in given if isinstance(given, tuple | list) else [given]:
            word = "cell" if kind == "cell" else "facet"
            labels = labels_with(str(tag), tags.get(LABELS[kind], []), word)
            if not mesh.all_ranks.any(np.isin(labelled().values, labels)):
                raise ValueError(
                    f"no {PLACES[kind]} has the tag `{tag}`. "
                    "Use p.ds on the boundary, and p.dS inside the mesh."
                )
            chosen.update(labels)
        return tuple(sorted(chosen)), labelled()

    return _tagged(ufl.Measure(kind, mesh.dolfinx), subdomain)


def with_subdomains(form: ufl.Form) -> ufl.Form:
    """The form with the labels on all of its integrals, as DOLFINx looks only at the first."""
    integrals = form.integrals()
    data = {i.integral_type(): i.subdomain_data() for i in integrals if i.subdomain_data()}
    for integral in integrals:
        if integral.subdomain_id() != "everywhere" and not integral.subdomain_data():
            raise ValueError("UFL's own measures know no tags. Use p.dx, p.ds or p.dS.")
    return ufl.Form([i.reconstruct(subdomain_data=data.get(i.integral_type())) for i in integrals])
