"""One step of the loop in floating point, as a map of z: all that the loop remembers from one step to the next."""

from collections.abc import Callable
from functools import cached_property
from itertools import product

import numpy as np

from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.identification.estimate import Estimate
from ddcbc_verify.numerics.batches import Functions
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.sampling import bounding_box, sample, stated_box
from ddcbc_verify.numerics.simulator import Simulator

Feedback = Callable[[Array], Array]
"""From z to the inputs."""

_SAMPLES = 2000
_MOST_CORNERS = 32
_MOST_KINKS = 100
_KINK_SEARCH = (3, 17, 17)
"""Points on each line, round by round."""


class Loop:
    """z has the states, the past values, the memory, and the inputs if the law is delayed.

    `controller` gives the memory, the first inputs and the usual law. An `upset` has the disturbances, and then the
    errors of the inputs.
    """

    def __init__(self, estimate: Estimate, controller: Controller) -> None:
        self.estimate, self.controller = estimate, controller
        self.problem = problem = estimate.problem
        self._simulator = own = Simulator(problem, controller, estimate.trees)
        self.inputs, self.width = own.inputs, own.memory.stop
        parts = (own.states, own.past, own.memory, *[own.inputs] * controller.delayed)
        self.places = np.concatenate([np.arange(self.width)[part] for part in parts])
        self.names = tuple(own.names[place] for place in self.places)
        self.size = len(self.names)
        self._update = Functions(cell.next.tree for cell in controller.memory)
        lags = {(past.variable, past.lag): i for i, past in enumerate(problem.past, own.past.start)}
        self._later = [lags.get((past.variable, past.lag - 1), past.variable) for past in problem.past]
        self.tolerance = np.array(problem.tolerance or [0] * len(problem.inputs), float)
        low, high = (end[own.inputs] for end in stated_box(problem.input_set))
        self.low, self.high = low + self.tolerance, high - self.tolerance
        ranges = [(float(signal.low), float(signal.high)) for signal in problem.disturbances]
        ranges += [(-room, room) for room in self.tolerance.tolist()]
        self.calm = np.array(ranges).reshape(-1, 2).mean(axis=1)
        self.upsets = corners(ranges)
        self._noise = own.noise_room(np.zeros(len(own.names)))

    @property
    def has_first_step(self) -> bool:
        """Whether step 0 has inputs that are neither the law's nor a part of z."""
        return self.controller.first is not None and not self.controller.delayed

    def law(self, z: Array) -> Array:
        return self._simulator.law(self.lifted(z))

    def kinks(self, first: Array, last: Array) -> Array:
        """Where the law bends most between these pairs of points. A step's worst is often just there."""
        for count in _KINK_SEARCH if len(self.low) and len(first) else ():
            line = first + np.linspace(0, 1, count)[:, None, None] * (last - first)
            inputs = self.law(line)
            bends = np.abs(np.diff(inputs, 2, axis=0)) / (np.ptp(inputs, axis=(0, 1)) + 1e-300)
            bends = np.nan_to_num(bends).max(axis=-1)
            pairs = np.argsort(-bends.max(axis=0))[:_MOST_KINKS]
            place = bends.argmax(axis=0)[pairs]
            first, last = line[place, pairs], line[place + 2, pairs]
        return (first + last)[:_MOST_KINKS] / 2

    def lifted(self, z: Array, inputs: Array | None = None, upset: Array | None = None) -> Array:
        """ζ and the memory."""
        upset, count = self.calm if upset is None else upset, len(self.problem.disturbances)
        points = np.zeros((*z.shape[:-1], self.width))
        if inputs is not None:
            points[..., self.inputs] = inputs + upset[..., count:]
        points[..., self.places] = z
        points[..., self._simulator.disturbances] = upset[..., :count]
        return points

    def step(self, z: Array, inputs: Array, upset: Array | None = None) -> Array:
        """The nominal plant's next z, where the law's result is `inputs`."""
        points = self.lifted(z, inputs, upset)
        parts = [self._simulator.plant(points), points[..., self._later]]
        if self.controller.memory:
            parts.append(self._update(points))
        if self.controller.delayed:
            parts.append(inputs + (self.calm if upset is None else upset)[..., len(self.problem.disturbances) :])
        return np.concatenate(parts, axis=-1)

    def outcomes(self, z: Array, inputs: Array) -> tuple[Array, Array]:
        """For each extreme upset, on a new first axis: the next z, and how far noise and ignorance can move it."""
        upsets = np.expand_dims(self.upsets, tuple(range(1, z.ndim)))
        z = np.broadcast_to(z, (len(upsets), *z.shape))
        spread, states = np.zeros(z.shape), len(self._noise)
        spread[..., :states] = self._noise
        if self.estimate.fits:
            spread[..., :states] += self.estimate.error(self.lifted(z, inputs, upsets))
        return self.step(z, inputs, upsets), spread

    def slopes(self, function: Feedback, z: Array) -> Array:
        """The Jacobian of a function of z, by differences."""
        moves = np.diag(1e-5 * self.scale)
        change = function(z[..., None, :] + moves) - function(z[..., None, :] - moves)
        return np.asarray(change.swapaxes(-1, -2) / (2 * moves.diagonal()))

    @cached_property
    def starts(self) -> list[Array]:
        """For each initial set that has any, points ζ with the memory. Corners and borders come first."""
        own, random = self._simulator, np.random.default_rng(0)
        drawn = (own.starts(_SAMPLES, random, [region]) for region in self.problem.initial_sets)
        return [own.run(points, 0).points[:, 0, : self.width] for points in drawn if len(points)]

    @cached_property
    def scale(self) -> Array:
        """How far each entry of z is likely to move, judged by the case's sets and so in the case's units."""
        problem, random = self.problem, np.random.default_rng(0)
        starts = np.vstack(self.starts)
        middle, spread = starts.mean(axis=0), np.ptp(starts, axis=0) / 2
        ends = [middle[: problem.size] + np.inf]
        for region in (problem.state_set, problem.input_set, problem.domain, *problem.unsafe_sets):
            ends += bounding_box(region, problem.names) if region else ()
        if problem.reach and (points := sample(problem.reach, problem.names, 20, random)) is not None:
            named = [name in problem.reach.named(problem.names) for name in problem.names]
            spread[: problem.size] += np.where(named, np.abs(points - middle[: problem.size]).max(axis=0) / 2, 0)
        distances = np.abs(np.array(ends) - middle[: problem.size])
        far = np.where(np.isfinite(distances), distances, 0).max(axis=0)
        far = np.pad(far, (0, self.width - problem.size))
        flat = spread <= 1e-9 * np.abs(middle)
        scale = np.where(flat, far, np.where(far > 0, np.clip(far, spread, 3 * spread), 2 * spread))
        for place, past in enumerate(problem.past, self._simulator.past.start):
            scale[place] = scale[past.variable]
        scale = scale[self.places]
        if not scale.all():
            z = starts[:100, self.places]
            for _ in range(20):
                z = self.step(z, self.law(z))
            moved = np.nan_to_num(np.abs(z - middle[self.places])).max(axis=0)
            scale = np.where(scale > 0, scale, np.maximum(moved, np.abs(middle[self.places])))
        return np.where(scale > 0, scale, 1)

    def entries(self, count: int) -> Array:
        """About so many values of z at which the law takes over, those on the border first."""
        share = max(count // len(self.starts), 4)
        points = np.vstack([part[:share] for part in self.starts])
        z = points[:, self.places]
        return self.step(z, points[:, self.inputs]) if self.has_first_step else z


def corners(ranges: list[tuple[float, float]]) -> Array:
    """All the corners of a box, or a fixed choice of them."""
    ends = [sorted(set(pair)) for pair in ranges]
    if np.prod([float(len(pair)) for pair in ends]) <= _MOST_CORNERS:
        return np.array([*product(*ends)])
    random = np.random.default_rng(0)
    return np.column_stack([random.choice(pair, _MOST_CORNERS) for pair in ends])
