"""The part of a piece that is settled already, within which one more face is sought."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.numbers import exact
from ddcbc_verify.core.pieces import CLOCK, LEVEL
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.batches import Polynomials
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.membership import Mask
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.numerics.sampling import sample, stated_box
from ddcbc_verify.synthesis.continuous.claims import extents, quadratic_of
from ddcbc_verify.synthesis.continuous.climbing import Cloud, in_box
from ddcbc_verify.synthesis.continuous.ellipsoids import Ellipsoid
from ddcbc_verify.synthesis.continuous.loops import Loop
from ddcbc_verify.synthesis.continuous.setting import Obstacle

_POINTS, _FEW = 5000, 50
_GRAZING = 0.02
"""A flow that points inwards by less than this share of its usual speed does not count as keeping a wall."""


@dataclass(frozen=True, eq=False)
class Arena:
    """Points are z, then the clock if the plant is sampled, and then the share of `duration` that has passed.

    They lie from `low` to `high` and pass `faces`. A wall (state, ±1) is a side of that box which the runs must not
    cross. The box does not confine the states that are `free`. `runs` has points that the loop comes to.
    """

    loop: Loop
    low: Array
    high: Array
    faces: tuple[Poly, ...] = ()
    walls: tuple[tuple[int, int], ...] = ()
    free: tuple[int, ...] = ()
    runs: Array | None = None
    duration: Fraction | None = None

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.loop.names, *[CLOCK] * bool(self.loop.period), *[LEVEL] * bool(self.duration))

    @cached_property
    def _faces(self) -> Polynomials:
        return Polynomials(self.faces, self.names)

    def admits(self, points: Array) -> Mask:
        return np.asarray(self._faces.largest(points) <= 0)

    def within(self, face: Poly) -> "Arena":
        return replace(self, faces=(*self.faces, face))

    def sides(self) -> list[Poly]:
        """The walls, and the ends of what the controller holds."""
        held = [(index, sign) for index in range(self.loop.setting.states, len(self.loop.names)) for sign in (-1, 1)]
        ends = {-1: self.low, 1: self.high}
        return [
            (Poly.variable(self.names[i]) - exact(ends[sign][i])) * Fraction(sign) for i, sign in (*self.walls, *held)
        ]

    def _drawn(self, states: Array, random: np.random.Generator) -> Array:
        """With the rest filled in. Most of what is held is near the law's, as it is in a run."""
        loop, points = self.loop, in_box(self.low, self.high, len(states), random)
        points[:, : loop.setting.states], size = states, len(loop.names)
        lawful = loop.sampled(points[:, :size])
        points[:, :size] = lawful + (points[:, :size] - lawful) * random.random((len(states), 1)) ** 3
        return np.asarray(points.clip(self.low, self.high))

    def _cloud(self, states: Array, random: np.random.Generator, faces: Sequence[Poly] = ()) -> Cloud:
        arena, points = replace(self, faces=(*self.faces, *faces)), self._drawn(states, random)
        low, high, count = self.low.copy(), self.high.copy(), states.shape[1]
        if len(states) and faces:
            pad = np.ptp(states, axis=0) / 10
            low[:count] = np.maximum(low[:count], states.min(axis=0) - pad)
            high[:count] = np.minimum(high[:count], states.max(axis=0) + pad)
        inside = points[arena.admits(points)][:_POINTS]
        if faces and len(inside) < _FEW and len(points):
            # A sliver slips between the samples.
            sizes = np.abs(arena._faces(points)).mean(axis=0).clip(1e-300)
            nearest, depths = Cloud(points, low, high).worst(lambda at: -(arena._faces(at) / sizes).max(axis=1), random)
            inside = np.vstack([inside, nearest[depths >= 0]])
        return Cloud(inside, low, high, arena.admits)

    def everywhere(self, random: np.random.Generator) -> Cloud:
        count = self.loop.setting.states
        return self._cloud(in_box(self.low[:count], self.high[:count], 6 * _POINTS, random), random)

    def met(self, obstacle: Obstacle, random: np.random.Generator) -> Cloud:
        """The points of an obstacle that are still in the piece."""
        states = self.loop.setting.problem.states
        low, high, curved = self.low[: len(states)].copy(), self.high[: len(states)].copy(), []
        for face in (face for face in obstacle if face.variables <= set(states)):
            if face.degree == 1 and len(face.variables) == 1:
                (name,) = face.variables
                end, index = float(-face.get((), 0) / face[name,]), states.index(name)
                low[index] = max(low[index], end if face[name,] < 0 else -np.inf)
                high[index] = min(high[index], end if face[name,] > 0 else np.inf)
            else:
                curved.append(face)
        region = Region(tuple(zip(map(exact, low), map(exact, high), strict=True)), (), tuple(curved))
        points = sample(region, states, _POINTS, random) if (low <= high).all() else None
        return self._cloud(np.empty((0, len(states))) if points is None else points, random, obstacle)

    def exits(self, wall: tuple[int, int], random: np.random.Generator) -> Cloud:
        """The points of a wall at which the flow may cross it."""
        (index, sign), setting = wall, self.loop.setting
        low, high = self.low.copy(), self.high.copy()
        low[index] = high[index] = high[index] if sign > 0 else low[index]
        points = self._drawn(in_box(low[: setting.states], high[: setting.states], _POINTS // 2, random), random)
        normal = sign * np.eye(setting.states)[index]
        least = -_GRAZING * np.nanmedian(np.abs(setting.rates(points)[:, index]))

        def crosses(at: Array) -> Mask:
            rates = setting.worst_rates(at, np.broadcast_to(normal, (len(at), setting.states)))
            return np.asarray(self.admits(at) & ~(rates @ normal < least))

        return Cloud(points[crosses(points)], low, high, crosses)


def in_ellipsoid(ellipsoid: Ellipsoid, domain: Sequence[Poly]) -> Arena:
    """A state that drifts is sampled around all the sets that the problem names."""
    loop, setting, reach = ellipsoid.loop, ellipsoid.loop.setting, extents(ellipsoid)
    low, high = loop.center - reach, loop.center + reach
    low[setting.inputs] = np.maximum(low[setting.inputs], setting.input_low)
    high[setting.inputs] = np.minimum(high[setting.inputs], setting.input_high)
    for index in loop.drifting:
        low[index], high[index] = _around_all(loop, index)
    clock = bool(loop.period)
    faces = (quadratic_of(ellipsoid) - 1, *domain)
    return Arena(loop, np.append(low, [0] * clock), np.append(high, [1] * clock), faces, free=loop.drifting)


def around_runs(loop: Loop, runs: Array, keeps_domain: bool, duration: Fraction | None) -> Arena:
    """A box around `runs`, within the limits. A plant without inputs is not followed beyond its domain."""
    setting, problem, size = loop.setting, loop.setting.problem, len(loop.names)
    states, relies = setting.states, not (keeps_domain or problem.inputs)
    first, last = runs.min(axis=0), runs.max(axis=0)
    width = np.maximum(last - first, np.append(setting.spread(loop.center), np.zeros(len(first) - states)))
    domain = setting.box(problem.domain if keeps_domain or relies else None)
    ends, walls = {-1: first.copy(), 1: last.copy()}, []
    free = tuple(i for i in loop.drifting if not duration and not np.isfinite(domain[1][i] - domain[0][i]))
    for sign, limit, border in zip((-1, 1), stated_box(problem.state_set), domain, strict=True):
        for index in range(states):
            far, edge, stop = (sign * end[index] for end in (ends[sign], border, limit))
            if index in free:
                ends[sign][index] = _around_all(loop, index)[sign > 0]
            elif relies and edge < stop and edge < far + 2 * width[index]:
                ends[sign][index] = sign * edge
            else:
                gap = min(0.6 * width[index], 0.98 * (min(stop, np.inf if relies else edge) - far))
                ends[sign][index] = sign * float(within(far + gap, gap / 20, -1))
                walls.append((index, sign))
    low, high = ends[-1], ends[1]
    low[size:], high[size:] = 0, 1
    pad = np.where(np.arange(size) < setting.size, 0, width[:size] / 2) * (np.arange(size) >= states)
    held = loop.sampled(in_box(low[:size] - pad, high[:size] + pad, _POINTS, np.random.default_rng(0)))
    least, most = np.minimum(np.nanmin(held, axis=0), low[:size]), np.maximum(np.nanmax(held, axis=0), high[:size])
    for index in range(states, size):
        room = 0.03 * (most[index] - least[index]) + 2 * loop.slip[index] or 1
        low[index], high[index] = (
            float(within(least[index] - room, room, -1)),
            float(within(most[index] + room, room, 1)),
        )
    faces = tuple(problem.domain.constraints(problem.names)) if relies and problem.domain else ()
    return Arena(loop, low, high, (*faces, *setting.input_faces()), tuple(walls), free, runs, duration)


def _around_all(loop: Loop, index: int) -> tuple[float, float]:
    setting = loop.setting
    ends = np.array([end[index] for region in setting.problem.regions for end in setting.box(region)])
    ends = np.append(
        ends[np.isfinite(ends)], loop.center[index] + setting.spread(loop.center)[index] * np.array([-1, 1])
    )
    return float(ends.min() - np.ptp(ends)), float(ends.max() + np.ptp(ends))
