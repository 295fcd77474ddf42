"""`check` of a controller alone."""

from dataclasses import replace
from fractions import Fraction

import pytest
import yaml
from case_files import CASES
from claims import assert_breaks_specification, logged_case, scalar_case

from ddcbc_verify.api.checking import check
from ddcbc_verify.case import build_case, load_case
from ddcbc_verify.outputs import json_lines, report, terminal
from ddcbc_verify.verification import results

IDLE = {"K": [[0, 0]]}
FOR_EVER = {"horizon": "infinite"}


@pytest.fixture(autouse=True)
def _no_opinions(monkeypatch):
    monkeypatch.setattr(results, "with_second_opinions", lambda result, **_: result)


def published(name):
    return yaml.safe_load((CASES / "published" / f"{name}.yaml").read_text())


@pytest.mark.parametrize("with_model", [True, False])
def test_the_printed_controller_of_five_oscillators_breaks_an_input_limit(with_model):
    case, claim = load_case(CASES / "five_oscillators.yaml"), published("five_oscillators_controller")
    case = case if with_model else replace(case, problem=replace(case.problem, model=None))
    result = check(case, claim)
    assert "input limit" in result.message
    assert len(result.trajectory.points) <= 14
    assert (result.trajectory.plant is None) == with_model
    assert_breaks_specification(case, claim["K"], result)


def test_the_printed_controller_of_the_oscillator_is_safe_for_ever():
    result = check(load_case(CASES / "oscillator.yaml"), {"K": published("oscillator_lmi")["K"]})
    assert (result.verdict, result.horizon) == ("proved", "infinite")
    assert result.claim.K[0][:4] == (Fraction("-2.0652"), Fraction("-4.7309"), Fraction("-0.6352"), 0)


def test_a_barrier_is_found_on_a_model_around_an_equilibrium_away_from_the_origin():
    sets = {"state": {"x": [290, 310]}, "input": {"u": [0, 1]}, "initial": {"x": [299, 301]}}
    case = scalar_case("x + 0.05*(295 - x) + 0.5*u + 0.01*sin(x)", sets, dictionary=["log(x - 298)"], noise=0.01)
    result = check(case, {"K": [[-0.05, 0]], "offset": [15.5]} | FOR_EVER)
    assert (result.verdict, result.claim.offset) == ("proved", (Fraction("15.5"),))
    assert abs(result.claim.center[0] - 300) < 1


def test_a_breach_counts_only_within_the_horizon():
    case = scalar_case("1.1*x")  # 0.5·1.1ᵏ passes 2 at k = 15
    assert_breaks_specification(case, IDLE["K"], check(case, IDLE | {"horizon": 15}))
    assert check(case, IDLE | {"horizon": 10}).verdict == "proved"
    assert check(case, IDLE | {"horizon": 14}).verdict != "refuted"
    assert check(replace(case, required_horizon=20), IDLE).verdict == "refuted"
    assert "at step 15" in check(case, IDLE).notices[-1]


def test_with_no_horizon_one_step_passes_and_the_longest_horizon_is_reported():
    case = scalar_case("1.1*x")
    result, tightened = check(case, IDLE), check(case, IDLE, tighten=True)
    assert (result.verdict, result.horizon) == ("proved", tightened.horizon)
    assert 10 <= result.horizon < 15
    assert f"longest horizon that could be proved is {result.horizon} steps" in result.notices[0]
    for asked in (check(case, IDLE | {"horizon": 5}), check(scalar_case(), IDLE)):
        assert not any("longest horizon" in notice for notice in asked.notices)


def test_a_resonance_needs_noise_that_changes_sign():
    case = scalar_case("-0.9*x", noise=0.21)  # steady noise leaves x near 0.11
    result = check(case, IDLE | FOR_EVER)
    assert_breaks_specification(case, IDLE["K"], result)
    assert len(json_lines.as_json(result)["trajectory"]["noises"]) == len(result.trajectory.points) - 1
    assert "noise that varies" in terminal.render(result)
    assert "varies" in report.render(result)
    assert check(scalar_case("-0.9*x", noise=0.19), IDLE | FOR_EVER).verdict == "proved"


def test_a_plant_that_the_log_cannot_rule_out_breaks_the_limit():
    assert check(scalar_case("0.985*x + 0.1*u", noise=0.02), IDLE | FOR_EVER).verdict == "proved"
    case = logged_case(0.985, noise=0.02)
    result = check(case, IDLE | FOR_EVER)
    assert result.trajectory.plant[0][0] > Fraction("0.99")
    assert_breaks_specification(case, IDLE["K"], result)


def test_a_small_unsafe_set_is_hit_from_inside_the_initial_set():
    sets = {"initial": {"x": [1, 1.9], "u": [0, 0]}, "unsafe": [{"x": [0.77777, 0.77778]}]}
    case = scalar_case("0.5*x", sets)
    result = check(case, IDLE | FOR_EVER)
    assert "unsafe set 1 is entered at step 1" in result.message
    assert_breaks_specification(case, IDLE["K"], result)


def test_a_slow_spiral_is_confirmed_although_enclosures_widen():
    case = build_case(
        states=["x", "y"],
        inputs=["u"],
        dictionary=[],
        model={"x": "1.0004*(0.6*x - 0.8*y)", "y": "1.0004*(0.8*x + 0.6*y)"},
        sets={"state": {"x": [-1, 1]}, "initial": {"x": [0.5, 0.6], "y": [0, 0], "u": [0, 0]}},
    )
    result = check(case, {"K": [[0, 0, 0]]} | FOR_EVER)
    assert len(result.trajectory.points) > 1200
    assert_breaks_specification(case, [[0, 0, 0]], result)


def test_a_run_starts_inside_a_slanted_initial_set():
    sets = {"initial": {"x": [0, 3], "u": [0, 3], "where": ["3*x + 7*u <= 5"]}}
    case = scalar_case("x + 2.9*u", sets)
    assert_breaks_specification(case, IDLE["K"], check(case, IDLE))
    assert check(scalar_case("0.5*x + u", sets), IDLE).verdict == "proved"


def test_an_open_input_starts_at_the_claims_centre():
    case = scalar_case("0.5*x + u", {"initial": {"x": [-0.5, 0.5]}})
    assert check(case, IDLE | FOR_EVER).verdict == "proved"
    assert "started at u = 1.9" in check(case, IDLE | {"center": [0, 1.9]}).message


def test_an_initial_set_that_meets_an_unsafe_set_refutes_any_controller():
    result = check(scalar_case(sets={"unsafe": [{"x": [0.4, 1]}]}), IDLE)
    assert (result.verdict, "meets the initial set" in result.message) == ("refuted", True)


def test_levels_without_a_barrier_are_set_aside_with_a_notice():
    result = check(scalar_case(), IDLE | {"gamma": 7})
    assert result.verdict == "proved"
    assert "no B for gamma" in result.notices[-1]


def test_a_barrier_that_no_single_relaxation_allows_is_fitted_to_sampled_steps():
    case = build_case(
        states=["x", "v"],
        inputs=["u"],
        dictionary=["tanh(u)"],
        model={"x": "x + 0.1*v", "v": "v + 0.1*tanh(u)"},
        sets={
            "state": {"x": [-3, 3], "v": [-2, 2]},
            "input": {"u": [-9, 9]},
            "initial": {"x": [-2.45, 2.45], "v": [-0.5, 0.5]},
        },
    )

    assert check(case, {"K": [[-1, -3, 0]]} | FOR_EVER).verdict == "proved"
