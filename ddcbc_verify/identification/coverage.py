"""How far the sets reach beyond the log, where a proof rests on the form of the plant alone."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.inspection import Reach
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.sets import Region
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.polyhedra import intersection
from ddcbc_verify.numerics.sampling import bounding_box, sample

End = Fraction | float | None


def limit_ranges(problem: Problem, log: Log) -> tuple[Reach, ...]:
    """For the state set, the input set and the domain."""
    ends = np.column_stack(bounding_box(_allowed(problem), problem.names)).tolist()
    return reaches(problem, log, {name: (low, high) for name, (low, high) in zip(problem.names, ends, strict=True)})


def reaches(problem: Problem, log: Log, box: Mapping[str, tuple[End, End]]) -> tuple[Reach, ...]:
    """Each state and input in the log beside its range in `box`, and then each disturbance beside its own."""
    present, found = len(problem.states) + len(problem.inputs), []
    box = {**box, **{signal.name: (signal.low, signal.high) for signal in problem.disturbances}}
    logged = np.column_stack([log.points.min(axis=0), log.points.max(axis=0)]).tolist()
    for index in (*range(present), *range(present + len(problem.past), problem.size)):
        name, (least, most) = problem.names[index], logged[index]
        low, high = (
            None if end is None or not -1e300 < end < 1e300 else float(end) for end in box.get(name, (None, None))
        )
        beyond = max(0.0, 0.0 if low is None else least - low, 0.0 if high is None else high - most)
        found.append(Reach(name, (least, most), (low, high), beyond))
    return tuple(found)


def allowed_points(problem: Problem, log: Log, count: int) -> Array:
    """Corners and inner points of the limits, for which the logged range stands in where there are none.

    A past value is as far from the present one as at some logged step.
    """
    region, random = _allowed(problem), np.random.default_rng(0)
    low, high = bounding_box(region, problem.names)
    low = np.where(np.isfinite(low), low, np.minimum(log.points.min(axis=0), high))
    high = np.where(np.isfinite(high), high, np.maximum(log.points.max(axis=0), low))
    box = tuple((Fraction(a), Fraction(b)) for a, b in zip(low, high, strict=True))
    points = sample(replace(region, bounds=box), problem.names, count, random)
    if points is None:
        return log.points[:0]
    logged = log.points[random.integers(len(log), size=count)]
    for index, past in enumerate(problem.past, len(problem.states) + len(problem.inputs)):
        points[:, index] = points[:, past.variable] + logged[:, index] - logged[:, past.variable]
    return points


def _allowed(problem: Problem) -> Region:
    regions = [problem.state_set, problem.input_set, *filter(None, [problem.domain])]
    whole = intersection(*regions)
    seen = whole.bounds[: problem.size - len(problem.disturbances)]
    bounds = (*seen, *((signal.low, signal.high) for signal in problem.disturbances))
    return Region(bounds, whole.where, tuple(face for region in regions for face in region.curved))
