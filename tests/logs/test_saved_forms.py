"""Structs, HDF5, Parquet and one file for each signal, and the limit on what they unpack to."""

import struct
import sys
import zipfile
import zlib

import h5py
import numpy as np
import pyarrow as pa
import pytest
from case_files import CASES, as_text, pendulum_rows, refused, with_data
from log_writers import save_hdf5, save_npz, save_parquet, save_v73
from scipy.io import savemat

from ddcbc_verify import synthesise
from ddcbc_verify.case import load_case
from ddcbc_verify.logs import files
from ddcbc_verify.logs.reader import survey_log

ROWS = np.array(pendulum_rows())
X, V, U = ROWS.T
T = np.arange(30) / 10
EXPECTED = with_data(ROWS).problem
MATLAB = pytest.mark.parametrize("save", [savemat, save_v73])


def saved(folder, save, variables, **section):
    save(folder / "log.mat", variables)
    return with_data({"file": folder / "log.mat", **section})


@pytest.mark.parametrize("name", ["monitor", "pairs", "plotter", "scope", "separate"])
def test_each_saved_form_gives_the_controller_of_the_clean_log(name):
    clean, case = (load_case(CASES / f"saved/{stem}.yaml") for stem in ("clean", name))
    assert (case.problem, case.log.runs, case.notices) == (clean.problem, 1, ())
    assert synthesise(case).claim == synthesise(clean).claim is not None


def test_an_unrelated_vector_does_not_turn_a_matrix():
    log = load_case(CASES / "misread/transposed.yaml").log
    assert len(log) == 199
    assert np.allclose(log.successors[:, 0], log.points @ [1.1, 0.1])


@MATLAB
def test_a_doubtful_orientation_is_said_or_refused(tmp_path, save):
    by_index = {"x": "y(1)", "v": "y(2)", "u": "y(3)"}
    notices = saved(tmp_path, save, {"y": ROWS[:5]}, columns=by_index).notices
    assert "5 × 3 array 'y' is taken as 5 samples of 3 signals; in data.columns, 'y(:,2)'" in notices[0]
    with refused("either side of the 3 × 3 array 'y'; in data.columns"):
        saved(tmp_path, save, {"y": ROWS[:3]}, columns=by_index)
    with refused(r"'y\(3\)' is not among the signals of the 2 × 3 array"):
        saved(tmp_path, save, {"y": ROWS[:2]}, columns=by_index)
    for form, matrix in (("y(:,{})", ROWS[:3]), ("y({}, :)", ROWS[:3].T)):
        case = saved(tmp_path, save, {"y": matrix}, columns={name: form.format(k) for k, name in enumerate("xvu", 1)})
        assert (case.log.points.tolist(), case.notices) == (ROWS[:2].tolist(), ())


@MATLAB
def test_a_scope_is_read_by_path_or_label_with_its_own_clock(tmp_path, save):
    signals = [{"values": ROWS[:, :2], "label": "state"}, {"values": U, "label": "u"}]
    variables = {"Other": {"time": -T}, "t": T[:7], "Scope": {"time": T + (T > 1), "signals": signals}}
    case = saved(tmp_path, save, variables, columns={"x": "Scope.signals(1).values(1)", "v": "state(2)"})
    assert case.log.points.tolist() == np.delete(ROWS, [10, 29], axis=0).tolist()
    assert "'u' from 'Scope.signals(2).values'" in case.notices[0]


@MATLAB
def test_a_scope_of_one_signal_may_be_indexed(tmp_path, save):
    columns = {name: f"Scope.signals(1).values(:,{k})" for k, name in enumerate("xvu", 1)}
    assert saved(tmp_path, save, {"Scope": {"signals": {"values": ROWS}}}, columns=columns).problem == EXPECTED


def test_a_struct_for_each_sample_is_read(tmp_path):
    samples = np.array([tuple(row) for row in ROWS], dtype=[(name, object) for name in "xvu"])
    assert saved(tmp_path, savemat, {"samples": samples}).problem == EXPECTED


def test_hdf5_paths_and_compound_tables_are_read(tmp_path):
    variables = {"rig/table": np.rec.fromarrays([X, V], names="x,v"), "rig/drive/volts": U, "note": "cold"}
    assert saved(tmp_path, save_hdf5, variables, columns={"u": "/rig/drive/volts"}).problem == EXPECTED


def test_hdf5_leads_to_no_other_file_and_round_no_loop(tmp_path):
    save_hdf5(tmp_path / "other.h5", {"u": U})
    U.tofile(tmp_path / "raw")
    with h5py.File(tmp_path / "log.h5", "w") as file:
        file["x"], file["v"], file["u"], file["loop"] = X, V, h5py.ExternalLink(tmp_path / "other.h5", "u"), file
        file.create_dataset("raw", (30,), "f8", external=str(tmp_path / "raw"))
    with refused("no column 'u'"):
        with_data(tmp_path / "log.h5")
    with refused("is kept in another file"):
        with_data({"file": tmp_path / "log.h5", "columns": {"u": "raw"}})


