"""Shows that a specification is broken. Each search is in floating point, and each find is confirmed rigorously."""

from ddcbc_verify.prover.refutations.dead_ends import find_dead_end
from ddcbc_verify.prover.refutations.runs import find_breach
from ddcbc_verify.prover.refutations.verdicts import broken, hopeless, refuted_loop

__all__ = ["broken", "find_breach", "find_dead_end", "hopeless", "refuted_loop"]
