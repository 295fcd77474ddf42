"""From rows to steps: shifts, means, stray inputs, past values, disturbances and derivatives."""

import numpy as np
import pytest
from case_files import as_text, pendulum_rows, refused, with_data, with_log

from ddcbc_verify.case import build_case
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.steps import assemble
from ddcbc_verify.logs.table import Table

K = np.arange(12.0)
GAP = K + 5 * (K > 5)


def read(*columns, times=None, clock="t", skip=0, **keys):
    table = Table("log", np.column_stack(columns), np.arange(len(columns[0])) + 2, times, clock=clock)
    return assemble([table], [skip], Reading(**{"states": ("x",), "inputs": ("u",)} | keys))


def test_a_log_knows_which_steps_follow_each_other():
    log, _ = read(K, K, times=GAP)
    assert (log.runs, np.flatnonzero(~log.follows).tolist()) == (2, [0, 5])
    assert log.select(np.array([1, 2, 4, 5, 6])).follows.tolist() == [False, True, False, False, True]
    assert with_data([np.array(pendulum_rows(5))] * 3).log.runs == 3


@pytest.mark.parametrize(
    ("shift", "skip", "starts"),
    [(2, 0, [0, 1, 2, 3, 6, 7, 8, 9]), (-1, 0, [1, 2, 3, 4, 7, 8, 9, 10]), (-2, 3, [3, 4, 8, 9, 10])],
)
def test_a_shift_comes_before_skip_and_stays_within_its_run(shift, skip, starts):
    log, _ = read(K, 100 + K, times=GAP, shifts=((1, shift),), skip=skip)
    assert log.points.tolist() == [[k, 100 + k + shift] for k in starts]


def test_a_shift_undoes_an_input_that_was_logged_late(tmp_path):
    rows = pendulum_rows()
    late = [[*row[:2], before[2]] for before, row in zip([[0, 0, 0], *rows], rows, strict=False)]
    assert with_log(tmp_path, as_text(late), shift={"u": 1}).problem == with_data(rows).problem


@pytest.mark.parametrize(
    ("shift", "said"), [({"u": 1}, False), ({"u": -1}, True), ({"x": 1}, True), ({"v": -1}, False)]
)
def test_a_shift_that_may_hide_a_delay_of_the_loop_is_reported(tmp_path, shift, said):
    case = with_log(tmp_path, as_text(pendulum_rows()), shift=shift)
    assert ["takes a delay of u out of the log" in notice for notice in case.notices] == [True] * said


def test_average_takes_the_mean_input_and_says_so(tmp_path):
    text = as_text([[k, 0, k] for k in range(13)])
    log = with_log(tmp_path, text, every=4, average=True).log
    assert (log.points[:, 2].tolist(), log.next_inputs[:2, 0].tolist()) == ([1.5, 5.5, 9.5], [5.5, 9.5])
    assert log.averaged
    assert not with_log(tmp_path, text, average=True).log.averaged
    with refused("must be held.*data.average: true"):
        with_log(tmp_path, text, every=4)


def test_the_mean_of_a_held_input_is_exact():
    assert read(K, 0 * K + 0.1, every=3, average=True)[0].points[:, 1].tolist() == [0.1] * 3


@pytest.mark.parametrize("row", [8, 9, 11])
def test_a_stray_input_costs_only_its_step(row):
    rows = np.arange(41.0)
    inputs = rows // 4
    inputs[row] = 77
    log, notices = read(rows, inputs, every=4)
    assert (log.points[:, 0].tolist(), log.runs) == ([k for k in range(0, 40, 4) if k != 8], 2)
    assert f"line {max(row, 9) + 2}: the input u changes within a step" in notices[0]
    assert "left out 1 of 10 steps, from line 10" in notices[0]


