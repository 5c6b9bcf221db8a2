"""Marking and the updates of α_h, by their defining properties."""

from types import SimpleNamespace
from typing import get_args

from hypothesis import given
from hypothesis import strategies as st
import numpy as np
import pytest

from adareg.problems.balanced import balanced_everywhere
from adareg.settings.adapt import Marking, Strategy
from pipeline_src import marking
from pipeline_src.parallel.reductions import AllRanks
from pipeline_src.regularisation import UPDATES

pytestmark = pytest.mark.quick

# Whole numbers, so that values either tie exactly or differ clearly.
etas = (
    st.lists(st.integers(0, 999), min_size=1, max_size=40)
    .filter(any)
    .map(lambda v: np.array(v) / 7)
)
thetas = st.integers(0, 100).map(lambda percent: percent / 100)
SLACK = 1e-6


def step_with(**values):
    return SimpleNamespace(all_ranks=AllRanks(), **values)


def test_each_choice_of_the_settings_has_its_function():
    assert set(get_args(Marking)) == set(marking.MARKINGS)
    assert {*get_args(Strategy), balanced_everywhere.__name__} == set(UPDATES)


@given(etas, thetas)
def test_maximum_marks_those_near_the_largest(eta, theta):
    marked = marking.maximum(step_with(eta_h=eta, theta=theta))
    assert (eta[marked] >= theta * eta.max() * (1 - SLACK)).all()
    assert (eta[~marked] < theta * eta.max()).all()


@given(etas, thetas.filter(bool))
def test_doerfler_marks_a_smallest_bulk(eta, theta):
    marked, bulk = marking.doerfler(step_with(eta_h=eta, theta=theta)), theta * (eta**2).sum()
    assert (eta[marked] ** 2).sum() >= bulk * (1 - SLACK)
    assert (eta[eta > eta[marked].min()] ** 2).sum() < bulk * (1 + SLACK)
    assert eta[~marked].max(initial=-1) < eta[marked].min()


@given(etas, thetas)
def test_equidistribution_marks_those_over_their_share(eta, theta):
    marked, share = (
        marking.equidistribution(step_with(eta_h=eta, theta=theta)),
        theta * np.linalg.norm(eta) / len(eta) ** 0.5,
    )
    assert (eta[marked] >= share * (1 - SLACK)).all()
    assert (eta[~marked] < share).all()


@pytest.mark.parametrize("mark", marking.MARKINGS.values())
@given(etas, thetas)
def test_every_marking_takes_the_worst_and_ignores_order_and_scale(mark, eta, theta):
    marked = mark(step_with(eta_h=eta, theta=theta))
    assert marked[eta.argmax()]
    assert (mark(step_with(eta_h=1024 * eta[::-1], theta=theta))[::-1] == marked).all()


@given(etas, thetas, st.integers(-12, -1), st.integers(0, 99))
def test_updates_keep_alpha_h_between_alpha_and_its_last_value(eta, rho, exponent, seed):
    alpha, random = 10.0**exponent, np.random.default_rng(seed)
    alpha_h, volumes = alpha ** random.random(len(eta)), random.uniform(0.1, 1, len(eta))
    step = step_with(
        alpha=alpha, alpha_h=alpha_h, eta_alpha=eta, tol_alpha=1.0, rho=rho, volumes=volumes
    )
    for strategy in UPDATES:
        new = UPDATES[strategy](step)
        assert ((alpha <= new) & (new <= alpha_h)).all()
        assert (
            strategy in ("fixed", "uniform", "balanced_everywhere")
            or (new == alpha_h)[eta == 0].all()
        )
    papers = UPDATES["paper"](step)
    worst = eta.argmax()
    assert papers[worst] == pytest.approx(alpha + rho * (alpha_h[worst] - alpha))


@given(etas)
def test_equidistribution_meets_its_goal_if_the_gradient_stays(eta):
    tolerance, volumes = np.linalg.norm(eta) / 2, np.ones(len(eta))
    step = step_with(
        alpha=1.0, alpha_h=2 * volumes, eta_alpha=eta, tol_alpha=tolerance, volumes=volumes
    )
    factor = UPDATES["equidistribute"](step) - 1
    assert np.linalg.norm(factor * eta) <= tolerance / 2 * (1 + SLACK)
    assert (factor == 1)[eta <= tolerance / 2 / len(eta) ** 0.5 * (1 - SLACK)].all()
