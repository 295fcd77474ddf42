"""Dates, times of day and durations as seconds. Only their differences matter."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from ddcbc_verify.logs.formats.cells import TEXT, is_missing
from ddcbc_verify.numerics.evaluate import Array

DAY = 86400.0
MAX_LENGTH = 100

_CLOCK = re.compile(
    r"(?:(?<![\d:.])(\d+):)?(?<![\d.])(\d\d?):(\d\d(?:[.,]\d+)?)(?::(\d{3})\b)?"
    r"\s*(?:([ap])\.?m\.?)?\s*(?:z|utc|gmt)?\s*(?:([+-]\d\d):?(\d\d)?$)?",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d{1,4}[-/. ]+(?:\d\d?|[A-Za-z]{3,9})[-/., ]+\d{1,4}|[A-Za-z]{3,9}\.? \d\d?,? \d{4}")
_DATE_FORMATS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d", "%Y%m%d"),
    *("%d %b %Y", "%b %d %Y", "%d %b %y", "%Y %b %d"),
)
_DURATION = re.compile(r"([0-9]+\.?[0-9]*(?:e[+-]?[0-9]+)?) ?(ms|s|sec|min|h|hr|days?)", re.IGNORECASE | re.ASCII)
_SECONDS_IN = {"ms": 0.001, "s": 1, "sec": 1, "min": 60, "h": 3600, "hr": 3600, "day": DAY, "days": DAY}
_DATE_PART = re.compile(r"\d+|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)


def is_stamp(cell: str) -> bool:
    text = cell.strip()
    return len(text) < MAX_LENGTH and bool(_CLOCK.search(text) or _DATE.fullmatch(text) or _DURATION.fullmatch(text))


class Clock:
    """Reads one column of stamps block by block. The order of day and month is settled only at the end."""

    def __init__(self) -> None:
        self.dates: dict[str, int] = {}

    def read(self, cells: Sequence[str]) -> Array:
        """Rows of (seconds within the day, number of the date)."""
        return np.array([self._stamp(cell.strip()) for cell in cells], dtype=np.float64).reshape(-1, 2)

    def seconds(self, stamps: Array) -> Array | None:
        """What `read` gave, as seconds; `None` if no one format fits every date."""
        within, numbers = np.where(stamps[:, 0] == TEXT, np.nan, stamps[:, 0]), stamps[:, 1].astype(np.int64)
        used = np.unique(numbers[np.isfinite(within)])
        texts = list(self.dates)
        if not any(texts[number] for number in used):
            return np.asarray(within + DAY * np.cumsum(np.diff(within, prepend=within[:1]) < -0.9 * DAY))
        readings = []
        for form in _DATE_FORMATS:
            with suppress(ValueError):
                readings.append([datetime.strptime(_date_words(texts[number]), form).toordinal() for number in used])
        if not readings:
            return None
        # 01/02 then 02/02 is a night, not a month.
        ordinals = np.array(min(readings, key=lambda days: max(days) - min(days)))
        days = np.zeros(len(texts))
        days[used] = ordinals - ordinals.min()
        return within + DAY * days[numbers]

    def _stamp(self, text: str) -> tuple[float, int]:
        clock = _CLOCK.search(text) if len(text) < MAX_LENGTH else None
        if not clock and not is_stamp(text):
            return math.nan if is_missing(text) else TEXT, 0
        date = text[: clock.start()] + " " + text[clock.end() :] if clock else text
        seconds = _seconds(clock) if clock else 0.0
        if duration := _DURATION.fullmatch(date.strip()):  # MATLAB's `0.1 sec`, or the start of `0 days 00:00:01`
            seconds, date = seconds + float(duration[1]) * _SECONDS_IN[duration[2].lower()], ""
        return seconds, self.dates.setdefault(date.strip(), len(self.dates))


def _seconds(clock: re.Match[str]) -> float:
    first, second, third, millis, half, zone_hours, zone_minutes = clock.groups(default="")
    last = float(third.replace(",", "."))
    if first:
        hours, rest = int(first), int(second) * 60 + last
    elif third.isdigit():  # h:mm
        hours, rest = int(second), last * 60
    else:  # mm:ss.f
        hours, rest = 0, int(second) * 60 + last
    if half:
        hours = hours % 12 + 12 * (half.lower() == "p")
    zone = int(zone_hours or 0) * 3600 + int(zone_hours[:1] + (zone_minutes or "0")) * 60
    return hours * 3600 + rest + int(millis or 0) / 1000 - zone


def _date_words(text: str) -> str:
    return " ".join(_DATE_PART.findall(text))
