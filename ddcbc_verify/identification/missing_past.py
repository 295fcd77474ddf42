"""Whether earlier values would explain what a fit leaves over, as they do for a hidden state or a delay."""

import numpy as np

from ddcbc_verify.core.numbers import brief
from ddcbc_verify.core.problem import MAX_LAG, past_name
from ddcbc_verify.identification.lags import Lags, ages
from ddcbc_verify.identification.regression import Regression

_MAX_VARIABLES = 12
_MAX_DEPTH = 12
_MAX_STEPS = 5000
_WORTHWHILE = 1.7
"""Noise on a sensor alone lets past values lower the rms by up to √2."""


def missing_past(regression: Regression, state: int) -> str | None:
    """A sentence that names the past values which would lower the state's residual by much, if some would."""
    problem, log = regression.problem, regression.log
    present = len(problem.states) + len(problem.inputs)
    kept = {past.variable: past.lag for past in sorted(problem.past, key=lambda past: past.lag)}
    variables = [index for index in regression.row.variables if index < present]
    if problem.continuous or not 0 < len(variables) <= _MAX_VARIABLES:
        return None
    most = min(_MAX_DEPTH, int(np.median(ages(log))) // 2 + 1, MAX_LAG - max(kept.values(), default=0))
    steps = np.flatnonzero(ages(log) >= most)
    steps = steps[:: len(steps) // _MAX_STEPS + 1]
    if most < 1 or len(steps) < 2 * len(regression.units) + 6:
        return None
    oldest = [problem.names.index(past_name(problem.names[i], kept[i])) if i in kept else i for i in variables]
    earlier = [log.points[steps[:, None] - np.arange(1, most + 1), column] for column in oldest]
    floor = 10 * regression.roundoff(regression.least_squares)[state]
    fits = Lags(regression.features[steps], earlier, regression.targets[steps][:, [state]], floor)
    # Schwarz's criterion. Each value makes the proof harder, so even in a long log it must gain some per cent.
    depths = fits.chosen(max(np.log(len(steps)) / len(steps), 0.05))
    gain = float(fits.rms((0,) * len(variables))[0] / fits.rms(depths)[0])
    if gain < _WORTHWHILE:
        return None
    lags = kept | {index: kept.get(index, 0) + depth for index, depth in zip(variables, depths, strict=True) if depth}
    past = ", ".join(f"{problem.names[index]}: {lag}" for index, lag in sorted(lags.items()))
    shrinks = "all but vanishes" if gain > 1e4 else f"is {brief(gain, 2)} times smaller"
    terms = " and terms for those values" * regression.from_equation
    return (
        f"A state may be hidden or an input delayed: with 'past: {{{past}}}'{terms}, the residual of "
        f"{regression.names[state]} {shrinks}."
    )
