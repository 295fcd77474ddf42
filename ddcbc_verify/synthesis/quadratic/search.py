"""A descent over the choices that the convex program cannot make."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain

from ddcbc_verify.numerics.envelopes import Shape
from ddcbc_verify.synthesis.quadratic.design import Choices, Design, Solved, Task
from ddcbc_verify.synthesis.quadratic.guess import guesses
from ddcbc_verify.synthesis.quadratic.program import FULLEST, solve

GOOD_ENOUGH = 0.7
SINGLE_PRECISION = 2.0**-24
_FIRST_STRIDE, _LAST_STRIDE = 1.0, 0.2
_HOPELESS = 1.3
_GAIN = 0.995
"""A move must take the score below this share of what it was."""

Move = Callable[[Choices, float], Choices]


class Search:
    """`work` is in rough seconds, estimated from sizes and not read off a clock, so that all runs end alike."""

    def __init__(self, work: float = 3.0, goal: float = GOOD_ENOUGH) -> None:
        self.work, self.goal = work, goal

    def best(self, task: Task, near: Design | None = None) -> Solved | None:
        """The design with the least score, or the first that meets the goal. The search begins at `near`."""
        found: list[Solved] = []
        for guess in chain([replace(near, task=task)] if near else [], guesses(task)):
            found += filter(None, [self.from_guess(guess)])
            convex = not (task.plant.terms or task.sets.obstacles)  # then one operating point leads to the best
            if self.work <= 0 or convex or any(design.score < 1 for design in found):
                break
        return min(found, key=_score, default=None)

    def from_guess(self, guess: Design) -> Solved | None:
        """First as if the plant were linear, and then with envelopes on a box around that design."""
        begin = replace(guess.choices, shape=None, cancels=False)
        trials = (replace(begin, log_decay=begin.log_decay + step) for step in (0, -1.5, -4))
        design = next(filter(None, (self.solve(guess, choices) for choices in trials)), None)
        if design is None or not guess.task.plant.terms:
            return design and self.descend(design)
        reserve, self.work = self.work * 0.6, self.work * 0.4
        tangent = self.descend(design)
        self.work += reserve
        if tangent.score > _HOPELESS:  # Only a chord that is far kinder than the tangent can still help.
            chord = self.solve(tangent, replace(tangent.choices, shape="band"))
            if chord is None or chord.utilisation > 0.85 * tangent.score:
                return tangent
        kinds: dict[tuple[Shape | None, bool], Solved] = {}
        for choices in _envelopes(tangent):
            known = kinds.get((choices.shape, choices.cancels))
            if (known is None or known.overflow > 1) and (trial := self.solve(tangent, choices)):
                kinds[choices.shape, choices.cancels] = min(known or trial, trial, key=_score)
            if any(map(self._done, kinds.values())):
                break
        found = sorted(kinds.values(), key=_score)
        for k, design in enumerate(found[:3]):
            found[k] = self.descend(design)
            if found[k].score < 1:
                break
        return min(found, key=_score, default=None)

    def descend(self, design: Solved) -> Solved:
        """A pattern search, in which each trial also moves the operating point and the planes at the obstacles."""
        moves, stride = _moves(design), _FIRST_STRIDE
        design, tried = self._follow(design, lambda choices, _: choices, 0, set()), {design.choices}
        while stride >= _LAST_STRIDE and not self._done(design):
            before = design.score
            for move in moves:
                moved = self._follow(design, move, -stride, tried)
                design = self._follow(design, move, stride, tried) if moved is design else moved
            if design.score > 0.9 * before:
                if design.score > 1 + stride / 2 and stride < _FIRST_STRIDE:
                    break  # Smaller moves would not close the gap.
                stride /= 2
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
        self.work -= work_of(base.task)
        return solve(base, choices, enlarge)

    def _done(self, design: Design) -> bool:
        return design.score < self.goal or self.work <= 0

    def _follow(self, design: Solved, move: Move, step: float, tried: set[Choices]) -> Solved:
        """The move, again and again, for as long as it pays."""
        while not self._done(design):
            choices = move(design.choices, step)
            trial = None if step and choices in tried else self.solve(design, choices)
            tried.add(choices)
            if trial is None or not trial.score < _GAIN * design.score:
                break
            design, small = trial, trial.score > 0.97 * design.score
            if small:
                break
        return design


def work_of(task: Task) -> float:
    """Of one program."""
    plant = task.plant
    size = 1 + 2 * len(plant.kept) + plant.error_rows + len(plant.terms)
    return 0.008 + 7e-5 * size**2 + 2e-8 * size**4 + 2e-4 * len(task.sets.starts) * size


def _score(design: Design) -> float:
    return design.score


def _moves(design: Design) -> list[Move]:
    task = design.task
    moves: list[Move] = [lambda choices, step: replace(choices, log_decay=choices.log_decay + step)]
    if task.plant.problem.reach is not None:
        moves.insert(0, lambda choices, step: replace(choices, settled=min(choices.settled * 6**step, 0.9)))
    elif task.steps == math.inf and not task.sets.has_first:
        moves.append(lambda choices, step: replace(choices, settled=min(max(choices.settled * 2**step, 0.02), 1)))
    if design.choices.shape:
        moves.append(lambda choices, step: replace(choices, growth=1.1 * 1.3**step))
    return moves


def _envelopes(tangent: Design) -> Iterator[Choices]:
    for growth in (1.2, 2.0, 0.7):
        for cancels in (False, True) if tangent.task.plant.inputs else (False,):
            yield replace(tangent.choices, shape="sector", growth=growth, cancels=cancels)
            yield replace(tangent.choices, shape="band", growth=growth, cancels=cancels)
