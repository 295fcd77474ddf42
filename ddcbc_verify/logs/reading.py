"""What a case says about how to read its logs."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    """How to take ζ from a log. `columns` has one heading for each entry of ζ."""

    columns: tuple[str, ...]
    time: str | None = None
    every: int = 1
    decimal: str | None = None
    sheet: str | None = None
