"""Fits a quadratic barrier, looks for points where it fails, and fits again."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ddcbc_verify.numerics.batches import Polynomials
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.membership import Mask
from ddcbc_verify.synthesis.closed_loop.areas import Barrier, Sublevel, Worst, finite, worst
from ddcbc_verify.synthesis.closed_loop.program import Aim, Cuts, Fit, Program
from ddcbc_verify.synthesis.closed_loop.survey import Survey

FULLEST = 0.985
"""The highest B that a claim may allow."""
_ROUNDS, _STALLED = 14, 4
_AMPLE = 0.3
"""With a target, no time is given away to use less of the limits than this."""
_MOST_CUTS = 500
_DOOM_STEPS, _THOROUGH = 80, 40
_SLOWEST = 1e-3
"""The least contraction that is tried, as a share of the linear part's."""


@dataclass(frozen=True, eq=False)
class Invariant:
    """On V ≤ `level`, no limit is broken, and V⁺ ≤ rate·V + c. Runs enter at V ≤ `start`, unless a chain is to follow.

    Where V ≤ `settled`, the state is in the target. `depth` is about the radius of that set.
    """

    barrier: Barrier
    level: float
    start: float
    rate: float
    c: float
    settled: float
    depth: float

    @property
    def area(self) -> Sublevel:
        return Sublevel(self.barrier, self.level, self.depth / 10)


