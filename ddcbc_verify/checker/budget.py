"""Limits on work. They count operations and not seconds, so a verdict is the same on every machine."""

import math

from flint import fmpq, fmpq_mat, fmpz, fmpz_mat

from ddcbc_verify.checker.rejection import require

MAX_WORK = 1_500_000
"""A unit is about one operation on intervals, or ten microseconds."""
MAX_CORNER_DIMENSIONS = 16
_MAX_MATRIX_WORK = 10_000_000


class Budget:
    """Work is paid for before it is done."""

    def __init__(self, work: float = MAX_WORK) -> None:
        self.left = work

    @classmethod
    def for_matrices(cls, size: int) -> "Budget":
        return cls(min(MAX_WORK + size**3 // 30, _MAX_MATRIX_WORK))

    @classmethod
    def for_pieces(cls, size: int) -> "Budget":
        return cls(4 * MAX_WORK + 5000 * size)

    def spend(self, work: float) -> None:
        self.left -= work
        require(self.left >= 0, "the check ran past its limit of work")

    def spend_on(self, operations: int, bits: int) -> None:
        """Pay for so many multiplications of rationals of this length."""
        words = 1 + bits // 64
        self.spend(operations * words * (1 + math.isqrt(words)) // 20)

    def multiply(self, *factors: fmpq_mat) -> fmpq_mat:
        """The product, formed in integers."""
        product, denominator = factors[0].numer_denom()
        for factor in factors[1:]:
            numerators, divisor = factor.numer_denom()
            denominator *= divisor
            bits = max(length(product) + length(numerators), denominator.bit_length()) // 2
            self.spend_on(product.nrows() * factor.ncols() * (1000 + factor.nrows()) // 1000, bits)
            product *= numerators
        return fmpq_mat(product) * fmpq(1, denominator)


def length(matrix: fmpz_mat) -> int:
    """The bits of the longest entry."""
    return max(map(fmpz.bit_length, matrix.entries()), default=0)
