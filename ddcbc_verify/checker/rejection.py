"""How a rule declines to prove."""

from fractions import Fraction

from flint import fmpq

from ddcbc_verify.core.numbers import Sparse, brief


class Rejected(Exception):
    """The witness does not prove the obligation, which may still be true."""


class Refuted(Rejected):
    """The obligation is false."""


class UnprovedEnvelope(Rejected):
    """A term was not shown to stay within its envelope. A wider one may do."""


def require(condition: bool, reason: str) -> None:
    if not condition:
        raise Rejected(reason)


def rational(value: Fraction) -> fmpq:
    return fmpq(value.numerator, value.denominator)


def fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def shown(value: fmpq) -> str:
    return brief(fraction(value), 7)


def entries(weights: Sparse, length: int, what: str) -> dict[int, fmpq]:
    """The nonzero entries of a sparse vector, once its indices are known to be distinct and in range."""
    indices = {index for index, _ in weights if 0 <= index < length}
    require(len(indices) == len(weights), f"an index of {what} is repeated or out of range")
    return {index: rational(value) for index, value in weights if value}


def multipliers(weights: Sparse, length: int, what: str) -> dict[int, fmpq]:
    require(all(value >= 0 for _, value in weights), f"a multiplier of {what} is negative")
    return entries(weights, length, what)
