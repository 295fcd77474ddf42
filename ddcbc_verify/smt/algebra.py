"""Exact matrix arithmetic that proposes the numbers in lemmas. A solver checks each of them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from operator import mul

from ddcbc_verify.core.numbers import Sparse, rounded
from ddcbc_verify.smt.logic import Gap, require
from ddcbc_verify.smt.terms import Rational

Rows = Sequence[Sequence[Rational]]
Squares = list[tuple[Fraction, dict[int, Rational]]]
"""Σ weight·(row·v)²."""

_SHORT_BITS = 40
_FACTOR_DIGITS = (6, 14)


def entries(weights: Sparse, length: int, what: str) -> dict[int, Fraction]:
    inside = {index for index, _ in weights if 0 <= index < length}
    require(len(inside) == len(weights), f"an index of {what} is repeated or out of range")
    return {index: value for index, value in weights if value}


def require_shape(rows: Rows, height: int, width: int, what: str) -> None:
    require(len(rows) == height and all(len(row) == width for row in rows), f"{what} must be {height} by {width}")


def shortened(value: Rational, digits: int, direction: int = 0) -> Fraction:
    """Rounded, unless it is short already: a claim that holds with equality needs its numbers exact."""
    exact = Fraction(value)
    return exact if exact.denominator.bit_length() <= _SHORT_BITS else rounded(exact, digits, direction)


def over_common_denominator(row: Sequence[Rational]) -> tuple[list[int], int]:
    denominator = math.lcm(*(entry.denominator for entry in row))
    return [entry.numerator * (denominator // entry.denominator) for entry in row], denominator


def transposed(rows: Iterable[Sequence[Rational]]) -> list[tuple[Rational, ...]]:
    return list(zip(*rows, strict=True))


def product(left: Rows, right: Rows) -> list[list[Fraction]]:
    columns = [over_common_denominator(column) for column in transposed(right)]
    return [
        [Fraction(sum(map(mul, row, column)), first * second) for column, second in columns]
        for row, first in map(over_common_denominator, left)
    ]


def norm(row: Iterable[Rational]) -> Fraction:
    whole, denominator = over_common_denominator(list(row))
    return Fraction(sum(map(abs, whole)), denominator)


def inverse(matrix: Rows) -> list[list[Fraction]]:
    """Of a positive definite matrix, by fraction-free Gauss–Jordan elimination."""
    size, previous = len(matrix), 1
    rows = [over_common_denominator([*row, *(int(i == j) for j in range(size))])[0] for i, row in enumerate(matrix)]
    for k in range(size):
        pivot, *top = rows[k]
        require(pivot > 0, "P is not positive definite")
        rows = [
            top if i == k else [(pivot * a - row[0] * b) // previous for a, b in zip(row[1:], top, strict=True)]
            for i, row in enumerate(rows)
        ]
        previous = pivot
    return [[Fraction(entry, previous) for entry in row] for row in rows]


def add_product(form: list[list[Fraction]], weight: Rational, *rows: Mapping[int, Rational]) -> None:
    """Add weight·(first·v)·(last·v) to a quadratic form in v."""
    for i, left in rows[0].items():
        for j, right in rows[-1].items():
            form[i][j] += weight * left * right


def squares_of(form: Rows, what: str) -> Squares:
    """Squares with positive weights that add up to vᵀ·form·v."""
    used = [i for i, row in enumerate(form) if any(row) or any(other[i] for other in form)]
    matrix = [[Fraction(form[i][j] + form[j][i], 2) for j in used] for i in used]
    attempts = (_by_rounded_factor(matrix, digits) for digits in _FACTOR_DIGITS)
    squares = next(filter(None, attempts), None) or _by_elimination(matrix, what)
    return [(weight, {used[i]: entry for i, entry in row.items()}) for weight, row in squares if weight]


def _by_rounded_factor(matrix: list[list[Fraction]], digits: int) -> Squares | None:
    """The columns of a short Cholesky factor, and a diagonally dominant remainder as squares of vᵢ ± vⱼ."""
    size = len(matrix)
    if any(matrix[i][i] <= 0 for i in range(size)):
        return None
    exponents = [math.log10(row[i].numerator) - math.log10(row[i].denominator) for i, row in enumerate(matrix)]
    units = [Fraction(10) ** (round(exponent / 2) - digits) for exponent in exponents]
    factor: list[list[float]] = []
    try:
        for i, row in enumerate(matrix):
            scaled = [float(entry / (units[i] * unit)) for entry, unit in zip(row[: i + 1], units, strict=False)]
            new: list[float] = []
            for j, earlier in enumerate(factor):
                new.append((scaled[j] - sum(map(mul, new, earlier))) / earlier[j])
            factor.append([*new, math.sqrt(scaled[i] - 4 * size * 10.0**digits - sum(map(mul, new, new)))])
        lower = [[round(x) * units[i] for x in row] + [0] * (size - len(row)) for i, row in enumerate(factor)]
    except (ValueError, OverflowError, ZeroDivisionError):
        return None
    columns = transposed(lower)
    squares: Squares = [(Fraction(1), dict(enumerate(column))) for column in columns]
    taken = product(lower, columns)
    diagonal = [matrix[i][i] - taken[i][i] for i in range(size)]
    for i in range(size):
        for j in range(i):
            rest, ratio = matrix[i][j] - taken[i][j], units[j] / units[i]
            weight = abs(rest) / ratio
            squares.append((weight, {i: 1, j: ratio if rest > 0 else -ratio}))
            diagonal[i] -= weight
            diagonal[j] -= abs(rest) * ratio
    return squares + [(weight, {i: 1}) for i, weight in enumerate(diagonal)] if min(diagonal, default=0) >= 0 else None


def _by_elimination(matrix: list[list[Fraction]], what: str) -> Squares:
    """Completing squares exactly: long numbers, but it copes with a singular matrix."""
    squares: Squares = []
    while matrix:
        top, *rest = matrix
        if top[0] < 0 or (top[0] == 0 and any(top)):
            raise Gap(f"{what} is not positive semidefinite")
        row = [entry / (top[0] or 1) for entry in top]
        squares.append((top[0], dict(enumerate(row, start=len(squares)))))
        matrix = [[a - other[0] * b for a, b in zip(other[1:], row[1:], strict=True)] for other in rest]
    return squares
