"""Exact matrices, and proofs that they are positive semidefinite."""

import math
from collections.abc import Iterable, Mapping, Sequence
from operator import mul

from flint import fmpq, fmpq_mat, fmpz, fmpz_mat

from ddcbc_verify.checker.budget import Budget, length
from ddcbc_verify.checker.rejection import rational, require
from ddcbc_verify.core.numbers import Matrix

_FACTOR_BITS = 52
_MAX_ELIMINATION = 40


def exact_matrix(rows: Matrix, height: int, width: int, what: str) -> fmpq_mat:
    require(len(rows) == height and all(len(row) == width for row in rows), f"{what} must be {height} by {width}")
    return fmpq_mat(height, width, [rational(entry) for row in rows for entry in row])


def sparse_matrix(rows: Sequence[Mapping[int, fmpq]], width: int) -> fmpq_mat:
    matrix = fmpq_mat(len(rows), width)
    for i, row in enumerate(rows):
        for j, entry in row.items():
            matrix[i, j] = entry
    return matrix


def stack(rows: Sequence[Sequence[fmpq]], width: int) -> fmpq_mat:
    return fmpq_mat(len(rows), width, [entry for row in rows for entry in row])


def diagonal(values: Sequence[fmpq]) -> fmpq_mat:
    return sparse_matrix([{i: value} for i, value in enumerate(values)], len(values))


def absolute(matrix: fmpq_mat) -> fmpq_mat:
    return fmpq_mat(matrix.nrows(), matrix.ncols(), [abs(entry) for entry in matrix.entries()])


def total(values: Iterable[fmpq]) -> fmpq:
    return sum(values, fmpq(0))


def is_semidefinite(matrix: fmpq_mat, budget: Budget | None = None, *, strictly: bool = False) -> bool:
    """Whether vᵀ·matrix·v ≥ 0 for all v (> 0 for v ≠ 0, if `strictly`). False can also mean "too close to tell"."""
    budget = budget or Budget.for_matrices(matrix.nrows())
    budget.spend(matrix.nrows() ** 2 * (100 + matrix.nrows()) // 1000)
    numerators, _ = matrix.numer_denom()  # over a positive denominator
    rows = [list(map(int, row)) for row in (numerators + numerators.transpose()).tolist()]
    if not strictly:
        used = [i for i, row in enumerate(rows) if any(row)]
        rows = [[rows[i][j] for j in used] for i in used]
    if not rows or _by_rounded_factor(rows):
        return True
    return len(rows) <= _MAX_ELIMINATION and _by_elimination(fmpz_mat(rows), strictly, budget)


def _by_rounded_factor(rows: list[list[int]]) -> bool:
    """S is positive definite if S − L·Lᵀ is strictly diagonally dominant with a positive diagonal, for any L.

    S is the matrix after a diagonal congruence that brings its diagonal near 2^(2·_FACTOR_BITS).
    """
    size = len(rows)
    if any(rows[i][i] <= 0 for i in range(size)):
        return False
    shifts = [rows[i][i].bit_length() // 2 - _FACTOR_BITS for i in range(size)]
    # Rounding down loses less than 1 in each entry, which the test below allows for.
    scaled = [[_shift(entry, shifts[i] + shifts[j]) for j, entry in enumerate(row)] for i, row in enumerate(rows)]
    try:
        factor = fmpz_mat(_cholesky(scaled, margin=size * 2.0 ** (2 * _FACTOR_BITS - 46)))
    except (ValueError, OverflowError, ZeroDivisionError):
        return False
    remainder = (fmpz_mat(scaled) - factor * factor.transpose()).tolist()
    return all(2 * row[i] > sum(abs(entry) for entry in row) + size for i, row in enumerate(remainder))


def _shift(value: int, bits: int) -> int:
    return value >> bits if bits >= 0 else value << -bits


def _cholesky(rows: list[list[int]], margin: float) -> list[list[int]]:
    """An approximate factor of rows − margin·I. Only a proposal."""
    factor: list[list[float]] = []
    for i, row in enumerate(rows):
        new: list[float] = []
        for j, earlier in enumerate(factor):
            new.append((row[j] - sum(map(mul, new, earlier))) / earlier[j])
        factor.append([*new, math.sqrt(row[i] - margin - sum(map(mul, new, new)))])
    return [[round(entry) for entry in row] + [0] * (len(rows) - len(row)) for row in factor]


def _by_elimination(matrix: fmpz_mat, strictly: bool, budget: Budget) -> bool:
    """Fraction-free Gaussian elimination (Bareiss): slow, but it decides singular matrices too."""
    rows, bits, previous = matrix.tolist(), length(matrix), fmpz(1)
    for done in range(len(rows)):
        budget.spend_on((len(rows) - done) ** 2 // 4 + 1, (done + 1) * bits)
    while rows:
        (pivot, *first), *rest = rows
        if pivot < 0 or (pivot == 0 and (strictly or any(first))):
            return False
        if pivot == 0:
            rows = [row[1:] for row in rest]
        else:
            rows = [[(pivot * a - row[0] * b) // previous for a, b in zip(row[1:], first, strict=True)] for row in rest]
            previous = pivot
    return True
