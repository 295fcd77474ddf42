import re
from fractions import Fraction

import numpy as np
import pytest
from case_files import refused
from made_logs import PLANT, case_of, run, saved, wide_case, wide_run

from ddcbc_verify.identification.consistency import identify, lack_of_room, unexplained_step

pytestmark = pytest.mark.filterwarnings("error")


def weighed(case):
    return identify(case.problem, case.log, noise_from_rounding=case.noise_from_rounding)


def largest_miss(case):
    identified = weighed(case)
    return np.abs(identified.regression.residuals(identified.plant)).max()


def linear_feedback(state):
    return -0.37123 * state[0] - 0.61789 * state[1]


def exact_rows():
    rows = [[1.0, -2.0, 1.0]]
    for command in (-1, 2, 0, 3, -2, 1, 1, -3, 0, 2):
        x, v, u = rows[-1]
        rows.append([x / 2 + v / 4, u - v / 2, command])
    return np.array(rows)


def test_no_noise_fits_an_exact_log_and_not_one_that_is_off_by_a_hair():
    rows = exact_rows()
    assert largest_miss(case_of(rows, noise=0)) < 1e-15
    rows[-1, 0] += 1e-12
    with refused(r"x needs at least [\d.]+e-13 \(it has 0\)"):
        weighed(case_of(rows, noise=0))


@pytest.mark.parametrize("noise", [1e-9, 1e-3, 0.1, 10])
@pytest.mark.parametrize("steps", [8, 60, 1000])
def test_noise_at_the_corners_of_its_bound_is_accepted(noise, steps):
    for seed in range(6):
        case = case_of(run(steps, seed=seed, noise=noise, corners=True), noise=noise, dictionary=["1", "sin(x)"])
        assert largest_miss(case) <= noise + 1e-13 * max(noise, 1)


@pytest.mark.parametrize("noise", [0, 0.001])
def test_a_bound_with_no_room_for_rounding_is_told_how_much_to_add(noise):
    rows = run(noise=noise, corners=True)
    advice = lack_of_room(weighed(case_of(rows, noise=noise)))
    more = float(re.fullmatch(r"the noise bound of x and v leaves no room .* by (\S+) or more", advice)[1])
    assert more < 1e-12
    assert ("if the noise is measured, add 20 %" in advice) == (noise > 0)
    assert lack_of_room(weighed(case_of(rows, noise=noise + more))) is None


def test_a_bound_just_under_the_corners_is_refused():
    with refused("no plant explains the log within the noise bound"):
        weighed(case_of(run(noise=0.1, corners=True), noise="0.09999999999"))


@pytest.mark.parametrize(("units", "origin"), [([1, 1, 1], 1e6), ([1e9] * 3, 0), ([1e-9] * 3, 0), ([1e9, 1e-9, 1], 0)])
def test_units_and_origin_do_not_change_the_answer(units, origin):
    rows = run(noise=0.01) * units + origin
    weighed(case_of(rows, noise={"x": 0.01 * units[0], "v": 0.01 * units[1]}, dictionary=["1", "v^2"]))
    with refused("bound: v needs at least"):
        weighed(case_of(rows, noise={"x": 0.01 * units[0], "v": 0.005 * units[1]}, dictionary=["1", "v^2"]))


def test_the_bound_that_a_refusal_names_does_fit():
    rows = run(noise=0.01)
    with refused("case gives no 'noise'.*line \\d+.*not a safe one") as refusal:
        weighed(case_of(rows))
    needs = dict(re.findall(r"(\w+) needs at least (\S+)", str(refusal.value)))
    assert largest_miss(case_of(rows, noise=needs)) <= max(map(float, needs.values()))
    offers = re.search(r"a later step may be worse: try (\S+) and (\S+);", str(refusal.value)).groups()
    assert all(1.199 < float(offer) / float(least) < 1.22 for offer, least in zip(offers, needs.values(), strict=True))


