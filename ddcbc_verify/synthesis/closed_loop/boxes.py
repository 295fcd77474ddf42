"""Invariant boxes, with some sides open, for loops that drift away from what is forbidden or have no single rest."""

from collections.abc import Iterator
from copy import copy
from fractions import Fraction
from itertools import product

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.membership import Mask, constraints_of
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.synthesis.closed_loop.areas import Entry, Random, finite
from ddcbc_verify.synthesis.closed_loop.survey import Survey

_ROUNDS, _PATIENCE = 60, 25
_SAMPLES = 1500
_MOST_BASES, _LONGEST = 5, 200
_SPARES = (0.05, 1e-3)
"""Of the scale, between the box and what it has to hold."""

Basis = list[list[Fraction]]


class Box:
    """−bounds[0] ≤ basis·z ≤ bounds[1]. An open side is sampled at all distances."""

    def __init__(self, survey: Survey, basis: Basis) -> None:
        self.loop, self.basis, self.rows = survey.loop, basis, np.array(basis, float)
        self.bounds, self.middle = np.zeros((2, len(basis))), self.coordinates(survey.first).mean(axis=0)
        units = np.ptp(self.coordinates(finite(survey.runs[:3].reshape(-1, len(self.loop.names)))), axis=0)
        self.units = np.where(units > 0, units, np.abs(self.rows) @ survey.scale)

    def coordinates(self, points: Array) -> Array:
        return np.asarray(points[:, self.loop.kept] @ self.rows.T)

    def needed(self, points: Array) -> Array:
        """The bounds that hold these points."""
        values = self.coordinates(points)
        return np.array([(-values).max(axis=0, initial=-np.inf), values.max(axis=0, initial=-np.inf)])

    def excess(self, points: Array) -> Array:
        values = self.coordinates(points)
        return np.asarray((np.maximum(-values - self.bounds[0], values - self.bounds[1]) / self.units).max(axis=1))

    def draw(self, count: int, random: Random) -> Array:
        shape, (low, high) = (count, len(self.rows)), self.bounds * [[-1], [1]]
        far = self.units * 10 ** random.uniform(-2, 3, (count, 1)) * random.uniform(size=shape)
        inner = np.clip(self.middle, low, high)
        low, high = np.where(np.isfinite(low), low, inner - far), np.where(np.isfinite(high), high, inner + far)
        shares = random.uniform(size=shape)
        shares = np.where(random.uniform(size=shape) < random.uniform(0.3, 1.3, (count, 1)), shares.round(), shares)
        return self._placed(low + shares * (high - low))

    def nudged(self, points: Array, lengths: Array, random: Random) -> Array:
        values, widths = self.coordinates(points), np.nan_to_num(self.bounds.sum(axis=0), posinf=0) + self.units
        moves = widths * random.normal(size=values.shape) * (random.uniform(size=values.shape) < 2 / len(widths))
        return self._placed(np.clip(values + 3 * lengths[:, None] * moves, -self.bounds[0], self.bounds[1]))

    def faces(self) -> list[Poly]:
        faces = []
        for row, ends, unit in zip(self.basis, self.bounds.T, self.units, strict=True):
            line = Poly.linear([self.loop.names[i] for i in self.loop.kept], row)
            for sign, end in zip((-1, 1), ends, strict=True):
                faces += [line * sign - within(end, 1e-3 * _SPARES[-1] * unit)] if np.isfinite(end) else []
        return faces

    def _placed(self, values: Array) -> Array:
        """Points beyond a clamp are moved onto it, if that leaves them in the box."""
        points = self.loop.points(np.clip(np.linalg.solve(self.rows, values.T).T, *self.loop.box))
        return np.where((self.loop.ended(points) | (self.excess(points) > 1e-9))[:, None], np.nan, points)


def invariant_boxes(survey: Survey) -> Iterator[Box]:
    bases = product(_bases(survey), _SPARES)
    return (box for basis, spare in bases if _grow(box := _first(survey, basis, spare), spare))


