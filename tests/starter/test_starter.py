import re

import numpy as np
import pytest
from case_files import CASE, CASES, SHARED, as_text, case_from, needs_shared, pendulum_rows, refused

from ddcbc_verify.case import collect
from ddcbc_verify.starter import starter_case

ROWS = pendulum_rows(60)


def started(folder, log):
    return case_from(folder, starter_case(log, folder))


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("x,v,u", ("x", "v", "u")),
        ("Angle (°),Rate [°/s],Torque #1", ("Angle", "Rate", "Torque_1")),
        ("a,b,c", ("a", "b", "c")),
        ("sin,2nd: {x},null", ("sin_", "x2", "null")),
        ("", ("x1", "x2", "u1")),
    ],
)
def test_the_starter_loads_whatever_the_headings(tmp_path, header, names):
    (tmp_path / "my: log.csv").write_text(as_text(ROWS, header), encoding="utf-8")
    case = started(tmp_path, tmp_path / "my: log.csv")
    assert (case.problem.states, case.problem.inputs) == (names[:2], names[2:])
    assert case.log.points.tolist() == ROWS[:-1]
    assert all(case.problem.state_set.contains(row) and case.problem.input_set.contains(row) for row in ROWS)


def test_the_starter_for_a_case_study_tells_states_from_inputs(tmp_path):
    problem = started(tmp_path, CASES / "five_oscillators.csv").problem
    assert (len(problem.states), problem.inputs) == (10, ("u1", "u2", "u3", "u4", "u5"))


def test_the_starter_for_arrays_names_their_channels(tmp_path):
    np.savez(tmp_path / "log.npz", y=np.array(ROWS)[:, :2], u=np.array(ROWS)[:-1, 2])
    assert started(tmp_path, tmp_path / "log.npz").problem.names == ("y1", "y2", "u")


def test_a_restart_is_not_taken_for_noise(tmp_path):
    case_from(tmp_path, CASE)
    (tmp_path / "log.csv").write_text(collect(tmp_path / "plant.yaml", steps=10, runs=5))
    text = starter_case(tmp_path / "log.csv", tmp_path)
    assert float(re.search(r"# noise: \{x: (\S+),", text)[1]) < 1e-9
    assert len(case_from(tmp_path, text).log) == 50


def test_a_held_input_suggests_every_and_skip(tmp_path):
    (tmp_path / "log.csv").write_text(as_text([[x, v, ROWS[(k + 1) // 4][2]] for k, (x, v, _) in enumerate(ROWS)]))
    assert "  # every: 4\n  # skip: 3\n" in starter_case(tmp_path / "log.csv", tmp_path)


def test_a_log_with_one_signal_is_refused(tmp_path):
    (tmp_path / "log.csv").write_text(as_text([[k, x, 0] for k, (x, _, _) in enumerate(ROWS)], "t,x,u"))
    with refused("fewer than two of its signals vary"):
        starter_case(tmp_path / "log.csv", tmp_path)


@needs_shared
@pytest.mark.parametrize(
    ("log", "inputs", "steps"),
    [
        ("dcmotor_prbs/DCmotor_prbs_open_exp.csv", ("u",), 4092),
        ("tanks_cascaded/Tank2.mat", ("u",), 7499),
        ("tclab_mimo_steps/data.txt", ("Heater_1", "Heater_2"), 598),
        ("tclab_sine/tclab_sine_test_5min_period.csv", ("Q1",), 900),
    ],
)
def test_the_starter_for_a_measured_log_finds_its_inputs(tmp_path, log, inputs, steps):
    case = started(tmp_path, SHARED / "data" / log)
    assert (case.problem.inputs, len(case.log)) == (inputs, steps)
