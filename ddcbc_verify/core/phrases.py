"""Small phrases that the messages of every stage share."""

from collections.abc import Sequence
from fractions import Fraction

from ddcbc_verify.core.claim import INFINITE, Duration
from ddcbc_verify.core.numbers import brief

MOST_LISTED = 12


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def duration(horizon: Duration) -> str:
    """A `Fraction` is in the model's time, and a whole number in steps."""
    if isinstance(horizon, Fraction):
        return f"for a time of {brief(horizon)}"
    return "for ever" if horizon == INFINITE else f"for {counted(horizon, 'step')}"


def coordinates(names: Sequence[str], values: Sequence[Fraction], digits: int = 6) -> str:
    return listed([f"{name} = {brief(value, digits)}" for name, value in zip(names, values, strict=True)])


def moment(time: int | Fraction) -> str:
    return f"time {brief(time)}" if isinstance(time, Fraction) else f"step {time}"


def listed(items: Sequence[str], most: int = MOST_LISTED) -> str:
    """Of more than `most`, the first few."""
    if len(items) <= most:
        return ", ".join(items)
    return f"{', '.join(items[: most // 2])} and {len(items) - most // 2} more"
