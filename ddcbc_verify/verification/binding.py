"""Whether a proof is about a given case and its log."""

from dataclasses import replace

import numpy as np

from ddcbc_verify.certificate.changes import changes
from ddcbc_verify.core.case import Case, Log
from ddcbc_verify.core.claim import reaches
from ddcbc_verify.core.errors import Untrusted
from ddcbc_verify.core.phrases import duration
from ddcbc_verify.core.problem import Problem, Sample
from ddcbc_verify.core.result import Result
from ddcbc_verify.identification.consistency import unexplained_step

_OTHER_CASE = "the certificate is not for this case"


def require_same_problem(problem: Problem, case: Case) -> None:
    """Raises `Untrusted`, saying what differs. The digest is only a statement, so each sample is looked up too."""
    if found := changes(problem, case.problem):
        raise Untrusted(f"{_OTHER_CASE}, which has changed. {'; '.join(found)}")
    if problem.data is not None and case.log is not None:
        unlogged = _first_unlogged(problem.data.samples, case.log)
        if unlogged is not None:
            raise Untrusted(f"{_OTHER_CASE}: problem.data.samples[{unlogged}] is not a step of the log")


def held_to_case(result: Result, case: Case) -> Result:
    """For a result about the case's problem: is its proof not vacuous for the whole log, and its horizon enough?"""
    result = replace(result, noise_from_rounding=case.noise_from_rounding, notices=result.notices + case.notices)
    if result.verdict != "proved":
        return result
    assert result.problem and result.witness and result.witness.step and result.horizon is not None
    if case.log is not None:
        assert result.witness.step.data
        step = unexplained_step(result.problem, case.log, result.witness.step.data.plant)
        if step is not None:
            raise Untrusted(
                f"{_OTHER_CASE}: its plant does not explain the step at {case.log.locate(step)} within the noise "
                "bound, so the log may admit no plant at all"
            )
    if reaches(result.horizon, case.required_horizon):
        return result
    short = f"the horizon is short: safe {duration(result.horizon)}, but required {duration(case.required_horizon)}"
    return replace(result, verdict="undecided", message=short)


def _first_unlogged(samples: tuple[Sample, ...], log: Log) -> int | None:
    rows = [_doubles(sample) for sample in samples]
    candidates = np.flatnonzero(np.isin(log.points[:, 0], [row[0] for row in rows if row]))
    table = np.hstack([log.points[candidates], log.successors[candidates]])
    steps = dict(zip(map(tuple, table.tolist()), candidates.tolist(), strict=True))
    for number, (sample, row) in enumerate(zip(samples, rows, strict=True)):
        if row not in steps or log.sample(steps[row]) != sample:
            return number
    return None


def _doubles(sample: Sample) -> tuple[float, ...]:
    try:
        return tuple(map(float, sample.point + sample.successor))
    except OverflowError:
        return ()
