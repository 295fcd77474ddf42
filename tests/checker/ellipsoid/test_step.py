"""`step`, with witnesses so sharp that any slack in a rule would let a false claim through."""

from dataclasses import replace
from fractions import Fraction

import pytest
from falsifier import falsify
from proofs import (
    HAIR,
    changed,
    data,
    data_and_model,
    enclosure,
    envelope,
    expressions,
    leaf,
    matrix,
    model_only,
    noisy_data,
    nonlinear,
    off_centre,
    outcome,
    proof_of,
    sparse,
    split_cells,
    vector,
    with_claim,
)

from ddcbc_verify.core.witness import DataWitness, ModelWitness, Outside, Split

DATA, MODEL = "witness.step.data", "witness.step.model"
MIDDLE = Split(0, Fraction(0))
NOT_SEMIDEFINITE = "the step's matrix is not positive semidefinite"


def known(model, plant, cell, *, terms=(), noise="0"):
    """u⁺ = 0 and rate = 0, so c must bound the square of x⁺."""
    witness = ModelWitness(expressions(*terms), matrix(plant), (cell,))
    return with_claim(proof_of(model=model, noise=noise, model_witness=witness), K=matrix("0 0"), rate=0)


def logged(rows, plant, bounds, cell):
    witness = DataWitness(matrix(plant), (bounds,), (cell,))
    return with_claim(proof_of(noise="0.1", log=data(rows), data_witness=witness), K=matrix("0 0"), rate=0)


def square(bound, pieces, **others):
    return known("x^2", "0 0 1", leaf((bound,), (pieces,), **others), terms=["x^2"])


def near_zero(weights="0:1; 1:1", errors="0:2.41422 1:3.41422 2:3.41422"):
    """|x⁺| ≤ 0.1·(1 + |x| + |u|), which is at most 0.1·(1 + √2)."""
    return logged("1 0 0; 0 1 0", "0 0", enclosure("1 0; 0 1", weights), leaf(errors=errors, level="0.0341423"))


def two_sided():
    """The first two steps leave 0.45 … 0.55 for the gain of x, each giving one end."""
    bounds = replace(enclosure("1 0; 0 1", "0:1; 2:1e-9"), lower=(sparse("1:1"), sparse("2:1e-9")))
    cell = leaf(errors="0:6.500001 1:13", level="0.3575001")
    return logged("1 0 0.45; 1 0 0.55; 0 1e9 0", "0.46 0", bounds, cell)


# name: (the proof, the largest B⁺ − rate·B, how far above that the witness needs c)
SHARP = {
    "noise": (known("0", "0 0", leaf(errors="0:1"), noise="0.1"), "0.01", 0),
    "constant": (known("0.1", "0 0 0.1", leaf((envelope("1", "", "0", ""),), ("",)), terms=["1"]), "0.01", 0),
    "offset": (with_claim(known("0", "0 0", leaf()), offset=vector("0.3")), "0.09", 0),
    "gain": (with_claim(known("0", "0 0", leaf(level="0.25")), K=matrix("0.3 0.4")), "0.25", 0),
    "rate": (with_claim(known("x", "1 0", leaf(level="0.4")), rate="0.6"), "0.4", 0),
    "sides": (known("0.5*x", "0.5 0", leaf(sides="0:0.25")), "0.25", 0),
    "radius": (square(envelope("0.5", "0", "0.5", "0"), "0:2"), "1", 0),
    "sector": (square(envelope("0", "0", "0", "1"), "1:1", level="1"), "1", 0),
    "peak of a sector": (square(envelope("0", "0", "0", "1"), "0:1"), "1", 0),
    "admitted plants": (near_zero(), "0.058284", "1e-6"),
    "poor weights": (near_zero("0:0.5; 1:0.5"), "0.058284", "1e-6"),
    "both ends": (two_sided(), "0.4225", "1e-6"),
}


