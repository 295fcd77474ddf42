import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from case_files import CASE, CASES, as_text, refused
from made_logs import outputs_only, run, saved, wide_run
from piecewise import SAMPLES, sample_result

from ddcbc_verify.api.inspection import inspect
from ddcbc_verify.case import load_case
from ddcbc_verify.core.errors import InvalidInput, Untrusted
from ddcbc_verify.identification.consistency import identify
from ddcbc_verify.outputs.inspection import render

pytestmark = pytest.mark.filterwarnings("error")

SETS = {"state": {"x": [-2, 2], "v": [-2, 2]}, "input": {"u": [-1, 1]}, "initial": {"x": [0, 0.1], "v": [0, 0.1]}}


@pytest.fixture
def inspected(tmp_path, monkeypatch):
    """Inspects runs saved as log0.csv and so on, where row k is on line k + 2. Every answer must print."""
    monkeypatch.chdir(tmp_path)

    def inspected(*runs, data=None, **keys):
        case = {"states": ["x", "v"], "inputs": ["u"], "dictionary": ["1"], "sets": SETS} | keys
        files = [f"log{number}.csv" for number in range(len(runs))]
        for file, rows in zip(files, runs, strict=True):
            Path(file).write_text(as_text(rows.tolist(), ",".join(case["states"] + case["inputs"])))
        Path("rig.yaml").write_text(json.dumps(case | {"data": {"file": files, **(data or {})}}))
        inspection = inspect("rig.yaml")
        assert json.loads(json.dumps(inspection.as_json(), allow_nan=False)) == inspection.as_json()
        assert render(inspection).count("\n") < 60
        return inspection

    return inspected


def words(inspection):
    return " ".join(render(inspection).split())


def slow_sensor(steps, hold, first_change=0):
    """A slow plant behind a noisy sensor."""
    random, state, command, rows = np.random.default_rng(first_change), np.zeros(2), 0.5, []
    for step in range(steps):
        command = random.uniform(-1, 1) if (step - first_change) % hold == 0 else command
        rows.append([*(state + random.uniform(-0.01, 0.01, 2)), command])
        state = state * [0.98, 0.95] + 0.02 * command
    return np.array(rows)


def test_a_good_log_is_usable_and_its_least_bound_is_called_unsafe(inspected):
    inspection = inspected(run(400, noise=0.01), noise=0.02)
    assert (inspection.usable, inspection.steps, inspection.terms, inspection.outliers) == (True, 400, 4, ())
    assert all(0.0095 < state.least_noise <= 0.01 for state in inspection.states)
    assert words(inspection).startswith("rig: the log can be used")
    assert "The least bound that fits is not a safe one" in words(inspection)


def test_the_least_bound_is_where_the_verdict_turns(inspected):
    rows = run(noise=0.01)
    least = inspected(rows, noise=1).states[1].least_noise
    assert inspected(rows, noise={"x": 1, "v": 1.000001 * least}).usable
    tight = inspected(rows, noise={"x": 1, "v": 0.999999 * least})
    assert tight.fault == "no plant explains v within the noise bound"
    assert [(state.contradicted, state.model_error is None) for state in tight.states] == [(False, False), (True, True)]


@pytest.mark.parametrize("path", sorted(CASES.glob("refuse/*.yaml")), ids=lambda path: path.stem)
def test_a_log_is_usable_exactly_if_run_accepts_it(path):
    case, inspection = load_case(path), inspect(path)
    try:
        identify(case.problem, case.log)
    except InvalidInput:
        assert inspection.fault in render(inspection).splitlines()[0]
    else:
        assert inspection.usable


def test_the_rest_of_a_log_is_judged_despite_an_idle_input(inspected):
    rows = run(200, noise=0.01)
    inspection = inspected(np.column_stack([rows, np.zeros(201)]), inputs=["u", "spare"], noise=0.02)
    assert (inspection.usable, inspection.idle, inspection.inseparable) == (False, ("spare",), (("spare",),))
    assert inspection.states[0].least_noise == pytest.approx(inspected(rows, noise=0.02).states[0].least_noise)


