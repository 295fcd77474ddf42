"""Every estimate passes the checker, holds the true plant, and is true of its log."""

import re
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from case_files import refused
from made_logs import PLANT, case_of, ring_case, run, wide_case, wide_run
from scipy.optimize import linprog

from ddcbc_verify.case import build_case, load_case
from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.pieces.fits import prove_fits
from ddcbc_verify.core.derivations import PiecewiseWitness
from ddcbc_verify.core.numbers import format_number, parse_number
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.identification.explanation import first_misfit
from ddcbc_verify.numerics.evaluate import evaluate_trees
from ddcbc_verify.verification.binding import require_same_problem
from ddcbc_verify.verification.results import blank_result

pytestmark = pytest.mark.filterwarnings("error")

POINTS = np.random.default_rng(0).normal(size=(200, 3))
EQUATIONS = {"x": "0.9*x + a*v", "v": "b*x + c*v + d*u"}
MODEL = {"x": "0.9*x + 0.2*v", "v": "-0.3*x + 0.8*v + 0.5*u"}
PEAK, RMS = {"noise": 0.01}, {"rms": {"log": 0.0075, "running": 0.0101, "memory": 5}}
BOUNDS = pytest.mark.parametrize("bound", [PEAK, RMS], ids=["peak", "rms"])


def checked(case, found=None):
    found = found or estimate(case)
    witness = PiecewiseWitness(fits=found.fits, model=found.model)
    prove_fits(SimpleNamespace(problem=found.problem, witness=witness), Budget.for_pieces(case.problem.size))
    require_same_problem(found.problem, case)
    for excerpt, fit in zip(found.problem.data.excerpts, found.fits, strict=True):
        numbers = [number for line in (*excerpt.sums, *fit.basis, fit.nominal, fit.plant) for number in line]
        assert [parse_number(format_number(number)) for number in numbers] == numbers
    assert first_misfit(case.problem, case.log, [fit.plant for fit in found.fits]) is None
    return found


def holds_the_plant(found):
    return (np.abs(POINTS @ PLANT.T - found.successor(POINTS)) <= found.error(POINTS) + 1e-15).all()


def with_equations(rows, ranges=(), **keys):
    parameters = {name: [-np.inf, np.inf] for name in "abcd"} | dict(ranges)
    return case_of(rows, **{"equations": EQUATIONS, "parameters": parameters} | keys)


def closed_loop():
    return run(noise=0.01, feedback=lambda state: -0.37123 * state[0] - 0.61789 * state[1])


@BOUNDS
@pytest.mark.parametrize("steps", [12, 200, 5000])
@pytest.mark.parametrize("form", [case_of, with_equations])
def test_the_bounds_hold_the_true_plant(form, steps, bound):
    found = checked(form(run(steps, noise=0.01), model=MODEL, **bound))
    assert holds_the_plant(found)
    assert found.model[1] == (Fraction("-0.3"), Fraction("0.8"), Fraction("0.5"))
    assert evaluate_trees(found.trees, POINTS) == pytest.approx(found.successor(POINTS))
    assert found.jacobian(POINTS[0]) @ POINTS[1] == pytest.approx(found.successor(POINTS[1]))


@pytest.mark.parametrize("steps", [40, 3000])
def test_each_side_of_the_box_touches_the_admitted_plants(steps):
    case = case_of(run(steps, noise=0.01), **PEAK)
    fit, table = estimate(case).fits[1], case.log.points
    misses = (case.log.successors[:, 1] - table @ np.array(fit.nominal, float)) / 0.01
    forms = table @ (np.array(fit.basis, float).T * np.array(fit.radii, float)) / 0.01
    for cost in [*np.eye(3), *-np.eye(3)]:
        least = linprog(cost, np.vstack([forms, -forms]), np.concatenate([1 + misses, 1 - misses]), bounds=(None, None))
        assert -1 <= least.fun < -0.995


