"""Steps of several rows, over each of which the inputs must be held."""

import numpy as np

from ddcbc_verify.core.errors import InvalidInput, listed
from ddcbc_verify.logs.reading import Reading
from ddcbc_verify.logs.runs import Record
from ddcbc_verify.logs.table import Mask, Rows
from ddcbc_verify.numerics.evaluate import Array


def any_within(flags: Mask, starts: Rows, length: int) -> Mask:
    counts = np.concatenate([[0], np.cumsum(flags)])
    return np.asarray(counts[starts + length] > counts[starts])


class Holds:
    """When the inputs change. `values` are the record's rows after shifting and skipping."""

    def __init__(self, record: Record, values: Array, reading: Reading) -> None:
        self.record, self.reading = record, reading
        breaks = record.breaks[record.skip :]
        self.changed = (np.abs(np.diff(values[:, reading.input_columns], axis=0)) > 0) & ~breaks[:, None]
        self.changes = np.flatnonzero(self.changed.any(axis=1)) + 1
        self.run = np.concatenate([[0], np.cumsum(breaks)])
        self.phases = self._phases(np.concatenate([[0], np.flatnonzero(breaks) + 1]))

    def _phases(self, anchors: Rows) -> Rows:
        """Each row's position within its step.

        The first run starts at its first row. After a break the count is lost, and most changes of the inputs agree
        on how to restore it.
        """
        every, later = self.reading.every, self.changes[self.run[self.changes] > 0]
        _, first, votes = np.unique(self.run[later] * every + later % every, return_index=True, return_counts=True)
        ranked = later[first[np.lexsort((first, -votes))]]
        runs, winners = np.unique(self.run[ranked], return_index=True)
        anchors[runs] = ranked[winners]
        return np.asarray((np.arange(len(self.run)) - anchors[self.run]) % every)

    def held(self, starts: Rows) -> tuple[Rows, list[str]]:
        """Those of `starts` whose step has its inputs held, and a notice of the others if they are few."""
        every = self.reading.every
        unheld = any_within(np.asarray(self.changed.any(axis=1)), starts, every - 1)
        if not unheld.any():
            return starts, []
        wrong = self.changes[self.phases[self.changes] != 0]
        strays = wrong[np.searchsorted(wrong, starts[unheld])]
        source, lines = self.record.table.source, self.record.table.lines[self.record.skip :][strays].tolist()
        name = self.reading.name(len(self.reading.states) + int(np.argmax(self.changed[strays[0] - 1])))
        fault = f"the input {name} changes within a step of {every} rows (data.every)"
        hold = int(np.gcd.reduce(np.diff(self.changes)[np.diff(self.run[self.changes]) == 0], initial=0))
        # Regular changes that mostly miss the steps' starts are no strays: the case has the wrong rhythm.
        out_of_step = hold > 1 and len(wrong) > max(2, len(self.changes) / 2)
        if out_of_step or 2 * len(strays) > len(starts):
            raise InvalidInput(
                f"{source}, line {lines[0]}: {fault}, but must be held over it; {self._advice(hold, int(strays[0]))}. "
                "With data.average: true, a step's input is taken to be its mean instead"
            )
        firsts = listed(self.record.table.lines[self.record.skip + starts[unheld]].tolist())
        lost = f"{len(strays)} of {len(starts)} steps, from line {firsts}"
        return starts[~unheld], [f"{source}, line {listed(lines)}: {fault}; left out {lost}"]

    def _advice(self, hold: int, stray: int) -> str:
        every, skip = self.reading.every, self.record.skip
        if hold % every == 0:
            return f"data.skip: {skip + stray % every} aligns the steps with its changes"
        if hold > 1:
            return f"it is held for {hold} rows: try every: {hold} with skip: {skip + self.changes[0] % hold}"
        phases, votes = np.unique(self.changes % every, return_counts=True)
        if phases[votes.argmax()] and votes.max() > 0.75 * len(self.changes):
            return f"data.skip: {skip + phases[votes.argmax()]} aligns the steps with most of its changes"
        return "no data.skip aligns its changes, so only every: 1 fits this log"
