"""A step may join two rows only if nothing can have happened between them."""

import numpy as np
import pytest
from case_files import CASES, as_text, case_from, pendulum_rows, refused, with_data, with_log

FIRST, SECOND = pendulum_rows(12, seed=1), pendulum_rows(12, seed=2)
SEPARATE = with_data([np.array(FIRST), np.array(SECOND)]).problem.data


def timed(rows, start=0, step=1):
    return [[start + step * k, *row] for k, row in enumerate(rows)]


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (as_text(timed(FIRST) + timed(SECOND, 13), "t,x,v,u"), "a gap in time"),
        (as_text(timed(FIRST) + timed(SECOND), "Time (s),x,v,u"), "the time starts again"),
        (as_text(timed(FIRST, 1, 0) + timed(SECOND, 2, 0), "run,x,v,u"), "a new run starts at line 14"),
        (as_text([["a", *r] for r in FIRST] + [["b", *r] for r in SECOND], "trial,x,v,u"), "a new run starts"),
        (as_text([*FIRST, [], *SECOND]), "taken to end a run"),
        (as_text([*FIRST, ["Second run"], "xvu", *SECOND]), "taken to end a run"),
        (as_text([*FIRST, ["NaN"] * 3, *SECOND]), "is missing at line 14"),
    ],
    ids=lambda _: "",
)
def test_two_runs_in_one_file_are_never_bridged(tmp_path, text, notice):
    case = with_log(tmp_path, text)
    assert case.problem.data == SEPARATE
    assert notice in "".join(case.notices)


@pytest.mark.parametrize("heading", ["time_ms", "t_s", "Elapsed Time [s]", "Date/Time", "k"])
def test_a_clock_is_found_without_being_named(tmp_path, heading):
    assert with_log(tmp_path, as_text(timed(FIRST) + timed(SECOND, 20), f"{heading},x,v,u")).problem.data == SEPARATE


@pytest.mark.parametrize("mark", ["", "NaN", "n/a", "-", "#DIV/0!", "inf"])
@pytest.mark.parametrize(("column", "lost"), [(0, {4, 5}), (2, {5})])
def test_a_missing_value_loses_only_the_steps_that_need_it(tmp_path, mark, column, lost):
    rows = [list(row) for row in FIRST]
    rows[5][column] = mark
    case = with_log(tmp_path, as_text(rows))
    assert case.log.points.tolist() == [FIRST[k] for k in range(11) if k not in lost]
    assert f"a value of {'xvu'[column]} is missing at line 7" in case.notices[0]


def test_a_short_row_is_missing_since_its_cells_may_have_slipped(tmp_path):
    case = with_log(tmp_path, as_text([*FIRST[:5], FIRST[5][1:], *FIRST[6:]], "x v u", " "))
    assert case.log.points.tolist() == FIRST[:4] + FIRST[6:11]


def test_a_row_that_was_commented_out_is_a_gap(tmp_path):
    case = with_log(tmp_path, as_text([*FIRST[:5], ["# 1", 2, 3], *FIRST[6:]]))
    assert case.log.points.tolist() == FIRST[:4] + FIRST[6:11]


@pytest.mark.parametrize("at", range(2, 13))
def test_an_empty_row_costs_the_shortest_case_study_no_step(tmp_path, at):
    lines = (CASES / "oscillator.csv").read_text().splitlines()
    (tmp_path / "oscillator.csv").write_text("\n".join([*lines[:at], "", *lines[at:]]))
    assert len(case_from(tmp_path, (CASES / "oscillator.yaml").read_text()).log) == 11


def test_each_file_is_a_run_with_its_own_skip(tmp_path):
    (tmp_path / "a.csv").write_text(as_text(FIRST))
    (tmp_path / "b.csv").write_text(as_text([[9, 9, 9], *SECOND]))
    case = with_data({"file": [tmp_path / "a.csv", tmp_path / "b.csv"], "skip": [0, 1]})
    assert case.problem.data == SEPARATE
    assert case.log.locate(11).endswith("b.csv, line 3")


def test_runs_at_different_rates_are_refused(tmp_path):
    for name, step in (("a.csv", 1), ("b.csv", 2)):
        (tmp_path / name).write_text(as_text(timed(FIRST, 0, step), "t,x,v,u"))
    with refused("b.csv: is sampled every 2, but .*a.csv every 1"):
        with_data({"file": [tmp_path / "a.csv", tmp_path / "b.csv"], "time": "t"})


@pytest.mark.parametrize("time", ["t", None])
def test_a_log_with_its_newest_row_first_is_refused(tmp_path, time):
    with refused("put the oldest row first"):
        with_log(tmp_path, as_text(timed(FIRST)[::-1], "t,x,v,u"), time=time)


def test_a_clock_too_coarse_to_show_gaps_is_reported(tmp_path):
    case = with_log(tmp_path, as_text([[k // 5, *row] for k, row in enumerate(FIRST)], "time,x,v,u"))
    assert len(case.log) == 11
    assert "a gap in time would go unnoticed" in case.notices[0]


def held(hold, lead=0):
    """x counts the rows, and u changes every `hold` rows from row `lead` on."""
    return [[k, k, 0, (k - lead) // hold] for k in range(41)]


def test_every_keeps_each_nth_row(tmp_path):
    log = with_log(tmp_path, as_text(held(4, lead=3), "t,x,v,u"), every=4, skip=3).log
    assert (log.points[:, 0].tolist(), log.successors[0, 0]) == (list(range(3, 36, 4)), 7)


@pytest.mark.parametrize(
    ("rows", "every", "advice"),
    [
        (held(4, lead=3), 4, "line 5: the input u changes within a step of 4 rows.*data.skip: 3 aligns"),
        (held(5, lead=2), 4, "held for 5 rows: try every: 5 with skip: 2"),
        (held(1), 2, "only every: 1 fits"),
    ],
)
def test_every_needs_the_input_held(tmp_path, rows, every, advice):
    with refused(advice):
        with_log(tmp_path, as_text(rows, "t,x,v,u"), every=every)


def test_every_finds_its_place_again_after_a_gap(tmp_path):
    rows = held(4)
    log = with_log(tmp_path, as_text(rows[:10] + rows[11:], "t,x,v,u"), every=4).log
    assert log.points[:, 0].tolist() == [start for start in range(0, 40, 4) if start != 8]


def test_every_cannot_vouch_for_an_input_that_is_missing_within_a_step(tmp_path):
    rows = held(4)
    rows[9][3] = ""
    assert 8 not in with_log(tmp_path, as_text(rows, "t,x,v,u"), every=4).log.points[:, 0]