def test_parquet_has_stamps_labels_and_nulls(tmp_path):
    stamps = pa.array((np.arange(30) + (T > 2)) * 1000, pa.timestamp("ms", "UTC"))
    variables = {"time": stamps, "run": ["a"] * 10 + ["b"] * 20, "x": X, "v": V, "u": [None, *U[1:]], "l": [[1]] * 30}
    case = saved(tmp_path, save_parquet, variables)
    assert case.log.points.tolist() == np.delete(ROWS, [0, 9, 20, 29], axis=0).tolist()
    assert survey_log(tmp_path / "log.mat").numbers == ("x", "v", "u")
    with refused("'run' does not hold real numbers"):
        saved(tmp_path, save_parquet, variables, columns={"u": "run"})


@pytest.mark.parametrize(
    ("save", "package", "extra"), [(save_v73, "h5py", "hdf5"), (save_parquet, "pyarrow", "parquet")]
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, save, package, extra):
    save(tmp_path / "log.dat", {"x": X})
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"ddcbc_verify.logs.formats.{extra}", raising=False)
    with refused(rf"{package}; install it with: pip install 'ddcbc-verify\[{extra}\]'"):
        with_data(tmp_path / "log.dat")


@pytest.mark.parametrize("save", [save_v73, save_parquet])
def test_a_file_cut_short_is_refused(tmp_path, save):
    save(tmp_path / "log.dat", {"x": X, "v": V, "u": U})
    (tmp_path / "log.dat").write_bytes((tmp_path / "log.dat").read_bytes()[:900])
    with refused("cannot be read as"):
        with_data(tmp_path / "log.dat")


def save_packed_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            file.create_dataset(name, data=value, compression="gzip")


def save_packed_workbook(path, variables):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", b"".join(column.tobytes() * 8 for column in variables.values()))


@pytest.mark.parametrize("kind", [np.float64, np.int8])
@pytest.mark.parametrize(
    "save",
    [
        lambda path, variables: savemat(path, variables, do_compression=True),
        lambda path, variables: pa.parquet.write_table(pa.table(variables), path),
        save_packed_hdf5,
        save_npz,
        save_packed_workbook,
    ],
)
def test_packing_does_not_escape_the_limit(tmp_path, monkeypatch, save, kind):
    monkeypatch.setattr(files, "MAX_LOG_BYTES", 2**20)
    with refused("unpacks to more than the limit of 1 MiB"):
        saved(tmp_path, save, dict.fromkeys("xvu", np.zeros(100_000, kind)))


@pytest.mark.parametrize(("stated", "real", "limit"), [(2**31 + 8, 8, 2**31), (8, 2**21, 2**20)])
def test_a_mat_file_is_held_to_its_stated_and_its_real_size(tmp_path, monkeypatch, stated, real, limit):
    monkeypatch.setattr(files, "MAX_LOG_BYTES", limit)
    packed = zlib.compress(struct.pack("<II", 14, stated) + bytes(real))
    (tmp_path / "log.mat").write_bytes(b"MATLAB".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed)
    with refused("unpacks to more than the limit"):
        with_data(tmp_path / "log.mat")


def column(values, heading=None):
    return "\n".join(map(str, [heading] * bool(heading) + list(values))) + "\n"


def separately(folder, texts, **section):
    texts = {"x": column(X), "v": column(V), "u": column(U)} | texts
    for name, text in texts.items():
        (folder / f"{name}.csv").write_text(text)
    return with_data({"file": {name: folder / f"{name}.csv" for name in texts}, **section})


def test_signal_files_may_differ_in_form(tmp_path):
    case = separately(tmp_path, {"x": as_text(zip(T, X, strict=True), "t,angle"), "u": column(U[:-1], "Motor volts")})
    assert case.problem == EXPECTED
    assert all(part in "".join(case.notices) for part in ("'x' from 'angle'", "'Motor volts'", "one row fewer"))
    np.save(tmp_path / "speed.npy", V)
    run = {"x": tmp_path / "x.csv", "v": tmp_path / "speed.npy", "u": tmp_path / "u.csv"}
    assert with_data({"file": [run, run], "time": "t"}).problem == with_data([ROWS, ROWS]).problem


def test_a_signal_s_lines_may_end_in_a_separator(tmp_path):
    assert separately(tmp_path, {"x": column(X).replace("\n", ",\n")}).problem == EXPECTED


def test_a_leading_nan_keeps_its_row(tmp_path):
    assert separately(tmp_path, {"x": column(["NaN", *X[1:]])}).log.points.tolist() == ROWS[1:-1].tolist()


def test_a_lone_comma_needs_the_decimal_key(tmp_path):
    commas = {name: column(values).replace(".", ",") for name, values in zip("xvu", ROWS.T, strict=True)}
    with refused("set data.decimal"):
        separately(tmp_path, commas)
    assert separately(tmp_path, commas, decimal="comma").problem == EXPECTED


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"v": column(V[:-1])}, "v.csv: has 29 rows of data, but .*x.csv has 30"),
        ({"u": column([*U[:5], "", *U[6:]])}, "u.csv, line 6: is empty or text"),
        (
            {"x": as_text(zip(T, X, strict=True), "t,x"), "u": as_text(zip(2 * T, U, strict=True), "t,u")},
            "u.csv, line 3: its time is not that of",
        ),
        ({"x": as_text(ROWS, "a,b,c")}, "'x' could be any of the columns 'a', 'b', 'c'; choose one in data.columns"),
    ],
)
def test_signal_files_that_may_not_line_up_are_refused(tmp_path, texts, message):
    with refused(message):
        separately(tmp_path, texts)
