"""What `synthesise` answers when it cannot give what was asked for."""

import re

import numpy as np
import pytest
import yaml
from made_logs import saved
from searching import CASES, horizon_of, plant_keys, simulated
from terminal_user import cli

from ddcbc_verify import InvalidInput, build_case, check, load_case, synthesise

UNSTABLE = {"x": "1.1*x + 0.1*u"}
FOR_EVER = {"require": {"horizon": "infinite"}}


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("dependent_terms", 2, ["cos(u) and 2*cos(u)"]),
        ("missing_term", 2, ["x1", "at least 0.009"]),
        ("overlap", 1, ["unsafe set 2", "x1 = "]),
        ("restarted", 2, ["no plant"]),
        ("short", 2, ["at least 10 steps"]),
        ("weak_input", 3, ["safety is proved for", "steps, but is required for ever"]),
    ],
)
def test_a_case_to_refuse_gets_the_answer_in_its_first_line(name, code, words, tmp_path):
    answer = cli("run", CASES / "refuse" / f"{name}.yaml", "-o", tmp_path, "--json")
    assert answer.code == code
    assert all(word in answer.json["message"] for word in words), answer.json["message"]
    assert answer.json["certificate"] is None
    assert not list(tmp_path.iterdir())


def test_an_idle_input_is_named(shared):
    with pytest.raises(InvalidInput, match="Q2 stays at 0"):
        synthesise(load_case(shared / "cases" / "refuse" / "idle_heater.yaml"))


def test_the_point_of_an_overlap_is_in_both_sets():
    unsafe = [{"where": ["x + 2*u >= 1.1"]}]
    case = simulated(UNSTABLE, ["u"], [], {"x": 5}, {"u": 5}, {"x": 1, "u": 0.1}, unsafe=unsafe)
    result = synthesise(case)
    (point,) = (part.counterexample.point for part in result.obligations if part.status == "refuted")
    assert result.verdict == "refuted"
    assert case.problem.initial_set.contains(point)
    assert case.problem.unsafe_sets[0].contains(point)


@pytest.mark.parametrize(
    ("start", "verdict", "words"),
    [(6, "refuted", "goes beyond"), (None, "refuted", "goes beyond"), (5, "undecided", "reaches")],
)
def test_a_start_at_or_past_a_limit_is_reported(start, verdict, words):
    result = synthesise(simulated(UNSTABLE, ["u"], [], {"x": 5}, {"u": 50}, {"x": [0, start]}))
    assert (result.verdict, f"{words} the limit x <= 5" in result.message) == (verdict, True)


def test_an_unbounded_start_is_refused():
    with pytest.raises(InvalidInput, match="does not bound x"):
        synthesise(simulated(UNSTABLE, ["u"], [], {}, {"u": 5}, {"x": [0, None]}))


def test_a_case_without_a_log_is_told_how_to_get_one_where_its_method_needs_it():
    keys = {"states": ["x"], "inputs": ["u"], "model": UNSTABLE, "sets": {"initial": {"x": [-1, 1]}}}
    with pytest.raises(InvalidInput, match=r"data\.simulate"):
        synthesise(build_case(**keys, synthesis={"method": "lmi"}))
    assert synthesise(build_case(**keys)).horizon == "infinite"


def test_a_finite_horizon_is_certified_and_is_no_longer_than_any_controller_allows():
    result = synthesise(simulated(UNSTABLE, ["u"], [], {"x": 10}, {"u": 0.1}, {"x": 1}))
    x, possible = 1.1, 1  # the input starts at 0, and then pushes back as hard as it may
    while (x := 1.1 * x - 0.01) <= 10:
        possible += 1
    assert result.verdict == "proved"
    assert 0.8 * possible <= result.horizon <= possible
    assert "u <= 0.1" in result.advice[0]


