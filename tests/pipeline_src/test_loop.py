"""The loop by itself, and its seam."""

from dataclasses import replace
from unittest.mock import patch

from helpers import case, solve
import numpy as np
import pytest

from pipeline_src.errors import Stopped
from pipeline_src.geometry.shapes import unit_box
from pipeline_src.loop import iterate
from pipeline_src.marking import MARKINGS, marking
from pipeline_src.paper.problem import PaperProblem
from pipeline_src.paper.targets import sine
from pipeline_src.parameters import Parameters
from pipeline_src.regularisation import UPDATES, update
from pipeline_src.target import FunctionTarget


def test_the_loop_needs_no_file_and_takes_any_function():
    parameters = Parameters(alpha=1e-4, rtol_h=0.01, rtol_alpha=0.01)
    target = FunctionTarget(lambda x: x[0] ** 2)
    *_, last = iterate(PaperProblem.starting_from(unit_box("interval", 16), target, parameters))
    same = solve(case(target={"expression": "x^2"}))
    np.testing.assert_allclose([row["eta_h"] for row in last.history], same.eta_h)


class Halving(PaperProblem):
    """It halves α_h by a detour, and gives up after its third solve."""

    def estimate(self, solution, alpha_h, history):
        def detour(start):
            if len(history) == 2:
                raise Stopped("given_up", "that is enough.")
            return start._replace(alpha_h=start.alpha_h / 2)

        return replace(super().estimate(solution, alpha_h, history), detour=detour)


def test_a_detour_keeps_a_run_going_and_may_end_it():
    parameters = Parameters(alpha=1e-4, tol_h=1e9, tol_alpha=1e9, max_iterations=2)
    problem = Halving.starting_from(unit_box("interval", 4), sine(1e-4, 1), parameters)
    seen = []
    with pytest.raises(Stopped, match="given_up"):
        seen.extend(iterate(problem))
    assert [iteration.row["alpha_h_max"] for iteration in seen] == [1, 0.5, 0.25]
    assert not any(iteration.is_last for iteration in seen)


def test_the_latest_definition_of_an_update_or_a_marking_counts():
    """As when a notebook's cell is edited and run again."""
    target = sine(1e-4, 1)
    with patch.dict(UPDATES), patch.dict(MARKINGS):
        for factor, share in [(0.5, 0.25), (0.1, 0.5)]:

            @update
            def mine(step, factor=factor):
                return factor * step.alpha_h

            @marking
            def leftmost(step, share=share):
                return step.midpoints[:, 0] < share

            parameters = Parameters(
                alpha=1e-4,
                strategy="mine",
                marking="leftmost",
                exclude="never",
                tol_h=1e-9,
                tol_alpha=1e-9,
            )
            loop = iterate(PaperProblem.starting_from(unit_box("interval", 8), target, parameters))
            _, second = next(loop), next(loop)
            assert (second.row["alpha_h_max"], second.row["n_cells"]) == (factor, 8 + 8 * share)
