"""Tables as steps: shift the signals, skip rows, join the rows of each step, and add the past values."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import InvalidInput, excerpt, listed
from ddcbc_verify.logs.holds import Holds, any_within
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.runs import Record, record_of
from ddcbc_verify.logs.table import COUNTER_HEADINGS, Mask, Rows, Table, bare
from ddcbc_verify.numerics.evaluate import Array

MAX_NOTICES = 12


class _Steps(NamedTuple):
    """One table's steps. `starts` counts rows from the first that is not skipped."""

    starts: Rows
    signals: Array
    successors: Array
    next_inputs: Array
    follows: Mask
    crosses_pause: Mask


def assemble(
    tables: Sequence[Table], skips: Sequence[int], reading: Reading, confirms: Callable[[Log, Mask], bool] | None = None
) -> tuple[Log, tuple[str, ...]]:
    """The log, and notices of what split its runs or cost it steps.

    Empty rows end a run, unless `confirms(log, steps across them)` finds that the numbers show otherwise.
    """
    records = [record_of(table, skip, reading) for table, skip in zip(tables, skips, strict=True)]
    mixed_rates = _compare_periods(records, reading)
    log, notices = (
        _across_pauses(records, reading, confirms) or _log([record.split_at_pauses() for record in records], reading)
    )[:2]
    notices = mixed_rates + notices
    if len(notices) > MAX_NOTICES:
        notices[MAX_NOTICES:] = [f"and {len(notices) - MAX_NOTICES} more notices about the logs"]
    return log, tuple(notices)


def _compare_periods(records: Sequence[Record], reading: Reading) -> list[str]:
    """An error with `data.time`. Without it the clocks may be in different units, so a notice."""
    timed = [(record.table.source, record.period) for record in records if record.period]
    for source, period in timed[1:] if not (reading.continuous or reading.rates or reading.next_states) else ():
        if not _is_like(period, timed[0][1]):
            fault = (
                f"{source}: is sampled every {period:.6g}, but {timed[0][0]} every {timed[0][1]:.6g}; "
                "all runs need the same sampling time"
            )
            if reading.time is not None:
                raise InvalidInput(fault)
            return [f"{fault}, and these are taken to have it"]
    return []


def _is_like(period: float, other: float) -> bool:
    return 0.8 < period / other < 1.25


def _across_pauses(
    records: Sequence[Record], reading: Reading, confirms: Callable[[Log, Mask], bool] | None
) -> tuple[Log, list[str]] | None:
    paused = [record for record in records if len(record.pause_lines)]
    if confirms is None or not paused:
        return None
    try:
        log, notices, doubtful = _log(records, reading)
        if not confirms(log, doubtful):
            return None
    except InvalidInput:
        return None
    return log, notices + [
        f"{record.table.source}: the run goes on across the empty or text rows after line "
        f"{listed(record.pause_lines.tolist())}, since the steps across them fit the others"
        for record in paused
    ]


def _log(records: Sequence[Record], reading: Reading) -> tuple[Log, list[str], Mask]:
    """The log, its notices, and which of its steps cross a pause."""
    notices: list[str] = []
    parts = []
    for number, record in enumerate(records):
        notices += record.notices
        values = _shifted(record, reading)[record.skip :]
        if reading.next_states or reading.rates:
            steps = _single_rows(record, values, reading)
        else:
            steps = _joined_rows(record, values, reading, notices)
        if reading.continuous and not reading.rates:
            moves = steps.successors - steps.signals[:, : len(reading.states)]
            steps = steps._replace(successors=moves / _durations(record, steps.starts, reading, notices))
        origins = np.column_stack([np.full(len(steps.starts), number), record.table.lines[record.skip + steps.starts]])
        parts.append((steps.signals, steps.successors, steps.next_inputs, origins, steps.follows, steps.crosses_pause))
    signals, successors, next_inputs, origins, follows, doubtful = map(np.concatenate, zip(*parts, strict=True))
    sources = tuple(record.table.source for record in records)
    derivatives = "measured" if reading.rates else "quotients" if reading.continuous else None
    averaged = reading.average and reading.every > 1
    log = Log(signals, successors, next_inputs, sources, origins, follows, averaged, derivatives)
    depth = max((lag for _, lag in reading.past), default=0)
    if depth:
        log, kept = _with_past(log, reading, depth)
        doubtful = any_within(doubtful, kept - depth, depth + 1)
    if not len(log):
        rows = 1 if reading.next_states or reading.rates else (depth + 1) * reading.every + 1
        causes = "".join(f". {notice}" for notice in notices[:MAX_NOTICES])
        raise InvalidInput(f"{listed(sources)}: there is no step, which takes {rows} full rows in a run{causes}")
    first_row = int(np.searchsorted(records[0].table.lines, log.origins[0, 1])) if not log.origins[0, 0] else 0
    shift = listed([f"{reading.name(column)}: {rows}" for column, rows in reading.shifts if rows]) or None
    return replace(log, every=reading.every, first_row=first_row, shift=shift), notices, doubtful


