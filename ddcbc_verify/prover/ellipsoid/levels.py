"""The levels eta and gamma that the sets allow, with their witnesses."""

from collections.abc import Callable
from fractions import Fraction
from itertools import combinations

import numpy as np

from ddcbc_verify.checker.budget import MAX_CORNER_DIMENSIONS
from ddcbc_verify.checker.ellipsoid.obligations import largest_at_corners, prove_horizon
from ddcbc_verify.checker.rejection import Rejected, fraction
from ddcbc_verify.core.claim import INFINITE, MAX_HORIZON, Horizon
from ddcbc_verify.core.numbers import Sparse, rounded
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Region
from ddcbc_verify.core.witness import InitialWitness
from ddcbc_verify.numerics.cones import Cone
from ddcbc_verify.numerics.conic import minimise
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.horizon import steps_below
from ddcbc_verify.numerics.polyhedra import Polyhedron
from ddcbc_verify.prover.ellipsoid.barrier import Ellipsoid
from ddcbc_verify.prover.multipliers import Procedure, least_constant

Products = tuple[tuple[int, int, Fraction], ...]
_Way = Callable[[Polyhedron, Ellipsoid], tuple[Fraction, Products | None] | None]

DIGITS = 7
_FEW_DIMENSIONS = 6
_MAX_PRODUCT_DIMENSIONS = 20


def separation(ellipsoid: Ellipsoid, region: Region) -> Sparse:
    """Weights on the faces of `region` that bound B on it from below."""
    weights = Polyhedron(region).nearest(ellipsoid.center, ellipsoid.factor).weights
    return tuple((int(k), rounded(weights[k] / weights.max(), 12)) for k in np.flatnonzero(weights))


def largest_gamma(problem: Problem, ellipsoid: Ellipsoid) -> Fraction | None:
    """The most that `unsafe`, `input` and `state` allow, but for a set that holds the centre. `None` for no limit."""
    barrier = ellipsoid.exact
    faces = (*problem.state_set.faces, *problem.input_set.faces)
    bounds = [barrier.least_beyond(*barrier.in_z(face)) for face in faces]
    bounds += [barrier.least_on(part.faces, separation(ellipsoid, part), "a set") for part in problem.unsafe_sets]
    return rounded(fraction(min(filter(None, bounds))), DIGITS, -1) if any(bounds) else None


def least_eta(
    problem: Problem, ellipsoid: Ellipsoid, enough: Fraction | None = None
) -> tuple[Fraction, InitialWitness] | None:
    """A bound of B on the initial set: the least found, or the first that is at most `enough`."""
    start = Polyhedron(problem.start_set(ellipsoid.claim.center))
    point, (low, high) = start.inner_point(), start.box
    if point is None or not np.isfinite(high - low).all():
        return None
    moving = sum(a is None or a != b for a, b in start.region.bounds)
    boxed = all(None not in pair for pair in start.region.bounds)
    convex = ellipsoid.exact.is_positive
    ways: list[_Way] = [_by_sides] if boxed and moving > _FEW_DIMENSIONS * convex else []
    if boxed and convex and moving <= MAX_CORNER_DIMENSIONS:
        ways.append(_by_corners)
    if (start.region.where or not convex) and moving <= _MAX_PRODUCT_DIMENSIONS:
        ways.append(_by_all_faces)
    best = None
    for way in ways:
        if (found := way(start, ellipsoid)) and (best is None or found[0] < best[0]):
            best = found[0], InitialWitness(point, found[1])
        if best and enough is not None and best[0] <= enough:
            break
    return best


