"""Claims of pieces for plants in continuous time."""

from ddcbc_verify.synthesis.continuous.search import candidates

__all__ = ["candidates"]
