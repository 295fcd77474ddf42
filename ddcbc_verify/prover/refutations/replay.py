"""Confirms a run of a closed loop in exact and ball arithmetic.

An enclosure widens by some factor at every step, even where the loop contracts, so a long run is repeated with more
digits until they are enough.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

from flint import ctx, fmpq

from ddcbc_verify.checker.intervals import Undefined, shorten
from ddcbc_verify.checker.rejection import fraction, rational
from ddcbc_verify.core.numbers import Matrix, Vector
from ddcbc_verify.core.phrases import moment
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Trajectory
from ddcbc_verify.numerics.simulator import plant_trees
from ddcbc_verify.prover.refutations import balls
from ddcbc_verify.prover.refutations.balls import Value
from ddcbc_verify.prover.refutations.flow import Flow
from ddcbc_verify.prover.refutations.limits import Specification
from ddcbc_verify.prover.refutations.starts import typical_sizes

BETWEEN = 8
"""In continuous time, the points of each step at which a run is looked at."""
_PRECISIONS = (128, 1024, 8192, 32768)
_FLOW_PRECISIONS = (128, 320, 800)


@dataclass(frozen=True)
class Scenario:
    """All that a run depends on. `start` is a ζ in initial set `region`, and the loop sets what that leaves open.

    There is a step for each of `noises`. `disturbances` and `slips`, the inputs' errors, are empty or go by point.
    In continuous time they are all held for a step. That `plant` is admitted is for the caller to show.
    """

    start: Vector
    noises: Sequence[Vector]
    plant: Matrix | None = None
    region: int = 0
    disturbances: Sequence[Vector] = ()
    slips: Sequence[Vector] = ()

    def is_allowed(self, problem: Problem) -> bool:
        ranges = [(signal.low, signal.high) for signal in problem.disturbances]
        return (
            problem.initial_sets[self.region].contains(self.start, problem.names)
            and (not ranges or len(self.disturbances) > len(self.noises))
            and all(a <= d <= b for row in set(self.disturbances) for d, (a, b) in zip(row, ranges, strict=True))
            and _within(self.slips, problem.tolerance)
            and (_keeps_rms(self.noises, problem) if problem.rms else _within(self.noises, problem.noise))
        )


def confirm_run(
    problem: Problem,
    controller: Controller,
    scenario: Scenario,
    period: Fraction | None = None,
    until: Fraction | None = None,
) -> Trajectory | None:
    """The run up to its first sure breach. In continuous time a step lasts `period`, and the run ends at `until`."""
    if not scenario.is_allowed(problem):
        return None
    replay = _Replay(problem, controller, scenario, period, until)
    for bits in _FLOW_PRECISIONS if problem.continuous else _PRECISIONS:
        points = []
        with ctx.workprec(bits):
            try:
                for time, point in replay.points():
                    if any(map(balls.is_vague, point, replay.scales)):
                        break
                    if not replay.specification.in_domain(point):
                        return None
                    points.append((time, tuple(map(balls.shown, point))))
                    if breach := replay.specification.breach(point):
                        return replay.trajectory(points, f"{breach} at {moment(time)}")
                else:
                    return None
            except (Undefined, OverflowError):
                return None
    return None


def confirm_rest(problem: Problem, controller: Controller, scenario: Scenario) -> tuple[Vector, Vector] | None:
    """The first point, and about what steady noise holds it there, if it is in the domain and outside the target."""
    if not scenario.is_allowed(problem):
        return None
    replay, bounds = _Replay(problem, controller, scenario, None, None), [rms.running for rms in problem.rms]
    with ctx.workprec(_PRECISIONS[0]):
        point, errors = replay.first()
        states = point[: len(problem.states)]
        noise = [(0 if problem.continuous else x) - row(point) for x, row in zip(states, replay.plant, strict=True)]
        following, _ = replay.following(point, errors, states, 1)
        # The input of a law that acts at once is the same function of the same values, however little is known of it.
        implied = replay.inputs if controller.first is None else ()
        stays = all(
            index in implied or (isinstance(a - b, fmpq) and a == b)
            for index, (a, b) in enumerate(zip(point, following, strict=True))
        )
        allowed = all(abs(w) <= rational(bound) for w, bound in zip(noise, bounds or problem.noise, strict=True))
        if stays and allowed and replay.specification.in_domain(point) and replay.specification.misses_target(point):
            return tuple(map(balls.shown, point[: problem.size])), tuple(map(balls.shown, noise))
    return None


class _Replay:
    """A point has ζ and then the memory. Its errors are how far the controller is from knowing each entry."""

    def __init__(
        self,
        problem: Problem,
        controller: Controller,
        scenario: Scenario,
        period: Fraction | None,
        until: Fraction | None,
    ) -> None:
        self.problem, self.controller, self.scenario = problem, controller, scenario
        self.period, self.until, self.specification = period, until, Specification(problem)
        self.plant = [balls.compiled(tree) for tree in plant_trees(problem, scenario.plant)]
        self.law = [balls.compiled(law.tree) for law in controller.law]
        self.update = [balls.compiled(cell.next.tree) for cell in controller.memory]
        self.scales = [*typical_sizes(problem).tolist(), *[1.0] * len(controller.memory)]
        self.inputs = range(len(problem.states), len(problem.states) + len(problem.inputs))
        places = {(past.variable, past.lag): i for i, past in enumerate(problem.past, self.inputs.stop)}
        self.later = {i: places.get((variable, lag - 1), variable) for (variable, lag), i in places.items()}
        self.flow = Flow(self.plant, self.specification.in_domain, self.scales[: len(problem.states)])

    def points(self) -> Iterator[tuple[int | Fraction, list[Value]]]:
        point, errors = self.first()
        yield Fraction(0) if self.problem.continuous else 0, point
        for step, row in enumerate(self.scenario.noises):
            noise, time = list(map(rational, row)), step + 1
            if self.period is None or not self.problem.continuous:
                states = [successor(point) + w for successor, w in zip(self.plant, noise, strict=True)]
                point, errors = self.following(point, errors, states, step + 1)
                yield time, point
                continue
            begun = step * self.period
            length = self.period if self.until is None else min(self.period, self.until - begun)
            if length <= 0:
                return
            offsets = [rational(min(self.period * k / BETWEEN, length)) for k in range(1, BETWEEN + 1)]
            offsets = list(dict.fromkeys(offsets))
            for offset, states in zip(offsets, self.flow.path(point, noise, offsets), strict=True):
                if fraction(offset) < self.period:
                    yield begun + fraction(offset), [*states, *point[len(states) :]]
                else:
                    point, errors = self.following(point, errors, states, step + 1)
                    yield begun + self.period, point

    def trajectory(self, points: list[tuple[int | Fraction, Vector]], breach: str) -> Trajectory:
        problem, scenario, size = self.problem, self.scenario, self.problem.size
        steps = [int(time // self.period) if problem.continuous and self.period else int(time) for time, _ in points]
        noises = tuple(scenario.noises[step] for step in steps[:-1]) or ((Fraction(0),) * len(problem.states),)
        start = tuple(
            fraction(value) if isinstance(value, fmpq) else near
            for value, near in zip(self.first()[0][:size], points[0][1], strict=False)
        )
        cells = enumerate(self.controller.memory, size)
        slips = tuple(scenario.slips[step] for step in steps) if scenario.slips else ()
        return Trajectory(
            (start, *(point[:size] for _, point in points[1:])),
            breach,
            noises[0],
            scenario.plant,
            noises * (len(set(noises)) > 1),
            tuple(Fraction(time) for time, _ in points) * problem.continuous,
            {cell.name: tuple(point[index] for _, point in points) for index, cell in cells},
            slips * any(map(any, slips)),
        )

    def first(self) -> tuple[list[Value], dict[int, fmpq]]:
        problem, first = self.problem, self.controller.first
        named = problem.initial_sets[self.scenario.region].named(problem.names)
        point = list(map(rational, self.scenario.start[: problem.size - len(problem.disturbances)]))
        point += [*self._disturbances(0), *(rational(cell.start) for cell in self.controller.memory)]
        resting = {i: past.variable for i, past in zip(self.later, problem.past, strict=True)}
        resting = {i: present for i, present in resting.items() if problem.names[i] not in named}
        for index, present in resting.items():
            point[index] = point[present]
        errors = self._slips(0)
        commanded = [law(point) for law in self.law] if first is None else list(map(rational, first))
        for index, value in zip(self.inputs, commanded, strict=True):
            if first is None or problem.names[index] not in named:
                point[index] = value + errors.get(index, 0)
        for index, present in resting.items():
            point[index], errors[index] = point[present], errors.get(present, fmpq(0))
        return point, errors

    def following(
        self, point: list[Value], errors: dict[int, fmpq], states: list[Value], step: int
    ) -> tuple[list[Value], dict[int, fmpq]]:
        seen, slips = _seen(point, errors), self._slips(step)
        following = [*states, *(point[i] for i in (*self.inputs, *self.later.values())), *self._disturbances(step)]
        following = [balls.shortened(value) for value in (*following, *(update(seen) for update in self.update))]
        errors = {index: errors[later] for index, later in self.later.items() if later in errors}
        read = seen if self.controller.delayed else _seen(following, errors)
        for index, law in zip(self.inputs, self.law, strict=True):
            following[index] = balls.shortened(law(read) + slips.get(index, 0))
        return following, errors | slips

    def _disturbances(self, step: int) -> list[fmpq]:
        return list(map(rational, self.scenario.disturbances[step])) if self.problem.disturbances else []

    def _slips(self, step: int) -> dict[int, fmpq]:
        return (
            dict(zip(self.inputs, map(rational, self.scenario.slips[step]), strict=True)) if self.scenario.slips else {}
        )


def _seen(point: list[Value], errors: dict[int, fmpq]) -> list[Value]:
    return [value - errors[index] if index in errors else value for index, value in enumerate(point)]


def _within(rows: Sequence[Vector], bounds: Vector) -> bool:
    return all(abs(value) <= bound for row in set(rows) for value, bound in zip(row, bounds, strict=True))


def _keeps_rms(noises: Sequence[Vector], problem: Problem) -> bool:
    for state, rms in enumerate(problem.rms):
        mean, memory, most = fmpq(0), rational(rms.memory), rational(rms.running) ** 2
        for noise in noises:
            mean += (rational(noise[state]) ** 2 - mean) / memory
            if mean > most:
                return False
            mean = min(shorten(mean, 1, 128), most) if mean.height_bits() > 256 else mean
    return True
