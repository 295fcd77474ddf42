"""The search for a run of the closed loop that breaks the specification."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.claim import INFINITE, Claim, Horizon
from ddcbc_verify.core.numbers import Matrix
from ddcbc_verify.core.result import Trajectory
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.closed_loop import ClosedLoop, Quadratic
from ddcbc_verify.numerics.evaluate import Array, features
from ddcbc_verify.numerics.polyhedra import Polyhedron, intersection
from ddcbc_verify.prover.ellipsoid.extremes import beyond
from ddcbc_verify.prover.ellipsoid.replay import confirm_run
from ddcbc_verify.prover.plant_set import PlantSet
from ddcbc_verify.prover.points import exact_points

_QUICK_STEPS, _MOST_STEPS, _REFINED_STEPS = 2000, 40_000, 1500
"""For a few variables; with more, runs are shorter."""
_DEEP = 1e-9
_LENGTHS = np.array([1e3, 2, 0.7, 0.25, 0.08, 0.02, 0])
_OVERSHOOTS = np.array([1.001, 1.03, 1.5])
"""Of the move that should just reach the region, which may be thin."""


@dataclass(frozen=True, eq=False)
class _Run:
    """After `step` steps it is `depth` inside one bad region. `noise` has shares of the bound; its last row lasts."""

    depth: float
    region: int
    step: int
    start: Array
    noise: Array
    plant: Matrix | None


class Trajectories:
    """Of `claim`, only the controller is read, and the centre for the inputs that the initial set leaves open."""

    def __init__(self, plant_set: PlantSet, claim: Claim) -> None:
        problem = self.problem = plant_set.problem
        self.plant_set, self.claim, self.states = plant_set, claim, len(problem.states)
        self.start, self.random = Polyhedron(problem.start_set(claim.center)), np.random.default_rng(0)
        limits = Polyhedron(intersection(problem.state_set, problem.input_set))
        (low, high), spans = self.start.box, np.diff(limits.box, axis=0)[0]
        self.half = (high - low) / 2
        self.scale = np.where(np.isfinite(spans) & (spans > 0), spans / 2, np.where(high > low, high - low, 1))
        # The bad regions: past each limit, and the unsafe sets.
        regions = [beyond(face, problem.size) for face in (*problem.state_set.faces, *problem.input_set.faces)]
        regions += [region for region in problem.unsafe_sets if region.faces]
        bad = Polyhedron(Region(((None, None),) * problem.size, tuple(f for part in regions for f in part.faces)))
        lengths = np.linalg.norm(bad.normals * self.scale, axis=1)
        self.normals, self.limits = bad.normals / lengths[:, None], bad.limits / lengths
        self.ends = np.cumsum([0, *(len(region.faces) for region in regions)])

    def find(self, horizon: Horizon, *, thorough: bool) -> Trajectory | None:
        """A confirmed breach within `horizon`. The quick search tries corners and steady noise on the usual plants."""
        if not len(self.limits):
            return None
        steps = self._shortened(_MOST_STEPS if thorough else _QUICK_STEPS)
        steps = steps if horizon == INFINITE else min(steps, horizon)
        closest: list[_Run] = []
        for plant in self.plant_set.nominal:
            runs = self._simulate(plant, *self._scattered(), steps)
            if found := self._confirmed(runs[0], steps):
                return found
            closest += runs[: 4 if self.problem.size <= 30 else 1]
        for run in closest if thorough else ():
            # The noise and the plant gain with time, and so may matter most long after the start has faded.
            for step in dict.fromkeys(min(k, self._shortened(_REFINED_STEPS)) for k in (run.step, min(steps, 400))):
                if found := self._confirmed(self._refined(replace(run, step=step), steps), steps):
                    return found
        return None

    def _shortened(self, steps: int) -> int:
        return max(steps * 4 // max(self.problem.size, 4), 300)

    def _scattered(self) -> tuple[Array, Array]:
        """Starts, and a steady noise for each: none for the first half."""
        low, high = self.start.box
        corners = self.start.vertices(64)
        points = Quadratic(low, np.eye(len(low))).starts(self.start.region, 64, self.random)
        points = np.vstack([points, *([] if corners is None else [corners]), self._into_start(np.array([high, low]))])
        if not any(self.problem.noise):
            return points, np.zeros((1, len(points), self.states))
        signs = self.random.choice([-1.0, 1.0], (len(points), self.states))
        return np.vstack([points, points]), np.vstack([0 * signs, signs])[None]

    def _into_start(self, points: Array) -> Array:
        if self.start.region.where:
            factor = np.diag(np.where(self.half > 0, self.half, self.scale))
            nearest = [self.start.nearest(point, factor).point for point in points]
            points = np.array([b if a is None else a for a, b in zip(nearest, points, strict=True)])
        return np.asarray(np.clip(points, *self.start.box))

    def _depths(self, points: Array) -> Array:
        """By point and bad region: how far inside, or minus the distance."""
        excess = points @ self.normals.T - self.limits
        outside = np.sqrt(np.add.reduceat(np.maximum(excess, 0) ** 2, self.ends[:-1], axis=1))
        depths = np.where(outside > 0, -outside, -np.maximum.reduceat(excess, self.ends[:-1], axis=1))
        return np.where(np.isnan(depths), -np.inf, depths)

    def _advance(self, loop: ClosedLoop, points: Array, noise: Array, step: int) -> Array:
        following = loop.successor(points)
        following[..., : self.states] += loop.noise * noise[min(step, len(noise) - 1)]
        return following

    def _simulate(self, plant: Matrix | None, starts: Array, noise: Array, steps: int) -> list[_Run]:
        """For each bad region the run that comes closest, the worst first. It ends at the first breach."""
        loop, points, count = ClosedLoop(self.problem, self.claim, plant), starts, len(self.ends) - 1
        best, where = np.full(count, -np.inf), np.zeros((count, 2), dtype=int)
        for step in range(1, steps + 1):
            points, before = self._advance(loop, points, noise, step - 1), points
            depths = self._depths(points)
            if (deeper := depths.max(axis=0) > best).any():
                best[deeper], where[deeper, 0] = depths.max(axis=0)[deeper], step
                where[deeper, 1] = np.where(best > _DEEP, (depths > _DEEP).argmax(axis=0), depths.argmax(axis=0))[
                    deeper
                ]
            if best.max() > _DEEP or (step >= len(noise) and not (np.abs(points - before) > 1e-9 * self.scale).any()):
                break
        return [
            _Run(best[k], int(k), int(where[k, 0]), starts[where[k, 1]], noise[:, where[k, 1]], plant)
            for k in np.argsort(-best, kind="stable")
        ]

    def _refined(self, run: _Run, steps: int) -> _Run:
        """Moves the start, the noise of each step and the plant up the slope of the depth."""
        best = replace(run, depth=-np.inf)
        for _ in range(10):
            if run.step == 0 or (slopes := self._slopes(run)) is None:
                break
            path, pulls = slopes
            direction = pulls[0] * self.half / (np.abs(pulls[0] * self.half).max() or 1)
            newton = np.nan_to_num(-run.depth / (pulls[0] @ (direction * self.half))) * _OVERSHOOTS
            starts = self._into_start(run.start + np.outer([*_LENGTHS, *newton.clip(0, 2)], direction * self.half))
            before = run.noise[np.minimum(np.arange(run.step), len(run.noise) - 1)]
            pushes = np.sign(pulls[1:, : self.states]) * (np.array(self.problem.noise) > 0)
            noise = np.repeat(np.stack([pushes, (pushes + before) / 2, before], axis=1), len(starts), axis=1)
            plants = [run.plant]
            if run.plant is not None:
                directions = pulls[1:, : self.states].T @ features(self.problem, path[:-1])
                if sum(self.plant_set.uncertainty(row)[i] for i, row in enumerate(directions)) > 1e-3 * abs(run.depth):
                    plants.append(self.plant_set.extreme(directions))
            reach = min(steps, run.step + run.step // 4 + 5)
            trials = [trial for one in plants for trial in self._simulate(one, np.tile(starts, (3, 1)), noise, reach)]
            run = max((one for one in trials if one.region == run.region or one.depth > 0), key=lambda one: one.depth)
            gain, best = run.depth - best.depth, max(best, run, key=lambda one: one.depth)
            if best.depth > _DEEP or not gain > -0.01 * best.depth:
                break
        return best

    def _slopes(self, run: _Run) -> tuple[Array, Array] | None:
        """The run's points, and the slope of its final depth in each of them."""
        loop, path = ClosedLoop(self.problem, self.claim, run.plant), [run.start]
        for step in range(run.step):
            path.append(self._advance(loop, path[-1], run.noise, step))
        faces = slice(*self.ends[run.region : run.region + 2])
        excess = self.normals[faces] @ path[-1] - self.limits[faces]
        weights = np.maximum(excess, 0) + 1e-12
        pulls, moves = [-weights @ self.normals[faces] / np.linalg.norm(weights)], 1e-6 * np.diag(self.scale)
        for point in reversed(path[:-1]):
            ends = loop.successor(point + np.stack([moves, -moves]))
            pulls.append((ends[0] - ends[1]) @ pulls[-1] / (2 * np.diag(moves)))
        return (np.array(path), np.array(pulls[::-1])) if np.isfinite(pulls).all() else None

    def _confirmed(self, run: _Run, steps: int) -> Trajectory | None:
        if run.depth <= 0:
            return None
        bounds = self.problem.noise
        noises = [tuple(Fraction(share) * bound for share, bound in zip(row, bounds, strict=True)) for row in run.noise]
        noises = (noises + noises[-1:] * (2 * run.step + 5))[: min(steps, 2 * run.step + 5)]
        for plant in self.plant_set.confirmed(run.plant):
            for start in exact_points(self.start.region, run.start, np.where(self.half > 0, self.half, self.scale)):
                if found := confirm_run(self.problem, self.claim, start, noises, plant):
                    return found
        return None