@pytest.mark.parametrize("rows", [np.zeros((30, 3)), np.ones((30, 3)), run(1)], ids=["zeros", "ones", "one step"])
@pytest.mark.parametrize("dictionary", [[], ["1"]])
def test_a_log_with_nothing_in_it_gets_an_answer(inspected, rows, dictionary):
    assert "the log cannot be used" in words(inspected(rows, dictionary=dictionary))


def test_rounded_feedback_is_a_fault_and_a_faint_dither_a_warning(inspected):
    random = np.random.default_rng(0)

    def closed_loop(dither):
        rows = run(feedback=lambda state: -0.37 * state.sum() + dither * random.uniform(-1, 1), noise=0.1)
        return inspected(saved(rows, "%.6g"), noise=0.11)

    assert closed_loop(0).inseparable == (("x", "v", "u"),)
    faint = closed_loop(5e-5)
    assert (faint.usable, faint.nearly_inseparable) == (True, (("x", "v", "u"),))
    assert faint.states[1].model_error > 100 * 0.11


def test_a_far_origin_is_no_sign_of_dependence(inspected):
    near, far = (inspected(run(noise=0.01) + origin, noise=0.02, sets={}) for origin in (0, 1e6))
    assert far.nearly_inseparable == ()
    assert far.condition_number == pytest.approx(near.condition_number, rel=1e-6)
    assert far.states[0].model_error == pytest.approx(near.states[0].model_error, rel=1e-4)


def test_a_log_with_no_step_to_spare_is_said_to_test_nothing(inspected):
    inspection = inspected(run(4, noise=0.1), noise=0)
    assert inspection.usable
    assert "nothing tests the dictionary" in words(inspection)


def test_the_model_error_of_a_square_log_is_the_interpolation_bound(inspected):
    rows = run(3)
    corners = np.array([[x, v, u] for x in (-2, 2) for v in (-2, 2) for u in (-1, 1)])
    worst = np.abs(corners @ np.linalg.inv(rows[:3])).sum(axis=1).max()
    assert inspected(rows, noise=0.01, dictionary=[]).states[0].model_error == pytest.approx(0.01 * worst)


@pytest.mark.parametrize(("noise", "glitch"), [(0.01, 0.3), (0.01, 9999), (0, 1e-6), (0, 9999)])
def test_a_wrong_value_is_found_by_file_and_line(inspected, noise, glitch):
    bad = run(80, seed=1, noise=noise)
    bad[30, 0] += glitch
    inspection = inspected(run(80, noise=noise), bad, noise=noise + 1e-12)
    assert {(outlier.file, outlier.line) for outlier in inspection.outliers} == {("log1.csv", 31), ("log1.csv", 32)}
    assert not inspection.usable
    assert all(state.least_without_outliers <= noise + 1e-12 for state in inspection.states)
    assert "log1.csv, line 31: the step from here misses x" in words(inspection)


def test_many_wrong_values_do_not_hide_one_another(inspected):
    rows, wrong = run(5000, noise=0.01), np.arange(100, 4900, 240)
    rows[wrong, 1] += np.geomspace(0.2, 200, len(wrong))
    inspection = inspected(rows, noise=0.01)
    assert {outlier.line for outlier in inspection.outliers} == {*(wrong + 1), *(wrong + 2)}


@pytest.mark.parametrize("steps", [10, 20, 60, 500])
def test_ordinary_noise_has_no_outliers(inspected, steps):
    for seed in range(8):
        rows = run(steps, seed=seed) + np.random.default_rng(seed).normal(0, 0.01, (steps + 1, 3))
        assert inspected(rows, noise=0.001).outliers == ()


