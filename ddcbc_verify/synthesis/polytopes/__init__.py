"""Saturated laws, and invariant sets of one or more polytopes, in discrete time."""

from ddcbc_verify.synthesis.polytopes.search import candidates

__all__ = ["candidates"]
