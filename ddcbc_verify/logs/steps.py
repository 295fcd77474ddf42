"""Tables as steps. A step joins two rows only if nothing can have happened between them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import InvalidInput, excerpt, listed
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.rounding import confirms_steps
from ddcbc_verify.logs.table import Table
from ddcbc_verify.numerics.evaluate import Array, evaluate

Mask = NDArray[np.bool_]
Rows = NDArray[np.int64]

JITTER = 0.5
"""A time step that differs from the usual one by this share, or more, is a gap."""
MAX_NOTICES = 12


@dataclass(frozen=True, eq=False)
class _Record:
    """A table, and for each row but the last whether a run ends with it (`breaks`) or may do (`pauses`)."""

    table: Table
    skip: int
    period: float | None
    breaks: Mask
    pauses: Mask
    notices: tuple[str, ...]


def assemble(
    tables: Sequence[Table], skips: Sequence[int], reading: Reading, problem: Problem
) -> tuple[Log, tuple[str, ...]]:
    """The log, and notices of what split its runs."""
    records = [_record(table, skip, reading, problem) for table, skip in zip(tables, skips, strict=True)]
    if reading.time is not None:
        _check_periods(records)
    log = _across_pauses(records, reading, problem)
    if log is None:
        records = [_split_at_pauses(record) for record in records]
        log = _log(records, reading, problem)[0]
    notices = [notice for record in records for notice in record.notices]
    if len(notices) > MAX_NOTICES:
        notices[MAX_NOTICES:] = [f"and {len(notices) - MAX_NOTICES} more notices about the logs"]
    return log, tuple(notices)


def usual_period(times: Array) -> float | None:
    """The lower median of the forward steps, or `None` if `times` does not mostly advance."""
    steps = np.diff(times)
    forward = np.sort(steps[steps > 0])
    return float(forward[(len(forward) - 1) // 2]) if len(forward) and 2 * len(forward) >= len(steps) else None


def is_clock(times: Array) -> bool:
    period = usual_period(times)
    steps = np.diff(times)
    return period is not None and bool(np.mean(np.abs(steps[steps > 0] - period) < JITTER * period) >= 0.75)


def _record(table: Table, skip: int, reading: Reading, problem: Problem) -> _Record:
    source, lines = table.source, table.lines[skip:]
    if len(lines) < 2:
        after = f" after data.skip drops {skip}" if skip else ""
        raise InvalidInput(f"{source}: a step needs two rows, but there are {len(lines)}{after}")
    times, runs = (None if column is None else column[skip:] for column in (table.times, table.runs))
    table = replace(table, values=table.values[skip:], lines=lines)
    causes: dict[str, Mask] = {}
    period = None
    if runs is not None and 2 * (changes := _label_changes(runs)).sum() <= len(changes):
        causes["a new run starts"] = changes
    notices = list(table.notices)
    if times is not None and reading.time is None and not is_clock(times):
        if is_clock(-times) and (np.diff(times) < 0).mean() > 0.9:
            raise InvalidInput(f"{source}: its time runs backwards; put the oldest row first")
        notices.append(f"{source}: no column keeps time evenly, so a gap in time would go unnoticed")
    elif times is not None:
        period = usual_period(times)
        if period is None:
            raise InvalidInput(
                f"{source}: the time in {excerpt(reading.time or '')} does not advance from row to row; put the "
                "oldest row first, or remove data.time if its stamps are coarser than the sampling"
            )
        steps = np.diff(times)
        causes["the time starts again or stands still"] = steps <= 0
        causes[f"there is a gap in time (the usual step is {period:.6g})"] = ~(np.abs(steps - period) < JITTER * period)
    breaks = np.zeros(len(lines) - 1, dtype=bool)
    for cause, found in causes.items():
        notices += _split_notice(source, cause, lines[1:][found & ~breaks])
        breaks |= found
    missing = np.isnan(table.values)
    missing[np.append(breaks, True), len(problem.states) :] = False  # a run's last input acts on nothing
    names = [problem.names[index] for index in np.flatnonzero(missing.any(axis=0))]
    notices += _split_notice(source, f"a value of {listed(names)} is missing", lines[missing.any(axis=1)])
    # Where every row is followed by an empty one, only a wider space means anything. A clock knows better still.
    spacing = np.diff(lines)
    pauses = (spacing > min(spacing.min(), 2)) & ~breaks & (period is None)
    return _Record(table, skip, period, breaks, pauses, tuple(notices))


def _label_changes(labels: Array) -> Mask:
    """A label may be written on the first row of its run alone."""
    written = np.flatnonzero(~np.isnan(labels))
    changes = np.zeros(len(labels), dtype=bool)
    changes[written[1:]] = np.diff(labels[written]) != 0
    return changes[1:]


def _split_notice(source: str, cause: str, lines: Rows) -> list[str]:
    return [f"{source}: {cause} at line {listed(lines.tolist())}; the run is split there"] if len(lines) else []


def _check_periods(records: Sequence[_Record]) -> None:
    first = records[0]
    for record in records[1:]:
        if first.period and record.period and not 0.8 < record.period / first.period < 1.25:
            raise InvalidInput(
                f"{record.table.source}: is sampled every {record.period:.6g}, but {first.table.source} every "
                f"{first.period:.6g}; all runs need the same sampling time"
            )


def _across_pauses(records: Sequence[_Record], reading: Reading, problem: Problem) -> Log | None:
    """The log with its empty rows taken as decoration, if the numbers themselves show that they are."""
    if not any(record.pauses.any() for record in records):
        return None
    try:
        log, doubtful = _log(records, reading, problem)
    except InvalidInput:
        return None
    return log if confirms_steps(problem, log, doubtful) else None


def _split_at_pauses(record: _Record) -> _Record:
    cause = "with no data.time to tell, empty or text rows are taken to end a run"
    notice = _split_notice(record.table.source, cause, record.table.lines[:-1][record.pauses])
    return replace(record, breaks=record.breaks | record.pauses, notices=(*record.notices, *notice))


def _log(records: Sequence[_Record], reading: Reading, problem: Problem) -> tuple[Log, Mask]:
    """The log, and which of its steps cross a pause."""
    states, every = len(problem.states), reading.every
    parts = []
    for number, record in enumerate(records):
        starts, values = _starts(record, every, problem), record.table.values
        origins = np.column_stack([np.full(len(starts), number), record.table.lines[starts]])
        ends = starts + every
        crossing = _any_within(record.pauses, starts, every)
        parts.append((values[starts], values[ends, :states], values[ends, states:], origins, crossing))
    points, successors, next_inputs, origins, doubtful = map(np.concatenate, zip(*parts, strict=True))
    log = Log(points, successors, next_inputs, tuple(record.table.source for record in records), origins)
    if not len(log):
        causes = "".join(f". {notice}" for notice in records[0].notices)
        raise InvalidInput(
            f"{listed(log.sources)}: there is no step, which takes {every + 1} full rows in a run{causes}"
        )
    _check_terms(log, problem)
    return log, doubtful


def _any_within(flags: Mask, starts: Rows, length: int) -> Mask:
    counts = np.concatenate([[0], np.cumsum(flags)])
    return np.asarray(counts[starts + length] > counts[starts])


def _starts(record: _Record, every: int, problem: Problem) -> Rows:
    """The rows at which a complete step starts."""
    values, states = record.table.values, len(problem.states)
    starts = np.arange(max(len(values) - every, 0))
    if every > 1:
        starts = starts[_phases(record, every, problem)[: len(starts)] == 0]
    missing = np.isnan(values)
    lost = _any_within(np.asarray(missing.any(axis=1)), starts, every) | missing[starts + every, :states].any(axis=1)
    return starts[~lost & ~_any_within(record.breaks, starts, every)]


def _phases(record: _Record, every: int, problem: Problem) -> Rows:
    """Each row's position within its step. Inputs may change only at position 0.

    The first run starts at its first row. After a break the count is lost, and the inputs' next change restores it.
    """
    inputs = record.table.values[:, len(problem.states) :]
    run = np.concatenate([[0], np.cumsum(record.breaks)])
    changed = np.abs(np.diff(inputs, axis=0)) > 0
    changes = np.flatnonzero(changed.any(axis=1) & ~record.breaks) + 1
    anchors = np.concatenate([[0], np.flatnonzero(record.breaks) + 1])
    runs, first = np.unique(run[changes], return_index=True)
    anchors[runs[runs > 0]] = changes[first[runs > 0]]
    phases: Rows = (np.arange(len(inputs)) - anchors[run]) % every
    wrong = changes[phases[changes] != 0]
    if not len(wrong):
        return phases
    name = problem.inputs[int(np.argmax(changed[wrong[0] - 1]))]
    hold = int(np.gcd.reduce(np.diff(changes)[np.diff(run[changes]) == 0], initial=0))
    if hold % every == 0:
        advice = f"data.skip: {record.skip + wrong[0] % every} aligns the steps with its changes"
    elif hold > 1:
        advice = f"it is held for {hold} rows: try every: {hold} with skip: {record.skip + changes[0] % hold}"
    else:
        advice = "no data.skip aligns its changes, so only every: 1 fits this log"
    raise InvalidInput(
        f"{record.table.source}, line {record.table.lines[wrong[0]]}: the input {name} changes within a step of "
        f"{every} rows (data.every), but must be held over it; {advice}"
    )


def _check_terms(log: Log, problem: Problem) -> None:
    for term in problem.dictionary:
        undefined = np.flatnonzero(np.isnan(evaluate(term.tree, log.points)))
        if len(undefined):
            step = int(undefined[0])
            values = [f"{problem.names[index]} = {log.points[step, index]:.6g}" for index in term.variables]
            at = f" at {listed(values)}" if values else ""
            raise InvalidInput(f"{log.locate(step)}: the term {excerpt(term.text)} is undefined or too large{at}")
