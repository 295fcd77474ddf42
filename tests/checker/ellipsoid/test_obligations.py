"""Every obligation but `step`: a claim that is just true, beside one that is just false."""

import itertools
from dataclasses import replace
from fractions import Fraction
from random import Random

import pytest
from proofs import HAIR, changed, matrix, model_only, off_centre, outcome, region, sparse, vector, with_claim

from ddcbc_verify.checker import check
from ddcbc_verify.checker.ellipsoid.barrier import Barrier
from ddcbc_verify.checker.ellipsoid.obligations import largest_at_corners
from ddcbc_verify.checker.rejection import fraction
from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.core.verdict import OBLIGATIONS
from ddcbc_verify.core.witness import InitialWitness, Witness


def test_a_verdict_needs_all_seven_obligations():
    assert [obligation.proved_by for obligation in check(model_only()).obligations] == [("interval",)] * 7
    for names in ((), OBLIGATIONS[:-1], ("positive",) * 7):
        assert check(model_only(), names).status == "undecided"


def test_an_empty_witness_proves_nothing_that_needs_one():
    verdict = check(replace(model_only(), witness=Witness(None, None, None)))
    assert [part.name for part in verdict.obligations if part.status != "proved"] == ["initial", "unsafe", "step"]


@pytest.mark.parametrize(
    ("corner", "expected"),
    [(1 + HAIR, "proved"), (1, "undecided: P is not positive definite"), (1 - HAIR, "undecided: P is not positive")],
)
def test_positive_at_a_singular_matrix(corner, expected):
    assert outcome(changed(model_only(), "claim.P", matrix(f"1 1; 1 {corner}")), "positive").startswith(expected)


def test_an_asymmetric_matrix_is_refuted_and_bounds_no_level():
    proof = changed(model_only(), "claim.P", matrix(f"1 {HAIR}; 0 1"))
    assert outcome(proof, "positive") == "refuted: P is not symmetric"
    for name in ("initial", "unsafe", "input", "state", "step"):
        assert outcome(proof, name) == "undecided: P is not known to be positive definite"


def test_initial_at_the_farthest_corner():
    assert outcome(model_only(), "initial") == "proved"
    assert "B reaches 0.26 at a corner" in outcome(with_claim(model_only(), eta=Fraction("0.26") - HAIR), "initial")


def test_corners_are_all_visited():
    random = Random(0)
    for _ in range(20):
        root = [[Fraction(random.randint(-9, 9), 7) for _ in range(4)] for _ in range(5)]
        p = tuple(tuple(sum(row[i] * row[j] for row in root) for j in range(4)) for i in range(4))
        claim = Claim(tuple(root[0]), p, (), (), *vector("0 1 1 0"), 1)
        bounds = tuple((low, low + random.choice([0, 1, 3])) for low in root[1])
        largest = largest_at_corners(Barrier(claim), Region(bounds))
        assert fraction(largest) == max(map(claim.barrier, itertools.product(*bounds)))


def by_products(*products, proof=None):
    triples = tuple((first, second, Fraction(weight)) for first, second, weight in products)
    return changed(proof or model_only(), "witness.initial.products", triples)


def test_initial_by_products_of_slacks():
    proof = by_products((0, 1, 1), (2, 3, 1))
    assert outcome(proof, "initial") == "proved"
    assert "do not show B ≤ eta" in outcome(with_claim(proof, eta=Fraction("0.26") - HAIR), "initial")


def test_a_free_input_starts_at_the_centre():
    proof = changed(model_only(), "problem.initial_set", region("-0.5 0.5; * *"))
    proof = changed(changed(proof, "claim.center", vector("0 1")), "witness.initial.point", vector("0 1"))
    for variant in (proof, by_products((0, 1, 1), proof=proof)):
        assert outcome(with_claim(variant, eta="0.25"), "initial") == "proved"
        assert outcome(with_claim(variant, eta=Fraction("0.25") - HAIR), "initial") != "proved"


def test_a_pinned_variable_counts():
    proof = by_products((0, 1, 1), proof=changed(model_only(), "problem.initial_set", region("-0.5 0.5; 0.1 0.1")))
    proof = changed(proof, "witness.initial.point", vector("0 0.1"))
    assert outcome(proof, "initial") == "proved"
    assert "do not show" in outcome(with_claim(proof, eta=Fraction("0.26") - HAIR), "initial")


@pytest.mark.parametrize(
    ("proof", "reason"),
    [
        (by_products(), "do not show"),
        (by_products((0, 0, -1), (0, 1, 1), (2, 3, 1)), "is negative"),
        (by_products((0, 1, 1), (-2, -1, 1)), "unknown face"),
        (by_products((0, 1, 1), (2, 4, 1)), "unknown face"),
        (changed(model_only(), "problem.initial_set", region("-0.5 *; 0 0")), "need both bounds"),
        (changed(model_only(), "witness.initial", InitialWitness(vector("0"), None)), "not in the initial set"),
        (changed(model_only(), "problem.initial_set.where", (Halfspace(sparse("0:1"), Fraction(-1)),)), "not in the"),
    ],
)
def test_a_bad_initial_witness_or_an_empty_or_unbounded_set(proof, reason):
    assert reason in outcome(proof, "initial")


@pytest.mark.parametrize(
    ("name", "least", "place"),
    [
        ("unsafe", "2", "on unsafe set 1"),
        ("input", "4", "at the limit v >= 0"),
        ("state", "3.5", "at the limit q >= -7"),
    ],
)
def test_levels_that_touch_a_set(name, least, place):
    assert outcome(with_claim(off_centre(), gamma=least), name) == "proved"
    assert f"only B ≥ {least} is shown {place}" in outcome(with_claim(off_centre(), gamma=Fraction(least) + HAIR), name)