def test_each_change_that_is_advised_works(all_trials):
    sets = {"state": {"x": [-10, 10]}, "input": {"u": [-0.8, 0.8]}, "initial": {"x": [-1, 1]}}
    keys = {"states": ["x"], "inputs": ["u"], "model": UNSTABLE, "data": {"simulate": {"steps": 5, "runs": 4}}}
    result = synthesise(build_case(**keys, sets=sets, **FOR_EVER))
    assert result.verdict == "undecided"
    assert f"horizon: {result.horizon}}}" in " ".join(result.advice)
    changes = dict(re.findall(r"with (?:a smaller|wider) (\w+) \w+: (\{.*?\})\.", "\n".join(result.advice)))
    assert set(changes) == {"initial", "input"}
    for kind, text in changes.items():
        assert synthesise(build_case(**keys, sets=sets | {kind: yaml.safe_load(text)})).horizon == "infinite"


def test_a_log_that_ran_away_is_cut_short_unless_that_would_hide_a_fault():
    rows = np.column_stack([np.ones(200), np.random.default_rng(0).uniform(-1, 1, 200)])
    for step in range(199):
        rows[step + 1, 0] = 1.1 * rows[step, 0] + 0.1 * rows[step, 1]
    sets = {"state": {"x": [-2, 2]}, "input": {"u": [-5, 5]}, "initial": {"x": [-0.5, 0.5]}}
    keys = {"states": ["x"], "inputs": ["u"], "sets": sets}
    case = build_case(**keys, data=saved(rows, "%.6g"))
    assert horizon_of(case) == "infinite"
    assert "far outside the state set" in case.notices[0]
    assert len(case.log) < case.problem.data.steps == 199
    rows[-1, 0] *= 1.01
    with pytest.raises(InvalidInput, match="no plant explains"):
        synthesise(build_case(**keys, data=saved(rows, "%.6g")))


def test_a_free_input_starts_outside_an_unsafe_band():
    case = simulated({"x": "0.5*x + 0.1*u"}, ["u"], [], {"x": 2}, {"u": 1}, {"x": 0.1}, unsafe=[{"u": 0.5}])
    result = synthesise(case)
    assert result.horizon == "infinite"
    assert abs(result.claim.center[1]) > 0.5


def test_no_noise_at_all_is_accepted_only_for_a_log_of_exact_numbers():
    sets = {"state": {"x": [-2, 2]}, "input": {"u": [-5, 5]}, "initial": {"x": [-0.5, 0.5]}}
    keys = {"states": ["x"], "inputs": ["u"], "sets": sets, "noise": 0}
    rows = np.array([[1, 2], [1.3, -1], [1.33, 0.5], [1.513, 0]])
    assert horizon_of(build_case(**keys, data=rows)) == "infinite"
    rows[-1, 0] = np.nextafter(1.513, 2)
    with pytest.raises(InvalidInput, match="leaves no room for the log's rounding"):
        synthesise(build_case(**keys, data=rows))


def test_a_mode_out_of_the_inputs_reach_is_said_to_be():
    model = {"x": "1.1*x", "y": "0.5*y + u"}
    result = synthesise(simulated(model, ["u"], [], {"x": 5, "y": 5}, {"u": 5}, {"x": 1, "y": 1}))
    assert result.horizon in range(12, 17)  # 1.1¹⁶ < 5 < 1.1¹⁷
    assert "may not reach every unstable mode" in result.advice[0]


def test_a_model_that_differs_from_the_log_is_noticed_and_never_proved_by_the_log():
    keys = plant_keys("saturating_input")
    backwards = {"position": "position + 0.05*velocity", "velocity": "velocity + 0.025*position - 0.1*tanh(command)"}
    result = synthesise(build_case(**keys | {"model": backwards, "require": None}))
    assert any("model does not explain the log" in notice for notice in result.notices)
    assert result.horizon != "infinite"


def test_mosek_without_a_licence_is_one_sentence(monkeypatch, tmp_path):
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "absent.lic"))
    case = simulated(UNSTABLE, ["u"], [], {"x": 5}, {"u": 9}, {"x": 1}, synthesis={"solver": "mosek"})
    with pytest.raises(InvalidInput, match=r"^solver: mosek [^.]*leave 'solver' out$"):
        synthesise(case)


def test_a_case_may_be_given_by_its_path_and_a_claim_as_it_was_returned():
    path = CASES / "plants" / "pendulum.yaml"
    claim = synthesise(path).claim
    assert check(str(path), claim).claim == claim
