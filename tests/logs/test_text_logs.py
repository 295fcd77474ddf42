import contextlib
import random
import tracemalloc
from datetime import datetime, timedelta

import numpy as np
import pytest
from case_files import as_text, pendulum_rows, refused, with_data, with_log

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.logs.formats import grid

ROWS = pendulum_rows()
CLEAN = as_text(ROWS)
BODY = CLEAN.partition("\n")[2]
EXPECTED = with_data(np.array(ROWS)).problem


def stamped(form, step=timedelta(seconds=2)):
    """Across a midnight that is also the end of a month."""
    start = datetime(2030, 1, 31, 23, 59, 40)
    return [[(start + k * step).strftime(form), *row] for k, row in enumerate(ROWS)]


FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": as_text([[f'"{value}"'.replace(".", ",") for value in row] for row in ROWS]),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": f"x (°),v (°/s),u (µN)\n{BODY}".encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "quoted padded header": f' "x" , "v","u"  \n{BODY}',
    "units in header": f"X [rad],V (rad/s),U / V\n{BODY}",
    "units in spaced header": f"x [rad] v (rad/s) u\n{BODY.replace(',', ' ')}",
    "commented header": f"# x v u\n{BODY.replace(',', ' ')}",
    "header with other separator": f"# x v u\n{BODY}",
    "title": f'sep=,\nRig 3, "cold start, 2030-01-31\nRate,10\n\n{CLEAN}',
    "units row": f"x,v,u\nrad,1,-\n{BODY}",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "empty rows": as_text([*ROWS[:9], [], *ROWS[9:20], ["", "", ""], *ROWS[20:], [], []]),
    "comment rows": as_text([*ROWS[:9], ["# lunch"], *ROWS[9:]]),
    "repeated header": as_text([*ROWS[:9], "xvu", *ROWS[9:]]),
    "totals": as_text([*([k, *row] for k, row in enumerate(ROWS)), ["Total", 1, 2, 3]], "n,x,v,u"),
    "index without heading": as_text([[k, *row] for k, row in enumerate(ROWS)], ",x,v,u"),
    "extra columns": as_text([['"a, b"', u, "o\0k" if x == ROWS[0][0] else "", v, x] for x, v, u in ROWS], "a,u,b,v,x"),
    "note over two lines": as_text([[*row, '"a\nb"' if k == 4 else ""] for k, row in enumerate(ROWS)], "x,v,u,note"),
    "typeset minus": CLEAN.replace("-", "−"),
    "wide digits": CLEAN.replace("1", "１"),
    "fortran exponents": as_text([[f"{value:+.17E}".replace("E", "D") for value in row] for row in ROWS]),
    "no last input": as_text([*ROWS[:-1], [*ROWS[-1][:2], ""]]),
    "lines quoted whole": "".join(f'"{line}"\n' for line in CLEAN.splitlines()),
    "date and time between spaces": as_text(stamped("%Y-%m-%d %H:%M:%S"), "Date Time x v u", " "),
    "jitter": as_text([[k + 0.15 * (-1) ** (k // 2), *row] for k, row in enumerate(ROWS)], "t,x,v,u"),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_way_a_log_was_saved_changes_nothing(tmp_path, form):
    assert with_log(tmp_path, FORMS[form]).problem == EXPECTED


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S+01:00",
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%H:%M:%S",
    ],
)
def test_date_stamps_show_a_gap_and_nothing_else(tmp_path, form):
    rows = stamped(form)
    assert with_log(tmp_path, as_text(rows, "when,x,v,u"), time="when").problem == EXPECTED
    case = with_log(tmp_path, as_text(rows[:20] + rows[21:], "when,x,v,u"), time="when")
    assert len(case.log) == 27
    assert "a gap in time (the usual step is 2) at line 22" in case.notices[0]


@pytest.mark.parametrize("form", ["{} sec", "{}000ms", "0 days 00:00:{:02d}.500000"])
def test_durations_show_a_gap(tmp_path, form):
    rows = [[form.format(k + (k > 19)), *row] for k, row in enumerate(ROWS)]
    assert "(the usual step is 1) at line 22" in with_log(tmp_path, as_text(rows, "t,x,v,u"), time="t").notices[0]


def test_columns_go_by_position_where_there_is_no_header(tmp_path):
    assert with_log(tmp_path, BODY, columns={"x": 1, "v": 2, "u": 3}).problem == EXPECTED
    with refused(r"which has no header.*no column 'x'"):
        with_log(tmp_path, BODY)


@pytest.mark.parametrize("encoding", ["cp1251", "utf-8"])
def test_headings_in_another_script_are_found(tmp_path, encoding):
    content = f"угол,v,u\n{BODY}".encode(encoding) + b"# \x98\n"
    assert with_log(tmp_path, content, columns={"x": "угол"}).problem == EXPECTED


def test_letter_case_tells_columns_apart_where_it_must(tmp_path):
    assert with_log(tmp_path, as_text([[7, *row] for row in ROWS], "X,x,v,u")).problem == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("x,v,u\n", "found no rows of numbers"),
        ("x,v,u\n1,2,3\n", "a step needs two rows, but there are 1"),
        (f"x,v,volts\n{BODY}", "line 1: no column 'u' among 'x', 'v', 'volts'"),
        (as_text([[*row, 1] for row in ROWS], "x,v,u,u"), r"'u' could be 'u' \(column 3\) and 'u' \(column 4\)"),
        (as_text([*ROWS[:3], [1, "2 m", 3], *ROWS[3:]]), r"line 5, column 2 \('v'\): '2 m' is not a number"),
        (as_text([*ROWS[:3], [1, "1_0", 3], *ROWS[3:]]), "'1_0' is not a number"),
        (as_text([*ROWS[:3], [1, '"0,5"', 3], *ROWS[3:]]), "does not use the decimal point of the rest"),
        (as_text([*ROWS[:3], [1, '"2', 3], *ROWS[3:]]), "a quotation mark is never closed"),
        (as_text([*ROWS[:3], "vxu", *ROWS[3:]]), "line 5: the header returns with its columns in another order"),
        (CLEAN.replace(".", ","), "line 2: 6 cells under a header of 3; are there decimal commas"),
        ("x\tv\tu\n1,234\t2,345\t1\n1,235\t2,346\t2\n", "'1,234' may be a decimal mark or group thousands"),
        (random.Random(0).randbytes(4000), "not a kind of log that can be read"),
        (b"\xd0\xcf\x11\xe0 old", "an old or password-protected Excel file"),
        ("version https://git-lfs.example.org/spec/v1\n", "a Git LFS pointer"),
    ],
    ids=lambda _: "",
)
def test_a_bad_log_is_refused_with_its_cause(tmp_path, content, message):
    with refused(f"log.csv.*{message}"):
        with_log(tmp_path, content)


