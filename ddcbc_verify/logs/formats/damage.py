"""Lines that were damaged on their way into a text log. A few are missing rows; many are an error."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from ddcbc_verify.core.errors import InvalidInput, listed

RARE_SHARE = 0.1
REGULAR_SHARE = 0.9
LEAST_CELLS = 10

_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]*(?:[.,]([0-9]*))?")
# A number with a unit or in another notation, or a word: someone meant this, so it is to be corrected and not dropped.
_TYPED = re.compile(r"[<>~]?[+-]?(?:[0-9_ ']*[.,]?[0-9_]*|[0-9]{1,3}(?:[.,][0-9]{3})+[.,]?[0-9]*) ?[A-Za-z%°µΩ/ ]*")


def is_typed(cell: str) -> bool:
    return bool(_TYPED.fullmatch(cell.strip()[:100]))


@dataclass(frozen=True)
class Digits:
    """How many decimals a column usually has. It is `fixed` if zeros are written to fill them."""

    usual: int
    fixed: bool

    @staticmethod
    def of(cells: Sequence[str]) -> "Digits | None":
        counts = [_decimals(cell) for cell in cells]
        if len(counts) < LEAST_CELLS:
            return None
        usual, count = Counter(counts).most_common(1)[0]
        if not usual:
            return None
        full = [cell.strip() for cell, decimals in zip(cells, counts, strict=True) if decimals == usual]
        if count >= REGULAR_SHARE * len(counts) and any(cell.endswith("0") for cell in full):
            return Digits(usual, fixed=True)
        nearly = sum(decimals is None or decimals >= usual - 2 for decimals in counts)
        return Digits(usual, fixed=False) if nearly >= REGULAR_SHARE * len(counts) else None

    def odd(self, cells: Sequence[str]) -> list[int]:
        """The positions of the numbers that break a fixed format, or else have far fewer decimals than usual."""
        place = slice(-self.usual - 1, -self.usual)
        unusual = ((at, _decimals(cell)) for at, cell in enumerate(cells) if cell.rstrip()[place] not in (".", ","))
        most = math.inf if self.fixed else min(self.usual - 3, self.usual / 2)
        return [at for at, decimals in unusual if decimals is not None and decimals <= most]

    def is_short(self, cell: str) -> bool:
        decimals = _decimals(cell)
        return decimals is not None and decimals < self.usual


def _decimals(cell: str) -> int | None:
    """`None` unless the cell is a number without an exponent."""
    text = cell.strip()
    number = _PLAIN_NUMBER.fullmatch(text)
    return len(number[1] or "") if number and text.strip("+-.,") else None


class Damage:
    """Collects one log's damaged lines. A log is a `capture` once anything shows that it came down a serial line."""

    def __init__(self, source: str, *, capture: bool) -> None:
        self.source, self.capture = source, capture
        self.garbled: list[int] = []
        self.first_fault = ""
        self.short_rows: list[int] = []
        self.misprinted: list[int] = []
        """Lines with a number that breaks its column's fixed format."""
        self.short_ends: list[int] = []
        """Lines that end in a number with far fewer digits than usual, in a column that drops trailing zeros."""

    def add(self, line: int, fault: str) -> None:
        self.garbled.append(line)
        self.first_fault = self.first_fault or fault

    def check(self, rows: int) -> None:
        count = len({*self.garbled, *self.short_rows})
        if self.garbled and count > max(1, RARE_SHARE * rows):
            raise InvalidInput(f"{self.first_fault}; {count} of {rows} rows are damaged, too many to drop")

    def settle(self, rows: int, excused: int) -> tuple[tuple[int, ...], tuple[str, ...]]:
        """The lines to take as missing, and the notices. The digits of the line `excused` are judged elsewhere."""
        self.check(rows)
        capture = self.capture or bool(self.garbled)
        misprinted, short_ends = (set(lines) - {excused} for lines in (self.misprinted, self.short_ends))
        if len(misprinted) > RARE_SHARE * rows:  # the format has changed
            misprinted = set()
        lost = sorted({*self.garbled, *(misprinted.union(self.short_rows) if capture else ())})
        doubtful = sorted((short_ends if capture else misprinted).difference(lost, self.short_rows))
        notices = []
        if lost:
            notices.append(f"{self.source}, line {listed(lost)}: is garbled or cut short, and counts as a missing row")
        if doubtful and len(doubtful) <= RARE_SHARE * rows:
            notices.append(
                f"{self.source}, line {listed(doubtful)}: a number has other decimals than the rest of its column, and "
                "is read as written; if the line was cut short, write NaN there"
            )
        return tuple(lost), tuple(notices)
