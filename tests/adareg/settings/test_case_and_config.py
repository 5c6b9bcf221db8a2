"""Cases and configs: as people save them, and as they get them wrong."""

import codecs
import json
import re

from helpers import ROOT, adareg, case, write_yaml
import jsonschema
import pytest
import yaml

from adareg import InputError
from adareg.settings.case import validate_case
from adareg.settings.document import read_yaml
from adareg.settings.schema import json_schema
from adareg.workflow.plan import Plan

pytestmark = pytest.mark.quick

CLEAN = "# für später\ndomain: {shape: square, cells: 100}\ntarget: {kind: disc}\nalpha: 1e-8\n"
SAVED = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "legacy code page": CLEAN.encode("cp1252"),
    "other spellings": CLEAN.replace("1e-8", "'1.0E-08'").replace("100", "1e2").encode(),
    "other letter case": CLEAN.replace("square", "Square").replace("disc", "DISC").encode(),
    "an empty section": (CLEAN + "adapt:\n").encode(),
}


def read_case(folder, content):
    (folder / "case.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return validate_case(read_yaml(folder / "case.yaml"))


@pytest.mark.parametrize("how", SAVED)
def test_a_case_reads_the_same_however_it_was_saved(how, tmp_path):
    assert read_case(tmp_path, SAVED[how]).to_json() == read_case(tmp_path, CLEAN).to_json()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "adapt:\n  thetta: 0.3", r"case.yaml:6: adapt.thetta: .* Did you mean `theta`"),
        (CLEAN + "adapt: {rho: 2}", r"case.yaml:5: adapt.rho: must be less than or equal to 1"),
        (CLEAN + "adapt: {strategy: fast}", r"adapt.strategy: must be 'equidistribute'"),
        (CLEAN + "adapt: {alpha0: 1e-9}", r"adapt.alpha0: must be at least alpha"),
        (CLEAN + "adapt: {tol_h: 1, rtol_h: 1}", r"adapt.rtol_h: applies only"),
        (CLEAN + "adapt: paper", r"adapt: must be a mapping"),
        (CLEAN + "alpha: 1", r"case.yaml:5: alpha: duplicate key, first at .*case.yaml:4"),
        (CLEAN + "degree: 1.5", r"degree: must be a valid integer"),
        (CLEAN.replace("1e-8", "0,001"), r"alpha: must be a number such as"),
        (CLEAN.replace("1e-8", "nan"), r"case.yaml:4: alpha: must be"),
        (CLEAN.replace("alpha: 1e-8", ""), r"alpha: is required"),
        (CLEAN.replace("100", "1e9"), r"domain.cells: gives more than the limit"),
        (CLEAN.replace("100", "2000"), r"adapt.max_vertices: .* already has 4,004,001"),
        (CLEAN.replace("kind: disc", "file: no.nc"), r"case.yaml:3: target.file: there is no file"),
        (CLEAN.replace("kind: disc", "expression: x*z"), r"a coordinate that a 2D domain lacks"),
        (CLEAN.replace("disc", "disc, centre: [1]"), r"target.centre: must have 2"),
        (CLEAN.replace("disc", "disc, expression: x"), r"target: give exactly one of"),
        (CLEAN.replace("disc", "dïsc").encode("cp1252"), r"legacy code page"),
        (CLEAN + "adapt:\n\trho: 1", r"case.yaml:6: is not valid YAML"),
        ("a: &a [*a]", r"too large or too deeply nested"),
        ("", r"holds no settings"),
    ],
)
def test_a_bad_case_is_told_where_and_why(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_case(tmp_path, text)


def test_check_reads_the_files_that_a_case_names(tmp_path):
    path = write_yaml(tmp_path / "case.yaml", case(target={"file": "d.csv"}))
    (tmp_path / "d.csv").write_text("x,d\n0,1\n0.5,2\n")
    assert "does not cover the domain" in adareg("check", path, expect=2).stderr
    (tmp_path / "d.csv").write_text("x,d\n0,1\n1,2\n")
    assert len(adareg("check", path).stdout.splitlines()) == 1


def test_the_command_exits_2_and_writes_nothing(tmp_path):
    path = write_yaml(tmp_path / "case.yaml", case(alpha=-1))
    assert "alpha: must be greater" in adareg("solve", path, expect=2).stderr
    assert "cannot be read" in adareg("solve", tmp_path / "none.yaml", expect=2).stderr
    assert "not a whole NetCDF file" in adareg("info", path, expect=2).stderr
    write_yaml(path, case())
    assert "is the input" in adareg("solve", path, "-o", path, expect=2).stderr
    assert list(tmp_path.iterdir()) == [path]


def plan(folder, overrides=None, figures=None, **experiment):
    config = {"experiments": {"a": {"case": case(), **experiment}}, "figures": figures}
    return Plan.load([write_yaml(folder / "config.yaml", config)], overrides)


def test_swept_runs_are_named_after_their_values(tmp_path):
    names = plan(tmp_path, sweep={"alpha": ["1.0e-08", 1], "adapt.rho": [".5"]}).experiments["a"]
    assert names == ["a__rho-0.5__alpha-1e-08", "a__rho-0.5__alpha-1"]
    targets = [{"kind": None, "expression": text} for text in ("x/2", "x*2")]
    names = plan(tmp_path, sweep={"target": targets}).experiments["a"]
    assert len(set(names)) == 2
    assert not set("/* ") & set("".join(names))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"sweep": {"adapt.roh": [1]}}, r"experiments.a.sweep.adapt.roh: .* Did you mean `rho`"),
        ({"sweep": {"alpha": [1, -1]}}, r"config.yaml:\d+: experiments.a.sweep.alpha: must be"),
        ({"sweep": {"alpha": ["1e-2", 0.01]}}, r"the same case twice"),
        ({"sweep": {"alpha": 1}}, r"sweep.alpha: must be a valid list"),
        ({"sweep": {key: [*range(11)] for key in "abcd"}}, r"14,641 runs"),
        ({"figures": {"f": {"kind": "history", "experiments": "b"}}}, r"no experiment `b`"),
        ({"figures": {"f": {"kind": "conditioning", "experiments": "a"}}}, r"needs eigenvalues"),
        ({"figures": {"../f": {"kind": "history", "experiments": "a"}}}, r"becomes a file name"),
        ({"overrides": {"experiments": {"a": {"vidoe": "true"}}}}, r"--config: .*`video`"),
    ],
)
def test_a_bad_config_is_told_where_and_why(keywords, message, tmp_path):
    with pytest.raises(InputError, match=message):
        plan(tmp_path, **keywords)


