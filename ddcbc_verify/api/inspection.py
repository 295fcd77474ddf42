"""Whether a case's log supports it, and what would make it do so better."""

from os import PathLike
from pathlib import Path

import numpy as np

from ddcbc_verify.advice.resampling import Resampling, better_every
from ddcbc_verify.case import load_case
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.inspection import Inspection
from ddcbc_verify.identification import dependence
from ddcbc_verify.identification.consistency import (
    Identified,
    check_magnitudes,
    explaining_plant,
    lack_of_excitation,
    lack_of_room,
)
from ddcbc_verify.identification.experiments import joined
from ddcbc_verify.identification.findings import named, ranges, state_fits
from ddcbc_verify.identification.regression import Regression
from ddcbc_verify.prover.specification import clash_notices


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
    states, outliers = state_fits(regression, poor=bool(poor))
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
        inseparable=named(inseparable, problem),
        nearly_inseparable=named(nearly, problem),
        noise_from_rounding=case.noise_from_rounding,
        estimated=regression.large,
        states=states,
        outliers=outliers,
        ranges=ranges(problem, log.points),
        hold=resampling.hold,
        samplings=samplings,
        better_every=better_every(samplings),
        notices=(*case.notices, *filter(None, [too_tight]), *clash_notices(problem)),
    )
