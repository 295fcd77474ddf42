"""Where a table's runs end. Two rows are of one run only if nothing can have happened between them."""

from dataclasses import dataclass, replace

import numpy as np

from ddcbc_verify.core.errors import InvalidInput, excerpt, listed
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.table import Mask, Rows, Table
from ddcbc_verify.numerics.evaluate import Array

JITTER = 0.5
"""A time step that differs from the usual one by this share, or more, is a gap."""


@dataclass(frozen=True, eq=False)
class Record:
    """A table, and for each row but the last whether a run ends with it (`breaks`) or may do (`pauses`).

    The rows to `skip` are still there, since a shifted signal may come from them.
    """

    table: Table
    skip: int
    period: float | None
    breaks: Mask
    pauses: Mask
    notices: tuple[str, ...]

    @property
    def pause_lines(self) -> Rows:
        return self.table.lines[self.skip : -1][self.pauses[self.skip :]]

    def split_at_pauses(self) -> "Record":
        cause = "with no data.time to tell, empty or text rows are taken to end a run"
        notice = _split_notice(self.table.source, cause, self.pause_lines)
        return replace(self, breaks=self.breaks | self.pauses, notices=(*self.notices, *notice))


def usual_period(times: Array) -> float | None:
    """The lower median of the forward steps, or `None` if `times` does not mostly advance."""
    steps = np.diff(times)
    forward = np.sort(steps[steps > 0])
    return float(forward[(len(forward) - 1) // 2]) if len(forward) and 2 * len(forward) >= len(steps) else None


def is_clock(times: Array) -> bool:
    period = usual_period(times)
    steps = np.diff(times)
    return period is not None and bool(np.mean(np.abs(steps[steps > 0] - period) < JITTER * period) >= 0.75)


def record_of(table: Table, skip: int, reading: Reading) -> Record:
    source, lines = table.source, table.lines
    whole_rows = bool(reading.next_states or reading.rates)
    if len(lines) - skip < (1 if whole_rows else 2):
        after = f" after data.skip drops {skip}" if skip else ""
        needed = "a row" if whole_rows else "two rows"
        raise InvalidInput(f"{source}: a step needs {needed}, but there are {len(lines[skip:])}{after}")
    notices = list(table.notices)
    garbled = np.isin(lines, table.garbled)
    breaks = garbled[:-1] | garbled[1:]  # a garbled line may be the remains of several
    period, causes = None, dict[str, Mask]()
    joins_rows = not whole_rows or bool(reading.shifts)
    if joins_rows:
        period, causes = _causes(table, skip, reading, notices)
    elif table.times is not None and (period := usual_period(table.times[skip:])):
        breaks |= ~(np.abs(np.diff(table.times) - period) < JITTER * period)  # no step is lost, so nothing is said
    for cause, found in causes.items():
        notices += _split_notice(source, cause, lines[skip + 1 :][(found & ~breaks)[skip:]])
        breaks |= found
    missing = np.isnan(table.values[skip:]) & ~garbled[skip:, None]
    if not whole_rows:
        missing[np.append(breaks[skip:], True), len(reading.states) :] = False  # a run's last input acts on nothing
    names = [reading.name(int(index)) for index in np.flatnonzero(missing.any(axis=0))]
    notices += _split_notice(source, f"a value of {listed(names)} is missing", lines[skip:][missing.any(axis=1)])
    # Where every row is followed by an empty one, only a wider space means anything. A clock knows better still.
    spacing = np.diff(lines)
    usual = spacing[skip:][~breaks[skip:]].min(initial=2 * table.lines_per_row)
    pauses = (spacing > usual) & ~breaks & (period is None and joins_rows)
    return Record(table, skip, period, breaks, pauses, tuple(notices))


def _causes(table: Table, skip: int, reading: Reading, notices: list[str]) -> tuple[float | None, dict[str, Mask]]:
    """The sampling time, and the breaks that labels and times show. A column that is no help joins `notices`."""
    source, causes = table.source, {}
    if table.runs is not None:
        changes = _label_changes(table.runs)
        if 2 * changes[skip:].sum() <= len(changes[skip:]):
            causes["a new run starts"] = changes
        else:
            notices.append(f"{source}: the label of the run changes on most rows, so it is not taken to end a run")
    if table.times is None:
        return None, causes
    times = table.times[skip:]
    if reading.time is None and not is_clock(times):
        if is_clock(-times) and (np.diff(times) < 0).mean() > 0.9:
            raise InvalidInput(f"{source}: its time runs backwards; put the oldest row first")
        notices.append(f"{source}: no column keeps time evenly, so a gap in time would go unnoticed")
        return None, causes
    period = usual_period(times)
    if period is None:
        raise InvalidInput(
            f"{source}: the time in {excerpt(reading.time or '')} does not advance from row to row; put the "
            "oldest row first, or remove data.time if its stamps are coarser than the sampling"
        )
    steps = np.diff(table.times)
    causes["the time starts again or stands still"] = steps <= 0
    causes[f"there is a gap in time (the usual step is {period:.6g})"] = ~(np.abs(steps - period) < JITTER * period)
    return period, causes


def _label_changes(labels: Array) -> Mask:
    """A label may be written on the first row of its run alone."""
    written = np.flatnonzero(~np.isnan(labels))
    changes = np.zeros(len(labels), dtype=bool)
    changes[written[1:]] = np.diff(labels[written]) != 0
    return changes[1:]


def _split_notice(source: str, cause: str, lines: Rows) -> list[str]:
    return [f"{source}: {cause} at line {listed(lines.tolist())}; the run is split there"] if len(lines) else []
