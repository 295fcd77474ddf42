"""Points that are exactly in a set, and the corners at which a quadratic is large."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
from flint import fmpq_mat

from ddcbc_verify.checker.matrices import sparse_matrix
from ddcbc_verify.checker.rejection import fraction, rational
from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import vector_within


def exact_points(region: Region, point: Array, scale: Array) -> Iterator[Vector]:
    """Points of `region` near `point`, which is in it or nearly so: first in few digits of `scale`, then in many."""
    for tolerance in (1e-5 * scale, 1e-8 * scale, 1e-15 * scale):
        near = vector_within(point, tolerance)
        margins = [Fraction(value) for value in 2 * tolerance]
        active = [
            face
            for face in region.faces
            if face.slack(near) <= sum(abs(weight) * margins[i] for i, weight in face.normal)
        ]
        if region.contains(moved := projected(near, active)[0]):
            yield moved
        elif region.contains(near):
            yield near


def projected(point: Vector, faces: Sequence[Halfspace], metric: fmpq_mat | None = None) -> tuple[Vector, Vector]:
    """The nearest point that is on all `faces`, and their Lagrange multipliers. Of dependent faces, the first count."""
    if not faces:
        return point, ()
    normals = sparse_matrix([{i: rational(weight) for i, weight in face.normal} for face in faces], len(point))
    moves = normals.transpose() if metric is None else metric.solve(normals.transpose())
    rows = zip((normals * moves).tolist(), faces, strict=True)
    reduced, rank = fmpq_mat([[*row, -rational(face.slack(point))] for row, face in rows]).rref()
    weights = fmpq_mat(len(faces), 1)
    for row in reduced.tolist()[:rank]:
        if (pivot := next(k for k, entry in enumerate(row) if entry)) < len(faces):
            weights[pivot, 0] = row[-1]
    moved = tuple(value - fraction(move) for value, move in zip(point, (moves * weights).entries(), strict=True))
    return moved, tuple(map(fraction, weights.entries()))


def best_signs(matrix: Array, linear: Array, signs: Array, sweeps: int) -> Array:
    """Raises sᵀ·matrix·s + 2·linear·s from each row of `signs`, by flipping one sign at a time."""
    signs, coupling = signs.copy(), matrix - np.diag(np.diag(matrix))
    for _ in range(sweeps):
        for i, column in enumerate(coupling):
            signs[..., i] = np.where(linear[..., i] + signs @ column >= 0, 1, -1)
    return signs
