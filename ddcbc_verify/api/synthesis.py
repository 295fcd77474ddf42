"""From a case to a proved claim, or to the reason why there is none."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ddcbc_verify.case.cases import as_case
from ddcbc_verify.core.case import Case
from ddcbc_verify.core.claim import INFINITE, Draft, reaches
from ddcbc_verify.core.numbers import brief
from ddcbc_verify.core.phrases import coordinates, duration
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.verdict import OBLIGATIONS, Counterexample, Obligation
from ddcbc_verify.core.witness import Proof
from ddcbc_verify.identification.enclosures import Admitted
from ddcbc_verify.logs.files import PathLike
from ddcbc_verify.numerics.evaluate import evaluate_all
from ddcbc_verify.numerics.rounding import floats
from ddcbc_verify.prover.plant_set import admitted_by
from ddcbc_verify.prover.specification import Clash, find_clash
from ddcbc_verify.smt.consultation import solvers_waiting
from ddcbc_verify.synthesis.search import Found, search
from ddcbc_verify.verification.verdicts import judged

Progress = Callable[[str], None]

_TIGHTENED_UP_TO = 8
"""The size of ζ. With more variables, cells gain little for their time."""


@solvers_waiting()
def synthesise(
    case: Case | PathLike,
    *,
    checkers: Sequence[str] = (),
    timeout: float | None = None,
    progress: Progress | None = None,
) -> Result:
    """Find a barrier and a controller from the case's log alone, and prove them. The result is not yet signed.

    Z3 and dReal give their opinions where they can; those in `checkers` must, each within `timeout` seconds.
    `progress` is told of each stage. Raises `InvalidInput` for a log that is too poor or contradicts the case.
    """
    case, progress = as_case(case), progress or (lambda _: None)
    if case.settings.solver != "clarabel":
        from ddcbc_verify.numerics.modelling import require_solver

        require_solver(case.settings.solver)
    progress("identifying the plant")
    admitted = admitted_by(case)
    known = replace(blank_result(case), method=case.settings.method)
    if clash := find_clash(case.problem):
        return clashing(known, case, clash)
    found = search(case, admitted, progress)
    if case.settings.method == "invariant":
        found = _lengthened(found, case, admitted, progress)
    known = replace(known, figures=found.figures, advice=found.remarks)
    if found.proof is not None and reaches(found.proof.claim.horizon, case.required_horizon):
        return concluded(known, case, found.proof, checkers, timeout, progress)
    from ddcbc_verify.advice.changes import changes_that_work

    known = replace(known, advice=(*known.advice, *changes_that_work(case, admitted, found, progress)))
    if found.proof is None:
        return replace(known, message="no certificate was found")
    return concluded(known, case, found.proof, checkers, timeout, progress)


def _lengthened(found: Found, case: Case, admitted: Admitted | None, progress: Progress) -> Found:
    """A finite horizon gains from the levels that `check --tighten` finds with cells."""
    if found.proof is None or found.proof.claim.horizon == INFINITE or case.problem.size > _TIGHTENED_UP_TO:
        return found
    from ddcbc_verify.prover.ellipsoid.examination import Examination
    from ddcbc_verify.prover.plant_set import PlantSet

    claim = found.proof.claim
    draft = Draft(claim.center, claim.P, claim.offset, claim.K, rate=claim.rate)
    with np.errstate(all="ignore"):
        best = Examination(PlantSet(case.problem, admitted), draft, 1, any_rate=True).decide(progress)
    if best.verdict.status != "proved" or reaches(claim.horizon, best.proof.claim.horizon):
        return found
    return replace(found, proof=best.proof, remarks=() if best.proof.claim.horizon == INFINITE else found.remarks)


def blank_result(case: Case) -> Result:
    """All that is known before any search."""
    notices = (*case.notices, *_model_notices(case))
    unasked = tuple(Obligation(name, "undecided", "there is no claim") for name in OBLIGATIONS)
    known = Result(case.name, "undecided", "", obligations=unasked, problem=case.problem, notices=notices)
    return replace(known, noise_from_rounding=case.noise_from_rounding)


def concluded(
    known: Result, case: Case, proof: Proof, checkers: Sequence[str], timeout: float | None, progress: Progress
) -> Result:
    """The checker's verdict, held to the case's requirement, with the second opinions."""
    result = judged(known, proof)
    if result.verdict != "proved":
        return result
    if not reaches(proof.claim.horizon, case.required_horizon):
        had, wanted = duration(proof.claim.horizon), duration(case.required_horizon)
        return replace(result, verdict="undecided", message=f"safety is proved {had}, but is required {wanted}")
    from ddcbc_verify.verification.opinions import with_second_opinions

    progress("asking for second opinions")
    return with_second_opinions(result, required=checkers, optional=("z3", "dreal"), timeout=timeout)


def clashing(known: Result, case: Case, clash: Clash) -> Result:
    message = f"{clash.description}, at {coordinates(case.problem.names, clash.point)}"
    if clash.touching:
        advice = "A barrier needs room between the initial set and every limit: move one of the two a little."
        return replace(known, message=message, advice=(advice,))
    # No barrier is in play, so the point has no two sides to show.
    point = Counterexample(clash.point, Fraction(0), Fraction(0))
    refuted = Obligation(clash.obligation, "refuted", clash.description, counterexample=point)
    obligations = tuple(refuted if part.name == refuted.name else part for part in known.obligations)
    advice = "No controller can help, as the plant may start there: shrink the initial set or move the other one."
    return replace(known, verdict="refuted", message=message, obligations=obligations, advice=(advice,))


def _model_notices(case: Case) -> list[str]:
    if case.problem.model is None or case.log is None:
        return []
    misses = np.abs(evaluate_all(case.problem.model, case.log.points) - case.log.successors)
    excess = misses - floats(case.problem.noise) - 1e-12 * np.abs(case.log.successors).max(axis=0)
    if not (excess > 0).any():
        return []
    step, state = np.unravel_index(np.nanargmax(excess), excess.shape)
    return [
        f"The model does not explain the log: it misses {case.problem.states[state]} by {brief(misses[step, state], 3)}"
        f" after {case.log.locate(int(step))}. A claim must hold for both, which may cost it its horizon."
    ]
