"""Which experiment would tell more of the plant than the log does."""

import math
from dataclasses import replace

import numpy as np

from ddcbc_verify.advice.structure.bounds import log_of
from ddcbc_verify.advice.trials import SMALL
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.numbers import brief
from ddcbc_verify.core.phrases import counted, listed
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.identification.lags import ages
from ddcbc_verify.synthesis.quadratic.method import task_for
from ddcbc_verify.synthesis.quadratic.search import Search

_WORK, _NOTABLE = 0.15, 0.85
_LONGER, _STEPS_PER_TERM = 4, 100
_FOLLOWS_STATES = 0.9
"""The share of an input's variance that the states explain, from which on it is taken to be feedback."""


def experiment_needed(case: Case) -> list[str]:
    """Advice, if the error that the log leaves in the plant is much of why no design keeps the limits for ever."""
    problem = case.problem
    if case.log is None or case.noise_from_rounding or problem.continuous or problem.size > SMALL:
        return []
    with np.errstate(all="ignore"):
        if (task := task_for(estimate(case))) is None:
            return []
        certain = replace(task, plant=replace(task.plant, errors=()))
        designs = (Search(_WORK).best(one) for one in (task, certain))
        now, then = (design.score if design else math.inf for design in designs)
    if not then < min(1, _NOTABLE * now):
        return []
    return [f"If the plant were known exactly, the limits could be kept. {next_experiment(case)}"]


def next_experiment(case: Case) -> str:
    """Four times the steps halve the error that chance leaves, and so does twice the amplitude."""
    problem, log = case.problem, log_of(case)
    inputs = range(len(problem.states), len(problem.states) + len(problem.inputs))
    enough = _STEPS_PER_TERM * max(len(row.regressors) for row in problem.rows)
    length = counted(max(min(_LONGER * len(log), 10 * enough), enough), "step")
    if not inputs:
        return f"Next, log {length} from starts spread over the state set."
    spans = []
    for index in inputs:
        low, high = problem.input_set.bounds[index]
        ends = (
            log.points[:, index].min() if low is None else low,
            log.points[:, index].max() if high is None else high,
        )
        spans.append(f"{problem.names[index]} between {brief(ends[0], 3)} and {brief(ends[1], 3)}")
    advice = f"Next, log {length} with {listed(spans)}, switched at random about every {counted(_hold(case), 'step')}."
    if fed_back := [problem.names[index] for index in inputs if _explained(case, index) > _FOLLOWS_STATES]:
        advice += (
            f" In this log {listed(fed_back)} follows the states; if the loop must stay closed, add the steps to it."
        )
    return advice


def fewest_swings(case: Case) -> int:
    """How often the calmest input crosses its mean, by more than flicker would."""
    first = len(case.problem.states)
    inputs = log_of(case).points[:, first : first + len(case.problem.inputs)].T
    sides = (np.sign(u - u.mean())[np.abs(u - u.mean()) > u.std() / 4] for u in inputs)
    return min((int(np.count_nonzero(np.diff(side))) for side in sides), default=len(log_of(case)))


def _hold(case: Case) -> int:
    """About half the time in which the slowest state forgets where it was, and short enough to switch often."""
    log = log_of(case)
    before, after = (
        table - table.mean(axis=0) for table in (log.points[:, : len(case.problem.states)], log.successors)
    )
    kept = np.abs((before * after).sum(axis=0)) / np.maximum((before**2).sum(axis=0), 1e-300)
    return int(np.clip(0.5 / max(1 - kept.max(), 1e-3), 1, min(20, ages(log).max() // 10 + 1)))


def _explained(case: Case, index: int) -> float:
    problem, points = case.problem, log_of(case).points
    count, first = len(problem.states), len(problem.states) + len(problem.inputs)
    seen = [*range(count), *(i for i, value in enumerate(problem.past, first) if value.variable < count)]
    states, signal = points[:, seen] - points[:, seen].mean(axis=0), points[:, index] - points[:, index].mean()
    if len(points) < 3 * len(seen) or not signal.any():
        return 0
    return float(1 - np.var(signal - states @ np.linalg.lstsq(states, signal)[0]) / np.var(signal))