def test_the_sets_are_measured_against_the_logged_range(inspected):
    rows = run()
    sets = {"state": {"x": [-0.1, 9]}, "input": {"u": [-5, 5], "where": ["u <= 0.5", "u >= -0.5"]}}
    x, v, u = inspected(rows, sets=sets).ranges
    assert (x.logged, x.beyond) == ((rows[:-1, 0].min(), rows[:-1, 0].max()), 9 - rows[:-1, 0].max())
    assert v.allowed == (None, None)
    assert (u.allowed, u.beyond) == (pytest.approx((-0.5, 0.5), abs=1e-6), 0)


def test_a_term_undefined_on_part_of_the_sets_leaves_a_model_error(inspected):
    rows = run(noise=0.01)
    sets = SETS | {"state": {"x": [-9, 9], "v": [-2, 2]}}
    assert inspected(rows, noise=0.02, dictionary=["sqrt(x + 5)"], sets=sets).states[0].model_error > 0.02


@pytest.mark.parametrize("data", [{}, {"skip": [20, 1]}, {"every": 2, "skip": [1, 0]}])
def test_the_every_and_skip_that_are_advised_give_what_was_shown(inspected, data):
    runs = slow_sensor(900, 12, first_change=5), slow_sensor(700, 12, first_change=2)
    inspection = inspected(*runs, noise=0.05, data=data)
    best = inspection.samplings[-1]
    assert (inspection.hold, inspection.better_every, [skip % 12 for skip in best.skip]) == (12, 12, [5, 2])
    assert f"Try 'every: 12' with 'skip: {list(best.skip)}'" in words(inspection)
    followed = inspected(*runs, noise=0.05, data={"every": 12, "skip": best.skip})
    assert (followed.samplings, followed.better_every) == ((best,), None)


def test_a_missing_value_does_not_hide_the_hold(inspected):
    rows = slow_sensor(900, 10, first_change=3)
    rows[[0, 100, 457], 0] = np.nan
    best = inspected(rows, noise=0.05).samplings[-1]
    assert (best.every, best.skip) == (10, (3,))


def test_a_coarser_every_is_not_advised_where_it_cannot_help(inspected):
    clean = inspected(run(600, hold=4))
    assert ([sampling.every for sampling in clean.samplings], clean.better_every) == ([1, 2, 4], None)
    assert "The inputs are not held" in words(inspected(slow_sensor(300, 1), noise=0.05))
    assert "no coarser 'every' leaves enough steps" in words(inspected(slow_sensor(100, 13), noise=0.05))


def test_a_large_plant_gets_estimates_and_a_short_answer(inspected):
    names = {"states": [f"x{i}" for i in range(40)], "inputs": [f"u{i}" for i in range(10)]}
    rows = wide_run(40, 10, 500, 0.01)
    rows[-1, 33] += 1
    inspection = inspected(rows, **names, sets={}, noise=0.01)
    assert (inspection.estimated, inspection.fault) == (True, "no plant explains x33 within the noise bound")
    assert [(outlier.line, outlier.state) for outlier in inspection.outliers] == [(501, "x33")]
    assert "x33 0.01 (too small)" in words(inspection)


def test_a_bound_with_no_room_for_rounding_is_noted(inspected):
    assert "leaves no room for the log's rounding" in words(inspected(run(), noise=0))
    assert inspected(run()).notices == ()


def test_sets_that_clash_are_noted(inspected):
    inspection = inspected(run(), sets=SETS | {"unsafe": [{"x": [0.05, 2]}]})
    assert inspection.usable
    assert "meets the initial set" in words(inspection)


def test_a_case_without_sets_yet_is_inspected(inspected):
    inspection = inspected(run(), sets={})
    assert inspection.usable
    assert "the initial set does not bound x, v" in words(inspection)


def test_names_stay_text(inspected):
    inspection = replace(inspected(run()), name="rig\x1b[2J\nforged", notices=("a\x07b",))
    assert render(inspection).startswith("rig\\x1b[2J\\nforged: ")
    assert all(line.isprintable() for line in render(inspection).split("\n"))


