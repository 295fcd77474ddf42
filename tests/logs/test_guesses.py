"""What a reader cannot be sure of, it says."""

import pytest
from case_files import as_text, pendulum_rows, refused, with_data, with_log
from log_writers import workbook

ROWS = pendulum_rows()
BODY = as_text(ROWS).partition("\n")[2]
BY_NUMBER = {"columns": {"x": 1, "v": 2, "u": 3}}
JAPANESE = f"角度,速度,電圧\n{BODY}".encode("shift_jis")


@pytest.mark.parametrize(
    ("content", "section", "notice"),
    [
        (f"x (set point),v,u\n{BODY}", {}, "read 'x' from 'x (set point)'"),
        (BODY, BY_NUMBER, "has no header; read 3 columns from line 1 on, separated by ','"),
        (f"1,2,3\n{BODY}", BY_NUMBER, "line 1: its numbers are taken as the headings"),
        (as_text([[*row, 1] for row in ROWS], "x,v,u,u"), {"columns": {"u": 3}}, "read '3' from 'u'"),
        (f"x,v,u\n0.5,warm,up\n{BODY}", {}, "passed over text on line 2"),
        ("x;v;u\n1,234;2;1\n1,235;3;2\n", {}, "'1,234' is read as 1.234; data.decimal"),
        ("x\tv\tu\n1.234\t2\t1\n1.235\t3\t2\n", {}, "'1.234' is read as 1.234; data.decimal"),
        ("x;v;u\n0,5;2;1\n1.235;3;2\n", {}, "'1.235' is read as 1235; data.decimal"),
        (as_text([[k, *row] for k, row in enumerate(ROWS)], "trial,x,v,u"), {}, "label of the run changes on most"),
        (as_text([*ROWS[:9], [], *ROWS[9:]]), {}, "the run goes on across the empty or text rows after line 10"),
        (f"x,v,µ\n{BODY}".encode("cp1252"), {"columns": {"u": "µ"}}, "was read as cp1252"),
        (JAPANESE, {"columns": {"x": "角度", "v": "速度", "u": "電圧"}}, "was read as Shift-JIS"),
    ],
    ids=lambda _: "",
)
def test_a_guess_is_reported(tmp_path, content, section, notice):
    assert notice in "".join(with_log(tmp_path, content, **section).notices)


def test_a_declared_mark_is_no_guess(tmp_path):
    assert with_log(tmp_path, "x;v;u\n1,234;2;1\n1,235;3;2\n", decimal="comma").notices == ()


def test_shift_jis_is_named_where_the_columns_are_not_found(tmp_path):
    with refused("no column 'x' among '角度', '速度', '電圧'.*was read as Shift-JIS"):
        with_log(tmp_path, JAPANESE)


def test_a_sheet_that_no_heading_singles_out_is_reported(tmp_path):
    path = workbook(tmp_path / "log.xlsx", a=ROWS, b=ROWS)
    assert "the first sheet with numbers, 'a'; data.sheet" in with_data({"file": path, **BY_NUMBER}).notices[0]


def test_unnamed_clocks_at_different_rates_are_reported(tmp_path):
    for name, step in (("a.csv", 1), ("b.csv", 2)):
        (tmp_path / name).write_text(as_text([[step * k, *row] for k, row in enumerate(ROWS)], "t,x,v,u"))
    assert "b.csv: is sampled every 2" in with_data([tmp_path / "a.csv", tmp_path / "b.csv"]).notices[0]
