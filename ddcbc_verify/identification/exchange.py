"""Many small linear programs over strips at once, by the dual simplex method.

A solver's overhead would outweigh the work on a network's rows. Every iterate gives a valid bound, so stopping early
costs only tightness.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ddcbc_verify.identification.regression import Rows
from ddcbc_verify.identification.tables import times
from ddcbc_verify.numerics.evaluate import Array

_TOLERANCE = 1e-7
_LONG = 2000
"""Of more strips than this, only those that have been broken are kept in play."""
_BLOCKS = 48
_MAX_ROUNDS = 30
_EXCHANGES_PER_UNKNOWN = 12


@dataclass(frozen=True)
class Vertices:
    """By problem and direction: the farthest point, and the strips that meet there, each on the side of its sign."""

    points: Array
    rows: Rows
    signs: Array


def spanning_rows(matrices: Array) -> Rows:
    """For each matrix, as many rows as it has columns, chosen greedily to span the most."""
    count, _, size = matrices.shape
    heights = np.einsum("ijk,ijk->ij", matrices, matrices)
    spanned, rows = np.zeros((count, size, size)), np.zeros((count, size), dtype=np.intp)
    for k in range(size):
        rows[:, k] = heights.argmax(axis=1)
        direction = matrices[np.arange(count), rows[:, k]]
        direction = direction - times(spanned.mT, times(spanned, direction))
        spanned[:, k] = direction / np.linalg.norm(direction, axis=1, keepdims=True)
        heights -= times(matrices, spanned[:, k]) ** 2
    return rows


def farthest(matrices: Array, middles: Array, directions: Array, start: Rows) -> Vertices:
    """For each problem i and direction k, the θ with |matricesᵢ·θ − middlesᵢ| ≤ 1 and the most directionsᵢₖ·θ."""
    count, length, _ = matrices.shape
    each = np.arange(count)[:, None]
    signs = np.where(directions @ np.linalg.inv(matrices[each, start]) < 0, -1.0, 1.0)
    if length <= _LONG:
        return _exchanged(matrices, middles, directions, np.repeat(start[:, None], signs.shape[1], axis=1), signs)
    pool, rows = start, np.broadcast_to(np.arange(start.shape[1]), signs.shape).copy()
    edges = np.linspace(0, length, _BLOCKS + 1).astype(int)
    for _ in range(_MAX_ROUNDS):
        found = _exchanged(matrices[each, pool], middles[each, pool], directions, rows, signs)
        broken = [pool]
        for first, end in pairwise(edges):
            misses = np.abs(found.points @ matrices[:, first:end].mT - middles[:, None, first:end])
            broken.append((first + misses.argmax(axis=2))[:, (misses.max(axis=2) > 1 + _TOLERANCE).any(axis=0)])
        known, pool = pool, np.hstack(broken)
        if all(np.isin(new, old).all() for new, old in zip(pool, known, strict=True)):
            break
    return Vertices(found.points, pool[each[..., None], rows], signs)


def _exchanged(matrices: Array, middles: Array, directions: Array, rows: Rows, signs: Array) -> Vertices:
    """Improves `rows` and `signs` in place."""
    points = np.zeros(directions.shape)
    i, k = (index.ravel() for index in np.indices(directions.shape[:2]))
    for _ in range(_EXCHANGES_PER_UNKNOWN * (matrices.shape[2] + 1)):
        inverse = np.linalg.inv(matrices[i[:, None], rows[i, k]] * signs[i, k, :, None])
        points[i, k] = times(inverse, signs[i, k] * middles[i[:, None], rows[i, k]] + 1)
        misses = (points @ matrices.mT)[i, k] - middles[i]
        entering = np.abs(misses).argmax(axis=1)
        miss = misses[np.arange(len(i)), entering]
        weights, shares = times(inverse.mT, directions[i, k]), times(inverse.mT, matrices[i, entering])
        shares *= np.sign(miss)[:, None]
        usable = shares > _TOLERANCE * np.abs(shares).max(axis=1, keepdims=True)
        leaving = np.where(usable, (np.maximum(weights, 0) + 1e-12) / np.where(usable, shares, 1), np.inf).argmin(1)
        going = (np.abs(miss) > 1 + _TOLERANCE) & usable.any(axis=1)  # with no usable share, the strips do not meet
        if not going.any():
            break
        i, k = i[going], k[going]
        rows[i, k, leaving[going]], signs[i, k, leaving[going]] = entering[going], np.sign(miss[going])
    return Vertices(points, rows, signs)
