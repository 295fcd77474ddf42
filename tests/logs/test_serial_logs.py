"""Logs captured from a serial port, with the damage that comes with them."""

import pytest
from case_files import pendulum_rows, refused, with_data, with_log

ROWS = [[round(value, 4) for value in row] for row in pendulum_rows(40)]
EXPECTED = with_data(ROWS, noise=1).problem.data
BOOT = (
    "\x03\x00\x12l\x9c\x1c\x01\x02\x04\x05\x06\x07\x0e\x0f\nets Jun  8 2016 00:22:57\nload:0x3fff0030,len:1184\nready\n"
)
PLAIN, LABELLED = "{0:.4f},{1:.4f},{2:.4f}", "x:{0:.4f},v:{1:.4f},u:{2:.4f}"


def lines(form):
    return [form.format(*row, k=k) for k, row in enumerate(ROWS)]


def monitored(texts, form="12:00:{:06.3f} -> "):
    return [form.format(k / 20) + text for k, text in enumerate(texts)]


def read(folder, texts, end="\n", **section):
    return with_log(folder, ("\n".join(texts) + end).encode("latin-1"), **section)


@pytest.mark.parametrize("boot", ["", BOOT])
@pytest.mark.parametrize(
    "texts",
    [
        lines("t:{k},x:{},v:{},u:{}"),
        lines("x={} v={} u={}"),
        lines("x = {}\tv = {}\tu = {}\tmode = auto"),
        lines("x: {} rad, v: {} rad/s, u: {}V, Motor temp: 21 C"),
        lines('{{"x": {}, "v": {}, "u": {}}}'),
        [text.replace(".", ",") for text in lines("x={}; v={}; u={};")],
        lines("x={}\nv={}\nu={}"),
        lines("x={}\nv={}\nu={}\n"),
        ["u=9", *lines(">t:{k}\n>x:{}\n>v:{}\n>u:{}")],
        ["44556,u:3", *lines(LABELLED)],
        ["x,v,u", *lines(PLAIN)],
        monitored(["x,v,u", *lines(PLAIN)]),
        monitored(lines(LABELLED)),
        monitored(["x v u", *lines("{} {} {}")], "[2030-01-31 12:00:{:06.3f}] "),
    ],
    ids=lambda texts: texts[1],
)
def test_a_serial_log_is_read_as_it_was_printed(tmp_path, boot, texts):
    assert read(tmp_path, [boot, *texts]).problem.data == EXPECTED


def test_the_pairing_of_values_on_lines_of_their_own_is_reported(tmp_path):
    assert "3 lines, of x, v, u in that order; data.shift" in read(tmp_path, lines("x={}\nv={}\nu={}")).notices[0]


def test_what_comes_before_the_first_whole_sample_is_reported(tmp_path):
    assert "first whole sample is on line 2" in read(tmp_path, ["44556,u:3", *lines(LABELLED)]).notices[0]


def test_a_gap_in_the_monitor_s_time_splits_the_run(tmp_path):
    texts = monitored(lines(LABELLED))
    assert read(tmp_path, texts[:9] + texts[12:]).log.points.tolist() == ROWS[:8] + ROWS[12:-1]


DAMAGE = {
    "noise": lambda text: text[:5] + "\xff\x02" + text[7:],
    "two lines as one": lambda text: text[:-2] + text,
    "cut between values": lambda text: text.rpartition(",")[0],
    "head lost": lambda text: text[11:],
}
CUTS = {"cut within a value": lambda text: text[:-2], "point lost": lambda text: text.replace(".", "", 1)}


@pytest.mark.parametrize(
    ("form", "damage"),
    [(form, damage) for form in ("labelled", "monitor", "plain") for damage in DAMAGE]
    + [(form, damage) for form in ("labelled", "monitor") for damage in CUTS],
)
def test_a_rare_garbled_line_is_a_missing_row(tmp_path, form, damage):
    texts = ["x,v,u", *lines(LABELLED if form == "labelled" else PLAIN)]
    texts[11] = (DAMAGE | CUTS)[damage](texts[11])
    case = read(tmp_path, monitored(texts) if form == "monitor" else texts)
    assert case.log.points.tolist() == ROWS[:9] + ROWS[11:-1]
    assert ["line 12" in notice for notice in case.notices] == [True]


@pytest.mark.parametrize("form", [PLAIN, LABELLED])
@pytest.mark.parametrize("damage", ["noise", "two lines as one"])
def test_many_garbled_lines_are_an_error(tmp_path, form, damage):
    texts = [DAMAGE[damage](text) if k % 5 == 4 else text for k, text in enumerate(lines(form))]
    with refused("line 6.*8 of 40 rows are damaged"):
        read(tmp_path, ["x,v,u", *texts])


def test_a_lost_line_never_pairs_values_of_two_samples(tmp_path):
    texts = "\n".join(lines("x={}\nv={}\nu={}")).split("\n")
    for lost in (30, 31, 32):
        assert read(tmp_path, texts[:lost] + texts[lost + 1 :]).log.points.tolist() == ROWS[:9] + ROWS[11:-1]


def test_a_restart_of_the_board_ends_the_run(tmp_path):
    texts = lines(LABELLED)
    assert read(tmp_path, [*texts[:10], "ready", *texts[15:]]).log.points.tolist() == ROWS[:9] + ROWS[15:-1]


@pytest.mark.parametrize("form", ["{2:.4f},{1:.4f},{0:.4f}", "u:{2},v:{1},x:{0}"])
def test_a_recording_that_stops_within_a_number_loses_it(tmp_path, form):
    texts = ["u,v,x", *lines(form)]
    assert read(tmp_path, texts[:-1], end="").log.points.tolist() == ROWS[:-2]
    case = read(tmp_path, [*texts[:-1], texts[-1][:-2]], end="")
    assert case.log.points.tolist() == ROWS[:-2]
    assert "line 41: the file ends in" in case.notices[0]


@pytest.mark.parametrize("form", [PLAIN, "x:{},v:{},u:{}"])
def test_a_short_number_that_may_be_meant_is_kept_and_reported(tmp_path, form):
    texts = ["x,v,u", *lines(form)]
    texts[11] = texts[11][:-3]
    case = read(tmp_path, texts)
    assert len(case.log) == 39
    assert "line 12: a number has other decimals" in case.notices[0]
