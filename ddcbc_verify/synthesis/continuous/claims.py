"""From fitted faces to an exact claim."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.core.numbers import exact, rounded
from ddcbc_verify.core.pieces import CLOCK, LEVEL, PiecewiseClaim, Schedule
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import matrix_within
from ddcbc_verify.synthesis.continuous.ellipsoids import Ellipsoid

_RATE_KEPT = 0.6
_SETTLED_KEPT = 0.92


def extents(ellipsoid: Ellipsoid) -> Array:
    """How far each variable gets from the centre."""
    frame = ellipsoid.loop.frame
    return np.asarray(np.sqrt(np.einsum("ij,ejk,ik->ei", frame, np.linalg.inv(ellipsoid.shapes), frame).max(axis=0)))


def quadratic_of(ellipsoid: Ellipsoid) -> Poly:
    """V, in decimals that are as short as its margin allows."""
    loop, resting = ellipsoid.loop, ellipsoid.loop.resting
    inverse, reach = np.linalg.inv(loop.frame[resting]), extents(ellipsoid)[resting]
    fastest = np.linalg.norm(inverse @ loop.linearised[0] @ loop.frame[resting], 2) + 1 / float(loop.period or math.inf)
    share = 1e-2 * ellipsoid.margin * min((ellipsoid.rate or loop.decay or loop.speed) / (fastest or 1e-300), 0.1)
    tolerances = share / len(resting) / np.outer(reach, reach)
    names, center = [loop.names[index] for index in resting], [exact(value) for value in loop.center[resting]]
    parts = [
        Poly.quadratic(names, matrix_within(inverse.T @ shape @ inverse, tolerances), center)
        for shape in ellipsoid.shapes
    ]
    while parts[1:]:
        parts = [first + (second - first) * Poly.variable(CLOCK) for first, second in pairwise(parts)]
    return parts[0]


def claim_of(ellipsoid: Ellipsoid, keeps_domain: bool, faces: Sequence[Poly] = ()) -> PiecewiseClaim:
    """One piece: the ellipsoid, within the input limits and `faces`."""
    loop, quadratic = ellipsoid.loop, quadratic_of(ellipsoid)
    others = (*faces, *loop.setting.input_faces())
    claim = PiecewiseClaim(loop.controller, ((quadratic - 1, *others),), period=loop.period, keeps_domain=keeps_domain)
    if loop.setting.problem.reach is None:
        return claim
    rate, floor = rounded(_RATE_KEPT * ellipsoid.rate, 2, -1), rounded(ellipsoid.floor, 2, +1)
    settled = rounded(_SETTLED_KEPT * ellipsoid.settled, 3, -1)
    time = rounded(math.log((1 - floor) / (settled - floor)) / float(rate) * 1.001, 3, +1)
    schedule = Schedule(Fraction(1), -rate, rate * floor, floor, settled)
    return replace(claim, pieces=((quadratic - Poly.variable(LEVEL), *others),), schedule=schedule, reach=time)
