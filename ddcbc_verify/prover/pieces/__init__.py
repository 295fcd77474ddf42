"""Finds the witness for any claim of pieces. Each rule is tried on the checker's own scope as soon as it is found."""

from ddcbc_verify.prover.pieces.proofs import prove
from ddcbc_verify.prover.pieces.search import Effort, Unproved

__all__ = ["Effort", "Unproved", "prove"]
