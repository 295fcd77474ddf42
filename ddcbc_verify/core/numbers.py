"""Exact numbers and their text: a decimal means the decimal as written."""

import re
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal, Inexact
from fractions import Fraction

from ddcbc_verify.core.errors import InvalidInput, excerpt

Vector = tuple[Fraction, ...]
Matrix = tuple[Vector, ...]
Sparse = tuple[tuple[int, Fraction], ...]
"""(index, value) pairs; what is not listed is zero."""

MAX_DIGITS = 100
MAX_EXPONENT = 400

_EXACT = Context(prec=MAX_DIGITS, traps=[Inexact])
_DECIMAL = re.compile(r"([+-]?)(?=\.?[0-9])([0-9]*)(?:\.([0-9]*))?(?:[eE]([+-]?[0-9]+))?")
_RATIO = re.compile(r"([+-]?[0-9]+)/([0-9]+)")


def parse_number(text: str) -> Fraction:
    """A decimal (`-1.5e-3`) or a ratio (`2/3`), within the limits on digits and exponent."""
    if len(text) > 2 * MAX_DIGITS + 2:
        raise _too_long(text)
    if match := _DECIMAL.fullmatch(text):
        sign, whole, decimals, exponent = match.groups(default="")
        if len(whole) + len(decimals) > MAX_DIGITS:
            raise _too_long(text)
        digits, power = int(sign + whole + decimals), int(exponent or 0) - len(decimals)
        # Both as written, and as `format_number` would write it, with one digit before the point.
        if max(abs(int(exponent or 0)), abs(power + len(str(abs(digits))) - 1) if digits else 0) > MAX_EXPONENT:
            raise InvalidInput(f"the exponent of {excerpt(text)} is beyond the limit of ±{MAX_EXPONENT}")
        return Fraction(digits * 10**power) if power >= 0 else Fraction(digits, 10**-power)
    if match := _RATIO.fullmatch(text):
        if max(len(match[1].lstrip("+-")), len(match[2])) > MAX_DIGITS:
            raise _too_long(text)
        if int(match[2]) == 0:
            raise InvalidInput(f"{excerpt(text)} divides by zero")
        return Fraction(int(match[1]), int(match[2]))
    raise InvalidInput(f"{excerpt(text)} is not a number (write a decimal such as 1.5e-3, or p/q)")


def _too_long(text: str) -> InvalidInput:
    return InvalidInput(f"{excerpt(text)} has more digits than the limit of {MAX_DIGITS}")


def format_number(value: Fraction) -> str:
    """Text that `parse_number` reads back exactly: a decimal where there is one, else `p/q`."""
    numerator, denominator = value.as_integer_ratio()
    try:
        decimal = _EXACT.divide(abs(numerator), denominator)
    except Inexact:
        return f"{Decimal(numerator)}/{Decimal(denominator)}".removesuffix("/1")
    text = f"{decimal:e}".partition("e")[0].replace(".", "").rstrip("0") or "0"
    sign, point = "-" if numerator < 0 else "", decimal.adjusted() + 1
    if not -4 < point <= 15 or len(text) > MAX_DIGITS - 4:
        return f"{sign}{text[0]}{'.' if text[1:] else ''}{text[1:]}e{point - 1}"
    if point <= 0:
        return f"{sign}0.{'0' * -point}{text}"
    return sign + text[:point].ljust(point, "0") + (f".{text[point:]}" if text[point:] else "")


def exact(value: float) -> Fraction:
    """The shortest decimal that reads back as this double; what a logged value is taken to mean."""
    return Fraction(*Decimal(repr(float(value))).as_integer_ratio())


def rounded(value: float | Fraction, digits: int, direction: int = 0) -> Fraction:
    """`value` to so many significant digits: up if `direction` > 0, down if < 0, else to nearest."""
    mode = ROUND_CEILING if direction > 0 else ROUND_FLOOR if direction < 0 else ROUND_HALF_EVEN
    numerator, denominator = value.as_integer_ratio()
    return Fraction(Context(prec=digits, rounding=mode).divide(numerator, denominator))


def brief(value: float | Fraction, digits: int = 6) -> str:
    """A number for people to read. Unlike `float`, it takes any magnitude."""
    return format_number(rounded(value, digits))
