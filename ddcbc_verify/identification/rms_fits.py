"""Under a bound on the noise's rms: the ellipsoid of the admitted parameters, with the sums that prove it."""

from fractions import Fraction

import numpy as np
from flint import fmpq_mat

from ddcbc_verify.checker.matrices import exact_matrix
from ddcbc_verify.checker.pieces.fits import two_sided
from ddcbc_verify.checker.rejection import rational
from ddcbc_verify.core.derivations import Fit
from ddcbc_verify.core.errors import Undecided
from ddcbc_verify.core.numbers import Matrix, Sparse, exact, rounded
from ddcbc_verify.core.problem import Excerpt, Problem
from ddcbc_verify.identification.float_errors import EPSILON
from ddcbc_verify.identification.sums import lower_sums, short_sums
from ddcbc_verify.identification.tables import Tables, parameter_bounds, snapped
from ddcbc_verify.numerics.evaluate import Array

_SHARE = 1e-4
"""About what short decimals may add to the ellipsoid's size."""
_PULLS = (0.0, *np.geomspace(0.03, 30, 7))


class Ellipsoids:
    """For a stack of rows. The squared residuals of θ add up to |triangles·(−θ, 1)|²."""

    def __init__(self, tables: Tables) -> None:
        self.tables, size = tables, tables.size
        # The added rows are of the size of floating point's errors, and keep each triangle square and invertible.
        self.floors = np.sqrt(len(tables.log)) * (EPSILON * np.abs(tables.values) + tables.errors).max(axis=1) + 1e-150
        values = np.concatenate([tables.values, self.floors[:, None] * np.eye(size + 1)], axis=1)
        self.triangles = np.asarray(np.linalg.qr(values, mode="r"))
        self.least_squares = np.linalg.solve(self.triangles[:, :size, :size], self.triangles[:, :size, size:])[..., 0]

    def fitted(self) -> list[tuple[Excerpt, Fit]]:
        """The fits lack only their `plant`, which must exist."""
        tables, found = self.tables, []
        apart = 1 / np.abs(np.linalg.inv(self.triangles)).sum(axis=2)  # about each column's distance from the others
        grids = np.maximum(_SHARE * apart / (tables.size + 1), self.floors)
        for i, sums in enumerate(lower_sums(tables, caution=3)):
            assert sums is not None
            short = short_sums(sums, grids[i])
            fit = _ellipsoid(tables, i, self.triangles[i], short) if tables.size else Fit()
            found.append((Excerpt(sums=short), fit))
        return found


def _ellipsoid(tables: Tables, i: int, triangle: Array, sums: Matrix) -> Fit:
    problem, state, size = tables.problem, tables.states[i], tables.size
    most = len(tables.log) * problem.rms[state].log ** 2
    priors, joint = _priors(problem, state, triangle, float(most))
    whitening = np.linalg.inv(joint[:size, :size])
    fine = _SHARE / size / (np.linalg.norm(joint[:, :size], axis=0))
    room = np.sqrt(max(float(most) - triangle[-1, -1] ** 2, 0))
    nominal = tuple(map(exact, snapped(whitening @ joint[:size, size], fine * room)))
    basis = tuple(tuple(map(exact, line)) for line in snapped(whitening.T, fine))

    # In these coordinates the form is nearly diagonal, so once it is formed exactly, floats can judge it.
    excess = exact_matrix(sums, size + 1, size + 1, "the sums")
    excess[size, size] -= rational(most)
    ranges = two_sided(problem.rows[state])
    for k, weight in priors:
        j, middle, half = ranges[k]
        line = fmpq_mat(1, size + 1, [*(int(at == j) for at in range(size)), middle])
        excess += line.transpose() * line * rational(weight)
        excess[size, size] -= rational(weight) * half**2
    lines = ((*nominal, Fraction(-1)), *((*line, Fraction(0)) for line in basis))
    lift = exact_matrix(lines, size + 1, size + 1, "the basis")
    form = np.array([[float(entry) for entry in line] for line in (lift * excess * lift.transpose()).tolist()])
    depth, slope, curvature = max(-form[0, 0], 1e-290), np.linalg.norm(form[0, 1:]), np.linalg.eigvalsh(form[1:, 1:])[0]
    if not curvature > 0.01:
        raise Undecided(f"the log is too badly conditioned to bound the parameters of {problem.states[state]}")
    radius = rounded((1 + _SHARE) * (slope + np.sqrt(slope**2 + depth * curvature)) / curvature, 5, +1)
    scale = rounded((depth + float(radius) ** 2 * curvature) / 2, 7)
    return Fit(
        (), nominal, tuple(tuple(radius * entry for entry in line) for line in basis), scale=scale, priors=priors
    )


def _priors(problem: Problem, state: int, triangle: Array, most: float) -> tuple[Sparse, Array]:
    """Multipliers on the two-sided bounds that make the ellipsoid small, and the triangle with those bounds in it."""
    low, high = parameter_bounds(problem.rows[state])
    bounded = np.flatnonzero(np.isfinite(high - low))
    if not len(bounded):
        return (), triangle
    size, halves = len(low), (high - low)[bounded] / 2
    lines = np.column_stack([np.eye(size)[bounded], (high[bounded] + low[bounded]) / 2])
    room = max(most - triangle[-1, -1] ** 2, 1e-6 * most, 1e-290)
    extents = np.sqrt(room) * np.linalg.norm(np.linalg.inv(triangle[:size, :size]), axis=1)[bounded]
    narrowest = 1e-4 * np.sqrt(room) / np.maximum(np.linalg.norm(triangle, axis=0)[bounded], 1e-100)
    natural = room / np.maximum(halves, np.minimum(narrowest, 1e-4 * np.abs(lines[:, -1]) + 1e-12)) ** 2

    def joined(weights: Array) -> Array:
        return np.asarray(np.linalg.qr(np.vstack([triangle, np.sqrt(weights)[:, None] * lines]), mode="r"))

    def volume(weights: Array) -> float:
        joint = joined(weights)
        depth = max(most + weights @ halves**2 - joint[-1, -1] ** 2, 1e-6 * room)
        return float(size * np.log(depth) / 2 - np.log(np.abs(np.diag(joint)[:size])).sum())

    weights = np.zeros(len(bounded))
    for k in 2 * np.flatnonzero(halves < 3 * extents).tolist():
        trials = (
            np.where(np.arange(len(weights)) == k, float(rounded(pull * natural[k], 2)), weights) for pull in _PULLS
        )
        weights = min(trials, key=volume)
    return tuple((k, exact(weight)) for k, weight in enumerate(weights) if weight), joined(weights)