def test_a_stray_input_does_not_set_the_rhythm_after_a_gap():
    rows = np.delete(np.arange(41.0), 6)
    inputs = np.where(rows == 9, 77, rows // 4)
    assert read(rows, inputs, times=rows, every=4)[0].points[:, 0].tolist() == [0, *range(12, 40, 4)]


def test_long_holds_that_all_miss_the_steps_are_no_strays():
    rows = np.arange(101.0)
    with refused("data.skip: 1 aligns"):
        read(rows, (rows - 1) // 20, every=4)


def test_past_values_stand_between_inputs_and_disturbances():
    log, _ = read(K, 100 + K, 200 + K, times=GAP, disturbances=("d",), past=((1, 2), (0, 1)))
    assert log.points.tolist() == [[k, 100 + k, 98 + k, k - 1, 200 + k] for k in (2, 3, 4, 8, 9, 10)]
    assert (log.successors[:, 0].tolist(), log.runs, log.next_inputs.shape) == ([3, 4, 5, 9, 10, 11], 2, (6, 1))


def test_lags_count_steps_and_not_rows():
    log, _ = read(K, K, every=3, average=True, past=((0, 1), (1, 1)))
    assert log.points.tolist() == [[3, 4, 0, 1], [6, 7, 3, 4]]
    with refused("no step, which takes 13 full rows"):
        read(K, K // 3, every=3, past=((0, 3),))


@pytest.mark.parametrize(("average", "values"), [(False, [0, 3, 6]), (True, [1, 4, 7])])
def test_a_disturbance_need_not_be_held_and_inputs_may_be_absent(average, values):
    log, _ = read(-K, K, inputs=(), disturbances=("d",), every=3, average=average)
    assert (log.points[:, 1].tolist(), log.next_inputs.shape) == (values, (3, 0))


def test_each_row_of_pairs_is_a_step_in_any_order():
    log, notices = read([5, 1, 2.0], [7, 8, 9], [0, 2, 3], times=np.array([9.0, 4, 5]), next_states=("x_next",))
    assert (log.points.tolist(), log.successors.tolist()) == ([[5, 7], [1, 8], [2, 9]], [[0], [2], [3]])
    assert (log.follows.tolist(), log.next_inputs[1, 0], notices) == ([False, False, True], 9, ())


@pytest.mark.parametrize("keys", [{"past": ((0, 1),)}, {"every": 2}, {"shifts": ((1, 1),)}])
def test_pairs_have_no_neighbours(keys):
    with refused("cannot go with data.next"):
        read(K, K, K, next_states=("x_next",), **keys)


def test_measured_derivatives_make_each_row_a_sample():
    log, _ = read(K, K, -K, times=K**2, continuous=True, rates=("dx",))
    assert (log.successors[:, 0].tolist(), log.derivatives) == ((-K).tolist(), "measured")


@pytest.mark.parametrize(
    "text", ["run,x,u,dx\n1,1,10,0\n1,2,20,0\n2,3,30,0\n2,4,40,0\n", "x,u,dx\n1,10,0\n2,20,0\n\n3,30,0\n4,40,0\n"]
)
def test_a_shift_beside_measured_derivatives_stays_within_its_run(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    data = {"file": tmp_path / "log.csv", "rates": {"x": "dx"}, "shift": {"u": 1}}
    case = build_case(states="x", inputs="u", time="continuous", noise=1, sets={}, data=data)
    assert case.log.points.tolist() == [[1, 20], [3, 40]]


def test_difference_quotients_go_by_each_step_s_own_length():
    times = K / 2 + K % 2 / 16
    log, notices = read(3 * times, K, times=times, continuous=True, period=7.0)
    assert (set(log.successors[:, 0]), log.derivatives) == ({3}, "quotients")
    assert "per unit of 't'" in notices[0]


@pytest.mark.parametrize(("period", "said"), [(20.0, False), (0.02, True)])
def test_a_period_that_may_be_in_another_unit_than_the_log_s_time_is_reported(period, said):
    _, notices = read(K, K, times=20 * K, time="t", continuous=True, period=period)
    assert ["a logged step lasts 20; the 'period' of 0.02" in notice for notice in notices] == [True] * said


def test_a_counter_is_no_time_for_derivatives():
    assert set(read(K, K, times=K, clock="step", continuous=True, period=0.25)[0].successors[:, 0]) == {4}
    with refused("name the time column in data.time, give 'period'"):
        read(K, K, times=K, clock="step", continuous=True)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"next": {"x": "x2"}}, "data.next: name a column for v too"),
        ({"rates": {"x": "a", "v": "b"}}, "need 'time: continuous'"),
        ({"average": "maybe"}, "expected true or false"),
        ({"shift": {"w": 1}}, "unknown name 'w'"),
    ],
)
def test_a_bad_key_is_named(tmp_path, section, message):
    with refused(message):
        with_log(tmp_path, "", **section)