def _shifted(record: Record, reading: Reading) -> Array:
    """A value that would have to come from another run is missing."""
    values = record.table.values.copy() if reading.shifts else record.table.values
    run, rows = np.concatenate([[0], np.cumsum(record.breaks)]), np.arange(len(values))
    for column, shift in reading.shifts:
        origin = np.clip(rows + shift, 0, len(values) - 1)
        found = (origin == rows + shift) & (run[origin] == run)
        has_rate = reading.rates and column < len(reading.states)
        for moved in (column, len(reading.signals) + column) if has_rate else (column,):
            values[:, moved] = np.where(found, values[origin, moved], np.nan)
    return values


def _single_rows(record: Record, values: Array, reading: Reading) -> _Steps:
    """Each row holds its own next states or derivatives."""
    starts = np.arange(0, len(values), reading.every)
    starts = starts[~np.isnan(values[starts]).any(axis=1)]
    signals, successors = np.hsplit(values[starts], [len(reading.signals)])
    follows = _adjacent(starts, reading.every)
    run = np.concatenate([[0], np.cumsum(record.breaks[record.skip :])])
    follows[1:] &= np.diff(run[starts]) == 0
    if reading.next_states:
        follows[1:] &= (successors[:-1] == signals[1:, : len(reading.states)]).all(axis=1)
    next_inputs = _of_next_step(signals[:, reading.input_columns], follows)
    return _Steps(starts, signals, successors, next_inputs, follows, np.zeros_like(follows))


def _joined_rows(record: Record, values: Array, reading: Reading, notices: list[str]) -> _Steps:
    """Each step runs from one row to the `every`-th after it."""
    every, states, inputs = reading.every, len(reading.states), reading.input_columns
    starts = np.arange(max(len(values) - every, 0))
    holds = Holds(record, values, reading) if every > 1 else None
    if holds:
        starts = starts[holds.phases[: len(starts)] == 0]
    missing = np.isnan(values)
    throughout = np.asarray((missing if reading.average else missing[:, : inputs.stop]).any(axis=1))
    lost = any_within(throughout, starts, every) | any_within(record.breaks[record.skip :], starts, every)
    starts = starts[~(lost | missing[starts].any(axis=1) | missing[starts + every, :states].any(axis=1))]
    if holds and not reading.average:
        starts, strays = holds.held(starts)
        notices += strays
    signals, ends, follows = values[starts], values[starts + every], _adjacent(starts, every)
    next_inputs = ends[:, inputs]
    if holds and reading.average and len(starts):
        # As a mean of differences, an input that is held keeps its value to the last digit.
        within = values[starts[:, None] + np.arange(every), states:]
        signals[:, states:] += (within - within[:, :1]).mean(axis=1)
        next_inputs = _of_next_step(signals[:, inputs], follows)
    crossing = any_within(record.pauses[record.skip :], starts, every)
    return _Steps(starts, signals, ends[:, :states], next_inputs, follows, crossing)


def _adjacent(starts: Rows, every: int) -> Mask:
    return np.asarray(np.diff(starts, prepend=starts[:1]) == every)


def _of_next_step(inputs: Array, follows: Mask) -> Array:
    return np.where(np.roll(follows, -1)[:, None], np.roll(inputs, -1, axis=0), np.nan)


def _durations(record: Record, starts: Rows, reading: Reading, notices: list[str]) -> Array | float:
    """How long each step took. A column that only counts the rows says nothing of that."""
    table = record.table
    is_time = reading.time is not None or (table.clock and bare(table.clock) not in COUNTER_HEADINGS)
    if table.times is not None and record.period and is_time and not reading.next_states:
        step = record.period * reading.every
        if reading.period and not _is_like(step, reading.period):  # as when one of them is in milliseconds
            notices.append(
                f"{table.source}: derivatives are per unit of {excerpt(table.clock)}, in which a logged step lasts "
                f"{step:.6g}; the 'period' of {reading.period:g} is taken to be in that unit too"
            )
        elif reading.time is None:
            notices.append(f"{table.source}: derivatives are per unit of {excerpt(table.clock)}; see data.time")
        times = table.times[record.skip :]
        return np.asarray((times[starts + reading.every] - times[starts])[:, None])
    if reading.period is None:
        raise InvalidInput(
            f"{table.source}: in continuous time the length of a step must be known; name the time column in "
            "data.time, give 'period', or name the columns of measured derivatives in data.rates"
        )
    notices.append(f"{table.source}: has no time column to go by, so each step is taken to last {reading.period:g}")
    return reading.period


def _with_past(log: Log, reading: Reading, depth: int) -> tuple[Log, Rows]:
    """The steps that have `depth` others just before them, and their numbers in `log`."""
    steps = np.arange(len(log))
    kept = steps[steps - np.maximum.accumulate(np.where(log.follows, 0, steps)) >= depth]
    past = np.column_stack([log.points[kept - lag, column] for column, lag in reading.past])
    present, disturbances = np.hsplit(log.points[kept], [reading.input_columns.stop])
    return replace(log.select(kept), points=np.hstack([present, past, disturbances])), kept
