"""The scenario program: the B of the remainder is bounded at sample points, together with the LMI."""

import math
from typing import Any

import cvxpy as cp
import numpy as np

from ddcbc_verify.identification.regression import Rows
from ddcbc_verify.numerics.evaluate import Array

MAX_SIZE = 24
MAX_VALUES = 20_000_000
"""Of all samples together."""
FINAL_ROUNDS = 12

_ROWS_PER_ROUND, _MAX_KEPT = 60, 240
_TOLERANCE = 1e-3


class ScenarioCharge:
    """`samples` holds the remainder d at each sample point. Only those that have mattered are given to the solver."""

    def __init__(self, samples: Array, errors: Array) -> None:
        self.samples, self.errors = samples, errors + 1e-30
        squares = self._values(np.eye(len(errors)))
        self.active = _spread_and_worst(np.arange(len(samples)), squares)
        self.reach, self.error = math.sqrt(squares.max()), float(np.linalg.norm(self.errors))

    def sampled(self, barrier: Array) -> float:
        """The largest dᵀ·P·d."""
        return float(self._values(barrier).max())

    def with_errors(self, value: float, barrier: Array) -> float:
        """A bound of (d + e)ᵀ·P·(d + e), given one of dᵀ·P·d."""
        states = len(self.errors)
        return (math.sqrt(value) + math.sqrt(self.errors @ np.abs(barrier[:states, :states]) @ self.errors)) ** 2

    def constraints(self, spread: Any, kappa: Any) -> list[Any]:
        """With Q ⪰ κ² times the states' block of P, a sample's dᵀ·P·d ≤ 1/κ follows from the linear dᵀ·Q·d ≤ κ."""
        states, total = len(self.errors), self.reach + self.error
        above, corner = cp.Variable((states, states), symmetric=True), kappa * np.eye(states, spread.shape[0])
        rows = self.samples[self.active] / math.sqrt(total * self.reach or 1)
        products = (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)
        values = products @ cp.vec(above, order="C")
        if self.error > _TOLERANCE * total:  # Young's inequality, which is tight for P = 1
            values = values + self.errors @ cp.abs(above) @ self.errors / (total * self.error)
        return [cp.bmat([[above, corner], [corner.T, spread]]) >> 0, values <= kappa]

    def bound(self, barrier: Array) -> float:
        return self.with_errors(self.sampled(barrier), barrier)

    def tighten(self, barrier: Array) -> bool:
        values = self._values(barrier)
        broken = np.flatnonzero(values > (1 + _TOLERANCE) * values[self.active].max())
        kept = self.active[np.argsort(values[self.active])[-_MAX_KEPT:]]
        self.active = np.union1d(kept, _spread_and_worst(broken, values))
        return len(broken) > 0

    def _values(self, barrier: Array) -> Array:
        states = len(self.errors)
        return np.asarray(np.einsum("ij,ij->i", self.samples @ barrier[:states, :states], self.samples))


def _spread_and_worst(rows: Rows, values: Array) -> Rows:
    """The worst rows crowd around one peak, so others from all over go with them."""
    if len(rows) <= 2 * _ROWS_PER_ROUND:
        return rows
    worst = rows[np.argpartition(values[rows], -_ROWS_PER_ROUND)[-_ROWS_PER_ROUND:]]
    return np.union1d(worst, rows[np.linspace(0, len(rows) - 1, _ROWS_PER_ROUND).astype(int)])
