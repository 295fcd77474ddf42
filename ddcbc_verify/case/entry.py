"""A value from a case or claim, with the place to name when it is wrong."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from ddcbc_verify.case.typeset import as_typed
from ddcbc_verify.core.claim import INFINITE, MAX_HORIZON, Duration, Horizon
from ddcbc_verify.core.errors import InvalidInput, excerpt, near_miss
from ddcbc_verify.core.expressions import Expression, Number, parse_expression
from ddcbc_verify.core.numbers import brief, format_number, parse_number
from ddcbc_verify.core.sets import Bounds

MAX_NESTING = 20
MAX_NOTICES = 8
MAX_MAGNITUDE = 10**100
"""Keeps the squares and products of a case's numbers within floating point."""

_TOWER = re.compile(r"(?:\^|\*\*)[-+\s]*(?:[\w.]+|\w*\([^()]*\))\s*(?:\^|\*\*)")
_INFINITY = re.compile(r"([+-]?)(?:\.?inf|infinity|infinite|oo|∞)", re.IGNORECASE)
_HOMES = {
    "state|input|initial|unsafe|domain": "goes under 'sets'",
    "safe": "is written sets.state, where the states must stay",
    "horizon|reach": "goes under 'require'",
    "file|columns|next|rates|shift|skip|every|average|simulate": "goes under 'data'",
    "past|disturbances|parameters|equations|noise|rms|tolerance|period": "goes at the top level of the case",
    "dt|ts": "is written 'period', with 'time: continuous'; otherwise time counts steps",
    "law|controller": "goes in a claim file, as 'law', for 'check'",
}
"""For a key in the wrong section, where the nearest spelling may even mean the opposite."""


@dataclass(frozen=True)
class Entry:
    """Text, a list, or a mapping as (key, value) pairs. A scalar stays text until its meaning is known."""

    content: str | list[Entry] | tuple[tuple[Entry, Entry], ...]
    place: str = ""
    path: str = ""
    notices: list[str] = field(default_factory=list, compare=False)
    """How what was in doubt has been read. The entries taken from this one add to the same list."""

    def notice(self, text: str) -> None:
        self.notices.append(str(self.error(text)))

    def reported(self) -> tuple[str, ...]:
        """The notices so far, each once, and no more than a person would read."""
        notices = list(dict.fromkeys(self.notices))
        if len(notices) > MAX_NOTICES:
            notices[MAX_NOTICES:] = [f"and {len(notices) - MAX_NOTICES} more notices about how the keys were read"]
        return tuple(notices)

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
            return [Entry(item.content, item.place, self.path, self.notices) for item in self.content]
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
                raise here.error(f"unknown {kind} {excerpt(word)}{_advice(word, known, kind)}")
            if name in found:
                raise here.error(f"duplicate {kind} {name!r}")
            found[name] = Entry(value.content, value.place, f"{self.path}.{name}" if self.path else name, self.notices)
        return found

    def fields(self, known: Sequence[str], required: Sequence[str] = ()) -> dict[str, Entry]:
        """A section with fixed keys. A key without a value counts as left out."""
        given = self.by_name(known, "key", any_case=True)
        for entry in given.values():
            if entry.content == "" and entry.place:
                entry.notice("has no value, and counts as left out")
        found = {key: entry for key, entry in given.items() if not entry.is_null}
        for key in required:
            if key not in found:
                raise self.error(f"the key {key!r} is missing or empty")
        return found

    def names(self) -> tuple[str, ...]:
        """The keys of a mapping, the items of a list, or the words of a text."""
        if isinstance(self.content, tuple):
            return tuple(Entry(key.content, key.place, self.path).plain() for key, _ in self.content)
        if self.is_list or self.is_null:
            return tuple(item.plain() for item in self.items())
        return tuple(self.plain().replace(",", " ").split())

    def text(self) -> str:
        if not isinstance(self.content, str):
            raise self.error(f"expected a single value, not {self._shown()}")
        return self.content.strip()

    def plain(self) -> str:
        """The text with a word processor's signs and quotes undone."""
        if (text := self.text()).isascii():
            return text
        with self.blamed():
            return as_typed(text)

    def choice(self, known: Sequence[str]) -> str:
        word = self.plain().casefold().replace("_", "-")
        if word not in known:
            raise self.error(f"{excerpt(self.text())} is not one of {', '.join(known)}{near_miss(word, known)}")
        return word

    def expression(self, positions: Mapping[str, int]) -> Expression:
        text = " ".join(self.plain().split())
        with self.blamed():
            expression = parse_expression(text, positions)
        self.report_towers()
        return expression

    def report_towers(self) -> None:
        """MATLAB and spreadsheets group a power of a power to the left."""
        if _TOWER.search(self.plain()):
            self.notice(f"in {excerpt(self.plain())}, a^b^c is read as a^(b^c); brackets say which is meant")

    def number(self) -> Fraction:
        """A decimal exactly as written, `p/q`, or arithmetic on such numbers."""
        text = self.plain()
        with self.blamed():
            value = _rational(text)
        self.report_towers()
        if not has_workable_size(value):
            raise self.error(f"{brief(value)} is beyond the limits of 1e-100 to 1e100 on a number's size")
        return value

    def positive(self) -> Fraction:
        if (value := self.number()) <= 0:
            raise self.error(f"expected a positive number, not {excerpt(self.text())}")
        return value

    def range(self) -> Bounds:
        """[low, high], where null or an infinity leaves a side open."""
        if not self.is_list:
            raise self.error(f"expected [low, high], not {self._shown()}")
        ends = self.items()
        if len(ends) != 2:
            commas = "; numbers take a decimal point, not a comma" if len(ends) in (3, 4) else ""
            raise self.error(f"expected two values, [low, high], but found {len(ends)}{commas}")
        signs = [end.infinite_sign for end in ends]
        if signs[0] > 0 or signs[1] < 0:
            raise self.error("the bounds are reversed; write [low, high]")
        low, high = (None if end.is_null or sign else end.number() for end, sign in zip(ends, signs, strict=True))
        if low is not None and high is not None and low > high:
            shown = f"[{format_number(low)}, {format_number(high)}]"
            raise self.error(f"the bounds {shown} are reversed; write [low, high]")
        return low, high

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

    def duration(self, *, continuous: bool) -> Duration:
        """In steps, or in continuous time in the model's own unit."""
        if not continuous or self.infinite_sign > 0:
            return self.horizon()
        if self.plain()[:1].isalpha() or not 0 <= self.number() <= MAX_HORIZON:
            raise self.error(f"expected a time from 0 to {MAX_HORIZON:.0e} or 'infinite', not {excerpt(self.text())}")
        return self.number()

    def _shown(self) -> str:
        return excerpt(self.content) if isinstance(self.content, str) else "a list" if self.is_list else "a mapping"


