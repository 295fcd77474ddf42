"""The search for a run of a closed loop that breaks the specification."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import islice
from math import ceil

import numpy as np

from ddcbc_verify.core.claim import INFINITE, Duration
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.core.result import Trajectory
from ddcbc_verify.numerics.evaluate import Array, evaluate_trees
from ddcbc_verify.numerics.simulator import plant_trees
from ddcbc_verify.prover.plant_set import Plants
from ddcbc_verify.prover.refutations.replay import confirm_run
from ddcbc_verify.prover.refutations.starts import Starts, typical_sizes
from ddcbc_verify.prover.refutations.trials import DEEP, Run, Trials

_QUICK_STEPS, _MOST_STEPS, _REFINED_STEPS = 2000, 20_000, 1500
"""For a few variables; with more, runs are shorter."""
_FLOW_COST = 8
"""Of a step in continuous time, in discrete ones."""
_REFINED_UP_TO = 400
"""The size of ζ."""
_MOST_SETS = 20
_LENGTHS = np.array([1e3, 2, 0.7, 0.25, 0.08, 0.02, 0])
_OVERSHOOTS = np.array([1.001, 1.03, 1.5])
"""Of the move that should just reach the region, which may be thin."""


def find_breach(
    plants: Plants, controller: Controller, period: Fraction | None, horizon: Duration, *, thorough: bool
) -> Trajectory | None:
    """A confirmed breach within `horizon`, on one of `plants`. `period` matters only where the plant is sampled.

    The quick search tries corners and steady signals on the usual plants. The thorough one runs longer, and then moves
    the start, the signals of each step and the plant towards a breach.
    """
    problem = plants.problem
    period = period or problem.period
    if problem.is_sampled and period is None:
        return None
    with np.errstate(all="ignore"):
        for number in range(min(len(problem.initial_sets), _MOST_SETS)):
            starts = Starts(problem, number)
            points = starts.scattered(min(max(40_000 // problem.size, 4), 64))
            if not len(points):
                continue
            free = problem.continuous and not problem.inputs
            for length in time_steps(plants, points, starts.scale, horizon) if free else [period]:
                if found := _Search(Trials(problem, controller, length, horizon), plants, starts).find(
                    points, thorough
                ):
                    return found
    return None


def time_steps(plants: Plants, points: Array, scale: Array, horizon: Duration) -> Iterator[Fraction]:
    """Without inputs there is no period, so the steps follow the plant's fastest motion, and then a slower one."""
    trees, count = plant_trees(plants.problem, plants.nominal[0]), len(plants.problem.states)
    points = np.nan_to_num(points[-1:-9:-1])
    sizes = (typical_sizes(plants.problem) + np.abs(points))[:, :count]
    rates = np.abs(np.nan_to_num(evaluate_trees(trees, points)) / sizes).max(axis=1)
    if count <= _REFINED_UP_TO:
        moves = 1e-6 * np.diag(scale)[:count]
        ends = evaluate_trees(trees, points[:, None] + np.stack([moves, -moves])[:, None])
        modes = np.linalg.eigvals(np.nan_to_num((ends[0] - ends[1]) / (2e-6 * scale[:count, None])))
        rates = np.append(np.abs(modes), rates.max())
    fastest = min(rates.max(), 1e100) or 1.0
    slowest = max(rates.min(), fastest / 100)
    for rate in (fastest, slowest) if slowest < fastest / 10 else (fastest,):
        step = rounded(1 / rate, 1, -1)
        yield step if horizon == INFINITE or not horizon else min(step, Fraction(horizon) / 4)
        if horizon != INFINITE and horizon < step * _QUICK_STEPS / _FLOW_COST:
            return


