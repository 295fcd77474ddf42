"""Sparse polynomials in named variables, with coefficients of any one kind of number."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

Monomial = tuple[str, ...]
"""The names of its factors, sorted, so that x²·y is ("x", "x", "y") and 1 is ()."""


class Poly(dict[Monomial, Any]):
    """No coefficient is 0, and none changes once the polynomial is made."""

    @classmethod
    def of(cls, entries: Iterable[tuple[Monomial, Any]]) -> "Poly":
        """The sum of these monomials, each times its coefficient."""
        sums: dict[Monomial, Any] = {}
        for monomial, value in entries:
            sums[monomial] = sums[monomial] + value if monomial in sums else value
        return cls({monomial: value for monomial, value in sums.items() if value})

    @classmethod
    def variable(cls, name: str) -> "Poly":
        return cls({(name,): 1})

    @classmethod
    def constant(cls, value: Any) -> "Poly":
        return cls({(): value} if value else {})

    @classmethod
    def sum(cls, parts: Iterable["Poly"]) -> "Poly":
        return cls.of(entry for part in parts for entry in part.items())

    @classmethod
    def linear(cls, names: Iterable[str], slopes: Iterable[Any]) -> "Poly":
        return cls.of(((name,), slope) for name, slope in zip(names, slopes, strict=True))

    @classmethod
    def quadratic(cls, names: Sequence[str], matrix: Iterable[Iterable[Any]], center: Iterable[Any]) -> "Poly":
        """(v − center)ᵀ·matrix·(v − center)."""
        offsets = [cls.variable(name) - middle for name, middle in zip(names, center, strict=True)]
        rows = (cls.sum(offset * entry for offset, entry in zip(offsets, row, strict=True)) for row in matrix)
        return cls.sum(offset * row for offset, row in zip(offsets, rows, strict=True))

    def __add__(self, other: Any) -> "Poly":
        return Poly.sum((self, other if isinstance(other, Poly) else Poly.constant(other)))

    def __neg__(self) -> "Poly":
        return Poly({monomial: -value for monomial, value in self.items()})

    def __sub__(self, other: Any) -> "Poly":
        return self.__add__(-other)

    def __mul__(self, other: Any) -> "Poly":
        if not isinstance(other, Poly):
            return Poly({monomial: value * other for monomial, value in self.items()} if other else {})
        return Poly.of((tuple(sorted(m + n)), a * b) for m, a in self.items() for n, b in other.items())

    @property
    def degree(self) -> int:
        return max(map(len, self), default=0)

    @property
    def variables(self) -> set[str]:
        return {name for monomial in self for name in monomial}

    def converted(self, number: Callable[[Any], Any]) -> "Poly":
        """With coefficients of another kind, such as `float`."""
        return Poly.of((monomial, number(value)) for monomial, value in self.items())

    def renamed(self, new_name: Callable[[str], str]) -> "Poly":
        return Poly.of((tuple(sorted(map(new_name, monomial))), value) for monomial, value in self.items())

    def derivative(self, name: str) -> "Poly":
        return Poly.of(
            (monomial[:k] + monomial[k + 1 :], value)
            for monomial, value in self.items()
            for k, factor in enumerate(monomial)
            if factor == name
        )

    def substituted(
        self, image: Callable[[str], "Poly | None"], multiply: Callable[["Poly", "Poly"], "Poly"] = __mul__
    ) -> "Poly":
        """With `image(name)` put in for each variable that has one, by Horner's scheme."""
        kept: dict[Monomial, Any] = {}
        cofactors: dict[str, tuple[Poly, Poly]] = {}
        for monomial, value in self.items():
            for k, name in enumerate(monomial):
                if name not in cofactors:
                    if (replacement := image(name)) is None:
                        continue
                    cofactors[name] = replacement, Poly()
                cofactors[name][1][monomial[:k] + monomial[k + 1 :]] = value
                break
            else:
                kept[monomial] = value
        products = [multiply(first, rest.substituted(image, multiply)) for first, rest in cofactors.values()]
        return Poly.sum([Poly(kept), *products]) if products else self

    def at(self, point: Mapping[str, Any]) -> Any:
        """The value at a point. Its entries may be arrays."""
        total: Any = 0
        for monomial, value in self.items():
            for name in monomial:
                value = value * point[name]
            total = total + value
        return total
