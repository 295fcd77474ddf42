"""Each kind of plant and of set, through the method alone, the prover, the checker and a simulation."""

import numpy as np
import pytest

from ddcbc_verify.case import build_case
from ddcbc_verify.checker.pieces.obligations import prove_obligation
from ddcbc_verify.core.derivations import obligations_of
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.numerics.simulator import Simulator, plant_trees
from ddcbc_verify.prover.pieces import prove
from ddcbc_verify.synthesis.proposals import Goal
from ddcbc_verify.synthesis.quadratic.claims import claims_of
from ddcbc_verify.synthesis.quadratic.method import candidates, task_for
from ddcbc_verify.synthesis.quadratic.search import Search

BOX = {"state": {"x": [-1, 1], "v": [-2, 2]}, "input": {"u": [-4, 4]}, "initial": {"x": [-0.2, 0.2], "v": [-0.2, 0.2]}}
CART = {"states": ["x", "v"], "inputs": ["u"], "model": {"x": "x + 0.1*v", "v": "v + 0.1*u"}, "noise": 0.002}
PENDULUM = {"model": {"x": "x + 0.1*v", "v": "v + 0.1*(2*sin(x) + u)"}}
LAGGING = {"states": ["x"], "model": {"x": "1.6*x - 0.9*x(-1) + 0.1*u(-1)"}, "past": {"x": 1, "u": 1}}
ONE = {"state": {"x": [-1, 1]}, "initial": {"x": [-0.1, 0.1]}}
RMS = {"noise": None, "rms": {"log": 0.002, "running": 0.002, "memory": 10}}
PLANE = {"inputs": ["u", "w"], "model": {"x": "x + 0.1*u", "v": "v + 0.1*w"}}


def case_of(sets=None, **keys):
    keys = CART | {"sets": {k: v for k, v in (BOX | (sets or {})).items() if v is not None}} | keys
    return build_case(**{key: value for key, value in keys.items() if value is not None})