class _Search:
    def __init__(self, trials: Trials, plants: Plants, starts: Starts) -> None:
        self.trials, self.plants, self.starts, self.problem = trials, plants, starts, plants.problem

    def find(self, points: Array, thorough: bool) -> Trajectory | None:
        if not self.trials.depths.regions:
            return None
        steps = self._shortened(_MOST_STEPS if thorough else _QUICK_STEPS)
        closest: list[Run] = []
        for plant in self.plants.nominal:
            runs = self.trials.closest(plant, *self._with_signals(points), steps)
            if found := self._confirmed(runs[0], steps):
                return found
            closest += runs[: 4 if self.problem.size <= 30 else 1]
        for run in closest if thorough and self.problem.size <= _REFINED_UP_TO else ():
            # The noise and the plant gain with time, and so may matter most long after the start has faded.
            moments = run.moment, self.trials.last_moment(min(self._shortened(1500), 400))
            longest = self.trials.last_moment(self._shortened(_REFINED_STEPS))
            for moment in dict.fromkeys(min(k, longest) for k in moments):
                if found := self._confirmed(self._refined(replace(run, moment=moment), steps), steps):
                    return found
        return None

    def _shortened(self, steps: int) -> int:
        size, horizon = self.problem.size, self.trials.horizon
        steps = max(steps * 4 // max(size, 4), 300 if size <= 1000 else 50)
        steps = max(steps // _FLOW_COST, 50) if self.problem.continuous else steps
        return steps if horizon == INFINITE else min(steps, ceil(horizon / (self.trials.period or 1)))

    def _with_signals(self, points: Array) -> tuple[Array, Array]:
        """Each start without any signal, and again with steady ones."""
        acting = self.trials.signals.acting
        if not acting.any():
            return points, np.zeros((1, len(points), len(acting)))
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(points), len(acting)))
        signs[:2] = [[1], [-1]]
        return np.vstack([points, points]), np.vstack([0 * signs, signs * acting])[None]

    def _refined(self, run: Run, steps: int) -> Run:
        """Moves the start, the signals of each step and the plant up the slope of the depth."""
        best, half, trials = replace(run, depth=-np.inf), self.starts.half, self.trials
        for _ in range(10):
            if (slopes := trials.slopes(run)) is None:
                break
            direction = slopes.start * half / (np.abs(slopes.start * half).max() or 1)
            newton = np.nan_to_num(-run.depth / (slopes.start @ (direction * half))) * _OVERSHOOTS
            starts = self.starts.moved_in(run.start + np.outer([*_LENGTHS, *newton.clip(0, 2)], direction * half))
            pushes = trials.signals.strongest(slopes.signals)
            before = run.signals[np.minimum(np.arange(len(pushes)), len(run.signals) - 1)]
            before[-1] = before[-1].clip(-1, 1)
            signals = np.repeat(np.stack([pushes, (pushes + before) / 2, before], axis=1), len(starts), axis=1)
            plants = [run.plant]
            if run.plant is not None:
                plants += [
                    plant for plant in self.plants.confirmed(self.plants.extreme(slopes.plant)) if plant != run.plant
                ]
            reach = min(steps, len(pushes) * 5 // 4 + 5)
            found = [one for plant in plants for one in trials.closest(plant, np.tile(starts, (3, 1)), signals, reach)]
            run = max((one for one in found if one.region == run.region or one.depth > 0), key=lambda one: one.depth)
            gain, best = run.depth - best.depth, max(best, run, key=lambda one: one.depth)
            if best.depth > DEEP or not gain > -0.01 * best.depth:
                break
        return best

    def _confirmed(self, run: Run, steps: int) -> Trajectory | None:
        if run.depth < 0:
            return None
        trials, steps = self.trials, min(steps, 2 * ceil(run.moment / self.trials.between) + 5)
        until = None if trials.horizon == INFINITE else Fraction(trials.horizon)
        for plant in self.plants.confirmed(run.plant):
            for start in islice(self.starts.exact(run.start), 4):
                scenario = trials.signals.scenario(start, self.starts.number, plant, run.signals, steps)
                if found := confirm_run(self.problem, trials.controller, scenario, trials.period, until):
                    return found
        return None
