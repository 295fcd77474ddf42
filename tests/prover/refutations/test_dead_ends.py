"""Specifications that no controller can meet, each beside one that some controller only just meets."""

from fractions import Fraction

import numpy as np
import pytest
from case_files import CASES
from refuting import case_of, plants_of

from ddcbc_verify import synthesise
from ddcbc_verify.outputs import json_lines, report
from ddcbc_verify.prover.refutations.dead_ends import find_dead_end

FLOW = {"time": "continuous"}


def steered(model, start, sets=None, **keys):
    initial = {name: [0, start if name == "x" else 0] for name in model}
    return case_of(model, {"input": {"u": [-1, 1]}, "initial": initial} | (sets or {}), inputs=["u"], **keys)


def dead_end(case, horizon="infinite"):
    return find_dead_end(plants_of(case), horizon, thorough=True)


def test_run_refutes_a_first_step_that_no_input_can_save():
    result = synthesise(CASES / "strength" / "hopeless.yaml")
    assert (result.exit_code, result.trajectory) == (1, None)
    assert result.message.endswith(
        "from x = 0.9, the model breaks it by step 1, whatever the inputs within their limits"
    )
    assert json_lines.as_json(result)["verdict"] == "refuted"
    assert "whatever the inputs" in report.render(result)


def test_an_ellipsoid_that_lasts_a_while_keeps_its_horizon_and_gains_a_notice():
    case = steered({"x": "1.1*x + 0.01*u"}, 0.4, dictionary=[], data={"simulate": {"steps": 3, "runs": 5}})
    result = synthesise(case)
    assert (result.verdict, 1 <= result.horizon < 12) == ("undecided", True)
    assert "breaks it by step 12" in result.notices[0]


@pytest.mark.parametrize(
    ("model", "keys", "edge"),
    [
        ({"x": "2*x + 0.5*u"}, {}, 0.5),
        ({"x": "1.05*x + 0.02*u"}, {}, 0.4),
        ({"x": "2*x + 0.5*u"}, {"noise": 0.2}, 0.3),
        ({"x": "2*x + 0.5*u + d"}, {"disturbances": {"d": [-0.1, 0.2]}}, 0.3),
        ({"x": "2*x + 0.5*u(-1)"}, {"past": {"u": 1}}, 0.5),
        # Boxes cannot show these: x + y doubles, and the input moves it by at most 0.4.
        ({"x": "x + y + 0.5*u", "y": "x + y - 0.1*u"}, {}, 0.4),
        ({"x": "-x - y + 0.5*u", "y": "-x - y - 0.1*u"}, {}, 0.4),
        ({"x": "x + x^3 + 0.125*sin(pi*u/2)"}, {}, 0.5),
        # The least of u^3 - u is -0.385, which only a split shows.
        ({"x": "2*x + u^3 - u"}, {}, 0.3849),
        ({"x": "x + 0.5*u"}, FLOW, 0.5),
        ({"x": "y + 0.3*u", "y": "x - 0.1*u"}, FLOW, 0.2),
    ],
)
def test_a_start_beyond_what_the_inputs_can_hold(model, keys, edge):
    slack = 1.5 if "u^3" in model["x"] or keys == FLOW else 1.01
    assert dead_end(steered(model, round(edge * slack, 6), **keys)).start["x"] > edge
    assert not dead_end(steered(model, edge, **keys), Fraction(1) if keys == FLOW else 12)


def test_the_breach_must_come_within_the_horizon():
    case = steered({"x": "2*x + 0.5*u"}, 0.6)  # 0.6, 0.7, 0.9, 1.3
    assert (dead_end(case).end, dead_end(case, 3).end, dead_end(case, 2)) == (3, 3, None)
    case = steered({"x": "x + 0.5*u"}, 0.75, **FLOW)  # 0.5 + 0.25·eᵗ passes 1 at 0.693
    assert 0.693 < dead_end(case, Fraction(1)).end <= 1
    assert not dead_end(case, Fraction("0.69"))


def test_a_mode_that_an_unbounded_input_cannot_reach():
    assert dead_end(steered({"x": "1.1*x", "y": "x + y + u"}, 0.1, {"input": None})).end == 25
    assert not dead_end(steered({"x": "1.1*x + 0.1*y", "y": "x + y + u"}, 0.1, {"input": None}), 40)


def test_the_first_input_is_the_starts_where_the_initial_set_names_it():
    assert dead_end(steered({"x": "x + u"}, 0, {"initial": {"x": [0, 0.5], "u": [0, 0.51]}})).end == 1
    assert not dead_end(steered({"x": "x + u"}, 0, {"initial": {"x": [0, 0.5], "u": [0, 0.49]}}), 12)


@pytest.mark.parametrize(("top", "found"), [(2.5, True), (1.2, False)])
def test_a_run_that_can_leave_the_domain_first_is_excused(top, found):
    assert bool(dead_end(steered({"x": "2*x + 0.5*u"}, 0.9, {"domain": {"x": [-3, top]}}))) == found


@pytest.mark.parametrize(("far", "found"), [(1.2, True), (1.09, False)])
def test_an_unsafe_set_that_cannot_be_jumped(far, found):
    sets = {"state": None, "unsafe": [{"x": [0.85, far]}]}
    assert bool(dead_end(steered({"x": "x + 1 + 0.1*u"}, 0, sets))) == found


@pytest.mark.parametrize("seed", range(4))
def test_a_random_plant_that_a_gain_keeps_in_its_box_has_no_dead_end(seed):
    random = np.random.default_rng(seed)
    closed, gain = np.trunc(random.uniform(-45, 45, (2, 2))) / 100, np.trunc(random.uniform(-50, 50, 2)) / 100
    rows = zip("xy", closed, random.integers(1, 5, 2), strict=True)
    model = {name: f"{a}*x + {b}*sin(y) + {c}*(u - {gain[0]}*x - {gain[1]}*y)" for name, (a, b), c in rows}
    assert not dead_end(steered(model, 1, {"initial": {"x": [-1, 1], "y": [-1, 1]}}, noise=0.1), 2)
