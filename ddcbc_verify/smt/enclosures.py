"""Intervals around the values of terms at numbers. They are proposals, for lemmas that a solver checks."""

from fractions import Fraction
from functools import cache, lru_cache
from math import prod
from typing import Any

from mpmath.ctx_iv import MPIntervalContext
from mpmath.libmp import from_rational, to_float, to_rational

from ddcbc_verify.smt.terms import TRANSCENDENTAL, Term, is_algebraic

_PRECISION = 160
_SHARP_BITS = 140
_DOUBLE_BITS = 53
_FUNCTION_LOSS = 4
"""Bits that dReal's elementary functions lose against a correctly rounded double."""
_MAX_BITS = 4000
_LARGEST = 1e300


def enclosed(term: Term, *, sharp: bool) -> tuple[Fraction, Fraction]:
    """Exact if the term is algebraic. Else wide enough for dReal to prove in doubles, unless it is to be `sharp`.

    Raises `ArithmeticError` or `ValueError` where the term is undefined or too large.
    """
    if is_algebraic(term):
        value = _exact(term)
        return value, value
    return _ends(_enclose(term, _SHARP_BITS if sharp else _DOUBLE_BITS))


def _exact(term: Term) -> Fraction:
    args = [_exact(argument) for argument in term.args]
    if any(max(abs(x.numerator), x.denominator).bit_length() > _MAX_BITS for x in args):
        raise OverflowError
    return Fraction(_arithmetic(term, args, [Fraction(x) for x in term.numbers]))


def _arithmetic(term: Term, args: list[Any], numbers: list[Any]) -> Any:
    """For fractions, and but for `min` and `max` for intervals too."""
    match term.op:
        case "number":
            return numbers[0]
        case "sum":
            return sum(weight * value for weight, value in zip(numbers, args, strict=True))
        case "power":
            return args[0] ** int(term.numbers[0])
        case "reciprocal":
            return 1 / args[0]
        case "abs":
            return abs(args[0])
        case "min" | "max":
            return min(args) if term.op == "min" else max(args)
    return prod(args)  # a product, or a name


@cache
def intervals() -> Any:
    context = MPIntervalContext()
    context.prec = _PRECISION
    return context


@cache
def _blur(bits: int, roundings: int = 1) -> Any:
    return (1 + intervals().mpf([-1, 1]) / 2 ** (bits - 1)) ** roundings


@cache
def _sum_error(bits: int, summands: int) -> Any:
    return (summands - 1) * (_blur(bits) - 1)


@lru_cache(maxsize=256)
def _around(numerator: int, denominator: int = 1) -> Any:
    return intervals().make_mpf(tuple(from_rational(numerator, denominator, _PRECISION, way) for way in "fc"))


def _size(interval: Any) -> float:
    return float(max(abs(to_float(end)) for end in interval._mpi_))


def _enclose(term: Term, bits: int) -> Any:
    """An interval around the value, as wide as arithmetic with so many bits may make it."""
    iv, args = intervals(), [_enclose(argument, bits) for argument in term.args]
    if any(_size(x) > _LARGEST for x in args):
        raise OverflowError
    if term.op in TRANSCENDENTAL:
        return _function(term.op, args) * _blur(bits - _FUNCTION_LOSS)
    if term.op in ("min", "max"):
        pick = min if term.op == "min" else max
        return iv.mpf([pick(x.a for x in args), pick(x.b for x in args)])
    value = _arithmetic(term, args, [_around(*ratio) for ratio in term.ratios])
    roundings = int(term.numbers[0]) if term.op == "power" else 1
    if term.op == "sum":  # each partial sum is rounded, and they may cancel
        return value + sum(map(abs, args), _around(0)) * _sum_error(bits, len(args))
    return value if term.op == "name" else value * _blur(bits, roundings)


def _function(op: str, args: list[Any]) -> Any:
    iv = intervals()
    if op == "pi":
        return +iv.pi
    x = args[0]
    if op in ("sqrt", "pow") and x.a <= 0 <= x.b:
        return iv.mpf([0, (x.b ** (args[1] if op == "pow" else 0.5)).b])
    if op in ("sqrt", "pow", "log") and x.a <= 0:
        raise ValueError
    if op == "pow":
        logarithm = args[1] * iv.log(x)
        return iv.exp(logarithm * _blur(_DOUBLE_BITS - _FUNCTION_LOSS - 1))
    if op == "tanh":
        return 1 - 2 / (iv.exp(2 * x) + 1)
    return iv.atan2(x, 1) if op == "atan" else getattr(iv, op)(x)


def _ends(interval: Any) -> tuple[Fraction, Fraction]:
    """Outwards, and no closer to 0 than doubles can follow."""
    iv = intervals()
    if not (size := _size(interval)) < _LARGEST:
        raise OverflowError
    widened = interval + iv.mpf([-1e-300, 1e-300]) if size < 1e-280 else interval
    low, high = (Fraction(*map(int, to_rational(end))) for end in widened._mpi_)
    return low, high
