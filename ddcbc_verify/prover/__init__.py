"""Finds a witness or a counterexample for a claim, in floating point. Only the checker decides."""
