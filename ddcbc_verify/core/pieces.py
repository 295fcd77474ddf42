"""The general claim: a controller, and a family of pieces that its closed loop never leaves.

A piece is the set where each of its faces, a polynomial, is at most 0. Faces name states, inputs, past values and the
controller's memory, and three kinds of variable that only the proof keeps: `LEVEL`, `CLOCK` and `energy`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.claim import INFINITE, MAX_HORIZON, Claim, Duration
from ddcbc_verify.core.errors import demand
from ddcbc_verify.core.expressions import Apply, Expression, Node, Number, Variable, format_tree
from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.core.problem import MAX_DEGREE, Problem, check_names

LEVEL = "[level]"
"""Follows the claim's `Schedule`, and so tells the time."""
CLOCK = "[clock]"
"""The share of the period that has passed since the last sample, from 0 to 1."""

Piece = tuple[Poly, ...]


def energy(state: str) -> str:
    """The running mean of the square of a state's noise, under `rms`."""
    return f"energy[{state}]"


@dataclass(frozen=True)
class Memory:
    """A variable of the controller. `next` is computed with the present inputs, to within `rounding`."""

    name: str
    start: Fraction
    next: Expression
    rounding: Fraction = Fraction(0)


@dataclass(frozen=True)
class Controller:
    """Its expressions are over ζ and then the memory, and name no disturbance. Each tuple goes by input.

    `law` gives the input of the step that measured the state, or if `delayed` that of the next step. The code that
    runs it may be off by `rounding`. With `first`, the input of step 0 is not the law's: it is any that the initial
    set allows, or its entry of `first` where that set does not mention it.
    """

    law: tuple[Expression, ...] = ()
    rounding: Vector = ()
    memory: tuple[Memory, ...] = ()
    first: Vector | None = None
    delayed: bool = False

    def names(self, problem: Problem) -> tuple[str, ...]:
        return problem.names + tuple(cell.name for cell in self.memory)

    def check_shape(self, problem: Problem) -> None:
        inputs, unseen = len(problem.inputs), range(problem.size - len(problem.disturbances), problem.size)
        signals = (*problem.inputs, *(signal.name for signal in problem.disturbances))
        check_names(problem.states, signals, [cell.name for cell in self.memory])
        lengths = {len(self.law), len(self.rounding), inputs if self.first is None else len(self.first)}
        demand(lengths == {inputs}, "the controller needs one law, rounding and first value for each input")
        demand(bool(inputs) or self == Controller(), "a plant without inputs has no controller")
        roundings = (*self.rounding, *(cell.rounding for cell in self.memory))
        demand(all(bound >= 0 for bound in roundings), "a rounding is negative")
        demand(not self.delayed or self.first is not None, "a delayed law needs the first inputs")
        demand(not (self.delayed and problem.continuous), "in continuous time a law is applied at once")
        in_law = {index for law in self.law for index in law.variables}
        read = in_law.union(*(cell.next.variables for cell in self.memory))
        demand(read.isdisjoint(unseen), "the controller does not see the disturbances")
        present = range(len(problem.states), len(problem.states) + inputs)
        demand(self.delayed or in_law.isdisjoint(present), "a law that is applied at once cannot name an input")
        older = [i for i, past in enumerate(problem.past, present.stop) if i in in_law and past.variable in present]
        for region in problem.initial_sets if older and self.first is None else ():
            named = region.named(problem.names)
            for name in (problem.names[index] for index in older):
                demand(
                    name in named,
                    f"the law reads {name}, which at rest would be the law's own result: bound it in sets.initial",
                )


@dataclass(frozen=True)
class Schedule:
    """`LEVEL` begins at `start`. Its next value, or in continuous time its derivative, is rate·level + c.

    So it is monotone. Up to the horizon it stays short of `limit`, and by the time `reach` it has got to `settled`.
    """

    start: Fraction
    rate: Fraction
    c: Fraction
    limit: Fraction | None = None
    settled: Fraction | None = None

    def drift(self, level: Fraction, continuous: bool) -> Fraction:
        return self.rate * level + self.c - (0 if continuous else level)

    def direction(self, continuous: bool) -> int:
        return 1 if self.drift(self.start, continuous) >= 0 else -1


