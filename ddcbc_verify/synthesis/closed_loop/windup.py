"""Bounds on integrators that have no clamp, but that anti-windup holds back while the state keeps its limits."""

from fractions import Fraction

import numpy as np

from ddcbc_verify.core.algebra import Poly
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.rounding import within
from ddcbc_verify.numerics.sampling import stated_box
from ddcbc_verify.synthesis.closed_loop.survey import Survey

_SAMPLES = 3000
_DISTANCES = np.geomspace(0.03, 30, 31)
"""Beyond what the runs reach, in units of that."""
_INTEGRATING = 0.95


def windup_faces(survey: Survey) -> tuple[Poly, ...]:
    """Two for each such integrator. They are guesses, which the prover has to confirm."""
    loop, faces = survey.loop, list[Poly]()
    clamped = set(loop.varied(loose=()).loose)
    for row, index in enumerate(loop.kept):
        if index in loop.memory and index not in clamped and survey.linear.step[row, 1 + row] > _INTEGRATING:
            ends = [_end(survey, index, sign) for sign in (-1, 1)]
            faces += [] if None in ends else filter(None, ends)
    return tuple(faces)


def _end(survey: Survey, index: int, sign: int) -> Poly | None:
    loop, values = survey.loop, sign * survey.cloud[:, index]
    points, width = _anywhere(survey), np.ptp(values)
    shares, inward = loop.extremes(_SAMPLES, survey.random), survey.random.uniform(-1, 1, _SAMPLES).clip(0) ** 2
    for end in values.max() + width * _DISTANCES:
        points[:, index] = sign * (end - inward * (end - values.min()))
        if (sign * loop.step(points, shares)[:, index]).max() < end - 1e-4 * width:
            return Poly({(loop.names[index],): Fraction(sign)}) - within(end + 0.03 * width, 1e-3 * width)
    return None


def _anywhere(survey: Survey) -> Array:
    """Points all over the limits, and where there are none, well beyond the runs."""
    loop, cloud = survey.loop, survey.cloud
    spare = np.ptp(cloud, axis=0) / 2
    low, high = cloud.min(axis=0) - spare, cloud.max(axis=0) + spare
    for end, stated in zip((low, high), stated_box(loop.problem.state_set), strict=True):
        end[: len(stated)] = np.where(np.isfinite(stated), stated, end[: len(stated)])
    points = low + (high - low) * survey.random.uniform(-0.2, 1.2, (_SAMPLES, len(low))).clip(0, 1)
    points[:, loop.energies] = 0
    return np.asarray(points)