@pytest.mark.parametrize(("proof", "largest", "slack"), SHARP.values(), ids=SHARP)
def test_c_just_above_and_just_below_the_largest_rise(proof, largest, slack):
    largest = Fraction(largest)
    assert outcome(with_claim(proof, c=largest + Fraction(slack)), "step") == "proved"
    assert outcome(with_claim(proof, c=largest - HAIR), "step").endswith(NOT_SEMIDEFINITE)
    assert "step" in falsify(with_claim(proof, c=largest * Fraction("0.99")))


def test_the_centre_need_not_be_a_fixed_point():
    proof = with_claim(known("0.5*x", "0.5 0", leaf(level="0.5")), center=vector("1 0"))
    proof = changed(proof, "witness.step.box", matrix("0 2; -1 1"))
    assert outcome(with_claim(proof, c=1), "step") == "proved"
    assert outcome(with_claim(proof, c=1 - HAIR), "step").endswith(NOT_SEMIDEFINITE)


@pytest.mark.parametrize("box", ["-2 1; -1 1", "-1 2; -1 1"])
def test_sides_and_peaks_follow_a_lopsided_box(box):
    for proof in (known("x", "1 0", leaf(sides="0:4/3")), square(envelope("0", "0", "0", "2"), "0:1")):
        proof, needed = changed(proof, "witness.step.box", matrix(box)), 16 if proof.witness.step.model.terms else 4
        assert outcome(with_claim(proof, c=needed), "step") == "proved"
        assert outcome(with_claim(proof, c=needed - HAIR), "step").endswith(NOT_SEMIDEFINITE)


def test_a_side_that_is_not_centred_points_the_right_way():
    left, right = (leaf((envelope("1", "", "0", ""),), ("",), sides=sides) for sides in ("0:2", "0:4"))
    proof = changed(known("x + 1", "1 0 1", left, terms=["1"]), f"{MODEL}.cells", (MIDDLE, left, right))
    assert outcome(with_claim(proof, c=4), "step") == "proved"
    assert outcome(with_claim(proof, c=4 - HAIR), "step").endswith(NOT_SEMIDEFINITE)


def test_pieces_without_a_multiplier_count_at_their_peak():
    proof = changed(near_zero(errors="0:1"), f"{DATA}.cells.0.level", Fraction(0))
    assert outcome(with_claim(proof, c="0.090001"), "step") == "proved"
    assert outcome(with_claim(proof, c="0.089999"), "step").endswith(NOT_SEMIDEFINITE)


def test_the_peak_of_an_error_includes_the_residual():
    """x⁺ = θ·(x, u, x²) + w with each of the four at most 0.1, and x² nothing but a residual."""
    bounds = enclosure("1 0 0; 0 1 0; 0 0 1", "0:0.5 1:-0.5; 2:1; 0:0.5 1:0.5")
    witness = DataWitness(matrix("0 0 0"), (bounds,), (leaf((envelope("0", "0", "1", "0"),), ("",), "0:1"),))
    proof = proof_of(dictionary=["x^2"], noise="0.1", log=data("1 0 0; -1 0 0; 0 1 0"), data_witness=witness)
    proof = with_claim(proof, K=matrix("0 0 0"), rate=0)
    assert outcome(with_claim(proof, c="0.160001"), "step") == "proved"
    assert outcome(with_claim(proof, c="0.159999"), "step").endswith(NOT_SEMIDEFINITE)


def test_exact_data_without_noise_lose_nothing():
    proof = changed(
        logged("1 0 0.5; 0 1 0", "0.5 0", enclosure("1 0; 0 1", "0:1; 1:1"), leaf()), "problem.noise", vector("0")
    )
    assert outcome(with_claim(proof, rate="0.25"), "step") == "proved"
    assert outcome(with_claim(proof, rate=Fraction("0.25") - HAIR), "step").endswith(NOT_SEMIDEFINITE)


LEFT, RIGHT = split_cells().witness.step.model.cells[1:4:2]

