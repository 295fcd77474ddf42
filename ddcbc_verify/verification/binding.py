"""Whether a proof is about a given case and its log."""

from collections.abc import Iterator
from dataclasses import replace

from ddcbc_verify.certificate.changes import changes
from ddcbc_verify.core.case import Case, Log
from ddcbc_verify.core.claim import reaches
from ddcbc_verify.core.derivations import PiecewiseProof
from ddcbc_verify.core.errors import Untrusted
from ddcbc_verify.core.phrases import duration
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.identification.consistency import unexplained_step
from ddcbc_verify.identification.excerpts import first_unlogged, overstated_sums
from ddcbc_verify.identification.explanation import Misfit, first_misfit

_OTHER_CASE = "the certificate is not for this case"


def require_same_problem(problem: Problem, case: Case) -> None:
    """Raises `Untrusted`, saying what differs. The digest is only a statement, so all that is quoted is looked up."""
    if found := changes(problem, case.problem):
        raise Untrusted(f"{_OTHER_CASE}, which has changed. {'; '.join(found)}")
    if case.log is not None and (misquoted := next(_misquotations(problem, case.log), None)):
        raise Untrusted(f"{_OTHER_CASE}: problem.data.{misquoted}")


def held_to_case(result: Result, case: Case) -> Result:
    """For a result about the case's problem: is its proof not vacuous for the whole log, and its horizon enough?"""
    result = replace(result, **case.how_read, notices=result.notices + case.notices)
    if result.verdict != "proved":
        return result
    assert result.proof and result.horizon is not None
    if case.log is not None and (misfit := _misfit(result.proof, case.log)):
        step = f"the step at {case.log.locate(misfit.step)}"
        bound = "the noise bound" if misfit.bound == "noise" else f"'{misfit.bound}'"
        raise Untrusted(
            f"{_OTHER_CASE}: its plant does not explain {'the log' if misfit.bound == 'rms.log' else step} within "
            f"{bound}, so the log may admit no plant at all"
        )
    if reaches(result.horizon, case.required_horizon):
        return result
    short = f"the horizon is short: safe {duration(result.horizon)}, but required {duration(case.required_horizon)}"
    return replace(result, verdict="undecided", message=short)


def _misquotations(problem: Problem, log: Log) -> Iterator[str]:
    assert problem.data
    whole = tuple(sample.point + sample.successor for sample in problem.data.samples)
    if (number := first_unlogged(whole, [*log.points.T, *log.successors.T])) is not None:
        yield f"samples[{number}] is not a step of the log"
    if not problem.data.excerpts:
        return
    if len(problem.data.excerpts) != len(problem.states):
        yield "excerpts does not have one entry for each state"
        return
    for state, (row, excerpt) in enumerate(zip(problem.rows, problem.data.excerpts, strict=True)):
        columns = [*(log.points[:, index] for index in row.variables), log.successors[:, state]]
        if (number := first_unlogged(excerpt.samples, columns)) is not None:
            yield f"excerpts[{state}].samples[{number}] is not a step of the log"
    for state in overstated_sums(problem, log):
        yield f"excerpts[{state}].sums is not below the sums over the log"


def _misfit(proof: Proof | PiecewiseProof, log: Log) -> Misfit | None:
    if isinstance(proof, PiecewiseProof):
        return first_misfit(proof.problem, log, [fit.plant for fit in proof.witness.fits])
    assert proof.witness.step and proof.witness.step.data
    step = unexplained_step(proof.problem, log, proof.witness.step.data.plant)
    return None if step is None else Misfit(0, "noise", step)