def proved(case, claim=None):
    """The first candidate must do, and hold in a simulation with every signal at its ends."""
    known = estimate(case)
    if claim is None:
        proposal = next(candidates(Goal(known, case.required_horizon)))
        claim, known = proposal.claim, proposal.estimate
    proof = prove(known, claim)
    for name in obligations_of(case.problem):
        prove_obligation(proof, name)
    loop, random = Simulator(case.problem, claim.controller, plant_trees(case.problem)), np.random.default_rng(0)
    steps = max(60, (claim.reach or 0) + 5) if claim.horizon == "infinite" else claim.horizon
    signs = random.choice([-1, 1], (3, steps // 6 + 1, 16, 1)).repeat(6, axis=1)
    runs = loop.run(loop.starts(16, random), steps, *signs)
    assert runs.safe.all()
    assert not (claim.keeps_domain and runs.ended.any())
    assert claim.reach is None or loop.limits.reached(runs.points[:, claim.reach :]).all()
    return claim


CASES = {
    "a model alone": {},
    "no limits": {"sets": {"state": None, "input": None}},
    "one-sided limits": {"sets": {"state": {"x": [-1, None]}, "input": {"u": [None, 2]}}},
    "a point to start from": {"sets": {"initial": {"x": [0.3, 0.3], "v": [0, 0]}}, "noise": 0},
    "a first input": {"sets": {"initial": BOX["initial"] | {"u": [-1, 1]}}},
    "a slanted start": {"sets": {"initial": BOX["initial"] | {"where": ["x + v <= 0.1"]}}},
    "round and several starts": {"sets": {"initial": [{"where": ["(x - 0.3)^2 + v^2 <= 0.01"]}, BOX["initial"]]}},
    "a start of degree four": {"sets": {"initial": BOX["initial"] | {"where": ["x^4 + v^4 <= 0.001"]}}},
    "round limits": {"sets": {"state": {"where": ["x^2 + v^2 <= 1"]}}},
    "a limit on state and input": {"sets": {"unsafe": [{"where": ["u + 3*v >= 2"]}]}},
    "an unsafe box": {"sets": {"unsafe": [{"x": [0.4, 0.6], "v": [-0.1, 0.5]}]}},
    "an unsafe ball": {"sets": {"unsafe": [{"where": ["(x - 0.6)^2 + v^2 <= 0.04"]}]}},
    "an unsafe parabola": {"sets": {"unsafe": [{"where": ["x >= 0.5 - 0.3*v^2"]}]}},
    "round inputs": PLANE | {"sets": {"input": {"where": ["u^2 + w^2 <= 1"]}}},
    "a start that fills the limits": PLANE | {"sets": {"input": None, "initial": {"x": [-0.9, 0.9], "v": [-1.8, 1.8]}}},
    "a domain": {"sets": {"state": None, "domain": BOX["state"]}},
    "a disturbance off centre": {"model": {"x": "x + 0.1*v", "v": "v + 0.1*(u + d)"}, "disturbances": {"d": [1, 2]}},
    "past values": LAGGING | {"sets": ONE},
    "past values with a tolerance": LAGGING | RMS | {"sets": ONE, "tolerance": {"u": 0.05}},
    "a limit on the input's rate": LAGGING
    | {"sets": ONE | {"input": {"u": [-4, 4], "where": ["u - u(-1) <= 2", "u(-1) - u <= 2"]}}},
    "a pendulum": PENDULUM,
    "a pendulum from its log": PENDULUM | {"dictionary": ["sin(x)"], "data": {"simulate": {"steps": 10, "runs": 20}}},
    "a term in the input": {"model": {"x": "x + 0.1*v", "v": "v + 0.1*u*(1 + 0.3*x)"}},
    "a term to cancel": {
        "model": {"x": "x + 0.1*v", "v": "v + 3*x^2 + 20*sin(5*x) + 0.1*u"},
        "sets": {"input": None},
    },
    "reach": {"require": {"reach": {"x": [0.3, 0.5]}}},
    "reach with past values": LAGGING | RMS | {"sets": ONE, "require": {"reach": {"x": [0.1, 0.3]}}},
    "reach a small ball": PENDULUM | {"noise": 0, "require": {"reach": {"where": ["x^2 + v^2 <= 0.0001"]}}},
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_proved_for_ever(name):
    case = case_of(**CASES[name])
    claim = proved(case)
    assert (claim.horizon, claim.keeps_domain) == ("infinite", True)
    assert (claim.controller.first is not None) == (bool(case.problem.past) or name == "a first input")
    assert name == "a term to cancel" or claim.pieces[0][0] in claim.pieces[-1][:-1]


def test_a_domain_that_cannot_be_kept_is_not_used():
    claim = proved(case_of({"domain": {"x": [-0.2, 0.2]}}))
    assert (claim.horizon, claim.keeps_domain) == ("infinite", False)


@pytest.mark.parametrize("noise", [{}, RMS])
def test_a_drift_that_no_input_can_stop_gets_most_of_its_time(noise):
    # Without noise, x passes 1 after 80 steps.
    drifting = {"model": {"x": "x + 0.01", "v": "v + 0.1*u"}, "noise": 1e-4}
    claim = proved(case_of(**drifting | noise))
    assert (25 if noise else 50) < claim.horizon < 80


def test_a_plant_without_inputs_can_use_the_same_search():
    case = case_of({"input": None}, inputs=None, model={"x": "x + 0.1*v", "v": "0.8*v - 0.1*sin(x)"})
    design = Search().best(task_for(estimate(case)))
    assert proved(case, next(claims_of(design))).horizon == "infinite"


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"noise": {"x": 0, "v": 0.5}}, "without the noise"),
        ({"sets": {"initial": {"x": [-0.95, 0.95], "v": [-1.9, 1.9]}}}, "without the width of the initial set"),
        ({"model": {"x": "x + 0.1*v", "v": "v + 0.1*u + d"}, "disturbances": {"d": [-1, 1]}}, "the disturbances"),
    ],
)
def test_a_failure_names_the_limit_and_what_takes_the_room(keys, cause):
    goal = Goal(estimate(case_of(**keys)))
    assert all(proposal.claim.horizon != "infinite" for proposal in candidates(goal))
    assert "times the room that" in goal.remarks[0]
    assert cause in goal.remarks[1].partition(",")[0]


def test_a_target_beyond_the_limits_is_named():
    goal = Goal(estimate(case_of(require={"reach": {"x": [5, 6]}})))
    assert not list(candidates(goal))
    assert goal.remarks[0].startswith("No operating point was found strictly inside the limits and the target")