FORGERIES = [
    (model_only, "witness.step.box", matrix(f"-1 1; {HAIR - 1} 1"), "the box does not hold"),
    (model_only, "witness.step.box", matrix(f"-1 {1 - HAIR}; -1 1"), "the box does not hold"),
    (model_only, "witness.step.box", matrix("1 -1; -1 1"), "the box does not hold"),
    (model_only, "witness.step.box", matrix("-1 1"), "the box has the wrong length"),
    (model_only, MODEL, None, "no witness for the model"),
    (model_only, f"{MODEL}.cells", (), "do not cover the box"),
    (model_only, f"{MODEL}.cells", None, "not one of the plants that the samples admit"),
    (model_only, f"{MODEL}.cells", (Outside(()),), "said to be outside"),
    (model_only, f"{MODEL}.plant", matrix(f"0.5 {Fraction(1, 4) - HAIR}"), "not the stated combination"),
    (model_only, f"{MODEL}.plant", matrix("0.5"), "must be 1 by 2"),
    (model_only, f"{MODEL}.cells.0.level", -HAIR, "the level is negative"),
    (model_only, f"{MODEL}.cells.0.sides", ((0, -HAIR),), "sides is negative"),
    (model_only, f"{MODEL}.cells.0.sides", ((-1, HAIR),), "out of range"),
    (model_only, f"{MODEL}.cells.0.errors", (), "every state"),
    (model_only, "problem.noise", (HAIR,), NOT_SEMIDEFINITE),
    (model_only, "problem.model", expressions("0.5*x + 0.25*u + log(x) - log(x)"), "may be undefined"),
    (model_only, "problem.model", expressions("0.5*x + 0.25*u + 0/(x - 1/3)"), "division by zero"),
    (split_cells, f"{MODEL}.cells", (MIDDLE, LEFT), "do not cover the box"),
    (split_cells, f"{MODEL}.cells", (MIDDLE, LEFT, RIGHT, RIGHT), "more cells than"),
    (split_cells, f"{MODEL}.cells", (MIDDLE, RIGHT, LEFT), "the term leaves it"),
    (split_cells, f"{MODEL}.cells", (MIDDLE, LEFT, LEFT), "the term leaves it"),
    (split_cells, f"{MODEL}.cells.0", Split(-2, Fraction(0)), "a split lies outside"),
    (split_cells, f"{MODEL}.cells.2.at", Fraction(3), "a split lies outside"),
    (split_cells, f"{MODEL}.cells.2.at", 1 - HAIR, "said to be outside"),
    (nonlinear, f"{MODEL}.cells.0.envelopes", (), "every term"),
    (nonlinear, f"{MODEL}.cells.0.residuals", (), "every term"),
    (nonlinear, f"{MODEL}.cells.0.envelopes.0", None, "'sin(x)' has no envelope"),
    (nonlinear, f"{MODEL}.cells.0.envelopes.0.sector", vector("0.07"), "the envelope of 'sin(x)' is not proved"),
    (nonlinear, f"{MODEL}.cells.0.residuals.0", (), NOT_SEMIDEFINITE),
    (nonlinear, f"{MODEL}.cells.0.residuals.0", sparse("1:2"), NOT_SEMIDEFINITE),
    (nonlinear, f"{MODEL}.cells.0.residuals.0", sparse("0:0 1:2"), NOT_SEMIDEFINITE),
    (nonlinear, f"{MODEL}.cells.0.residuals.0", sparse("0:-10 1:2"), "is negative"),
    (nonlinear, f"{MODEL}.cells.0.residuals.0", sparse("0:10 2:2"), "out of range"),
    (noisy_data, DATA, None, "no witness for the plants"),
    (noisy_data, "problem.data.samples", (), "there are no samples"),
    (noisy_data, "problem.data", data("1 0 0.5; 0 1 0.25; 1 1 0.79"), "does not explain the samples"),
    (noisy_data, "problem.data", data("1 0 0.5; 0 1 0.25; 1 1 0.71"), "does not explain the samples"),
    (noisy_data, "problem.data", data("1 0 0.5; 2 0 1"), "do not determine the plant"),
    (noisy_data, "problem.data", data("1 0 0.5"), "out of range"),
    (noisy_data, f"{DATA}.enclosures.0", enclosure("1 0; 0 1", "0:1; "), "do not determine the plant"),
    (noisy_data, f"{DATA}.enclosures.0", enclosure("1 0; 0 1", "0:1"), "weights for each row"),
    (noisy_data, f"{DATA}.enclosures.0", enclosure("1 0; 1 0", "0:1; 0:1"), "do not determine the plant"),
    (noisy_data, f"{DATA}.enclosures.0.lower", ((), ()), "do not determine the plant"),
    (noisy_data, f"{DATA}.enclosures.0.states", (), "bad states"),
    (noisy_data, f"{DATA}.enclosures.0.states", (-1,), "bad states"),
    (noisy_data, f"{DATA}.cells.0.enclosures", (), "cover each state once"),
    (noisy_data, f"{DATA}.cells.0.enclosures", (0, 0), "cover each state once"),
    (noisy_data, f"{DATA}.cells.0.enclosures", (-1,), "unknown enclosure"),
    (off_centre, f"{DATA}.enclosures.0.states", (0,), "cover each state once"),
    (off_centre, "problem.noise", vector("0.001 0.02"), NOT_SEMIDEFINITE),
    (data_and_model, "problem.dictionary", expressions("1/x"), "undefined at a sample"),
]


