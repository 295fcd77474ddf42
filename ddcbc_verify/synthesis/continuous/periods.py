"""How long a law can hold its inputs."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from ddcbc_verify.synthesis.continuous.ellipsoids import Ellipsoid
from ddcbc_verify.synthesis.continuous.loops import Loop

_ROUND = (1, 2, 5)
_RUNGS = 7
_MARGIN_KEPT = 0.25


def round_periods(loop: Loop) -> list[Fraction]:
    """Rising, up to the last at which the linearised loop keeps much of its decay rate."""
    flow, jump = loop.linearised
    poles = np.abs(np.linalg.eigvals(flow @ jump))
    fastest = max(poles.max(initial=0), loop.speed)
    first = math.floor(math.log10(1e-2 / fastest))
    periods = [digit * Fraction(10) ** power for power in range(first, first + 10) for digit in _ROUND]
    decay_rate = loop.decay_at(float(periods[0]))
    count = 1
    for period in periods[1:]:
        if period * (decay_rate or fastest) > 1 or loop.decay_at(float(period)) < decay_rate / 2:
            break
        count += 1
    return periods[:count][-_RUNGS:]


def lengthened(found: Ellipsoid, fit: Callable[[Loop], Ellipsoid]) -> list[Ellipsoid]:
    """By bisection, those with longer periods that keep a fair share of the margin. The longest comes first."""
    longer = [period for period in round_periods(found.loop) if period > (found.loop.period or 0)]
    kept = [found]
    while longer:
        middle = len(longer) // 2
        trial = fit(found.loop.at(longer[middle]))
        if trial.margin > _MARGIN_KEPT * found.margin:
            kept.insert(0, trial)
            longer = longer[middle + 1 :]
        else:
            longer = longer[:middle]
    return kept
