"""Intervals and slopes enclose mpmath's values, and only semidefinite matrices pass as such."""

from fractions import Fraction
from functools import reduce
from operator import mul
from random import Random

import mpmath
import pytest
from flint import fmpq, fmpq_mat
from proofs import expressions, matrix

from ddcbc_verify.checker.evaluation import enclose, enclose_slopes
from ddcbc_verify.checker.intervals import Interval, Undefined, shorten
from ddcbc_verify.checker.matrices import diagonal, is_semidefinite
from ddcbc_verify.checker.rejection import rational
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.expressions import UNARY_FUNCTIONS, Number, Variable

mp = mpmath.mp.clone()
mp.prec = 700
FORMS = [f"{name}({{}})" for name in UNARY_FUNCTIONS] + [
    *("{} + {}", "{} - {}", "{} * {}", "{} / {}", "{} * {} * {}", "min({}, {})", "max({}, {}, {})"),
    *("{}^0", "{}^2", "{}^3", "{}^-1", "{}^-2", "{}^0.5", "{}^-1.5", "{}^{}"),
]


def real(value):
    return mp.mpf(int(value.numerator)) / int(value.denominator)


def value_at(node, point):
    if isinstance(node, Number):
        return real(node.value)
    if isinstance(node, Variable):
        return point[node.index]
    arguments = [value_at(argument, point) for argument in node.args]
    simple = {"+": sum, "*": lambda xs: reduce(mul, xs), "min": min, "max": max, "pi": lambda _: +mp.pi}
    if node.op in simple:
        return simple[node.op](arguments)
    value = {"^": mp.power, "abs": abs}.get(node.op) or getattr(mp, node.op)
    result = value(*arguments)
    assert isinstance(result, mp.mpf) and mp.isfinite(result), "undefined where the checker saw no fault"
    return result


def holds(low, value, high):
    slack = (1 + abs(value)) * mp.mpf(2) ** -400
    return low - slack <= value <= high + slack


def random_box(random):
    lows = [fmpq(random.randint(-40, 60), random.choice([7, 10, 16, 1000])) for _ in range(2)]
    return {i: Interval(low, low + fmpq(random.choice([0, 1, 10, 100, 400]), 100)) for i, low in enumerate(lows)}


def random_text(random, depth):
    if not depth:
        return random.choice(["x", "x", "u", "u", "pi", "0.3", "(-2)"])
    return "(" + random.choice(FORMS).format(*(random_text(random, random.randrange(depth)) for _ in range(3))) + ")"


def assert_encloses(text, box, random):
    """False if the checker declines."""
    shares = [[fmpq(random.choice([0, 97, random.randint(0, 97)]), 97) for _ in box] for _ in range(5)]
    points = [
        [real(x.lo + share * (x.hi - x.lo)) for x, share in zip(box.values(), row, strict=True)] for row in shares
    ]
    try:
        tree = expressions(text)[0].tree
        enclosure = enclose(tree, box)
    except (Undefined, InvalidInput):
        return False
    values = [value_at(tree, point) for point in points]
    assert all(holds(real(enclosure.lo), value, real(enclosure.hi)) for value in values), text
    try:
        _, slopes = enclose_slopes(tree, box)
    except Undefined:
        return True
    for point, value in zip(points[1:], values[1:], strict=True):
        rises = [[real(end) * (point[i] - points[0][i]) for end in (s.lo, s.hi)] for i, s in slopes.items()]
        assert holds(sum(map(min, rises)), value - values[0], sum(map(max, rises))), text
    return True


@pytest.mark.parametrize("form", FORMS)
def test_each_operation_encloses_its_values_and_slopes(form):
    random = Random(form)
    assert sum(assert_encloses(form.format("x", "u", "(x - 1)"), random_box(random), random) for _ in range(50)) > 15


def test_nested_expressions_enclose_their_values_and_slopes():
    random = Random(0)
    assert sum(assert_encloses(random_text(random, 3), random_box(random), random) for _ in range(600)) > 300


def over(text, ends):
    ((low, high),) = matrix(ends)
    return enclose(expressions(text)[0].tree, {0: Interval(rational(low), rational(high))})


