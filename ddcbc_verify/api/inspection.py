"""Whether a case's log supports it, and what would make it do so better."""

from os import PathLike
from pathlib import Path

import numpy as np

from ddcbc_verify.advice.resampling import Resampling, better_every
from ddcbc_verify.case import load_case
from ddcbc_verify.core.case import Case, Log
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.inspection import Inspection, Reach
from ddcbc_verify.core.result import Result
from ddcbc_verify.identification.coverage import limit_ranges, reaches
from ddcbc_verify.identification.findings import examine
from ddcbc_verify.identification.validation import residual_figures
from ddcbc_verify.prover.specification import clash_notices
from ddcbc_verify.verification.binding import require_same_problem
from ddcbc_verify.verification.ranges import certified_ranges


def inspect(case_path: str | PathLike[str], *, result: Result | None = None) -> Inspection:
    """Examine the log of a case file. A log that `run` would refuse gives an `Inspection` that is not `usable`.

    With a proved `result` for the case, it also tells how far the certified set reaches beyond the log. Raises
    `InvalidInput` if the case or its log cannot be read, or if it has no log, and `Untrusted` for another's result.
    """
    case = load_case(case_path)
    problem, log = case.problem, case.log
    if log is None:
        raise InvalidInput(f"{case_path}: there is no log to inspect; give 'data.file' or 'data.simulate'")
    certified = () if result is None else _certified(case, log, result)
    found, terms = examine(case, log), max(len(row.regressors) for row in problem.rows)
    resampling = Resampling(Path(case_path), problem, log)
    samplings = () if found.poor else resampling.samplings(np.array([state.least_noise for state in found.states]))
    return Inspection(
        name=case.name,
        fault=found.poor or found.unexplained,
        files=log.sources,
        steps=len(log),
        terms=terms,
        condition_number=None if found.poor else found.condition_number,
        idle=tuple(problem.names[index] for index in np.flatnonzero(np.ptp(log.points, axis=0) == 0)),
        inseparable=tuple(found.inseparable),
        nearly_inseparable=tuple(found.nearly_inseparable),
        noise_from_rounding=case.noise_from_rounding,
        estimated=found.estimated,
        states=tuple(found.states),
        outliers=tuple(found.outliers),
        ranges=limit_ranges(problem, log),
        hold=resampling.hold,
        samplings=samplings,
        better_every=better_every(samplings),
        notices=(*case.notices, *found.notices, *clash_notices(problem)),
        residuals=residual_figures(problem, log) if len(log) > terms or problem.rms else (),
        certified=certified,
    )


def _certified(case: Case, log: Log, result: Result) -> tuple[Reach, ...]:
    if result.verdict != "proved" or result.problem is None or result.pieces is None:
        raise InvalidInput(f"{result.name} is {result.verdict}, so it has no certified set to compare with the log")
    require_same_problem(result.problem, case)
    return reaches(case.problem, log, certified_ranges(result.problem, result.pieces))
