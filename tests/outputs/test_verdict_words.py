"""What a verdict says, for every kind of problem."""

import json
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from piecewise import SAMPLES, sample_case, sample_claim
from sample_results import chain, network, stated
from terminal_user import cli

from ddcbc_verify import audit, plot
from ddcbc_verify.core.expressions import parse_expression
from ddcbc_verify.core.problem import Data
from ddcbc_verify.core.result import Trajectory
from ddcbc_verify.numerics.evaluate import evaluate
from ddcbc_verify.outputs import json_lines, junit, markdown, terminal, wording
from ddcbc_verify.outputs.assumptions import assumptions
from ddcbc_verify.outputs.certificates import seal
from ddcbc_verify.outputs.formulas import Notation
from ddcbc_verify.verification.results import blank_result

NO_SPARE_STEP = Path(__file__).resolve().parents[2] / "cases" / "misread" / "no_spare_step.yaml"
RELEASED = Path(__file__).resolve().parents[1] / "released" / "2"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("rms", "no more than the past values y(-1), u(-1)"),
        ("rms", "starts at rest"),
        ("rms", "over the log is at most 0.0105 in y"),
        ("rms", "memory of 5 steps and starting from 0, never passes 0.03 in y"),
        ("rms", "398 steps in 1 run, 394 spare beyond the 4 unknowns"),
        ("rms", "Start at     u = 0"),
        ("disturbed", "loss in [0, 1], gain ≥ 0"),
        ("disturbed", "outside in [0, 10]"),
        ("saturated", "differs from the one commanded by at most 0.01 in u"),
        ("saturated", "may rest on its limit"),
        ("saturated", "code is at most 1e-5 in u"),
        ("saturated", "at once, in the step that measured the state. It gives the first input too"),
        ("memory", "i⁺ = max(-0.5, min(0.5, i + 0.2*x)), from 0"),
        ("delayed", "u⁺ = -0.5*x"),
        ("delayed", "one step after the state was measured. The first input is any that the initial set allows, or"),
        ("chain", "Runs may leave the domain, and the claim ends when they do"),
        ("chain", "no inputs"),
        ("chain", "no log, only the model"),
        ("reach", "in the target set from step 7 on"),
        ("flow", "in the target set from time 110 on"),
        ("flow", "The claim covers all times"),
        ("sampled", "held for a period of exactly 0.1. The claim covers all times, between the samples too"),
    ],
)
def test_each_assumption_is_said(name, words):
    assert words in terminal.render(stated(name))


def test_what_the_reading_of_the_log_assumes_is_said():
    result = stated("sampled")
    marked = replace(result, problem=replace(result.problem, data=Data("", 9, averaged=True, quotients=True)))
    first, second = (text for text in assumptions(marked) if text not in assumptions(result))
    assert "its mean over that step" in first
    assert "must cover their error" in second


def test_a_shift_and_the_rows_of_a_step_are_said_by_an_audit_too(tmp_path):
    path = RELEASED / "rig.cert.json"
    result = audit(path, case=path.with_name("rig.yaml"))
    (tmp_path / "a.cert.json").write_bytes(seal(result).content)
    text = " ".join(said := assumptions(audit(tmp_path / "a.cert.json")))
    assert said == assumptions(result)
    assert "The shift (u: 1) only undoes" in text
    assert "A step is 2 rows of the log: the controller runs once in each" in text
    assert "In the log, the noise bound covers that difference" in text


def test_past_values_that_the_initial_set_bounds_must_be_given_to_the_controller():
    problem = sample_case("rms").problem
    start = replace(problem.initial_set, bounds=((0, 1), (None, None), (0, 1), (None, None)))
    text = " ".join(assumptions(replace(stated("rms"), problem=replace(problem, initial_set=start))))
    assert "does not bound u(-1), each starts at rest" in text
    assert "is given the true y(-1)" in text


def test_a_kept_domain_is_part_of_the_guarantee():
    assert "stays in the domain" in wording.guarantee(stated("chain", keeps_domain=True))


