"""The open piece for the safety filter: the inputs, beside the law's, whose step stays in the invariant set."""

from dataclasses import dataclass, replace

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.pieces import Piece
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import vector_within
from ddcbc_verify.synthesis.closed_loop.areas import Random, Sublevel, finite, worst
from ddcbc_verify.synthesis.closed_loop.fitting import Invariant

_STEEPNESSES = np.geomspace(1e-3, 10, 17)
_NEAR_LIMIT = 1e-6


@dataclass(frozen=True, eq=False)
class _AnyInput:
    """The points of `area`, each with any input in a box."""

    area: Sublevel
    low: Array
    high: Array

    def draw(self, count: int, random: Random) -> Array:
        inputs = self.low + (self.high - self.low) * random.uniform(-0.1, 1.1, (count, len(self.low)))
        return self._joined(self.area.draw(count, random), inputs)

    def nudged(self, points: Array, lengths: Array, random: Random) -> Array:
        inputs = points[:, self.area.barrier.loop.inputs]
        inputs = inputs + lengths[:, None] * (self.high - self.low) * random.normal(size=inputs.shape)
        return self._joined(self.area.nudged(points, lengths, random), inputs)

    def _joined(self, points: Array, inputs: Array) -> Array:
        points[:, self.area.barrier.loop.inputs] = inputs.clip(self.low, self.high)
        return points


def free_faces(found: Invariant, next_level: Poly, random: Random) -> Piece | None:
    """The input limits, and (1 + ε)·‖y⁺‖² + b ≤ the next level, where y⁺ is an affine guess at the next point.

    ε and b cover the noise, and all that the guess misses.
    """
    barrier, loop = found.barrier, found.barrier.loop
    if (box := _input_box(found, random)) is None:
        return None
    area, read = _AnyInput(found.area, *box), loop.kept + loop.inputs
    points = finite(area.draw(3000, random))
    middle, units = points[:, read].mean(axis=0), np.ptp(points[:, read], axis=0).clip(1e-300)

    def features(points: Array) -> Array:
        return np.column_stack([np.ones(len(points)), (points[:, read] - middle) / units])

    images = barrier.whitened(loop.step(points, loop.calm(len(points)), lawful=False, noisy=False))
    if not np.isfinite(images).all():
        return None
    slopes = np.linalg.lstsq(features(points), images, rcond=None)[0]
    radius = found.level + barrier.offset

    def gain(points: Array, shares: Array, steepness: float) -> Array:
        following, guess = loop.step(points, shares, lawful=False), ((features(points) @ slopes) ** 2).sum(axis=1)
        values = np.nan_to_num(barrier(following), nan=1e30) - (1 + steepness) * guess
        return np.where((guess <= radius) & ~loop.ended(following), values, np.nan)

    def bound(steepness: float, rounds: int) -> float:
        highest = worst(loop, area, lambda *trial: gain(*trial, steepness), np.random.default_rng(0), rounds).value
        return highest + 0.15 * abs(highest + barrier.offset) + 0.05 * steepness * radius

    steepness = max(_STEEPNESSES, key=lambda value: (found.level - bound(value, 2)) / (1 + value))
    if not -np.inf < (constant := bound(steepness, 24)) < found.level:
        return None
    grain, names = 1e-3 * steepness * np.sqrt(radius) / len(slopes), [loop.names[i] for i in read]
    center = vector_within(middle, grain * units / np.linalg.norm(slopes[1:], axis=1).clip(grain))
    offsets = [Poly.constant(1), *(Poly.variable(name) - at for name, at in zip(names, center, strict=True))]
    squares = []
    for column in slopes.T:
        weights = vector_within(column / np.append(1, units), grain / np.append(1, units))
        line = Poly.sum(offset * weight for offset, weight in zip(offsets, weights, strict=True))
        squares.append(line * line)
    face = Poly.sum(squares) * (1 + rounded(1.05 * steepness, 2, +1)) + rounded(constant, 6, +1) - next_level
    return (*_limits(found), face)


def _input_box(found: Invariant, random: Random) -> tuple[Array, Array] | None:
    """Within the input limits, and no wider than the inputs that could land in the set."""
    barrier, loop = found.barrier, found.barrier.loop
    points = loop.commanded(finite(replace(found.area, depth=0.5).draw(400, random)))
    if not len(points := finite(points)):
        return None
    inputs, calm = points[:, loop.inputs], loop.calm(len(points))
    lengths, effects = 1e-3 * (np.ptp(inputs, axis=0) + np.abs(inputs).max(axis=0)).clip(1e-9), []
    for index, length in zip(loop.inputs, lengths, strict=True):
        ahead, here = (
            loop.step(points + move * np.eye(len(loop.names))[index], calm, False, False) for move in (length, 0)
        )
        effects.append(np.median(np.linalg.norm(barrier.whitened(ahead) - barrier.whitened(here), axis=1)) / length)
    reach = 2 * np.sqrt(found.level + barrier.offset + barrier.stored) / np.array(effects)
    low, high = np.clip([inputs.min(axis=0) - reach, inputs.max(axis=0) + reach], *loop.input_box)
    return (low, high) if np.isfinite(high - low).all() else None


def _limits(found: Invariant) -> list[Poly]:
    """The input set as it is written; and of any other limit that names an input, the face that keeps clear of it."""
    loop = found.barrier.loop
    problem, faces = loop.problem, loop.problem.input_set.constraints(loop.problem.names)
    center = dict(zip(loop.names, loop.commanded(loop.points(found.barrier.center[None]))[0], strict=True))
    others = [[-face] for face in problem.state_set.constraints(problem.names)]
    for part in others + [region.constraints(problem.names) for region in problem.unsafe_sets]:
        if any(face.variables.intersection(problem.inputs) for face in part):
            face = max(part, key=lambda face: float(face.at(center)))
            faces.append(-face + rounded(_NEAR_LIMIT * abs(float(face.at(center))), 1, +1))
    return faces
