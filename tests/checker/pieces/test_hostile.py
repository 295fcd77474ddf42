"""Small files of format 2 that ask for vast work. Each is refused by a count, before the work is done."""

import json

import pytest

from ddcbc_verify.certificate.format import decode
from ddcbc_verify.checker import check
from ddcbc_verify.core.errors import InvalidInput

OPEN = {"bounds": {}, "where": [], "curved": []}


def names(count, stem="x"):
    return [f"{stem}{k}" for k in range(count)]


def logged(count):
    excerpts = [{"samples": [], "sums": []}] * count
    return {"digest": "", "steps": 1, "averaged": False, "quotients": False, "excerpts": excerpts}


def read(states=1, sets=None, claim=None, witness=None, **problem):
    empty = dict.fromkeys(("inputs", "past", "disturbances", "parameters", "dictionary", "equations", "rms"), ())
    plant = {"states": names(states), "model": ["0"] * states, "noise": ["0"] * states, "tolerance": [], "data": None}
    regions = {"state": OPEN, "input": OPEN, "initial": [OPEN], "unsafe": [], "domain": None, "reach": None}
    controller = {"delayed": False, "law": [], "rounding": [], "first": None, "memory": []}
    stated = {"horizon": "infinite", "keeps_domain": True, "controller": controller, "pieces": [[]]}
    document = {
        "format": "ddcbc-certificate/2",
        "problem": {"name": "h", "continuous": False, "period": None, "sets": regions | (sets or {})}
        | (empty | plant | problem),
        "claim": dict.fromkeys(("reach", "period", "schedule")) | stated | (claim or {}),
        "witness": {"starts": [["0"] * states], "fits": [], "model": None, "derivations": {}} | (witness or {}),
        "provenance": {},
    }
    return decode(json.dumps(document).encode()).proof


def step_by(*rules, terms=()):
    return {"derivations": {"step 0 model": {"terms": terms, "rules": rules}}}


def contradiction(*products):
    return {"contradiction": {"products": products, "margin": "1", "corners": []}}


LONG_SUM = "+".join(["x0"] * 6000)
SQUARES = {f"{name}*{name}": "-1" for name in names(15_000, "a")}
FACE = {"x0": "1"}

# what: (the obligation, the file's parts)
COSTLY = {
    "many pieces": ("step", {"claim": {"pieces": [[]] * 100_000}}),
    "many pieces of a long model": ("step", {"model": [LONG_SUM], "claim": {"pieces": [[]] * 5000}}),
    "many faces in a domain of many faces": (
        "step",
        {
            "states": 3000,
            "sets": {"domain": OPEN | {"bounds": dict.fromkeys(names(3000), ("-1", "1"))}},
            "claim": {"pieces": [[FACE] * 60_000], "keeps_domain": False},
        },
    ),
    "the square of a long factor": (
        "step",
        {"witness": step_by(contradiction(["1", [], dict.fromkeys(names(3000, "a"), "1")]))},
    ),
    "a vast matrix": ("step", {"witness": step_by({"cut": SQUARES}, contradiction(["1", ["cut[0]"], None]))}),
}


def test_the_file_that_the_others_are_made_from_is_proved():
    assert check(read()).status == "proved"


@pytest.mark.parametrize("what", COSTLY)
def test_the_checker_refuses_vast_work(what):
    name, parts = COSTLY[what]
    (obligation,) = check(read(**parts), [name]).obligations
    assert obligation.status == "undecided"
    assert "limit" in obligation.reason


def test_rows_from_the_dictionary_are_walked_once():
    terms = [f"{k}+{LONG_SUM}" for k in range(10)]
    proof = read(400, model=None, data=logged(400), dictionary=terms)
    assert check(proof, ["step"]).status == "undecided"


def test_the_derivative_of_a_long_face_takes_one_pass():
    face = dict.fromkeys(names(8000), "1")
    proof = read(8000, continuous=True, claim={"pieces": [[face]]})
    assert "breach 0 is not ruled out" in check(proof, ["step"]).obligations[0].reason


def test_many_sets_of_many_variables_are_refused():
    with pytest.raises(InvalidInput, match="limit"):
        read(50_000, sets={"unsafe": [OPEN] * 999})


def test_an_equation_that_grows_vast_when_it_is_split_is_refused():
    parameters = names(800, "p")
    with pytest.raises(InvalidInput, match="limit"):
        read(
            data=logged(1),
            parameters=[{"name": name, "bounds": [None, None]} for name in parameters],
            equations=[f"({'+'.join(parameters)})*({LONG_SUM[:14_000]})"],
        )
