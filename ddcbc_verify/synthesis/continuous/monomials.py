"""Polynomials over a box as vectors of coefficients, with the box scaled to ±1."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import floats, vector_within, within

Factors = tuple[int, ...]
"""The positions of a monomial's variables, sorted."""


class Monomials:
    """`factors` has those that are `wanted`, and all their divisors, so that it holds their derivatives too."""

    def __init__(self, wanted: Sequence[Factors], origin: Array, unit: Array) -> None:
        divisors = {
            part for factors in wanted for count in range(len(factors) + 1) for part in combinations(factors, count)
        }
        self.factors = sorted(divisors, key=lambda factors: (len(factors), factors))
        self._places = {factors: place for place, factors in enumerate(self.factors)}
        self.wanted = [self._places[factors] for factors in wanted]
        self._origin = vector_within(origin, np.abs(unit) / 10)
        self._gains = vector_within(1 / unit, 0.1 / np.abs(unit))
        self.origin, self.gains = floats(self._origin), floats(self._gains)
        self.slopes = np.zeros((len(origin), len(self.factors), len(self.factors)))
        """For each variable, the matrix that takes coefficients to those of the derivative."""
        for place, factors in enumerate(self.factors):
            for k, variable in enumerate(factors):
                self.slopes[variable, self._places[factors[:k] + factors[k + 1 :]], place] += self.gains[variable]

    def __call__(self, points: Array) -> Array:
        scaled, values = ((points - self.origin) * self.gains).T, np.ones((len(self.factors), len(points)))
        for place, factors in enumerate(self.factors[1:], 1):
            values[place] = values[self._places[factors[:-1]]] * scaled[factors[-1]]
        return values.T

    def polynomial(self, coefficients: Array, names: Sequence[str], tolerance: float) -> Poly:
        """In short decimals, to within about `tolerance` on the box."""
        scaled = Poly.of(
            (tuple(sorted(names[variable] for variable in factors)), within(float(value), tolerance / len(self.wanted)))
            for factors, value in zip(self.factors, coefficients, strict=True)
        )
        pairs = zip(names, self._origin, self._gains, strict=True)
        images = {name: (Poly.variable(name) - origin) * gain for name, origin, gain in pairs}
        return scaled.substituted(images.get).converted(Fraction)
