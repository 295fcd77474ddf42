"""What the generated files have in common: the numbers, and the facts in the header."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from ddcbc_verify.core.claim import INFINITE, Claim
from ddcbc_verify.core.expressions import Node, Variable
from ddcbc_verify.core.numbers import Matrix, Vector, format_number
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Bounds
from ddcbc_verify.core.version import VERSION
from ddcbc_verify.outputs.code.syntax import literal, literals


@dataclass(frozen=True)
class Listing:
    name: str
    digest: str
    problem: Problem
    claim: Claim
    initial_point: Vector | None
    """A point that the checker found to be in the initial set."""

    @cached_property
    def _columns(self) -> list[int]:
        """A term without gain is left out: the proof does not show that it is even defined."""
        return [k for k, column in enumerate(zip(*self.claim.K, strict=True)) if k < self.problem.size or any(column)]

    @property
    def features(self) -> list[Node]:
        trees = [*map(Variable, range(self.problem.size)), *(term.tree for term in self.problem.dictionary)]
        return [trees[k] for k in self._columns]

    @property
    def gain(self) -> Matrix:
        return tuple(tuple(row[k] for k in self._columns) for row in self.claim.K)

    @property
    def start(self) -> Vector:
        """The first inputs: the middle of their initial ranges, unless a constraint rules that out."""
        states, region = len(self.problem.states), self.problem.start_set(self.claim.center)
        middle = tuple(map(_middle, region.bounds, self.claim.center))[states:]
        if self.initial_point is None or region.contains(self.initial_point[:states] + middle):
            return middle
        return self.initial_point[states:]

    def fields(self, row: str, line_break: str) -> dict[str, object]:
        """The sizes and numbers that the templates name. `row` is the format of one row of a matrix."""
        problem, claim = self.problem, self.claim
        vectors = {"start": self.start, "offset": claim.offset, "center": claim.center}
        matrices = {"K": self.gain, "P": claim.P}
        return {
            "states": len(problem.states),
            "inputs": len(problem.inputs),
            "size": problem.size,
            "width": len(self._columns),
            "gamma": literal(claim.gamma),
            **{name: literals(vector, line_break) for name, vector in vectors.items()},
            **{name: "\n".join(row.format(literals(r, line_break)) for r in rows) for name, rows in matrices.items()},
        }

    def header(self, variables: Sequence[str], usage: Sequence[str]) -> list[str]:
        """Python looks for an encoding in the first two lines, so they hold none of the user's text."""
        region, names = self.problem.start_set(self.claim.center), self.problem.names
        span = "at every step" if self.claim.horizon == INFINITE else f"for steps 0 to {self.claim.horizon} only"
        width = max(map(len, variables))
        return [
            f"A certified controller, written by ddcbc-verify {VERSION}. Export it again instead of editing it.",
            "",
            f"Case:        {self.name}",
            f"Certificate: {self.digest}",
            f"Horizon:     {self.claim.horizon}",
            "",
            f"From a start in the initial set, the plant keeps its limits {span},",
            "under the certificate's assumptions. The proof is about real arithmetic; this code uses doubles.",
            "",
            "Variables, in the units of the log, and the initial set:",
            *(
                f"  {variable:{width}}  {name}, {_describe(bounds)}"
                for variable, name, bounds in zip(variables, names, region.bounds, strict=True)
            ),
            *(f"  with {face.describe(names)}" for face in region.where),
            "",
            "The controller is dynamic: u(k+1) = offset + K F(x(k), u(k)). Call step once per sample, at the",
            "period of the log. Given x(k), it returns u(k), to be applied at once and held until the next",
            "sample, and it stores u(k+1). The monitor is true while (x(k), u(k)) is in the certified set,",
            "B < gamma, and false for NaN and infinity.",
            "",
            *(f"  {line}" for line in usage),
        ]


def _middle(bounds: Bounds, center: Fraction) -> Fraction:
    low, high = bounds
    if low is not None:
        return max(low, center) if high is None else (low + high) / 2
    return center if high is None else min(high, center)


def _describe(bounds: Bounds) -> str:
    low, high = (None if bound is None else format_number(bound) for bound in bounds)
    return f"starts at {low}" if low and low == high else f"starts in [{low or '-inf'}, {high or 'inf'}]"
