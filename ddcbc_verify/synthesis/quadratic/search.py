"""A descent over the choices that the convex program cannot make."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from ddcbc_verify.synthesis.quadratic.design import Choices, Design, Solved, Task
from ddcbc_verify.synthesis.quadratic.guess import guesses
from ddcbc_verify.synthesis.quadratic.program import FULLEST, solve

GOOD_ENOUGH = 0.7
SINGLE_PRECISION = 2.0**-24
_FIRST_STRIDE, _LAST_STRIDE = 1.0, 0.2
_GAIN = 0.995
"""A move must take the score below this share of what it was."""

Move = Callable[[Choices, float], Choices]


class Search:
    """`work` is in rough seconds, estimated from sizes and not read off a clock, so that all runs end alike."""

    def __init__(self, work: float = 3.0, goal: float = GOOD_ENOUGH) -> None:
        self.work, self.goal = work, goal

    def best(self, task: Task) -> Solved | None:
        """The design with the least score, or the first that meets the goal."""
        found: list[Solved] = []
        for guess in guesses(task):
            if (design := self.from_guess(guess)) is not None:
                found.append(design)
            if self.work <= 0 or any(design.score < 1 for design in found):
                break
        return min(found, key=lambda design: design.score, default=None)

    def from_guess(self, guess: Design) -> Solved | None:
        """First as if the plant were linear, and then with envelopes on a box around that design."""
        trials = (replace(guess.choices, pace=guess.choices.pace + step) for step in (0, -1.5, 1, -3.5))
        design = next(filter(None, (self.solve(guess, choices) for choices in trials)), None)
        if design is None or not guess.task.plant.terms:
            return design and self.descend(design)
        reserve, self.work = self.work * 0.7, self.work * 0.3
        tangent = self.descend(design)
        self.work += reserve
        found: list[Solved] = []
        for choices in _envelopes(tangent):
            found += filter(None, [self.solve(tangent, choices)])
            if any(design.score < self.goal for design in found) or (found and self.work <= 0):
                break
        found.sort(key=lambda design: design.score)
        for k, design in enumerate(found[:3]):
            found[k] = self.descend(design)
            if found[k].score < 1:
                break
        return min(found, key=lambda design: design.score, default=None)

    def descend(self, design: Solved) -> Solved:
        moves: list[Move] = [lambda choices, step: replace(choices, pace=choices.pace + step)]
        if design.task.plant.problem.reach is not None:
            moves.insert(0, lambda choices, step: replace(choices, settled=min(choices.settled * 6**step, 0.9)))
        if design.choices.shape:
            moves.append(lambda choices, step: replace(choices, growth=1.1 * 1.3**step))
        stride = _FIRST_STRIDE
        while stride >= _LAST_STRIDE and not self._done(design):
            design = self._follow(design, lambda choices, _: choices, 0)
            before = design.score
            for move in moves:
                moved = self._follow(design, move, stride)
                design = self._follow(design, move, -stride) if moved is design else moved
            stride /= 1 if design.score < 0.9 * before else 2
        return design

    def finished(self, design: Solved) -> Iterator[Solved]:
        """The design as large as the limits allow, and with room for single precision; then with less of each."""
        task = design.task
        lasting = task.steps == math.inf and task.plant.problem.reach is None
        settled = design.choices.settled
        if task.plant.problem.reach is not None:  # The less it is asked to settle, the sooner it has.
            settled = min(settled * max(GOOD_ENOUGH / design.used("target"), 1) ** 2, 0.9)
        single = replace(design.choices, roundoff=SINGLE_PRECISION, settled=settled)
        for choices in (single, replace(single, roundoff=design.choices.roundoff)):
            latest, best = design, None
            for growth in (1.05, 1.5, 1.5) if design.choices.shape else (1, 1):
                trial = self.solve(latest, replace(choices, growth=growth), lasting and design.score < FULLEST)
                if trial is None or (best and trial.score >= 1):
                    break
                latest, best = trial, trial if trial.score < 1 else None
                if best and not lasting:
                    break
            if best:
                yield best
                break
        yield design

    def solve(self, base: Design, choices: Choices, enlarge: bool = False) -> Solved | None:
        order = len(base.root) + len(base.gain)
        self.work -= 0.015 + 4e-5 * order**3
        return solve(base, choices, enlarge)

    def _done(self, design: Design) -> bool:
        return design.score < self.goal or self.work <= 0

    def _follow(self, design: Solved, move: Move, step: float) -> Solved:
        """The move, again and again, for as long as it pays."""
        while not self._done(design):
            trial = self.solve(design, move(design.choices, step))
            if trial is None or not trial.score < _GAIN * design.score:
                break
            design, small = trial, trial.score > 0.97 * design.score
            if small:
                break
        return design


def _envelopes(tangent: Design) -> Iterator[Choices]:
    for growth in (1.2, 2.0, 0.7):
        for cancels in (False, True) if tangent.task.plant.inputs else (False,):
            yield replace(tangent.choices, shape="sector", growth=growth, cancels=cancels)
            yield replace(tangent.choices, shape="band", growth=growth, cancels=cancels)
