"""Small laws of the reals. Each is proved once by a query, and then used on any terms."""

from collections.abc import Sequence

from ddcbc_verify.smt import algebra
from ddcbc_verify.smt.logic import Fact, assume, derive, instance, sides
from ddcbc_verify.smt.terms import ONE, ZERO, Rational, Term, linear, square, variable

_A, _B, _X, _Y = map(variable, "abxy")


def _law(title: str, goal: Term, *hypotheses: Term) -> Fact:
    return derive(f"law: {title}", "nonlinear", [goal], [assume(formula) for formula in hypotheses])[0]


UNIT = _law("|1| <= 1", abs(ONE) <= ONE)
_SQUARE = _law("a square is not negative", Term("<=", ZERO, square(_X)))
_STRICT_SQUARE = _law("only 0 has the square 0", Term("=>", square(_X) <= ZERO, Term("=", _X, ZERO)))
_PRODUCT = _law("the product of two slacks", Term("<=", ZERO, (_X - _A) * (_Y - _B)), _A <= _X, _B <= _Y)
_MAGNITUDES = _law("the magnitude of a product", abs(_X * _Y) <= _A * _B, abs(_X) <= _A, abs(_Y) <= _B)
_REFLEXIVE = _law("|x| <= |x|", abs(_X) <= abs(_X))
_NONNEGATIVE = _law("a magnitude is not negative", Term("<=", ZERO, abs(_X)))
_SQUARE_ABOVE = _law("|x| squared is at most x squared", square(abs(_X)) <= square(_X))
_SQUARE_BELOW = _law("x squared is at most |x| squared", square(_X) <= square(abs(_X)))


def nonnegative_square(term: Term) -> Fact:
    """0 ≤ x²."""
    return instance(_SQUARE, {_X: term})


def sum_of_squares(form: algebra.Rows, v: Sequence[Term], what: str) -> list[tuple[Rational, Fact]]:
    """Weighted facts 0 ≤ (…)² that add up to 0 ≤ vᵀ·form·v."""
    return [
        (weight, nonnegative_square(linear((entry, v[i]) for i, entry in row.items())))
        for weight, row in algebra.squares_of(form, what)
    ]


def vanishing_square(term: Term) -> Fact:
    """x² ≤ 0 implies x = 0."""
    return instance(_STRICT_SQUARE, {_X: term})


def product_of_slacks(first: Fact, second: Fact) -> Fact:
    """0 ≤ (x − a)·(y − b), from a ≤ x and b ≤ y."""
    values = zip((_A, _X, _B, _Y), (*first.formula.args, *second.formula.args), strict=True)
    return instance(_PRODUCT, dict(values), first, second)


def product_of_magnitudes(first: Fact, second: Fact) -> Fact:
    """|x·y| ≤ a·b, from |x| ≤ a and |y| ≤ b."""
    values = zip((_X, _A, _Y, _B), (*sides(first.formula), *sides(second.formula)), strict=True)
    return instance(_MAGNITUDES, dict(values), first, second)


def own_magnitude(term: Term) -> Fact:
    """|x| ≤ |x|."""
    return instance(_REFLEXIVE, {_X: term})


def nonnegative_magnitude(term: Term) -> Fact:
    """0 ≤ |x|."""
    return instance(_NONNEGATIVE, {_X: term})


def square_above(term: Term) -> Fact:
    """|x|² ≤ x²."""
    return instance(_SQUARE_ABOVE, {_X: term})


def square_below(term: Term) -> Fact:
    """x² ≤ |x|²."""
    return instance(_SQUARE_BELOW, {_X: term})
