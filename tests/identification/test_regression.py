import numpy as np
import pytest
from made_logs import PLANT, case_of, run, wide_case, wide_run
from scipy.optimize import linprog

from ddcbc_verify.identification.regression import Regression, Strips


def regression_of(case, **options):
    return Regression(case.problem, case.log, **options)


def least(regression, state):
    return np.abs(regression.misses(state, regression.tightest_fit(state))).max()


def strips_as_inequalities(regression, state):
    targets = regression.log.successors[:, state]
    return np.vstack([regression.features, -regression.features]), np.concatenate([targets, -targets])


@pytest.mark.parametrize("steps", [6, 60, 3000])
def test_the_tightest_fit_equals_one_program_over_every_step(steps):
    regression = regression_of(case_of(run(steps, noise=0.1), noise=0.1, dictionary=["1", "sin(x)"]))
    matrix, limits = strips_as_inequalities(regression, 1)
    whole = linprog(np.eye(6)[-1], np.column_stack([matrix, -np.ones(len(matrix))]), limits, bounds=(None, None))
    assert least(regression, 1) == pytest.approx(whole.fun, rel=1e-6)


def test_the_farthest_plant_equals_one_program_over_every_step_and_its_weights_show_it():
    regression = regression_of(case_of(run(500, noise=0.1), noise=0.1))
    point, row = np.array([3.0, -2, 1]), regression.tightest_fit(0)
    theta, rows, weights = Strips(regression, regression.misses(0, row) / 0.1).farthest(point @ regression.whitening)
    matrix, limits = strips_as_inequalities(regression, 0)
    most = -linprog(-point, matrix, limits + 0.1, bounds=(None, None)).fun
    assert (row + 0.1 * regression.whitening @ theta) @ point == pytest.approx(most)
    assert weights @ regression.features[rows] == pytest.approx(point)
    assert weights @ regression.log.successors[rows, 0] + 0.1 * np.abs(weights).sum() == pytest.approx(most)


@pytest.mark.parametrize(("units", "origin"), [([1e9, 1e-9, 1], 0), ([1e-9, 1e-9, 1e9], 0), ([1, 1, 1], 1e6)])
def test_the_least_bound_follows_the_unit_and_ignores_the_origin(units, origin):
    rows = run(200, noise=0.01)
    plain, moved = (regression_of(case_of(log, noise=1, dictionary=["1"])) for log in (rows, rows * units + origin))
    for state in (0, 1):
        assert least(moved, state) / units[state] == pytest.approx(least(plain, state), rel=1e-6)


def test_least_squares_recovers_a_clean_plant_also_with_a_term_left_out():
    regression = regression_of(case_of(run(), dictionary=["2*x"]), without=[3])
    assert regression.least_squares == pytest.approx(PLANT, abs=1e-14)


def test_the_pivots_span_the_terms_when_few_steps_move_the_input():
    rows = run(300, noise=0.1)
    rows[np.arange(301) != 77, 2] = 0
    assert 77 in regression_of(case_of(rows, noise=1)).pivots


def test_the_close_fit_of_a_large_plant_is_near_the_tightest():
    regression = regression_of(wide_case(30, 15, wide_run(30, 15, 600, 0.01), noise=0.01))
    close = np.abs(regression.residuals(regression.close_fit)).max(axis=0)
    for state in (0, 29):
        assert 1 <= close[state] / least(regression, state) < 1.02
