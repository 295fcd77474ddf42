"""Sum-of-squares programs: identities between polynomials whose coefficients are affine in the unknowns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from ddcbc_verify.core.algebra import Monomial, Poly
from ddcbc_verify.numerics.conic import solve_sparse
from ddcbc_verify.numerics.evaluate import Array

_CONSTANT = -1


class Affine:
    """Σ weight·unknown + constant. It serves as a coefficient of a `Poly`."""

    __slots__ = ("weights",)

    def __init__(self, weights: dict[int, float]) -> None:
        self.weights = weights

    def __add__(self, other: Any) -> "Affine":
        weights = dict(self.weights)
        for unknown, weight in _weights(other).items():
            weights[unknown] = weights.get(unknown, 0) + weight
        return Affine(weights)

    def __mul__(self, factor: float) -> "Affine":
        return Affine({unknown: weight * float(factor) for unknown, weight in self.weights.items()})

    def __neg__(self) -> "Affine":
        return self * -1

    __radd__, __rmul__ = __add__, __mul__


def _weights(value: Any) -> dict[int, float]:
    return value.weights if isinstance(value, Affine) else {_CONSTANT: float(value)}


@dataclass(frozen=True)
class Square:
    """basisᵀ·G·basis for a semidefinite G, whose triangle is the unknowns from `first` on."""

    basis: Sequence[Monomial]
    first: int
    form: Poly
    trace: Affine


@dataclass(frozen=True)
class SquaresSolution:
    x: Array
    duals: Array

    def value(self, coefficient: Any) -> float:
        return float(sum(weight * (1 if k == _CONSTANT else self.x[k]) for k, weight in _weights(coefficient).items()))

    def at(self, form: Poly) -> Poly:
        return form.converted(self.value)

    def multipliers(self, identity: dict[Monomial, int]) -> dict[Monomial, float]:
        return {monomial: float(self.duals[row]) for monomial, row in identity.items()}

    def roots(self, square: Square, least: float) -> list[Poly]:
        """Polynomials whose squares add up to `square`, but for eigenvalues under `least`."""
        i, j = np.tril_indices(len(square.basis))
        gram = np.zeros((len(square.basis),) * 2)
        gram[i, j] = gram[j, i] = self.x[square.first : square.first + len(i)] / np.where(i == j, 1, np.sqrt(2))
        values, vectors = np.linalg.eigh(gram)
        roots = (vectors[:, values > least] * np.sqrt(values[values > least])).T
        return [Poly.of(zip(square.basis, root.tolist(), strict=True)) for root in roots]


class SquaresProgram:
    def __init__(self) -> None:
        self._unknowns = 0
        self._squares: list[Square] = []
        self._zeros: list[dict[int, float]] = []

    def number(self) -> Affine:
        self._unknowns += 1
        return Affine({self._unknowns - 1: 1.0})

    def polynomial(self, monomials: Sequence[Monomial]) -> Poly:
        return Poly({monomial: self.number() for monomial in monomials})

    def square(self, basis: Sequence[Monomial]) -> Square:
        first, entries, trace = self._unknowns, [], Affine({})
        for i, j in np.transpose(np.tril_indices(len(basis))).tolist():
            entry = self.number()
            entries.append((tuple(sorted(basis[i] + basis[j])), entry if i == j else entry * np.sqrt(2)))
            trace += entry if i == j else 0
        self._squares.append(Square(basis, first, Poly.of(entries), trace))
        return self._squares[-1]

    def vanish(self, form: Poly) -> dict[Monomial, int]:
        """Require that each coefficient is 0. Returns where each one's multiplier will be."""
        rows = {monomial: row for row, monomial in enumerate(form, len(self._zeros))}
        self._zeros += map(_weights, form.values())
        return rows

    def maximise(self, gain: Affine, tolerance: float = 1e-9) -> SquaresSolution | None:
        entries = [(row, k, a) for row, weights in enumerate(self._zeros) for k, a in weights.items() if k != _CONSTANT]
        ends = [-weights.get(_CONSTANT, 0) for weights in self._zeros]
        cones = [clarabel.ZeroConeT(len(ends))]
        for square in self._squares:
            count = len(square.basis) * (len(square.basis) + 1) // 2
            entries += [(len(ends) + k, square.first + k, -1.0) for k in range(count)]
            ends += [0.0] * count
            cones.append(clarabel.PSDTriangleConeT(len(square.basis)))
        rows, columns, values = zip(*entries, strict=True)
        matrix = sparse.csc_array((values, (rows, columns)), shape=(len(ends), self._unknowns))
        cost = np.array([-gain.weights.get(k, 0) for k in range(self._unknowns)], dtype=float)
        found = solve_sparse(cost, matrix, np.array(ends, dtype=float), cones, tolerance=tolerance)
        return SquaresSolution(found.x, found.duals) if found else None
