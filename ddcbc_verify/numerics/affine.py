"""Matrices that are affine in a program's variables, and the program that collects their constraints."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ddcbc_verify.numerics.cones import Cone
from ddcbc_verify.numerics.conic import minimise
from ddcbc_verify.numerics.dense_sdp import minimise_dense
from ddcbc_verify.numerics.evaluate import Array

_LARGEST_SPARSE = 16
"""Up to matrices of this size, Clarabel is the quicker."""


@dataclass(frozen=True, eq=False)
class Affine:
    """The matrix values[0] + Σ xᵢ·values[1 + i]. Variables beyond the last of `values` do not enter it."""

    values: Array
    __array_ufunc__ = None  # so that an array on the left leaves the operation to this class

    @classmethod
    def of(cls, matrix: "Affine | ArrayLike") -> "Affine":
        return matrix if isinstance(matrix, Affine) else cls(np.atleast_2d(np.asarray(matrix, float))[None])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape[1:]

    @property
    def T(self) -> "Affine":
        return Affine(self.values.swapaxes(1, 2))

    def padded(self, length: int) -> Array:
        values = np.zeros((length, *self.shape))
        values[: len(self.values)] = self.values
        return values

    def __add__(self, other: "Affine | ArrayLike") -> "Affine":
        other = Affine.of(other)
        length = max(len(self.values), len(other.values))
        return Affine(self.padded(length) + other.padded(length))

    def __mul__(self, factor: ArrayLike) -> "Affine":
        """Entry by entry, so a single entry times a matrix is a matrix."""
        return Affine(self.values * np.asarray(factor))

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Affine | ArrayLike") -> "Affine":
        return self + Affine.of(other) * -1

    def __rsub__(self, other: ArrayLike) -> "Affine":
        return self * -1 + other

    def __matmul__(self, matrix: Array) -> "Affine":
        return Affine(self.values @ matrix)

    def __rmatmul__(self, matrix: Array) -> "Affine":
        return Affine(matrix @ self.values)

    def trace(self) -> "Affine":
        return Affine(np.trace(self.values, axis1=1, axis2=2)[:, None, None])

    def at(self, x: Array) -> Array:
        return np.asarray(self.values[0] + np.tensordot(x[: len(self.values) - 1], self.values[1:], 1))


def symmetric_blocks(lower: Sequence[Sequence[Affine | ArrayLike]]) -> Affine:
    """The symmetric matrix with these blocks up to its diagonal. A block off the diagonal may be a plain 0."""
    rows = [[Affine.of(block) for block in row] for row in lower]
    ends = np.cumsum([0, *(row[-1].shape[0] for row in rows)])
    values = np.zeros((max(len(block.values) for row in rows for block in row), ends[-1], ends[-1]))
    for i, row in enumerate(rows):
        for j, block in enumerate(row):
            down, across, depth = slice(*ends[i : i + 2]), slice(*ends[j : j + 2]), slice(len(block.values))
            values[depth, down, across], values[depth, across, down] = block.values, block.T.values
    return Affine(values)


class Program:
    def __init__(self) -> None:
        self.count = 0
        self._matrices: list[Affine] = []

    def matrix(self, rows: int = 1, columns: int = 1) -> Affine:
        """New variables, one for each entry."""
        size, self.count = rows * columns, self.count + rows * columns
        return Affine(np.eye(1 + self.count, size, size - 1 - self.count).reshape(1 + self.count, rows, columns))

    def symmetric(self, size: int) -> Affine:
        i, j = np.tril_indices(size)
        entries = self.matrix(len(i)).values[..., 0]
        values = np.zeros((len(entries), size, size))
        values[:, i, j] = values[:, j, i] = entries
        return Affine(values)

    def require(self, *lower: Sequence[Affine | ArrayLike]) -> None:
        """The matrix of these `symmetric_blocks` is semidefinite."""
        self._matrices.append(symmetric_blocks(lower))

    def at_most(self, smaller: Affine | ArrayLike, larger: Affine | ArrayLike) -> None:
        """In the semidefinite order, which for a single entry is the usual one."""
        self._matrices.append(Affine.of(larger) - smaller)

    def minimise(self, cost: Affine) -> Array | None:
        stacks = [matrix.padded(1 + self.count) for matrix in self._matrices]
        costs = cost.padded(1 + self.count)[1:, 0, 0]
        if max(stack.shape[1] for stack in stacks) > _LARGEST_SPARSE:
            return minimise_dense(costs, stacks)
        cones = [Cone("nonnegative", np.hstack([stack[:, 0] for stack in stacks if stack.shape[1] == 1]))]
        cones += [Cone("semidefinite", stack) for stack in stacks if stack.shape[1] > 1]
        found = minimise(costs, cones, tolerance=1e-7)
        return found.x if found else None
