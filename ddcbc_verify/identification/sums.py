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

from ddcbc_verify.checker.matrices import diagonal
from ddcbc_verify.checker.rejection import rational
from ddcbc_verify.core.numbers import Matrix
from ddcbc_verify.identification.tables import Tables
from ddcbc_verify.numerics.evaluate import Array

_EPSILON = fmpq(1, 2**25)
_LIMB, _LIMBS = 18, 3
_BLOCK = 2**16
"""So many products of two limbs add up without rounding."""


def lower_sums(tables: Tables, caution: int = 1) -> Iterator[fmpq_mat]:
    """For each state. With a `caution` of 3, the bound is below the one for 1 on any machine."""
    count, steps, size = tables.values.shape
    shifts = _LIMB * _LIMBS - np.frexp(np.abs(tables.values).max(axis=1))[1]
    totals = np.zeros((count, size, size), dtype=object)
    for first in range(0, steps, _BLOCK):
        rest, limbs = np.rint(np.ldexp(tables.values[:, first : first + _BLOCK], shifts[:, None])), []
        for k in reversed(range(_LIMBS)):
            limbs.insert(0, np.rint(np.ldexp(rest, -_LIMB * k)))
            rest = rest - np.ldexp(limbs[0], _LIMB * k)
        for a, left in enumerate(limbs):
            for b, right in enumerate(limbs):
                totals += (left.mT @ right).astype(np.int64).astype(object) << _LIMB * (a + b)
    # In steps of the grid, where nothing underflows.
    lengths = np.ceil(1.01 * ((np.ldexp(tables.errors, shifts[:, None]) + 0.5) ** 2).sum(axis=1))
    for total, squares, powers in zip(totals, lengths.tolist(), shifts.tolist(), strict=True):
        grid = diagonal([fmpq(2) ** -power for power in powers])
        loss = diagonal([caution**2 * size * int(square) / _EPSILON for square in squares])
        yield grid * (fmpq_mat(total.tolist()) * (1 - caution * _EPSILON) - loss) * grid


def short_sums(sums: fmpq_mat, steps: Array) -> Matrix:
    """Decimals below `sums`, with entry (i, j) on a grid of about stepsᵢ·stepsⱼ."""
    size, grid = len(steps), [Fraction(10) ** int(power) for power in np.floor(np.log10(steps))]
    inverse = diagonal([1 / rational(step) for step in grid])
    whole = [[int(entry.floor()) for entry in line] for line in (inverse * sums * inverse).tolist()]
    # Each entry has lost less than 1, which the diagonal makes up for.
    return tuple(tuple((whole[i][j] - size * (i == j)) * grid[i] * grid[j] for j in range(size)) for i in range(size))
