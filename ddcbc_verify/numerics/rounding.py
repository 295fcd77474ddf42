"""From floats to short decimals, by what the digits are worth and not by how many there are."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from ddcbc_verify.core.numbers import Matrix, Vector, exact
from ddcbc_verify.numerics.evaluate import Array


def within(value: float, tolerance: float, direction: int = 0) -> Fraction:
    """A short decimal within `tolerance` of `value`: above it if `direction` > 0, below it if < 0."""
    if tolerance <= 1e-16 * abs(value) or not 0 < tolerance < math.inf:
        return exact(math.nextafter(value, direction * math.inf) if direction else value)
    quantum = Fraction(10) ** math.floor(math.log10(tolerance))
    count = Fraction(value) / quantum
    return quantum * (math.ceil(count) if direction > 0 else math.floor(count) if direction < 0 else round(count))


def vector_within(values: Array, tolerances: ArrayLike) -> Vector:
    return tuple(map(within, values.tolist(), np.broadcast_to(tolerances, values.shape).tolist()))


def matrix_within(values: Array, tolerances: ArrayLike) -> Matrix:
    return tuple(map(vector_within, values, np.broadcast_to(tolerances, values.shape)))


def floats(values: Vector | Matrix) -> Array:
    return np.array(values, dtype=np.float64)
