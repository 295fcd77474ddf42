"""What `init` chooses when it is told the states and inputs."""

import numpy as np
import pytest
import rig_logs
import yaml
from terminal_user import cli

from ddcbc_verify import synthesise
from ddcbc_verify.starter import starter_case


def started(folder, columns):
    text = starter_case(rig_logs.save(folder / "log.csv", columns), folder, states=["y"], inputs=["u"])
    (folder / "case.yaml").write_text(text, encoding="utf-8")
    return text, yaml.safe_load(text)


@pytest.mark.parametrize(
    ("log", "past", "data"),
    [
        (rig_logs.resonant, {"y": 1}, {"every": 1}),
        (rig_logs.dead_time, {"u": 3}, {"every": 1}),
        (rig_logs.logged_late, None, {"every": 1, "shift": {"u": 1}}),
        (rig_logs.held_and_late, None, {"every": 1, "shift": {"u": 1}}),
        (rig_logs.feedback, None, {"every": 1}),
    ],
)
def test_the_true_form_is_found_and_proved(tmp_path, log, past, data):
    _, keys = started(tmp_path, log(np.random.default_rng(0)))
    assert (keys.get("past"), keys["data"]) == (past, {"file": "log.csv", **data})
    assert synthesise(tmp_path / "case.yaml").horizon == "infinite"


@pytest.mark.parametrize(
    ("log", "suits"),
    [
        (rig_logs.oversampled, lambda keys: keys["data"]["every"] >= 50),
        (rig_logs.quantised, lambda keys: 40 % keys["data"]["every"] == 0),
        (rig_logs.flickering, lambda keys: keys["data"]["average"]),
        (rig_logs.transport, lambda keys: keys["data"]["every"] * keys["past"]["u"] >= 25),
        (rig_logs.strays, lambda keys: keys["data"]["skip"] >= 2),
        (rig_logs.integrator, lambda keys: keys["past"]["y"] >= 1),
    ],
)
def test_a_log_with_a_usual_fault_is_proved_as_it_was_saved(tmp_path, log, suits):
    _, keys = started(tmp_path, log(np.random.default_rng(0)))
    assert suits(keys), keys
    assert synthesise(tmp_path / "case.yaml").horizon == "infinite"


def test_bounds_that_the_end_of_the_log_breaks_are_said_to_fail(tmp_path):
    random = np.random.default_rng(0)
    columns = rig_logs.resonant(random)
    assert "Test passed" in started(tmp_path, columns)[0]
    columns["y"][-200:] += 0.02 * random.normal(size=200)
    assert "Test FAILED" in started(tmp_path, columns)[0]


@pytest.mark.parametrize(("hold", "warns"), [(300, True), (10, False)])
def test_a_log_of_a_few_steps_gets_a_warning_and_the_next_experiment(tmp_path, hold, warns):
    text, _ = started(tmp_path, rig_logs.logged_late(np.random.default_rng(0), 1500, hold))
    assert ("crosses its mean only" in text) == ("Next, log" in text) == warns


@pytest.mark.parametrize(
    ("log", "y", "u", "limits", "efforts", "start"),
    [
        ("buck/buck_id.csv", "y", "input", [11, 16], [2.2, 2.51], [13, 13.4]),
        ("emps/DATA_EMPS.mat", "qm", "vir", [0, 0.24], [-4, 4], [0.11, 0.13]),
        ("tclab_random_steps/data.txt", "Temperature 1", "Heater 1", [35, 54], [0, 97], [44, 46]),
        ("dcmotor_prbs/DCmotor_prbs_open_exp.csv", "y", "u", [60, 240], [0.35, 0.436], [140, 160]),
    ],
)
def test_the_sets_are_all_that_a_measured_log_still_needs(shared, tmp_path, log, y, u, limits, efforts, start):
    case = tmp_path / "rig.yaml"
    assert cli("init", shared / "data" / log, "--states", f"y={y}", "--inputs", f"u={u}", "-o", case).code == 0
    sets = {"state": {"y": limits}, "input": {"u": efforts}, "initial": {"y": start}}
    case.write_text(yaml.safe_dump(yaml.safe_load(case.read_bytes()) | {"sets": sets}))
    assert synthesise(case).horizon == "infinite"
