"""What a person sees: the answer's page, the summary, a case in words, and the help."""

import json
import os
import pty
import re
import shlex
import subprocess

from helpers import ADAREG, ROOT, adareg, case, solve, solve_short, write_yaml
from matplotlib.figure import Figure
from matplotlib.text import Text
import numpy as np
import pytest

from adareg import InputError, plot, summary
from adareg.cli.arguments import make_parser
from adareg.plots.answer.cut import Cut, scale_for
from adareg.plots.answer.scene import Scene
from adareg.plots.answer.walls import Wall
from adareg.plots.studies import tradeoff
from adareg.plots.style import drawing
from adareg.plots.views import Window
from adareg.storage.layout import AT_LOWER, FREE
from adareg.storage.run import Run
from adareg.workflow.plan import Plan

EXAMPLES = ROOT / "config" / "examples"
ROUGH = {"alpha": 1e-4, "adapt": {"rtol_cost": 0.1, "rtol_control": 0.9}}
SQUARE = ROUGH | {"domain": {"shape": "square", "cells": 8}, "target": "x"}
WALL = {"boundary": [{"where": "x == 1", "value": 0}, {"where": "1", "flux": 0}]}


def texts(figure):
    figure.draw_without_rendering()
    return "\n".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize("shape", ["interval", "square", "cube"])
@pytest.mark.parametrize(
    ("keys", "shown"),
    [
        ({"control": {"upper": 5}, "observe": "x > 0.5"}, ["at its upper bound", "observed"]),
        (WALL | {"control": {"boundary": "x == 0"}}, ["target $d"]),
        (
            {"control": {"actuators": {"a $b": {"profile": "x < 0.5", "upper": 1}}}},
            [r"a \$b", "1, upper bound"],
        ),
    ],
)
def test_the_page_names_what_the_case_is_about(shape, keys, shown):
    run = solve(SQUARE | {"domain": {"shape": shape, "cells": 4}, "degree": 2} | keys)
    figure = plot(run)
    assert isinstance(figure, Figure)
    assert figure.get_suptitle().startswith("$J = ")
    assert r"\pm" in figure.get_suptitle()
    said = texts(figure)
    assert [text for text in [*shown, "Control $f$", "Miss"] if text not in said] == []


def test_the_names_of_actuators_never_overprint():
    places = {f"cartridge heater {n}": f"{n}/4 < x < {n + 1}/4 and y < 0.25" for n in range(4)}
    actuators = {name: {"profile": place, "upper": 1} for name, place in places.items()}
    plate = {"shape": "box", "size": [1, 1, 0.125], "cells": [8, 8, 2]}
    keys = {"domain": plate, "control": {"actuators": actuators}}
    figure = plot(solve(SQUARE | keys | {"adapt": {"strategy": "fixed", "refine": "none"}}))
    figure.draw_without_rendering()
    names = [text for text in figure.findobj(Text) if re.match(r"cart.*: ", text.get_text())]
    boxes = [name.get_window_extent() for name in names if name.get_visible()]
    assert len(boxes) >= 4
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


@pytest.mark.parametrize(
    ("shape", "shown"),
    [
        ("interval", "target on the wall"),
        ("square", "State $u$ along the observed wall"),
        ("cube", "Target $d$ on the wall, at $x = 1$"),
    ],
)
def test_the_page_shows_the_observed_and_the_controlled_wall_and_no_other(shape, shown):
    walls = [{"where": "x == 1", "transfer": 1, "target": 2}, {"where": "x > 0", "flux": 0}]
    control = {"boundary": "x == 0", "sets": "value", "lower": 0, "upper": 0}
    keys = {"domain": {"shape": shape, "cells": 2}, "degree": 2, "alpha": 1}
    run = solve(keys | {"boundary": walls, "control": control, "adapt": {"refine": "none"}})
    assert shown in texts(plot(run))
    scene = Scene(Run(run))
    assert (scene.controlled[0].x[..., 0] == 0).all()
    assert scene.observed.x[..., 0] == pytest.approx(1)
    assert scene.wall_misses == pytest.approx(-2)


def test_a_wall_that_bends_is_laid_out_in_its_order():
    corners = np.array([[0, 0], [1, 0], [1, 2], [0, 2.0]])
    wall = Wall(corners[[[2, 1], [3, 0], [0, 1], [2, 3]]])
    s, x = wall.curve(wall.x[..., 0])
    assert (s[0], s[-1]) == (0, 6)
    assert (s[1:-1:2] == s[2::2]).all()
    assert (x[1:-1:2] == x[2::2]).all()


