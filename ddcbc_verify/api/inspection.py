"""Whether a case's log supports it, and what would make it do so better."""

from collections.abc import Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path

import numpy as np

from ddcbc_verify.advice.resampling import Resampling, better_every
from ddcbc_verify.case import load_case
from ddcbc_verify.core.errors import DdcbcError, InvalidInput, Undecided
from ddcbc_verify.core.inspection import Inspection, Names, Outlier, Reach, StateFit
from ddcbc_verify.core.phrases import coordinates
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.identification import dependence, diagnosis
from ddcbc_verify.identification.consistency import (
    Identified,
    check_magnitudes,
    explaining_plant,
    joined,
    lack_of_excitation,
    lack_of_room,
    unexplained_states,
)
from ddcbc_verify.identification.regression import Regression
from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.numerics.polyhedra import Polyhedron, intersection
from ddcbc_verify.prover.specification import find_clash


def inspect(case_path: str | PathLike[str]) -> Inspection:
    """Examine the log of a case file. A log that `run` would refuse gives an `Inspection` that is not `usable`.

    Raises `InvalidInput` if the case or its log cannot be read, or if it has no log.
    """
    case = load_case(case_path)
    problem, log = case.problem, case.log
    if log is None:
        raise InvalidInput(f"{case_path}: there is no log to inspect; give 'data.file' or 'data.simulate'")
    regression = Regression(problem, log)
    check_magnitudes(regression)
    steps, terms = regression.features.shape
    poor = lack_of_excitation(regression)
    inseparable = dependence.inseparable_terms(regression) if poor and steps >= terms else []
    nearly = [] if poor else dependence.nearly_dependent_terms(regression)
    # Terms that the others explain add nothing to a fit, so the rest of the log can be judged without them.
    redundant = [group[-1] for group in dependence.dependent_terms(regression)] if inseparable else []
    if len(redundant) < terms <= steps:
        states, outliers = _fits(Regression(problem, log, without=redundant) if redundant else regression, bool(poor))
    else:
        bounds = zip(problem.states, regression.noise.tolist(), strict=True)
        states, outliers = tuple(StateFit(name, noise, None, None, None, False) for name, noise in bounds), ()
    resampling = Resampling(Path(case_path), regression)
    samplings = () if poor else resampling.samplings(np.array([state.least_noise for state in states]))
    contradicted = [state.name for state in states if state.contradicted]
    unexplained = f"no plant explains {joined(contradicted)} within the noise bound" if contradicted else None
    too_tight = None if poor or contradicted else lack_of_room(Identified(regression, explaining_plant(regression)))
    return Inspection(
        name=case.name,
        fault=poor or unexplained,
        files=log.sources,
        steps=steps,
        terms=terms,
        condition_number=None if poor else dependence.condition_number(regression),
        idle=tuple(problem.names[index] for index in np.flatnonzero(np.ptp(log.points, axis=0) == 0)),
        inseparable=_named(inseparable, problem),
        nearly_inseparable=_named(nearly, problem),
        noise_from_rounding=case.noise_from_rounding,
        estimated=regression.large,
        states=states,
        outliers=outliers,
        ranges=_ranges(problem, log.points),
        hold=resampling.hold,
        samplings=samplings,
        better_every=better_every(samplings),
        notices=(*case.notices, *filter(None, [too_tight]), *_clash(problem)),
    )


def _fits(regression: Regression, poor: bool) -> tuple[tuple[StateFit, ...], tuple[Outlier, ...]]:
    names, log = regression.problem.states, regression.log
    plant = explaining_plant(regression)
    contradicted = unexplained_states(regression, plant)
    least = np.minimum(diagnosis.least_bounds(regression), np.abs(regression.residuals(plant)).max(axis=0))
    found = [diagnosis.outlying_steps(regression, state) for state in range(len(names))]
    trimmed = _least_without(regression, [step for steps, _ in found for step in steps.tolist()])
    outliers = [
        (trimmed.get(state, least[state]) / abs(miss), Outlier(log.sources[file], line, names[state], miss))
        for state, (steps, misses) in enumerate(found)
        for (file, line), miss in zip(log.origins[steps].tolist(), misses.tolist(), strict=True)
    ]
    errors = {} if poor else _model_errors(regression, plant, contradicted)
    fits = tuple(
        StateFit(name, float(regression.noise[i]), float(least[i]), trimmed.get(i), errors.get(i), i in contradicted)
        for i, name in enumerate(names)
    )
    return fits, tuple(outlier for _, outlier in sorted(outliers, key=lambda pair: pair[0]))


def _least_without(regression: Regression, steps: Sequence[int]) -> dict[int, float]:
    if not steps or len(regression.log) - len(set(steps)) <= len(regression.units):
        return {}
    problem, log = regression.problem, diagnosis.without_steps(regression.log, np.array(steps))
    rest = Regression(problem, log)
    if redundant := [group[-1] for group in dependence.dependent_terms(rest)]:
        if len(redundant) == len(rest.units):
            return {}
        rest = Regression(problem, log, without=redundant)
    return dict(enumerate(diagnosis.least_bounds(rest).tolist()))


def _model_errors(regression: Regression, plant: Array, contradicted: Sequence[int]) -> dict[int, float]:
    states = [state for state in range(len(plant)) if state not in contradicted]
    points, errors = diagnosis.hardest_points(regression), {}
    for state in states if len(points) else []:
        with suppress(Undecided):
            errors[state] = diagnosis.model_error(regression, plant, state, points)
    return errors


def _ranges(problem: Problem, points: Array) -> tuple[Reach, ...]:
    lows, highs = Polyhedron(intersection(problem.state_set, problem.input_set)).box
    table = np.column_stack([points.min(axis=0), points.max(axis=0), lows, highs]).tolist()
    ranges = []
    for name, (least, most, low, high) in zip(problem.names, table, strict=True):
        beyond = max(gap for gap in (0.0, least - low, high - most) if np.isfinite(gap))
        allowed = (low if np.isfinite(low) else None, high if np.isfinite(high) else None)
        ranges.append(Reach(name, (least, most), allowed, beyond))
    return tuple(ranges)


def _named(groups: Sequence[Sequence[int]], problem: Problem) -> tuple[Names, ...]:
    return tuple(tuple(problem.features[index] for index in group) for group in groups)


def _clash(problem: Problem) -> Names:
    try:
        clash = find_clash(problem)
        cause = clash and f"{clash.description}, at {coordinates(problem.names, clash.point)}"
    except DdcbcError as error:
        cause = str(error)
    return (f"whatever the log, nothing can be certified: {cause}",) if cause else ()
