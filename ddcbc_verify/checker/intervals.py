"""Closed intervals with rational ends. Each operation encloses every value, or raises `Undefined`.

Arb is asked only for the value of a function at a single point; the shape of the function does the rest.
"""

from collections.abc import Callable

from flint import arb, ctx, fmpq, fmpz

PRECISION = 128
_EXACT_BITS = 512
_RANGE_BITS = 1500

ZERO, ONE = fmpq(0), fmpq(1)
_TWO = fmpq(2)
_TINY = _TWO**-_RANGE_BITS
_DECIMAL = fmpz(10) ** 512


class Undefined(ArithmeticError):
    """The operation may be undefined, or too large, somewhere on its argument."""


class Interval:
    __slots__ = ("hi", "lo")

    def __init__(self, lo: fmpq, hi: fmpq) -> None:
        # Ends stay exact until they grow long, and are then rounded outwards.
        self.lo: fmpq = lo if lo.height_bits() <= _EXACT_BITS else _limited(shorten(lo, -1, PRECISION), -_TINY)
        self.hi: fmpq = hi if hi.height_bits() <= _EXACT_BITS else _limited(shorten(hi, 1, PRECISION), _TINY)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.lo + other.lo, self.hi + other.hi)

    def __neg__(self) -> "Interval":
        return Interval(-self.hi, -self.lo)

    def __sub__(self, other: "Interval") -> "Interval":
        return Interval(self.lo - other.hi, self.hi - other.lo)

    def __mul__(self, other: "Interval") -> "Interval":
        products = (self.lo * other.lo, self.lo * other.hi, self.hi * other.lo, self.hi * other.hi)
        return Interval(min(products), max(products))

    def __abs__(self) -> "Interval":
        return Interval(max(self.lo, -self.hi, ZERO), self.magnitude)

    def __pow__(self, exponent: int) -> "Interval":
        """A whole power, with x⁰ = 1."""
        if exponent < 0:
            if self.lo <= 0 <= self.hi:
                raise Undefined("division by zero")
            return Interval(1 / self.hi, 1 / self.lo) ** -exponent
        base = self if exponent % 2 else abs(self)
        return Interval(base.lo**exponent, base.hi**exponent)

    @property
    def middle(self) -> fmpq:
        return (self.lo + self.hi) / 2

    @property
    def radius(self) -> fmpq:
        return (self.hi - self.lo) / 2

    @property
    def magnitude(self) -> fmpq:
        return max(-self.lo, self.hi)

    def hull(self, other: "Interval") -> "Interval":
        return Interval(min(self.lo, other.lo), max(self.hi, other.hi))


def point(value: fmpq | int) -> Interval:
    return Interval(fmpq(value), fmpq(value))


def shorten(value: fmpq, direction: int, bits: int = 64) -> fmpq:
    """`value` rounded up (direction 1) or down (−1) to a binary number with about so many significant bits."""
    scale = _TWO ** (bits - value.p.bit_length() + value.q.bit_length())
    return direction * (direction * value * scale).ceil() / scale


def short_denominators(value: Interval) -> Interval:
    """Widened if need be, so that the common denominator of many values stays short."""
    if _DECIMAL % value.lo.q == _DECIMAL % value.hi.q == 0:
        return value
    return Interval(shorten(value.lo, -1, PRECISION), shorten(value.hi, 1, PRECISION))


def _limited(end: fmpq, if_tiny: fmpq) -> fmpq:
    """An end within the range. `if_tiny` is negative for a low end and positive for a high one."""
    if abs(end) * _TINY > 1:
        raise Undefined("a value is too large")
    if abs(end) < _TINY:
        return if_tiny if end * if_tiny > 0 else ZERO
    return end


def _at(function: Callable[[arb], arb], argument: fmpq) -> Interval:
    with ctx.workprec(PRECISION):
        return of_ball(function(arb(argument)))


def of_ball(ball: arb) -> Interval:
    if not ball.is_finite():
        raise Undefined("a value is not finite")
    return Interval(_dyadic(ball.lower()), _dyadic(ball.upper()))


def _dyadic(end: arb) -> fmpq:
    """The exact value; or, if that is out of range, a shorter one that is out of range in the same way."""
    mantissa, exponent = end.man_exp()
    reach = _RANGE_BITS + mantissa.bit_length() + 1
    return mantissa * _TWO ** max(-reach, min(int(exponent), reach))


def _increasing(function: Callable[[arb], arb], x: Interval) -> Interval:
    low = _at(function, x.lo)
    return low if x.lo == x.hi else Interval(low.lo, _at(function, x.hi).hi)


PI = _at(lambda _: arb.pi(), ZERO)
_PER_PI = PI**-1


def _may_reach(x: Interval, phase: fmpq, period: int) -> bool:
    """Whether x may hold (phase + k·period)·π for a whole k."""
    turns = x * _PER_PI
    return bool(((turns.lo - phase) / period).ceil() <= ((turns.hi - phase) / period).floor())


def _wave(function: Callable[[arb], arb], x: Interval, crest: fmpq) -> Interval:
    ends = _at(function, x.lo)
    if x.lo == x.hi:
        return ends
    ends = ends.hull(_at(function, x.hi))
    return Interval(-ONE if _may_reach(x, crest + 1, 2) else ends.lo, ONE if _may_reach(x, crest, 2) else ends.hi)


def sin(x: Interval) -> Interval:
    return _wave(arb.sin, x, fmpq(1, 2))


def cos(x: Interval) -> Interval:
    return _wave(arb.cos, x, ZERO)


def tan(x: Interval) -> Interval:
    if _may_reach(x, fmpq(1, 2), 1):
        raise Undefined("tan at a pole")
    return _increasing(arb.tan, x)


def tanh(x: Interval) -> Interval:
    return _increasing(arb.tanh, x)


def atan(x: Interval) -> Interval:
    return _increasing(arb.atan, x)


def exp(x: Interval) -> Interval:
    return _increasing(arb.exp, x)


def log(x: Interval) -> Interval:
    if x.lo <= 0:
        raise Undefined("log of a number that is not positive")
    return _increasing(arb.log, x)


def sqrt(x: Interval) -> Interval:
    if x.lo < 0:
        raise Undefined("sqrt of a negative number")
    return _increasing(arb.sqrt, x)


def power(base: Interval, exponent: Interval) -> Interval:
    """exp(exponent·log base); the base may reach 0 where the exponent is positive."""
    if base.lo == 0 and exponent.lo > 0:
        return point(0) if base.hi == 0 else point(0).hull(power(point(base.hi), exponent))
    return exp(exponent * log(base))


def geometric_sum(ratio: Interval, count: int) -> Interval:
    """1 + ratio + … + ratio^(count − 1), by doubling."""
    result, power = point(0), point(1)
    for bit in f"{count:b}":
        result, power = result + result * power, power * power
        if bit == "1":
            result, power = result + power, power * ratio
    return result


def minimum(a: Interval, b: Interval) -> Interval:
    return Interval(min(a.lo, b.lo), min(a.hi, b.hi))


def maximum(a: Interval, b: Interval) -> Interval:
    return Interval(max(a.lo, b.lo), max(a.hi, b.hi))
