"""The search for a start from which every sequence of inputs breaks the specification."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from math import floor

import numpy as np

from ddcbc_verify.checker.intervals import Interval, Undefined
from ddcbc_verify.core.claim import INFINITE, Duration
from ddcbc_verify.core.numbers import Matrix, Vector
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.prover.plant_set import Plants
from ddcbc_verify.prover.refutations.relaxations import Balance
from ddcbc_verify.prover.refutations.replay import Scenario
from ddcbc_verify.prover.refutations.runs import time_steps
from ddcbc_verify.prover.refutations.signals import Signals
from ddcbc_verify.prover.refutations.starts import Starts
from ddcbc_verify.prover.refutations.tubes import Cuts, Setting, Tube

_QUICK_WORK, _MOST_WORK = 12_000, 250_000
"""In units of `Setting.cost`, of some microseconds each."""
_PROGRAM_WORK = 600
_LENGTHS = (2, 12, 60, 300, 1500)
_MOST_SETS = 20
_MOST_PARTS = 200
"""Into which the inputs of a nonlinear plant are split."""
_SPLIT_STEPS = 4
_FLOW_STEPS = 8
"""In the time of the plant's fastest motion."""


@dataclass(frozen=True)
class DeadEnd:
    """From `start`, on `plant` and with these signals, no inputs keep the specification until `end`.

    `start` has the entries of ζ that the initial set fixes. In continuous time the signals are held for `period`.
    """

    start: dict[str, Fraction]
    end: int | Fraction
    plant: Matrix | None
    noises: tuple[Vector, ...]
    disturbances: tuple[Vector, ...]
    period: Fraction | None


