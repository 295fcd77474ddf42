"""Logs captured from a serial port: a monitor's time before each line, and values that carry their own labels."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ddcbc_verify.logs.formats.cells import is_missing, is_number
from ddcbc_verify.logs.formats.header import Row, is_comment
from ddcbc_verify.logs.formats.stamps import Clock
from ddcbc_verify.logs.table import Rows, names_clock
from ddcbc_verify.numerics.evaluate import Array

REGULAR_SHARE = 0.6
"""A kind of line belongs to every sample if it is at least this frequent beside the most frequent kind."""

_STAMP = r"(?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.:,]\d{1,6})?"
_PREFIX = re.compile(rf"\s*(?:({_STAMP}) ?-?> ?|\[({_STAMP})\] )")
_PAIR = re.compile(
    r"""[\s,;|>{"]*(?P<label>[^\W\d][^:=,;|\t"]{0,60}?)"?\s*[:=]\s*"""
    r"""(?P<value>[^\s,;|}]*(?:,\d[^\s,;|}]*)?(?:\ [^\s\d:=,;|]{1,8}(?=\ *(?:[,;|\t]|$)))?)"""
)
_LINE_END = " \t\n,;|}"
_UNIT = re.compile(r"(?<=[\d.]) ?[^\d\s.,+-][^\d.,]{0,7}$")


class Monitor:
    """Takes a serial monitor's `12:00:01.000 -> ` off each line, and keeps it as a clock."""

    def __init__(self) -> None:
        self.clock = Clock()
        self.blocks: list[Array] = []

    @staticmethod
    def wrote(lines: Sequence[str]) -> bool:
        filled = [line for line in lines if line.strip()]
        return 2 * sum(bool(_PREFIX.match(line)) for line in filled) > len(filled)

    def stripped(self, lines: Iterable[str]) -> Iterator[str]:
        stamps: list[str] = []
        for line in lines:
            prefix = _PREFIX.match(line)
            stamps.append(prefix[1] or prefix[2] if prefix else "")
            if len(stamps) == 10_000:
                self.blocks.append(self.clock.read(stamps))
                stamps = []
            yield line[prefix.end() :] if prefix else line
        self.blocks.append(self.clock.read(stamps))

    def times(self, lines: Rows) -> Array | None:
        return self.clock.seconds(np.concatenate(self.blocks)[lines - 1])


@dataclass(frozen=True)
class Labels:
    """`cycle` has the labels on each line of one sample, and `units` what follows each label's number."""

    cycle: tuple[tuple[str, ...], ...]
    units: dict[str, str]

    @property
    def headings(self) -> tuple[str, ...]:
        return tuple(self.units)

    def rows(self, lines: Iterable[str]) -> Iterator[Row]:
        """A row for each sample, from the first whole one on. A damaged one has too few cells, and text has one."""
        started, first, cells, due = False, 0, list[str](), 0
        for number, line in enumerate(lines, 1):
            if not line.strip() or is_comment([line]):
                continue
            pairs = _pairs(line)
            if due and not pairs.keys() >= set(self.cycle[due]):
                yield from [Row(first, [])] if started else []
                due = 0
            if not due:
                first, cells = number, []
            if pairs.keys() >= set(self.cycle[due]):
                cells += [self._number(label, pairs[label]) for label in self.cycle[due]]
                due = (due + 1) % len(self.cycle)
                if not due:
                    started = True
                    yield Row(first, cells)
            elif started:
                yield Row(number, [] if self._is_damaged(line) else ["text"])
        if due and started:
            yield Row(first, [])

    def _number(self, label: str, value: str) -> str:
        """A value that lacks its unit was cut short, or is in another."""
        unit = self.units[label]
        return value.removesuffix(unit) if value.endswith(unit) or is_missing(value) else f"{value} (no {unit.strip()})"

    def _is_damaged(self, line: str) -> bool:
        return any(word in self.units for word in re.findall(r"(\w+)\s*[:=]", line[:1000])) or not line[0].isalpha()


def labels_in(lines: Sequence[str]) -> Labels | None:
    """The labels of a log whose lines are mostly like `t:0,x:0.2` or `x=0.2`."""
    filled = [line for line in lines if line.strip() and not is_comment([line])]
    parsed = [_pairs(line) for line in filled]
    parsed = [pairs if any(is_number(_UNIT.sub("", value)) for value in pairs.values()) else {} for pairs in parsed]
    counts = Counter(frozenset(pairs) for pairs in parsed if pairs)
    most = max(counts.values(), default=0)
    regular = {kind for kind, count in counts.items() if count >= max(2, REGULAR_SHARE * most)}
    samples = [at for at, pairs in enumerate(parsed) if frozenset(pairs) in regular]
    if not samples or 2 * len(samples) <= len(filled) - samples[0]:
        return None
    cycle = list({frozenset(parsed[at]): tuple(parsed[at]) for at in samples}.values())
    # A capture may start within a sample. A time in the middle of the cycle shows where one starts.
    start = next((at for at, labels in enumerate(cycle[:-1]) if names_clock(labels[0])), 0)
    cycle = cycle[start:] + cycle[:start]
    labels = [label for line in cycle for label in line]
    if len(set(labels)) < len(labels):
        return None
    values = {label: [parsed[at][label] for at in samples if label in parsed[at]] for label in labels}
    return Labels(tuple(cycle), {label: _usual_unit(values[label]) for label in labels})


def _usual_unit(values: Sequence[str]) -> str:
    return Counter(unit[0] if (unit := _UNIT.search(value)) else "" for value in values).most_common(1)[0][0]


def _pairs(line: str) -> dict[str, str]:
    """Label → value, or nothing unless the line is made of such pairs, each label once."""
    text, pairs, at = line.rstrip(_LINE_END), {}, 0
    while at < len(text):
        pair = _PAIR.match(text, at)
        if not pair or pair["label"] in pairs:
            return {}
        pairs[pair["label"]], at = pair["value"], pair.end()
    return pairs
