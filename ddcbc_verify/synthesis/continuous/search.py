"""The order in which laws, periods and faces are tried."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from itertools import islice

import numpy as np

from ddcbc_verify.core.claim import INFINITE
from ddcbc_verify.core.numbers import rounded
from ddcbc_verify.core.pieces import Controller, PiecewiseClaim, Schedule
from ddcbc_verify.synthesis.continuous.arenas import around_runs, in_ellipsoid
from ddcbc_verify.synthesis.continuous.claims import claim_of
from ddcbc_verify.synthesis.continuous.ellipsoids import Ellipsoid, fit_ellipsoid, is_hopeless
from ddcbc_verify.synthesis.continuous.equilibria import equilibria
from ddcbc_verify.synthesis.continuous.fences import fence
from ddcbc_verify.synthesis.continuous.laws import Design, with_roundoff
from ddcbc_verify.synthesis.continuous.loops import Loop
from ddcbc_verify.synthesis.continuous.periods import lengthened, round_periods
from ddcbc_verify.synthesis.continuous.rehearsals import Rehearsal, rehearse
from ddcbc_verify.synthesis.continuous.setting import Obstacle, Setting, named_by
from ddcbc_verify.synthesis.proposals import Goal, Proposal

_MOST_VARIABLES = 24
_ELLIPSOID_WORK, _BARRIER_WORK = 1500, 10_000
"""For each kind of claim. Once it is spent, no further law is tried."""
_DEGREES = (1, 2, 3, 4, 6)
_CLOCK_DEGREES, _MOST_BENDING = (1, 2, 3), 4
"""A long period, if it is given, needs a shape curved in the clock. Sums of squares prove that in few variables."""
_MOST_GROWTH = 2
"""The logarithm of what an error may grow by in one period. Faces of a low degree in the clock cannot follow more."""
_LOOPS_TRIED = 3
"""At least, with an ellipsoid; and at most, with faces beyond it."""


def candidates(goal: Goal) -> Iterator[Proposal]:
    problem = goal.problem
    if not problem.continuous or problem.size > _MOST_VARIABLES:
        return
    setting = Setting(goal.estimate)
    if not sum(map(len, setting.starts)):
        return
    loops, rehearsed = _loops(goal, setting), cache(rehearse)
    searches = [_Search(goal, setting, loops, rehearsed, keeps) for keeps in (True, False)[: 1 + bool(problem.domain)]]
    for search in searches:
        for claims in (search.ellipsoids(), search.fenced_ellipsoids(), search.fenced_boxes()):
            yield from map(Proposal, islice(claims, 4))
    if goal.horizon != INFINITE:
        for search in searches:
            yield from map(Proposal, islice(search.fenced_boxes(Fraction(goal.horizon)), 2))


def _loops(goal: Goal, setting: Setting) -> list[Loop]:
    problem, loops = setting.problem, list[Loop]()
    given = goal.controller or (None if problem.inputs else Controller())
    for rest in equilibria(setting, given):
        if given:
            found = [Loop(setting, given, goal.period, *rest)]
        else:
            design = Design(setting, rest)
            found = [design.loop(gains, goal.period) for gains in design.regulators(goal.period)]
        if problem.inputs and not goal.period:
            found = [loop.at(round_periods(loop)[0]) for loop in found]
            found.sort(key=lambda loop: -min(float(round_periods(loop)[-1]) * loop.decay, 0.05))
        loops += map(with_roundoff, found) if problem.inputs else found
    if given and not loops and (goal.period or not problem.inputs):
        center = np.vstack(setting.starts).mean(axis=0)
        unread = tuple(sorted(set(range(setting.states)) - setting.read()))
        loops = [
            Loop(setting, given, goal.period, np.append(center, [float(c.start) for c in given.memory]), unread, False)
        ]
    return [loop for loop in loops if _growth(loop) <= _MOST_GROWTH]


def _growth(loop: Loop) -> float:
    return float(loop.period * np.linalg.eigvals(loop.linearised[0]).real.max(initial=0)) if loop.period else 0


@dataclass(eq=False)
class _Search:
    goal: Goal
    setting: Setting
    loops: Sequence[Loop]
    rehearsed: Callable[[Loop, float], Rehearsal]
    keeps_domain: bool

    @cached_property
    def relies(self) -> bool:
        """On the claim's ending outside the domain, which a controller must not."""
        return not (self.keeps_domain or self.goal.problem.inputs)

    @cached_property
    def obstacles(self) -> list[Obstacle]:
        return self.setting.limits(self.keeps_domain) + self.setting.unsafe()

    @property
    def picks_period(self) -> bool:
        return self.goal.problem.is_sampled and not self.goal.period

    @property
    def degrees(self) -> Sequence[int]:
        last = not (self.keeps_domain and self.goal.problem.domain)
        degrees = _DEGREES[: None if last else 2]
        return [degree for degree in degrees if 2 <= degree <= 4] if self.goal.problem.is_sampled else degrees

    def _fitted(self, loop: Loop, obstacles: Sequence[Obstacle], degree: int = 1) -> list[Ellipsoid]:
        """The longest period first."""
        if not loop.rests or is_hopeless(loop, obstacles, within_domain=self.relies):
            return []
        self.goal.progress("fitting an ellipsoid")

        def fit(loop: Loop) -> Ellipsoid:
            return fit_ellipsoid(loop, obstacles, degree, within_domain=self.relies)

        if (found := fit(loop)).margin <= 0:
            return []
        return lengthened(found, fit) if self.picks_period else [found]

    def _loosely_fitted(self, loop: Loop) -> list[Ellipsoid]:
        """Within the limits if that can be had, but heedless of the unsafe sets."""
        drifting = {loop.names[index] for index in loop.drifting}
        limits = [part for part in self.setting.limits(self.keeps_domain) if drifting.isdisjoint(named_by([part]))]
        return (self._fitted(loop, limits) if limits else []) or self._fitted(loop, [])

    def _rehearsal(self, loop: Loop, duration: float | None = None) -> Rehearsal | None:
        """Unless it fails."""
        drifting = {loop.names[index] for index in loop.drifting}
        if loop.rests and not duration and drifting & named_by(self.setting.limits(self.keeps_domain)):
            return None
        found = self.rehearsed(loop, duration or (8 / loop.decay if loop.decay and loop.rests else 40 / loop.speed))
        return found if found.safe_for == np.inf and (found.keeps_domain or not self.keeps_domain) else None

    def _affordable(self, most_work: float) -> Iterator[Loop]:
        """One fit of a large plant can cost all that is allowed, so the first few are tried in any case."""
        return (loop for k, loop in enumerate(self.loops) if k < _LOOPS_TRIED or self.setting.work < most_work)

    def ellipsoids(self) -> Iterator[PiecewiseClaim]:
        bends = self.goal.period and self.goal.problem.is_sampled and self.setting.size <= _MOST_BENDING
        for degree in _CLOCK_DEGREES if bends else (1,):
            for loop in self._affordable(self.setting.work + _ELLIPSOID_WORK / (1 if degree == 1 else 3)):
                if named_by(self.obstacles).isdisjoint(loop.names[index] for index in loop.drifting):
                    fitted = self._fitted(loop, self.obstacles, degree)
                    yield from (claim_of(found, self.keeps_domain) for found in fitted[:2])

    def fenced_ellipsoids(self) -> Iterator[PiecewiseClaim]:
        problem, most_work = self.goal.problem, self.setting.work + _BARRIER_WORK / 2
        domain = problem.domain.constraints(problem.names) if self.relies and problem.domain else []
        affordable = self._affordable(self.setting.work + _ELLIPSOID_WORK)
        loops = (loop for loop in affordable if loop.rests and (loop.decay or problem.reach))
        for ellipsoids in islice(filter(None, map(self._loosely_fitted, filter(self._rehearsal, loops))), _LOOPS_TRIED):
            for ellipsoid in ellipsoids:
                self.goal.progress("fitting barriers")
                degrees = self.degrees[: 1 if problem.inputs else None]
                if faces := fence(in_ellipsoid(ellipsoid, domain), self.obstacles, degrees, most_work):
                    yield claim_of(ellipsoid, self.keeps_domain, faces)

    def fenced_boxes(self, horizon: Fraction | None = None) -> Iterator[PiecewiseClaim]:
        most_work, duration = (
            self.setting.work + _BARRIER_WORK,
            horizon and rounded(horizon * Fraction(101, 100), 3, +1),
        )
        if self.goal.problem.reach:
            return
        span = float(duration) if duration else None
        safe = ((loop, runs) for loop in self._affordable(most_work) if (runs := self._rehearsal(loop, span)))
        for loop, rehearsal in islice(safe, _LOOPS_TRIED if self.goal.problem.inputs else 1):
            self.goal.progress("fitting barriers")
            loop = loop.at(round_periods(loop)[-3:][0]) if self.picks_period else loop
            arena = around_runs(loop, rehearsal.visited(loop, span), self.keeps_domain, duration)
            if (faces := fence(arena, self.obstacles, self.degrees, most_work)) is not None:
                piece = (*faces, *arena.sides(), *self.setting.input_faces())
                schedule = Schedule(Fraction(0), Fraction(0), 1 / duration, Fraction(1)) if duration else None
                yield PiecewiseClaim(
                    loop.controller, (piece,), horizon or INFINITE, schedule, None, loop.period, self.keeps_domain
                )
