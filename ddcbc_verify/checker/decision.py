"""From a proof of either format to its verdict."""

from collections.abc import Sequence
from functools import partial

from ddcbc_verify.checker.ellipsoid.barrier import Barrier
from ddcbc_verify.checker.ellipsoid.obligations import RULES
from ddcbc_verify.checker.intervals import Undefined
from ddcbc_verify.checker.pieces.obligations import prove_obligation
from ddcbc_verify.checker.rejection import Refuted, Rejected, UnprovedEnvelope
from ddcbc_verify.core.derivations import PiecewiseProof, obligations_of
from ddcbc_verify.core.errors import InvalidInput
from ddcbc_verify.core.verdict import OBLIGATIONS, Obligation, Verdict
from ddcbc_verify.core.witness import Proof

NAME = "interval"


def check(proof: Proof | PiecewiseProof, names: Sequence[str] | None = None) -> Verdict:
    """Decide each obligation from the proof alone. The verdict is "proved" only if all of them are."""
    if isinstance(proof, Proof):
        barrier = Barrier(proof.claim)
        rules = {name: partial(RULES[name], proof, barrier) for name in OBLIGATIONS}
    else:
        rules = {name: partial(prove_obligation, proof, name) for name in obligations_of(proof.problem)}
    obligations = []
    for name in rules if names is None else names:
        try:
            obligations.append(Obligation(name, "proved", rules[name](), (NAME,)))
        except Refuted as refutation:
            obligations.append(Obligation(name, "refuted", str(refutation)))
        except (Rejected, Undefined, InvalidInput) as rejection:
            envelope = isinstance(rejection, UnprovedEnvelope)
            obligations.append(Obligation(name, "undecided", str(rejection), unproved_envelope=envelope))
    return Verdict(tuple(obligations), tuple(rules))