def test_overrides_arrive_as_text_and_still_work(tmp_path):
    overrides = {"experiments": {"a": {"video": "false", "case": {"alpha": "1e-3"}}}}
    [run] = plan(tmp_path, overrides, video=True).runs.values()
    assert (run.experiment.video, run.case.alpha, run.case.domain.cells) == (False, 1e-3, [16])


def test_extends_keeps_paths_relative_to_the_file_that_names_them(tmp_path):
    base = ROOT / "config" / "examples" / "choosing_alpha.yaml"
    config = {"extends": str(base), "experiments": {"dose": {"sweep": {"alpha": [1]}}}}
    [run] = Plan.load([write_yaml(tmp_path / "mine.yaml", config)]).runs.values()
    assert run.case.domain.file == str(base.resolve().with_name("body.msh"))
    with pytest.raises(InputError, match="in a circle"):
        Plan.load([write_yaml(tmp_path / "mine.yaml", {"extends": "mine.yaml"})])


@pytest.mark.parametrize(
    ("kind", "good", "bad"),
    [
        ("config", "config.yaml", {"experiments": {"a": {"case": {"alfa": 1}}}}),
        ("case", "examples/lshape.yaml", case(rho=3)),
    ],
)
def test_the_published_schemas_are_current_and_useful(kind, good, bad):
    schema = json.loads((ROOT / "config" / f"{kind}.schema.json").read_text())
    assert schema == json_schema(kind), f"adareg schema {kind} > config/{kind}.schema.json"
    jsonschema.validate(yaml.safe_load((ROOT / "config" / good).read_text()), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(bad, schema)


def test_every_key_is_documented():
    manual = (ROOT / "config" / "README.md").read_text()
    schema = json_schema("config")
    for model in (schema, *schema["$defs"].values()):
        for key in model["properties"]:
            assert f"{key}`" in manual, key


@pytest.mark.parametrize(
    ("sweep", "override", "is_refused"),
    [
        ({"alpha": [1, 2]}, {"case": {"alpha": 3}}, True),
        ({"domain.cells": [2, 3]}, {"case": {"domain": {"cells": 4}}}, True),
        ({"adapt": [{"rho": 0.1}, {"rho": 0.2}]}, {"case": {"adapt": {"rho": 0.3}}}, True),
        ({"adapt": [{"rho": 0.1}, {"rho": 0.2}]}, {"case": {"adapt": {"theta": 0.3}}}, False),
        ({"alpha": [1, 2]}, {"case": {"alpha": 3}, "sweep": {"alpha": None}}, False),
        ({"alpha": [1, 2]}, {"sweep": {"alpha": [3]}}, False),
    ],
)
def test_an_override_never_vanishes_under_a_sweep(sweep, override, is_refused, tmp_path):
    experiments = {"a": {"case": case(), "sweep": sweep}}
    base = write_yaml(tmp_path / "base.yaml", {"experiments": experiments})
    later = {"experiments": {"a": override}}
    extending = write_yaml(tmp_path / "mine.yaml", later | {"extends": "base.yaml"})
    for arguments in ([base], later), ([extending],):
        if is_refused:
            with pytest.raises(InputError, match=r"no effect, as .*base.yaml:\d+ sweeps"):
                Plan.load(*arguments)
        else:
            cases = [run.case for run in Plan.load(*arguments).runs.values()]
            assert all(own.alpha == 3 or own.adapt.theta == 0.3 for own in cases)


@pytest.mark.parametrize(
    "top",
    ["defaults: &a {alpha: 2}", "shared: {one: &a {alpha: 2}, b: &b 1}", "x-a: [&a {alpha: 2}, 1]"],
)
def test_a_key_that_only_defines_anchors_is_passed_over(top, tmp_path):
    keys = "<<: *a, target: 1, domain: {shape: square, cells: 2}"
    assert read_case(tmp_path, f"{{{top}, {keys}}}".encode()).alpha == 2
    (path := tmp_path / "c.yaml").write_text(f"{top}\nexperiments: {{e: {{case: {{{keys}}}}}}}")
    assert Plan.load([path]).runs["e"].case.alpha == 2
    with pytest.raises(InputError, match="Did you mean `adapt`"):
        read_case(tmp_path, f"{{{top}, {keys}, adpat: &c {{rho: 0.1}}}}".encode())


def test_runs_swept_over_a_formula_have_readable_names(tmp_path):
    experiment = {"case": case(), "sweep": {"target": [1, "x", "sin(pi*x)", "sin(pi/x)"]}}
    experiment["case"].pop("target")
    runs = Plan.load([write_yaml(tmp_path / "c.yaml", {"experiments": {"e": experiment}})]).runs
    stems = sorted(re.sub(r"-[0-9a-f]{6}$", "", name) for name in runs)
    assert stems == [f"e__target-{word}" for word in ("1", "sin_pi_x", "sin_pi_x", "x")]
