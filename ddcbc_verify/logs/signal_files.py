"""One run from several files, with a signal or a few in each, joined row for row."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ddcbc_verify.core.errors import InvalidInput, excerpt, listed
from ddcbc_verify.logs.reader import read_log, survey_log
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.runs import JITTER, usual_period
from ddcbc_verify.logs.table import RUN_HEADINGS, Table, bare, matches, names_clock


def read_signal_files(paths: Sequence[Path], reading: Reading) -> Table:
    """`paths` has a file for each of `reading.columns`."""
    columns: dict[Path, list[int]] = {}
    for column, path in enumerate(paths):
        columns.setdefault(path, []).append(column)
    tables = [_read(path, own, reading) for path, own in columns.items()]
    first, length = tables[0], len(tables[0].lines)
    timed = [table for table in tables if table.times is not None and len(table.lines) == length]
    timed.sort(key=lambda table: not table.clock)  # a column before a serial monitor's time
    if reading.time is not None and not timed:
        raise InvalidInput(f"{listed([table.source for table in tables])}: none has the column {excerpt(reading.time)}")
    values = np.full((length, len(paths)), np.nan)
    notices = [notice for table in tables for notice in table.notices]
    garbled: set[int] = set()
    for table, own in zip(tables, columns.values(), strict=True):
        rows = len(table.lines)
        if rows == length - 1 and all(column in reading.acting_columns for column in own):
            notices.append(f"{table.source}: has one row fewer than {first.source}, which is taken to be the last")
        elif rows != length:
            raise InvalidInput(f"{table.source}: has {rows} rows of data, but {first.source} has {length}")
        _check_spacing(table, first)
        if timed and timed[0].clock and table.clock:
            _check_times(table, timed[0])
        values[:rows, own] = table.values
        garbled.update(first.lines[:rows][np.isin(table.lines, table.garbled)].tolist())
    runs = next((table.runs for table in tables if table.runs is not None and len(table.runs) == length), None)
    times, clock = (timed[0].times, timed[0].clock) if timed else (None, "")
    return replace(
        first, values=values, times=times, clock=clock, runs=runs, notices=tuple(notices), garbled=tuple(garbled)
    )


def _read(path: Path, columns: Sequence[int], reading: Reading) -> Table:
    """A file with a single signal needs no heading, and one that it has need not be the signal's name."""
    survey = survey_log(path, reading)
    headings, present = tuple(reading.columns[column] for column in columns), survey.numbers + survey.stamps
    time = reading.time if reading.time is not None and matches(present, [reading.time])[0] else None
    signals = [
        heading
        for heading in survey.numbers
        if not (names_clock(heading) or bare(heading) in RUN_HEADINGS or (time and matches([heading], [time])[0]))
    ]
    notices: tuple[str, ...] = ()
    is_unmapped = len(columns) == 1 and headings[0] == reading.name(columns[0]) and columns[0] < len(reading.signals)
    if is_unmapped and not matches(present, headings)[0]:
        if len(signals) != 1:
            raise InvalidInput(
                f"{path}: {excerpt(headings[0])} could be any of the columns {listed(list(map(excerpt, present)))}; "
                "choose one in data.columns, or set data.decimal if a comma is the decimal mark"
            )
        if signals[0] != "1":
            notices = (f"{path}: read {excerpt(headings[0])} from {excerpt(signals[0])}",)
        headings = (signals[0],)
    table = read_log(path, Reading(headings, time=time, decimal=reading.decimal, sheet=reading.sheet))
    if reading.time is not None and time is None:
        table = replace(table, times=None)
    return replace(table, notices=notices + table.notices)


def _check_spacing(table: Table, first: Table) -> None:
    """An empty line may be a missing value, after which the rows would no longer belong together."""
    rows = len(table.lines)
    gaps = [(steps := np.diff(t.lines[:rows])) > steps.min(initial=2 * t.lines_per_row) for t in (table, first)]
    for at in np.flatnonzero(gaps[0] != gaps[1])[:1]:
        odd, other = (table, first) if gaps[0][at] else (first, table)
        raise InvalidInput(
            f"{odd.source}, line {odd.lines[at] + 1}: is empty or text, but {other.source} has no such row there; "
            "remove it, or write NaN for a missing value"
        )


def _check_times(table: Table, timed: Table) -> None:
    if table.times is None or timed.times is None or not (period := usual_period(timed.times)):
        return
    for at in np.flatnonzero(np.abs(table.times - timed.times[: len(table.times)]) >= JITTER * period)[:1]:
        raise InvalidInput(
            f"{table.source}, line {table.lines[at]}: its time is not that of {timed.source}, line {timed.lines[at]}; "
            "the files are joined row for row, so they must be sampled together"
        )
