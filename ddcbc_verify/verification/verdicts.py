"""The exact checker, run once for each proof."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from ddcbc_verify.checker import check
from ddcbc_verify.core.derivations import PiecewiseProof
from ddcbc_verify.core.phrases import duration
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
        message=f"safe {duration(proof.claim.horizon)}" if proved else "; ".join(faults),
        horizon=proof.claim.horizon if proved else None,
        obligations=verdict.obligations,
        problem=proof.problem,
        trajectory=None,
    )
    if not (proved and checkers):
        return result
    from ddcbc_verify.verification.opinions import with_second_opinions  # a plain audit needs no solver

    return with_second_opinions(result, required=checkers, timeout=timeout)
