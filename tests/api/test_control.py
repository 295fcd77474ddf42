import sys

import numpy as np
import pytest
from piecewise import sample_result
from proofs import changed, finite_horizon, matrix, nonlinear, vector
from sample_results import checked

from ddcbc_verify.api.control import to_control
from ddcbc_verify.api.filtering import safety_filter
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


@pytest.mark.parametrize("filtered", [False, True])
@pytest.mark.parametrize("name", ["saturated", "memory", "rms", "delayed", "sampled", "finite ellipsoid"])
def test_from_a_state_of_zero_any_controller_does_what_its_code_does(name, filtered):
    control = pytest.importorskip("control")
    result = checked(finite_horizon()) if name == "finite ellipsoid" else sample_result(name)
    system, guard = to_control(result, dt=0.1, filter=filtered), safety_filter(result)
    states, wanted = [0.1, -0.05, 0.02, 0.08, 0.0], [0.01, 9, -9, 0.2, -0.1]
    start = np.zeros(system.nstates)
    if result.pieces.controller.delayed:
        start[0] = guard.memory[0]
    response = control.input_output_response(system, 0.1 * np.arange(5), [states, wanted][: 1 + filtered], start)
    expected = [guard([x], [u]) if filtered else guard.step([x]) for x, u in zip(states, wanted, strict=True)]
    np.testing.assert_allclose(np.ravel(response.outputs), np.ravel(expected), atol=1e-12)


def test_the_filter_goes_between_a_reckless_controller_and_the_plant():
    control = pytest.importorskip("control")
    plant = control.ss(1.1, 0.1, 1, 0, inputs="u", outputs="x", dt=True)
    guard = to_control(sample_result("saturated"), filter=True)
    loop = control.interconnect([plant, guard], inplist=["controller.wanted_u"], outlist=["x"])
    assert 0.9 < control.input_output_response(loop, np.arange(40), 5, 0).outputs.max() < 0.92


def test_a_sampled_controller_has_the_period_that_was_proved():
    pytest.importorskip("control")
    assert to_control(sample_result("sampled")).dt == 0.1
    with pytest.raises(InvalidInput, match=r"for a period of 0\.1,"):
        to_control(sample_result("sampled"), dt=0.2)