@pytest.mark.parametrize(
    ("name", "changes", "fields"),
    [
        ("reach", {}, {"reach": 7, "period": None, "spare_steps": None, "controller": [], "may_leave_domain": None}),
        ("flow", {"horizon": Fraction(241, 2)}, {"reach": 110, "horizon": 120.5}),
        ("sampled", {}, {"period": 0.1, "runs": 4, "steps": 40, "spare_steps": 37, "controller": ["u = -3*x"]}),
        ("chain", {}, {"may_leave_domain": True, "pieces": 3, "levels": None}),
        ("rms", {}, {"noise": None, "rms": {"y": {"log": 0.0105, "running": 0.03, "memory": 5}}, "start": {"u": 0}}),
    ],
)
def test_json_has_times_and_counts_as_numbers(name, changes, fields):
    line = json.loads(json_lines.render(stated(name, **changes)))
    assert {key: line[key] for key in fields} == fields


@pytest.mark.parametrize("name", SAMPLES)
def test_a_result_without_a_claim_prints_in_every_form(name):
    known = blank_result(sample_case(name))
    problem, read = known.problem, wording.reading(known)
    plant = tuple((Fraction(1),) * len(row.regressors) for row in problem.rows) if problem.data else None
    run = Trajectory(((Fraction(9),) * problem.size,) * 2, "a limit is broken", problem.noise, plant)
    for result in (known, replace(known, verdict="refuted", trajectory=run)):
        assert all(read in text for text in (junit.render([(None, result)], "run"), markdown.render([result], "run")))
        assert json.loads(json_lines.render(result))["reach"] is None
    assert f"{problem.states[0]} = 9" in terminal.render(result)


def test_a_log_without_a_spare_step_draws_a_notice_from_run_audit_and_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = cli("run", NO_SPARE_STEP, "--json").json
    (notice,) = (text for text in line["notices"] if text.startswith("No step is spare"))
    assert (line["runs"], line["steps"], line["spare_steps"]) == (1, 2, 0)
    assert cli("audit", line["certificate"], "--case", NO_SPARE_STEP).out.count(notice) == 1
    assert notice in cli("report", line["certificate"], "-o", "-").out


@pytest.mark.parametrize("result", [network(300), chain(300)], ids=["pieces", "ellipsoid"])
def test_a_large_plant_is_no_wall_of_text(result):
    point = (Fraction(0),) * 250 + (Fraction(7),) + (Fraction(0),) * (result.problem.size - 251)
    run = Trajectory((point,) * 50, "a limit is broken", result.problem.noise, None)
    shown = terminal.render(replace(result, trajectory=run, notices=("many " * 5000,)))
    assert len(shown) < 5000
    assert f"{result.problem.names[250]} = 7" in shown


def test_a_large_controller_says_where_the_whole_is():
    assert "150 equations, cut short; --json and export" in terminal.render(network(300))
    assert len(json_lines.as_json(network(300))["controller"]) == 150


@pytest.mark.parametrize(
    "text",
    ["x - (y - 1)", "-(x + y)^2/3", "(-2)^2*x/(y*x)/y", "(x^2)^y - x^(1/3)", "2^-x - (-x)^3", "1/(1/3*x) + 1e-7^x*pi"],
)
def test_a_formula_reads_back_as_the_same_function(text):
    tree = parse_expression(text, "xy").tree
    again = parse_expression(Notation("xy")(tree), "xy").tree
    points = np.array([[0.3, 1.7], [2, -0.6]])
    np.testing.assert_allclose(evaluate(again, points), evaluate(tree, points))


def test_a_face_is_written_with_its_constant_on_the_right():
    faces = sample_claim("chain").pieces[1]
    assert [*map(Notation("xy").constraint, faces)] == ["x ≥ 0.7", "x ≤ 1.4", "y ≤ 0.7", "y ≥ -0.7"]


def test_a_run_in_continuous_time_has_its_times_and_the_controllers_memory():
    known, one, times = blank_result(sample_case("sampled")), Fraction(1), (Fraction(0), Fraction(1, 4))
    run = Trajectory(((one, one), (2 * one, one)), "too far", (one,), None, times=times, memory={"i": (0, 3 * one)})
    result = replace(known, verdict="refuted", trajectory=run)
    assert "time 0.25: x = 2, u = 1, i = 3" in terminal.render(result)
    line = json_lines.as_json(result)["trajectory"]
    assert (line["times"], line["memory"]) == ([0, 0.25], {"i": [0, 3]})
    assert plot(result, "trajectories").axes[0].lines[0].get_xydata().tolist() == [[0, 1], [0.25, 2]]
