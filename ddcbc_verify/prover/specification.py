"""Faults of the sets themselves, which no controller can mend."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.errors import DdcbcError, InvalidInput
from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.core.phrases import coordinates
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.verdict import Counterexample, Obligation
from ddcbc_verify.prover.refutations.limits import Forbidden, forbidden_regions
from ddcbc_verify.prover.refutations.overlaps import Overlaps
from ddcbc_verify.prover.refutations.starts import common


@dataclass(frozen=True)
class Clash:
    """`point` is exactly in the initial set. It breaks `obligation`, or with `touching` only reaches its limit."""

    obligation: str
    point: Vector
    description: str
    touching: bool = False


def find_clash(problem: Problem, *, pieces: bool = False, at_once: bool = False) -> Clash | None:
    """Refuses an initial set that is empty or outside the domain.

    Where format 1 can state the problem, and the claim is not to be one of `pieces`, the inputs must start strictly
    within their limits, and an unbounded initial set is refused too. With a law that acts `at_once`, the initial
    set has no say over the inputs.
    """
    ellipsoid, limits = (
        problem.is_plain and not pieces,
        Overlaps(common(problem.state_set, problem.input_set), problem.names),
    )
    if limits.is_empty:
        raise InvalidInput("the state set or the input set is empty")
    regions, touch = list(forbidden_regions(problem)), None
    starts = [_Start(problem, number, limits, at_once) for number in range(len(problem.initial_sets))]
    for start in starts:
        # An unsafe set says more than a limit, which it often lies beyond.
        for region in sorted(regions, key=lambda region: ("unsafe", "state", "input").index(region.obligation)):
            may_touch = touch is None and (ellipsoid or region.obligation == "state")
            if clash := start.clash(region, may_touch):
                if not clash.touching:
                    return clash
                touch = clash
    if ellipsoid and touch is None and (unbounded := starts[0].unbounded()):
        raise InvalidInput(f"the initial set does not bound {', '.join(unbounded)}, so no ellipsoid can hold it")
    return touch


def clashing(known: Result, problem: Problem, clash: Clash) -> Result:
    """The result for a problem whose sets clash."""
    message = f"{clash.description}, at {coordinates(problem.names, clash.point)}"
    if clash.touching:
        advice = "A barrier needs room between the initial set and every limit: move one of the two a little."
        return replace(known, message=message, advice=(advice,))
    # No barrier is in play, so the point has no two sides to show.
    point = Counterexample(clash.point, Fraction(0), Fraction(0))
    refuted = Obligation(clash.obligation, "refuted", clash.description, counterexample=point)
    obligations = tuple(refuted if part.name == refuted.name else part for part in known.obligations)
    advice = "No controller can help, as the plant may start there: shrink the initial set or move the other one."
    return replace(known, verdict="refuted", message=message, obligations=obligations, advice=(advice,))


def clash_notices(problem: Problem) -> tuple[str, ...]:
    """For a report that goes on whatever is wrong with the sets."""
    try:
        clash = find_clash(problem)
        clash = find_clash(problem, pieces=True) if clash and clash.touching else clash
        cause = clash and f"{clash.description}, at {coordinates(problem.names, clash.point)}"
    except DdcbcError as error:
        cause = str(error)
    return (f"whatever the log, nothing can be certified: {cause}",) if cause else ()


class _Start:
    """One initial set, within the domain. The controller chooses how the `free` inputs start."""

    def __init__(self, problem: Problem, number: int, limits: Overlaps, at_once: bool) -> None:
        given, names = problem.initial_sets[number], problem.names
        self.title = f"initial set {number + 1}" if problem.further_initial_sets else "the initial set"
        self.problem, self.limits, self.set = problem, limits, Overlaps(common(given, problem.domain), names)
        if self.set.is_empty:
            if problem.domain and not Overlaps(given, names).is_empty:
                raise InvalidInput(f"{self.title} lies outside sets.domain, so there is nothing to prove of it")
            raise InvalidInput(f"{self.title} is empty" + ", or too thin to find a point in" * bool(given.curved))
        named = given.named(names)
        self.free = {name for name in problem.inputs if at_once or name not in named}
        pasts = zip(names[len(problem.states) + len(problem.inputs) :], problem.past, strict=False)
        self.resting = {name: names[past.variable] for name, past in pasts if name not in named}

    def clash(self, region: Forbidden, may_touch: bool) -> Clash | None:
        faces = [face.renamed(lambda name: self.resting.get(name, name)) for face in region.faces]
        # Where a set depends on a free input, another start of that input may avoid it.
        if self.set.point is None or any(face.variables & self.free for face in faces):
            return None
        if (changes := self.set.shared(faces)) is None:
            return None
        touching = region.obligation != "unsafe" and faces[0].at(changes) == 0
        if touching and not may_touch:
            return None
        problem, values = self.problem, self.set.point | changes
        values |= {name: value for name, value in (self.limits.point or {}).items() if name in self.free}
        values |= {signal.name: signal.low for signal in problem.disturbances}
        point = tuple(values[self.resting.get(name, name)] for name in problem.names)
        if region.obligation == "unsafe":
            return Clash("unsafe", point, f"unsafe set {region.number + 1} meets {self.title}")
        verb = "reaches" if touching else "goes beyond"
        return Clash(region.obligation, point, f"{self.title} {verb} the limit {region.formula(problem)}", touching)

    def unbounded(self) -> list[str]:
        return [name for name in self.problem.names if name not in self.free and np.isinf(self.set.span(name)).any()]
