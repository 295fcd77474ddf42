"""Takes a method's candidates through the prover and the checker, and keeps the longest horizon."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import INFINITE, reaches
from ddcbc_verify.core.errors import InvalidInput, Undecided
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Figures
from ddcbc_verify.core.verdict import Verdict
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.identification.consistency import lack_of_room, weigh_log
from ddcbc_verify.identification.enclosures import Admitted
from ddcbc_verify.prover.candidate import Candidate
from ddcbc_verify.prover.proofs import complete
from ddcbc_verify.prover.step import exact_plant
from ddcbc_verify.synthesis.methods import candidates
from ddcbc_verify.synthesis.request import Request
from ddcbc_verify.verification.verdicts import check_once

_WIDER_SLACK = 0.08


@dataclass(frozen=True)
class Found:
    """The proof with the longest horizon, which the checker has accepted, and what stood in the way of more."""

    proof: Proof | None
    figures: Figures
    remarks: tuple[str, ...]


def admitted_by(case: Case) -> Admitted | None:
    """Refuses a log that is too poor or that contradicts the case."""
    if case.log is None:
        return None
    problem = replace(case.problem, model=None)
    admitted = Admitted(weigh_log(problem, case.log, noise_from_rounding=case.noise_from_rounding))
    if cramped := lack_of_room(admitted.evidence):
        from ddcbc_verify.prover.suspects import explains_log

        if not explains_log(problem, case.log, exact_plant(admitted)):
            raise InvalidInput(f"{case.log.sources[0]}: no plant was found that explains the log exactly: {cramped}")
    return admitted


def search(case: Case, admitted: Admitted | None, progress: Callable[[str], None], *, quick: bool = False) -> Found:
    """A `quick` search stops at the first proof that meets the case's requirement."""
    if admitted is None:
        raise InvalidInput("synthesis needs a log: give 'data.file', or 'data.simulate' to log a run of the model")
    only_infinite = quick and case.required_horizon == INFINITE
    problem = replace(case.problem, model=None)
    request = Request(problem, admitted, case.settings, case.widened_inputs, progress, only_infinite)
    best: tuple[Proof, Figures] | None = None
    failures = []
    for candidate in candidates(request):
        progress("proving")
        try:
            attempt = complete(case.problem, admitted, candidate)
            if attempt.claim.horizon == 0 or (best and reaches(best[0].claim.horizon, attempt.claim.horizon)):
                continue
            attempt, verdict = checked(case.problem, admitted, candidate, attempt)
        except Undecided as failure:
            failures.append(f"A candidate was not proved: {failure}.")
            continue
        if verdict.status != "proved":
            reason = next(f"{part.name}: {part.reason}" for part in verdict.obligations if part.status != "proved")
            failures.append(f"A candidate was not proved ({reason}).")
        elif best is None or reaches(attempt.claim.horizon, best[0].claim.horizon):
            best = attempt, candidate.figures
            if reaches(attempt.claim.horizon, case.required_horizon if quick else INFINITE):
                return Found(*best, ())
    proof, figures = best or (None, {})
    return Found(proof, figures, (*request.remarks, *failures[:1]))


def checked(problem: Problem, admitted: Admitted | None, candidate: Candidate, proof: Proof) -> tuple[Proof, Verdict]:
    """A grid can miss a narrow peak of a term, so envelopes that the checker rejects get a second, wider try."""
    verdict = check_once(proof)
    if verdict["step"].unproved_envelope:
        proof = complete(problem, admitted, replace(candidate, aim=replace(candidate.aim, slack=_WIDER_SLACK)))
        verdict = check_once(proof)
    return proof, verdict
