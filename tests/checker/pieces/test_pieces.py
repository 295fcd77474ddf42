"""Each obligation of a claim of pieces, and each part of the closed loop: just true, and just false.

The false one is checked with the witness of the true one, and the prover must find no other.
"""

from dataclasses import replace
from fractions import Fraction

import pytest
from piecewise import box, claim_of, sample_proof

from ddcbc_verify.case import build_case
from ddcbc_verify.checker import check
from ddcbc_verify.core.derivations import PiecewiseProof, PiecewiseWitness
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.prover.pieces import Unproved, prove

F = Fraction
UNIT = box("x", 1)
START = {"x": [-0.1, 0.1]}
DRIVEN = {"inputs": ["u"], "model": ["0.5*x + u"]}
FLOW = {"time": "continuous", "model": ["-x"]}
HELD = {"time": "continuous", "inputs": ["u"], "model": ["u"]}


def written(value, number):
    """With the number put in for each `#`."""
    if isinstance(value, dict):
        return {key: written(item, number) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(written(item, number) for item in value)
    return value.replace("#", number) if isinstance(value, str) else value


def stated(keys, claim, number):
    keys = written({"states": ["x"], "model": ["0.5*x"]} | keys, number)
    case = build_case(**keys | {"sets": {"initial": START} | keys.get("sets", {})})
    claim = written({"pieces": [UNIT], "rounding": "0"} | claim, number)
    times = {key: (F if case.problem.continuous else int)(claim[key]) for key in ("horizon", "reach") if key in claim}
    return case, claim_of(case.problem, **claim | times | {"period": case.problem.period})


# what: (the case, the claim, the number that is just true, one that is just false, the obligation that then fails)
EDGES = {
    "initial set": ({"sets": {"initial": {"x": [0, "#"]}}}, {}, "1", "1.000001", "initial"),
    "second initial set": ({"sets": {"initial": [START, {"x": ["-#", 0]}]}}, {}, "1", "1.000001", "initial"),
    "curved initial set": ({"sets": {"initial": {"where": ["x^2 <= #"]}}}, {}, "0.9999", "1.0001", "initial"),
    "state set is strict": ({"sets": {"state": {"x": [-2, "#"]}}}, {}, "1.000001", "1", "state"),
    "unsafe set is closed": ({"sets": {"unsafe": [{"x": ["#", 3]}]}}, {}, "1.000001", "1", "unsafe"),
    "domain that is kept": ({"sets": {"domain": {"x": [-2, "#"]}}}, {}, "1", "0.999999", "state"),
    "domain that ends the claim": (
        {"model": ["x + 0.1"], "sets": {"domain": {"x": [-2, "#"]}}},
        {"keeps_domain": False},
        "1",
        "1.000001",
        "step",
    ),
    "noise": ({"noise": "#"}, {}, "0.5", "0.500001", "step"),
    "disturbance": ({"model": ["0.5*x + d"], "disturbances": {"d": [0, "#"]}}, {}, "0.5", "0.500001", "step"),
    "law at once": (DRIVEN, {"law": ["-#*x"]}, "1.5", "1.500001", "step"),
    "rounding": (DRIVEN, {"law": ["0"], "rounding": "#"}, "0.5", "0.500001", "step"),
    "tolerance": (DRIVEN | {"tolerance": {"u": "#"}}, {"law": ["0"]}, "0.5", "0.500001", "step"),
    "input on its limit": (
        DRIVEN | {"sets": {"input": {"u": ["-#", 1]}}},
        {"law": ["max(-0.2, min(0.2, -x))"], "rounding": "0.01"},
        "0.2",
        "0.199999",
        "input",
    ),
    "input limit with tolerance": (
        DRIVEN | {"tolerance": {"u": 0.1}, "sets": {"input": {"u": [-1, "#"]}}},
        {"law": ["-0.2*x"]},
        "0.3",
        "0.299999",
        "input",
    ),
    "unsafe input": (
        DRIVEN | {"sets": {"unsafe": [{"u": ["#", 1]}]}},
        {"law": ["-0.2*x"]},
        "0.200001",
        "0.2",
        "unsafe",
    ),
    "open piece": (DRIVEN, {"law": ["0"], "pieces": [UNIT, UNIT + box("u", "#")]}, "0.5", "0.500001", "step"),
    "first input": (
        DRIVEN,
        {"law": ["0"], "first": ["#"], "pieces": [UNIT, UNIT + box("u", 0.5)]},
        "0.5",
        "0.500001",
        "initial",
    ),
    "delayed law": (
        DRIVEN,
        {"law": ["#*x"], "first": ["0"], "delayed": True, "pieces": [UNIT + box("u", 0.5)]},
        "0.5",
        "0.500001",
        "step",
    ),
    "memory's start": (
        DRIVEN,
        {"law": ["m"], "memory": {"m": ("#", "0.5*x")}, "pieces": [UNIT + box("m", 0.5)]},
        "0.5",
        "0.500001",
        "initial",
    ),
    "memory of an inexact input": (
        DRIVEN | {"tolerance": {"u": 0.1}},
        {"law": ["0"], "memory": {"m": ("0", "u")}, "pieces": [UNIT + box("m", "#")]},
        "0.2",
        "0.199999",
        "step",
    ),
    "past value": (
        {"past": {"x": 2}, "model": ["#*x(-2)"]},
        {"pieces": [UNIT + box("x(-1)", 1) + box("x(-2)", 1)]},
        "1",
        "1.000001",
        "step",
    ),
    "start at rest": (
        {"past": {"x": 1}, "model": ["x"], "sets": {"initial": {"x": [0, "#"]}}},
        {"pieces": [box("x", 2) + box("x(-1)", 2) + box("(x + x(-1))", 2) + UNIT]},
        "1",
        "1.000001",
        "initial",
    ),
    "bounded past value": (
        {"past": {"x": 1}, "sets": {"initial": START | {"x(-1)": [0, "#"]}}},
        {"pieces": [UNIT + box("x(-1)", 1)]},
        "1",
        "1.000001",
        "initial",
    ),
    "running rms": (
        {"model": ["0*x"], "rms": {"log": 1, "running": "#", "memory": 4}},
        {"pieces": [["x^2 - 1"]]},
        "0.4999",
        "0.5001",
        "step",
    ),
    "finite horizon": (
        {"model": ["x + 0.1"]},
        {"pieces": [["x - level"]], "schedule": "0.1 1 0.1 1 -", "horizon": "#"},
        "8",
        "9",
        "horizon",
    ),
    "level that creeps": (
        {},
        {"pieces": [box("x", "level")], "schedule": "0.1 0.5 # 1 -"},
        "0.5",
        "0.500001",
        "horizon",
    ),
    "level that jumps": ({}, {"pieces": [UNIT], "schedule": "0 0 # 1 -"}, "0.999999", "1", "horizon"),
    "time to reach": (
        {"require": {"reach": {"x": [-0.125, 0.125]}}},
        {"pieces": [box("x", "level")], "schedule": "1 0.5 0 - 0.125", "reach": "#"},
        "3",
        "2",
        "horizon",
    ),
    "reach within the horizon": (
        {"require": {"reach": {"x": [-2, 2]}}},
        {"horizon": "5", "reach": "#"},
        "5",
        "6",
        "horizon",
    ),
    "set to reach": (
        {"require": {"reach": {"x": [-1, "#"]}}},
        {"pieces": [box("x", "level")], "schedule": "1 0.5 0 - 0.125", "reach": "3"},
        "0.125",
        "0.124999",
        "reach",
    ),
    "flow is strictly inwards": (FLOW | {"noise": "#"}, {}, "0.999999", "1", "step"),
    "flow's horizon": (
        FLOW | {"model": ["0.9*x"]},
        {"pieces": [box("x", "level")], "schedule": "0.1 1 0 1 -", "horizon": "#"},
        "2.3025",
        "2.3026",
        "horizon",
    ),
    "flow's time to reach": (
        FLOW | {"model": ["-2*x"], "require": {"reach": {"x": [-0.1, 0.1]}}},
        {"pieces": [box("x", "level")], "schedule": "1 -1 0 0 0.1", "reach": "#"},
        "2.3026",
        "2.3025",
        "horizon",
    ),
    "period": (
        HELD | {"period": "#"},
        {
            "law": ["-x"],
            "pieces": [box("x", "(1 + clock)") + box("u", 1.5) + box("(x + u*(1 - clock))", "(0.1 + 0.15*clock)")],
        },
        "1.09",
        "1.11",
        "step",
    ),
}


@pytest.mark.parametrize("what", EDGES)
def test_just_true_and_just_false(what):
    keys, claim, true, false, obligation = EDGES[what]
    case, true_claim = stated(keys, claim, true)
    proof = prove(estimate(case), true_claim)
    assert check(proof).status == "proved"
    case, false_claim = stated(keys, claim, false)
    verdict = check(PiecewiseProof(case.problem, false_claim, proof.witness))
    assert verdict[obligation].status == verdict.status == "undecided"
    with pytest.raises(Unproved):
        prove(estimate(case), false_claim)


def test_a_solution_that_escapes_is_not_safe_for_ever():
    case, claim = stated(FLOW | {"model": ["1 + x^2"]}, {"pieces": [["-1 - x"]]}, "")
    verdict = check(PiecewiseProof(case.problem, claim, PiecewiseWitness(((F(0),),))))
    assert "may escape" in verdict["step"].reason


@pytest.mark.parametrize("starts", [(), ((F(1), F(0)),), ((F(0),),)])
def test_each_initial_set_needs_its_point(starts):
    proof = sample_proof("reach")
    assert check(replace(proof, witness=replace(proof.witness, starts=starts)))["initial"].status == "undecided"


def with_fit(proof, **changes):
    return replace(proof, witness=replace(proof.witness, fits=(replace(proof.witness.fits[0], **changes),)))


def scaled(values, factor):
    return tuple(scaled(value, factor) if isinstance(value, tuple) else value * F(factor) for value in values)


@pytest.mark.parametrize(
    ("name", "part", "factor"),
    [
        ("disturbed", "radii", "0.9"),
        ("disturbed", "basis", "0.9"),
        ("disturbed", "nominal", "1.01"),
        ("disturbed", "plant", "1.01"),
        ("rms", "basis", "0.9"),
        ("rms", "basis", "0"),
        ("rms", "nominal", "1.01"),
        ("rms", "plant", "1.1"),
    ],
)
def test_a_fit_must_hold_every_admitted_plant(name, part, factor):
    proof = sample_proof(name)
    forged = with_fit(proof, **{part: scaled(getattr(proof.witness.fits[0], part), factor)})
    assert check(proof, ["plants"])["plants"].status == "proved"
    assert check(forged, ["plants"])["plants"].status == "undecided"


@pytest.mark.parametrize("scale", [0, -1])
def test_an_ellipsoid_of_plants_needs_a_positive_scale(scale):
    assert check(with_fit(sample_proof("rms"), scale=F(scale)), ["plants"])["plants"].status == "undecided"


@pytest.mark.parametrize(
    "model", ["T + 0.05*(outside - T) + 1.5000001*heat", "T + 0.05*(outside - T) + 1.5*heat + 0*log(T - 21)"]
)
def test_the_log_covers_only_a_model_that_is_its_row(model):
    proof = sample_proof("disturbed")
    other = build_case(
        states=["T"], inputs=["heat"], disturbances={"outside": [0, 1]}, model=[model], sets={"initial": {"T": 22}}
    )
    assert proof.witness.model is not None
    forged = replace(proof, problem=replace(proof.problem, model=other.problem.model))
    assert check(forged)["plants"].status == "undecided"


@pytest.mark.parametrize(
    ("keys", "claim", "cause"),
    [
        (DRIVEN, {"law": ["u"]}, "cannot name an input"),
        (DRIVEN, {}, "one law"),
        (DRIVEN, {"law": ["0"], "delayed": True}, "needs the first inputs"),
        (DRIVEN | {"disturbances": {"d": [0, 1]}}, {"law": ["d"]}, "does not see"),
        (DRIVEN | {"past": {"u": 1}}, {"law": ["u(-1)"]}, "bound it in sets.initial"),
        ({"disturbances": {"d": [0, 1]}}, {"pieces": [["d"]]}, "does not have"),
        ({}, {"pieces": [["level"]]}, "does not have"),
        ({}, {"pieces": []}, "no pieces"),
        ({}, {"schedule": "1 -1 0 - -"}, "not be negative"),
        ({"require": {"reach": START}}, {}, "both a set and a time"),
        (HELD, {"law": ["0"]}, "needs a period"),
    ],
)
def test_a_malformed_claim_cannot_be_built(keys, claim, cause):
    case, claim = stated(keys, claim, "")
    with pytest.raises(InvalidInput, match=cause):
        PiecewiseProof(case.problem, claim, PiecewiseWitness())
