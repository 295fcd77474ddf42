"""Where B is least or largest on a set: counterexamples to the levels, and weights for a gamma with no room."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from math import lcm
from operator import mul

import numpy as np
from flint import fmpq_mat

from ddcbc_verify.checker.rejection import fraction
from ddcbc_verify.core.numbers import MAX_DIGITS, Sparse, Vector, rounded
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Halfspace, Region
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.polyhedra import Polyhedron
from ddcbc_verify.numerics.rounding import vector_within
from ddcbc_verify.prover.ellipsoid.barrier import Ellipsoid
from ddcbc_verify.prover.ellipsoid.levels import Products, separation
from ddcbc_verify.prover.points import best_signs, exact_points, projected

_MAX_VERTICES = 2**16
_MAX_ELIMINATION = 60
_ROUNDS = 25


def non_positive_points(ellipsoid: Ellipsoid) -> Iterator[Vector]:
    """Points away from the centre at which B may be 0 or less."""
    center, direction = ellipsoid.claim.center, _least_direction(ellipsoid)
    for digits in (1e-2, 1e-6, 1e-14):
        step = vector_within(direction, digits * np.minimum(np.abs(direction).max(), ellipsoid.radii))
        yield tuple(middle + move for middle, move in zip(center, step, strict=True))
    # At the first leading minor that is not positive, B is its ratio to the one before. This finds an exact 0 too.
    rows = ellipsoid.exact.P.tolist()
    for k in range(min(len(rows), _MAX_ELIMINATION)):
        if fmpq_mat([row[: k + 1] for row in rows[: k + 1]]).det() <= 0:
            before = fmpq_mat([row[:k] for row in rows[:k]]).solve(fmpq_mat(k, 1, rows[k][:k])).entries() if k else []
            step = (*(-fraction(entry) for entry in before), Fraction(1), *[Fraction(0)] * (len(rows) - k - 1))
            yield tuple(middle + move for middle, move in zip(center, step, strict=True))
            return


def highest_points(problem: Problem, ellipsoid: Ellipsoid) -> Iterator[Vector]:
    """Points of the initial set at which B is as large as could be found."""
    start = Polyhedron(problem.start_set(ellipsoid.claim.center))
    low, high = start.box
    if not np.isfinite(high - low).all():
        return
    points = start.vertices(_MAX_VERTICES)
    searched = points is None and bool(start.region.where)
    if points is None:
        middle, half = (high + low) / 2, (high - low) / 2
        signs = np.asarray(np.random.default_rng(0).choice([-1, 1], (256, len(half))), dtype=np.float64)
        pull = ellipsoid.matrix @ (middle - ellipsoid.center) * half
        corners = best_signs(ellipsoid.matrix * np.outer(half, half), pull, signs, 12)
        points = np.asarray(np.add(middle, np.multiply(half, corners)))
    points = points[np.argsort(-ellipsoid.shares(points))[:8]]
    if searched or not ellipsoid.exact.is_positive:
        points = np.array([_descend(start, ellipsoid, point, -1) for point in points])
    for point in points[np.argsort(-ellipsoid.shares(points))]:
        yield from exact_points(start.region, point, np.where(high > low, high - low, ellipsoid.radii))


def lowest_points(problem: Problem, ellipsoid: Ellipsoid, name: str) -> Iterator[Vector]:
    """Points at which `unsafe`, `input` or `state` wants B ≥ gamma, with B as small as could be found."""
    for region in _closest_regions(problem, ellipsoid, name):
        polyhedron, center = Polyhedron(region), ellipsoid.center
        if ellipsoid.exact.is_positive:
            nearest = polyhedron.nearest(center, ellipsoid.factor).point
            points = [] if nearest is None else [nearest]
        else:
            direction = _least_direction(ellipsoid)
            points = [_descend(polyhedron, ellipsoid, center + side * direction, 1) for side in (0, 1, -1)]
        for point in points:
            yield from exact_points(region, point, np.minimum(ellipsoid.radii, np.abs(point - center).max() or 1))
        if ellipsoid.exact.is_positive and region.contains(exactly := _exact_nearest(ellipsoid, region)[0]):
            yield exactly


def sharp_separation(ellipsoid: Ellipsoid, region: Region) -> Sparse:
    """Like `separation`, but exact where rounded weights fall just short of gamma."""
    weights, barrier = separation(ellipsoid, region), ellipsoid.exact
    if not barrier.is_positive:
        return weights
    if not 1 - 1e-6 < float(barrier.least_on(region.faces, weights, "a set") / barrier.gamma) < 1 + 1e-15:
        return weights
    sharp = _exact_nearest(ellipsoid, region)[1]
    scale = lcm(*(weight.denominator for _, weight in sharp))  # whole numbers keep a certificate's denominators short
    fits = all(0 <= weight * scale < 10**MAX_DIGITS for _, weight in sharp)
    return tuple(sorted((k, weight * scale) for k, weight in sharp)) if fits else weights


def sharp_products(problem: Problem, ellipsoid: Ellipsoid, products: Products, peaks: Sequence[Vector]) -> Products:
    """Nearby multipliers for an eta with no room: at each of `peaks` they vanish, and cancel the slope of B."""
    claim, region = ellipsoid.claim, problem.start_set(ellipsoid.claim.center)
    slacks = [[face.slack(peak) for face in region.faces] for peak in peaks]
    kept = [(a, b, weight) for a, b, weight in products if not any(row[a] * row[b] for row in slacks)]
    equations = []
    for peak, slack in zip(peaks, slacks, strict=True):
        slopes: list[dict[int, Fraction]] = [{} for _ in peak]
        for k, (a, b, _) in enumerate(kept):
            for face, other in ((a, b), (b, a)):
                for i, entry in region.faces[face].normal:
                    slopes[i][k] = slopes[i].get(k, 0) + entry * slack[other]
        z = [value - middle for value, middle in zip(peak, claim.center, strict=True)]
        for row, slope, (low, high) in zip(claim.P, slopes, region.bounds, strict=True):
            if slope and (low is None or low != high):
                equations.append(Halfspace(tuple(slope.items()), 2 * sum(map(mul, row, z), Fraction(0))))
    weights = projected(tuple(rounded(weight, 6) for *_, weight in kept), equations)[0]
    fits = all(max(abs(weight.numerator), weight.denominator) < 10**MAX_DIGITS for weight in weights)
    return tuple((a, b, weight) for (a, b, _), weight in zip(kept, weights, strict=True)) if fits else products


def beyond(face: Halfspace, size: int) -> Region:
    """The points on `face` or past it."""
    return Region(((None, None),) * size, (Halfspace(tuple((i, -a) for i, a in face.normal), -face.limit),))


def _closest_regions(problem: Problem, ellipsoid: Ellipsoid, name: str) -> list[Region]:
    barrier = ellipsoid.exact
    if name == "unsafe":
        regions = list(problem.unsafe_sets)
        if not barrier.is_positive:
            return regions
        return sorted(regions, key=lambda part: barrier.least_on(part.faces, separation(ellipsoid, part), "a set"))[:3]
    faces = list((problem.state_set if name == "state" else problem.input_set).faces[::-1])  # upper limits first
    if barrier.is_positive:
        faces = sorted(faces, key=lambda face: barrier.least_beyond(*barrier.in_z(face)))[:1]
    return [beyond(face, problem.size) for face in faces[:20]]


def _exact_nearest(ellipsoid: Ellipsoid, region: Region) -> tuple[Vector, Sparse]:
    """The conditions of optimality, solved on the faces that floating point found to bind."""
    active = [k for k, _ in sorted(separation(ellipsoid, region), key=lambda pair: -pair[1])]
    while True:
        point, weights = projected(ellipsoid.claim.center, [region.faces[k] for k in active], ellipsoid.exact.P)
        if min(weights, default=0) >= 0:
            return point, tuple(zip(active, weights, strict=True))
        active.pop(weights.index(min(weights)))


def _least_direction(ellipsoid: Ellipsoid) -> Array:
    factor = ellipsoid.factor
    direction = factor @ np.linalg.eigh(factor.T @ ellipsoid.matrix @ factor)[1][:, 0]
    return np.asarray(direction)


def _descend(polyhedron: Polyhedron, ellipsoid: Ellipsoid, point: Array, sign: int) -> Array:
    """Projected steps down sign·B. They stop once B is negative, as it may then fall without end."""
    pull = sign * ellipsoid.factor @ ellipsoid.factor.T @ ellipsoid.matrix
    for _ in range(_ROUNDS):
        following = polyhedron.nearest(point - pull @ (point - ellipsoid.center), ellipsoid.factor).point
        if following is None or np.linalg.norm(ellipsoid.root @ (following - point)) < 1e-10:
            break
        point = following
        if sign > 0 and ellipsoid.shares(point) < -1e-6:
            break
    return point
