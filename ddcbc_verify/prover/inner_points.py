"""An exact point that lies in several sets at once."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
import scipy

from ddcbc_verify.core.numbers import Vector
from ddcbc_verify.core.problem import MAX_VARIABLES, Problem
from ddcbc_verify.core.sets import Bounds, Region
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.polyhedra import Polyhedron
from ddcbc_verify.numerics.rounding import floats, vector_within

_ATTEMPTS = 12


def inner_point(problem: Problem, regions: Sequence[Region]) -> Vector | None:
    bounds = tuple(map(_meet, zip(*(region.bounds for region in regions), strict=True)))
    if any(low is not None and high is not None and low > high for low, high in bounds):
        return None
    where = tuple(face for region in regions for face in region.where)
    common = Region(bounds, where, tuple(face for region in regions for face in region.curved))
    return next((point for point in _proposals(common, problem.names) if common.contains(point, problem.names)), None)


def _meet(ranges: Sequence[Bounds]) -> Bounds:
    lows, highs = ([end for end in ends if end is not None] for ends in zip(*ranges, strict=True))
    return max(lows, default=None), min(highs, default=None)


def _proposals(region: Region, names: Sequence[str]) -> Iterator[Vector]:
    ends = [[end for end in pair if end is not None] or [Fraction(0)] for pair in region.bounds]
    yield (middle := tuple(sum(pair, Fraction(0)) / len(pair) for pair in ends))
    if len(names) > MAX_VARIABLES:
        return
    if region.where and (flat := Polyhedron(Region(region.bounds, region.where)).inner_point()):
        yield (middle := flat)
    if not region.curved:
        return
    moving = [i for i, (low, high) in enumerate(region.bounds) if low is None or low != high]
    faces = [face.converted(float) for face in Region((), region.where, region.curved).constraints(names)]
    limits = [[None if end is None else float(end) for end in region.bounds[i]] for i in moving]

    def highest(values: Array) -> float:
        point = dict(zip(names, floats(middle), strict=True)) | {names[i]: values[k] for k, i in enumerate(moving)}
        return float(max(face.at(point) for face in faces))

    random = np.random.default_rng(0)
    for attempt in range(_ATTEMPTS if moving else 0):
        start = floats(middle)[moving] + (attempt > 0) * random.normal(size=len(moving)) * 10.0 ** (attempt % 5 - 2)
        with np.errstate(all="ignore"):
            found = scipy.optimize.minimize(
                highest, start, method="Powell", bounds=limits, options={"xtol": 1e-10, "maxiter": 30}
            ).x
        for tolerance in (1e-2, 1e-6, 1e-12) if np.isfinite(found).all() else ():
            values = dict(zip(moving, vector_within(found, tolerance), strict=True))
            yield tuple(values.get(i, value) for i, value in enumerate(middle))
