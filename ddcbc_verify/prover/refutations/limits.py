"""The specification as a list of forbidden regions: how near a point is to each, and whether it is surely in one."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.expressions import positions_of
from ddcbc_verify.core.numbers import format_number
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.numerics.batches import Polynomials
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.membership import constraints_of
from ddcbc_verify.prover.refutations import balls
from ddcbc_verify.prover.refutations.balls import Value

_ROUNDOFF = 1e-11


@dataclass(frozen=True)
class Forbidden:
    """Where all `faces` are at most 0. A limit has one face, and is broken only where that is below 0."""

    obligation: str
    number: int
    """Of the constraint in the state or input set, or of the unsafe set, from 0."""
    faces: tuple[Poly, ...]

    def formula(self, problem: Problem) -> str:
        """Of a limit."""
        flat = (problem.state_set if self.obligation == "state" else problem.input_set).faces
        if self.number < len(flat):
            return flat[self.number].describe(problem.names)
        terms = []
        for monomial, value in sorted(self.faces[0].items(), key=lambda entry: (-len(entry[0]), entry[0])):
            powers = [name + f"^{count}" * (count > 1) for name, count in Counter(monomial).items()]
            weight = [format_number(Fraction(abs(value)))] * (abs(value) != 1)
            terms += ["+" if value < 0 else "-", "*".join(weight + powers)] * bool(monomial)
        return f"{' '.join(terms).removeprefix('+ ')} <= {format_number(Fraction(self.faces[0].get((), 0)))}"

    def event(self, problem: Problem) -> str:
        if self.obligation == "unsafe":
            return f"unsafe set {self.number + 1} is entered"
        return f"the {self.obligation} limit {self.formula(problem)} is broken"


def forbidden_regions(problem: Problem) -> Iterator[Forbidden]:
    for obligation, region in (("input", problem.input_set), ("state", problem.state_set)):
        for number, face in enumerate(region.constraints(problem.names)):
            yield Forbidden(obligation, number, (-face,))
    for number, region in enumerate(problem.unsafe_sets):
        yield Forbidden("unsafe", number, tuple(region.constraints(problem.names)))


class Specification:
    """Rigorous tests of a point ζ whose entries are exact or balls."""

    def __init__(self, problem: Problem) -> None:
        self._problem, positions = problem, positions_of(problem.names)
        self._domain, self._target = (
            [balls.polynomial(face, positions) for face in region.constraints(problem.names)] if region else []
            for region in (problem.domain, problem.reach)
        )
        self._regions = [
            (region, [balls.polynomial(face, positions) for face in region.faces])
            for region in forbidden_regions(problem)
        ]

    def in_domain(self, point: Sequence[Value]) -> bool:
        return all(face(point) <= 0 for face in self._domain)

    def misses_target(self, point: Sequence[Value]) -> bool:
        return any(face(point) > 0 for face in self._target)

    def breach(self, point: Sequence[Value]) -> str | None:
        for region, faces in self._regions:
            if all(face(point) <= 0 if region.obligation == "unsafe" else face(point) < 0 for face in faces):
                return region.event(self._problem)
        return None


class Depths:
    """In floating point, in units of `scale`: about how far a point is inside each region, or minus how far off."""

    def __init__(self, problem: Problem, scale: Array) -> None:
        self.regions = [region for region in forbidden_regions(problem) if region.faces]
        faces, sizes = (
            [face for region in self.regions for face in region.faces],
            dict(zip(problem.names, scale, strict=True)),
        )
        self._faces, self._domain = Polynomials(faces, problem.names), constraints_of(problem.domain, problem.names)
        spans = (
            [float(value) * np.prod([sizes[name] for name in key]) for key, value in f.items() if key] for f in faces
        )
        self._lengths = np.array([np.linalg.norm(span) or 1 for span in spans])
        self._firsts = np.cumsum([0, *(len(region.faces) for region in self.regions)])[:-1]
        self._of_inputs = np.array([region.obligation == "input" for region in self.regions])

    def __call__(self, points: Array) -> Array:
        """The regions are on the last axis. An input that rests on its limit is in no danger of passing it."""
        excess = self._faces(points) / self._lengths
        outside = np.sqrt(np.add.reduceat(np.maximum(excess, 0) ** 2, self._firsts, axis=-1))
        depths = np.where(outside > 0, -outside, -np.maximum.reduceat(excess, self._firsts, axis=-1))
        return np.where(np.isnan(depths) | self._of_inputs & (np.abs(depths) < _ROUNDOFF), -np.inf, depths)

    def has_left(self, points: Array) -> Array:
        return np.asarray(self._domain.largest(points) > 0)
