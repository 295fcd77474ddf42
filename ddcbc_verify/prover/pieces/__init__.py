"""Finds the witness for any claim of pieces. Each rule is tried on the checker's own scope as soon as it is found."""

from ddcbc_verify.prover.pieces.obstacles import Effort, Unproved
from ddcbc_verify.prover.pieces.proofs import prove

__all__ = ["Effort", "Unproved", "prove"]
