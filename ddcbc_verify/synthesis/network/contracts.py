"""Ranges for the variables that couple subsystems, such that each keeps its own if its neighbours keep theirs."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from ddcbc_verify.core.parallel import side_by_side
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.numerics.sampling import stated_box
from ddcbc_verify.synthesis.network.designs import Local, designed
from ddcbc_verify.synthesis.network.parts import Parts

_OPENINGS = (0.85, 0.65, 0.45, 0.25)
"""How far the first ranges reach from the initial set to the limits, on a logarithmic scale."""
_PILOTS = 4
_ROUNDS = 10
_PATIENCE = 12
"""So many subsystems of one batch may fail before the ranges are revised."""
_HEADROOM = 1.12
_BATCH = 125


class Negotiation:
    """`locals` has the latest design of each subsystem that has one under the present `contracts`."""

    def __init__(self, parts: Parts) -> None:
        self.parts, self.start, problem = parts, parts.start, parts.problem
        self.readers: dict[int, list[int]] = {}
        for number, subsystem in enumerate(parts.subsystems):
            for index in (index for index in subsystem.foreign if index in parts.owner):
                self.readers.setdefault(index, []).append(number)
        regions: list[Region] = [problem.state_set, problem.input_set, *filter(None, [problem.domain])]
        lows, highs = zip(*map(stated_box, regions), strict=True)
        self.low, self.high = np.max(lows, axis=0), np.min(highs, axis=0)
        self.contracts: dict[int, tuple[Fraction, Fraction]] = {}
        self.locals: dict[int, Local] = {}

    def settle(self) -> bool:
        """Whether every subsystem has its claim."""
        everyone = range(len(self.parts.subsystems))
        pilots = sorted({*np.linspace(0, everyone[-1], _PILOTS).astype(int).tolist()})
        scores = {}
        for opening in _OPENINGS:
            self._open(opening)
            found = designed([self.parts.part(number, self.contracts) for number in pilots], patience=0)
            scores[opening] = (-len(found), found[-1].score)
            if found[-1].claims:
                break
        else:
            self._open(min(scores, key=scores.__getitem__))
        doubtful = not found[-1].claims
        for _ in range(_ROUNDS):
            # While many fail, one batch at a time shows whether the ranges can be mended at all.
            pending = [number for number in everyone if number not in self.locals]
            self._design(pending[:_BATCH] if doubtful else pending, tight=False)
            if doubtful and not self.failed:
                self._design(pending[_BATCH:], tight=False)
            doubtful = len(self.failed) > _PATIENCE
            if not self.failed:
                return len(self.locals) == len(everyone)
            last = dict(self.locals)
            if not self._revise():
                break
        self.locals = last
        return False

    @property
    def failed(self) -> list[int]:
        return [number for number, local in self.locals.items() if not local.claims]

    def _open(self, opening: float) -> None:
        for index in self.readers:
            first, last = self.start[0][index], self.start[1][index]
            middle, half = (first + last) / 2, (last - first) / 2
            rooms = np.array([middle - self.low[index], self.high[index] - middle])
            rooms = np.where(np.isfinite(rooms), rooms, min(rooms.min(), 30 * (half or abs(middle) or 1)))
            reach = rooms * (np.maximum(half, 1e-2 * rooms) / rooms) ** (1 - opening)
            self._agree(index, middle - reach[0], middle + reach[1])

    def _agree(self, index: int, low: float, high: float) -> bool:
        """Whether that changes the range. It holds the start, and never passes a limit."""
        first, last = self.start[0][index], self.start[1][index]
        margin = (_HEADROOM - 1) * (last - first) / 2
        low, high = max(min(low, first - margin), self.low[index]), min(max(high, last + margin), self.high[index])
        grain = (high - low) / 200
        ends, before = (within(low, grain, +1), within(high, grain, -1)), self.contracts.get(index)
        if before and all(abs(a - b) <= 4 * grain for a, b in zip(ends, before, strict=True)):
            return False
        self.contracts[index] = ends
        return True

    def _design(self, numbers: Sequence[int], *, tight: bool) -> None:
        batches = [numbers[first : first + _BATCH] for first in range(0, len(numbers), _BATCH)]
        work = [
            partial(designed, [self.parts.part(k, self.contracts) for k in batch], tight=tight, patience=_PATIENCE)
            for batch in batches
        ]
        for batch, found in zip(batches, side_by_side(work), strict=True):
            self.locals |= dict(zip(batch, found, strict=False))

    def upstream(self, numbers: Iterable[int]) -> set[int]:
        owner = self.parts.owner
        return {owner[i] for number in numbers for i in self.parts.subsystems[number].foreign if i in owner}

    def _revise(self) -> bool:
        """Those that failed, and those that they read, each promise a little more than they need. Whether any did."""
        failed = self.failed
        neighbours = sorted(self.upstream(failed) - set(failed))
        self._design(neighbours, tight=True)
        changed = set()
        for number in (*failed, *neighbours):
            local, own = self.locals.get(number), self.parts.subsystems[number].own
            for k, index in ((k, index) for k, index in enumerate(own) if index in self.contracts):
                ends = np.array(self.contracts[index], float)
                if local and local.reach and math.isfinite(local.score):
                    ends, stretch = np.array([local.reach[0][k], local.reach[1][k]]), _HEADROOM
                else:
                    stretch = 0.5
                if self._agree(index, *(ends.mean() + stretch * (ends - ends.mean()))):
                    changed |= {number, *self.readers[index]}
        for number in changed:
            self.locals.pop(number, None)
        return bool(changed)
