"""N different cases make N runs, whose names do not depend on where the project is."""

from functools import reduce
import re

from helpers import write_yaml
from hypothesis import given, settings
from hypothesis import strategies as st
import pytest

from adareg.settings.adapt import Adapt
from adareg.settings.case import Case
from adareg.settings.case_keys import Solver
from adareg.settings.domain import Domain
from adareg.settings.fields import Control, Equation, Sensors, State
from adareg.workflow.plan import Plan

FILES = ["east.vtu", "north.vtu", "one/d.csv", "two/d.csv", "d.csv", "../outside/d.csv"]
BASE = {"domain": {"file": "east.vtu"}, "target": 1, "alpha": 1e-3}
LONG = "x + " * 10
FIELDS = [
    2,
    "x",
    f"{LONG}x",
    f"{LONG}y",
    {"expression": "y"},
    *({"file": name} for name in FILES),
    {"file": "d.csv", "variable": "v"},
    *({"tags": {name: n}} for name in ("a.b", "a/b", "{a}", "1.5") for n in (1, 2)),
]
REGIONS = ["x < 1", "x > 1", {"tag": "a.b"}, {"tag": "a.c"}, {"tag": ["a", "b"]}]
CONDITIONS = [{"where": where, "value": n} for where in REGIONS[1:4] for n in (0, 1)]
FRACTIONS = [0.1, 0.1 + 1e-12, 0.25]
SQUARE = {"domain": {"shape": "square", "cells": 2}}
# For each key: different values, and what the case needs beside it.
KEYS = {
    "domain.file": (FILES, {}),
    "domain.tags": ([*FILES, FILES[:2], FILES[2:4], FILES[3:1:-1]], {}),
    "domain.scale": (FRACTIONS, {}),
    "domain.shape": (["square", "cube", "lshape"], SQUARE),
    "domain.cells": ([2, [2, 4], [4, 2]], {"domain": {"shape": "box", "size": [1, 1]}}),
    "domain.size": ([1, [1, 1], [1, 2]], {"domain": {"shape": "box", "cells": 2}}),
    "domain.cell_type": (["triangle", "quadrilateral"], SQUARE | {"adapt": {"refine": "none"}}),
    "target": ([*FIELDS, {"kind": "disc"}, {"kind": "disc", "radius": 0.2}], {}),
    "alpha": ([*FRACTIONS, {"noise": 1}, {"noise": 2}], {}),
    **{key: (["a/idea.py:f", "a/idea.py:g", "b/idea.py:f"], {}) for key in ("scheme", "record")},
    "degree": ([1, 2, 3], {}),
    "regularisation": (["l2", "energy"], {}),
    "observe": (FIELDS, {}),
    "boundary": ([*CONDITIONS, CONDITIONS[:2], CONDITIONS[1:3]], {}),
    "boundary.0.value": (FIELDS, {"boundary": [{"where": 1}]}),
    "equation.diffusion": ([*FIELDS, *([[f, 0], [0, 1]] for f in FIELDS)], {}),
    "equation.velocity": ([*FIELDS, *([1, f] for f in FIELDS)], {}),
    **{f"equation.{key}": (FIELDS, {}) for key in ("reaction", "start")},
    "equation.source": ([*FIELDS, "-u^3", "-u^5"], {}),
    **{f"control.{key}": (FIELDS, {}) for key in ("weight", "lower", "upper", "sparsity")},
    **{f"control.{key}": (REGIONS, {}) for key in ("where", "boundary")},
    "control.sets": (["flux", "value"], {"control": {"boundary": "x == 0"}}),
    "boundary.0.target": (FIELDS, {"boundary": [{"where": 1, "flux": 0}]}),
    "control.actuators": ([{n: {"profile": f}} for n in ("a.b", "a.c") for f in FIELDS], {}),
    "control.actuators.a.b.upper": (FRACTIONS, {"control": {"actuators": {"a.b": {"profile": 1}}}}),
    **{f"state.{key}": (FIELDS, {}) for key in ("lower", "upper")},
    "state.where": (REGIONS, {"state": {"upper": 1}}),
    "sensors.file": (FILES, {}),
    "sensors.variable": (["a", "b c", "b_c"], {"sensors": {"file": "d.csv"}}),
    "sensors.points": ([[[0, 0, 1]], [[0, 0], [1, 1]], [[0, 0, 1, 1]]], {}),
    "adapt.strategy": (["paper", "fixed", "balanced"], {}),
    "adapt.estimator": (["a/idea.py:f", "b/idea.py:f", "a/idea.py:g"], {}),
    "adapt.options": ([{"a": 1}, {"a": 2}, {"b": 1}], {}),
    "adapt.levels": ([1, 2], {"adapt": {"refine": "uniform"}}),
    "adapt.coarsen": ([True, False], {}),
    "exact": ([{"u": u, "z": z} for u in ("x", "1") for z in ("x", "0")], {}),
    "sensors.columns": ([{"x": 1}, {"x": 2}, {"y": "a"}], {"sensors": {"file": "d.csv"}}),
    "adapt.lowering": (["by_cell", "everywhere"], {"adapt": {"strategy": "balanced"}}),
    "adapt.exclude": (["always", "never"], {}),
    "adapt.refine": (["none", "uniform"], {}),
    "adapt.marking": (["maximum", "Dörfler"], {}),
    **{f"adapt.{key}": (FRACTIONS, {}) for key in ("alpha0", "rho", "theta")},
    **{f"adapt.{key}": (FRACTIONS, {}) for key in Adapt.model_fields if "tol_" in key},
    **{f"adapt.{key}": ([10, 11], {}) for key in Adapt.model_fields if "max_" in key},
    "solver.method": (["direct", "multigrid"], {}),
    "solver.fallback": ([True, False], {}),
    "solver.petsc_options": ([{"a": 1}, {"a": 2}, {"b": 1}, {"a": None}], {}),
}


