"""The prover finds a witness for each kind of claim, and says where a false one fails."""

from fractions import Fraction

import pytest
from piecewise import SAMPLES, box, claim_of, sample_case, sample_claim, sample_proof

from ddcbc_verify.case import build_case
from ddcbc_verify.certificate.format import Certificate, decode, encode
from ddcbc_verify.checker import check
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.prover.pieces import Effort, Unproved, prove


@pytest.mark.parametrize("name", SAMPLES)
def test_each_kind_is_proved_and_reads_back(name):
    proof = sample_proof(name)
    written = decode(encode(Certificate(name, proof))).proof
    assert written == proof
    assert check(written).status == "proved"


@pytest.mark.parametrize(
    ("name", "changes", "task"),
    [
        ("saturated", {"law": ["max(-0.9, min(0.9, -4*x))"]}, "step 0 log"),
        ("reach", {"pieces": [box("x", "level") + box("y", 0.7)]}, "reach 0"),
        ("disturbed", {"law": ["0.7 - 0.2*(T - 21)"]}, "step 0 log"),
        ("corner", {"pieces": [box("x", 2.1) + box("y", 0.3)]}, "initial 1"),
        ("handover", {"pieces": [["-x", "x - 2.5", *box("y", 1.1)], ["2 - x", *box("y", 0.55)]]}, "step 0 model"),
        ("sampled", {"pieces": [["x^2 + 0.3*(u + 3*x)^2 - 0.3"]], "period": Fraction(1, 10)}, "step 0 log"),
    ],
)
def test_a_false_claim_fails_at_a_real_point(name, changes, task):
    with pytest.raises(Unproved) as failure:
        prove(estimate(sample_case(name)), sample_claim(name, **changes))
    assert (failure.value.task, failure.value.is_real) == (task, True)


@pytest.mark.parametrize(
    "where", ["x^4 + y^4 <= 0.1", "x^4 + 2*y^2 <= 0.3", "(x - 0.5)^6 + (y + 0.2)^2 + x^2*y^2 <= 0.05"]
)
def test_a_set_of_high_degree_needs_no_box(where):
    case = build_case(states=["x", "y"], model=["x/2", "y/2"], sets={"initial": {"where": [where]}})
    assert check(prove(estimate(case), claim_of(case.problem, [["x^2 + y^2 - 1.5"]]))).status == "proved"
    with pytest.raises(Unproved):
        prove(estimate(case), claim_of(case.problem, [["x^2 + y^2 - 0.3"]]))


def test_the_search_keeps_to_its_effort():
    with pytest.raises(Unproved, match="limit of work"):
        prove(estimate(sample_case("chain")), sample_claim("chain"), effort=Effort(-100))
