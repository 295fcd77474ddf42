"""When a log's inputs change, and so which lengths of step are worth a trial."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ddcbc_verify.advice.structure.rig import Rig, Timing
from ddcbc_verify.core.case import Log
from ddcbc_verify.identification.lags import ages
from ddcbc_verify.identification.validation import HELD_BACK
from ddcbc_verify.logs.runs import record_of
from ddcbc_verify.logs.table import Rows
from ddcbc_verify.numerics.evaluate import Array

FEWEST_STEPS = 30
NEARLY_HELD = 0.8
"""The share of the inputs' changes, by their squares, that must fall between steps. The rest is flicker."""
_STRAYS = 0.05
"""The share of steps that may be left out for a change of an input within them."""
_MAX_CHANGES, _MAX_HOLD, _FEWEST_CHANGES = 2000, 5000, 5
_MAX_SHIFT, _LAGS, _MAX_STEPS = 3, 3, 20_000
_SURE, _SHIFT_GAIN = 5.0, 1.04
_SETTLING_STEPS, _WILD = 10, 2.5


class Changes:
    """The rows on which the inputs change, once they are shifted as `base` says."""

    def __init__(self, rig: Rig, base: Timing) -> None:
        self.base, self.length = base, len(rig.table.lines) - base.skip
        inputs, first = rig.table.values[:, rig.reading.input_columns].copy(), len(rig.reading.states)
        for column, shift in base.shifts:
            inputs[:, column - first] = np.append(inputs[shift:, column - first], np.full(shift, np.nan))
        breaks = record_of(rig.table, 0, rig.reading).breaks
        squares = np.nan_to_num(np.diff(inputs, axis=0)) ** 2 * ~breaks[:, None]
        sizes = (squares / np.maximum(squares.sum(axis=0), 1e-300)).sum(axis=1)
        self.rows: Rows = np.flatnonzero(sizes) + 1
        self.sizes, self.runs = sizes[self.rows - 1], np.cumsum(breaks)[self.rows - 1]
        self.hold = self._hold()

    def _hold(self) -> int:
        """The most rows of which nearly all changes are a multiple apart, in the run with most of them."""
        if not len(self.rows):
            return 1
        chosen = np.flatnonzero(self.runs == np.bincount(self.runs, self.sizes).argmax())
        chosen = chosen[np.argsort(-self.sizes[chosen], kind="stable")[:_MAX_CHANGES]]
        rows, sizes = self.rows[chosen], self.sizes[chosen] / self.sizes[chosen].sum()
        if (sizes**2).sum() > 1 / _FEWEST_CHANGES:
            return 1
        longest = min(self.length // _FEWEST_CHANGES, _MAX_HOLD)
        return next((hold for hold in range(longest, 1, -1) if _phase(rows, sizes, hold)[1] >= NEARLY_HELD), 1)

    def timings(self) -> Iterator[Timing]:
        """From single rows up, each about twice as long as the last, and in step with the hold where it can be."""
        longest, hold = self.length // FEWEST_STEPS, self.hold
        fitting = [every for every in range(1, hold + 1) if hold % every == 0]
        lengths = {1, hold if hold <= longest else 1}
        for aim in (2**power for power in range(1, longest.bit_length() + 1)):
            near = min([*fitting, hold * max(round(aim / hold), 1)], key=lambda every: abs(np.log(every / aim)))
            lengths.add(near if abs(np.log(near / aim)) < 0.45 else aim)
        lengths.add(max((every for every in fitting if every <= longest), default=1))
        return (self._timing(every) for every in sorted(lengths) if every <= max(longest, 1))

    def between_steps(self, every: int) -> float:
        """The share of the changes, by their squares, that can fall between steps of this length."""
        runs = np.split(np.arange(len(self.rows)), np.flatnonzero(np.diff(self.runs)) + 1)
        shares = [_phase(self.rows[run], self.sizes[run], every)[1] for run in runs[:_MAX_CHANGES]]
        weights = [self.sizes[run].sum() for run in runs[:_MAX_CHANGES]]
        return float(np.average(shares, weights=weights)) if len(self.rows) else 1.0

    def _timing(self, every: int) -> Timing:
        if every == 1:
            return self.base
        first = self.runs == 0
        phase, share = _phase(self.rows[first], self.sizes[first], every)
        skip = self.base.skip + (phase - self.base.skip) % every * (share >= NEARLY_HELD or self.hold > 1)
        votes = np.unique(self.runs * every + self.rows % every, return_counts=True)
        best = np.zeros(self.runs.max(initial=0) + 1)
        np.maximum.at(best, votes[0] // every, votes[1])
        held = len(self.rows) - best.sum() <= _STRAYS * self.length / every and self.between_steps(every) >= NEARLY_HELD
        return replace(self.base, every=every, skip=int(skip), average=not held)


def _phase(rows: Rows, sizes: Array, every: int) -> tuple[int, float]:
    """The remainder by `every` on which most of `sizes` falls, and its share. A measured edge may take two rows."""
    totals = np.bincount(rows % every, sizes, every)
    phase = int(totals.argmax())
    beside = max(totals[phase - 1], totals[(phase + 1) % every]) if every >= 8 else 0
    return phase, float((totals[phase] + beside) / totals.sum()) if len(rows) else 1.0


def base_timing(rig: Rig) -> Timing:
    """Single rows, without a wild start, and with the inputs that were logged late put back."""
    timing = Timing(skip=_wild_start(rig))
    for column in range(len(rig.reading.states), rig.reading.input_columns.stop):
        if shift := _lateness(_single_rows(rig, timing), column):
            timing = replace(timing, shifts=(*timing.shifts, (column, shift)))
    return timing


def _single_rows(rig: Rig, timing: Timing) -> Log:
    log = rig.case(timing, most_steps=_MAX_STEPS).log
    assert log is not None
    return log


def _wild_start(rig: Rig) -> int:
    """The first rows, if they fit far worse than any later one, as when a sensor is not yet ready."""
    log = _single_rows(rig, Timing())
    if len(log) < 5 * _SETTLING_STEPS + 3 * log.points.shape[1]:
        return 0
    terms = np.column_stack([log.points - log.points.mean(axis=0), np.ones(len(log))])
    misses = np.abs(
        log.successors - terms @ np.linalg.lstsq(terms[_SETTLING_STEPS:], log.successors[_SETTLING_STEPS:])[0]
    )
    # A run that starts far from the rest is no fault, and there the fit is known to be poor.
    moves = np.abs(log.successors - log.points[:, : misses.shape[1]])
    wild = [table[:_SETTLING_STEPS] > _WILD * table[_SETTLING_STEPS:].max(axis=0) for table in (misses, moves)]
    wild.append(misses[:_SETTLING_STEPS] > 0.5 * moves[:_SETTLING_STEPS])
    steps = np.flatnonzero(np.all(wild, axis=0).any(axis=1))
    return int(np.searchsorted(rig.table.lines, log.origins[steps[-1], 1])) + 1 if len(steps) else 0


def _lateness(log: Log, column: int) -> int:
    """By how many rows the states answer an input before the log shows it.

    Feedback also makes the next input tell of the next state, but with the sign that opposes the input's effect. An
    input that acts late is never shifted: a log cannot tell that from a true delay, which the controller must face.
    """
    age = ages(log)
    steps = np.flatnonzero((age[:-_MAX_SHIFT] >= _LAGS) & (age[_MAX_SHIFT:] >= _LAGS + _MAX_SHIFT))
    steps = steps[: len(steps) - int(HELD_BACK * len(steps))]
    width = log.points.shape[1]
    if len(steps) < 3 * (width * (_LAGS + 1) + _MAX_SHIFT):
        return 0
    signals = (log.points - log.points.mean(axis=0)) / np.maximum(log.points.std(axis=0), 1e-300)
    terms = np.column_stack([*(signals[steps - lag] for lag in range(_LAGS + 1)), np.ones(len(steps))])
    targets = log.successors[steps]
    weights, before = _fit(terms, targets)
    own = np.arange(column, terms.shape[1] - 1, width)
    scatter = np.sqrt(np.linalg.pinv(terms.T @ terms, hermitian=True)[np.ix_(own, own)].sum())
    effect = weights[own].sum(axis=0) / (scatter * before + 1e-300)  # in standard errors
    lateness = 0
    for shift in range(1, _MAX_SHIFT + 1):
        terms = np.column_stack([terms, signals[steps + shift, column]])
        weights, after = _fit(terms, targets)
        sure = (len(steps) - terms.shape[1]) * (before**2 - after**2) > (_SURE * after) ** 2
        telling = sure & (before > _SHIFT_GAIN * after)
        if (telling & (effect * np.sign(weights[-1]) < -2)).any():
            return 0
        lateness, before = shift if telling.any() else lateness, after
    return lateness


def _fit(terms: Array, targets: Array) -> tuple[Array, Array]:
    weights = np.asarray(np.linalg.lstsq(terms, targets)[0], float)
    return weights, np.maximum((targets - terms @ weights).std(axis=0), 1e-11 * np.abs(targets).max(axis=0))
