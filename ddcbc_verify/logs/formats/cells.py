"""The text of a cell as a number."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ddcbc_verify.core.errors import InvalidInput, excerpt
from ddcbc_verify.numerics.evaluate import Array

TEXT = math.inf
"""Stands for a cell that is neither a number nor a mark for a missing one (NaN)."""

_MISSING = re.compile(
    r"|[-–—?.*]+|[+-]?(?:nan|inf|infinity|∞|1\.#\w+)|nan\(\w*\)|n[./]?a\.?|<na>|nat|null|none|nil|missing|err|error"
    r"|#[\w/]+[!?]?|#+",
    re.IGNORECASE,
)
_SWITCH = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
_SIGNS = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "\ufeff": ""}
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict(zip("０１２３４５６７８９．－＋", "0123456789.-+", strict=True))
)
_EXPONENT = r"(?:[eEdD][+-]?[0-9]+)?"
_UNGROUPED = {mark: re.compile(rf"[+-]?(?:[0-9]+\{mark}?[0-9]*|\{mark}[0-9]+){_EXPONENT}") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}([ '{other}])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:\{mark}[0-9]*)?")
    for mark, other in (".,", ",.")
}
_TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Notation:
    """A column's decimal mark. Where it is `certain`, the other mark groups thousands.

    `guessed_from` is a cell whose mark was taken as decimal with nothing in the file to confirm it.
    """

    mark: str = "."
    certain: bool = False
    guessed_from: str = ""

    def ambiguity(self, cells: Sequence[str]) -> str:
        """How a cell was read that could be a thousand times larger or smaller, or nothing."""
        text = self.guessed_from
        if self.certain and ("," if self.mark == "." else ".") in "".join(cells):
            two_ways = filter(None, (_TWO_WAYS.fullmatch(_tidied(cell)) for cell in cells))
            text = next((found[0] for found in two_ways if found[1] != self.mark), "")
        return text and f"{text!r} is read as {self.number(text):g}; data.decimal settles what its mark means"

    def number(self, cell: str) -> float:
        text = _tidied(cell)
        if not _UNGROUPED[self.mark].fullmatch(text):
            grouped = _GROUPED[self.mark].fullmatch(text)
            if not grouped or (_TWO_WAYS.fullmatch(text) and not self.certain):
                return math.nan if _MISSING.fullmatch(text) else _SWITCH.get(text.lower(), TEXT)
            text = text.replace(grouped[1], "")
        return abs(value) if math.isinf(value := float(text.replace(",", ".").lower().replace("d", "e"))) else value

    def numbers(self, cells: Sequence[str]) -> Array:
        joined = "\n".join(cells)
        if "_" not in joined and (self.mark == "." or "." not in joined):
            try:
                values = np.array(joined.replace(self.mark, ".").split("\n"), dtype=np.float64)
                if len(values) == len(cells) and np.isfinite(values).all():
                    return values
            except ValueError:
                pass
        return np.array([self.number(cell) for cell in cells], dtype=np.float64)

    def complaint(self, cell: str) -> str:
        """Why `cell` is not a number here."""
        text = _tidied(cell)
        if _TWO_WAYS.fullmatch(text):
            return _two_ways(text)
        if _marks_of(text) - {self.mark} and self.mark not in _marks_of(text):
            return f"{excerpt(text)} does not use the decimal {_MARK_NAMES[self.mark]} of the rest of its column"
        return f"{excerpt(text)} is not a number; for a missing value, leave the cell empty or write NaN"


def is_number(cell: str) -> bool:
    return bool(_marks_of(_tidied(cell)))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(_tidied(cell)))


def notations(columns: Sequence[Sequence[str]], declared: str | None, separator: str, place: str) -> list[Notation]:
    """Each column's notation, from its own sample of cells, else from the others'. `1,234` alone settles nothing."""
    if declared:
        return [Notation(declared, certain=True)] * len(columns)
    own = [next((marks for cell in cells if len(marks := _marks_of(_tidied(cell))) == 1), None) for cells in columns]
    shown = {mark for marks in own for mark in marks or ()}
    return [
        Notation(min(marks), certain=True) if marks else _inferred(cells, shown, separator, place)
        for cells, marks in zip(columns, own, strict=True)
    ]


def _inferred(cells: Sequence[str], shown: set[str], separator: str, place: str) -> Notation:
    texts = [_tidied(cell) for cell in cells]
    doubtful = next(filter(None, map(_TWO_WAYS.fullmatch, texts)), None)
    if doubtful is None:
        return Notation("," if shown == {","} else ".")
    mark = doubtful[1]
    if shown == {mark}:
        return Notation(mark)
    # Semicolons are what spreadsheets write where the comma is the decimal mark. 987 beside 1.012 hints at thousands.
    beside_hundreds = any(re.fullmatch(r"[+-]?[1-9][0-9]{2}", text) for text in texts)
    if not shown and (not beside_hundreds if separator == ";" else mark == "."):
        return Notation(mark, guessed_from="" if separator in (",", "") else doubtful[0])
    raise InvalidInput(f"{place}: {_two_ways(doubtful[0])}")


def _two_ways(text: str) -> str:
    return f"the mark in {text!r} may be a decimal mark or group thousands; set data.decimal to 'point' or 'comma'"


def _marks_of(text: str) -> set[str]:
    """The decimal marks under which `text` is a number."""
    return {mark for mark in ".," if _UNGROUPED[mark].fullmatch(text) or _GROUPED[mark].fullmatch(text)}


def _tidied(cell: str) -> str:
    text = cell[:400] if cell.isascii() else cell[:400].translate(_SIGNS)
    return text.strip(" \t\n\"'\x1a\0") if len(cell) <= 400 else cell.strip()[:400] + "…" * (len(cell.strip()) > 400)
