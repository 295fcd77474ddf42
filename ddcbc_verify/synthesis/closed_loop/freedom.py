"""The open piece for the safety filter: the inputs, beside the law's, whose step stays in the invariant set.

Its faces hold an affine guess at the next point within the set, with room for the noise and for what the guess misses.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.numerics.batches import Polynomials
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import vector_within, within
from ddcbc_verify.synthesis.closed_loop.areas import Area, Random, finite, worst
from ddcbc_verify.synthesis.closed_loop.fitting import Invariant
from ddcbc_verify.synthesis.closed_loop.loop import Loop

_STEEPNESSES = np.geomspace(1e-3, 10, 11)
_SAMPLES = 3000
_SPARE = 0.15
"""Of what the guess misses, for the prover."""
_NEAR_LIMIT = 1e-6


class Freedom:
    """An area whose points are those of `area`, each with any input that could matter."""

    def __init__(self, loop: Loop, area: Area) -> None:
        self.loop, self.area, random = loop, area, np.random.default_rng(2)
        self.read = loop.kept + loop.loose + loop.inputs
        self._lawful = finite(loop.commanded(area.draw(_SAMPLES // 5, random)))
        self.low, self.high = self._input_box()
        self._points = finite(self.draw(_SAMPLES, random))
        self._shares = loop.extremes(len(self._points), random)
        self._points = loop.applied(self._points, self._shares, lawful=False)
        self._images = loop.step(self._points, self._shares, lawful=False, noisy=False)
        self.exists = bool(len(self._points) and np.isfinite(self._images).all())
        if self.exists:
            self._middle = self._points[:, self.read].mean(axis=0)
            self._units = np.ptp(self._points[:, self.read], axis=0).clip(1e-300)

    def draw(self, count: int, random: Random) -> Array:
        inputs = self.low + (self.high - self.low) * random.uniform(-0.1, 1.1, (count, len(self.low)))
        return self._joined(self.area.draw(count, random), inputs)

    def nudged(self, points: Array, lengths: Array, random: Random) -> Array:
        inputs = points[:, self.loop.inputs]
        inputs = inputs + lengths[:, None] * (self.high - self.low) * random.normal(size=inputs.shape)
        return self._joined(self.area.nudged(points, lengths, random), inputs)

    def limits(self) -> list[Poly]:
        """The input set as written; and of any other limit that names an input, the face that keeps clear of it."""
        problem = self.loop.problem
        faces = problem.input_set.constraints(problem.names)
        center = dict(zip(self.loop.names, self._lawful.mean(axis=0), strict=True))
        others = [[-face] for face in problem.state_set.constraints(problem.names)]
        for part in others + [region.constraints(problem.names) for region in problem.unsafe_sets]:
            if any(face.variables.intersection(problem.inputs) for face in part):
                face = max(part, key=lambda face: float(face.at(center)))
                faces.append(-face + rounded(_NEAR_LIMIT * abs(float(face.at(center))), 1, +1))
        return faces

    def behind(self, faces: Sequence[Poly]) -> list[Poly]:
        """What keeps the next point behind those linear `faces` that some input can make it cross."""
        found = []
        for face in faces:
            function = partial(_value, Polynomials([face], self.loop.names))
            values = function(self._images)
            lawful = function(self.loop.step(self._points, self._shares, noisy=False))
            if np.abs(values - lawful).max() > 1e-5 * np.ptp(values):
                slopes = self._regression(values[:, None])
                miss = self._most(function, partial(np.inner, slopes[:, 0]), 20)
                spare = _SPARE * abs(miss) + 1e-3 * np.ptp(values)
                found.append(self._lines(slopes, 0.01 * spare)[0] + within(miss + spare, 0.1 * spare, +1))
        return found

    def within(self, found: Invariant) -> Poly | None:
        """(1 + ε)·‖y⁺‖² + b, which is at least V⁺ wherever it is at most the level."""
        barrier, radius = found.barrier, found.level + found.barrier.offset
        slopes = self._regression(barrier.whitened(self._images))

        def constant(steepness: float, rounds: int) -> float:
            def guess(features: Array) -> Array:
                squares = ((features @ slopes) ** 2).sum(axis=1)
                return np.where(squares <= radius, (1 + steepness) * squares, np.nan)

            miss = self._most(barrier, guess, rounds)
            return miss + _SPARE * abs(miss + barrier.offset) + 0.05 * steepness * radius

        steepness = max(_STEEPNESSES, key=lambda value: (found.level - constant(value, 2)) / (1 + value))
        if not -np.inf < (b := constant(steepness, 24)) < found.level:
            return None
        lines = self._lines(slopes, 1e-3 * steepness * np.sqrt(radius))
        return Poly.sum(line * line for line in lines) * (1 + rounded(1.05 * steepness, 2, +1)) + rounded(b, 6, +1)

    def _joined(self, points: Array, inputs: Array) -> Array:
        points[:, self.loop.inputs] = inputs.clip(self.low, self.high)
        return points

    def _input_box(self) -> Array:
        """Within the input limits, and no wider than the inputs that could move the state across the area."""
        loop, points = self.loop, self._lawful
        if not len(points):
            return np.full((2, len(loop.inputs)), np.nan)
        inputs, widths, calm = points[:, loop.inputs], np.ptp(points[:, loop.kept], axis=0), loop.calm(len(points))
        lengths, reach = 1e-3 * (np.ptp(inputs, axis=0) + np.abs(inputs).max(axis=0)).clip(1e-9), []
        here = loop.step(points, calm, lawful=False, noisy=False)
        for axis, length in zip(np.eye(len(loop.names))[loop.inputs], lengths, strict=True):
            moved = (loop.step(points + length * axis, calm, lawful=False, noisy=False) - here)[:, loop.kept]
            reach.append(1.5 * length / np.median(np.abs(moved / widths).max(axis=1)))
        return np.asarray(np.clip([inputs.min(axis=0) - reach, inputs.max(axis=0) + reach], *loop.input_box))

    def _features(self, points: Array) -> Array:
        return np.column_stack([np.ones(len(points)), (points[:, self.read] - self._middle) / self._units])

    def _regression(self, targets: Array) -> Array:
        return np.asarray(np.linalg.lstsq(self._features(self._points), targets, rcond=None)[0])

    def _most(self, function: Callable[[Array], Array], guess: Callable[[Array], Array], rounds: int) -> float:
        """By how much `function` of the next point can exceed the `guess` from the features of this one."""

        def miss(points: Array, shares: Array) -> Array:
            following = self.loop.step(points, shares, lawful=False)
            values = np.nan_to_num(function(following), nan=1e30)
            values -= guess(self._features(self.loop.applied(points, shares, lawful=False)))
            return np.where(self.loop.ended(following), np.nan, values)

        return worst(self.loop, self, miss, np.random.default_rng(0), rounds).value

    def _lines(self, slopes: Array, error: float) -> list[Poly]:
        """Each column as an exact affine form, to within `error`."""
        grain, units = error / len(slopes), np.append(1, self._units)
        center = vector_within(self._middle, grain * self._units / np.linalg.norm(slopes[1:], axis=1).clip(grain))
        pairs = zip(self.read, center, strict=True)
        offsets = [Poly.constant(1), *(Poly.variable(self.loop.names[i]) - at for i, at in pairs)]
        weights = (vector_within(column / units, grain / units) for column in slopes.T)
        return [Poly.sum(offset * weight for offset, weight in zip(offsets, row, strict=True)) for row in weights]


def _value(face: Polynomials, points: Array) -> Array:
    return face(points)[:, 0]
