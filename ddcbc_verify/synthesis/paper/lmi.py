"""The method `lmi`: Theorem 2, with c_a from its formula."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ddcbc_verify.numerics.evaluate import Array
from ddcbc_verify.prover.ellipsoid.candidate import Candidate
from ddcbc_verify.synthesis.paper.claims import eigenvalues, figure, round_design
from ddcbc_verify.synthesis.paper.frames import Frame
from ddcbc_verify.synthesis.paper.selection import choose
from ddcbc_verify.synthesis.request import Request

MAX_SIZE = 32


class EigenvalueCharge:
    """λmax(P) times the largest square of the remainder and the errors, lowered by way of Π ⪰ κ·1."""

    def __init__(self, frame: Frame) -> None:
        stretch = frame.stretch[: len(frame.errors)]
        self.frame = frame
        self.largest_square = frame.remainder.times(np.diag(stretch)).largest_square()
        self.error = float(np.linalg.norm(stretch * frame.errors))

    def c_a(self, barrier: Array, varpi: float) -> float:
        """(1 + 1/ϖ)·λmax(P)·max|S⁺Z₂·Ψ|², as for an exact log."""
        return (1 + 1 / varpi) * eigenvalues(self.frame, barrier)[1] * self.largest_square

    def constraints(self, spread: Any, kappa: Any) -> list[Any]:
        return [spread >> kappa * np.diag((self.frame.stretch.min() / self.frame.stretch) ** 2)]

    def bound(self, barrier: Array) -> float:
        return eigenvalues(self.frame, barrier)[1] * (math.sqrt(self.largest_square) + self.error) ** 2

    def tighten(self, barrier: Array) -> bool:
        return False


def candidates(request: Request) -> Iterator[Candidate]:
    if (choice := choose(request, EigenvalueCharge, MAX_SIZE)) is None:
        return
    claim, varpi = round_design(choice.frame, choice.design), choice.design.varpi
    c_a, c = choice.charge.c_a(claim.barrier, varpi), (1 + 1 / varpi) * choice.charge.bound(claim.barrier)
    figures = {
        "c_a by its formula": figure(c_a),
        "added to c_a for noise and model error": figure(c - c_a),
        "kappa": figure(1 / eigenvalues(choice.frame, claim.barrier)[1]),
    }
    if claim.is_useful(c, request):
        yield claim.candidate(c, figures, keep=True)