@pytest.fixture(scope="module")
def projects(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("a") / "here", tmp_path_factory.mktemp("b") / "deep/there"]
    for path in (folder / name for folder in folders for name in FILES):
        path.resolve().parent.mkdir(parents=True, exist_ok=True)
        path.write_text(path.parent.name)
    for path in (folder / name / "idea.py" for folder in folders for name in "ab"):
        path.parent.mkdir(exist_ok=True)
        path.write_text("f = g = print")
    return folders


def runs(folder, case, sweep):
    config = {"experiments": {"e": {"case": case, "sweep": sweep}}}
    return Plan.load([write_yaml(folder / "config.yaml", config)]).runs


def test_every_key_is_tried():
    parts = [Domain, Equation, Control, Sensors, State, Adapt, Solver]
    inner = {f"{part.__name__.lower()}.{key}" for part in parts for key in part.model_fields}
    outer = Case.model_fields.keys() - {part.__name__.lower() for part in parts}
    assert (inner | outer) - KEYS.keys() == {"domain.python"}


@pytest.mark.parametrize("key", KEYS)
@settings(max_examples=6)
@given(data=st.data())
def test_each_value_gets_its_own_run_under_any_spelling_of_its_key(key, projects, data):
    choices, beside = KEYS[key]
    values = data.draw(st.permutations(choices))[: data.draw(st.sampled_from([2, 5, 40]))]
    parts = re.findall(r"a\.b|[^.]+", key)
    dotted = data.draw(st.integers(1, len(parts)))  # the rest is spelled as mappings
    spelled = [reduce(lambda v, k: {k: v}, reversed(parts[dotted:]), value) for value in values]
    sweep = {".".join(parts[:dotted]): spelled}
    here, there = (runs(folder, BASE | beside, sweep) for folder in projects)
    assert len({run.case.to_json() for run in here.values()}) == len(values)
    assert set(here) == set(there)
    assert not any(re.search(r"[/{}]", name) or len(name.encode()) > 170 for name in here)


def test_names_say_what_was_swept(projects):
    sweep = {"equation.velocity": [{"file": "east.vtu"}, {"file": "north.vtu"}]}
    assert list(runs(projects[0], BASE, sweep)) == ["e__file-east.vtu", "e__file-north.vtu"]


def test_the_names_of_the_third_release_stay(projects):
    sweep = {"target.file": ["one/d.csv", "two/d.csv"], "observe": ["x > 1"]}
    assert list(runs(projects[0], BASE | {"target": None}, sweep)) == [
        "e__observe-x_1-fe90f8__file-d.csv-eaebf4",
        "e__observe-x_1-fe90f8__file-d.csv-659c96",
    ]
