import sys

import numpy as np
import pytest
from proofs import changed, matrix, nonlinear, vector
from sample_results import checked

from ddcbc_verify.api.control import to_control
from ddcbc_verify.api.simulation import simulate
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.result import Result


def test_connected_by_name_it_gives_the_same_closed_loop():
    control = pytest.importorskip("control")
    result = changed(changed(checked(nonlinear()), "claim.K", matrix("-0.1 0.2 0.3")), "claim.offset", vector("0.05"))
    plant = control.nlsys(lambda t, x, u, _: (x + u + np.sin(x)) / 4, inputs=["u"], states=1, outputs=["x"], dt=0.5)
    loop = control.interconnect([plant, to_control(result, dt=0.5)], inplist=[], outlist=["x", "u"])
    response = control.input_output_response(loop, 0.5 * np.arange(11), 0, [0.4, 0.1])
    expected = simulate(result, steps=10, runs=1, start={"x": 0.4, "u": 0.1})
    np.testing.assert_allclose(response.outputs.T, expected.points[0])


def test_without_the_extra_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(ImportError, match="'control' extra"):
        to_control(checked(nonlinear()))


def test_continuous_time_is_refused():
    with pytest.raises(InvalidInput, match="the controller is discrete"):
        to_control(checked(nonlinear()), dt=0)


def test_a_result_without_a_controller_is_refused():
    with pytest.raises(InvalidInput, match="has no controller"):
        to_control(Result("plant", "undecided", ""))
