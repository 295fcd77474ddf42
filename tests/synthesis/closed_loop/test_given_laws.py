"""Laws that a user already has: proved as written, and then run on the true plant through the exported code."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import exported
import numpy as np
import pytest
import yaml
from piecewise import sample_case

from ddcbc_verify import InvalidInput, check, load_case
from ddcbc_verify.case import build_case
from ddcbc_verify.case.claims import load_claim
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.numerics.membership import Limits
from ddcbc_verify.outputs.code import listing_of, load
from ddcbc_verify.synthesis import piecewise_search
from ddcbc_verify.synthesis.closed_loop.chains import open_chains
from ddcbc_verify.synthesis.closed_loop.claims import chain_claim
from ddcbc_verify.synthesis.closed_loop.loop import Loop
from ddcbc_verify.synthesis.closed_loop.search import candidates
from ddcbc_verify.synthesis.closed_loop.survey import Survey
from ddcbc_verify.synthesis.proposals import Goal
from ddcbc_verify.verification.results import blank_result
from ddcbc_verify.verification.verdicts import judged

LAWS = Path(__file__).resolve().parents[3] / "cases" / "laws"
CART, PID = (yaml.safe_load((LAWS / name).read_text()) for name in ("cart.yaml", "pid.yaml"))
LOGGED = {"data": {"simulate": {"steps": 20, "runs": 10}}}


def law(text, name="u", **memory):
    return {"law": {name: text}, "memory": {cell: {"start": a, "next": b} for cell, (a, b) in memory.items()}}


def scalar(model, start=0.9, **keys):
    sets = {"state": {"x": [-1, 1]}, "input": {"u": [-2, 2]}, "initial": {"x": [-start, start]}}
    return {"states": ["x"], "inputs": ["u"], "model": [model], "sets": sets, **keys}


def oven(state, inputs, initial):
    plant = {"states": ["T"], "inputs": ["u"], "dictionary": [1], "noise": 0.02, "model": ["0.95*T + 1 + 4*u"]}
    return plant | LOGGED | {"sets": {"state": {"T": state}, "input": {"u": inputs}, "initial": {"T": initial}}}


PENDULUM = LOGGED | {
    "states": ["a", "w"],
    "inputs": ["u"],
    "dictionary": ["sin(a)"],
    "noise": 0.001,
    "model": ["a + 0.05*w", "w + 0.05*(9.8*sin(a) - 0.2*w + u)"],
    "sets": {
        "state": {"a": [-1.5, 1.5], "w": [-4, 4]},
        "input": {"u": [-25, 25]},
        "initial": {"a": [-0.7, 0.7], "w": [-0.7, 0.7]},
    },
}
ROOM = yaml.safe_load((LAWS.parent / "rigs" / "room.yaml").read_text())
TINY_CART = CART | {
    "noise": {"p": 1e-9, "v": 1},
    "model": {"p": "p + 0.05e-9*v", "v": "v + 50*(u - 0.0005*v + 0.3)"},
    "sets": {
        "state": {"p": [-1e-6, 1e-6], "v": [-2e3, 2e3]},
        "input": {"u": [-2, 2]},
        "initial": {"p": [-3e-7, 3e-7], "v": [-300, 300]},
    },
}

LOOPS = {
    "deadbeat": (scalar("1.5*x + u"), law("-1.5*x")),
    "pid": (CART, PID),
    "a set-point that saturates": (
        CART,
        law("max(-2, min(2, 6*(0.5 - p) - 3*v + i))", i=(0, "max(-1, min(1, i + 0.1*(0.5 - p)))")),
    ),
    "other units": (
        TINY_CART,
        law("max(-2, min(2, -6e6*p - 0.003*v - 1e-4*i))", i=(0, "max(-1e4, min(1e4, i + 1e9*p))")),
    ),
    "cancelling": (PENDULUM, law("-9.8*sin(a) - 6*a - 4*w")),
    "incremental": (
        oven([30, 75], [0, 1], [50, 55]),
        law("max(0, min(1, m + 0.08*(q - T) + 0.01*(55 - T)))", m=(0.4, "u"), q=(52, "T")),
    ),
    "back-calculation": (
        scalar("0.7*x + 0.3*u", 0.2, noise=0.1),
        law("max(-1, min(1, i - x))", i=(0, "i - 0.001*x + 0.3*(u + x - i)")),
    ),
    "far from the set-point": (
        oven([15, 64], [0, 3], [19, 22]),
        law("0.05*(60 - T) + i", i=(0, "i + 0.003*(60 - T)")),
    ),
    "weather and a coarse actuator": (
        ROOM | {"tolerance": {"heat": 0.01}},
        law("max(0.01, min(0.99, 0.5 + 0.3*(21 - T) + i))", "heat", i=(0, "max(-0.3, min(0.3, i + 0.02*(21 - T)))")),
    ),
}


def search(case, claim):
    """With this method alone."""
    goal = Goal(estimate(case), case.required_horizon, load_claim(claim, case.problem).controller)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(piecewise_search, "METHODS", (candidates,))
        return piecewise_search.search_pieces(goal)


@cache
def proved(name):
    case = build_case(name="loop", **LOOPS[name][0])
    return judged(blank_result(case), search(case, LOOPS[name][1]).proof)


@pytest.mark.parametrize("name", LOOPS)
def test_the_law_is_proved_for_ever_just_as_it_was_written(name):
    result = proved(name)
    assert (result.verdict, result.horizon) == ("proved", "infinite")
    controller = result.pieces.controller
    unrounded = replace(controller, rounding=(0,), memory=tuple(replace(m, rounding=0) for m in controller.memory))
    assert unrounded == load_claim(LOOPS[name][1], result.problem).controller
    assert listing_of(result, "single").coverage.fits


@pytest.mark.parametrize("name", LOOPS)
def test_the_true_plant_stays_in_the_pieces_under_the_law_and_under_the_filter(name):
    result, random = proved(name), np.random.default_rng(0)
    problem, code, limits = result.problem, load(listing_of(result)), Limits(result.problem)
    passed = 0
    for wanted in (None, *exported.reckless(problem, random).values()):
        for start in exported.corners(problem):
            for point, request, command in exported.run(result, code, start, 60, random, wanted):
                assert limits.kept(np.array([point[name] for name in problem.names]))
                assert result.pieces.barrier(point) <= 1e-9
                passed += request == command
    assert passed > 20


def test_the_filter_round_a_pid_leaves_another_good_law_alone():
    result, random = proved("pid"), np.random.default_rng(0)
    code, untouched = load(listing_of(result)), []
    for start in exported.corners(result.problem):
        steps = exported.run(result, code, start, 200, random, lambda _, x: [-3 * x[0] - 2 * x[1] - 0.3])
        untouched += [request == command for _, request, command in steps]
    assert np.mean(untouched) >= 0.95


def test_a_start_is_cut_into_parts_where_one_chain_would_overshoot_a_limit():
    sets = {"state": {"x": [-1, 1], "y": [-1, 1]}, "initial": {"x": [-0.7, 0.7], "y": [-0.7, 0.7]}}
    model = ["1.1*y", "0.5*x"]
    plant = estimate(build_case(name="swap", states=["x", "y"], model=model, sets=sets))
    survey = Survey(Loop(plant, Controller()))
    chains = open_chains(survey, 3)
    assert len(chains) > 1
    proposal = chain_claim(survey.loop, chains, 2)
    assert piecewise_search.prove(plant, proposal.claim, successors=proposal.successors).claim.horizon == 2


def test_a_bare_matrix_is_refused_since_its_sign_is_in_doubt():
    with pytest.raises(InvalidInput, match=r"control.ss\(\[\], \[\], \[\], -K\)"):
        check(LAWS / "cart.yaml", np.array([[1.5, 1.0]]))


def test_past_values_and_rms_noise():
    found = search(sample_case("rms"), law("max(-3, min(3, -y + 0.3*y(-1) + i))", i=(0, "i - 0.1*y")))
    assert found.proof.claim.horizon == "infinite"
    assert any("energy[y]" in face.variables for face in found.proof.claim.pieces[0])


def test_a_controller_with_first_inputs_is_proved_again():
    case, claim = sample_case("delayed"), law("-0.5*x")
    delayed = replace(load_claim(claim, case.problem).controller, first=(0,), delayed=True)
    for controller in (delayed, replace(delayed, delayed=False)):
        claim = next(candidates(Goal(estimate(case), controller=controller))).claim
        assert piecewise_search.prove(estimate(case), claim).claim.horizon == "infinite"


def test_a_slowly_diverging_loop_gets_the_horizon_that_is_required_and_no_more_than_is_true():
    case = build_case(name="loop", **scalar("1.01*x + u", 0.1, noise=0.01, require={"horizon": 50}))
    assert 50 <= search(case, law("0*x")).proof.claim.horizon <= 60


def test_a_failed_search_names_the_limit_that_binds():
    found = search(build_case(name="loop", **scalar("1.5*x + u", require={"horizon": "infinite"})), law("-0.4*x"))
    assert found.proof is None or found.proof.claim.horizon <= 1
    assert "in sets.state at step 2" in found.remarks[0]


def test_check_refutes_the_law_without_a_derivative():
    result = check(LAWS / "cart.yaml", LAWS / "pi.yaml")
    assert result.verdict == "refuted"
    assert abs(result.trajectory.points[-1][0]) >= 1


def test_check_says_when_only_a_few_steps_are_proved():
    case = build_case(name="loop", **scalar("1.5*x + u", 0.1))
    result = check(case, law("0*x"))
    assert result.verdict == "proved"
    assert 1 <= result.horizon <= 5
    assert "horizon: infinite" in result.notices[0]
    assert check(case, law("0*x") | {"horizon": "infinite"}).verdict == "refuted"


def test_a_pi_law_on_the_measured_motor(shared):
    speed = "max(0.35, min(0.436, 0.393 + 0.001*(150 - speed) + i))"
    claim = law(speed, "volts", i=(0, "max(-0.02, min(0.02, i + 0.00002*(150 - speed)))"))
    result = check(load_case(shared / "cases" / "motor.yaml"), claim)
    assert (result.verdict, result.horizon) == ("proved", "infinite")
