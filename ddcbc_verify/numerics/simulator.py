"""Any closed loop in floating point, for many runs at once. It guides a search or illustrates, and proves nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ddcbc_verify.core.expressions import Node
from ddcbc_verify.core.pieces import CLOCK, LEVEL, Controller, Schedule, energy
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.batches import Functions
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.integration import Integrator
from ddcbc_verify.numerics.membership import Limits, Mask
from ddcbc_verify.numerics.polyhedra import intersection
from ddcbc_verify.numerics.sampling import sample, stated_box

Shares = np.random.Generator | Callable[[int, Array], ArrayLike] | ArrayLike
"""How much of its room each signal takes, from −1 to 1: uniformly at random; or as a function of the step and the
points; or as numbers that broadcast to (run, signal), or are given by (step, run, signal)."""

Steering = Callable[[int, Array, Array], Array]
"""From the step, the points that the law read and its result, to the inputs that are commanded instead."""


def plant_trees(problem: Problem, parameters: Sequence[Sequence[Fraction | float]] | None = None) -> tuple[Node, ...]:
    """The plant with this θ in each of `problem.rows`, or without any the model."""
    if parameters is None:
        return tuple(expression.tree for expression in problem.model or ())
    return tuple(row.tree(values) for row, values in zip(problem.rows, parameters, strict=True))


@dataclass(frozen=True, eq=False)
class Runs:
    """`points[run, k]` goes by the simulator's `names`, at `times[k]`. `noises[run, step]` is the w of each step.

    `ended` is true from the first point outside the domain on. After that point, or an overflow, a run is NaN.
    `safe` says that a point keeps the limits, or that the run has ended.
    """

    points: Array
    times: Array
    noises: Array
    ended: Mask
    safe: Mask


class Simulator:
    """`controller` on `plant`, which gives each state's next value or derivative as a tree over ζ.

    A point has ζ, the memory, and the variables that only a proof keeps, as `names` lists them and as faces read them.
    In continuous time a step lasts `period`, which a plant without inputs needs too.
    """

    def __init__(
        self,
        problem: Problem,
        controller: Controller,
        plant: Sequence[Node],
        period: Fraction | float | None = None,
        schedule: Schedule | None = None,
    ) -> None:
        self.problem, self.controller, self.schedule = problem, controller, schedule
        self.period = float(period or problem.period or 1) if problem.continuous else 1.0
        self.plant, self.limits = Functions(plant), Limits(problem)
        self.law = Functions(law.tree for law in controller.law)
        self._update = Functions(cell.next.tree for cell in controller.memory)
        hidden = [LEVEL] * (schedule is not None) + [CLOCK] * problem.is_sampled
        self.names = (*controller.names(problem), *hidden, *map(energy, problem.states if problem.rms else ()))
        counts = problem.states, problem.inputs, problem.past, problem.disturbances, controller.memory, hidden
        ends = np.cumsum([0, *map(len, counts), len(problem.rms)]).tolist()
        slices = map(slice, ends, ends[1:])
        self.states, self.inputs, self.past, self.disturbances, self.memory, self._hidden, self.energies = slices
        places = {(past.variable, past.lag): i for i, past in enumerate(problem.past, self.past.start)}
        self._present = [past.variable for past in problem.past]
        self._later = [places.get((past.variable, past.lag - 1), past.variable) for past in problem.past]
        self._tolerance = np.array(problem.tolerance or [0] * len(problem.inputs), float)
        self._ranges = np.array([(signal.low, signal.high) for signal in problem.disturbances], float).reshape(-1, 2)
        self._peak = np.array(problem.noise, float)
        self._running, self._window = np.array([(r.running, r.memory) for r in problem.rms], float).reshape(-1, 2).T

    def starts(self, count: int, random: np.random.Generator, regions: Sequence[Region] = ()) -> Array:
        """Up to `count` points ζ from the initial sets in turn, within the domain; corners and borders come first.

        An input or a past value that its set leaves open is NaN, for `run` to fill in. `regions` replace the sets.
        """
        names, regions = self.problem.names, regions or self.problem.initial_sets
        parts = []
        for given in regions:
            region = given if self.controller.first is not None else self._without_inputs(given)
            drawn = sample(_within(region, self.problem.domain), names, -(-count // len(regions)), random)
            if drawn is not None:
                named = region.named(names)
                drawn[:, [i for i in range(self.inputs.start, len(names)) if names[i] not in named]] = np.nan
                parts.append(drawn)
        return np.stack(parts, axis=1).reshape(-1, len(names))[:count] if parts else np.empty((0, len(names)))

    def noise_room(self, points: Array) -> Array:
        """The largest |w| that each state's bound allows in the step from each point."""
        if not self.problem.rms:
            return np.broadcast_to(self._peak, points[..., self.states].shape)
        spare = self._window * self._running**2 - (self._window - 1) * points[..., self.energies]
        return np.asarray(np.sqrt(np.maximum(spare, 0)))

    @np.errstate(all="ignore")
    def run(
        self,
        starts: Array,
        steps: int,
        noise: Shares = 0,
        disturbances: Shares = 0,
        slips: Shares = 0,
        *,
        between: int = 1,
        steer: Steering | None = None,
    ) -> Runs:
        """From points ζ, or their states alone. `slips` are the inputs' errors within their tolerance.

        In continuous time, each step gives `between` points, and holds its noise and disturbances.
        """
        between = between if self.problem.continuous else 1
        times = np.arange(steps * between + 1) * self.period / between
        points = np.full((len(starts), len(times), len(self.names)), np.nan)
        noises = np.empty((len(starts), steps, len(self.problem.states)))
        point, errors = self.begin(starts, disturbances, slips, steer)
        points[:, 0], integrator = point, self.integrator(point)
        for step in range(steps):
            room = self.noise_room(point)
            noises[:, step] = w = room * _drawn(noise, step, point, room.shape[1])
            span, errors = self.advance(point, errors, step, w, disturbances, slips, integrator, between, steer)
            points[:, step * between + 1 : (step + 1) * between + 1], point = span, span[:, -1]
            if self.problem.domain:
                left = self.limits.outside_domain(span).any(axis=1, keepdims=True)
                point = np.where(left, np.nan, point)
        return self._finished(points, times, noises, between)

    def integrator(self, point: Array) -> Integrator | None:
        """What `advance` needs in continuous time, for runs that begin at `point`."""
        return Integrator(self._scales(point)) if self.problem.continuous else None

    def advance(
        self,
        point: Array,
        errors: Array,
        step: int,
        w: Array,
        disturbances: Shares,
        slips: Shares,
        integrator: Integrator | None,
        between: int = 1,
        steer: Steering | None = None,
    ) -> tuple[Array, Array]:
        """The `between` points of one step by run, of which the last begins the next step, and that one's errors."""
        span = np.repeat(point[:, None], between, axis=1)
        following = span[:, -1]
        if integrator is not None:
            span[..., self.states] = self._flow(integrator, point, w, np.arange(1, between + 1) * self.period / between)
        else:
            following[:, self.states] = self.plant(point) + w
            following[:, self.past] = point[:, self._later]
            if self.problem.rms:
                following[:, self.energies] += (w**2 - point[:, self.energies]) / self._window
        self._disturb(following, step + 1, disturbances)
        if self.problem.inputs:
            errors = self._control(point, following, errors, step + 1, slips, steer)
        return span, errors

    def begin(
        self, starts: Array, disturbances: Shares, slips: Shares, steer: Steering | None = None
    ) -> tuple[Array, Array]:
        """The points of step 0, and their errors: how far each entry is from what the controller takes it to be."""
        point = np.full((len(starts), len(self.names)), np.nan)
        point[:, : starts.shape[1]] = starts
        errors = np.zeros_like(point)
        point[:, self.memory] = [float(cell.start) for cell in self.controller.memory]
        point[:, self.memory.stop :] = 0
        self._disturb(point, 0, disturbances)
        resting = np.isnan(point[:, self.past])
        point[:, self.past] = np.where(resting, point[:, self._present], point[:, self.past])
        errors[:, self.inputs] = self._tolerance * _drawn(slips, 0, point, len(self._tolerance))
        if self.controller.first is None:
            point[:, self.inputs] = self._commanded(0, point, steer) + errors[:, self.inputs]
        else:
            first = np.array(self.controller.first, float) + errors[:, self.inputs]
            point[:, self.inputs] = np.where(np.isnan(point[:, self.inputs]), first, point[:, self.inputs])
        point[:, self.past] = np.where(resting, point[:, self._present], point[:, self.past])
        errors[:, self.past] = np.where(resting, errors[:, self._present], 0)
        if self.problem.is_sampled:
            point[:, self.memory] = self._update(point - errors)
        return point, errors

    def _control(
        self, point: Array, following: Array, errors: Array, step: int, slips: Shares, steer: Steering | None
    ) -> Array:
        """Give `following` its inputs and memory, and return its errors."""
        seen, later = point - errors, np.zeros_like(errors)
        later[:, self.past] = errors[:, self._later]
        if self.controller.memory and not self.problem.continuous:
            following[:, self.memory] = self._update(seen)
        commanded = self._commanded(step, seen if self.controller.delayed else following - later, steer)
        later[:, self.inputs] = self._tolerance * _drawn(slips, step, following, len(self._tolerance))
        following[:, self.inputs] = commanded + later[:, self.inputs]
        if self.controller.memory and self.problem.continuous:
            following[:, self.memory] = self._update(following - later)
        return later

    def _commanded(self, step: int, seen: Array, steer: Steering | None) -> Array:
        return steer(step, seen, self.law(seen)) if steer else self.law(seen)

    def _disturb(self, point: Array, step: int, shares: Shares) -> None:
        if len(self._ranges):
            low, high = self._ranges.T
            point[:, self.disturbances] = low + (high - low) * (1 + _drawn(shares, step, point, len(low))) / 2

    def _flow(self, integrator: Integrator, point: Array, noise: Array, times: Array) -> Array:
        def slope(runs: NDArray[np.int64], states: Array) -> Array:
            return self.plant(np.concatenate([states, point[runs, self.states.stop :]], axis=1)) + noise[runs]

        return integrator.path(slope, point[:, self.states], times).swapaxes(0, 1)

    def _scales(self, point: Array) -> Array:
        """A typical size of each state."""
        boxes = (stated_box(region) for region in (self.problem.state_set, self.problem.domain) if region)
        sizes = np.abs(np.vstack([point[:, self.states], *(end[self.states] for box in boxes for end in box)]))
        largest = np.where(np.isfinite(sizes), sizes, 0).max(axis=0)
        return np.asarray(np.where(largest > 0, largest, largest.max() or 1))

    def _finished(self, points: Array, times: Array, noises: Array, between: int) -> Runs:
        if self.schedule is not None:
            points[..., self._hidden.start] = levels(self.schedule, times, self.problem.continuous)
        if self.problem.is_sampled:
            points[..., self._hidden.stop - 1] = np.arange(len(times)) % between / between
        ended = np.logical_or.accumulate(self.limits.outside_domain(points), axis=1)
        points[:, 1:][ended[:, :-1]] = np.nan
        points[np.isinf(points)] = np.nan
        return Runs(points, times, noises, ended, self.limits.kept(points) | ended)

    def _without_inputs(self, region: Region) -> Region:
        """A law that acts from step 0 leaves the initial set no say over the inputs."""
        inputs, names = range(self.inputs.start, self.inputs.stop), set(self.problem.inputs)
        return Region(
            tuple((None, None) if i in inputs else pair for i, pair in enumerate(region.bounds)),
            tuple(face for face in region.where if not any(i in inputs for i, _ in face.normal)),
            tuple(face for face in region.curved if not face.variables & names),
            region.unbounded,
        )


def levels(schedule: Schedule, times: Array, continuous: bool) -> Array:
    """The schedule's level at each of `times`."""
    drift, rate = float(schedule.drift(schedule.start, continuous)), float(schedule.rate)
    with np.errstate(all="ignore"):
        if continuous:
            growth = np.expm1(rate * times) / rate if rate else times
        else:
            growth = (rate**times - 1) / (rate - 1) if rate != 1 else times
    return np.asarray(float(schedule.start) + (drift * growth if drift else 0 * times))


def _drawn(shares: Shares, step: int, points: Array, width: int) -> Array:
    if isinstance(shares, np.random.Generator):
        return shares.uniform(-1, 1, (len(points), width))
    given = np.asarray(shares(step, points) if callable(shares) else shares, float)
    return np.asarray(np.clip(given[min(step, len(given) - 1)] if given.ndim == 3 else given, -1, 1))


def _within(region: Region, domain: Region | None) -> Region:
    if domain is None:
        return region
    return replace(intersection(region, domain), curved=region.curved + domain.curved)
