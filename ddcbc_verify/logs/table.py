"""A log's rows as numbers, whatever file they came from, and the matching of names to its headings."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.errors import InvalidInput, excerpt, listed, near_miss
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.numerics.evaluate import Array

Mask = NDArray[np.bool_]
Rows = NDArray[np.int64]

CLOCK_HEADINGS = ("time", "timestamp", "datetime", "times", "seconds", "step", "sample", "t", "k")
COUNTER_HEADINGS = ("step", "sample", "k")
RUN_HEADINGS = ("run", "runid", "trial", "experiment", "episode", "trajectory")

_CLOCK_HEADING = re.compile(
    r"(?:t|.*time|.*timestamp|zeit|elapsed)(?:[mun]?s|secs?|seconds|min|h|utc)?|date|datum|tout|millis|micros"
)
_UNIT = re.compile(r"(?<=\S)\s*(?:\(.*\)|\[.*\]|\{.*\}|/.+|,.+|\sin\s\S+)$")


@dataclass(frozen=True, eq=False)
class Table:
    """`values` has one column for each heading asked for, with NaN where a value is missing.

    `lines` numbers the rows as the file does, so a jump in it marks empty rows or text between them.
    """

    source: str
    values: Array
    lines: Rows
    times: Array | None = None
    runs: Array | None = None
    notices: tuple[str, ...] = ()
    clock: str = ""
    """The heading of `times`, if they are from a column."""
    garbled: tuple[int, ...] = ()
    """The lines of the rows that are missing because they were damaged, as a notice says."""
    lines_per_row: int = 1


@dataclass(frozen=True)
class Selection:
    """The positions, among a log's headings, of ζ, of the time, and of a label that tells runs apart."""

    values: tuple[int, ...]
    time: int | None
    run: int | None
    notices: tuple[str, ...]


@dataclass(frozen=True)
class Survey:
    """The headings of a log's columns of numbers and of dates or times, and the worksheet that they are on."""

    numbers: tuple[str, ...]
    stamps: tuple[str, ...] = ()
    sheet: str | None = None


def without_unit(heading: str) -> str:
    return _UNIT.sub("", _spaced(heading))


def bare(heading: str) -> str:
    """A heading's letters and digits, without its unit and in lower case."""
    return _letters(without_unit(heading))


def names_clock(heading: str) -> bool:
    return bare(heading) in CLOCK_HEADINGS or bool(_CLOCK_HEADING.fullmatch(bare(heading)))


@lru_cache(maxsize=2**15)
def _spaced(heading: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", heading[:300]).replace("\ufeff", "").split()).strip("\"'“”‘’")


def _letters(heading: str) -> str:
    return re.sub(r"[\s_.()\[\]]", "", _spaced(heading).casefold())


# From the strictest likeness to the loosest: how a heading is reduced, and how the name looked for is.
_LIKENESSES: tuple[tuple[Callable[[str], str], Callable[[str], str]], ...] = (
    (_spaced, _spaced),
    (without_unit, _spaced),
    (_letters, _letters),
    (bare, _letters),
)


def matches(headings: Sequence[str], wanted: Sequence[str]) -> list[list[int]]:
    """For each name, the positions of the headings most like it. A heading goes to its closest name alone."""
    found: list[list[int]] = [[] for _ in wanted]
    for of_heading, of_name in _LIKENESSES:
        if all(found):
            break
        taken = {position for positions in found for position in positions}
        free: dict[str, list[int]] = {}
        for position, heading in enumerate(headings):
            if position not in taken and heading.strip():
                free.setdefault(of_heading(heading), []).append(position)
        found = [positions or free.get(of_name(name), []) for positions, name in zip(found, wanted, strict=True)]
    return found


def wanted_headings(reading: Reading) -> tuple[str, ...]:
    return reading.columns if reading.time is None else (*reading.columns, reading.time)


def select(headings: Sequence[str], reading: Reading, place: str, *, numbered: bool = False) -> Selection:
    """Where the columns are `numbered`, a number that is no heading is a position, counted from 1."""
    wanted = wanted_headings(reading)
    numbered = numbered and not any(heading.strip().isdigit() for heading in headings)
    takers: dict[int, str] = {}
    for name, positions in zip(wanted, matches(headings, wanted), strict=True):
        if not positions and numbered and re.fullmatch("[1-9][0-9]{0,8}", name) and int(name) <= len(headings):
            positions = [int(name) - 1]
        if not positions:
            raise _no_column(name, headings, place)
        if len(positions) > 1:
            rivals = " and ".join(f"{excerpt(headings[at])} (column {at + 1})" for at in positions[:2])
            choice = "give its number" if numbered else "choose"
            raise InvalidInput(f"{place}: {excerpt(name)} could be {rivals}; rename one, or {choice} in data.columns")
        if positions[0] in takers:
            rival = excerpt(takers[positions[0]])
            raise InvalidInput(f"{place}: {rival} and {excerpt(name)} both mean column {positions[0] + 1}")
        takers[positions[0]] = name
    # What looks like a unit may be a qualifier, as in `x (set point)`, so every match but the same text is reported.
    loose = [
        f"{excerpt(name)} from {excerpt(headings[at].strip())}"
        for at, name in takers.items()
        if _spaced(name) != _spaced(headings[at])
    ]
    notices = (f"{place}: read {listed(loose)}",) if loose else ()
    chosen = list(takers)
    spare = {bare(heading): at for at, heading in reversed(list(enumerate(headings))) if at not in takers}
    clocks = (spare[name] for name in (*CLOCK_HEADINGS, *spare) if name in spare and names_clock(name))
    time = chosen.pop() if reading.time is not None else next(clocks, None)
    return Selection(tuple(chosen), time, next((spare[name] for name in RUN_HEADINGS if name in spare), None), notices)


def _no_column(name: str, headings: Sequence[str], place: str) -> InvalidInput:
    present = [heading.strip() for heading in headings if heading.strip()]
    advice = near_miss(name, present) or "; data.columns maps a name to its column"
    return InvalidInput(f"{place}: no column {excerpt(name)} among {listed(list(map(excerpt, present)), 12)}{advice}")
