"""Small cases for the tests of refutations."""

from ddcbc_verify.case import build_case
from ddcbc_verify.case.claims import load_claim
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.prover.plant_set import Plants


def case_of(model, sets=None, **keys):
    """By default each state starts at 0 and must stay within ±1."""
    given = {"state": {name: [-1, 1] for name in model}, "initial": {name: [0, 0] for name in model}} | (sets or {})
    keys = {"require": {"horizon": "infinite"}} | keys
    return build_case(states=list(model), model=model, sets={k: v for k, v in given.items() if v is not None}, **keys)


def plants_of(case):
    return Plants.of(estimate(case))


def controller_of(case, law=None, **claim):
    return load_claim({"law": law} | claim, case.problem).controller if law else Controller()
