"""Bounds on the noise with their margins, and how those taken from the first part of a log fare on the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.core.case import Case, Log
from ddcbc_verify.core.numbers import format_number
from ddcbc_verify.core.problem import Problem, Rms
from ddcbc_verify.identification.consistency import bound_with_margin
from ddcbc_verify.identification.diagnosis import least_bounds
from ddcbc_verify.identification.regression import Regression, regressions
from ddcbc_verify.identification.rms_bounds import offered_bounds
from ddcbc_verify.identification.validation import HELD_BACK, running_rms
from ddcbc_verify.logs.rounding import fits_to_rounding, rounding_noise
from ddcbc_verify.numerics.evaluate import Array

MEMORIES = (3, 10, 30, 100)
_MEMORIES_PER_RUN = 4
"""A running rms starts from 0, so on a shorter run it says too little of what is to come."""
_FINE = 1e-3
"""Rounding that is more than this share of a state's spread is a sensor's, and may hide noise."""
_FLAT_TOPPED, _STEPS_FOR_A_PEAK = 2.2, 100
"""Of so many steps of Gaussian noise, the largest is nearly always more times the rms than this."""


@dataclass(frozen=True)
class Test:
    """A plant and bounds from the first steps of a log, tried on its last `steps`. Figures go by state.

    `reached` is the largest running rms there, or under a bound on the peak the largest residual.
    """

    steps: int
    fitted_rms: Array
    rms: Array
    bounds: Array
    reached: Array

    @property
    def passed(self) -> bool:
        return bool((self.reached <= self.bounds).all())


def log_of(case: Case) -> Log:
    assert case.log is not None
    return case.log


def memories(log: Log) -> list[int]:
    return [memory for memory in MEMORIES if _MEMORIES_PER_RUN * memory <= len(log) / log.runs] or [MEMORIES[0]]


def bounded(case: Case, memory: int | None) -> Case:
    """With `rms` of this memory, or for `None` with a bound on the peak."""
    problem, count = case.problem, len(case.problem.states)
    peaks: dict[int, Fraction] = {}
    means: dict[int, Rms] = {}
    for regression in regressions(problem, log_of(case), anchored=True):
        if memory is None:
            peaks |= zip(regression.states, map(bound_with_margin, _above_roundoff(regression)), strict=True)
            continue
        floors = 100 * regression.roundoff(regression.least_squares)
        misses = np.maximum(np.abs(regression.residuals(regression.least_squares)), floors)
        for state, column in zip(regression.states, misses.T, strict=True):
            whole, running = map(Fraction, offered_bounds(regression, column, memory))
            means[state] = Rms(whole, max(running, whole), Fraction(memory))
    noise = tuple(peaks.get(state, Fraction(0)) for state in range(count))
    rms = tuple(means[state] for state in sorted(means))
    return replace(case, problem=replace(problem, noise=noise, rms=rms), noise_from_rounding=False)


def _above_roundoff(regression: Regression) -> list[float]:
    return list(np.maximum(least_bounds(regression), 100 * regression.roundoff(regression.least_squares)))


def as_clean(case: Case) -> Case | None:
    """With no noise but the rounding of the log's digits, if that explains the log and is too fine to be a sensor's."""
    log = log_of(case)
    problem = replace(case.problem, rms=(), noise=rounding_noise(case.problem, log))
    fine = (np.array(problem.noise, dtype=np.float64) <= _FINE * log.successors.std(axis=0)).all()
    return replace(case, problem=problem, noise_from_rounding=True) if fine and fits_to_rounding(problem, log) else None


def has_clear_peak(case: Case) -> bool:
    """Whether the noise keeps coming near its peak, so that a margin on the peak can be trusted."""
    log, regression = log_of(case), Regression(case.problem, log_of(case))
    rms = np.sqrt(np.mean(regression.residuals(regression.least_squares) ** 2, axis=0))
    if len(log) < _STEPS_FOR_A_PEAK or (least_bounds(regression) > _FLAT_TOPPED * rms).any():
        return False
    return bool((test := tested(bounded(case, None))) and test.passed)


def tested(case: Case) -> Test | None:
    """For a case without equations. `None` if the log is too short to spare its last steps."""
    problem, log = case.problem, log_of(case)
    first = len(log) - int(HELD_BACK * len(log))
    if len(log) - first < 3 or first <= len(problem.features) + 2:
        return None
    early = replace(case, log=log.select(np.arange(first)))
    fit = Regression(problem, log_of(early))
    if np.linalg.cond(fit.triangle) > 1e13:
        return None
    plant = fit.least_squares if problem.rms else np.array([fit.tightest_fit(state) for state in fit.states])
    misses = Regression(problem, log).residuals(plant)
    chosen = bounded(early, int(problem.rms[0].memory) if problem.rms else None).problem
    sizes = running_rms(problem, log, misses) if problem.rms else np.abs(misses)
    rms = [np.sqrt(np.mean(part**2, axis=0)) for part in (misses[:first], misses[first:])]
    return Test(len(log) - first, rms[0], rms[1], _future_bounds(chosen), sizes[first:].max(axis=0))


def noise_text(problem: Problem) -> str:
    """As in a case file."""

    def entry(values: Sequence[Fraction]) -> str:
        named = (f"{name}: {format_number(value)}" for name, value in zip(problem.states, values, strict=True))
        return f"{{{', '.join(named)}}}" if values[1:] else format_number(values[0])

    if not problem.rms:
        return f"noise: {entry(problem.noise)}"
    whole, running = entry([rms.log for rms in problem.rms]), entry([rms.running for rms in problem.rms])
    return f"rms: {{log: {whole}, running: {running}, memory: {problem.rms[0].memory}}}"


def _future_bounds(problem: Problem) -> Array:
    return np.array([rms.running for rms in problem.rms] or problem.noise, dtype=np.float64)
