"""A result's closed loop on one plant, as `simulate` and the report show it."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ddcbc_verify.core.claim import INFINITE
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import Matrix
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.batches import Functions
from ddcbc_verify.numerics.closed_loop import Quadratic
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.membership import Pieces
from ddcbc_verify.numerics.simulator import Runs, Simulator, plant_trees

FEWEST_STEPS = 30
USUAL_STEPS = 100
MOST_STEPS = 1000
MOST_VALUES = 1_000_000
"""In one run of the default length."""
POINTS_PER_STEP = 5
_MOST_PROBED_STATES = 200


class Illustration:
    """The claim's controller on the plant with the parameters `plant`, or on the model if that is `None`."""

    def __init__(self, result: Result, plant: Matrix | None) -> None:
        problem, claim = result.problem, result.pieces
        assert problem is not None and claim is not None
        self.problem, self.claim, self.on_model = problem, claim, plant is None
        self.between = POINTS_PER_STEP if problem.continuous else 1
        self.trees = plant_trees(problem, plant)
        period = self._free_period() if problem.continuous and not problem.inputs else claim.period
        self.simulator = Simulator(problem, claim.controller, self.trees, period, claim.schedule)
        self.barrier = self._quadratic if result.claim else Pieces(claim.pieces, self.simulator.names).barrier
        self._ellipsoid = Quadratic.of(result.claim) if result.claim else None

    @classmethod
    def of(cls, result: Result) -> "Illustration | None":
        """On the plant of a counterexample, else the model, else the witness's plant; `None` without any."""
        problem = result.problem
        if problem is None or (result.claim is None and result.piecewise is None):
            return None
        breaches = [result.trajectory, *(obligation.counterexample for obligation in result.obligations)]
        plants = [breach.plant for breach in breaches if breach and breach.plant]
        plants += [fitted] if problem.model is None and (fitted := fitted_plant(result)) else []
        shape = [len(row.regressors) for row in problem.rows] if plants else []  # a rejected witness has any shape
        plant = next((plant for plant in plants if list(map(len, plant)) == shape), None)
        return None if plant is None and problem.model is None else cls(result, plant)

    @property
    def plant_name(self) -> str:
        return "the case's model" if self.on_model else "one plant that explains the log"

    @cached_property
    def natural_steps(self) -> int:
        """The horizon, or else long enough to settle."""
        claim, period = self.claim, self.simulator.period
        most = max(min(MOST_STEPS, MOST_VALUES // (self.problem.size * self.between)), 1)
        if claim.horizon != INFINITE:
            return min(max(math.floor(float(claim.horizon) / period + 1e-9), 1), most)
        if claim.reach is not None:
            steps = 1.5 * float(claim.reach) / period
        elif claim.schedule is not None:
            decay = float((0 if self.problem.continuous else 1) - claim.schedule.rate) * period
            steps = 4 / decay if decay > 0 else most
        else:
            steps = self._settling_steps(most)
        return min(max(math.ceil(round(steps, 9)), FEWEST_STEPS), most)

    def starts(self, count: int, random: np.random.Generator, regions: Sequence[Region] = ()) -> Array:
        starts = self.simulator.starts(count, random, regions)
        if not len(starts):
            raise InvalidInput("no point of the initial set is left to start from")
        return starts[np.arange(count) % len(starts)]

    def run(self, count: int, steps: int, random: np.random.Generator, regions: Sequence[Region] = ()) -> Runs:
        starts = self.starts(count, random, regions)
        return self.simulator.run(starts, steps, random, random, random, between=self.between)

    def _quadratic(self, points: Array) -> Array:
        assert self._ellipsoid is not None
        return self._ellipsoid(points[..., : self.problem.size])

    def _settling_steps(self, most: int) -> int:
        """Until runs without noise have all but stopped moving, if they slow down at all."""
        starts, steps = self.simulator.starts(4, np.random.default_rng(0)), min(USUAL_STEPS, most)
        while len(starts):
            states = self.simulator.run(starts, steps).points[..., self.simulator.states]
            moves = np.nan_to_num(np.abs(np.diff(states, axis=1))).max(axis=0)
            moving = np.flatnonzero((moves > 0.01 * moves.max(axis=0)).any(axis=1))
            needed = math.ceil(1.3 * int(moving.max(initial=0)))
            if needed <= steps:
                return needed
            if steps == most:
                return USUAL_STEPS if (moves[-1] >= 0.9 * moves.max(axis=0))[moves.any(axis=0)].any() else most
            steps = min(4 * steps, most)
        return steps

    def _free_period(self) -> float:
        """Without inputs nothing is held, so a step is a share of the claim's time or of the plant's slowest motion."""
        natural = self._slowest_time() / 10
        if time := (self.claim.reach if self.claim.horizon == INFINITE else self.claim.horizon):
            return float(time) / min(max(math.ceil(float(time) / natural), USUAL_STEPS), MOST_STEPS // 2)
        return float(f"{natural:.1g}")

    def _slowest_time(self) -> float:
        """Of the plant's linearisation at a start."""
        states, slope = len(self.problem.states), Functions(self.trees)
        starts = Simulator(self.problem, self.claim.controller, ()).starts(2, np.random.default_rng(0))
        if not len(starts) or states > _MOST_PROBED_STATES:
            return 1
        point = np.nan_to_num(starts[-1])
        nudge = 1e-6 * (np.abs(point).max() or 1)
        jacobian = (slope(point + nudge * np.eye(states, len(point))) - slope(point)) / nudge
        speeds = np.abs(np.linalg.eigvals(np.nan_to_num(jacobian)))
        speeds = speeds[speeds > 1e-6 * speeds.max()]
        return float(1 / speeds.min()) if len(speeds) else 1


def fitted_plant(result: Result) -> Matrix | None:
    """The θ of each state for the one plant that the witness shows to explain the log."""
    if result.piecewise is not None:
        return tuple(fit.plant for fit in result.piecewise.witness.fits) or None
    step = result.witness.step if result.witness else None
    return step.data.plant if step and step.data else None
