"""How much room runs of the loop leave to the limits, under noise that does its worst."""

from dataclasses import dataclass, replace

import numpy as np

from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.batches import Polynomials
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.membership import Mask, constraints_of
from ddcbc_verify.numerics.sampling import sample
from ddcbc_verify.synthesis.polytopes.loop import Feedback, Loop

FAR = 50
"""In units of the loop's scale. A run that gets so far has diverged."""
_LEAST_ROOM = 0.02
_WORST = -10.0


class Room:
    """The room to the nearest limit, as a share of what the initial set has to that limit: 1 there, 0 at the limit."""

    def __init__(self, loop: Loop, keeps_domain: bool = True) -> None:
        self.loop, self.keeps_domain = loop, keeps_domain
        problem, names = loop.problem, loop.problem.names
        starts = np.vstack([part[:300] for part in loop.starts])
        self.middle = starts[:, loop.places].mean(axis=0)
        self._domain = constraints_of(None if keeps_domain else problem.domain, names)
        self._target = constraints_of(problem.reach, names)
        # The inputs' own bounds are apart, since a law may rest on them.
        inputs = range(loop.inputs.start, loop.inputs.stop)
        inputs = range(0) if loop.controller.delayed else inputs
        free = tuple((None, None) if i in inputs else pair for i, pair in enumerate(problem.input_set.bounds))
        kept = [problem.state_set, replace(problem.input_set, bounds=free), problem.domain if keeps_domain else None]
        self.limits = [face for region in kept if region for face in region.constraints(names)]
        groups = [[face] for face in self.limits]
        groups += [[-face for face in region.constraints(names)] for region in problem.unsafe_sets]
        groups = [group for group in groups if group]
        self._faces = Polynomials([-face for group in groups for face in group], names)
        self._firsts = np.cumsum([0, *map(len, groups)])[:-1]
        moves = np.zeros(loop.width)
        moves[loop.inputs] = np.nan_to_num(loop.high - loop.low, posinf=0) / 2
        moves[loop.places] = loop.scale
        shaken = starts.mean(axis=0) + moves * np.random.default_rng(0).normal(size=(200, loop.width))
        self._weights = 1 / np.maximum(self._faces(shaken).std(axis=0), 1e-300)
        if groups:
            initial = np.maximum(self._by_group(starts).min(axis=0), _LEAST_ROOM)
            self._weights /= np.repeat(initial, [len(group) for group in groups])
        self.forbidden = np.vstack([np.empty((0, loop.size)), *map(self._points_of, problem.unsafe_sets)])
        """Values of z within unsafe sets, which may be too small for a sample of a piece to hit."""

    def __call__(self, z: Array, inputs: Array) -> Array:
        loop = self.loop
        points = loop.lifted(z, inputs)
        share = np.minimum(self._by_group(points).min(axis=-1), 1) if len(self._firsts) else np.ones(z.shape[:-1])
        slack = 1e-9 * np.abs(inputs)
        lost = ((inputs < loop.low - slack) | (inputs > loop.high + slack)).any(axis=-1)
        lost |= ~(np.abs(z - self.middle) < FAR * loop.scale).all(axis=-1)
        return np.where(self.has_left(z), 1, np.where(lost | ~(share > _WORST), _WORST, share))

    def has_left(self, z: Array) -> Mask:
        if self.keeps_domain:
            return np.zeros(z.shape[:-1], bool)
        return self._domain.largest(self.loop.lifted(z)) > 0

    def reached(self, z: Array) -> Mask:
        return self._target.largest(self.loop.lifted(z)) <= 0

    def _by_group(self, points: Array) -> Array:
        return np.maximum.reduceat(self._faces(points) * self._weights, self._firsts, axis=-1)

    def _points_of(self, region: Region) -> Array:
        loop, names = self.loop, self.loop.problem.names
        points = sample(region, names, 24, np.random.default_rng(0))
        if points is None or region.named(names) != set(loop.names):
            return np.empty((0, loop.size))
        return points[:, loop.places]


@dataclass(frozen=True)
class Runs:
    """`points` go by step, then as the starts did, and so does `room`. Out of the domain, a run stands still."""

    points: Array
    room: Array


def run(room: Room, law: Feedback, starts: Array, strides: Array, spread: Array, *, closely: bool = False) -> Runs:
    """Each of `strides` stands for so many steps. The runs take turns at the extremes of the upsets and of `spread`.

    Every other one is instead pushed the way it already goes, which excites a resonance. To follow the steps
    `closely`, a stride takes the move at its middle: the one at its start would feed an oscillation.
    """
    loop, random, count = room.loop, np.random.default_rng(0), starts.shape[-2]
    upsets = loop.upsets[random.integers(len(loop.upsets), size=count)]
    signs, steady = random.choice([-1.0, 1.0], (count, loop.size)), np.arange(count)[:, None] % 2 == 0
    low, high = (room.middle + sign * 2 * FAR * loop.scale for sign in (-1, 1))
    points, inputs, z = [], [], starts
    for stride in strides.tolist():
        points.append(z)
        inputs.append(law(z))
        move = loop.step(z, inputs[-1], upsets) - z
        if closely and stride > 1:
            middle = z + (stride - 1) / 2 * move
            move = loop.step(middle, law(middle), upsets) - middle
        if spread.any():
            move += spread * np.where(steady, signs, np.sign(move))
        if not room.keeps_domain:
            move[room.has_left(z)] = 0
        z = np.fmin(np.fmax(z + stride * move, low), high)
    return Runs(np.array(points), room(np.array(points), np.array(inputs)))


def stride_for(loop: Loop, law: Feedback, travel: float, push: Array | float = 0) -> float:
    """How many steps move z by about `travel` of its scale, as far as the plant's fastest mode allows.

    `push` is how far other inputs than the law's could move it.
    """
    z = loop.entries(24)
    speed = np.nanmax((np.abs(loop.step(z, law(z)) - z) + push) / loop.scale, initial=1e-12)
    # A saturated law shows its gain only somewhere between the extremes.
    between = z + np.linspace(0, 1, 12)[:, None, None] * (np.roll(z, 1, axis=0) - z)
    slopes = np.nan_to_num(loop.slopes(lambda at: loop.step(at, law(at)) - at, between))
    fastest = np.abs(np.linalg.eigvals(slopes)).max(initial=1e-12)
    return float(min(travel / speed, 0.5 / fastest, 1e6))


def usual_spread(loop: Loop, law: Feedback) -> Array:
    z = loop.entries(40)
    shrunk = (z + z.mean(axis=0)) / 2
    return np.asarray(np.nan_to_num(loop.outcomes(shrunk, law(shrunk))[1]).mean(axis=(0, 1)))
