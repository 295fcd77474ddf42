"""The least constant that an S-procedure needs, by a barrier method.

Every multiplier adds matrices of rank one, so a Newton step costs the cube of the matrix's size. A general
semidefinite solver pays its sixth power.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ddcbc_verify.numerics.evaluate import Array

_MAX_STEPS = 300
_SHRINK = 0.08


@dataclass(frozen=True, eq=False)
class Procedure:
    """The matrix base + c·e₀e₀ᵀ + Σₜ sₜ·vectorsₜ·vectorsₜᵀ, which must be positive definite, with s = linear·y.

    The multipliers y are positive. Those that `channels` assigns to an index j, and not to −1, also add
    1 / Σ(1/y) to the j-th diagonal entry. The first `vectors` are the unit vectors.

    `stages` lists (multipliers, indices): raising the former makes the matrix definite on the latter and on the
    indices of earlier stages. Together they cover every index but 0.
    """

    base: Array
    vectors: Array
    linear: Array
    channels: NDArray[np.intp]
    stages: Sequence[tuple[NDArray[np.intp], NDArray[np.intp]]]

    def means(self, y: Array) -> Array:
        """For each multiplier, its channel's 1 / Σ(1/y), or 0."""
        sums = np.bincount(self.channels + 1, 1 / y)
        return np.where(self.channels >= 0, 1 / sums[self.channels + 1], 0)

    def matrix(self, c: float, y: Array) -> Array:
        weights = self.linear @ y + np.bincount(self.channels.clip(0), self.means(y) ** 2 / y, len(self.vectors))
        weights[0] += c
        return self.base + (self.vectors.T * weights) @ self.vectors


def least_constant(
    procedure: Procedure, resolution: float, enough: float = -np.inf, useless: float = np.inf
) -> tuple[float, Array] | None:
    """(c, y), strictly inside. Stops within `resolution` of the least c, below `enough`, or sure of `useless`."""
    start = _start(procedure)
    if start is None:
        return None
    c, y = start
    degree = len(procedure.base) + len(y)
    weight = max(abs(c), resolution) / degree
    for _ in range(_MAX_STEPS):
        moved = _newton_step(procedure, c, y, weight)
        if moved is None:
            break
        c, y, decrement = moved
        if decrement < 0.5:
            gap = weight * degree
            if gap <= resolution or c <= enough or (c - gap > useless and gap < 0.1 * (c - useless)):
                break
            weight = max(weight * _SHRINK, 0.99 * resolution / degree)
    return c, y


def _start(procedure: Procedure) -> tuple[float, Array] | None:
    y, covered = np.ones(len(procedure.channels)), np.empty(0, dtype=np.intp)
    for multipliers, indices in procedure.stages:
        covered = np.concatenate([covered, indices])
        for _ in range(60):
            if _factor(procedure.matrix(0, y)[np.ix_(covered, covered)] - 0.1 * np.eye(len(covered))) is not None:
                break
            y[multipliers] *= 4
        else:
            return None
        y[multipliers] *= 2
    matrix = procedure.matrix(0, y)
    needed = matrix[0, 1:] @ np.linalg.solve(matrix[1:, 1:], matrix[0, 1:]) - matrix[0, 0]
    return float(needed + 0.1 * abs(needed) + 1), y


def _factor(matrix: Array) -> Array | None:
    try:
        factor = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return None
    return np.asarray(factor) if np.isfinite(factor).all() else None


def _newton_step(procedure: Procedure, c: float, y: Array, weight: float) -> tuple[float, Array, float] | None:
    """One damped step on c / weight − log det(matrix) − Σ log y, taken in relative changes of y."""
    factor = _factor(procedure.matrix(c, y))
    if factor is None:
        return None
    half = np.linalg.solve(factor, procedure.vectors.T)
    overlaps = half.T @ half
    channels, shares = procedure.channels, procedure.means(y) / y
    jacobian = np.column_stack([np.eye(len(overlaps), 1) / overlaps[0, 0], procedure.linear * y])
    jacobian[channels.clip(0), 1 + np.arange(len(y))] += shares**2 * y
    gradient = np.concatenate([[1 / weight / overlaps[0, 0]], -np.ones(len(y))]) - np.diag(overlaps) @ jacobian
    hessian = jacobian.T @ overlaps**2 @ jacobian
    bend = 2 * np.diag(overlaps)[channels.clip(0)] * shares**2 * y
    hessian[1:, 1:] += np.diag(1 + bend) - (channels[:, None] == channels) * np.outer(bend, shares)
    try:
        step = -np.linalg.solve(hessian, gradient)
    except np.linalg.LinAlgError:
        return None
    decrement = float(-gradient @ step)
    length = min(1.0, 0.95 / max(-step[1:].min(initial=0), 1e-9))
    for _ in range(30):
        increase, ratios = length * step[0] / overlaps[0, 0], 1 + length * step[1:]
        trial = _factor(procedure.matrix(c + increase, y * ratios))
        if trial is not None:
            change = increase / weight - 2 * np.log(np.diag(trial) / np.diag(factor)).sum() - np.log(ratios).sum()
            if change <= -0.05 * length * decrement + 1e-9:
                return c + increase, y * ratios, decrement
        length /= 2
    return None