def arriving_boxes(survey: Survey) -> Iterator[list[Box]]:
    """Each box holds the step from the one before, and the last is invariant within the target."""
    loop, random, spare = survey.loop, np.random.default_rng(3), _SPARES[-1]
    target = constraints_of(loop.problem.reach, loop.problem.names)

    def has_arrived(box: Box) -> bool:
        return bool((target.largest(finite(box.draw(_SAMPLES, random))) <= 0).all())

    if not (target.largest(finite(survey.runs[:_LONGEST][-1])) <= 0).all():
        return
    for basis in _bases(survey):
        boxes, tries = [_first(survey, basis, spare)], 0
        while len(boxes) < _LONGEST and tries < 3 and not loop.broken(boxes[-1].draw(_SAMPLES, random)).any():
            last = copy(boxes[-1])
            last.bounds = last.bounds.copy()
            if has_arrived(last) and (tries := tries + 1) and _grow(last, spare) and has_arrived(last):
                yield [*boxes[:-1], last]
                break
            needed = last.needed(Entry(loop, boxes[-1], stepped=True).draw(2 * _SAMPLES, random))
            last.bounds = np.where(
                np.isinf(boxes[-1].bounds), np.inf, needed + spare * (needed.sum(axis=0) + 1e-3 * last.units)
            )
            boxes.append(last)


def _bases(survey: Survey) -> list[Basis]:
    """The axes; the axes with one of them turned to an oblique limit; and the modes of the linear part."""
    loop, scale = survey.loop, survey.scale
    axes = [[Fraction(i == j) for j in loop.kept] for i in loop.kept]
    bases = [axes]
    for face in (face for part in loop.forbidden for face in part.faces if face.degree == 1):
        normal = [Fraction(face.get((loop.names[i],), 0)) for i in loop.kept]
        if sum(map(bool, normal)) > 1 and len(bases) < _MOST_BASES:
            turned = int(np.argmax(np.abs(np.array(normal, float)) * scale))
            bases.append([normal if k == turned else axis for k, axis in enumerate(axes)])
    slopes = survey.linear.step[:, 1 : 1 + len(scale)] * scale / scale[:, None]
    if np.isfinite(slopes).all():
        modes = np.linalg.eig(slopes.T)[1].T
        if np.isrealobj(modes) and np.linalg.cond(modes) < 1e4 and (np.abs(modes) > 1e-6).sum() > len(scale):
            modes = np.where(np.abs(modes) > 1e-6, modes / scale, 0)
            bases.append([[rounded(float(v), 5) for v in mode / mode[np.abs(mode * scale).argmax()]] for mode in modes])
    return bases


def _first(survey: Survey, basis: Basis, spare: float) -> Box:
    """Around where the runs enter."""
    loop, random, box = survey.loop, np.random.default_rng(3), Box(survey, basis)
    box.bounds[:] = np.max([box.needed(entry.draw(_SAMPLES, random)) for entry in survey.entries], axis=0)
    for entry in survey.entries:
        box.bounds[:] = np.maximum(box.bounds, box.needed(entry.highest(box.excess, random)[1]))
    box.bounds += box.units * max(spare, 0.01 * any(start.region.curved for start in survey.starts))
    for start in survey.starts:
        for end, sign in ((start.low, -1), (start.high, 1)):
            outward = sign * box.rows[:, np.flatnonzero(np.isinf(end[loop.states]))]
            box.bounds[0, (outward < 0).any(axis=1)] = box.bounds[1, (outward > 0).any(axis=1)] = np.inf
    return box


def _grow(box: Box, spare: float) -> bool:
    """Each side is pushed out to where steps land, ever more boldly, and given up if that does not end."""
    loop, random, units = box.loop, np.random.default_rng(3), box.units
    pushes, step = np.zeros_like(box.bounds), Entry(loop, box, stepped=True)

    def tight(excess: Array) -> Mask:
        """A side that a step maps onto itself, as where a state stands still, can have no room."""
        return np.asarray((excess > -0.3 * spare * units) & (np.abs(excess) > 1e-11 * units))

    for _ in range(_ROUNDS):
        if loop.broken(box.draw(_SAMPLES, random)).any():
            return False
        excess = box.needed(step.draw(_SAMPLES, random)) - box.bounds
        if not tight(excess).any():
            excess = np.maximum(excess, box.needed(step.highest(box.excess, random, rounds=30)[1]) - box.bounds)
        if not (short := tight(excess)).any():
            return True
        pushes += short
        box.bounds[short] += (excess.clip(0) * 1.2**pushes + spare * units)[short]
        box.bounds[(pushes > _PATIENCE) | (box.bounds > np.abs(box.middle) + 1e6 * units)] = np.inf
    return False
