"""Reads the files of a case's fields, each for the part of the mesh where it is used."""

from pathlib import Path

import numpy as np

from adareg.case.fields import Evaluable, Loaded
from adareg.readers.data.files import read_data
from adareg.readers.data.support import Support, everywhere, in_region
from adareg.settings.case import Case
from adareg.settings.document import Key
from adareg.settings.fields import FieldSettings, formulas
from pipeline_src.geometry.cells import Mesh


def _support(key: Key, case: Case, mesh: Mesh, evaluable: Evaluable) -> Support:
    given = dict(formulas(case))
    if key[0] == "boundary":
        *earlier, own = (evaluable(("boundary", n, "where")) for n in range(int(key[1]) + 1))

        def holds(x: np.ndarray, labels: np.ndarray) -> np.ndarray:
            is_taken = np.any([where(x, labels) for where in earlier], axis=0)
            return np.asarray(own(x, labels) * ~is_taken)

        return in_region(mesh, holds, on_boundary=True)
    deciding = [("observe",)] if key == ("target",) else [(key[0], "where"), (key[0], "boundary")]
    for region in deciding:
        if region in given:
            return in_region(mesh, evaluable(region), on_boundary=region[-1] == "boundary")
    return everywhere(mesh)


def load_files(case: Case, mesh: Mesh, evaluable: Evaluable, loaded: Loaded) -> None:
    """Adds them to `loaded`, where `evaluable` finds them."""
    # The target comes last, as it is used only where `observe` is not 0.
    for key, field in sorted(formulas(case), key=lambda pair: pair[0] == ("target",)):
        if isinstance(field, FieldSettings) and field.file:
            path = Path(field.file)
            support = _support(key, case, mesh, evaluable)
            name = ".".join(map(str, key))
            parts = case.components(key, mesh.dim)
            for axis, part in enumerate(parts):
                along = axis if len(parts) > 1 else None
                loaded[part] = read_data(
                    path, support, field.variable, field.extent, name, along, field.columns
                )
