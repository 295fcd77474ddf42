"""Bounds from below on Σ v·vᵀ over a log, in the semidefinite order.

Floats cannot hold these sums: a residual of 1e-7 lives in their 15th digit. So each v is rounded to q on a grid, and
Q = Σ q·qᵀ is summed in integers. If column j of v − q has length at most eⱼ, then for n columns and any 0 < ε < 1,

    Σ v·vᵀ ⪰ (1 − ε)·Q − (n/ε)·diag(e²)

since (a + b)² ≥ (1 − ε)·a² − b²/ε, and by Cauchy–Schwarz.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat

from ddcbc_verify.checker.intervals import short_denominators
from ddcbc_verify.checker.matrices import diagonal, stack, total
from ddcbc_verify.checker.rejection import rational
from ddcbc_verify.core.case import Log
from ddcbc_verify.core.numbers import Matrix
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.tables import Tables, exact_line
from ddcbc_verify.numerics.evaluate import Array

_EPSILON = fmpq(1, 2**25)
_FINE_EPSILON = fmpq(1, 2**50)
_LIMB, _LIMBS = 18, 3
_BLOCK = 2**16
"""So many products of two limbs add up without rounding."""


def lower_sums(tables: Tables, caution: int = 1) -> Iterator[fmpq_mat | None]:
    """For each state, unless a term is undefined. A `caution` of 3 gives less than 1 does on any machine."""
    count, steps, size = tables.values.shape
    finite = np.asarray(np.isfinite(np.abs(tables.values) + tables.errors).all(axis=(1, 2)))
    values, errors = (np.where(finite[:, None, None], table, 0) for table in (tables.values, tables.errors))
    shifts = _LIMB * _LIMBS - np.frexp((np.abs(values) + errors).max(axis=1))[1]
    totals = np.zeros((count, size, size), dtype=object)
    for first in range(0, steps, _BLOCK):
        rest, limbs = np.rint(np.ldexp(values[:, first : first + _BLOCK], shifts[:, None])), list[Array]()
        for k in reversed(range(_LIMBS)):
            limbs.insert(0, np.rint(np.ldexp(rest, -_LIMB * k)))
            rest = rest - np.ldexp(limbs[0], _LIMB * k)
        for a, left in enumerate(limbs):
            for b, right in enumerate(limbs):
                totals += (left.mT @ right).astype(np.int64).astype(object) << _LIMB * (a + b)
    # In steps of the grid, where nothing underflows.
    lengths = np.ceil(1.01 * ((np.ldexp(errors, shifts[:, None]) + 0.5) ** 2).sum(axis=1))
    for known, whole, squares, powers in zip(finite, totals, lengths.tolist(), shifts.tolist(), strict=True):
        grid = diagonal([fmpq(2) ** -power for power in powers])
        loss = diagonal([caution**2 * size * int(square) / _EPSILON for square in squares])
        yield grid * (fmpq_mat(whole.tolist()) * (1 - caution * _EPSILON) - loss) * grid if known else None


def exact_lower_sums(problem: Problem, log: Log, state: int) -> fmpq_mat:
    """Slow, but where every term is a decimal, these are the sums themselves."""
    lines = [list(map(short_denominators, exact_line(problem, log, state, step))) for step in range(len(log))]
    size = len(lines[0])
    middles = stack([[entry.middle for entry in line] for line in lines], size)
    squares = [total(line[j].radius ** 2 for line in lines) for j in range(size)]
    loss = diagonal([size * square / _FINE_EPSILON for square in squares])
    return middles.transpose() * middles * (1 - _FINE_EPSILON * any(squares)) - loss


def short_sums(sums: fmpq_mat, steps: Array) -> Matrix:
    """Decimals below `sums`, with entry (i, j) on a grid of about stepsᵢ·stepsⱼ."""
    size, grid = len(steps), [Fraction(10) ** int(power) for power in np.floor(np.log10(steps))]
    inverse = diagonal([1 / rational(step) for step in grid])
    whole = [[int(entry.floor()) for entry in line] for line in (inverse * sums * inverse).tolist()]
    # Each entry has lost less than 1, which the diagonal makes up for.
    return tuple(tuple((whole[i][j] - size * (i == j)) * grid[i] * grid[j] for j in range(size)) for i in range(size))
