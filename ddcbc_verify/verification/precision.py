"""The numbers that controller code computes with: IEEE 754 doubles or singles."""

import math
import sys
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import brief


@dataclass(frozen=True)
class Precision:
    name: str
    bits: int
    max_exponent: int

    @cached_property
    def unit(self) -> Fraction:
        """The largest relative error of one rounding."""
        return Fraction(1, 2**self.bits)

    @cached_property
    def smallest(self) -> Fraction:
        """The least normal number, and so the most that underflow loses, even where it flushes to zero."""
        return Fraction(2) ** (1 - self.max_exponent)

    @cached_property
    def largest(self) -> Fraction:
        return (1 - self.unit) * Fraction(2) ** (self.max_exponent + 1)

    def rounded(self, value: Fraction, direction: int = 0) -> float:
        """A normal number or 0: above `value` if `direction` > 0, below it if < 0, else the nearest."""
        if self.bits == sys.float_info.mant_dig and not direction and value.numerator.bit_length() < 900:
            nearest = float(value)  # the common case, and much quicker
            return nearest if abs(nearest) >= sys.float_info.min else 0.0
        if abs(value) > self.largest:
            raise InvalidInput(f"the certificate holds {brief(value)}, which is too large for a {self.name}")
        if abs(value) < self.smallest:
            return direction * float(self.smallest) if direction * value > 0 else 0.0
        top, bottom = value.as_integer_ratio()
        exponent = top.bit_length() - bottom.bit_length()
        exponent += (abs(top) << max(-exponent, 0) >= bottom << max(exponent, 0)) - self.bits
        scaled = Fraction(top << max(-exponent, 0), bottom << max(exponent, 0))
        whole = math.ceil(scaled) if direction > 0 else math.floor(scaled) if direction < 0 else round(scaled)
        return math.ldexp(whole, exponent)

    def error(self, value: Fraction, direction: int = 0) -> Fraction:
        return abs(Fraction(self.rounded(value, direction)) - value)


DOUBLE, SINGLE = Precision("double", 53, 1023), Precision("single", 24, 127)
PRECISIONS = {precision.name: precision for precision in (DOUBLE, SINGLE)}
