"""Only a point that really breaks an obligation is confirmed."""

from fractions import Fraction

import pytest
from proofs import HAIR, changed, expressions, matrix, model_only, noisy_data, nonlinear, vector, with_claim

from ddcbc_verify.checker.ellipsoid.counterexamples import confirm_level, confirm_step, explains


@pytest.mark.parametrize(
    ("name", "levels", "breaking", "harmless"),
    [
        ("positive", {"P": matrix("1 1; 1 1")}, "1 -1", ["0 0", "1 -0.999"]),
        ("initial", {"eta": "0.25"}, "0.5 0.001", ["0.5 0", "0.501 0"]),
        ("unsafe", {"gamma": "2.5"}, "1.5 0.499", ["1.5 0.5", "1.499 0"]),
        ("input", {"gamma": "5"}, "0.999 -2", ["1 -2", "0 1.999", "2 0"]),
        ("state", {"gamma": "5"}, "2 0.999", ["2 1", "1.999 0", "0 2"]),
    ],
)
def test_a_point_that_just_breaks_a_level(name, levels, breaking, harmless):
    proof = with_claim(model_only(), **levels)
    found = confirm_level(proof.problem, proof.claim, name, vector(breaking))
    assert (found.point, found.left) == (vector(breaking), proof.claim.barrier(vector(breaking)))
    for text in harmless:
        assert confirm_level(proof.problem, proof.claim, name, list(vector(text))) is None


def step(proof, zeta, noise="0", plant=None):
    return confirm_step(proof.problem, proof.claim, vector(zeta), vector(noise), plant and matrix(plant))


def test_a_step_that_just_breaks_the_bound():
    rise = Fraction("0.26") ** 2 + Fraction("0.05") ** 2
    proof = with_claim(noisy_data(), rate=0, c=rise - HAIR)
    found = step(proof, "0.5 0", "0.01", "0.5 0.25")
    assert (found.left, found.right) == (rise, rise - HAIR)
    assert step(with_claim(proof, c=rise), "0.5 0", "0.01", "0.5 0.25") is None
    assert step(proof, "0.5 0", "0.011", "0.5 0.25") is None
    assert step(proof, "1 0", "0.01", "0.5 0.25") is None


def test_an_irrational_step_is_rounded_towards_the_claim():
    proof = with_claim(nonlinear(), rate=0, c=0)
    found = step(proof, "0.5 0")
    assert float(found.left) == pytest.approx(0.0624546)
    assert step(with_claim(proof, c=found.left), "0.5 0") is None


def test_an_undefined_step_confirms_nothing():
    assert step(changed(model_only(), "problem.model", expressions("9/x")), "0 0") is None


def test_a_plant_at_the_edge_of_the_admitted_set():
    problem = noisy_data().problem
    assert explains(problem, matrix("0.51 0.255"), problem.data.samples)
    assert not explains(problem, matrix("0.51 0.2551"), problem.data.samples)
