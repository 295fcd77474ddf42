"""`check` of a claim with a barrier."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import yaml
from case_files import CASES
from claims import HAIR, UNIT, assert_breaks_step, logged_case, obligation, scalar_case, statuses

from ddcbc_verify.api.auditing import audit
from ddcbc_verify.api.checking import check
from ddcbc_verify.api.signing import sign
from ddcbc_verify.case import build_case, load_case
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.verification import results

PRINTED = yaml.safe_load((CASES / "published" / "oscillator_lmi.yaml").read_text())
TRIANGLE = {"x": [0, 1], "u": [0, 1], "where": ["7*x + 6*u <= 5"]}
DIAMOND = {"where": ["x + u <= 1/3", "x + u >= -1/3", "x - u <= 1/3", "x - u >= -1/3"]}


@pytest.fixture(autouse=True)
def _only_required_opinions(monkeypatch):
    ask = results.with_second_opinions
    monkeypatch.setattr(results, "with_second_opinions", lambda result, **keys: ask(result, **keys | {"optional": ()}))


@pytest.fixture(scope="module")
def oscillator():
    return load_case(CASES / "oscillator.yaml")


def test_the_printed_gamma_fails_on_the_input_limit_alone(oscillator):
    result = check(oscillator, CASES / "published" / "oscillator_lmi.yaml")
    found = obligation(result, "input").counterexample
    assert (result.exit_code, statuses(result)) == (1, {"input": "refuted"})
    assert (found.point[2], round(float(found.left), 4), found.right) == (15, 125.7435, Fraction("125.7459"))


def test_the_printed_scenario_barrier_lets_the_state_out(oscillator):
    result = check(oscillator, CASES / "published" / "oscillator_scenario.yaml")
    found = obligation(result, "state").counterexample
    assert statuses(result) == {"state": "refuted"}
    assert (found.point[1], round(float(found.left), 4)) == (5, 0.511)


def test_a_proved_claim_keeps_its_numbers_and_passes_an_audit(oscillator, tmp_path, key):
    result = check(oscillator, PRINTED | {"gamma": 125.74}, checkers=["z3"])
    assert (result.horizon, result.claim.gamma, result.claim.c) == (15, Fraction("125.74"), Fraction("3.9385"))
    assert "z3" in obligation(result, "step").proved_by
    certificate = sign(result, tmp_path, key).certificate
    assert audit(certificate).verdict == "proved"
    assert check(oscillator, certificate).claim == result.claim


def test_tightening_mends_the_printed_claim_and_keeps_p_and_k(oscillator):
    result, given = check(oscillator, PRINTED, tighten=True), check(oscillator, PRINTED).claim
    assert (result.verdict, result.horizon) == ("proved", "infinite")
    assert (result.claim.P, result.claim.K) == (given.P, given.K)


def test_tightening_lowers_gamma_where_that_lasts_longer(oscillator):
    result = check(oscillator, CASES / "published" / "oscillator_scenario.yaml", tighten=True)
    assert (result.horizon, result.claim.gamma < Fraction("0.3")) == ("infinite", True)


def test_levels_left_out_come_close_to_the_best_at_rate_one(oscillator):
    result = check(oscillator, {"P": PRINTED["P"], "K": PRINTED["K"]})
    assert (result.verdict, result.claim.rate) == ("proved", 1)
    assert 400 <= result.horizon <= 415


def test_c_is_decided_on_both_sides_of_the_largest_increase(oscillator):
    case = replace(oscillator, problem=replace(oscillator.problem, model=None))
    assert check(case, PRINTED | {"gamma": 125.74, "c": 0.1425}).verdict == "proved"
    result = check(case, PRINTED | {"gamma": 125.74, "c": 0.142})
    assert statuses(result) == {"step": "refuted"}
    assert_breaks_step(case, result)


@pytest.mark.parametrize(
    ("name", "sets", "level", "best", "way"),
    [
        ("initial", {}, "eta", Fraction(7, 4), -1),
        ("initial", {"initial": TRIANGLE}, "eta", Fraction(25, 12), -1),
        ("initial", {"initial": DIAMOND}, "eta", Fraction(1, 3), -1),
        ("state", {"input": {"u": [-9, 9]}}, "gamma", Fraction(20, 3), +1),
        ("input", {"input": {"where": ["3*u <= 7"]}}, "gamma", Fraction(245, 18), +1),
        (
            "unsafe",
            {"unsafe": [{"x": ["5/7", 2], "u": ["2/3", 2]}]},
            "gamma",
            Fraction(50, 49) + Fraction(20, 21) + Fraction(4, 3),
            +1,
        ),
    ],
)
def test_a_level_is_proved_at_its_optimum_and_refuted_a_hair_beyond(name, sets, level, best, way):
    claim = {"P": [[2, 1], [1, 3]], "K": [[0, 0]], "eta": 1.75, "gamma": 1.8, "c": 1, "horizon": 0}
    assert obligation(check(scalar_case(sets=sets), claim | {level: best}), name).status == "proved"
    part = obligation(check(scalar_case(sets=sets), claim | {level: best + way * HAIR}), name)
    assert (part.status, part.counterexample.left) == ("refuted", best)


@pytest.mark.parametrize(
    ("model", "rate"),
    [("0.5*x", 0.25), ("x", 1), ("0.5*x + 0.3*sin(x) + 0.1*tanh(u)", 1), ("0.6*x - 0.1*x*u + 0.1*(cos(x) - 1)", 0.9)],
)
def test_a_lyapunov_function_is_proved_with_c_zero(model, rate):
    assert check(scalar_case(model), UNIT | {"rate": rate, "c": 0, "horizon": "infinite"}).verdict == "proved"
    computed = check(scalar_case(model), UNIT | {"rate": rate})
    assert (computed.claim.c, computed.horizon) == (0, "infinite")


def test_a_proof_with_no_room_anywhere_is_signed_and_seconded(tmp_path, key):
    case = scalar_case("0.5*x + 0.3*sin(x)", {"initial": TRIANGLE, "unsafe": [{"x": ["9/7", 2], "u": ["1/3", 2]}]})
    claim = UNIT | {"eta": "25/36", "gamma": Fraction(81, 49) + Fraction(1, 9), "c": 0, "horizon": "infinite"}
    assert audit(sign(check(case, claim, checkers=["z3"]), tmp_path, key).certificate).verdict == "proved"


def test_a_lyapunov_function_that_no_single_sector_shows_is_proved_by_cells():
    result = check(scalar_case("0.9*sin(2*x) - 0.9*tanh(2*x) + 0.8*x"), UNIT | {"c": 0})
    assert (result.verdict, result.horizon) == ("proved", "infinite")
    assert len(result.witness.step.model.cells) > 1


@pytest.mark.parametrize(
    ("model", "keys", "rate"), [("0.5*x", {}, 0.2499999), ("0.5*x", {"noise": 1e-40}, 1), ("x + 0.001*x^2", {}, 1)]
)
def test_c_zero_is_refuted_by_the_least_increase(model, keys, rate):
    case = scalar_case(model, **keys)
    result = check(case, UNIT | {"rate": rate, "c": 0})
    assert statuses(result) == {"step": "refuted"}
    assert_breaks_step(case, result)


@pytest.mark.parametrize("steepness", ["(1e6*(x - 1.2345))^2", "(300*(x - 1.2345))^2 + (300*(u - 0.3))^2"])
def test_a_peak_too_narrow_for_samples_is_found_where_the_proof_fails(steepness):
    case = scalar_case(f"0.5*x + 0.9*exp(-({steepness}))")
    result = check(case, UNIT | {"c": 0.1})
    assert statuses(result) == {"step": "refuted"}
    assert_breaks_step(case, result)


def test_c_at_its_very_optimum_with_noise_is_proved():
    # (x/2 + w)² − x²/2 is at most 2·w², at x = 2·w.
    case, claim = scalar_case(noise=0.1), UNIT | {"rate": 0.5}
    assert check(case, claim | {"c": 0.02}).verdict == "proved"
    assert statuses(check(case, claim | {"c": 0.02 - 1e-12})) == {"step": "refuted"}


@pytest.mark.parametrize("steps", [30, 6000])
def test_a_claim_that_fits_the_true_plant_is_refuted_by_another_that_explains_the_log(steps):
    claim = UNIT | {"rate": 0.26, "c": 0.0405}
    assert check(scalar_case("0.5*x + 0.1*u", noise=0.01), claim).verdict == "proved"
    case = logged_case(steps=steps)
    result = check(case, claim)
    assert statuses(result)["step"] == "refuted"
    assert obligation(result, "step").counterexample.plant is not None
    assert_breaks_step(case, result)


def test_a_model_that_differs_from_the_log_is_held_to_the_claim_too():
    case = logged_case()
    case = replace(case, problem=replace(case.problem, model=scalar_case("1.1*x").problem.model))
    found = obligation(check(case, UNIT | {"c": 0.1}), "step").counterexample
    assert found.plant is None


def test_an_asymmetric_p_hides_nothing_else():
    result = check(scalar_case(), UNIT | {"P": [[1, 0.25], [-0.25, 1]], "c": 0.1})
    assert statuses(result) == {"positive": "refuted"}
    assert "0.25 in row 1, column 2, but -0.25 in row 2, column 1" in result.message
    assert result.claim.P[0][1] == Fraction(1, 4)


def test_an_indefinite_p_hides_nothing_else():
    result = check(scalar_case(), UNIT | {"P": [[1, 0], [0, -1]], "eta": 0.26, "c": 0.1})
    assert statuses(result) == dict.fromkeys(("positive", "input", "state", "step"), "refuted")
    assert obligation(result, "positive").counterexample.left < 0
    assert obligation(check(scalar_case(), UNIT | {"P": [[1, 0], [0, -1]], "eta": 0.24}), "initial").status == "refuted"


@pytest.mark.parametrize("matrix", [[[1, "1/3"], ["1/3", "1/9"]], [[0, 0], [0, 0]]])
def test_a_singular_p_is_refuted_at_an_exact_zero(matrix):
    found = obligation(check(scalar_case(), {"P": matrix, "K": [[0, 0]]}), "positive").counterexample
    assert found.left == 0
    assert any(found.point)


def test_a_term_undefined_below_gamma_leaves_only_the_step_open():
    case, claim = scalar_case("0.5*x + 0.01*log(1 + x)"), UNIT | {"c": 10, "horizon": 0}
    result = check(case, claim)
    assert statuses(result) == {"step": "undecided"}
    assert "undefined" in result.message
    mended = check(case, claim, tighten=True)
    assert (mended.horizon, mended.claim.gamma < 1) == ("infinite", True)


def test_a_gamma_left_out_shrinks_to_where_c_holds():
    case, claim = scalar_case("0.5*x + 0.3*x^3"), {"P": UNIT["P"], "K": UNIT["K"], "c": 0.001}
    result = check(case, claim)
    assert result.verdict == "proved"
    assert 1 < result.claim.gamma < Fraction(5, 3) + Fraction(1, 100)
    assert statuses(check(case, claim | {"gamma": 4})) == {"step": "refuted"}


def test_a_horizon_one_too_long_is_refuted_with_the_one_that_holds():
    assert check(scalar_case(), UNIT | {"c": 0.5, "horizon": 6}).verdict == "proved"
    result = check(scalar_case(), UNIT | {"c": 0.5, "horizon": 7})
    assert statuses(result) == {"horizon": "refuted"}
    assert "these levels allow 6 steps" in result.message


def test_levels_that_allow_no_step_say_so():
    result = check(scalar_case(), UNIT | {"c": 3.5})
    assert (result.verdict, result.horizon) == ("undecided", 0)
    assert "no step at all" in result.message


def test_a_barrier_that_cannot_part_the_start_from_a_limit_is_refuted_at_a_start():
    result = check(scalar_case(), {"P": [[100, 0], [0, 1]], "K": [[0, 0]]})
    found = obligation(result, "horizon").counterexample
    assert statuses(result)["horizon"] == "refuted"
    assert (found.left, found.right) == (Fraction(101, 4), 4)


def test_a_horizon_is_not_refuted_for_a_level_that_we_chose():
    # x drifts by 0.01 a step and needs 150 steps to its limit. With gamma = 4, B can rise by 0.0401.
    case, claim = scalar_case("x + 0.01"), {"P": UNIT["P"], "K": UNIT["K"]}
    result = check(case, claim | {"horizon": 100})
    assert (result.verdict, statuses(result)) == ("undecided", {})
    assert 85 <= result.horizon <= 87
    assert statuses(check(case, claim | {"horizon": 100, "gamma": 4})) == {"horizon": "refuted"}
    assert check(case, claim | {"horizon": 150}).verdict == "undecided"
    broken = check(case, claim | {"horizon": 151})
    assert (statuses(broken), broken.horizon, len(broken.trajectory.points)) == ({"horizon": "refuted"}, None, 152)
    required = check(replace(case, required_horizon=200), claim)
    assert (required.verdict, "at step 151" in required.message) == ("undecided", True)


def test_the_cases_requirement_holds_a_true_but_short_claim_back():
    case = scalar_case(require={"horizon": "infinite"})
    result = check(case, UNIT | {"c": 0.5, "horizon": 3})
    assert (result.verdict, result.horizon) == ("undecided", 3)
    assert "required for ever" in result.message
    assert check(case, UNIT | {"c": 0.5, "horizon": 3}, tighten=True).verdict == "proved"


def test_tightening_finds_the_rate_of_a_linear_loop():
    claim = check(scalar_case(), UNIT | {"eta": 1, "gamma": 2, "c": 0.5}, tighten=True).claim
    assert (claim.eta, claim.gamma, claim.rate, claim.c) == (Fraction(1, 2), 4, Fraction(1, 4), 0)


def test_tightening_lets_b_grow_on_an_unstable_loop():
    # The best is exact: 0.5·1.0201ᵏ < 4 up to k = 104.
    assert check(scalar_case("1.01*x"), UNIT, tighten=True).horizon >= 101
    assert check(scalar_case("1.01*x"), UNIT | {"rate": 1.0201, "c": 0}, tighten=True).horizon == 104


@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0), (1e6, 0), (1, 1e5)])
def test_units_and_origins_do_not_matter(unit, origin):
    sets = {"state": {"x": [origin - 2 * unit, origin + 2 * unit]}}
    sets["initial"] = {"x": [origin - unit / 2, origin + unit / 2], "u": [-0.5, 0.5]}
    case = scalar_case(f"{origin} + {unit}*(0.5*sin((x - {origin})/{unit}) + 0.1)", sets)
    claim = {"center": [origin, 0], "P": [[1 / Fraction(str(unit)) ** 2, 0], [0, 1]], "K": [[0, 0]], "gamma": 4}
    assert check(case, claim | {"c": 0.0134}).verdict == "proved"
    assert statuses(check(case, claim | {"c": 0.0133})) == {"step": "refuted"}


def test_many_dimensions_are_decided_without_their_corners():
    names = [f"x{i}" for i in range(24)]
    case = build_case(
        states=names,
        inputs=["u"],
        dictionary=[],
        model={a: f"0.5*{a} + 0.4*{b}" for a, b in zip(names, names[1:] + names[:1], strict=True)},
        sets={"state": dict.fromkeys(names, (-9, 9)), "initial": dict.fromkeys([*names, "u"], (-1, 1))},
    )
    claim = {"P": np.eye(25), "K": np.zeros((1, 25)), "eta": 25, "gamma": 81, "rate": 0.81, "c": 0}
    assert check(case, claim).horizon == "infinite"
    assert statuses(check(case, claim | {"eta": 24.999, "rate": 0.809})) == {"initial": "refuted", "step": "refuted"}


@pytest.mark.parametrize(("high", "verdict", "cause"), [(3, "refuted", "goes beyond"), (2, "undecided", "reaches")])
def test_an_initial_set_without_end_is_answered_by_its_clash_with_a_limit(high, verdict, cause):
    case = scalar_case(sets={"state": {"x": [None, 2]}, "initial": {"x": [None, high], "u": [0, 0]}})
    result = check(case, {"P": UNIT["P"], "K": UNIT["K"]})
    assert (result.verdict, cause in result.message) == (verdict, True)


def test_a_claim_of_the_wrong_shape_is_invalid():
    with pytest.raises(InvalidInput, match=r"P.*expected 2 row"):
        check(scalar_case(), UNIT | {"P": [[1, 0]]})
