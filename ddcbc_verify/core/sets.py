"""Closed convex polyhedra in ζ."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from ddcbc_verify.core.numbers import Sparse, format_number

Bounds = tuple[Fraction | None, Fraction | None]
"""(low, high); `None` is unbounded."""


@dataclass(frozen=True)
class Halfspace:
    """normal·ζ ≤ limit."""

    normal: Sparse
    limit: Fraction

    def slack(self, point: Sequence[Fraction]) -> Fraction:
        return self.limit - sum(weight * point[index] for index, weight in self.normal)

    def describe(self, names: Sequence[str]) -> str:
        sign = -1 if self.normal and self.normal[0][1] < 0 else 1
        terms = [
            ("- " if sign * weight < 0 else "+ ")
            + ("" if abs(weight) == 1 else f"{format_number(abs(weight))}*")
            + names[index]
            for index, weight in self.normal
        ]
        return f"{' '.join(terms)[2:]} {'<=' if sign > 0 else '>='} {format_number(sign * self.limit)}"


@dataclass(frozen=True)
class Region:
    """A box, with one pair of bounds for each entry of ζ, cut by half-spaces."""

    bounds: tuple[Bounds, ...]
    where: tuple[Halfspace, ...] = ()

    @cached_property
    def faces(self) -> tuple[Halfspace, ...]:
        """Each variable's low bound and then its high bound, where it has them; then `where`."""
        faces = []
        for index, (low, high) in enumerate(self.bounds):
            if low is not None:
                faces.append(Halfspace(((index, Fraction(-1)),), -low))
            if high is not None:
                faces.append(Halfspace(((index, Fraction(1)),), high))
        return (*faces, *self.where)

    @cached_property
    def mentioned(self) -> frozenset[int]:
        return frozenset(index for face in self.faces for index, _ in face.normal)

    def contains(self, point: Sequence[Fraction]) -> bool:
        return all(face.slack(point) >= 0 for face in self.faces)
