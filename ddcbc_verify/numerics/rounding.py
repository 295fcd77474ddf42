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
    power = math.floor(math.log10(tolerance))
    up, down = (10**power, 1) if power > 0 else (1, 10**-power)
    top, bottom = value.as_integer_ratio()
    top, bottom = top * down, bottom * up
    lift = bottom - 1 if direction > 0 else 0 if direction < 0 else bottom // 2
    return Fraction((top + lift) // bottom * up, down)


def vector_within(values: Array, tolerances: ArrayLike) -> Vector:
    return tuple(map(within, values.tolist(), np.broadcast_to(tolerances, values.shape).tolist()))


def matrix_within(values: Array, tolerances: ArrayLike) -> Matrix:
    return tuple(map(vector_within, values, np.broadcast_to(tolerances, values.shape)))


def floats(values: Vector | Matrix) -> Array:
    return np.array(values, dtype=np.float64)