def has_workable_size(value: Fraction) -> bool:
    return value == 0 or Fraction(1, MAX_MAGNITUDE) <= abs(value) <= MAX_MAGNITUDE


def entry_of(value: Any, path: str = "", depth: int = 0) -> Entry:
    """Python values as a file would give them. A float means its shortest decimal."""
    if depth > MAX_NESTING:
        raise InvalidInput(f"values are nested deeper than the limit of {MAX_NESTING}")
    labelled = getattr(value, "ndim", 0) == 1 and hasattr(value, "keys")  # a pandas Series goes by its names, if any
    if isinstance(value, Mapping) or (labelled and all(isinstance(key, str) for key in value.index)):
        pairs = ((entry_of(key, "", depth + 1), entry_of(item, "", depth + 1)) for key, item in value.items())
        return Entry(tuple(pairs), path=path)
    if getattr(value, "ndim", 0) == 1:
        value = list(value)  # NumPy's own scalars, so that a float32 0.1 is 0.1
    elif hasattr(value, "columns"):
        raise InvalidInput("a data frame can only be a log; give any other key a mapping, a list or an array")
    elif shape := getattr(value, "shape", ()):
        value = [[value[i, j] for j in range(shape[1])] for i in range(shape[0])] if len(shape) == 2 else value.tolist()
        value = [row[0] for row in value] if shape[1:] == (1,) else value  # a column is a vector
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


def _advice(word: str, known: Sequence[str], kind: str) -> str:
    if ":" in word:
        return "; put a space after ':'"
    if (past := re.fullmatch(r"(\w+)\(-([0-9]+)\)", word)) and {past[1], "where"} <= {*known}:
        return f"; a set can name it once the case has 'past: {{{past[1]}: {past[2]}}}'"
    if word.isdigit():
        return "; numbers take a decimal point, not a comma"
    for keys, home in _HOMES.items() if kind == "key" and f"{word}s" not in known else ():
        if re.fullmatch(keys, word.casefold()):
            return f"; it {home}"
    return near_miss(word, known) or f"; expected one of {', '.join(known[:12])}{', …' * (len(known) > 12)}"
