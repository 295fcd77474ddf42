"""Coordinates in which the set that some facts describe is about a unit ball, whatever its units and shape."""

from collections.abc import Sequence

import numpy as np
from flint import fmpq, fmpq_mat

from ddcbc_verify.checker.pieces.scope import Scope
from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.prover.pieces.ellipsoids import ellipsoid_of


class Frame:
    """(1, variables) = lift·(1, s). Forms are taken there exactly, since a thin ellipsoid cancels many digits."""

    def __init__(self, scope: Scope, names: Sequence[str], forms: Sequence[Poly]) -> None:
        self.names, self.rows = names, {name: row for row, name in enumerate(names, 1)}
        self.lift = np.eye(1 + len(names))
        placed = self._place_bounded(scope, forms)
        for name in names:
            if name not in placed:
                self._place_beside(name, placed, forms)
                placed.add(name)
        self._freeze()

    def _freeze(self) -> None:
        self.exact = fmpq_mat([[fmpq(*entry.as_integer_ratio()) for entry in row] for row in self.lift.tolist()])

    def _place_bounded(self, scope: Scope, forms: Sequence[Poly]) -> set[str]:
        """Ranges and ellipsoids each add their own shape."""
        parts: list[tuple[list[str], Array, Array]] = []
        for name in self.names:
            low, high = scope.span(name)
            if low is not None and high is not None:
                half = abs(float(high - low)) / 2 or 1e-12 * abs(float(high)) or 1e-30
                parts.append(([name], np.array([float(low + high) / 2]), np.array([[half**-2]])))
        for form in forms:
            if (found := ellipsoid_of(scope, form)) and found.level > 0 and all(v in self.rows for v in found.names):
                parts.append((list(found.names), np.array(found.center, float), as_floats(found.shape / found.level)))
        placed = sorted({name for names, _, _ in parts for name in names})
        position = {name: k for k, name in enumerate(placed)}
        shape, origin, pull = np.zeros((len(placed),) * 2), np.zeros(len(placed)), np.zeros(len(placed))
        for names, center, _ in parts:
            origin[[position[name] for name in names]] = center
        for names, center, part in parts:
            at = [position[name] for name in names]
            shape[np.ix_(at, at)] += part
            pull[at] += part @ (center - origin[at])
        scale = np.diag(shape) ** -0.5
        values, vectors = np.linalg.eigh(shape * np.outer(scale, scale))
        root = scale[:, None] * (vectors * values.clip(1e-15) ** -0.5) @ vectors.T
        rows = [self.rows[name] for name in placed]
        self.lift[rows, 0], self.lift[np.ix_(rows, rows)] = origin + root @ (root.T @ pull), root
        return set(placed)

    def _place_beside(self, name: str, placed: set[str], forms: Sequence[Poly]) -> None:
        """A variable such as a model's error, which a fact bounds in terms of those that are placed."""
        row, known = self.rows[name], [0, *(self.rows[other] for other in placed)]
        self._freeze()
        for form in sorted(forms, key=lambda form: (form.get((name, name), 0) >= 0, (name, name) not in form)):
            if name not in form.variables:
                continue
            matrix = self.matrix(form)
            bend, slopes, rest = matrix[row, row], matrix[row, known], matrix[np.ix_(known, known)]
            if bend:
                self.lift[row, known] = -slopes / bend
                size = np.sqrt(np.abs(rest / bend - np.outer(slopes, slopes) / bend**2).max())
            else:
                size = np.abs(rest).max() / (np.abs(slopes).max() or np.inf)
            if size > 0:
                self.lift[row, row] = size
                return
            self.lift[row, known] = 0

    def matrix(self, form: Poly) -> Array:
        """The symmetric matrix over (1, s) of the monomials that are in the frame's variables alone."""
        matrix = fmpq_mat(len(self.lift), len(self.lift))
        for monomial, weight in form.items():
            if all(name in self.rows for name in monomial):
                first, second = (*(self.rows[name] for name in monomial), 0, 0)[:2]
                matrix[first, second] = weight
        moved = as_floats(self.exact.transpose() * matrix * self.exact)
        return np.asarray(moved + moved.T) / 2

    def vector(self, form: Poly) -> Array:
        """A linear form over (1, s)."""
        row = fmpq_mat([[form.get((), 0), *(form.get((name,), 0) for name in self.names)]])
        return np.asarray(as_floats(row * self.exact)[0])

    def point(self, s: Array) -> dict[str, float]:
        return dict(zip(self.names, (self.lift[1:] @ np.append(1, s)).tolist(), strict=True))


def as_floats(matrix: fmpq_mat) -> Array:
    return np.array([*map(float, matrix.entries())]).reshape(matrix.nrows(), matrix.ncols())
