"""Takes a method's candidates through the prover and the checker, and keeps the longest horizon."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import INFINITE, Draft, reaches
from ddcbc_verify.core.derivations import PiecewiseProof
from ddcbc_verify.core.errors import InvalidInput, Undecided
from ddcbc_verify.core.result import Figures
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.identification.enclosures import Admitted
from ddcbc_verify.prover.ellipsoid.examination import Examination
from ddcbc_verify.prover.ellipsoid.proofs import checked, complete
from ddcbc_verify.prover.plant_set import PlantSet
from ddcbc_verify.synthesis.methods import candidates
from ddcbc_verify.synthesis.request import Request

_TIGHTENED_UP_TO = 8
"""The size of ζ. With more variables, cells gain little for their time."""


@dataclass(frozen=True)
class Found:
    """The proof with the longest horizon, which the checker has accepted, and what stood in the way of more."""

    proof: Proof | PiecewiseProof | None
    figures: Figures
    remarks: tuple[str, ...]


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


def lengthened(found: Found, case: Case, admitted: Admitted | None, progress: Callable[[str], None]) -> Found:
    """A finite horizon of the method `invariant` gains from the levels that `check --tighten` finds with cells."""
    if case.settings.method != "invariant" or case.problem.size > _TIGHTENED_UP_TO:
        return found
    if not isinstance(found.proof, Proof) or found.proof.claim.horizon == INFINITE:
        return found
    claim = found.proof.claim
    draft = Draft(claim.center, claim.P, claim.offset, claim.K, rate=claim.rate)
    required = np.inf if case.required_horizon == INFINITE else float(case.required_horizon)
    with np.errstate(all="ignore"):
        best = Examination(PlantSet(case.problem, admitted), draft, 1, any_rate=True).decide(progress, required)
    if best.verdict.status != "proved" or reaches(claim.horizon, best.proof.claim.horizon):
        return found
    return replace(found, proof=best.proof, remarks=() if best.proof.claim.horizon == INFINITE else found.remarks)