def test_a_case_without_a_log_is_refused(tmp_path):
    (tmp_path / "model.yaml").write_text(CASE)
    with refused("there is no log to inspect"):
        inspect(tmp_path / "model.yaml")


def test_a_simulated_log_is_inspected(tmp_path):
    (tmp_path / "model.yaml").write_text(CASE + "data: {simulate: {steps: 10, runs: 3}}\n")
    inspection = inspect(tmp_path / "model.yaml")
    assert (inspection.usable, inspection.steps, inspection.hold) == (True, 30, 1)


def test_the_measured_motor_is_told_to_take_its_hold_as_a_step(shared, tmp_path):
    text = (shared / "cases/motor.yaml").read_text().replace("every: 8", "").replace("../data", str(shared / "data"))
    (tmp_path / "motor.yaml").write_text(text)
    inspection = inspect(tmp_path / "motor.yaml")
    assert inspection.better_every == 8
    assert inspection.samplings[-1].least_noise == pytest.approx((16.7,), abs=0.05)


EQUATIONS = {"equations": {"v": "b*x + c*v + d*u"}, "parameters": ["b", "c", "d"]}


def test_rms_is_shown_beside_its_bounds_and_a_contradicted_state_is_named(inspected):
    rows, rms = run(400, noise=0.01), {"log": 0.007, "running": 0.01, "memory": 5}
    inspection = inspected(rows, rms=rms)
    left = inspection.residuals[0]
    assert (inspection.usable, left.rms_bound, left.running_bound, left.white) == (True, 0.007, 0.01, True)
    assert 0.005 < left.rms < left.running_rms < left.peak
    assert "rms its bound running rms its bound" in words(inspection)
    inspection = inspected(rows, rms=rms | {"log": {"x": 0.007, "v": 0.005}})
    assert [state.contradicted for state in inspection.states] == [False, True]
    assert "v needs at least" in inspection.fault


def test_equations_are_judged_row_by_row(inspected):
    inspection = inspected(run(400, noise=0.01), noise=0.012, **EQUATIONS)
    assert inspection.usable
    assert all(0.0095 < state.least_noise <= 0.01 and 0 < state.model_error < 0.05 for state in inspection.states)
    inspection = inspected(run(noise=0.01, feedback=lambda state: -0.37 * state[0]), noise=0.012, **EQUATIONS)
    assert (inspection.usable, inspection.inseparable) == (False, (("x", "u"), ("b", "d")))


def test_an_equation_without_parameters_is_inspected(inspected):
    known = {"x": "0.9*x + 0.2*v", "v": "0.8*v + 0.5*u"}
    inspection = inspected(run(noise=0.01), dictionary=[], equations=known, noise=0.012)
    assert [state.contradicted for state in inspection.states] == [False, True]


def test_a_missing_past_value_is_named_even_where_the_bound_covers_it(inspected):
    keys = {"states": ["y"], "sets": {}, "noise": 1}
    assert "with 'past: {y: 1}'" in words(inspected(outputs_only(), **keys))
    assert "past" not in words(inspected(outputs_only(), past={"y": 1}, **keys))


def test_a_certified_set_is_measured_against_the_log(tmp_path):
    path = tmp_path / "room.yaml"
    path.write_text(json.dumps(SAMPLES["disturbed"][0]))
    inspection = inspect(path, result=sample_result("disturbed"))
    (low, high), limits = inspection.certified[0].allowed, inspection.ranges[0].allowed
    assert limits[0] < low < high < limits[1]
    assert "Certified variable logged certified" in words(inspection)
    with pytest.raises(Untrusted, match="not for this case"):
        inspect(path, result=sample_result("rms"))
    with refused("no certified set"):
        inspect(path, result=replace(sample_result("disturbed"), verdict="undecided"))
