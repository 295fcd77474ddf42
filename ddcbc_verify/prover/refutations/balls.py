"""Values that are exact while they are short and rational, and else balls at the working precision.

A comparison is true only if it holds for every point of a ball, so its negation shows nothing.
"""

from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from operator import add, itemgetter, mul
from typing import Any

from flint import arb, arb_series, ctx, fmpq

from ddcbc_verify.checker.intervals import Undefined
from ddcbc_verify.checker.rejection import fraction, rational
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.expressions import Apply, Node, Number, Variable, integer_exponent
from ddcbc_verify.core.numbers import rounded

Value = Any
"""An `fmpq`, an `arb`, or an `arb_series` in time."""
Function = Callable[[Sequence[Value]], Value]


def compiled(node: Node) -> Function:
    """It raises `Undefined` unless the expression is surely defined, and for a series also smooth."""
    if isinstance(node, Number):
        value = rational(node.value)
        return lambda _: value
    if isinstance(node, Variable):
        return itemgetter(node.index)
    parts = [compiled(argument) for argument in node.args]
    if node.op in ("+", "*"):
        fold = add if node.op == "+" else mul
        return lambda point: reduce(fold, [part(point) for part in parts])
    return lambda point: _applied(node, [part(point) for part in parts])


def polynomial(face: Poly, positions: Mapping[str, int]) -> Function:
    terms = [(rational(Fraction(value)), [positions[name] for name in key]) for key, value in face.items()]
    return lambda point: sum((reduce(mul, [point[i] for i in factors], value) for value, factors in terms), fmpq(0))


def shortened(value: Value) -> Value:
    return arb(value) if isinstance(value, fmpq) and value.height_bits() > ctx.prec else value


def is_vague(value: Value, scale: float) -> bool:
    """Whether too few of its digits are known. Below `scale`, they need not be significant."""
    return isinstance(value, arb) and not value.rad() <= (abs(value.mid()) + scale) * 1e-10


def shown(value: Value) -> Fraction:
    if isinstance(value, fmpq) and value.height_bits() < 64:
        return fraction(value)
    return rounded(float(value), 12)


def _applied(node: Apply, arguments: list[Value]) -> Value:
    try:
        value = _value(node, arguments)
    except (ZeroDivisionError, ValueError):
        raise Undefined(node.op) from None
    parts = value.coeffs() if isinstance(value, arb_series) else [value]
    if not all(isinstance(part, fmpq) or part.is_finite() for part in parts):
        raise Undefined(node.op)
    return value


def _value(node: Apply, arguments: list[Value]) -> Value:
    if node.op == "pi":
        return arb.pi()
    first = arguments[0]
    if node.op in ("max", "abs"):
        return reduce(_larger, [first, -first] if node.op == "abs" else arguments)
    if node.op == "min":
        return -reduce(_larger, [-value for value in arguments])
    if node.op == "^" and (exponent := integer_exponent(node)) is not None:
        if exponent < 0 and not (_leading(first) > 0 or _leading(first) < 0):
            raise Undefined("division by zero")
        # Arb's own power is undefined on a ball around 0.
        return shortened(reduce(mul, [first if exponent >= 0 else 1 / first] * abs(exponent), fmpq(1)))
    base = arb(first) if isinstance(first, fmpq) else first
    if node.op == "^":
        if isinstance(base, arb) and base.is_zero() and _leading(arguments[1]) > 0:
            return base
        return (arguments[1] * base.log()).exp()
    if node.op == "tanh" and isinstance(base, arb_series):
        sign = 1 if base[0].mid() > 0 else -1
        return sign * (2 / ((-2 * sign * base).exp() + 1) - 1)
    if node.op in ("log", "sqrt") and isinstance(base, arb_series) and not base[0] > 0:
        raise Undefined(node.op)
    value = getattr(base, node.op)()
    return value.mid().fmpq() if isinstance(first, fmpq) and value.is_exact() and abs(value) < 2**64 else value


def _larger(a: Value, b: Value) -> Value:
    gap = _leading(a - b)
    if gap > 0 or gap < 0:
        return a if gap > 0 else b
    if isinstance(a, arb_series) or isinstance(b, arb_series):
        raise Undefined("a kink")
    return a if isinstance(gap, fmpq) else arb(a).max(arb(b))


def _leading(value: Value) -> Value:
    return value[0] if isinstance(value, arb_series) else value