@pytest.mark.parametrize(("decimal", "first"), [("comma", 1.234), ("point", 1234)])
def test_the_case_settles_a_doubtful_mark(tmp_path, decimal, first):
    case = with_log(tmp_path, "x\tv\tu\n1,234\t2,345\t1\n1,235\t2,346\t2\n", decimal=decimal)
    assert case.log.points[0, 0] == first


def test_a_term_undefined_on_the_log_is_located(tmp_path):
    (tmp_path / "log.csv").write_text("x,v,u\n1,1,1\n-2,1,1\n1,1,1\n")
    with refused(r"log.csv, line 3: the term 'sqrt\(x\)' is undefined or too large at x = -2"):
        with_data(tmp_path / "log.csv", dictionary=["sqrt(x)"])


def test_lines_are_counted_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "BLOCK_CELLS", 300)
    rows = [[k, *row] for k, row in enumerate(pendulum_rows(350))]
    rows[199][1] = "NaN"
    case = with_log(tmp_path, as_text(rows, "t,x,v,u"))
    assert case.log.origins[:, 1].tolist() == [k + 2 for k in range(349) if k not in (198, 199)]


def test_a_long_log_is_never_held_as_text(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text(as_text([], "x,v,u" + ",spare" * 20) + BODY.replace("\n", ",0.12345678901234" * 20 + "\n") * 1500)
    tracemalloc.start()
    case = with_data(path, noise=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(case.log) == 30 * 1500 - 1
    assert peak < 0.7 * path.stat().st_size


def test_a_damaged_log_is_read_or_refused_but_never_crashes(tmp_path):
    chance, read = random.Random(0), 0
    short = [[*row[:1], *(round(value, 3) for value in row[1:]), 1] for row in stamped("%Y-%m-%d %H:%M:%S")[:6]]
    scraps = [*',;\t "#\n\r\0:-.e', "", "nan", "1e999", "1e300", "\n\n", "Total"]
    for _ in range(300):
        text = as_text(short, "t,x,v,u,run").replace(",", chance.choice(",; "))
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(len(text))
            text = text[:at] + chance.choice(scraps) + text[at + chance.choice([0, 1, 9, 60]) :]
        with contextlib.suppress(InvalidInput):
            read += len(with_log(tmp_path, text, time=chance.choice(["t", None])).log) > 0
    assert 30 < read < 290
