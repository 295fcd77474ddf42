"""Nothing that the falsifier breaks is accepted, and no change makes the checker raise."""

import json
from random import Random

import pytest
from falsifier import falsify
from mutations import mutate, mutate_json
from proofs import PROOFS, changed, data, expressions, matrix, noisy_data, region, vector, with_claim

from ddcbc_verify.certificate.format import Certificate, decode, encode
from ddcbc_verify.checker import check
from ddcbc_verify.core.errors import InvalidInput

each_proof = pytest.mark.parametrize("make", PROOFS.values(), ids=PROOFS)


def wrongly_proved(proof):
    proved = {obligation.name for obligation in check(proof).obligations if obligation.status == "proved"}
    return proved & {"step" if name == "vacuous" else name for name in falsify(proof, points=500)}


@each_proof
def test_the_originals_are_proved_and_stand(make):
    assert check(make()).status == "proved"
    assert falsify(make()) == set()


@pytest.mark.parametrize(
    ("path", "new", "broken"),
    [
        ("claim.P", matrix("1 2; 2 1"), "positive"),
        ("problem.initial_set", region("-0.5 0.51; -0.1 0.1"), "initial"),
        ("problem.unsafe_sets", (region("0.7 2; 0.7 2"),), "unsafe"),
        ("problem.input_set", region("* *; -0.99 2"), "input"),
        ("problem.state_set", region("-2 0.99; * *"), "state"),
        ("problem.noise", vector("0.1"), "step"),
        ("problem.model", expressions("0.8*x"), "step"),
        ("problem.model", expressions("0*log(x)"), "step"),
        ("problem.data", data("1 0 0.5"), "step"),
        ("problem.data", data("1 0 0.5; 0 1 0.25; 1 1 0.79"), "vacuous"),
        ("claim.c", vector("0.41")[0], "horizon"),
    ],
)
def test_the_falsifier_finds_each_kind_of_fault(path, new, broken):
    assert falsify(changed(noisy_data(), path, new)) == {broken}


def test_the_falsifier_looks_beyond_the_best_fit():
    proof = with_claim(noisy_data(), c="0.001")
    assert falsify(proof) == set()
    assert falsify(changed(proof, "problem.data", data("0.02 0 0.01; 0 1 0.25"))) == {"step"}


@each_proof
def test_no_broken_obligation_of_a_mutant_is_proved(make):
    random = Random(1)
    for _ in range(25):
        mutant = mutate(make(), random, random.choice(["problem", "claim"]))
        assert not wrongly_proved(mutant), mutant


@each_proof
def test_no_change_to_the_witness_rescues_a_false_claim(make):
    random, tried = Random(2), 0
    while tried < 4:
        mutant = mutate(make(), random, random.choice(["problem", "claim"]))
        if broken := falsify(mutant, points=500) - {"vacuous"}:
            tried += 1
            for _ in range(30):
                forged = mutant
                for _ in range(random.randint(1, 3)):
                    forged = mutate(forged, random, "witness")
                assert all(obligation.status != "proved" for obligation in check(forged, broken).obligations), forged


@each_proof
def test_a_changed_certificate_is_refused_or_still_true(make):
    random, original = Random(3), make()
    text, outcomes = encode(Certificate("plant", original, {})), set()
    for _ in range(100):
        document = json.loads(text)
        mutate_json(document, random)
        try:
            proof = decode(json.dumps(document).encode()).proof
        except InvalidInput:
            outcomes.add("invalid")
            continue
        outcomes.add(status := check(proof).status)
        if status == "proved" and (proof.problem, proof.claim) != (original.problem, original.claim):
            assert falsify(proof, points=500) == set(), document
    assert outcomes >= {"invalid", "undecided", "proved"}