@pytest.mark.parametrize("form", ["%.17g", "%.6g", "%.6f", "%.4e", "single"])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_pure_feedback_is_refused_however_it_was_saved(form, noise):
    rows = run(feedback=linear_feedback, noise=noise)
    rows = rows.astype(np.float32).astype(float) if form == "single" else saved(rows, form)
    with refused("^data: x, v and u cannot be told apart in this log; if u was set by feedback"):
        weighed(case_of(rows, dictionary=["1", "sin(x)"], **{"noise": 0.011} if noise else {}))


def test_rounded_feedback_through_a_term_names_the_term():
    rows = saved(run(feedback=lambda state: -np.sin(3 * state[0]), noise=0.1), "%.6g")
    with refused(r"^data: u and sin\(3\*x\) cannot be told apart"):
        weighed(case_of(rows, dictionary=["sin(3*x)"], noise=0.2))


def test_feedback_about_a_far_origin_names_every_column():
    with refused("^data: x, v, u and 1 cannot be told apart"):
        weighed(case_of(run(feedback=linear_feedback) + np.array([1e6, 0, 0]), dictionary=["1"]))


@pytest.mark.parametrize(("dither", "form"), [(1e-4, "%.6g"), (1e-9, "%.17g")])
def test_feedback_with_a_dither_above_the_rounding_is_accepted(dither, form):
    random = np.random.default_rng(1)
    rows = saved(run(feedback=lambda state: linear_feedback(state) + dither * random.uniform(-1, 1)), form)
    assert weighed(case_of(rows)).plant == pytest.approx(PLANT, abs=0.02)


def test_as_many_steps_as_terms_are_enough_and_one_fewer_is_not():
    assert largest_miss(case_of(run(4, noise=0.1), noise=0, dictionary=["1"])) < 1e-14
    with refused(r"3 steps cannot determine 4 terms .* at least 4 steps are needed \(5 rows"):
        weighed(case_of(run(3), dictionary=["1"]))


@pytest.mark.parametrize(("column", "value", "cause"), [(0, 0, "x stays at 0"), (2, 2.5, "u stays at 2.5")])
def test_an_idle_column_is_named(column, value, cause):
    rows = run()
    rows[:, column] = value
    with refused(f"^data: {cause} throughout the log"):
        weighed(case_of(rows, dictionary=["1"], noise=10))


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (["sin(x)", "cos(u)", "2*cos(u)"], r"cos\(u\) and 2\*cos\(u\) cannot be told apart in this log; drop one"),
        (["max(x - 50, 0)"], "is 0 throughout the log"),
        (["exp(708 + x/10)"], r"line \d+: exp\(708 \+ x/10\) reaches 3\.\d+e307 in this step, beyond the limit"),
        (["exp(-730 - x)"], r"exp\(-730 - x\) stays under 1e-150"),
    ],
)
def test_a_term_that_cannot_be_learnt_is_named(terms, cause):
    with refused(cause):
        weighed(case_of(run(noise=0.01), dictionary=terms, noise=0.01))


def test_a_huge_term_within_the_limit_is_accepted():
    assert largest_miss(case_of(run(noise=0.01), dictionary=["exp(300 + x)"], noise=0.01)) <= 0.01


def test_a_value_near_overflow_is_not_taken_as_explained():
    rows = run()
    rows[-1, 0] = 1.7e308
    with refused("line 60: x reaches 1.7e308"):
        weighed(case_of(rows, noise=0.1))


def test_a_large_plant_is_explained_or_refused_in_a_few_words():
    rows = wide_run(40, 10, 500, 0.01)
    assert largest_miss(wide_case(40, 10, rows, noise=0.01)) <= 0.01
    with refused(r"x2 needs at least \S+ \(it has 0.005\), …") as refusal:
        weighed(wide_case(40, 10, rows, noise=0.005))
    assert len(str(refusal.value)) < 420


def test_the_first_step_that_a_plant_misses_is_found():
    rows, plant = run(noise=0.01, corners=True), tuple(tuple(map(Fraction, row)) for row in PLANT)
    case = case_of(rows, noise=0.01)
    assert unexplained_step(case.problem, case.log, plant) is None
    rows[21, 1] += 0.03
    case = case_of(rows, noise=0.01)
    assert unexplained_step(case.problem, case.log, plant) == 20