def test_the_ellipsoid_loses_nothing_where_a_value_and_its_past_agree_to_many_digits():
    random, y = np.random.default_rng(0), [100.0, 100.0]
    u = random.uniform(-1, 1, 3001)
    for command in u[1:-1]:
        y.append(1.9 * y[-1] - 0.9 * y[-2] + 1e-5 * command + 1e-7 * random.normal())
    rms = {"log": 1.05e-7, "running": 5e-7, "memory": 10}
    case = case_of(np.column_stack([y, u]), states=["y"], past={"y": 1}, dictionary=["1"], rms=rms)
    (now, command, before), after = case.log.points.T, case.log.successors[:, 0]
    basis = np.linalg.qr(np.column_stack([now - 100, command, now - before, np.ones(len(now))])).Q
    room = len(now) * 1.05e-7**2 - np.sum((after - now - basis @ (basis.T @ (after - now))) ** 2)
    assert checked(case).error(case.log.points)[:, 0] == pytest.approx(np.sqrt(room * (basis**2).sum(axis=1)), rel=0.01)


def test_a_refit_is_tighter_where_it_is_asked_to_be():
    case, near = case_of(run(80, noise=0.01), dictionary=["1", "sin(x)"], **PEAK), 0.5 + 0.01 * POINTS
    first = estimate(case)
    assert checked(case, first.refitted(near)).error(near).mean() < 0.7 * first.error(near).mean()


@BOUNDS
@pytest.mark.parametrize("ranges", [{"d": [0.49, 0.52]}, {"d": [0.5, 0.5]}, {"d": [0.4, 0.6], "b": [-np.inf, 0]}])
def test_a_parameters_bounds_make_up_for_a_closed_loop(ranges, bound):
    with refused("b, c and d cannot be told apart.*add a random signal.*or give the parameters bounds"):
        estimate(with_equations(closed_loop(), **bound))
    found = checked(with_equations(closed_loop(), ranges, **bound))
    assert holds_the_plant(found)
    assert found.error([0, 0, 1])[1] < 2 * np.ptp(ranges["d"]) + 0.01


@BOUNDS
@pytest.mark.parametrize("ends", [[0.5, np.inf], [-np.inf, 0.5], [0.5, 0.7], [0.2, 0.5]])
def test_a_parameter_may_lie_on_its_bound(ends, bound):
    assert holds_the_plant(checked(with_equations(run(noise=0.01), {"d": ends}, **bound)))


@BOUNDS
@pytest.mark.parametrize("ends", [[0.6, np.inf], [0.6, 0.7]])
def test_bounds_that_the_log_contradicts_are_named(ends, bound):
    with refused(r"line \d+.*The log puts d near 0.(5|49)\d*, beyond its bound of 0.6"):
        estimate(with_equations(run(noise=0.01), {"d": ends}, **bound))


@BOUNDS
def test_an_equation_without_parameters_is_tested_against_the_log(bound):
    keys = {"parameters": ["b", "c", "d"], **bound}
    found = checked(case_of(run(noise=0.01), equations=EQUATIONS | {"x": MODEL["x"]}, **keys))
    assert (
        not checked(case_of(run(noise=0.01), equations=EQUATIONS | {"x": MODEL["x"]}, **keys), found.refitted(POINTS))
        .error(POINTS)[:, 0]
        .any()
    )
    with refused("x needs at least"):
        estimate(case_of(run(noise=0.01), equations=EQUATIONS | {"x": "0.9*x"}, **keys))


def test_the_rms_that_a_refusal_offers_has_a_margin_and_fits():
    rows = run(2000, noise=0.01)
    with refused(r"within 'rms.log': x needs at least \S+ \(it has 0.005\).*line \d+") as refusal:
        estimate(case_of(rows, rms={"log": 0.005, "running": 0.005, "memory": 5}))
    least, log, running = re.search(r"least (\S+) .*try log: (\S+), running: (\S+);", str(refusal.value)).groups()
    assert 1.049 < float(log) / float(least) < 1.07
    checked(case_of(rows, rms={"log": log, "running": running, "memory": 5}))


