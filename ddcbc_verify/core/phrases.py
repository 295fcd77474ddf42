"""Small phrases that the messages of every stage share."""

from collections.abc import Sequence
from fractions import Fraction

from ddcbc_verify.core.claim import INFINITE, Horizon
from ddcbc_verify.core.numbers import brief


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def duration(horizon: Horizon) -> str:
    return "for ever" if horizon == INFINITE else f"for {counted(horizon, 'step')}"


def coordinates(names: Sequence[str], values: Sequence[Fraction], digits: int = 6) -> str:
    return ", ".join(f"{name} = {brief(value, digits)}" for name, value in zip(names, values, strict=True))
