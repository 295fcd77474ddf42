"""What is settled before the search: how far the controller's code may round, and how the plant is fitted."""

import numpy as np

from ddcbc_verify.core.numbers import exact
from ddcbc_verify.core.pieces import Controller
from ddcbc_verify.identification.estimate import Estimate
from ddcbc_verify.synthesis.closed_loop.loop import Loop
from ddcbc_verify.synthesis.closed_loop.program import WIDEST
from ddcbc_verify.synthesis.closed_loop.survey import Survey
from ddcbc_verify.verification.code_errors import with_rounding
from ddcbc_verify.verification.precision import Precision
from ddcbc_verify.verification.ranges import Box

_POINTS = 300


def prepared(survey: Survey, precision: Precision) -> Survey:
    loop = survey.loop
    if not loop.inputs and not loop.estimate.fits:
        return survey
    return Survey(Loop(_refitted(survey), _rounded(survey, precision), loop.may_leave))


def feels_rounding(survey: Survey) -> bool:
    """Whether the code's rounding could be what costs the proof."""
    loop = survey.loop
    if not loop.inputs:
        return False
    rounding = np.array([*loop.controller.rounding, *(cell.rounding for cell in loop.controller.memory)], float)
    late = survey.cloud[len(survey.cloud) // 2 if loop.problem.reach else 0 :]
    ranges = np.ptp(loop.commanded(late)[:, loop.inputs + loop.memory], axis=0)
    return bool((rounding > 1e-2 * max(1 - survey.linear.radius, 1e-3) * ranges)[ranges > 0].any())


def _rounded(survey: Survey, precision: Precision) -> Controller:
    """For all that a barrier may come to hold. A controller from a certificate keeps its own rounding."""
    loop, ranges = survey.loop, Box()
    if any(loop.controller.rounding):
        return loop.controller
    middle, reach = survey.cloud[:, loop.kept].mean(axis=0), (WIDEST + 1) * survey.scale
    for index, low, high in zip(loop.kept, *np.clip([middle - reach, middle + reach], *loop.box), strict=True):
        if index in loop.memory or (index in loop.states and None in loop.problem.state_set.bounds[index]):
            ranges[loop.names[index]] = exact(low), exact(high)
    return with_rounding(loop.problem, loop.controller, ranges, precision)


def _refitted(survey: Survey) -> Estimate:
    """Tightest around the runs, with a little play in the inputs for the safety filter."""
    loop, random = survey.loop, survey.random
    if not loop.estimate.fits:
        return loop.estimate
    points = survey.cloud[random.integers(len(survey.cloud), size=_POINTS)]
    points[:, loop.kept] += random.normal(size=(_POINTS, len(loop.kept))) @ survey.guess.root.T / 2
    points = loop.applied(points, loop.extremes(_POINTS, random))
    inputs = points[:, loop.inputs]
    points[:, loop.inputs] += 0.1 * np.nanstd(inputs, axis=0) * random.normal(size=inputs.shape)
    return loop.estimate.refitted(np.nan_to_num(points[:, : loop.problem.size]))
