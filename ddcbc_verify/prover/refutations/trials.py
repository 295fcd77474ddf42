"""Runs of a closed loop in floating point: which come closest to a breach, and what would bring one closer."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from math import ceil

import numpy as np

from ddcbc_verify.core.claim import INFINITE, Duration
from ddcbc_verify.core.numbers import Matrix
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.numerics.evaluate import Array, evaluate_trees
from ddcbc_verify.numerics.integration import Integrator
from ddcbc_verify.numerics.simulator import Simulator, plant_trees
from ddcbc_verify.prover.refutations.limits import Depths
from ddcbc_verify.prover.refutations.replay import BETWEEN
from ddcbc_verify.prover.refutations.signals import Signals
from ddcbc_verify.prover.refutations.starts import typical_sizes

DEEP = 1e-7
"""A depth that roundoff does not explain."""
_MOST_VALUES = 1_000_000
"""In one array."""
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Run:
    """At point `moment` it is `depth` inside one forbidden region. The last row of `signals` lasts."""

    depth: float
    region: int
    moment: int
    start: Array
    signals: Array
    plant: Matrix | None


@dataclass(frozen=True, eq=False)
class Slopes:
    """Of a run's depth: in its start, in each row of its signals, and in each state's θ."""

    start: Array
    signals: Array
    plant: list[Array]


class Trials:
    """In continuous time a step lasts `period`, and has `between` points."""

    def __init__(self, problem: Problem, controller: Controller, period: Fraction | None, horizon: Duration) -> None:
        self.problem, self.controller, self.period, self.horizon = problem, controller, period, horizon
        self.scale, self.between = typical_sizes(problem), BETWEEN if problem.continuous else 1
        self.depths, self.signals = Depths(problem, self.scale), Signals(problem)
        self._loops: dict[Matrix | None, Simulator] = {}

    def last_moment(self, steps: int) -> int:
        """The last point of so many steps that is within the horizon."""
        most = steps * self.between
        return most if self.horizon == INFINITE else min(most, self.horizon * self.between // (self.period or 1))

    def closest(self, plant: Matrix | None, starts: Array, signals: Array, steps: int) -> list[Run]:
        """For each forbidden region the run that comes closest, the worst first. It ends at the first breach."""
        loop, count, last = self._loop(plant), len(self.depths.regions), self.last_moment(steps)
        point, errors = loop.begin(starts, signals[0][:, self.signals.disturbances], signals[0][:, self.signals.slips])
        best, where = np.full(count, -np.inf), np.zeros((count, 2), dtype=int)
        integrator, block, step, first = loop.integrator(point), point[:, None], 0, 0
        longest = max(1, min(64, _MOST_VALUES // (len(starts) * self.between * max(count, point.shape[1]))))
        while True:
            left = np.logical_or.accumulate(self.depths.has_left(block), axis=1)
            depths = np.where(left[..., None], -np.inf, self.depths(block))[:, : last + 1 - first].swapaxes(0, 1)
            if not first:  # a start that is merely near a limit says nothing of the loop
                depths = np.where(depths > 0, depths, -np.inf)
            if (deep := (depths > DEEP).any(axis=(1, 2))).any():
                depths = depths[: deep.argmax() + 1]
            flat = depths.reshape(-1, count)
            chosen = np.where((flat > DEEP).any(axis=0), (flat > DEEP).argmax(axis=0), flat.argmax(axis=0))
            reached = flat[chosen, np.arange(count)]
            deeper, best = reached > best, np.maximum(reached, best)
            where[deeper] = np.column_stack(np.divmod(chosen + first * len(starts), len(starts)))[deeper]
            first, point = first + block.shape[1], np.where(left[:, -1:], np.nan, point)
            moves = (
                np.abs(block - point[:, None])[..., : loop.memory.stop] > 1e-9 * self._sizes(loop)[: loop.memory.stop]
            )
            if deep.any() or first > last or (step > max(len(signals), 3) and block.shape[1] > 1 and not moves.any()):
                break
            spans = []
            for _ in range(min(max(step // 2, 1), longest, steps - step)):
                now, later = (signals[min(k, len(signals) - 1)] for k in (step, step + 1))
                span, errors = self._advance(loop, integrator, point, errors, now, later)
                point, step = span[:, -1], step + 1
                spans.append(span)
                if integrator and self.problem.domain:  # beyond it a solution may escape, which is slow to follow
                    point = np.where(self.depths.has_left(span).any(axis=1, keepdims=True), np.nan, point)
            block = np.concatenate(spans, axis=1)
        return [
            Run(best[k], int(k), int(where[k, 0]), starts[where[k, 1]], signals[:, where[k, 1]], plant)
            for k in np.argsort(-best, kind="stable")
        ]

    def slopes(self, run: Run) -> Slopes | None:
        """By differences of single steps, chained backwards. A state has a point and its errors."""
        loop, kinds = self._loop(run.plant), self.signals
        steps, size, width = ceil(run.moment / self.between), len(loop.names), len(kinds.acting)
        if not steps:
            return None
        rows = run.signals[np.minimum(np.arange(steps + 1), len(run.signals) - 1)]
        # A step reads the noise of its own row, and the rest of the next one.
        shares = np.hstack([rows[:-1, kinds.noise], rows[1:, kinds.noise.stop :]])

        def begin(given: Array) -> Array:
            starts, row = np.hsplit(given, [len(run.start)])
            return np.hstack(loop.begin(starts, row[:, kinds.disturbances], row[:, kinds.slips]))

        path = [begin(np.append(run.start, rows[0])[None])[0]]
        integrator = loop.integrator(path[0][None, :size])

        def advance(given: Array, moment: int = 0) -> Array:
            point, errors, row = np.hsplit(given, [size, 2 * size])
            span, errors = self._advance(loop, integrator, point, errors, row, row)
            return np.hstack([span[:, (moment - 1) % self.between], errors])

        for row in shares[:-1]:
            path.append(advance(np.append(path[-1], row)[None])[0])
        given, sizes = np.hstack([path, shares]), self._sizes(loop)
        # A share on its limit is cut to it, which would halve its slope and keep its sign.
        moves = _NUDGE * np.concatenate([sizes, sizes * any(self.problem.tolerance), np.ones(width)])
        moves[2 * size + kinds.noise.stop :] *= kinds.acting[kinds.noise.stop :]
        moves[2 * size : 2 * size + kinds.noise.stop] = _NUDGE * sizes[loop.states] / self._units
        pull = _differences(lambda at: self.depths(advance(at, run.moment))[:, [run.region]], given[-1:], moves)[
            0, :, 0
        ]
        pulls, chunk = [pull], max(_MOST_VALUES // len(moves) ** 2, 1)
        for end in range(steps - 1, 0, -chunk):
            for jacobian in _differences(advance, given[max(end - chunk, 0) : end], moves)[::-1]:
                pulls.append(jacobian @ pulls[-1][: 2 * size])
        table = np.array(pulls[::-1])
        moves = _NUDGE * np.concatenate([np.where(np.isnan(run.start), 0, self.scale), kinds.acting], dtype=np.float64)
        first = _differences(begin, np.append(run.start, rows[0])[None], moves)[0] @ table[0, : 2 * size]
        signals = np.vstack([first[len(run.start) :], table[:, 2 * size :]])
        signals[:, kinds.noise] = np.vstack([signals[1:, kinds.noise], np.zeros(kinds.noise.stop)])
        if not (np.isfinite(signals).all() and np.isfinite(first).all()):
            return None
        plant = []
        if run.plant is not None:
            pushes, shared = signals[:-1, kinds.noise].T, {id(row): row for row in self.problem.rows}
            values = {key: np.nan_to_num(evaluate_trees(row.regressors, path)) for key, row in shared.items()}
            plant = [push @ values[id(row)] for push, row in zip(pushes, self.problem.rows, strict=True)]
        signals[-1, kinds.noise] = signals[-2, kinds.noise] * 1e-30
        return Slopes(first[: len(run.start)], signals, plant)

    @property
    def _units(self) -> Array:
        """Of the noise. Where there is none, its slope still tells how the plant matters."""
        return np.where(self.signals.bounds > 0, self.signals.bounds, 1)

    def _advance(
        self, loop: Simulator, integrator: Integrator | None, point: Array, errors: Array, now: Array, later: Array
    ) -> tuple[Array, Array]:
        kinds = self.signals
        noise, disturbances, slips = (
            now[:, kinds.noise] * self._units,
            later[:, kinds.disturbances],
            later[:, kinds.slips],
        )
        return loop.advance(point, errors, 0, noise, disturbances, slips, integrator, self.between)

    def _sizes(self, loop: Simulator) -> Array:
        """Of the entries of a point, with 0 for those that only a proof keeps."""
        return np.concatenate(
            [self.scale, np.ones(len(self.controller.memory)), np.zeros(len(loop.names) - loop.memory.stop)]
        )

    def _loop(self, plant: Matrix | None) -> Simulator:
        if plant not in self._loops:
            self._loops[plant] = Simulator(self.problem, self.controller, plant_trees(self.problem, plant), self.period)
        return self._loops[plant]


def _differences(function: Callable[[Array], Array], points: Array, moves: Array) -> Array:
    """Slopes by point, argument and value. They are 0 in an argument whose move is 0."""
    moved = np.flatnonzero(moves)
    shifts = np.diag(moves)[moved]
    trials = points[:, None] + np.stack([shifts, -shifts])[:, None]
    ends = function(trials.reshape(-1, len(moves))).reshape(*trials.shape[:-1], -1)
    slopes = np.zeros((len(points), len(moves), ends.shape[-1]))
    slopes[:, moved] = (ends[0] - ends[1]) / (2 * moves[moved, None])
    return slopes
