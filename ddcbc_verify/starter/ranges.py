"""Sets to start from, taken from the logged ranges."""

import math
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.numbers import exact
from ddcbc_verify.numerics.evaluate import Array

Interval = tuple[Fraction, Fraction]


def logged_range(column: Array) -> Interval:
    return _widened(float(np.nanmin(column)), float(np.nanmax(column)))


def around_mean(column: Array) -> Interval:
    """A tenth of the logged range, and well inside it."""
    low, high = float(np.nanmin(column)), float(np.nanmax(column))
    half = (high - low) / 20
    centre = min(max(float(np.nanmean(column)), low + 4 * half), high - 4 * half)
    return _widened(centre - half, centre + half)


def _widened(low: float, high: float) -> Interval:
    """To short numbers."""
    unit = Fraction(10) ** (math.floor(math.log10(max(high - low, 1e-90))) - 1)
    return math.floor(exact(low) / unit) * unit, math.ceil(exact(high) / unit) * unit