def test_every_unsafe_set_counts():
    proof = changed(off_centre(), "problem.unsafe_sets.1.where.0.limit", Fraction(-6))
    assert "on unsafe set 2" in outcome(proof, "unsafe")
    assert "one witness for each" in outcome(changed(proof, "witness.unsafe", proof.witness.unsafe[:1]), "unsafe")


@pytest.mark.parametrize(
    ("weights", "reason"),
    [
        ("", "only B ≥ 0 "),
        ("0:0", "only B ≥ 0 "),
        ("1:1", "only B ≥ 0 "),
        ("1:-1", "is negative"),
        ("-1:1", "out of range"),
        ("0:1 0:1", "repeated"),
        ("0:2 1:2", "only B ≥ 0 "),
    ],
)
def test_no_weights_hide_an_unsafe_set_that_holds_the_centre(weights, reason):
    proof = changed(model_only(), "problem.unsafe_sets", (region("-2 2; * *"),))
    assert reason in outcome(changed(proof, "witness.unsafe", (sparse(weights),)), "unsafe")


def test_an_empty_unsafe_set_is_avoided():
    empty = region("0.1 *; * *", Halfspace(sparse("0:1"), Fraction(0)))
    proof = changed(changed(model_only(), "problem.unsafe_sets", (empty,)), "witness.unsafe", (sparse("0:1 1:1"),))
    assert outcome(proof, "unsafe") == "proved"


def test_any_one_input_constraint_is_enough_to_fail():
    for limit, expected in (
        (Fraction(5), "proved"),
        (5 - HAIR, "undecided: only B ≥ 1 is shown at the limit 3*x + 4*u"),
    ):
        proof = changed(model_only(), "problem.input_set.where", (Halfspace(sparse("0:3 1:4"), limit),))
        assert outcome(proof, "input").startswith(expected)


def test_a_centre_far_outside_the_state_set():
    assert "only B ≥ 0 " in outcome(changed(model_only(), "problem.state_set", region("5 9; * *")), "state")


def test_a_large_matrix_is_inverted_on_the_safe_side():
    size = 40  # P = I + 1·1ᵀ, so P⁻¹ = I − 1·1ᵀ/41
    p = tuple(tuple(Fraction(1 + (i == j)) for j in range(size)) for i in range(size))
    barrier = Barrier(Claim((Fraction(0),) * size, p, (), (), *vector("0 1 1 0"), 1))
    for normal, least in (("3:2", Fraction(41, 160)), ("0:1 7:1", Fraction(41, 78))):
        bound = fraction(barrier.least_beyond(*barrier.in_z(Halfspace(sparse(normal), Fraction(1)))))
        assert least - Fraction(1, 10**25) < bound < least


@pytest.mark.parametrize(
    ("eta", "rate", "c", "horizon", "expected"),
    [
        (1 - HAIR, 1, 0, "infinite", "proved"),
        (1, 1, 0, 0, "refuted: eta is not below gamma"),
        ("0.2", "0.6", "0.4", "infinite", "proved"),
        ("0.2", "0.6", Fraction("0.4") + HAIR, "infinite", "refuted: the bound on B reaches gamma in the end"),
        ("0.2", 0, 1 - HAIR, "infinite", "proved"),
        ("0.2", 0, 1, "infinite", "refuted: the bound on B reaches gamma in the end"),
        ("0.2", 0, 1, 0, "proved"),
        ("0.2", 2, "-0.2", "infinite", "proved"),
        ("0.2", 2, HAIR - Fraction("0.2"), "infinite", "refuted: the bound on B reaches gamma in the end"),
        ("0.2", 1, "0.1", 7, "proved"),
        ("0.2", 1, "0.1", 8, "refuted: the bound on B is 1 at step 8"),
        (0, 1, "1e-15", 10**15 - 1, "proved"),
        (0, 1, "1e-15", 10**15, "refuted: the bound on B is 1 at step"),
        ("0.2", 2, 0, 10**15, "undecided: the bound on B grows too large"),
        (Fraction(2, 3) ** 1000, "1.5", 0, 999, "proved"),
        (Fraction(2, 3) ** 1000, "1.5", 0, 1000, "undecided: the bound on B is too close to gamma"),
    ],
)
def test_horizon(eta, rate, c, horizon, expected):
    assert outcome(with_claim(model_only(), eta=eta, rate=rate, c=c, horizon=horizon), "horizon").startswith(expected)


def test_horizon_agrees_with_stepping():
    random = Random(0)
    for _ in range(300):
        eta, rate, c = (Fraction(random.randint(low, high), 8) for low, high in ((0, 8), (0, 12), (-2, 4)))
        horizon = random.randint(0, 12)
        bounds = itertools.accumulate([rate] * horizon, lambda b, rate, c=c: rate * b + c, initial=eta)
        verdict = check(with_claim(model_only(), eta=eta, rate=rate, c=c, horizon=horizon), ["horizon"])
        assert verdict["horizon"].status == ("proved" if max(bounds) < 1 else "refuted")


@pytest.mark.parametrize("value", [float("nan"), float("-inf"), 0.0])
def test_a_float_is_never_taken_for_a_number(value):
    assert outcome(changed(model_only(), "claim.c", value), "horizon") == "undecided: a level is not exact"
    for path in ("claim.eta", "claim.c", "witness.initial.point.0", "witness.step.model.cells.0.level"):
        with pytest.raises(AttributeError):
            check(changed(model_only(), path, value))
