"""Faults of the sets themselves, which no controller can mend."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.errors import DdcbcError, InvalidInput
from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.core.phrases import coordinates
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.core.verdict import Counterexample, Obligation
from ddcbc_verify.numerics.polyhedra import Polyhedron, intersection


@dataclass(frozen=True)
class Clash:
    """`point` is exactly in the initial set. It breaks `obligation`, or with `touching` only reaches its limit."""

    obligation: str
    point: Vector
    description: str
    touching: bool = False


def find_clash(problem: Problem) -> Clash | None:
    """Refuses an initial set that is empty, or unbounded without breaking a limit."""
    limits = Polyhedron(intersection(problem.state_set, problem.input_set))
    if (inside := limits.inner_point()) is None:
        raise InvalidInput("the state set or the input set is empty")
    start = Polyhedron(problem.start_set(inside))
    if start.inner_point() is None:
        raise InvalidInput("the initial set is empty")
    free = set(problem.free_inputs)
    clashes = list(_limit_clashes(problem, start, free))
    for number, region in enumerate(problem.unsafe_sets, start=1):
        # Where a set depends on a free input, another start of that input may avoid it.
        if not free & region.mentioned and (point := _common_point(start, region)):
            return Clash("unsafe", point, f"unsafe set {number} meets the initial set")
    if clashes:
        return min(clashes, key=lambda clash: clash.touching)
    if unbounded := [name for name, low, high in zip(problem.names, *start.box, strict=True) if np.isinf(high - low)]:
        raise InvalidInput(f"the initial set does not bound {', '.join(unbounded)}, so no ellipsoid can hold it")
    return None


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
        cause = clash and f"{clash.description}, at {coordinates(problem.names, clash.point)}"
    except DdcbcError as error:
        cause = str(error)
    return (f"whatever the log, nothing can be certified: {cause}",) if cause else ()


def _limit_clashes(problem: Problem, start: Polyhedron, free: set[int]) -> Iterator[Clash]:
    anywhere = ((None, None),) * problem.size
    for name, region in (("state", problem.state_set), ("input", problem.input_set)):
        for face in region.faces:
            if free.intersection(index for index, _ in face.normal) or _keeps_clear(start.region, face):
                continue
            outward = tuple((index, -weight) for index, weight in face.normal)
            # A set without end has no middle, so the point found would lie on the limit itself.
            beyond = (Region(anywhere, (Halfspace(outward, -face.limit - past),)) for past in (1, 0))
            if point := next(filter(None, (_common_point(start, part) for part in beyond)), None):
                touching = face.slack(point) == 0
                verb = "reaches" if touching else "goes beyond"
                yield Clash(name, point, f"the initial set {verb} the limit {face.describe(problem.names)}", touching)


def _keeps_clear(region: Region, face: Halfspace) -> bool:
    """Whether the region's box is strictly inside the half-space."""
    most = Fraction(0)
    for index, weight in face.normal:
        if (end := region.bounds[index][weight > 0]) is None:
            return False
        most += weight * end
    return most < face.limit


def _common_point(start: Polyhedron, region: Region) -> Vector | None:
    bounds = list(region.bounds)
    cuts = []
    for face in region.where:
        (index, weight), *others = face.normal
        low, high = bounds[index]
        if others or (low, high) != (None, None):
            cuts.append(face)
        else:  # as a bound it is met exactly, even by a set that only touches it
            bounds[index] = (None, face.limit / weight) if weight > 0 else (face.limit / weight, None)
    return Polyhedron(intersection(start.region, Region(tuple(bounds), tuple(cuts)))).inner_point()
