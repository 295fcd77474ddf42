"""What the generated files have in common: the claim as code runs it, and how its memory starts."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from ddcbc_verify.core.claim import Claim
from ddcbc_verify.core.numbers import Matrix, Vector
from ddcbc_verify.core.pieces import PiecewiseClaim, Schedule, as_pieces
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Bounds
from ddcbc_verify.outputs.code import coverage
from ddcbc_verify.outputs.code.coverage import Coverage
from ddcbc_verify.verification.code_errors import CodeErrors
from ddcbc_verify.verification.precision import Precision
from ddcbc_verify.verification.ranges import ANYWHERE, Box, certified_ranges, widened


@dataclass(frozen=True)
class Listing:
    name: str
    digest: str
    problem: Problem
    certified: Claim | PiecewiseClaim
    initial_point: Vector | None
    """A point that the checker found to be in the first initial set."""
    precision: Precision

    @property
    def ellipsoid(self) -> Claim | None:
        return self.certified if isinstance(self.certified, Claim) else None

    @property
    def claim(self) -> PiecewiseClaim:
        """An ellipsoid has the highest levels that its proof can carry."""
        return self._weighed[1]

    @property
    def coverage(self) -> Coverage:
        return self._weighed[0]

    @cached_property
    def ranges(self) -> Box:
        return certified_ranges(self.problem, self._whole)

    @cached_property
    def _whole(self) -> PiecewiseClaim:
        """All of the certified set."""
        claim = as_pieces(self.problem, self.certified)
        whole = self.ellipsoid and Schedule(self.ellipsoid.gamma, Fraction(1), Fraction(0))
        return replace(claim, schedule=whole or claim.schedule)

    @cached_property
    def _weighed(self) -> tuple[Coverage, PiecewiseClaim]:
        problem, claim, precision = self.problem, self._whole, self.precision
        errors = CodeErrors(problem, claim.controller, self.ranges, precision)
        if self.ellipsoid is None:
            return coverage.of_pieces(claim.controller, problem.inputs, errors, self.clamps, precision), claim
        found, levels = coverage.of_ellipsoid(problem, self.ellipsoid, claim.controller, self.start, errors, precision)
        return found, replace(claim, schedule=levels)

    @cached_property
    def clamps(self) -> list[Bounds]:
        """What a law that is applied at once is cut to: the limits, moved inwards by the tolerance."""
        problem = self.problem
        tolerance = problem.tolerance or (Fraction(0),) * len(problem.inputs)
        pairs = zip(problem.input_set.bounds[len(problem.states) :], tolerance, strict=False)
        return [ANYWHERE if self._whole.controller.delayed else widened(bounds, -by) for bounds, by in pairs]

    @cached_property
    def start(self) -> Vector:
        """The first inputs, if the claim has any: the middle of their initial ranges, unless a constraint forbids."""
        problem, region, first = self.problem, self.problem.initial_set, self._whole.controller.first
        if first is None:
            return ()
        begin, end = len(problem.states), len(problem.states) + len(problem.inputs)
        middle, point = tuple(map(_middle, region.bounds[begin:end], first)), self.initial_point
        if point is None or region.contains(point[:begin] + middle + point[end:], problem.names):
            return middle
        named = region.named(problem.names)
        return tuple(point[begin + k] if name in named else first[k] for k, name in enumerate(problem.inputs))

    @cached_property
    def past_start(self) -> list[Fraction | None]:
        """`None` is at rest. A law at once cannot rest at its own result, so a bounded past input takes the middle."""
        problem, region = self.problem, self.problem.initial_set
        named, found = region.named(problem.names), list[Fraction | None]()
        for index, past in enumerate(problem.past, len(problem.states) + len(problem.inputs)):
            low, high = bounds = region.bounds[index]
            given = past.variable >= len(problem.states) and problem.names[index] in named
            found.append(_middle(bounds, Fraction(0)) if given or (low is not None and low == high) else None)
        return found

    def constants(self) -> tuple[dict[str, Vector], dict[str, Matrix]]:
        """An ellipsoid's numbers, for programs to read. K has no column for a term without gain."""
        if (claim := self.ellipsoid) is None:
            return {}, {}
        used = [k for k, column in enumerate(zip(*claim.K, strict=True)) if k < self.problem.size or any(column)]
        gain = tuple(tuple(row[k] for k in used) for row in claim.K)
        return {"start": self.start, "offset": claim.offset, "center": claim.center}, {"K": gain, "P": claim.P}


def _middle(bounds: Bounds, center: Fraction) -> Fraction:
    low, high = bounds
    if low is not None:
        return max(low, center) if high is None else (low + high) / 2
    return center if high is None else min(high, center)
