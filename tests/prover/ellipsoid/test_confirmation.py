"""What stands between a search's guess and the word "refuted"."""

from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from claims import HAIR, ellipsoid, logged_case, real, scalar_case, successor, value_of
from proofs import expressions, vector

from ddcbc_verify.core.numbers import exact
from ddcbc_verify.core.pieces import as_pieces
from ddcbc_verify.identification.explanation import first_misfit
from ddcbc_verify.identification.float_errors import with_error
from ddcbc_verify.prover.plant_set import PlantSet, admitted_by
from ddcbc_verify.prover.refutations import replay

IDLE = ellipsoid([[1, 0], [0, 1]]).claim
QUIET = [vector("0")]
TERMS = [
    "sin(1000*x)*cos(u) + tanh(x - u)",
    "(x + 1e8) - 1e8",
    "exp(20*x)/(x - u)",
    "tan(x*u*50) + atan(1/u)",
    "sqrt(abs(x)) * log(1 + u^2)",
    "(2 + x)^u - max(x, u, 0.1) + min(x, pi)^3",
]


def confirm_run(problem, claim, start, noises, plant):
    return replay.confirm_run(problem, as_pieces(problem, claim).controller, replay.Scenario(start, noises, plant))


@pytest.mark.parametrize("text", TERMS)
@mpmath.workdps(60)
def test_the_error_bounds_hold_the_exact_value_and_stay_small(text):
    (term,), points = expressions(text), np.random.default_rng(0).uniform(-1, 1, (100, 2))
    values, errors = with_error(term.tree, points)
    for point, value, error in zip(points, values, errors, strict=True):
        assert abs(value_of(term.tree, [real(exact(entry)) for entry in point]) - mpmath.mpf(value)) <= error
    assert np.median(errors / np.abs(values)) < 1e-4


@pytest.mark.parametrize("text", ["1/(x - 0.1*3 + 0.2)", "tan(x*5*pi)", "sqrt(x - 0.1)"])
def test_no_error_bound_is_given_at_a_pole_or_an_edge(text):
    assert np.isnan(with_error(expressions(text)[0].tree, np.array([[0.1, 0]]))[1]).all()


@pytest.mark.parametrize("steps", [30, 6000])
def test_a_plant_that_misses_one_step_by_a_hair_is_not_admitted(steps):
    case, plant = logged_case(steps=steps), (vector("0.5 0.1"),)
    samples = map(case.log.sample, range(len(case.log)))
    worst = max(abs(one.successor[0] - one.point[0] / 2 - one.point[1] / 10) for one in samples)
    assert not first_misfit(replace(case.problem, noise=(worst,)), case.log, plant)
    assert first_misfit(replace(case.problem, noise=(worst - HAIR,)), case.log, plant)


def test_a_plant_beyond_the_admitted_ones_is_drawn_in():
    case = logged_case()
    plant_set = PlantSet(case.problem, admitted_by(case))
    extreme = plant_set.extreme(np.array([[1.0, 0]]))
    (near,), (far,) = plant_set.confirmed(extreme), plant_set.confirmed(((extreme[0][0] + 1, extreme[0][1]),))
    assert float(near[0][0]) == pytest.approx(float(extreme[0][0]), abs=1e-7)
    assert far[0][0] <= extreme[0][0]


def test_a_run_must_pass_a_limit_and_not_only_reach_it():
    start = vector("0.5 0")
    assert confirm_run(scalar_case("4*x").problem, IDLE, start, QUIET, None) is None
    run = confirm_run(scalar_case("4*x + 1e-30").problem, IDLE, start, QUIET * 5, None)
    assert (run.breach, run.points) == ("the state limit x <= 2 is broken at step 1", (start, vector("2 0")))


@pytest.mark.parametrize(("start", "noise"), [(Fraction(1, 2) + HAIR, 1), (Fraction(1, 2), 1 + HAIR)])
def test_a_run_from_outside_the_start_or_with_too_much_noise_is_not_confirmed(start, noise):
    problem = scalar_case("4*x", noise=1).problem
    assert confirm_run(problem, IDLE, vector("0.5 0"), [vector("1")], None)
    assert confirm_run(problem, IDLE, (start, Fraction(0)), [(Fraction(noise),)], None) is None


def test_a_run_through_an_undefined_value_is_not_confirmed():
    problem = scalar_case("1 + 2*atan(1/(1 - x))*x").problem
    assert confirm_run(problem, IDLE, vector("0 0"), QUIET * 3, None) is None


@pytest.mark.parametrize("text", TERMS)
@mpmath.workdps(60)
def test_a_replayed_step_agrees_with_mpmath(text):
    problem = scalar_case(f"3 + abs({text})", {"initial": {"x": [0.3, 0.3], "u": [-0.2, -0.2]}}).problem
    start = vector("0.3 -0.2")
    expected = successor(problem, [], list(map(real, start)), QUIET[0], None)[0]
    assert float(confirm_run(problem, IDLE, start, QUIET, None).points[1][0]) == pytest.approx(float(expected), 1e-10)
