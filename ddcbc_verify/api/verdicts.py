"""The exact checker, run once for each proof."""

from collections import deque

from ddcbc_verify.checker import check
from ddcbc_verify.core.verdict import Verdict
from ddcbc_verify.core.witness import Proof

_proved: deque[tuple[Proof, Verdict]] = deque(maxlen=4)


def check_once(proof: Proof) -> Verdict:
    """The checker's verdict. It is recalled only for the very same immutable objects, proved in this process."""
    for known, verdict in tuple(_proved):
        if known.problem is proof.problem and known.claim is proof.claim and known.witness is proof.witness:
            return verdict
    verdict = check(proof)
    if verdict.status == "proved":
        _proved.append((proof, verdict))
    return verdict
