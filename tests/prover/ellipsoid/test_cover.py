from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from claims import ellipsoid, logged_case, scalar_case

from ddcbc_verify.checker import check
from ddcbc_verify.core.claim import Draft
from ddcbc_verify.core.errors import Undecided
from ddcbc_verify.core.witness import Outside, Split
from ddcbc_verify.prover.ellipsoid.candidate import Aim, Candidate
from ddcbc_verify.prover.ellipsoid.cover import enclosing_box
from ddcbc_verify.prover.ellipsoid.proofs import complete
from ddcbc_verify.prover.plant_set import admitted_by

WAVY = "0.3*x + 0.3*sin(3*x) + 0.1"


def proof_of(case, aim=None, matrix=((1, 0), (0, 1)), **levels):
    claim = ellipsoid(matrix).claim
    gain = ((Fraction(0),) * len(case.problem.features),)
    draft = Draft(claim.center, claim.P, claim.offset, gain, **{k: Fraction(v) for k, v in levels.items()})
    return complete(case.problem, admitted_by(case), Candidate(draft, aim=aim or Aim()))


def test_more_cells_bring_c_down_to_the_largest_increase():
    proofs = [proof_of(scalar_case(WAVY), Aim(cells=cells)) for cells in (1, 4, 16)]
    whole, few, many = (proof.claim.c for proof in proofs)
    assert [check(proof).status for proof in proofs] == ["proved"] * 3
    assert whole > few > many
    x = np.linspace(-2, 2, 10_001)
    assert 1 < many / ((0.3 * x + 0.3 * np.sin(3 * x) + 0.1) ** 2 - x**2).max() < 1.01


def test_no_cell_is_split_once_c_is_enough():
    assert len(proof_of(scalar_case(WAVY), Aim(cells=100), c=2).witness.step.model.cells) == 1
    cells = proof_of(scalar_case(WAVY), Aim(cells=100), c="0.1").witness.step.model.cells
    assert 1 < len(cells) < 20
    assert {cell.variable for cell in cells if isinstance(cell, Split)} == {0}


def test_cells_in_the_corners_of_a_thin_ellipse_are_shown_to_be_outside():
    case = scalar_case("0.5*x + 0.2*(x + u)^4")
    proof = proof_of(case, Aim(cells=60), matrix=((10, 9), (9, 10)))
    assert check(proof)["step"].status == "proved"
    assert any(isinstance(cell, Outside) for cell in proof.witness.step.model.cells)


def test_the_box_stops_at_a_limit_that_the_ellipsoid_touches():
    box = enclosing_box(scalar_case().problem, ellipsoid([[1, 0], [0, 4]], gamma=4))
    assert box[0] == (-2, 2)
    assert 1 < box[1][1] < Fraction("1.0001")
    assert check(proof_of(scalar_case("0.1*sqrt(x + 2)"))).status == "proved"


def test_a_term_that_is_undefined_below_gamma_is_named():
    with pytest.raises(Undecided, match=r"log\(.*undefined"):
        proof_of(scalar_case("0.1*log(x + 1)"))


def test_a_barrier_that_is_not_definite_is_no_candidate():
    with pytest.raises(Undecided, match="positive definite"):
        proof_of(scalar_case(), matrix=((1, 2), (2, 1)))


def test_a_proof_from_a_long_log_carries_few_of_its_steps():
    proof = proof_of(logged_case(steps=3000))
    assert check(proof).status == "proved"
    assert len(proof.problem.data.samples) <= 10


@pytest.mark.parametrize(("model", "has_cells"), [("0.5*x + 0.1*u", False), ("0.6*x + 0.1*u", True)])
def test_only_a_model_that_the_log_does_not_admit_needs_cells_of_its_own(model, has_cells):
    case = logged_case()
    proof = proof_of(replace(case, problem=replace(case.problem, model=scalar_case(model).problem.model)))
    assert check(proof).status == "proved"
    assert (proof.witness.step.model.cells is not None) == has_cells
