"""Closed sets in ζ: boxes, cut by linear and polynomial constraints."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from ddcbc_verify.core.algebra import Poly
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
    """A box, with one pair of bounds for each entry of ζ, cut by half-spaces and by `curved` constraints.

    Each of `curved` is a polynomial in the variables' names that is at most 0. `unbounded` has the variables that the
    user named without giving them a bound: they may start anywhere.
    """

    bounds: tuple[Bounds, ...]
    where: tuple[Halfspace, ...] = ()
    curved: tuple[Poly, ...] = ()
    unbounded: frozenset[int] = frozenset()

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
        """Apart from in `curved`."""
        return self.unbounded.union(index for face in self.faces for index, _ in face.normal)

    def named(self, names: Sequence[str]) -> set[str]:
        """Every variable that the set mentions."""
        return {names[index] for index in self.mentioned}.union(*(face.variables for face in self.curved))

    def constraints(self, names: Sequence[str]) -> list[Poly]:
        """`faces` and then `curved`, each as a polynomial that is at most 0 on the set."""
        flat = (Poly({(names[i],): weight for i, weight in face.normal}) - face.limit for face in self.faces)
        return [*flat, *self.curved]

    def contains(self, point: Sequence[Fraction], names: Sequence[str] = ()) -> bool:
        """`names` is needed where the set is curved."""
        values = dict(zip(names, point, strict=True)) if self.curved else {}
        return all(face.slack(point) >= 0 for face in self.faces) and all(face.at(values) <= 0 for face in self.curved)
