from dataclasses import fields, replace
from fractions import Fraction

import pytest

from ddcbc_verify.case import build_case
from ddcbc_verify.certificate.changes import changes
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.equations import Parameter
from ddcbc_verify.core.expressions import parse_expression
from ddcbc_verify.core.problem import Data, Disturbance, Past, Problem, Rms
from ddcbc_verify.core.sets import Halfspace, Region

BASE = build_case(
    states="x",
    inputs="u",
    disturbances={"d": [0, 1]},
    parameters="a",
    equations="a*x + u",
    data={"x": [0, 1], "u": [1, 0], "d": [0, 1]},
    noise=0,
    sets={},
).problem
CONTINUOUS = replace(BASE, continuous=True)
NOISY = replace(BASE, rms=(Rms(1, 2, 3),))
ANYWHERE = BASE.state_set
SQUARE = parse_expression("x^2", BASE.names)
REGIONS = {
    "bounds": (((0, 1), (None, None), (None, None)), "x was left out and is now [0, 1]"),
    "where": ((Halfspace(((0, 1), (1, 1)), 1),), "added x + u <= 1"),
    "curved": ((Poly({("x", "x"): 1, ("u", "x"): -2, (): -1}),), "added '-2*u*x + x^2 - 1 <= 0'"),
    "unbounded": (frozenset({1}), "u was left out and is now [-inf, inf]"),
}
BOX = Region(REGIONS["bounds"][0])
PROBLEMS = {
    "states": (("y",), "states: added 'y', removed 'x'"),
    "inputs": (("v",), "inputs: added 'v', removed 'u'"),
    "dictionary": ((SQUARE,), "dictionary: added 'x^2'"),
    "noise": ((1,), "noise: x was 0 and is now 1"),
    "state_set": (BOX, "sets.state: x was"),
    "input_set": (BOX, "sets.input: x was"),
    "initial_set": (BOX, "sets.initial: x was"),
    "unsafe_sets": ((BOX,), "sets.unsafe: added set 1"),
    "data": (Data("", 5), "log: it had 1 steps and now has 5"),
    "model": ((SQUARE,), "model: added"),
    "disturbances": ((Disturbance("d", 0, 2),), "disturbances: d was [0, 1] and is now [0, 2]"),
    "parameters": ((Parameter("a", (0, None)),), "parameters: a was [-inf, inf] and is now [0, inf]"),
    "equations": ((SQUARE,), "equations: x was 'a*x + u' and is now 'x^2'"),
    "rms": (NOISY.rms, "rms: added"),
    "tolerance": ((1,), "tolerance: u was 0 and is now 1"),
    "continuous": (True, "time: it was discrete and is now continuous"),
    "period": (Fraction(1, 2), "period: it was left out and is now 0.5"),
    "further_initial_sets": ((BOX,), "sets.initial: added set 2"),
    "domain": (BOX, "sets.domain: added"),
    "reach": (BOX, "require.reach: added"),
}


def only_change(old, new):
    (change,) = changes(old, new)
    assert changes(new, old) != ()
    return change


@pytest.mark.parametrize("name", [field.name for field in fields(Problem) if field.name != "past"])
def test_every_field_of_a_problem_is_compared(name):
    (value, expected), base = PROBLEMS[name], CONTINUOUS if name == "period" else BASE
    assert only_change(base, replace(base, **{name: value})).startswith(expected)


def test_past_values_are_compared():
    old = build_case(states="x", inputs="u", past={"x": 1}, model="x", sets={}).problem
    assert only_change(old, replace(old, past=(Past(1, 1),))) == "past: added 'u(-1)', removed 'x(-1)'"


@pytest.mark.parametrize("name", [field.name for field in fields(Region)])
def test_every_field_of_a_set_is_compared(name):
    value, expected = REGIONS[name]
    region = replace(ANYWHERE, **{name: value})
    assert only_change(BASE, replace(BASE, initial_set=region)) == f"sets.initial: {expected}"
    listed = (replace(BASE, unsafe_sets=(part,)) for part in (ANYWHERE, region))
    assert only_change(*listed) == f"sets.unsafe: in set 1, {expected}"


@pytest.mark.parametrize("name", [field.name for field in fields(Data) if field.name not in ("samples", "excerpts")])
def test_every_field_of_a_log_is_compared_but_what_only_a_certificate_has(name):
    value = {"digest": "other", "steps": 5, "averaged": True, "quotients": True}[name]
    assert only_change(BASE, replace(BASE, data=replace(BASE.data, **{name: value}))).startswith("log: ")


@pytest.mark.parametrize("name", [field.name for field in fields(Rms)])
def test_every_bound_of_rms_is_compared(name):
    assert f"{name}: 7" in only_change(NOISY, replace(NOISY, rms=(replace(NOISY.rms[0], **{name: 7}),)))


def test_spelling_is_no_change():
    curve = REGIONS["curved"][0][0]
    old = replace(BASE, initial_set=replace(ANYWHERE, curved=(curve,)), further_initial_sets=(BOX,))
    new = replace(BASE, initial_set=BOX, further_initial_sets=(replace(ANYWHERE, curved=(curve * 3,)),), tolerance=(0,))
    assert changes(old, new) == ()
    assert changes(old, replace(old, initial_set=replace(ANYWHERE, curved=(-curve,)))) != ()
