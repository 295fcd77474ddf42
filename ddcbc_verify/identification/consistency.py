"""Whether a log can determine a plant, and whether any plant explains it."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.case import Log
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.numbers import Matrix, brief, format_number, rounded
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification.dependence import inseparable_terms
from ddcbc_verify.identification.experiments import inseparable, joined, term_names, too_short
from ddcbc_verify.identification.float_errors import EPSILON
from ddcbc_verify.identification.missing_past import missing_past
from ddcbc_verify.identification.regression import Regression
from ddcbc_verify.numerics.evaluate import Array, features

NOISE_MARGIN = 0.2
"""The least share by which a noise bound that we offer exceeds the least that fits."""
MARGIN_TEXT, WHY_MARGIN = f"{100 * NOISE_MARGIN:g} %", "a later step may be worse"
_CAUSES = "A term or lag may be missing, the noise larger, or rows not consecutive."
SEE_INSPECT = "; see 'ddcbc-verify inspect'"
LARGEST = 1e150
"""Values from its inverse up to this can be squared, and divided by one another."""
_MAX_MISFITS = 3


@dataclass(frozen=True, eq=False)
class Identified:
    """A log that is rich enough, and one plant that explains it."""

    regression: Regression
    plant: Array


def identify(problem: Problem, log: Log, *, noise_from_rounding: bool = False) -> Identified:
    """Refuses a log that is too poor, or that no plant explains."""
    regression = Regression(problem, log)
    refuse_poor(regression)
    plant = explaining_plant(regression)
    if states := unexplained_states(regression, plant):
        raise InvalidInput(contradiction(regression, states, noise_from_rounding))
    return Identified(regression, plant)


def refuse_poor(regression: Regression) -> None:
    check_magnitudes(regression)
    if fault := lack_of_excitation(regression):
        raise InvalidInput(f"{files_of(regression.log)}: {fault}")


def check_magnitudes(regression: Regression) -> None:
    """Refuses numbers with which a fit would overflow."""
    log, terms = regression.log, term_names(regression)
    for table, names in ((regression.features, terms), (regression.targets, regression.names)):
        if max(table.max(initial=0), -table.min(initial=0)) > LARGEST:
            step, index = divmod(int(np.abs(table).argmax()), table.shape[1])
            raise InvalidInput(
                f"{log.locate(step)}: {names[index]} reaches {brief(table[step, index], 3)} in this step, beyond the "
                f"limit of {brief(LARGEST)}"
            )
    if regression.units.min(initial=1) < 1 / LARGEST:
        name = terms[regression.units.argmin()]
        raise InvalidInput(f"{files_of(log)}: {name} stays under {brief(1 / LARGEST)} in size; rescale it or drop it")


def lack_of_excitation(regression: Regression) -> str | None:
    """Why the log cannot determine the plant, if it cannot, and what to do about it."""
    steps, terms = len(regression.log), len(regression.units) - len(regression.anchors)
    if steps < terms:
        return too_short(regression, terms)
    groups = inseparable_terms(regression) if terms else []
    return inseparable(regression, groups) if groups else None


def explaining_plant(regression: Regression) -> Array:
    """Least squares where that stays within the noise bound, and otherwise a tighter fit.

    Of a large plant, only the first few states that nothing explains get their tightest fit.
    """
    plant = np.clip(regression.least_squares, *regression.bounds)
    roundoff = regression.roundoff(plant)

    def loose_states() -> list[int]:
        return np.flatnonzero(np.abs(regression.residuals(plant)).max(axis=0) > regression.noise - roundoff).tolist()

    loose, misfits = loose_states(), 0
    if loose and regression.large and not np.isfinite(regression.bounds).any():
        plant[loose] = regression.close_fit[loose]
        loose = loose_states()
    for state in loose:
        plant[state] = regression.tightest_fit(state)
        largest = np.abs(regression.misses(state, plant[state])).max()
        misfits += largest > regression.noise[state] + regression.roundoff(plant)[state]
        if regression.large and misfits == _MAX_MISFITS:
            break
    return plant


def unexplained_states(regression: Regression, plant: Array) -> list[int]:
    """The states that `plant` misses by more than the noise bound and floating point can account for."""
    within = np.abs(regression.residuals(plant)).max(axis=0) <= regression.noise + regression.roundoff(plant)
    return np.flatnonzero(~within).tolist()


def bound_with_margin(least: float) -> Fraction:
    """The smallest noise bound to offer where `least` just fits the log."""
    return rounded((1 + NOISE_MARGIN) * least, 3, +1)


def lack_of_room(identified: Identified) -> str | None:
    """Advice for a noise bound that fits only to within floating point, so that in exact arithmetic it may not."""
    regression = identified.regression
    largest, roundoff = (
        np.abs(regression.residuals(identified.plant)).max(axis=0),
        regression.roundoff(identified.plant),
    )
    tight = np.flatnonzero(largest + roundoff > regression.noise)
    if not len(tight):
        return None
    names, more = joined([regression.names[state] for state in tight]), 100 * roundoff[tight].max()
    measured = f"if the noise is measured, add {MARGIN_TEXT} or more, as {WHY_MARGIN}; otherwise, "
    return (
        f"the noise bound of {names} leaves no room for the log's rounding; "
        f"{measured if regression.noise[tight].max() > more else ''}"
        f"unless its numbers are exact, raise the bound by {brief(more, 1)} or more"
    )


def unexplained_step(problem: Problem, log: Log, plant: Matrix) -> int | None:
    """The first logged step that `plant` misses by more than the noise bound and floating point can account for."""
    table, matrix = features(problem, log.points), np.array(plant, dtype=np.float64)
    roundoff = 8 * EPSILON * (np.abs(table).max(axis=0) @ np.abs(matrix).T + np.abs(log.successors).max(axis=0))
    within = np.abs(log.successors - table @ matrix.T) <= np.array(problem.noise, dtype=np.float64) + roundoff
    missed = np.flatnonzero(~within.all(axis=1))
    return int(missed[0]) if len(missed) else None


def remedies(regression: Regression, state: int, wider_bound: str) -> str:
    """For a log that no plant explains. A `wider_bound` would only hide a missing past value, so it gives way."""
    hidden = missing_past(regression, state)
    remedy = f"{hidden} Add that before you raise the bound" if hidden else f"{_CAUSES} {wider_bound}"
    return _outside_bounds(regression, state) + remedy + SEE_INSPECT


def _outside_bounds(regression: Regression, state: int) -> str:
    """A sentence on the parameters that the log alone puts outside their bounds, or nothing."""
    free = Regression(regression.problem, regression.log, states=[regression.states[state]])
    if not np.isfinite(free.bounds).any() or lack_of_excitation(free):
        return ""
    values = zip(free.row.parameters, free.least_squares[0], *free.bounds, strict=True)
    strays = [
        f"{parameter.name} near {brief(value, 3)}, beyond its bound of {brief(low if value < low else high)}"
        for parameter, value, low, high in values
        if not low <= value <= high
    ]
    return f"The log puts {joined(strays)}, so check 'parameters'. " if strays else ""


def contradiction(regression: Regression, states: Sequence[int], from_rounding: bool) -> str:
    log = regression.log
    needs, offers = [], []
    for state in states[:_MAX_MISFITS]:
        name, least = regression.names[state], np.abs(regression.misses(state, regression.tightest_fit(state))).max()
        shown = format_number(rounded(least, 4, +1))
        needs.append(f"{name} needs at least {shown} (it has {brief(regression.noise[state])})")
        offers.append(format_number(bound_with_margin(least)))
    step = int(np.abs(regression.misses(states[0], regression.least_squares[states[0]])).argmax())
    worst = log.locate(step) if log.sources[1:] else f"line {log.origins[step, 1]}"
    bound = "its rounding (the case gives no 'noise')" if from_rounding else "the noise bound"
    wider = f"The least bound is not a safe one, as {WHY_MARGIN}: try {joined(offers)}"
    return (
        f"{files_of(log)}: no plant explains the log within {bound}: {', '.join(needs)}"
        f"{', …' if states[_MAX_MISFITS:] else ''}; the worst step starts at {worst}. "
        f"{remedies(regression, states[0], wider)}"
    )


def files_of(log: Log) -> str:
    return ", ".join(log.sources[:3]) + (", …" if len(log.sources) > 3 else "")