def test_a_burst_is_refused_with_its_line():
    rows = run(300, noise=0.01)
    rows[-1, 0] += 0.1
    with refused("within 'rms.running': the running rms of x reaches .* line 300"):
        estimate(case_of(rows, rms={"log": 0.01, "running": 0.02, "memory": 5}))


def test_another_plant_than_least_squares_may_meet_the_running_bound():
    rows = run(noise=0.01)  # with a memory of 1 the bound is on the peak, which least squares passes
    plant = np.linalg.lstsq(rows[:-1], rows[1:, :2])[0]
    assert np.abs(rows[1:, :2] - rows[:-1] @ plant).max() > 0.01
    checked(case_of(rows, rms={"log": 0.0075, "running": 0.01, "memory": 1}))


@pytest.mark.parametrize("bound", [{"noise": 0}, {"rms": {"log": 0, "running": 0, "memory": 2}}])
def test_no_noise_admits_only_an_exact_log(bound):
    rows = [[1.0, -2.0, 1.0]]
    for command in (-1, 2, 0, 3, -2, 1, 1, -3, 0, 2):
        rows.append([rows[-1][0] / 2 + rows[-1][1] / 4, rows[-1][2] - rows[-1][1] / 2, command])
    assert checked(case_of(np.array(rows), **bound)).fits[0].plant == (0.5, 0.25, 0)
    with refused("no room"):
        estimate(case_of(run(), **bound))


@BOUNDS
def test_a_row_may_hold_exactly_and_a_bounded_term_may_never_act(bound):
    rows = run(noise=0.01)
    rows[1:, 0] = rows[:-1, 1]
    rows[:, 2] = 0
    keys = {"equations": {"x": "v", "v": "c*v + d*u"}, "parameters": {"c": [-9, 9], "d": [1, 2]}}
    wide = {"noise": 2} if bound is PEAK else {"rms": {"log": 1, "running": 2, "memory": 2}}
    assert 0.5 <= checked(case_of(rows, **keys, **wide)).error([0, 0, 1])[1] < 0.9


@BOUNDS
def test_a_root_may_be_logged_at_the_end_of_its_domain(bound):
    rows = run(noise=0.01)
    checked(case_of(rows, dictionary=["sqrt(max(x, 0))"], **bound))


@BOUNDS
def test_a_model_that_the_log_rules_out_is_not_among_the_plants_and_draws_a_notice(bound):
    rows = run(noise=0.01)
    assert not blank_result(case_of(rows, model=MODEL, **bound)).notices
    for other in ("0.9*x + 0.25*v", "0.9*x + 0.2*sin(v)"):
        case = case_of(rows, model=MODEL | {"x": other}, **bound)
        assert checked(case).model is None
        assert "does not explain the log: it misses x by" in blank_result(case).notices[0]


def test_a_model_alone_has_no_error():
    found = estimate(build_case(states=["x"], inputs=["u"], model={"x": "sin(x) + x*u"}, sets={}))
    assert found.jacobian([1, 2]) == pytest.approx(np.array([[np.cos(1) + 2, 1]]))
    assert (found.fits, found.error([[1, 2]]).tolist()) == ((), [[0]])


def test_a_network_quotes_only_each_rows_own_variables():
    case = ring_case(30)
    excerpts = checked(case).problem.data.excerpts
    assert max(np.size(excerpt.samples) for excerpt in excerpts) <= 32 * 5
    assert replace(case.problem.data, excerpts=excerpts) == estimate(case).problem.data


def test_a_large_dictionary_takes_as_many_samples_as_terms():
    found = checked(wide_case(25, 10, wide_run(25, 10, 100, 1e-6), noise=1.5e-6))
    assert {len(excerpt.samples) for excerpt in found.problem.data.excerpts} == {35}


@pytest.mark.parametrize("name", ["buck", "heater", "positioner", "room"])
def test_the_measured_rigs(shared, name):
    case = load_case(shared / "cases" / "rigs" / f"{name}.yaml")
    bound = case.problem.rms[0].log if case.problem.rms else case.problem.noise[0]
    assert checked(case).error(case.log.points).mean() < 1.5 * bound
