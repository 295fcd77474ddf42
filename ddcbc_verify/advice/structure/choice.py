"""Which reading of a log leaves a controller most room within the limits.

Each length of step gets the fewest past values that predict nearly as well as more would. Only such readings compete,
since one that takes a hidden state for noise rests on a bound that another controller would break.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ddcbc_verify.advice.structure.bounds import bounded, has_clear_peak, log_of, memories
from ddcbc_verify.advice.structure.rig import Rig, Timing, depths_of
from ddcbc_verify.advice.structure.timing import NEARLY_HELD, Changes
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.errors import DdcbcError, InvalidInput
from ddcbc_verify.core.problem import MAX_LAG
from ddcbc_verify.identification.consistency import lack_of_excitation
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.identification.lags import Depths, Lags, ages
from ddcbc_verify.identification.regression import Regression
from ddcbc_verify.identification.validation import HELD_BACK, residual_figures
from ddcbc_verify.synthesis.quadratic.method import MAX_ORDER, utilisation

MAX_STEPS = 30_000
"""Trials read no more of a log. The bounds of the one that is chosen come from all of it."""
_LAG_STEPS, _MAX_DEPTH, _MAX_PAST, _STEPS_PER_LAG = 5000, 10, 12, 8
_PRICES = (0.2, 0.1, 0.04)
"""What a past value must take off the logarithm of the rms. Each widens the error of the fit, often by much."""
_NEARLY = 1.5
"""Times the least rms. Noise on a sensor alone lets further past values lower it by about that much."""
_MORE_PAST = 4
_USUAL_MEMORY = 10
_WORK, _PATIENCE, _HOPELESS = 0.1, 3, 3
_AMPLE = 0.2
"""With no more of the limits needed, the sets that the user will write decide, and not the noise."""


@dataclass(frozen=True, eq=False)
class Trial:
    """`share` is how much of the limits the best design needs for ever. `cost` adds what speaks against the reading."""

    timing: Timing
    case: Case
    share: float
    cost: float


class Chooser:
    """`trials` has the readings judged while that was `affordable`, and `faults` why others could not be judged."""

    def __init__(self, rig: Rig, base: Timing, affordable: Callable[[], bool] = lambda: True) -> None:
        self.affordable = affordable
        self.rig, self.base, self.changes = rig, base, Changes(rig, base)
        self.trials: list[Trial] = []
        self.faults: list[DdcbcError] = []
        self._lags: dict[Timing, Lags | None] = {}

    def best(self, finalists: int = 2) -> Trial:
        """Raises the first fault if the log can be read in no way."""
        idle = 0
        for timing in self.changes.timings():
            least = min((trial.cost for trial in self.trials), default=math.inf)
            trial = self._tried(timing) or (None if timing.average else self._tried(replace(timing, average=True)))
            idle = 0 if trial is None or trial.cost < least or least > _HOPELESS else idle + 1
            if idle >= _PATIENCE - (least < 1) or (trial and trial.share < _AMPLE) or not self.affordable():
                break
        if not self.trials:
            raise self.faults[0]
        for trial in sorted(self.trials, key=_cost)[:finalists]:
            if self.affordable():
                self._vary(trial)
        return min(self.trials, key=_cost)

    def lags(self, timing: Timing) -> Lags | None:
        """On the first part of the log alone. `None` if its runs are too short for any further past value."""
        if timing not in self._lags:
            case = self.rig.case(timing, most_steps=MAX_STEPS)
            log, own = log_of(case), depths_of(case.problem)
            first, regression = len(log) - int(HELD_BACK * len(log)), Regression(case.problem, log)
            most = min(_MAX_DEPTH, first // _STEPS_PER_LAG, int(np.median(ages(log))) // 2, MAX_LAG - max(own))
            steps = np.flatnonzero(ages(log)[:first] >= most)
            steps = steps[:: len(steps) // _LAG_STEPS + 1]
            self._lags[timing] = None
            if most and len(steps) >= 2 * len(regression.units) + 6 and len(own) <= MAX_ORDER:
                names = case.problem.names
                oldest = [names.index(f"{names[i]}(-{depth})") if depth else i for i, depth in enumerate(own)]
                earlier = [log.points[steps[:, None] - np.arange(1, most + 1), column] for column in oldest]
                floor = 1e-13 * np.abs(log.successors).max(axis=0)
                self._lags[timing] = Lags(regression.features[steps], earlier, regression.targets[steps], floor)
        return self._lags[timing]

    def depths(self, timing: Timing, price: float) -> Depths:
        own, lags = depths_of(self.rig.problem), self.lags(timing)
        if lags is None:
            return own
        chance = len(lags.units) * math.log(lags.steps) / lags.steps / 2  # Schwarz's criterion
        room = min(_MAX_PAST, MAX_ORDER - len(lags.units) - sum(own))
        return tuple(map(sum, zip(own, lags.chosen(max(price, chance), max(room, 0)), strict=True)))

    def adequate(self, timing: Timing) -> list[Depths]:
        """The choices of past values that predict nearly as well as any, the fewest first."""
        found = dict.fromkeys(self.depths(timing, price) for price in _PRICES)
        return [depths for depths in found if self.excess(timing, depths) <= _NEARLY]

    def excess(self, timing: Timing, depths: Depths) -> float:
        """The largest factor by which further past values would lower a state's residual."""
        if (lags := self.lags(timing)) is None:
            return 1
        own = np.array(depths_of(self.rig.problem))
        these, most = (lags.rms(tuple(some - own)) for some in (depths, self.depths(timing, _PRICES[-1])))
        return max(float((these / most).max()), 1)

    def _vary(self, trial: Trial) -> None:
        """More past values, and then other bounds on the noise, each for as long as that pays."""
        for depths in self.adequate(trial.timing)[1:]:
            few = sum(depths) <= len(trial.case.problem.past) + _MORE_PAST
            if not few or (other := self._tried(trial.timing, depths)) is None or other.cost >= trial.cost:
                break
            trial = other
        usual, others = trial.case.problem.rms[0].memory, memories(log_of(trial.case))
        shorter, longer = [memory for memory in others if memory < usual], [m for m in others if m > usual]
        for direction in (shorter[::-1], longer, [None]):
            cost = trial.cost
            for memory in direction:
                other = self._judged(trial.timing, trial.case, memory) if memory or has_clear_peak(trial.case) else None
                if other is None or other.cost >= cost:
                    break
                cost = other.cost

    def _tried(self, timing: Timing, depths: Depths | None = None) -> Trial | None:
        try:
            case = self.rig.case(timing, self.adequate(timing)[0] if depths is None else depths, MAX_STEPS)
            if fault := lack_of_excitation(Regression(case.problem, log_of(case))):
                raise InvalidInput(fault)
        except DdcbcError as error:
            self.faults.append(error)
            return None
        memory = max(memory for memory in memories(log_of(case)) if memory <= _USUAL_MEMORY)
        return self._judged(timing, case, memory)

    def _judged(self, timing: Timing, case: Case, memory: int | None) -> Trial | None:
        try:
            case = bounded(case, memory)
            share = utilisation(estimate(case), _WORK)
        except DdcbcError as error:
            self.faults.append(error)
            return None
        self.trials.append(Trial(timing, case, share, max(share, _AMPLE) * self._penalty(timing, case)))
        return self.trials[-1]

    def _penalty(self, timing: Timing, case: Case) -> float:
        """A factor, from 1 up, for what the share of the limits does not show."""
        spare = max(len(log_of(case)) - len(case.problem.features), 1)
        penalty = timing.every**0.05  # the proof says nothing of the rows within a step
        penalty *= 1.02 ** len(case.problem.past) * (1 + 3 / spare)  # among many short logs, one is lucky
        penalty *= math.sqrt(self.excess(timing, depths_of(case.problem)))
        if any(state.white is False for state in residual_figures(case.problem, log_of(case))):
            penalty *= 1.25
        if timing.average:
            penalty *= 1.1 if self.changes.between_steps(timing.every) >= NEARLY_HELD else 1.3
        return float(penalty * (1 if inputs_act(case) else 5))


def inputs_act(case: Case) -> bool:
    """Whether the inputs explain clearly more than chance would. If not, the fit calls all that they did noise."""
    problem, log = case.problem, log_of(case)
    inputs = range(len(problem.states), len(problem.states) + len(problem.inputs))
    columns = [*inputs, *(i for i, value in enumerate(problem.past, inputs.stop) if value.variable in inputs)]
    full, blind = (Regression(problem, log, without=without) for without in ((), columns))
    with_them, without = (
        np.sum((fit.targets - fit.whitened @ (fit.whitened.T @ fit.targets)) ** 2, axis=0) for fit in (full, blind)
    )
    return bool(((without - with_them) * (len(log) - len(full.units)) > (9 + 2 * len(columns)) * with_them).any())


def _cost(trial: Trial) -> tuple[float, int]:
    """Where no design is found at all, the longest step is the one in which the inputs can do most."""
    return trial.cost, -trial.timing.every