@pytest.mark.parametrize(("make", "path", "new", "reason"), FORGERIES)
def test_a_forged_witness_is_rejected_for_its_fault(make, path, new, reason):
    assert reason in outcome(changed(make(), path, new), "step")


def test_a_term_needs_an_envelope_once_the_controller_uses_it():
    witness = ModelWitness((), matrix("0.5 0.25 0"), (leaf((None,), ("",)),))
    proof = proof_of(dictionary=["log(x)"], model="0.5*x + 0.25*u", model_witness=witness)
    assert outcome(proof, "step") == "proved"
    assert "'log(x)' has no envelope" in outcome(changed(proof, "claim.K.0.2", HAIR), "step")


def test_a_term_needs_an_envelope_if_any_admitted_plant_uses_it():
    bounds = enclosure("1 0 0; 0 1 0; 0 0 1", "0:0.5 1:-0.5; 2:1; 0:0.5 1:0.5")
    witness = DataWitness(matrix("0 0 0"), (bounds,), (leaf((None,), ("",), "0:1"),))
    proof = proof_of(dictionary=["x^2"], noise="0.1", log=data("1 0 0; -1 0 0; 0 1 0"), c="0.1", data_witness=witness)
    assert "'x^2' has no envelope" in outcome(proof, "step")


def test_an_envelope_proved_for_one_term_is_not_taken_for_another():
    bound = envelope("0", "0", "1", "0")
    proof = known("0", "0 0 0 0", leaf((bound, bound), ("", "")), terms=["x^2", "2*x^2"])
    assert "the envelope of '2*x^2'" in outcome(proof, "step")


def test_a_model_that_the_data_do_not_admit_needs_its_own_cells():
    proof = changed(data_and_model(), "problem.model", expressions("0.3*x + 0.25*(u + sin(x))"))
    assert "not one of the plants" in outcome(changed(proof, f"{MODEL}.plant", matrix("0.3 0.25 0.25")), "step")
    proof = changed(data_and_model(), "problem.model", expressions("0.25*(x + u + sin(x)) + u^2"))
    witness = ModelWitness(expressions("u^2"), matrix("0.25 0.25 0.25 1"), None)
    assert "not one of the plants" in outcome(changed(proof, MODEL, witness), "step")


def test_an_envelope_proved_for_the_data_does_not_vouch_for_the_models():
    proof = changed(off_centre(), f"{MODEL}.cells.0.envelopes.0.offset", 1 + HAIR)
    assert "for the model, the envelope of '1'" in outcome(proof, "step")
