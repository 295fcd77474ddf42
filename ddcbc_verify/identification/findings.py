"""What `inspect` reports of each state and term."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ddcbc_verify.core.case import Case, Log
from ddcbc_verify.core.errors import InvalidInput, Undecided
from ddcbc_verify.core.inspection import Names, Outlier, StateFit
from ddcbc_verify.identification import dependence, diagnosis
from ddcbc_verify.identification.admission import admitted_plants
from ddcbc_verify.identification.consistency import (
    SEE_INSPECT,
    Identified,
    check_magnitudes,
    explaining_plant,
    lack_of_excitation,
    lack_of_room,
    unexplained_states,
)
from ddcbc_verify.identification.coverage import allowed_points
from ddcbc_verify.identification.estimate import estimate
from ddcbc_verify.identification.experiments import joined
from ddcbc_verify.identification.missing_past import missing_past
from ddcbc_verify.identification.regression import Regression, regressions
from ddcbc_verify.identification.tables import tabulate
from ddcbc_verify.numerics.evaluate import Array

_MAX_HINTS = 3
_SAMPLED_POINTS = 2000
_SAMPLED_VALUES = 2_000_000


@dataclass
class Findings:
    """`poor` is why the log cannot determine the plant, and `unexplained` why no plant fits it."""

    poor: str | None = None
    unexplained: str | None = None
    condition_number: float | None = None
    """Of the row where it is largest."""
    estimated: bool = False
    inseparable: list[Names] = field(default_factory=list)
    nearly_inseparable: list[Names] = field(default_factory=list)
    states: list[StateFit] = field(default_factory=list)
    outliers: list[Outlier] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def examine(case: Case, log: Log) -> Findings:
    problem, found = case.problem, Findings()
    fits: dict[str, StateFit] = {}
    outliers: list[tuple[float, Outlier]] = []
    for regression in regressions(problem, log, anchored=True):
        check_magnitudes(regression)
        poor = lack_of_excitation(regression)
        _judge_terms(found, regression, poor)
        some, strays = _state_fits(regression, poor=bool(poor))
        fits |= {fit.name: fit for fit in some}
        outliers += strays
        if not poor:
            found.notices += _remarks(regression, some, _MAX_HINTS - len(found.notices))
    found.states = [fits[name] for name in problem.states]
    found.outliers = [outlier for _, outlier in sorted(outliers, key=lambda pair: pair[0])]
    if contradicted := [state.name for state in found.states if state.contradicted]:
        found.unexplained = f"no plant explains {joined(contradicted)} within the noise bound"
    if not (problem.is_plain or found.poor):
        _ask_estimate(found, case, log)
    return found


def _judge_terms(found: Findings, regression: Regression, poor: str | None) -> None:
    def named(groups: Sequence[Sequence[int]]) -> list[Names]:
        return [tuple(regression.row.parameters[index].name for index in group) for group in groups]

    steps, terms = regression.features.shape
    found.poor, found.estimated = found.poor or poor, found.estimated or regression.large
    if poor and steps >= terms:
        found.inseparable += named(dependence.inseparable_terms(regression))
    elif terms and not poor:
        found.nearly_inseparable += named(dependence.nearly_dependent_terms(regression))
        found.condition_number = max(found.condition_number or 0, dependence.condition_number(regression))


def _remarks(regression: Regression, fits: Sequence[StateFit], hints: int) -> list[str]:
    remarks = [missing_past(regression, state) for state in range(len(fits))] if hints > 0 else []
    if regression.problem.is_plain and not any(fit.contradicted for fit in fits):
        remarks.insert(0, lack_of_room(Identified(regression, explaining_plant(regression))))
    return list(filter(None, remarks))[:hints]


def _ask_estimate(found: Findings, case: Case, log: Log) -> None:
    """The answer that `run` will get, and the error that its proof must allow for."""
    try:
        plants = estimate(case)
    except InvalidInput as refusal:
        found.unexplained = str(refusal).removesuffix(SEE_INSPECT)
        found.notices = [notice for notice in found.notices if notice not in found.unexplained]
        return
    points = allowed_points(case.problem, log, min(_SAMPLED_POINTS, _SAMPLED_VALUES // case.problem.size))
    errors = (
        np.fmax.reduce(plants.refitted(points).error(points), initial=-1)
        if len(points)
        else -np.ones(len(found.states))
    )
    found.unexplained = None
    found.states = [
        replace(state, model_error=float(error) if 0 <= error < np.inf else None, contradicted=False)
        for state, error in zip(found.states, errors, strict=True)
    ]


def _state_fits(regression: Regression, *, poor: bool) -> tuple[list[StateFit], list[tuple[float, Outlier]]]:
    """How well each state is explained, and the steps that stand out, each after its rank."""
    if (rest := _independent(regression) if poor else regression) is None:
        bounds = zip(regression.names, regression.noise.tolist(), strict=True)
        return [StateFit(name, noise, None, None, None, False) for name, noise in bounds], []
    names, log = rest.names, rest.log
    if rest.problem.rms:
        plant, contradicted = rest.least_squares, [] if poor else _past_rms(rest)
    else:
        plant = explaining_plant(rest)
        contradicted = unexplained_states(rest, plant)
    least = diagnosis.least_bounds(rest)
    least = least if rest.problem.rms else np.minimum(least, np.abs(rest.residuals(plant)).max(axis=0))
    found = [diagnosis.outlying_steps(rest, state) for state in range(len(names))]
    trimmed = _least_without(rest, [step for steps, _ in found for step in steps.tolist()])
    outliers = [
        (trimmed.get(state, least[state]) / abs(miss), Outlier(log.sources[file], line, names[state], miss))
        for state, (steps, misses) in enumerate(found)
        for (file, line), miss in zip(log.origins[steps].tolist(), misses.tolist(), strict=True)
    ]
    errors = _model_errors(rest, plant, contradicted) if rest.problem.is_plain and not poor else {}
    fits = [
        StateFit(name, float(rest.noise[i]), float(least[i]), trimmed.get(i), errors.get(i), i in contradicted)
        for i, name in enumerate(names)
    ]
    return fits, outliers


def _independent(regression: Regression) -> Regression | None:
    """Terms that the others explain add nothing to a fit, so the rest of the log can be judged without them."""
    steps, terms = regression.features.shape
    if steps < terms:
        return None
    redundant = [group[-1] for group in dependence.dependent_terms(regression)] if terms else []
    if not redundant:
        return regression
    if len(redundant) == terms:
        return None
    return Regression(regression.problem, regression.log, states=regression.states, without=redundant, anchored=True)


def _past_rms(regression: Regression) -> list[int]:
    contradicted = []
    for place, state in enumerate(regression.states):
        (tables,) = tabulate(regression.problem, regression.log, [state])
        try:
            admitted_plants(tables, regression.least_squares[[place]], from_rounding=False)
        except InvalidInput:
            contradicted.append(place)
    return contradicted


def _least_without(regression: Regression, steps: Sequence[int]) -> dict[int, float]:
    if not steps or len(regression.log) - len(set(steps)) <= len(regression.units):
        return {}
    log = diagnosis.without_steps(regression.log, np.array(steps))
    rest = _independent(Regression(regression.problem, log, states=regression.states, anchored=True))
    return {} if rest is None else dict(enumerate(diagnosis.least_bounds(rest).tolist()))


def _model_errors(regression: Regression, plant: Array, contradicted: Sequence[int]) -> dict[int, float]:
    states = [state for state in range(len(plant)) if state not in contradicted]
    sampled = allowed_points(regression.problem, regression.log, _SAMPLED_POINTS)
    points, errors = diagnosis.hardest_points(regression, sampled), {}
    for state in states if len(points) else []:
        with suppress(Undecided):
            errors[state] = diagnosis.model_error(regression, plant, state, points)
    return errors
