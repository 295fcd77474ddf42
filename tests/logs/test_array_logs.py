"""Workbooks, .mat and .npz files, and Python values."""

from datetime import datetime, timedelta
from fractions import Fraction

import numpy as np
import pytest
import sympy
from case_files import CASE, case_from, pendulum_rows, refused, with_data
from log_writers import workbook
from scipy.io import savemat

from ddcbc_verify.case import build_case

ROWS = np.round(pendulum_rows(), 9)  # a workbook keeps 16 digits at most
X, V, U = ROWS.T
EXPECTED = with_data(ROWS).problem


def test_a_workbook_is_searched_for_the_columns(tmp_path):
    rows = [[None, datetime(2030, 1, 1) + timedelta(seconds=k / 2), *row] for k, row in enumerate(ROWS.tolist())]
    rows[3][2] = str(rows[3][2])
    table = [["Rig 3"], [], [None, "Time", "X (rad)", "v", "u"], [None, None, "rad", "rad/s", "V"], *rows]
    path = workbook(tmp_path / "log.xlsx", notes=[["by", "the lab"]], data=table)
    assert with_data({"file": path, "time": "Time"}).problem == EXPECTED


def test_two_fitting_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path / "log.xlsx", a=[list("xvu"), [1, 2, 3], [4, 5, 6]], b=[list("xvu"), *ROWS.tolist()])
    with refused("the sheets 'a', 'b' all have these columns; choose one with data.sheet"):
        with_data(path)
    assert with_data({"file": path, "sheet": "b"}).problem == EXPECTED


@pytest.mark.parametrize("save", [savemat, lambda path, variables: np.savez(path, **variables)], ids=["mat", "npz"])
@pytest.mark.parametrize(
    ("variables", "columns"),
    [
        ({"x": X, "v": V[:, None], "u": U[:-1], "rate": 10, "rig": "three"}, {}),
        ({"y": ROWS[:, :2], "u": U}, {"x": "y(1)", "v": "y(2)"}),
        ({"y": np.array([V, X]), "u": U}, {"x": "y(2)", "v": "y(1)"}),
    ],
)
def test_named_arrays_are_read_whatever_the_file_is_called(tmp_path, save, variables, columns):
    with (tmp_path / "log.dat").open("wb") as stream:
        save(stream, variables)
    assert with_data({"file": tmp_path / "log.dat", "columns": columns}).problem == EXPECTED


def test_the_fields_of_a_struct_are_read(tmp_path):
    savemat(tmp_path / "log.mat", {"rig": {"x": X, "v": V, "u": U}})
    assert with_data({"file": tmp_path / "log.mat", "columns": {"u": "rig.u"}}).problem == EXPECTED


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"x": X, "v": V[:-1], "u": U}, "'v' has 29 samples, but 'x' has 30"),
        ({"x": X, "v": V, "u": U * 1j}, "'u' does not hold real numbers"),
        ({"x": ROWS, "v": V, "u": U}, r"'x' could be 'x\(1\)'"),
        ({"x": X.astype(object), "v": V, "u": U}, "cannot be read as a NumPy archive.*allow_pickle"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, variables, message):
    np.savez(tmp_path / "log.npz", **variables)
    with refused(message):
        with_data(tmp_path / "log.npz")


@pytest.mark.parametrize("name", ["log.xlsx", "log.npz", "log.mat"])
def test_a_file_cut_short_is_refused(tmp_path, name):
    workbook(tmp_path / "log.xlsx", data=ROWS.tolist())
    np.savez(tmp_path / "log.npz", x=X, v=V, u=U)
    savemat(tmp_path / "log.mat", {"x": X, "v": V, "u": U})
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:300])
    with refused(f"{name}: cannot be read as"):
        with_data(tmp_path / name)


@pytest.mark.parametrize(
    "data",
    [
        ROWS.tolist(),
        ROWS[None],
        {"x": X, "v": list(V), "u": U[:-1]},
        np.rec.fromarrays([X, V, U], names="x,v,u"),
        {"arrays": {"angle": X, "v": V, "u": U}, "columns": {"x": "angle"}},
    ],
    ids=lambda _: "",
)
def test_arrays_may_be_passed_in_any_usual_shape(data):
    assert with_data(data).problem == EXPECTED


def test_an_array_of_the_wrong_shape_is_refused():
    with refused(r"3 columns, states then inputs, but the shape is \(3, 30\)"):
        with_data(ROWS.T)


def test_a_masked_value_is_missing():
    assert len(with_data({"x": np.ma.masked_equal(X, X[5]), "v": V, "u": U}).log) == 27


def test_python_values_mean_what_the_file_does(tmp_path):
    x, v, u = sympy.symbols("x v u")
    case = build_case(
        states=[x, v],
        inputs=[u],
        dictionary=[sympy.sin(x)],
        model=["x + 0.1*v", "v + 0.1*(u - sin(x))"],
        sets={
            "state": {x: np.array([-2, 2]), v: (Fraction(-3), sympy.Integer(3))},
            "input": {"where": [u <= 5, u >= -5]},
            "initial": {"x": np.array([-0.1, 0.1], np.float32), "v": [-0.1, "1/10"]},
        },
    )
    assert case.problem == case_from(tmp_path, CASE).problem


def test_sympy_expressions_keep_their_meaning():
    e, u = sympy.symbols("E u")
    model = sympy.Matrix([sympy.E * e + sympy.Max(abs(u), 1) * 0.1234567890123456])
    case = build_case(states=[e], inputs=[u], model=model, sets={})
    assert case.problem.model[0].text == "exp(1)*E + 0.1234567890123456*max(1, abs(u))"


def test_a_misspelt_keyword_is_refused():
    with refused("unknown key 'nosie'; did you mean 'noise'"):
        with_data(ROWS, nosie=1)