def find_dead_end(plants: Plants, horizon: Duration, *, thorough: bool) -> DeadEnd | None:
    """One within `horizon`. The quick search takes a fraction of a second, and leaves out large plants."""
    problem = plants.problem
    if not thorough and problem.size * 100 > _QUICK_WORK:
        return None
    sets = range(min(len(problem.initial_sets), _MOST_SETS))
    work = (max(_MOST_WORK, 200 * problem.size) if thorough else _QUICK_WORK) // len(sets)
    # A model that the log admits is the likelier plant; and a quick look is at one plant only.
    nominal = plants.nominal if thorough else plants.nominal[:1]
    with np.errstate(all="ignore"), suppress(Undefined, OverflowError):
        for starts in (Starts(problem, number) for number in sets):
            if not len(points := starts.scattered(32 if thorough else 8)):
                continue
            period = (
                next(time_steps(plants, points, starts.scale, horizon)) / _FLOW_STEPS if problem.continuous else None
            )
            steps = _LENGTHS[-1] if horizon == INFINITE else floor(horizon / (period or 1))
            for plant in (admitted for guess in nominal for admitted in plants.confirmed(guess)):
                if found := _Search(Setting(problem, plant, period), starts, work // len(nominal)).find(points, steps):
                    return found
    return None


class _Search:
    def __init__(self, setting: Setting, starts: Starts, work: int) -> None:
        self.setting, self.starts, self.work, self.problem = setting, starts, work, setting.problem
        self.signals, self._closest = Signals(self.problem), list[tuple[float, Scenario]]()

    def find(self, points: Array, most: int) -> DeadEnd | None:
        """Longer and longer tubes, each from the starts that did worst in the one before."""
        tries: list[tuple[Array, Array]] = [
            (point, np.zeros((1, len(self.signals.acting)))) for point in {p.tobytes(): p for p in points}.values()
        ]
        if self.signals.acting.any():  # the first two points are the highest and the lowest
            steady = zip(points[:2], (1.0, -1.0), strict=True)
            tries = [*((point, np.where(self.signals.acting, sign, 0.0)[None]) for point, sign in steady), *tries]
        reserve = self.work // 3 if any(row.curved_in for row in self.setting.rows) else 0
        for rank, steps in enumerate(dict.fromkeys(min(length, most) for length in _LENGTHS)):
            outcomes: list[tuple[float, Array, Array]] = []
            allowance = reserve + (self.work - reserve) * (2 if rank == 0 else 1) // 3
            for point, rows in tries:
                if outcomes and self.work < allowance:
                    break
                if steps * self.setting.cost > self.work - reserve:
                    break
                if isinstance(outcome := self._worsened(point, rows, steps), DeadEnd):
                    return outcome
                outcomes.append(outcome)
            outcomes.sort(key=lambda outcome: -outcome[0])
            tries = [(point, rows) for _, point, rows in outcomes] + tries[len(outcomes) :]
        for _, scenario in sorted(self._closest, key=lambda entry: -entry[0])[:4] if reserve else ():
            if (end := self._split(scenario)) is not None:
                return self._dead_end(scenario, end)
        return None

    def _worsened(self, point: Array, rows: Array, steps: int) -> DeadEnd | tuple[float, Array, Array]:
        """Moves the start and the signals against the inputs. Gives the worst found: (excess, start, signals)."""
        worst = -np.inf, point, rows
        for _ in range(3):
            if (start := next(self.starts.exact(point), None)) is None:
                break
            scenario = self.signals.scenario(start, self.starts.number, self.setting.plant, rows, steps)
            if not scenario.is_allowed(self.problem):
                break
            tube, balance, end = self._examined(scenario, {})
            if end is not None:
                # A breach that needs no help from the noise is the plainer one to report.
                calm = self.signals.scenario(start, self.starts.number, self.setting.plant, 0 * rows, steps)
                is_enough = rows.any() and calm.is_allowed(self.problem) and self._examined(calm, {})[2] == end
                return self._dead_end(calm if is_enough else scenario, end)
            if balance is None or balance.excess <= worst[0] + 1e-6:
                break
            worst, kinds, pulls = (balance.excess, point, rows), self.signals, balance.pulls
            if steps <= _LENGTHS[1]:
                self._closest.append((balance.excess, scenario))
            moved = self.starts.moved_in(
                point + 1e3 * self.starts.half * _direction(pulls[tube.points[0]] * self.starts.half)[None]
            )[0]
            pushes = np.zeros((len(tube.points), len(kinds.acting)))
            pushes[:-1, kinds.noise] = pulls[
                np.array(tube.noises[: tube.steps], int).reshape(tube.steps, kinds.noise.stop)
            ]
            pushes[:, kinds.disturbances] = pulls[
                np.array(tube.points)[:, self.problem.size - len(self.problem.disturbances) :]
            ]
            pushed = kinds.strongest(pushes[: max(tube.steps, 1)])
            if self.work < steps * self.setting.cost or (
                np.allclose(moved, point, equal_nan=True) and not pushed.any()
            ):
                break
            point, rows = moved, pushed
        return worst

    def _examined(self, scenario: Scenario, cuts: Cuts) -> tuple[Tube, Balance | None, int | None]:
        """With the step by which every run has broken the specification, if that is shown."""
        tube = Tube(self.setting, scenario, cuts)
        self.work -= (tube.steps + 1) * self.setting.cost + _PROGRAM_WORK
        if tube.is_empty:
            return tube, None, tube.steps
        balance = tube.relaxation.balance()
        if balance and balance.excess > 0 and tube.relaxation.is_contradicted(balance.weights):
            return tube, balance, self._earliest(tube)
        return tube, balance, None

    @staticmethod
    def _earliest(tube: Tube) -> int:
        """Bisects for the fewest steps whose rows contradict each other."""
        relaxation, rows, low, high = tube.relaxation, tube.relaxation.rows, 0, tube.steps
        while high - low > 1:
            middle = (low + high) // 2
            relaxation.rows = rows[: tube.ends[middle]]
            balance = relaxation.balance()
            low, high = (low, middle) if balance and relaxation.is_contradicted(balance.weights) else (middle, high)
        return high

    def _split(self, scenario: Scenario) -> int | None:
        """Halves the range of one input after another. The mean of an input cannot be split, as it may swing."""
        problem, end = self.problem, 0
        inputs = range(len(problem.states), len(problem.states) + len(problem.inputs))
        parts: list[Cuts] = [] if problem.continuous else [{}]
        for _ in range(_MOST_PARTS):
            if not parts or self.work < 0:
                break
            tube, _, steps = self._examined(scenario, cuts := parts.pop())
            if steps is not None:
                end = max(end, steps)
                if not parts:
                    return end
                continue
            ranges = {
                (step, index): within
                for step, variables in enumerate(tube.points[: min(tube.steps + 1, len(scenario.noises), _SPLIT_STEPS)])
                for index in inputs
                if (within := tube.relaxation.ranges[variables[index]]) is not None
            }
            # An early input has longer to act.
            shares = {
                key: float(part.radius) / self.setting.scales[key[1]] / 2 ** key[0] for key, part in ranges.items()
            }
            if max(shares.values(), default=0) < 1 / 64:
                break
            whole = ranges[key := max(shares, key=shares.__getitem__)]
            parts += [{**cuts, key: Interval(whole.lo, whole.middle)}, {**cuts, key: Interval(whole.middle, whole.hi)}]
        return None

    def _dead_end(self, scenario: Scenario, steps: int) -> DeadEnd:
        problem, period = self.problem, self.setting.period
        entries = zip(problem.names, scenario.start, self.starts.open, strict=True)
        start = {
            name: value for name, value, is_open in entries if not (is_open or (period and name in problem.inputs))
        }
        signals = tuple(scenario.noises[:steps]), tuple(scenario.disturbances[:steps])
        return DeadEnd(start, steps * period if period else steps, scenario.plant, *signals, period)


def _direction(pulls: Array) -> Array:
    return np.asarray(pulls / (np.abs(pulls).max() or 1))
