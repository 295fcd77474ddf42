"""Exact matrix arithmetic that proposes the numbers in lemmas. A solver checks each of them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from operator import mul

from ddcbc_verify.core.numbers import Sparse, rounded
from ddcbc_verify.smt.logic import Gap, require
from ddcbc_verify.smt.terms import Rational

Rows = Sequence[Sequence[Rational]]
Map = Callable[[Sequence[Rational]], list[Fraction]]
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
    ratios = [entry.as_integer_ratio() for entry in row]
    denominator = math.lcm(*{bottom for _, bottom in ratios})
    return [top * (denominator // bottom) for top, bottom in ratios], denominator


def transposed(rows: Iterable[Sequence[Rational]]) -> list[tuple[Rational, ...]]:
    return list(zip(*rows, strict=True))


def applying(matrix: Rows) -> Map:
    """vector ↦ matrix·vector."""
    rows = [*map(over_common_denominator, matrix)]

    def apply(vector: Sequence[Rational]) -> list[Fraction]:
        column, second = over_common_denominator(vector)
        return [Fraction(sum(map(mul, row, column)), first * second) for row, first in rows]

    return apply


def product(left: Rows, right: Rows) -> list[list[Fraction]]:
    return [*map(applying(transposed(right)), left)]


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
    size = len(used)
    whole, denominator = over_common_denominator([form[i][j] for i in used for j in used])
    matrix = [[whole[i * size + j] + whole[j * size + i] for j in range(size)] for i in range(size)]
    attempts = (_by_rounded_factor(matrix, 2 * denominator, digits) for digits in _FACTOR_DIGITS)
    squares = next(filter(None, attempts), None)
    squares = squares or _by_elimination([[Fraction(x, 2 * denominator) for x in row] for row in matrix], what)
    return [(weight, {used[i]: entry for i, entry in row.items()}) for weight, row in squares if weight]


def _by_rounded_factor(matrix: list[list[int]], denominator: int, digits: int) -> Squares | None:
    """The columns of a short Cholesky factor, and a diagonally dominant remainder as squares of vᵢ ± vⱼ.

    Each vᵢ is first given a unit in which its diagonal entry is near 100^digits, so that the factor is whole.
    """
    size = len(matrix)
    if any(matrix[i][i] <= 0 for i in range(size)):
        return None
    exponents = [round((math.log10(row[i]) - math.log10(denominator)) / 2) - digits for i, row in enumerate(matrix)]
    top = max([0, *exponents])
    units, scales = [Fraction(10) ** e for e in exponents], [10 ** (top - e) for e in exponents]
    denominator *= 100**top
    scaled = [[row[j] * scales[i] * scales[j] for j in range(i + 1)] for i, row in enumerate(matrix)]
    factor: list[list[float]] = []
    try:
        for row in scaled:
            new: list[float] = []
            for entry, earlier in zip(row, factor, strict=False):
                new.append((entry / denominator - sum(map(mul, new, earlier))) / earlier[-1])
            pivot = row[-1] / denominator - 4 * size * 10.0**digits - sum(map(mul, new, new))
            factor.append([*new, math.sqrt(pivot)])
        lower = [[*map(round, row)] for row in factor]
    except (ValueError, OverflowError, ZeroDivisionError):
        return None
    squares: Squares = [(Fraction(1), {i: lower[i][j] * units[i] for i in range(j, size)}) for j in range(size)]
    spare = [0] * size
    for i, row in enumerate(scaled):
        *rests, spare[i] = (x - denominator * sum(map(mul, lower[i], lower[j])) for j, x in enumerate(row))
        for j, rest in enumerate(rests):
            squares.append((Fraction(abs(rest), denominator), {i: units[i], j: units[j] if rest > 0 else -units[j]}))
            spare[i] -= abs(rest)
            spare[j] -= abs(rest)
    if min(spare, default=0) < 0:
        return None
    return squares + [(Fraction(weight, denominator), {i: units[i]}) for i, weight in enumerate(spare)]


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
