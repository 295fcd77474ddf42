"""A random log reads back the same from any format and spelling, whatever is saved around it."""

import random

import numpy as np
import pytest
from log_writers import save_hdf5, save_npz, save_parquet, save_v73, workbook
from scipy.io import savemat

from ddcbc_verify.case import build_case

NAMES = ["x", "y2", "speed", "T_in", "level", "u", "pwm", "Q1"]


def strangers(chance, length):
    """Arrays that have nothing to do with the log, in the shapes most likely to be mistaken for part of it."""
    sizes = [1, 2, 3, 4, 5, length - 1, length, length + 1, 3 * length]
    shapes = [chance.choices(sizes, k=chance.randint(1, 2)) for _ in range(chance.randint(0, 4))]
    return {f"other{k}": np.full(shape, 7.5) for k, shape in enumerate(shapes)}


def columns_of(chance, signals):
    """The signals in any order, among a clock and a spare column."""
    length = len(next(iter(signals.values())))
    extras = {"time": np.arange(length) / 4, "spare": np.arange(length) % 3 * 1.5}
    items = [*signals.items(), *chance.sample(list(extras.items()), chance.randint(0, 2))]
    return dict(chance.sample(items, len(items)))


def spelt(chance, name):
    return chance.choice(["{}", "{} (V)", "{} [°C]", " {} "]).format(chance.choice([name, name.upper()]))


def rows_of(chance, columns):
    style = chance.choice(["{!r}", "{:.17e}", "{:+.6f}", "{:.8E}"])
    return [[style.format(value) for value in row] for row in np.column_stack(list(columns.values())).tolist()]


def write_lines(chance, path, lines):
    end = chance.choice(["\n", "\r\n"])
    path.write_bytes((end.join(lines) + end).encode(chance.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return {"file": path}


def delimited(chance, path, signals):
    columns, separator = columns_of(chance, signals), chance.choice([",", ";", "\t", " | ", "  "])
    mark = "." if separator == "," or len(columns) == 1 else chance.choice(".,")
    title = chance.sample(["Rig 3", "# gain: 2", "Rate,10", ""], chance.randint(0, 3))
    units = [separator.join("V" * len(columns))] * chance.randint(0, 1)
    body = [separator.join(row).replace(".", mark) for row in rows_of(chance, columns)]
    return write_lines(chance, path, [*title, separator.join(spelt(chance, name) for name in columns), *units, *body])


def serial(chance, path, signals):
    columns = columns_of(chance, signals)
    sign, separator = chance.choice([":", "=", ": ", " = "]), chance.choice([",", ", ", " ", "\t", ";"])
    lines = chance.sample(["booting", "rst:0x1 (POWERON)", "kp=2.5"], chance.randint(0, 3))
    lines += [separator.join(map(sign.join, zip(columns, row, strict=True))) for row in rows_of(chance, columns)]
    prefix = chance.choice(["", "09:30:{:06.3f} -> ", "[09:30:{:06.3f}] "])
    return write_lines(chance, path, [prefix.format(k / 10) + line for k, line in enumerate(lines)])


def spreadsheet(chance, path, signals):
    columns = columns_of(chance, signals)
    rows = [["Rig 3"], [spelt(chance, name) for name in columns], *np.column_stack(list(columns.values())).tolist()]
    sheets = chance.sample([("log", rows), ("gains", [["kp", "ki"], [1, 2], [3, 4]])], 2)
    return {"file": workbook(path, **dict(sheets))}


def arrays(chance, path, signals):
    columns = columns_of(chance, signals)
    matrix = np.column_stack(list(columns.values()))
    forms = [(matrix, "m({})"), (matrix.T, "m({})"), (matrix, "m(:,{})"), (matrix.T, "m({},:)"), (None, "")]
    stored, form = chance.choice(forms)
    variables = {"m": stored} if form else {name: value[:, None] for name, value in columns.items()}
    chance.choice([savemat, save_v73, save_hdf5, save_npz])(path, strangers(chance, len(matrix)) | variables)
    places = {name: form.format(k) for k, name in enumerate(columns, 1) if form and name in signals}
    return {"file": path, "columns": places}


def scope(chance, path, signals):
    columns = columns_of(chance, signals)
    struct = {"signals": [{"values": value, "label": name} for name, value in columns.items()], "blockName": "rig"}
    chance.choice([savemat, save_v73])(path, strangers(chance, len(struct["signals"][0]["values"])) | {"S": struct})
    places = {name: f"S.signals({k}).values" for k, name in enumerate(columns, 1) if name in signals}
    return {"file": path, "columns": chance.choice([places, {}])}


def parquet(chance, path, signals):
    save_parquet(path, columns_of(chance, signals))
    return {"file": path}


def one_file_each(chance, path, signals):
    writers = {name: chance.choice([delimited, serial, parquet]) for name in signals}
    files = {name: writers[name](chance, path.with_stem(name), {name: signals[name]}) for name in signals}
    return {"file": {name: section["file"] for name, section in files.items()}}


def pairs(chance, path, signals):
    states = list(signals)[:-1]
    columns = {name: value[:-1] for name, value in signals.items()} | {f"{n}_next": signals[n][1:] for n in states}
    section = chance.choice([delimited, serial, parquet])(chance, path, columns)
    return section | {"next": {name: f"{name}_next" for name in states}}


@pytest.mark.parametrize("write", [delimited, serial, spreadsheet, arrays, scope, parquet, one_file_each, pairs])
def test_a_random_log_reads_back_the_same(tmp_path, write):
    for seed in range(25):
        chance = random.Random(seed)
        names, length = chance.sample(NAMES, chance.randint(2, 4)), chance.randint(8, 40)
        scales = {name: 10 ** chance.randint(0, 3) for name in names}
        signals = {n: np.array([round(chance.uniform(-1, 1) * scales[n], 5) for _ in range(length)]) for n in names}
        keys = {"states": names[:-1], "inputs": names[-1:], "noise": 1, "sets": {}}
        case = build_case(data=write(chance, tmp_path / "log.dat", signals), **keys)
        assert case.problem == build_case(data=signals, **keys).problem, seed
