import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from case_files import CASES, refused

from ddcbc_verify.case import build_case, case_name, load_case, load_claim
from ddcbc_verify.certificate.format import Certificate, encode
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.derivations import PiecewiseProof, PiecewiseWitness
from ddcbc_verify.core.pieces import PiecewiseClaim
from ddcbc_verify.numerics.evaluate import evaluate_all

CART = load_case(CASES / "laws/cart.yaml").problem


def plant(**keys):
    return build_case(**{"states": "p v", "inputs": "u", "model": ["v", "u"], "sets": {}} | keys).problem


@pytest.fixture
def control():
    return pytest.importorskip("control")


def response(draft, states):
    """The inputs that a law gives along a sequence of states."""
    law, cells = draft.controller.law, draft.controller.memory
    memory, inputs = [float(cell.start) for cell in cells], []
    for state in states:
        inputs.append(evaluate_all(law, [*state, *np.zeros(len(law)), *memory]))
        memory = evaluate_all([cell.next for cell in cells], [*state, *inputs[-1], *memory])
    return np.array(inputs)


def test_a_law_is_applied_at_once_with_its_memory():
    draft = load_claim(CASES / "laws/pid.yaml", CART)
    controller = draft.controller
    assert (controller.rounding, controller.first, controller.delayed, draft.horizon) == ((0,), None, False, None)
    assert response(draft, [(0.1, 0.2), (0, 0), (-1, 0)]).ravel() == pytest.approx([-1.2, -0.01, 2])
    assert case_name(CASES / "laws/pid.yaml") is None


def test_memory_may_read_the_present_input_and_past_values():
    claim = {"law": {"u": "m - p(-1)"}, "memory": {"m": {"start": 0.5, "next": "u + p(-1)"}}, "horizon": 7}
    draft = load_claim(claim, plant(past={"p": 1}))
    assert (draft.controller.memory[0].next.variables, draft.horizon) == ((2, 3), 7)
    assert load_claim({"law": {"u": 0}, "horizon": 0.5}, plant(time="continuous")).horizon == Fraction(1, 2)


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ({"law": {"u": "u + p"}}, "law: a law that is applied at once cannot name an input"),
        ({"law": {"u": "d"}}, "law: the controller does not see the disturbances"),
        ({"law": {}}, "law: give a law for u too"),
        ({"law": {"u": 0}, "K": [0, 0, 0]}, "K: goes with a gain 'K' and not with a 'law'"),
        ({"law": {"u": 0}, "memory": {"p": {"start": 0, "next": 0}}}, "memory: 'p' names two variables"),
        ({"law": {"u": 0}, "memory": {"m": {"next": 0}}}, "memory.m: the key 'start' is missing"),
        ({"K": [0, 0, 0], "memory": {}}, "memory: goes with a 'law'"),
        ({"K": [0, 0, 0, 0]}, "K: .* write it as a 'law'"),
        (np.ones((1, 2)), "a claim is a file, a mapping or a python-control system, not a ndarray"),
    ],
)
def test_a_bad_law_is_refused(claim, message):
    with refused(message):
        load_claim(claim, plant(disturbances={"d": [0, 1]}))


def test_a_certificate_of_pieces_gives_its_controller(tmp_path):
    problem, path = plant(time="continuous"), tmp_path / "pid.cert.json"
    controller = load_claim(CASES / "laws/pid.yaml", problem).controller
    claim = PiecewiseClaim(controller, ((Poly.variable("p"),),), Fraction(3), period=Fraction(1, 8))
    path.write_bytes(encode(Certificate("pid", PiecewiseProof(problem, claim, PiecewiseWitness((), (), None, {})))))
    for source in (path, json.loads(path.read_bytes())):
        draft = load_claim(source, problem)
        assert (draft.controller, draft.horizon, draft.period) == (controller, 3, Fraction(1, 8))
    for other, message in [
        (plant(), "is in continuous time, and the case is not"),
        (plant(states="v p"), "is about the variables p, v, u"),
        (replace(problem, period=Fraction(1)), "its period of 0.125 is not the case's"),
    ]:
        with refused(f"pid.cert.json: {message}"):
            load_claim(path, other)


def test_a_system_answers_as_python_control_says(control):
    states = np.random.default_rng(0).normal(size=(8, 2))
    lead, lag = control.tf([2, -1], [1, -0.5], 0.05), control.tf([1], [1, -1, 0.25], 0.05)
    both = control.tf([[[2, -1], [1]]], [[[1, -0.5], [1, -1, 0.25]]], 0.05)
    expected = sum(control.forced_response(part, U=x).outputs for part, x in zip((lead, lag), states.T, strict=True))
    assert response(load_claim(both, CART), states).ravel() == pytest.approx(expected)
    system = control.ss([[0.5, 1], [0, -0.2]], [[1, 2], [3, 4]], [[1, -1]], [[0.1, -7e-5]], True)
    expected = control.forced_response(system, U=states.T).outputs
    assert response(load_claim(system, CART), states) == pytest.approx(expected.T)


def test_a_gain_goes_by_its_names_and_its_sign_is_said(control):
    draft = load_claim(control.ss([], [], [], [[-3, -6]], inputs=["v", "p"], outputs="u"), CART)
    assert response(draft, [(1, 0), (0, 1)]).tolist() == [[-6], [-3]]
    assert "is read as (u) = system(v, p). No minus sign is added" in draft.notices[0]
    assert response(load_claim(control.tf(2, 1, inputs="v"), CART), [(1, 5)]).tolist() == [[10]]


@pytest.mark.parametrize(
    ("dt", "names", "keys", "message"),
    [
        (0, {"inputs": "p"}, {}, "is not in discrete time"),
        (0.1, {"inputs": "p"}, {"time": "continuous", "period": 0.02}, "dt of 0.1 is not the case's period of 0.02"),
        (0.1, {"inputs": "p"}, {"time": "continuous"}, "the case needs its 'period' of 0.1"),
        (0.1, {}, {}, r"has 1 input\(s\) for 2 state\(s\)"),
        (0.1, {"inputs": "error"}, {}, "must be named after the states p, v, unlike error"),
    ],
)
def test_a_system_that_does_not_fit_is_refused(control, dt, names, keys, message):
    with refused(message):
        load_claim(control.tf([1], [1, 0.5], dt, **names), plant(**keys))


def test_a_system_that_looks_ahead_is_refused(control):
    with refused("has no state-space form"):
        load_claim(control.tf([1, 0], [1], True, inputs="p"), CART)
