"""A fault in a reader is not blamed on the file, and a damaged file is no fault of ours."""

import random
import re

import meshio
import numpy as np
import openpyxl
from PIL import Image
import pytest
import xarray as xr

from adareg import InputError
from adareg.readers.data.files import read_data
from adareg.readers.data.support import everywhere
from pipeline_src.geometry.shapes import unit_box

SQUARE = unit_box("triangle", 2)
MESHES = {
    "a.msh": {"file_format": "gmsh22", "binary": False},
    "a.xdmf": {"data_format": "XML"},
    "a.inp": {},
    "a.xml": {},
}


def written(path):
    if path.name in MESHES:
        x = np.pad(SQUARE.x, [(0, 0), (0, 1)])
        mesh = meshio.Mesh(x, [("triangle", SQUARE.cells)], {"d": x[:, 0]})
        meshio.write(path, mesh, **MESHES[path.name])
    elif path.suffix == ".png":
        Image.new("L", (2, 2)).save(path)
    elif path.suffix == ".nc":
        xr.Dataset({"d": (("x", "y"), np.eye(2))}, {"x": [0, 1], "y": [0, 1]}).to_netcdf(path)
    else:
        openpyxl.Workbook().save(path)
    return path


@pytest.mark.parametrize("fault", [KeyError, TypeError, ValueError])
@pytest.mark.parametrize(
    ("name", "helper"),
    [
        ("a.msh", "meshes.gmsh.rows_of"),
        ("a.xdmf", "meshes.xdmf.check_count"),
        ("a.inp", "meshes.abaqus.blocks_of"),
        ("a.png", "data.image._grey"),
        ("a.nc", "data.netcdf.chosen"),
        ("a.xlsx", "tables.workbook.StringIO"),
    ],
)
def test_a_fault_of_ours_is_called_that(name, helper, fault, tmp_path, monkeypatch):
    def broken(*arguments):
        raise fault("a slip")

    monkeypatch.setattr(f"adareg.readers.{helper}", broken)
    with pytest.raises(InputError, match=r"at adareg/readers/.*a fault in adareg") as refusal:
        read_data(written(tmp_path / name), everywhere(SQUARE))
    assert isinstance(refusal.value.__cause__, fault)
    assert not re.search("damaged|not a whole|again", str(refusal.value))


@pytest.mark.parametrize("name", MESHES)
def test_a_file_with_a_wrong_word_is_never_called_a_fault_of_ours(name, tmp_path):
    text = (path := written(tmp_path / name)).read_text()
    words = list(re.finditer(r"[\w.+-]+", text))
    choose = random.Random(0).choice
    refusals = []
    for _ in range(150):
        word = choose(words)
        path.write_text(text[: word.start()] + choose(["", "x", "-1", "99"]) + text[word.end() :])
        try:
            read_data(path, everywhere(SQUARE))
        except InputError as refusal:
            refusals.append(str(refusal))
    assert len(set(refusals)) > 1
    assert [refusal for refusal in refusals if "a fault in adareg" in refusal] == []
