"""A value from a case or claim, with the place to name when it is wrong."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ddcbc_verify.core.claim import INFINITE, MAX_HORIZON, Horizon
from ddcbc_verify.core.errors import InvalidInput, excerpt, near_miss
from ddcbc_verify.core.expressions import Expression, Number, parse_expression
from ddcbc_verify.core.numbers import brief, parse_number

MAX_NESTING = 20
MAX_MAGNITUDE = 10**100
"""Keeps the squares and products of a case's numbers within floating point."""

_TYPESET = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "²": "^2", "³": "^3", "≤": "<=", "≥": ">="}
    | dict.fromkeys("“”„‘’\u200b\ufeff", "")
)
_INFINITY = re.compile(r"([+-]?)(?:\.?inf|infinity|infinite|oo|∞)", re.IGNORECASE)


@dataclass(frozen=True)
class Entry:
    """Text, a list, or a mapping as (key, value) pairs. A scalar stays text until its meaning is known."""

    content: str | list[Entry] | tuple[tuple[Entry, Entry], ...]
    place: str = ""
    path: str = ""

    def error(self, cause: str) -> InvalidInput:
        return InvalidInput(": ".join(part for part in (self.place, self.path, cause) if part))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this entry's place to an error from code that does not know it."""
        try:
            yield
        except InvalidInput as error:
            raise self.error(str(error)) from None

    @property
    def is_null(self) -> bool:
        return self.content in ("", "~", "null", "Null", "NULL", "None")

    @property
    def is_list(self) -> bool:
        return isinstance(self.content, list)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.content, tuple)

    @property
    def infinite_sign(self) -> int:
        """1 or −1 for a spelling of infinity, else 0."""
        match = _INFINITY.fullmatch(self.plain()) if isinstance(self.content, str) else None
        return 0 if not match else -1 if match[1] == "-" else 1

    def items(self) -> list[Entry]:
        """The entries of a list. Anything else stands for a list of one."""
        if isinstance(self.content, list):
            return [Entry(item.content, item.place, self.path) for item in self.content]
        return [] if self.is_null else [self]

    def by_name(self, known: Sequence[str], kind: str, *, any_case: bool = False) -> dict[str, Entry]:
        """The entries of a mapping whose keys are among `known`."""
        if self.is_null:
            return {}
        if not isinstance(self.content, tuple):
            spacing = "; put a space after ':'" if isinstance(self.content, str) and ":" in self.content else ""
            raise self.error(f"expected '{kind}: value' pairs, not {self._shown()}{spacing}")
        spellings = {name.casefold() if any_case else name: name for name in known}
        found: dict[str, Entry] = {}
        for key, value in self.content:
            here = Entry(key.content, key.place, self.path)
            word = here.plain()
            name = spellings.get(word.casefold() if any_case else word)
            if name is None:
                raise here.error(f"unknown {kind} {excerpt(word)}{_advice(word, known)}")
            if name in found:
                raise here.error(f"duplicate {kind} {name!r}")
            found[name] = Entry(value.content, value.place, f"{self.path}.{name}" if self.path else name)
        return found

    def fields(self, known: Sequence[str], required: Sequence[str] = ()) -> dict[str, Entry]:
        """A section with fixed keys. A key without a value counts as left out."""
        found = {key: entry for key, entry in self.by_name(known, "key", any_case=True).items() if not entry.is_null}
        for key in required:
            if key not in found:
                raise self.error(f"the key {key!r} is missing or empty")
        return found

    def text(self) -> str:
        if not isinstance(self.content, str):
            raise self.error(f"expected a single value, not {self._shown()}")
        return self.content.strip()

    def plain(self) -> str:
        """The text with a word processor's signs and quotes undone."""
        return unicodedata.normalize("NFC", self.text()).translate(_TYPESET).strip()

    def choice(self, known: Sequence[str]) -> str:
        word = self.plain().casefold().replace("_", "-")
        if word not in known:
            raise self.error(f"{excerpt(self.text())} is not one of {', '.join(known)}{near_miss(word, known)}")
        return word

    def expression(self, names: Sequence[str]) -> Expression:
        text = " ".join(self.plain().split())
        with self.blamed():
            return parse_expression(text, names)

    def number(self) -> Fraction:
        """A decimal exactly as written, `p/q`, or arithmetic on such numbers."""
        text = self.plain()
        with self.blamed():
            value = _rational(text)
        if not has_workable_size(value):
            raise self.error(f"{brief(value)} is beyond the limits of 1e-100 to 1e100 on a number's size")
        return value

    def whole(self, least: int, most: int) -> int:
        value = self.number()
        if value.denominator != 1 or not least <= value <= most:
            raise self.error(f"expected a whole number from {least} to {most}, not {excerpt(self.text())}")
        return int(value)

    def between(self, low: int, high: int) -> Fraction:
        value = self.number()
        if not low < value < high:
            raise self.error(f"expected a number strictly between {low} and {high}, not {excerpt(self.text())}")
        return value

    def horizon(self) -> Horizon:
        if self.infinite_sign > 0:
            return INFINITE
        if self.plain()[:1].isalpha():
            raise self.error(f"expected a number of steps or 'infinite', not {excerpt(self.text())}")
        return self.whole(0, MAX_HORIZON)

    def _shown(self) -> str:
        return excerpt(self.content) if isinstance(self.content, str) else "a list" if self.is_list else "a mapping"


def has_workable_size(value: Fraction) -> bool:
    return value == 0 or Fraction(1, MAX_MAGNITUDE) <= abs(value) <= MAX_MAGNITUDE


def entry_of(value: Any, path: str = "", depth: int = 0) -> Entry:
    """Python values as a file would give them. A float means its shortest decimal."""
    if depth > MAX_NESTING:
        raise InvalidInput(f"values are nested deeper than the limit of {MAX_NESTING}")
    if isinstance(value, Mapping):
        pairs = ((entry_of(key, "", depth + 1), entry_of(item, "", depth + 1)) for key, item in value.items())
        return Entry(tuple(pairs), path=path)
    if getattr(value, "ndim", 0) == 1:
        value = list(value)  # NumPy's own scalars, so that a float32 0.1 is 0.1
    elif shape := getattr(value, "shape", ()):
        value = [row[0] for row in value.tolist()] if shape[1:] == (1,) else value.tolist()  # a column is a vector
    if isinstance(value, list | tuple):
        return Entry([entry_of(item, "", depth + 1) for item in value], path=path)
    if hasattr(value, "free_symbols"):
        from ddcbc_verify.case.symbolic import sympy_text

        return Entry(sympy_text(value), path=path)
    try:
        return Entry("" if value is None else str(value), path=path)
    except ValueError:
        raise InvalidInput("a number has too many digits") from None


def _rational(text: str) -> Fraction:
    try:
        return parse_number(text)
    except InvalidInput as error:
        refusal = error
    if re.fullmatch(r"[+-]?[\d.]+,[\d.,]+(?:[eE][+-]?\d+)?", text):
        raise InvalidInput(f"{excerpt(text)} is not a number: write a decimal point, and no thousands separator")
    try:
        tree = parse_expression(text, ()).tree
    except InvalidInput:
        raise refusal from None
    if not isinstance(tree, Number):
        raise InvalidInput(f"{excerpt(text)} has no exact decimal value; write the decimal that you mean")
    return tree.value


def _advice(word: str, known: Sequence[str]) -> str:
    if ":" in word:
        return "; put a space after ':'"
    if word.isdigit():
        return "; numbers take a decimal point, not a comma"
    return near_miss(word, known) or f"; expected one of {', '.join(known[:12])}{', …' * (len(known) > 12)}"
