"""The exact checker, run once for each proof."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from ddcbc_verify.checker import check
from ddcbc_verify.core.derivations import PiecewiseProof
from ddcbc_verify.core.phrases import counted, duration, moment
from ddcbc_verify.core.problem import Problem
from ddcbc_verify.core.result import Result
from ddcbc_verify.core.verdict import Verdict
from ddcbc_verify.core.witness import Proof

AnyProof = Proof | PiecewiseProof

_proved: deque[tuple[AnyProof, Verdict]] = deque(maxlen=4)


def check_once(proof: AnyProof) -> Verdict:
    """The checker's verdict. It is recalled only for the very same immutable objects, proved in this process."""
    for known, verdict in tuple(_proved):
        if known.problem is proof.problem and known.claim is proof.claim and known.witness is proof.witness:
            return verdict
    verdict = check(proof)
    if verdict.status == "proved":
        _proved.append((proof, verdict))
    return verdict


def log_notices(problem: Problem) -> tuple[str, ...]:
    if problem.data is None or problem.spare_steps is None or problem.spare_steps > 0:
        return ()
    steps, unknowns = problem.data.steps, problem.data.steps - problem.spare_steps
    return (
        f"No step is spare: the log has {counted(steps, 'step')} for {counted(unknowns, 'unknown')}, so it cannot "
        "contradict a wrong form of the plant or a wrong noise bound. Log more steps to put them to a test.",
    )


def _safety(proof: AnyProof) -> str:
    text = f"safe {duration(proof.claim.horizon)}"
    if isinstance(proof, Proof):
        return text
    text += "" if proof.claim.reach is None else f", and in the target set from {moment(proof.claim.reach)} on"
    return text + ("" if proof.claim.keeps_domain or not proof.problem.domain else ", unless it leaves the domain")


def judged(known: Result, proof: AnyProof, checkers: Sequence[str] = (), timeout: float | None = None) -> Result:
    """`known` with this proof, and with what the checker and the required `checkers` make of it."""
    verdict = check_once(proof)
    proved = verdict.status == "proved"
    faults = [f"{part.name}: {part.reason}" for part in verdict.obligations if part.status == verdict.status]
    if isinstance(proof, Proof):
        known = replace(known, claim=proof.claim, witness=proof.witness, piecewise=None)
    else:
        known = replace(known, claim=None, witness=None, piecewise=proof)
    result = replace(
        known,
        verdict=verdict.status,
        message=_safety(proof) if proved else "; ".join(faults),
        horizon=proof.claim.horizon if proved else None,
        obligations=verdict.obligations,
        problem=proof.problem,
        trajectory=None,
        notices=(*known.notices, *(text for text in log_notices(proof.problem) if text not in known.notices)),
    )
    if not (proved and checkers):
        return result
    from ddcbc_verify.verification.opinions import with_second_opinions  # a plain audit needs no solver

    return with_second_opinions(result, required=checkers, timeout=timeout)