class Fitting:
    """`last` is the latest fit, whether or not it holds."""

    def __init__(self, survey: Survey, aim: Aim) -> None:
        self.survey, self.loop, self.aim, self.random = survey, survey.loop, aim, np.random.default_rng(1)
        self.cuts = Cuts(arrivals=[entry.draw(80, self.random) for entry in aim.entries])
        self.shape = survey.guess
        self.last: Fit | None = None
        self._index: int | None = None if aim.linear else 2
        """Of the rate that the last fit had."""
        if not aim.linear:
            self._seed()
        reach = self.loop.problem.reach
        self._target = Polynomials(reach.constraints(self.loop.problem.names) if reach else [], self.loop.names)

    def invariant(self) -> Invariant | None:
        """After `learn`, it may be called again."""
        rates, uses = self._rates(), []
        index = self._index and min(self._index, len(rates) - 1)
        for number in range(_ROUNDS):
            tried = range(len(rates)) if index is None else (index, index + (-1) ** number)
            if (best := self._best({k: rates[k] for k in tried if 0 <= k < len(rates)})) is None:
                if index is None or index + 2 >= len(rates):
                    return None
                index += 2
                continue
            index, self.last = best
            self.shape = self.last.barrier
            uses.append(self.last.used)
            if len(uses) >= (2 if self.survey.is_affine else _STALLED) and min(uses[-2:]) >= FULLEST:
                return None
            if found := self._examined(self.last):
                self._index = index
                return found
        return None

    def learn(self, found: Invariant, point: Mapping[str, float]) -> None:
        """From a point at which the prover saw a step fail, and those around it."""
        points = np.tile([point.get(name, 0.0) for name in self.loop.names], (200, 1))
        points[20:] = found.area.nudged(points[20:], np.geomspace(1e-3, 0.2, 180), self.random)
        following = self.loop.step(points, self.loop.extremes(len(points), self.random))
        defined = np.isfinite(points + following).all(axis=1)
        self.cuts.steps.append((points[defined], following[defined]))

    def enlarged(self, found: Invariant) -> Invariant:
        """At the highest level where each step still has room to spare."""
        barrier, top = found.barrier, FULLEST - found.barrier.stored
        if self.aim.steps == math.inf or self.survey.is_affine:
            top = min(top, self._nearest_forbidden(barrier, 1)[0] * FULLEST - barrier.stored)
        for level in np.geomspace(top, found.level, 4, endpoint=False) if top > found.level > 0 else ():
            larger = replace(found, level=float(level))
            if self._nearest_forbidden(barrier, level + barrier.stored)[0] * 0.99 < level + barrier.stored:
                continue
            if self._steps(larger.area, found.rate, _THOROUGH).value <= found.c:
                return larger
            if self.aim.steps == math.inf and self.loop.problem.reach is None:
                rate = 1 - 0.5 * (1 - found.rate)
                if (c := self._steps(larger.area, rate, _THOROUGH).value) <= 0.7 * (1 - rate) * level:
                    return replace(larger, rate=rate, c=c)
        return found

    def binding(self, barrier: Barrier) -> str | None:
        """The name of the limit that is nearest."""
        lowest, points = self._nearest_forbidden(barrier, 1)
        if lowest > 1.2:
            return None
        return self.loop.forbidden[int(self.loop.broken(points[[barrier(points).argmin()]])[0].argmax())].name

    def _seed(self) -> None:
        """Without the linear part, only the runs keep the first fits from leaving out where the loop goes."""
        steps = int(min(self.aim.steps, len(self.survey.runs)))
        visited = finite(self.survey.runs[:steps].reshape(-1, len(self.loop.names)))
        visited = visited[self.random.integers(len(visited), size=250)]
        points = np.vstack([visited, Sublevel(self.shape, 0.5).draw(150, self.random)])
        following = self.loop.step(points, self.loop.extremes(len(points), self.random))
        kept = np.isfinite(points + following).all(axis=1) & ~self.loop.broken(following).any(axis=1)
        self.cuts.steps.append((points[kept], following[kept]))
        self.cuts.visited.append(visited[: len(visited) * (self.aim.weight == 1)])

    def _rates(self) -> list[float]:
        """The fastest first."""
        least = self.survey.linear.radius**2 if self.aim.linear or self.survey.rest is not None else 0
        if self.aim.steps == math.inf:
            return [1 - (1 - least) * share for share in np.geomspace(0.8, _SLOWEST, 11)]
        base = math.log(max(least, 1)) if self.aim.linear else 0
        exponents = (base + power / self.aim.steps for power in (-8, -3, -1, 0.1, 0.5, 1.5, 4, 8))
        return [rate for power in exponents if power * self.aim.steps < 30 and (rate := math.exp(power)) > least]

    def _best(self, rates: dict[int, float]) -> tuple[int, Fit] | None:
        """A faster rate leaves the prover more room, which is worth a little of the limits."""
        frame, best, least = self.shape.root * math.sqrt(1 + self.shape.offset), None, math.inf
        depth, cuts = self._depth(frame), self._relevant()
        for index, rate in rates.items():
            if fit := Program(self.survey, self.aim, frame, depth, rate).solve(cuts):
                slowness = self.aim.growth(rate)[1] if self.aim.steps == math.inf else 1
                used = max(fit.used, _AMPLE if len(self._target) else 0)
                merit = used * slowness ** (0.1 if fit.used < 0.6 else 0.02)
                if merit >= least:
                    break
                best, least = (index, fit), merit
        return best

    def _relevant(self) -> Cuts:
        """Without the steps from points that have come to lie far outside."""
        if not self.cuts.steps:
            return self.cuts
        before, after = (np.vstack(part) for part in zip(*self.cuts.steps, strict=True))
        if self.last:
            level = self._level(self.last)
            near = self.shape(before) <= level + 0.3 * (level + self.shape.offset + self.shape.stored)
            before, after = before[near], after[near]
            tightest = np.argsort(self.last.rate * self.shape(before) - self.shape(after))[:_MOST_CUTS]
            before, after = before[tightest], after[tightest]
        return replace(self.cuts, steps=[(before, after)])

    def _depth(self, frame: Array) -> float:
        if not len(self._target):
            return 1
        rays, radii = self.random.normal(size=(100, len(frame))), np.geomspace(1e-7, 1, 36)
        offsets = np.multiply.outer(radii, rays / np.linalg.norm(rays, axis=1)[:, None] @ frame.T)
        beyond = self._target.largest(self.loop.points(self.survey.linear.anchor + offsets.reshape(-1, len(frame)))) > 0
        return float(radii[beyond.argmax() // len(rays)]) if beyond.any() else 1

    def _level(self, fit: Fit) -> float:
        """Of V, with some room above what the runs use."""
        roomy = fit.used + 0.25 * (fit.used + fit.barrier.offset)
        highest = min(roomy, (fit.used + 2 * FULLEST) / 3, FULLEST)
        return highest - fit.barrier.stored / max(fit.used, 1)

    def _examined(self, fit: Fit) -> Invariant | None:
        """Whatever is found against the fit becomes a cut."""
        barrier, aim, level, stored = fit.barrier, self.aim, self._level(fit), fit.barrier.stored
        start, depth = 0.0, self._depth(barrier.root)
        for entry in aim.entries:
            highest, points = entry.highest(barrier, self.random)
            start = max(start, highest)
            self.cuts.arrivals.append(np.unique(points[barrier(points) > 0.999 * fit.start], axis=0))
        lowest, points = self._nearest_forbidden(barrier, 1)
        self.cuts.forbidden += [points] * (lowest < 0.995)
        settled, rate = fit.settled, fit.rate
        if len(self._target):
            nearest, points = self._nearest(barrier, settled, lambda points: self._target.largest(points) > 0)
            self.cuts.off_target += [points] * (nearest < 0.99 * settled)
            settled, rate = min(settled, nearest) * 0.99, rate + 0.1 * (1 - rate)
        c = max(self._learn_steps(Sublevel(barrier, level, depth / 10), rate, fit.c), 0)
        of_start, of_c = aim.growth(rate)
        final, allowed = of_start * start + of_c * c, level - 0.4 * (level + stored - fit.used)
        if fit.used >= FULLEST or max(final, start * (aim.weight == 1)) > allowed or lowest * 0.995 < level + stored:
            return None
        if len(self._target) and final + stored > 0.95 * settled:
            return None
        return Invariant(
            barrier,
            level,
            max(start, min(fit.start, allowed)),
            rate,
            max(c, fit.c * aim.growth(fit.rate)[1] / of_c),
            settled - stored,
            depth,
        )

    def _steps(self, area: Sublevel, rate: float, rounds: int = 24) -> Worst:
        def gain(points: Array, shares: Array) -> Array:
            following = self.loop.step(points, shares)
            values = np.nan_to_num(area.barrier(following), nan=1e30) - rate * area.barrier(points)
            return np.where(self.loop.ended(following), np.nan, values)

        return worst(self.loop, area, gain, self.random, rounds)

    def _learn_steps(self, area: Sublevel, rate: float, c: float) -> float:
        """The true c. No barrier can hold a point from which a run breaks a limit, so that is forbidden instead."""
        found = self._steps(area, rate)
        points, shares = found.points[found.values > c], found.shares[found.values > c]
        following = self.loop.step(points, shares)
        doomed = np.isnan(following.sum(axis=1))
        leaving = np.flatnonzero(area.barrier(following) > area.level)
        if len(leaving) and self.aim.steps == math.inf and not self.survey.is_affine and not self.loop.may_leave:
            runs, _ = self.survey.simulated(points[leaving], _DOOM_STEPS, shares[leaving] * (not self.loop.energies))
            doomed[leaving] = ~(area.barrier(runs[-1]) < 1e3) | (len(runs) < _DOOM_STEPS)
        self.cuts.forbidden.append(points[doomed])
        self.cuts.steps.append((points[~doomed], following[~doomed]))
        return found.value

    def _nearest_forbidden(self, barrier: Barrier, level: float) -> tuple[float, Array]:
        return self._nearest(barrier, level, lambda points: self.loop.broken(points).sum(axis=1) > 0)

    def _nearest(self, barrier: Barrier, level: float, is_bad: Callable[[Array], Mask]) -> tuple[float, Array]:
        """The least B at a bad point, if that is not far above `level`, and such points."""
        plain = replace(barrier, weights=np.zeros(0))
        area = Sublevel(plain, level + level + barrier.offset, 0.5)
        found = worst(self.loop, area, lambda points, _: np.where(is_bad(points), -plain(points), np.nan), self.random)
        return -found.value, finite(found.points)