def longest_horizon(eta: Fraction, gamma: Fraction, rate: Fraction, c: Fraction) -> Horizon:
    """0 also where eta is not below gamma."""
    steps = steps_below(float(eta / gamma), 1, float(rate), float(c / gamma))
    guess = int(min(steps, MAX_HORIZON))
    trials: list[Horizon] = [INFINITE, min(guess + 1, MAX_HORIZON), guess, guess - 1, int(guess * 0.999), guess // 2]
    for horizon in trials:
        try:
            prove_horizon(eta, gamma, rate, c, horizon if horizon == INFINITE else max(horizon, 0))
        except Rejected:
            continue
        return horizon if horizon == INFINITE else max(horizon, 0)
    return 0


def _by_corners(start: Polyhedron, ellipsoid: Ellipsoid) -> tuple[Fraction, None]:
    return fraction(largest_at_corners(ellipsoid.exact, start.region)), None


def _in_shares(start: Polyhedron, ellipsoid: Ellipsoid) -> tuple[Array, Array, Array]:
    """Over (1, s), with s in [−1, 1] for the variables that move: −B / gamma, the slacks, and their sizes."""
    low, high = start.box
    moving = [a is None or a != b for a, b in start.region.bounds]
    half = np.where(high > low, (high - low) / 2, ellipsoid.radii)
    to_zeta = np.column_stack([(high + low) / 2, np.diag(half)[:, moving]])
    slacks = np.outer(start.limits, np.eye(1, to_zeta.shape[1])) - start.normals @ to_zeta
    sizes = np.linalg.norm(slacks[:, 1:], axis=1)
    to_zeta[:, 0] -= ellipsoid.center
    return -to_zeta.T @ ellipsoid.matrix @ to_zeta, slacks, sizes


def _size(form: Array) -> float:
    return float(np.abs(np.diag(form)).sum() or np.abs(form).max() or 1)


def _by_sides(start: Polyhedron, ellipsoid: Ellipsoid) -> tuple[Fraction, Products] | None:
    """One product for each variable: that of its two bounds."""
    form, _, sizes = _in_shares(start, ellipsoid)
    lows = [2 * i for i, (low, high) in enumerate(start.region.bounds) if low != high]
    count, scale = len(lows), _size(form)
    everything = np.arange(count)
    linear = np.vstack([-np.ones(count), np.eye(count)])
    procedure = Procedure(form / scale, np.eye(1 + count), linear, np.full(count, -1), [(everything, 1 + everything)])
    if (found := least_constant(procedure, 1e-4)) is None:
        return None
    weights = [ellipsoid.level(y * scale / sizes[face] ** 2) for face, y in zip(lows, found[1], strict=True)]
    products = tuple((face, face + 1, rounded(weight, 12)) for face, weight in zip(lows, weights, strict=True))
    return ellipsoid.level(found[0] * scale), products


def _by_all_faces(start: Polyhedron, ellipsoid: Ellipsoid) -> tuple[Fraction, Products] | None:
    form, slacks, sizes = _in_shares(start, ellipsoid)
    pairs = np.array(list(combinations(np.flatnonzero(sizes), 2)))
    if not 0 < len(pairs) <= 5000:
        return None
    first, second = ((slacks[faces].T / sizes[faces]).T for faces in pairs.T)
    terms, scale = first[:, :, None] * second[:, None, :], _size(form)
    corner = np.diag(np.eye(len(form))[0])
    # The margin, and then the floor on the multipliers, keep the matrix definite once they are rounded.
    margin = 1e-6 * np.eye(len(form))
    matrix = np.concatenate([[form / scale - margin, corner], -(terms + terms.transpose(0, 2, 1)) / 2])
    signs = np.eye(len(matrix))[:, 2:]
    found = minimise(np.eye(len(matrix) - 1)[0], [Cone("semidefinite", matrix), Cone("nonnegative", signs)])
    if found is None:
        return None
    products = tuple(
        (int(a), int(b), rounded(ellipsoid.level(y * scale / sizes[a] / sizes[b]), 12))
        for (a, b), y in zip(pairs, found.x[1:], strict=True)
        if y > 1e-8 / len(pairs)
    )
    return ellipsoid.level(found.x[0] * scale), products
