"""Shows that a specification is broken. Each search is in floating point, and each find is confirmed rigorously."""

from ddcbc_verify.prover.refutations.runs import find_breach
from ddcbc_verify.prover.refutations.verdicts import broken

__all__ = ["broken", "find_breach"]