@dataclass(frozen=True)
class PiecewiseClaim:
    """Up to `horizon` the closed loop is in one of `pieces`, and from the time `reach` on in the problem's target.

    Unless `keeps_domain`, the claim ends when the state leaves the problem's domain.
    """

    controller: Controller
    pieces: tuple[Piece, ...]
    horizon: Duration = INFINITE
    schedule: Schedule | None = None
    reach: int | Fraction | None = None
    period: Fraction | None = None
    keeps_domain: bool = True

    def variables(self, problem: Problem) -> tuple[str, ...]:
        """All that a face may name."""
        seen = problem.names[: problem.size - len(problem.disturbances)]
        hidden = [LEVEL] * (self.schedule is not None) + [CLOCK] * problem.is_sampled
        energies = map(energy, problem.states if problem.rms else ())
        return (*seen, *(cell.name for cell in self.controller.memory), *hidden, *energies)

    def is_open(self, problem: Problem, piece: Piece) -> bool:
        """Whether the piece holds for any input that its faces allow, and not only for the law's."""
        inputs = set(problem.inputs)
        return self.controller.delayed or problem.is_sampled or any(inputs & face.variables for face in piece)

    def barrier(self, point: Mapping[str, Any]) -> Any:
        """The least over the pieces of the largest face: at most 0 just on the certified set."""
        return min(max((face.at(point) for face in piece), default=0) for piece in self.pieces)

    def check_shape(self, problem: Problem) -> None:
        self.controller.check_shape(problem)
        demand(bool(self.pieces), "there are no pieces")
        known = set(self.variables(problem))
        for face in (face for piece in self.pieces for face in piece):
            demand(face.variables <= known, "a face names a variable that the closed loop does not have")
            demand(face.degree <= MAX_DEGREE, f"a degree is past the limit of {MAX_DEGREE}")
        for time in (self.horizon, self.reach):
            if time is not None and time != INFINITE:
                exact = type(time) is (Fraction if problem.continuous else int)
                demand(exact and 0 <= time <= MAX_HORIZON, f"a time must be exact, and from 0 to {MAX_HORIZON:.0e}")
        demand((self.reach is None) == (problem.reach is None), "'reach' needs both a set and a time")
        demand((self.period is not None) == problem.is_sampled, "just a held input needs a period")
        if self.period is not None:
            demand(self.period > 0 and problem.period in (None, self.period), "the period is not the problem's")
        demand(self.schedule is None or problem.continuous or self.schedule.rate >= 0, "rate must not be negative")


def as_pieces(problem: Problem, claim: Claim | PiecewiseClaim) -> PiecewiseClaim:
    """An ellipsoid is one piece with the one face B ≤ level, where the level bounds B and stays under gamma."""
    if isinstance(claim, PiecewiseClaim):
        return claim
    features = (*map(Variable, range(problem.size)), *(term.tree for term in problem.dictionary))
    trees = (_affine(offset, gains, features) for offset, gains in zip(claim.offset, claim.K, strict=True))
    law = tuple(Expression(format_tree(tree, problem.names), tree) for tree in trees)
    controller = Controller(law, (Fraction(0),) * len(law), first=claim.center[len(problem.states) :], delayed=True)
    face = Poly.quadratic(problem.names, claim.P, claim.center) - Poly.variable(LEVEL)
    schedule = Schedule(claim.eta, claim.rate, max(claim.c, claim.eta * (1 - claim.rate)), claim.gamma)
    return PiecewiseClaim(controller, ((face,),), claim.horizon, schedule)


def _affine(offset: Fraction, gains: Vector, features: tuple[Node, ...]) -> Node:
    parts = [Apply("*", (Number(gain), feature)) for gain, feature in zip(gains, features, strict=True) if gain]
    return Apply("+", (Number(offset), *parts)) if parts else Number(offset)