@pytest.mark.parametrize(
    ("text", "ends", "low", "high"),
    [
        ("x^2", "-1 2", 0, 4),
        ("sqrt(x)", "0 1", 0, 1),
        ("x^1.5", "0 1", 0, 1),
        ("tanh(x)", "-1000 1000", -1, 1),
        ("sin(x)", "1.5 4.8", -1, 1),
        ("cos(x)", "-3.2 0.1", -1, 1),
        ("sin(x)", "1e300 2e300", -1, 1),
        ("exp(x)", "-1e300 0", 0, 1),
        ("-exp(x)", "-1e300 0", -1, 0),
    ],
)
def test_wide_arguments_give_tight_results(text, ends, low, high):
    result = over(text, ends)
    assert low - fmpq(1, 10**30) < result.lo <= low and high <= result.hi < high + fmpq(1, 10**30)


@pytest.mark.parametrize(
    ("text", "ends", "cause"),
    [
        ("1/x", "0 1", "division by zero"),
        ("x^-2", "-1 0", "division by zero"),
        ("x/x", "-1 1", "division by zero"),
        ("0*log(x)", "0 1", "log of"),
        ("sqrt(x)", "-1e-300 1", "sqrt of"),
        ("x^(1/3)", "-8 -1", "log of"),
        ("x^-0.5", "0 1", "log of"),
        ("x^x", "0 1", "log of"),
        ("tan(x)", "1.5 1.6", "pole"),
        ("tan(x)", "-4.8 -4.7", "pole"),
        ("tan(x*pi)", "0.5 0.5", "pole"),
        ("exp(x)", "0 1e4", "too large"),
        ("exp(exp(x))", "0 1000", "not finite|too large"),
        ("(x^64)^64", "2 2", "too large"),
    ],
)
def test_what_may_be_undefined_has_no_enclosure(text, ends, cause):
    with pytest.raises(Undefined, match=cause):
        over(text, ends)


def test_long_and_tiny_numbers_are_rounded_outwards():
    random = Random(0)
    for _ in range(300):
        value = fmpq(random.randint(-(10**300), 10**300), 7**400) * fmpq(2) ** random.randint(-2500, 1200)
        rounded = Interval(value, value)
        assert rounded.lo < value < rounded.hi
        assert shorten(value, -1) < value < shorten(value, 1) < value + abs(value) / 2**60
    assert over("exp(x)", "-5000 -5000").hi > 0
    assert over("exp(x)", "-1000 -1000").lo > 0


@pytest.mark.parametrize("size", [1, 2, 5, 12, 60])
@pytest.mark.parametrize("seed", range(3))
def test_the_sign_of_the_least_eigenvalue_decides(size, seed):
    random = Random(seed)
    mix = fmpq_mat([[random.randint(-9, 9) + 30 * (i == j) for j in range(size)] for i in range(size)])
    mix *= diagonal([fmpq(10) ** random.randint(-9, 9) for _ in range(size)])
    skew = fmpq_mat([[i - j for j in range(size)] for i in range(size)])

    def with_least(value):
        return mix.transpose() * diagonal([fmpq(1)] * (size - 1) + [rational(Fraction(value))]) * mix + skew

    assert is_semidefinite(with_least("1e-6"), strictly=True)
    for negative in ("-1", "-1e-14", "-1e-17", "-1e-40"):
        assert not is_semidefinite(with_least(negative))
    assert not is_semidefinite(with_least(0), strictly=True)
    assert is_semidefinite(with_least(0)) == (size < 60)


@pytest.mark.parametrize(
    "rows", [[[0, 1], [1, 0]], [[0, 1], [1, 9]], [[1, 1, 0], [1, 1, 1], [0, 1, 1]], [[0, 0], [0, -1]]]
)
def test_a_zero_pivot_hides_nothing(rows):
    assert not is_semidefinite(fmpq_mat(rows))


def test_the_floating_point_factor_is_not_trusted(monkeypatch):
    for factor in ([[0, 0], [0, 0]], [[2**52, 0], [2**53, 0]], [[2**60, 0], [0, 2**60]]):
        monkeypatch.setattr("ddcbc_verify.checker.matrices._cholesky", lambda *_, factor=factor, **__: factor)
        assert not is_semidefinite(fmpq_mat([[1, 2], [2, 1]]))