def test_in_a_section_the_nearest_sensor_hides_one_behind_it():
    points = [[0.5, 0.5, 0.5, 9], [0.5, 0.5, 0.1, -9], [0.2, 0.2, 0.9, 0]]
    keys = {"domain": {"shape": "cube", "cells": 2}, "sensors": {"points": points}}
    scene = Scene(Run(solve(SQUARE | keys | {"adapt": {"refine": "none"}})))
    cut = Cut(scene, Window.around(scene.mesh).through(np.full(3, 0.45), 2))
    with drawing() as figure:
        cut.sensors(ax := figure.subplots(), scene.readings, scale := scale_for(scene.readings))
    assert ax.collections[0].get_facecolor() == pytest.approx(scale.to_rgba([0, 9]))


def test_a_run_and_its_file_give_the_same_summary_and_page(tmp_path):
    sensors = {"points": [[0.3, 0.3, 1], [0.7, 0.7, -1]]}
    run = solve(SQUARE | {"sensors": sensors, "state": {"upper": 0.5}}, tmp_path / "a.nc")
    said = summary(run)
    assert f"J = {float(run.cost):.7e}" in repr(said)
    assert said == summary(tmp_path / "a.nc")
    assert said.strip() == adareg("info", tmp_path / "a.nc").stdout.strip()
    page = plot(str(tmp_path / "a.nc"))
    assert texts(page) == texts(plot(run))
    assert "sensors" in texts(page)
    assert "at its limit" in texts(page)
    assert page._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="what `solve` returned"):
        plot({"J": 1})


def test_a_run_that_stopped_short_says_so_in_the_title():
    run = solve_short(case("square", 4, "disc", max_iterations=1))
    assert plot(run).get_suptitle().startswith("NOT CONVERGED")


def test_only_values_of_both_signs_get_a_diverging_scale():
    values = np.linspace(0, 3, 50)
    assert scale_for(values).get_clim() == (0, 3)
    assert scale_for(-values).get_clim() == (-3, 0)
    assert scale_for(values - 1).get_clim() == (-2, 2)


def test_a_control_that_is_nothing_but_rounding_is_not_called_free():
    settings = {"target": "x < 0.1", "equation": {"reaction": 1e4}, "control": {"lower": 0}}
    scene = Scene(Run(solve(SQUARE | settings | {"alpha": 1e-9})))
    is_far = scene.mesh.x[scene.mesh.cells, 0].min(axis=1) > 0.6
    assert set(scene.sets[is_far]) == {AT_LOWER}
    assert FREE in scene.sets


def test_the_drawn_terms_of_the_cost_add_up_to_it():
    control = {"weight": "1 + 9*x", "sparsity": 1e-3}
    runs = [Run(solve(SQUARE | {"control": control, "alpha": alpha})) for alpha in (1e-3, 1e-4)]
    with drawing() as figure:
        tradeoff(figure, runs)
    cost, misfit, of_control = (np.array(line.get_ydata()) for line in figure.axes[1].lines)
    assert misfit + of_control == pytest.approx(cost, rel=1e-9)


def test_check_says_in_words_what_will_be_solved():
    said = " ".join(adareg("check", EXAMPLES / "channel.yaml", "--words").stdout.split())
    for expected in (
        "−∇·(κ∇u) + b·∇u = 0",
        "u = 0 where x == 0 (8 facets, length 1)",
        "κ ∂ₙu = 0",
        "w = x > 2.5 (64 cells, area 0.5)",
        "0 ≤ f ≤ 0.6",
        "J to 0.1%",
        "225 vertices and 384 cells",
    ):
        assert expected in said


@pytest.mark.parametrize(("flags", "is_json"), [([], False), (["--json"], True)])
def test_check_gives_words_to_a_terminal_and_json_to_a_program(flags, is_json, tmp_path):
    path = write_yaml(tmp_path / "a.yaml", case())
    assert json.loads(adareg("check", path, *flags).stdout)["alpha"] == 1e-4
    ours, theirs = pty.openpty()
    subprocess.run([*ADAREG, "check", path, *flags], stdout=theirs, check=True)
    assert os.read(ours, 1000).startswith(b"{") == is_json


def test_the_help_groups_every_command_and_its_examples_parse():
    people, workflow = adareg("--help").stdout.split("steps that the workflow runs")
    examples = re.findall(r"^ {8,}adareg (.*?)(?: >.*)?$", people, re.MULTILINE)
    assert len(examples) == len(re.findall(r"^  [a-z]", people, re.MULTILINE)) == 9
    for example in examples:
        make_parser().parse_args(shlex.split(example))
    assert all(f"  {name} " in workflow for name in ("accept", "page", "table"))


def test_the_target_paper_holds_its_figures_videos_and_claims_alone():
    outputs = Plan.load([ROOT / "config" / "config.yaml"]).paper_outputs
    figures = {path.split("/")[-1][:5] for path in outputs if "/figures/" in path}
    assert figures == {f"fig{number:02}" for number in range(1, 15)}
    assert {"results/claims.csv", "results/videos/disc_full.mp4"} <= set(outputs)
