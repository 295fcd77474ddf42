"""The rules that make facts refuse what does not follow."""

from fractions import Fraction

import pytest

from ddcbc_verify.smt import logic
from ddcbc_verify.smt.logic import Gap, assume
from ddcbc_verify.smt.smtlib import query
from ddcbc_verify.smt.terms import ONE, ZERO, Term, dot, equal, every, inner, named, negation, number, square, variables
from ddcbc_verify.smt.z3_solver import solve

X, Y = variables("x", 2)
THIRD = number(Fraction(1, 3))


def holds(fact):
    return all(solve(each)[0] == each.expected for each in fact.queries)


def test_a_negative_weight_cannot_turn_an_inequality_round():
    with pytest.raises(Gap, match="multiplier is negative"):
        logic.combine("sum", [(X >= ONE, [(-1, assume(X <= ONE))])])


def test_the_triangle_inequality_adds_the_magnitudes_of_the_weights():
    parts = [(1, assume(abs(X) <= ONE)), (-1, assume(abs(Y) <= ONE))]
    true, small, other = (
        logic.triangle("sum", [(goal, parts)])[0]
        for goal in (abs(X - Y) <= number(2), abs(X - Y) <= ZERO, abs(X + Y) <= number(2))
    )
    assert (holds(true), holds(small), holds(other)) == (True, False, False)


def test_an_instance_keeps_the_hypotheses_that_are_not_proved():
    (fact,) = logic.derive("law", "linear", [number(2) >= X], [assume(X <= ONE)])
    other = logic.instance(fact, {X: Y}, assume(Y <= ZERO))
    assert other.hypotheses == {Y <= ONE}
    with pytest.raises(Gap, match="do not give the obligation"):
        logic.conclude([Y <= ZERO], number(2) >= Y, other)
    with pytest.raises(Gap, match="only variables"):
        logic.instance(fact, {ONE: Y})


def test_only_an_equality_rewrites():
    with pytest.raises(Gap, match="an equality is needed"):
        logic.rewrite([assume(X <= ONE)], [assume(abs(X - Y) <= ONE)])


def test_a_change_of_variables_needs_a_map_that_is_one_to_one():
    sums = [named("first", dot([1, 1], [X, Y])), named("second", dot([2, 2], [X, Y]))]
    images = dict(zip((ZERO + term for term in sums), variables("a", 2), strict=True))
    zeros, fact = every([equal(X, ZERO), equal(Y, ZERO)]), assume(ZERO + sums[0] <= ZERO + sums[1])
    with pytest.raises(Gap, match="may be singular"):
        logic.change_variables(fact, images, assume(zeros))
    (claimed,) = logic.derive("one-to-one", "linear", [zeros], [assume(equal(term, ZERO)) for term in sums])
    assert not holds(logic.change_variables(fact, images, claimed))
    with pytest.raises(Gap, match="depends on the coordinates"):
        logic.change_variables(assume(X <= ONE), images, claimed)


def test_the_offset_of_a_change_of_variables_is_free_of_the_coordinates():
    opposite, (other, image) = named("opposite", dot([-1], [X])), variables("a", 2)
    (one_to_one,) = logic.derive("one-to-one", "linear", [every([equal(X, ZERO)])], [assume(equal(opposite, ZERO))])
    moved = logic.change_variables(assume(other + opposite <= ONE), {other + opposite: image}, one_to_one)
    assert moved.formula == (image <= ONE)
    (always,) = logic.derive("x - x", "linear", [X + opposite <= ZERO])
    assert holds(always)
    with pytest.raises(Gap, match="offset depends on the coordinates"):
        logic.change_variables(always, {X + opposite: image}, one_to_one)


def test_two_terms_with_one_label_stay_apart():
    assert solve(query("clash", "linear", [named("x1", Y) < X], [named("x1", Y)]))[0] == "sat"


@pytest.mark.parametrize("kind", ["identity", "nonlinear"])
def test_clearing_denominators_keeps_the_value(kind):
    left = square(named("part", dot([Fraction(1, 2), Fraction(-2, 7)], [X, ONE]))) * THIRD
    right = dot([Fraction(1, 12), Fraction(-2, 21), Fraction(4, 147)], [X * X, X, ONE])
    assert solve(query("same", kind, [negation(equal(left - right, ZERO))]))[0] == "unsat"
    assert solve(query("other", kind, [negation(equal(left - right, THIRD))]))[0] == "sat"


@pytest.mark.parametrize("kind", ["identity", "nonlinear"])
@pytest.mark.parametrize(
    ("right", "answer"), [(Fraction(5, 21), "unsat"), (Fraction(5, 21) - Fraction(1, 10**30), "sat")]
)
def test_an_inner_product_is_compared_across_denominators(kind, right, answer):
    left = inner([THIRD, X, ZERO], [number(Fraction(5, 7)) + Y, ZERO, X]) - Y * THIRD
    assert solve(query("inner", kind, [negation(left <= number(right))]))[0] == answer
    assert solve(query("inner", kind, [number(right) < left]))[0] == answer


def test_an_identity_must_cancel_and_not_merely_be_true():
    (cancels,) = logic.combine("square", [(square(X + Y) - square(X - Y) <= dot([4], [X * Y]), [])])
    (merely_true,) = logic.combine("square", [(square(X + Y) >= ZERO, [])])
    assert (holds(cancels), holds(merely_true)) == (True, False)


def test_a_function_does_not_share_the_denominator_of_its_argument():
    difference = Term("sin", X * THIRD) - Term("sin", X) * THIRD
    assert solve(query("sine", "identity", [negation(equal(difference, ZERO))]))[0] != "unsat"


def test_a_very_long_number_is_written_in_full():
    assert solve(query("long", "linear", [number(10**5000 + 1) <= number(10**5000)]))[0] == "unsat"
