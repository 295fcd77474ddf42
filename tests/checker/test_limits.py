"""Proofs made to be slow, or to overflow, get an answer."""

from fractions import Fraction

import pytest
from flint import fmpq, fmpq_mat
from mutations import parts
from proofs import PROOFS, changed, data_and_model, envelope, expressions, leaf, matrix, model_only, outcome

from ddcbc_verify.checker import check
from ddcbc_verify.checker.budget import Budget
from ddcbc_verify.checker.envelopes import prove_envelope
from ddcbc_verify.checker.intervals import Interval
from ddcbc_verify.checker.rejection import Rejected
from ddcbc_verify.core.witness import Split

LIMIT = "limit of work"


def test_endless_bisection():
    term, box = expressions("sin(x)^2 + cos(x)^2")[0], {0: Interval(fmpq(-1), fmpq(1))}
    with pytest.raises(Rejected, match=LIMIT):
        prove_envelope(term, envelope("1", "0", "1e-20", "0"), box, [fmpq(0)], Budget(5000))


def test_a_product_of_thousands_of_factors():
    proof = changed(model_only(), "problem.model", expressions("*".join("x" * 9000)))
    assert LIMIT in outcome(proof, "step")


def test_too_many_cells():
    cells = (Split(0, Fraction(0)), leaf()) * 50_000
    assert LIMIT in outcome(changed(model_only(), "witness.step.model.cells", cells), "step")


def test_many_samples_of_a_long_term():
    proof = changed(data_and_model(), "problem.data.samples", data_and_model().problem.data.samples * 1000)
    assert LIMIT in outcome(changed(proof, "problem.dictionary", expressions("+".join(["sin(x)"] * 2000))), "step")


def test_a_product_of_matrices_with_long_entries():
    long = fmpq_mat(30, 30, [fmpq(1, 2**200_000)] * 900)
    with pytest.raises(Rejected, match=LIMIT):
        Budget().multiply(long, long)


def test_a_bound_too_small_for_a_plain_decimal_is_still_reported():
    proof = changed(model_only(), "claim.P", matrix("1e-400 0; 0 1"))
    proof = changed(proof, "problem.state_set.bounds.0.1", Fraction(1, 10**800))
    assert "only B ≥ 1e-2000 is shown" in outcome(proof, "state")


@pytest.mark.parametrize("extreme", ["9e400", "1e-400"])
def test_no_extreme_number_makes_the_checker_raise(extreme):
    for name in ("data_and_model", "split_cells"):
        proof = PROOFS[name]()
        paths = [path for path, part in parts(proof) if isinstance(part, Fraction) and ".bounds." not in path]
        statuses = {check(changed(proof, path, Fraction(extreme))).status for path in paths}
        assert statuses == {"proved", "refuted", "undecided"}
